# The model in fixtures/model-format-1.rds, which stands for users' files: never remake it.
saved_model <- function() {
  sde_model(
    list(dx ~ (pull + rain) * dt + s * dw, dtotal ~ x * dt),
    list(c(a, b) ~ mvnormal(c(x, total), diag(2) * s), y ~ lognormal(x, 0.5)),
    list(x ~ normal(0, 1), total ~ 0),
    params = c(s = 0.5), step = 0.25, t0 = as.Date("2020-01-01"), covariates = "rain",
    definitions = pull ~ -x / 2, reset = "total", time_unit = "week"
  )
}
saved_data <- data.frame(
  time = as.Date("2020-01-01") + 7 * 1:3, rain = c(0, 1, 0), a = c(0, 1, NA), b = 0.5, y = 1:3
)

test_that("a model saved in format 1 has its graph rebuilt", {
  model <- readRDS(test_path("fixtures", "model-format-1.rds"))
  expect_identical(model$format_version, 1L)
  model$compiled$graph <- "another version's layout"
  for (run in data_functions) {
    expect_identical(log_lik_of(run(model, saved_data)), log_lik_of(run(saved_model(), saved_data)))
  }
  expect_identical(
    simulate(model, data = saved_data, seed = 1),
    simulate(saved_model(), data = saved_data, seed = 1)
  )
  expect_identical(capture.output(model), capture.output(saved_model()))
})

# fixtures/fits-format-1.rds holds each kind of fit of that model to those data. Never remake it.
test_that("fits saved in format 1 open, print, forecast and update", {
  later <- data.frame(time = max(saved_data$time) + 7, rain = 1, a = 0.5, b = 0.5, y = 2)
  exact <- kalman_filter(saved_model(), saved_data)
  # The model is linear. Every fit has an effective sample size above 25.
  expect_near <- function(result, exact) {
    expect_identical(result[c("time", "variable")], exact[c("time", "variable")])
    expect_lt(max(tail(abs(result$mean - exact$mean) / exact$sd, 2)), 4 / sqrt(25))
  }
  fits <- readRDS(test_path("fixtures", "fits-format-1.rds"))
  expect_named(fits, c("implicit", "laplace", "sir", "kalman", "ensemble", "smoother"))
  for (fit in fits) {
    expect_identical(attr(fit, "run")$format_version, 1L)
    expect_output(print(fit), "2020-01-08 to 2020-01-22")
    expect_output(print(summary(fit)), "estimates at the end")
    expect_near(predict(fit, data = later), predict(exact, data = later))
    expect_near(update(fit, later), update(exact, later))
    expect_false(anyNA(residuals(fit)$residual))
    expect_equal(drawn(predict(fit, data = later))$panels, 3)
  }
})

# A table of today may have columns that the stored one lacks.
expect_holds <- function(result, stored) expect_equal(as.data.frame(result)[names(stored)], stored)

# See fixtures/save-every-class.R.
for (file in list.files(test_path("fixtures"), "^classes-format-.*rds$", full.names = TRUE)) {
  saved <- readRDS(file)
  results <- saved$results

  test_that(paste("every result in", basename(file), "is whole, and prints and plots"), {
    for (name in names(results)) {
      result <- results[[name]]
      expect_output(print(result))
      if (!is.data.frame(result)) next
      expect_identical(as.data.frame(result), saved$tables[[name]])
      if (!name %in% c("summary", "mle")) expect_gt(drawn(result)$panels, 0)
    }
    for (name in names(saved$diagnostics)) {
      expect_identical(diagnostics(results[[name]]), saved$diagnostics[[name]])
    }
    expect_identical(lapply(results[names(saved$log_liks)], logLik), saved$log_liks)
    expect_identical(particles(results$implicit), saved$particles)
    expect_identical(coef(results$mle), c(q = saved$tables$mle$estimate))
    expect_equal(c(confint(results$mle)), c(results$mle$conf_low, results$mle$conf_high))
    expect_output(print(summary(results$mle)), "Observations: 50")
    expect_identical(summary(results$draws)$mean, mean(saved$tables$draws$q))
    expect_identical(coef(results$trace), c(q = saved$tables$trace$estimate[4]))
  })

  test_that(paste("every filter in", basename(file), "forecasts and goes on"), {
    exact <- saved$tables$kalman_forecast
    expect_holds(predict(results$kalman, data = saved$later), exact)
    expect_holds(update(results$kalman, saved$later), saved$kalman_update)
    expect_equal(as.data.frame(residuals(results$kalman)), saved$tables$residuals)
    expect_holds(
      kalman_filter(results$formula_model, saved$data, repeated = "replicates"), saved$tables$kalman
    )
    # The model is linear. Every fit has an effective sample size above 25.
    at_end <- function(result, exact) tail(abs(result$mean - exact$mean) / exact$sd, 2)
    for (fit in results[names(saved$diagnostics)]) {
      later <- update(fit, saved$later)
      expect_lt(max(at_end(later, saved$kalman_update)), 4 / sqrt(25))
      expect_lt(max(at_end(predict(fit, data = saved$later), exact)), 4 / sqrt(25))
      expect_identical(attr(later, "run")$format_version, format_version)
      expect_false(anyNA(residuals(fit)$residual))
    }
    expect_equal(update(results$stopped, data.frame(time = 4, y = 1))$time, c(1, 2, 4))
    expect_equal(update(results$function_fit, data.frame(time = 4, y = 1))$time, 1:4)
    expect_equal(nrow(simulate(results$function_model, times = 1:2, seed = 1)), 2)
  })
}

