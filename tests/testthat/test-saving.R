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