test_that("an object from a newer version is refused", {
  model <- walk_model()
  fit <- kalman_filter(model, walk_data)
  model$format_version <- attr(fit, "run")$format_version <- 1000L
  expect_refusal(kalman_filter(model, walk_data), "version", "newer version")
  expect_refusal(logLik(fit), "version", "newer version")
})

test_that("a saved fit holds no environment or pointer", {
  model <- local({
    bulk <- numeric(1e6)
    sde_model(dx ~ dw, y ~ normal(x, 1), x ~ 0, step = 1)
  })
  references <- 0
  serialize(implicit_filter(model, walk_data, seed = 1), NULL, refhook = function(object) {
    references <<- references + 1
    NULL
  })
  expect_equal(references, 0)
})

test_that("models and fits work in a new process that has no compiler", {
  skip_on_cran()
  fit <- implicit_filter(saved_model(), saved_data, seed = 1)
  there <- callr::r(function(model, data, fit) {
    Sys.setenv(PATH = "")
    list(implicitpf::implicit_filter(model, data, seed = 1), implicitpf::particles(fit))
  }, list(saved_model(), saved_data, fit))
  expect_identical(there, list(fit, particles(fit)))
})

released <- readRDS(test_path("fixtures", "classes-format-2-released.rds"))

test_that("subjects, events and time zones of format 2 keep their meaning", {
  saved <- released$subjects
  tables <- released$subject_tables
  plan <- data.frame(time = 8, rate = 0)
  expect_holds(predict(saved$filter, data = plan), tables$forecast)
  expect_equal(as.data.frame(residuals(saved$filter)), tables$residuals)
  expect_equal(as.data.frame(residuals(saved$zoned)), tables$zoned)
  expect_equal(particles(saved$forecast), tables$paths)
  expect_equal(confint(saved$profile), tables$intervals)
  expect_equal(log_likelihood(saved$fit)$log_lik, c(logLik(saved$fit)), tolerance = 1e-6)
  for (result in saved) expect_output(print(result))
  later <- data.frame(who = " a", time = 7, rate = 2, level = NA, y = 3)
  expect_identical(update(saved$filter, later)$who, c(" a", saved$filter$who))
})

test_that("a saved model keeps its meaning where its names were passed over", {
  data <- data.frame(time = 1:3, rain = 2, cases = c(2, NA, 2))
  expect_equal(kalman_filter(released$named, data)$mean, c(2, 2, 2))
  expect_equal(kalman_filter(update(released$named, step = 0.5), data)$mean, c(2, 2, 2))
})

test_that("fits and draws of every format have every part", {
  for (file in list.files(test_path("fixtures"), "^classes-format-.*rds$", full.names = TRUE)) {
    results <- readRDS(file)$results
    expect_equal(diagnostics(results$mle)$q, results$mle$estimate)
    expect_named(summary(results$mle), c(names(results$mle), "mc_error", "step_bias"))
    expect_identical(nobs(results$draws), if (grepl("format-1", file)) NA_integer_ else 50L)
  }
})

test_that("doses, labels and chosen steps of format 3 keep their meaning", {
  saved <- readRDS(test_path("fixtures", "classes-format-3.rds"))$dosed
  expect_equal(as.data.frame(kalman_filter(saved$fit)), saved$states, tolerance = 1e-4)
  expect_equal(coef(fit_sde(saved$fit)), coef(saved$fit), tolerance = 1e-3)
})

test_that("increments and solvers of format 4 keep their meaning", {
  saved <- readRDS(test_path("fixtures", "classes-format-4.rds"))
  later <- update(saved$flock, data.frame(time = 2, seen = 6))
  chance <- sum(stats::dbinom(0:4, 4, exp(-0.4)) * stats::dpois(6 - 0:4, 2))
  expect_lt(abs(logLik(later) - logLik(saved$flock) - log(chance)), 0.2)
  filtered <- kalman_filter(saved$solved, data.frame(time = 1:2, y = NA))
  expect_equal(filtered$mean, c(0.5, 0.25), tolerance = 1e-6)
})
