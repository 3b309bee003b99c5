# Forecasts, simulations, fitted values, derived quantities and tests, from a fit or from draws.

end_of <- function(forecast, name = "y") as.list(forecast[forecast$variable == name, ])

test_that("a fit and draws keep and print their fixed values", {
  for (result in list(made$trend, made$draws)) {
    expect_output(print(result), "Fixed: a = 2")
    expect_output(print(summary(result)), "Fixed: a = 2")
    expect_identical(coef(kalman_filter(result))[["a"]], 2)
  }
  expect_no_match(capture_output(print(made$nile)), "Fixed")
})

test_that("a forecast adds the variance that comes from the parameters", {
  # Twenty steps on, the noise gives 20 * 2^2 and the trend 20^2 * 0.5^2.
  known <- end_of(predict(made$trend, 36, uncertainty = FALSE))
  expect_equal(c(known$mean, known$sd), c(36, sqrt(80)), tolerance = 1e-4)
  moments <- function(result) {
    vapply(1:6, function(seed) {
      unlist(end_of(predict(result, 36, n_paths = 2000, seed = seed))[c("mean", "sd")])
    }, numeric(2))
  }
  expect_mc_mean(moments(made$trend), c(36, sqrt(180)), scale = 4)
  trend <- made$draws$trend
  expected <- c(16 + 20 * mean(trend), sqrt(80 + 400 * var(trend)))
  expect_mc_mean(moments(made$draws), expected, scale = 4)
})

test_that("each value of the parameters filters the data again, for known and new subjects", {
  # The mean 4 has variance 4.25 / 4, and a subject's own data have the weight 4 / 4.25.
  weight <- 4 / 4.25
  plan <- data.frame(person = c("a", "new"), time = 5)
  forecasts <- vapply(1:12, function(seed) {
    forecast <- predict(
      made$levels,
      data = plan, variables = "level", n_paths = 2000, n_draws = 50, seed = seed
    )
    c(forecast$mean, forecast$sd)
  }, numeric(4))
  variances <- c(weight / 4 + (1 - weight)^2 * 4.25 / 4, 4 + 4.25 / 4)
  expect_mc_mean(forecasts, c(4 - 3 * weight, 4, sqrt(variances)), scale = c(0.2, 1, 0.1, 0.5))
  expect_identical(predict(made$levels, data = plan[2, ], n_draws = 5)$person, c("new", "new"))
})

test_that("a forecast from particles has whole paths, and leaves R's stream alone", {
  fit <- fit_sde(trend_model, trend_data, c(trend = 0.5), params = c(a = 2), seed = 1)
  withr::local_seed(1)
  stream <- .Random.seed
  forecast <- predict(fit, c(26, 36), n_paths = 2000, n_particles = 128)
  expect_identical(.Random.seed, stream)
  paths <- particles(forecast)
  expect_equal(mean(paths$y[paths$time == 36]), end_of(forecast)$mean[2])
  # The covariance of the two times is 10 * 2^2 + 10 * 20 * 0.5^2.
  products <- (paths$y[paths$time == 26] - 26) * (paths$y[paths$time == 36] - 36)
  expect_mc_mean(colMeans(matrix(products, 20)), 90)
  expect_identical(drawn(forecast)$panels, 1)
})

test_that("simulations draw the parameters as the likelihood weights them", {
  copies <- simulate(made$trend, 300, seed = 1)
  expect_mc_mean((copies$y[copies$time == 16] - 16)^2, 16 * 4 + 16^2 / 4, scale = 128)
  known <- simulate(made$trend, 1000, seed = 1, uncertainty = FALSE)
  expect_mc_mean((known$y[known$time == 16] - 16)^2, 16 * 4)
  expect_identical(attr(known, "seed"), structure(1, kind = as.list(RNGkind())))
  expect_true(all(attr(simulate(made$draws, 5, seed = 1), "params")$trend %in% made$draws$trend))

  grid <- expand.grid(q = seq(50, 16000, 100), s = seq(4000, 32000, 500))
  weights <- exp(mapply(nile_log_lik, grid$q, grid$s) - c(logLik(made$nile)))
  means <- vapply(1:8, function(seed) {
    rowMeans(log(draw_parameters(open_fit(made$nile), 500, seed)$values))
  }, numeric(2))
  expected <- colSums(log(grid) * weights) / sum(weights)
  expect_lt(max(abs(rowMeans(means) - expected) / (made$nile$std_error / coef(made$nile))), 0.1)
})

test_that("many simulations take turns at values of the parameters, and report their own", {
  still <- sde_model(dx ~ slope * dt, y ~ normal(x, 1), x ~ 0, params = c(slope = 1), t0 = 0)
  data <- data.frame(time = 1:4, y = c(1.2, 1.7, 3.4, 3.9))
  fit <- fit_sde(still, data, c(slope = 1), filter = "kalman")
  copies <- simulate(fit, 1003, seed = 1)
  slopes <- attr(copies, "params")$slope
  expect_equal(copies$x, rep(slopes, each = 4) * 1:4)
  expect_lt(length(unique(slopes)), 200)
  expect_identical(anyDuplicated(slopes[1:100]), 0L)
  # Independent draws would miss these probabilities by about 0.01.
  probs <- c(0.025, 0.25, 0.5, 0.75, 0.975)
  below <- stats::ecdf(slopes)(stats::qnorm(probs, fit$estimate, fit$std_error))
  expect_lt(max(abs(below - probs)), 0.01)
})

test_that("the weighing of the parameters shows progress, and is the same and remembered", {
  record <- open_fit(made$nile)
  withr::local_options(cli.progress_show_after = 0, cli.progress_handlers_only = "cli")
  recalled[["weighted values"]] <- NULL
  said <- capture_messages(shown <- draw_parameters(record, 20, 1, progress = TRUE))
  expect_match(said, "Weighing the parameters", all = FALSE)
  expect_length(recalled[["weighted values"]], 1)
  recalled[["weighted values"]] <- NULL
  expect_equal(draw_parameters(record, 20, 1), shown)
})

test_that("invalid parameters are drawn again, and one that nothing reads does no harm", {
  unbounded <- fit_sde(nile_model(), cases$nile$data, c(q = 1500, s = 15000), filter = "kalman")
  expect_gt(min(attr(simulate(unbounded, 40, seed = 1), "params")$q), 0)
  model <- nile_model(params = c(q = 1500, s = 15000, unused = 1))
  flat <- suppressWarnings(fit_sde(model, cases$nile$data, c(unused = 1), filter = "kalman"))
  expect_equal(
    predict(flat, 1980, seed = 1)$sd, predict(flat, 1980, uncertainty = FALSE)$sd, tolerance = 0.05
  )
  expect_identical(nrow(simulate(flat, uncertainty = FALSE, seed = 1)), 100L)
  expect_refusal(predict(made$trend, 20, uncertainty = NA), "argument", "`uncertainty`")
  expect_refusal(predict(made$trend, 20, n_draws = 1), "argument", "`n_draws`")
  expect_refusal(predict(made$trend), "argument", "`times`")
  expect_refusal(simulate(made$trend, params = c(a = 1)), "argument", "`params`")
})

test_that("a simulation has the fit's subjects, events, replicates and gaps, and can be fitted", {
  model <- sde_model(
    dx ~ 0, y ~ normal(x + shift, s), x ~ 0,
    events = list(dose = x ~ x + dose), covariates = "shift", params = c(s = 1), step = 1, t0 = 0
  )
  data <- data.frame(
    who = rep(c("p", "q"), c(5, 2)), time = c(1, 1, 2, 2, 3, 1, 2), shift = c(0, 9, 0, 0, 0, 0, 0),
    dose = c(NA, NA, 5, NA, NA, 2, NA), y = c(0.01, 8.99, 0.01, 4.99, NA, NA, 2.01)
  )
  refit <- function(data) {
    data <- sde_data(data, id = "who", repeated = "replicates")
    fit_sde(model, data, c(s = 1), lower = 0, filter = "kalman")
  }
  fit <- refit(data)
  for (uncertainty in c(TRUE, FALSE)) {
    copies <- simulate(fit, 2, seed = 1, uncertainty = uncertainty)
    expect_identical(copies$sim, rep(1:2, each = 7))
    copy <- copies[copies$sim == 2, names(data)]
    expect_equal(copy, data, tolerance = 0.02, ignore_attr = TRUE)
    expect_identical(nobs(refit(copy)), 5L)
  }
  other <- data.frame(who = "r", time = 1:2, shift = 1, dose = c(3, NA))
  expect_equal(simulate(fit, data = other, seed = 1)$x, c(0, 3))
  expect_identical(simulate(made$levels, times = 1:2, seed = 1)$person, rep(letters[1:4], each = 2))
  # The first of the replicates has another covariate, and the third row comes before a dose.
  expect_equal(sum(!is.na(augment.implicitpf_mle(fit)$.resid)), 3)
})

test_that("fitted values and residuals are those of the exact model", {
  steps <- diff(c(0, trend_data$y))
  expect_equal(residuals(made$trend)$residual, (steps - 1) / 2, tolerance = 1e-4)
  expect_s3_class(residuals(made$draws), "implicitpf_residuals")
  exact <- rep(4 + (c(1, 4, 5, 6) - 4) * 4 / 4.25, each = 4)
  expect_named(fitted(made$levels), c("person", "time", "variable", summary_names, "median"))
  expect_mc_mean(vapply(1:5, function(seed) fitted(made$levels, seed = seed)$mean, exact), exact)
  filtered <- fitted(kalman_filter(made$levels))
  expect_equal(filtered$mean[c(1, 4)], c(4 - 4 * 4 / 5, exact[4]), tolerance = 1e-4)
})

test_that("derive() carries the estimates' uncertainty to functions of them", {
  fit <- made$nile
  values <- coef(fit)
  scale <- 2
  table <- derive(fit, root = sqrt(q), ratio = q / s, twice = scale * ratio, inverse = 1 / s)
  expect_named(table, names(fit))
  expect_equal(unlist(table[1, 4:5]), sqrt(unlist(fit[1, 4:5])))
  expect_equal(unlist(table[4, 4:5]), 1 / unlist(fit[2, 5:4]), ignore_attr = TRUE)
  slope <- c(1, -1) / values
  log_error <- sqrt(drop(slope %*% vcov(fit) %*% slope))
  ratio <- values[["q"]] / values[["s"]]
  expected <- ratio * c(1, log_error, exp(qnorm(c(0.025, 0.975)) * log_error))
  expect_equal(unlist(table[2, -1]), expected, tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(unlist(table[3, -1]), 2 * unlist(table[2, -1]))
  expect_equal(unlist(derive(made$trend, b = a)[-1]), c(2, 0, 2, 2), ignore_attr = TRUE)

  larger <- pmax(made$draws$trend, 1) * 2
  expect_equal(
    unlist(derive(made$draws, f = max(trend, 1) * a, level = 0.5)[-1]),
    c(mean(larger), sd(larger), quantile(larger, c(0.25, 0.75))),
    ignore_attr = TRUE
  )
  expect_refusal(derive(fit, q / s), "argument", "name")
  expect_refusal(derive(fit, x = "q"), "argument", "must give numbers")
  expect_refusal(derive(fit, x = unheard_of), "argument", "`x` failed")
  expect_refusal(derive(fit, x = q / 0), "argument", "not a finite")
  expect_refusal(derive(trend_model, x = a), "argument", "`.fit`")
})

test_that("anova() gives the likelihood-ratio test", {
  large <- fit_sde(trend_model, trend_data, c(trend = 0.5, a = 1), filter = "kalman")
  small <- fit_sde(trend_model, trend_data, c(a = 1), filter = "kalman")
  steps <- diff(c(0, trend_data$y))
  statistic <- 16 * log(mean(steps^2) / mean((steps - 1)^2))
  table <- anova(large, small)
  expect_identical(table$model, c("small", "large"))
  expect_equal(table$statistic, c(NA, statistic), tolerance = 1e-4)
  expect_equal(table$p_value[2], pchisq(statistic, 1, lower.tail = FALSE), tolerance = 1e-3)
  expect_identical(table$mc_error, c(NA, 0))
  attr(small, "estimation")$log_lik_se <- 0.3
  attr(large, "estimation")$log_lik_se <- 0.4
  expect_equal(anova(small, large)$mc_error[2], 1)

  expect_refusal(anova(large), "argument", "two or more")
  expect_refusal(anova(small, made$trend), "fit", "equally many")
  expect_refusal(anova(large, trend_fit(transform(trend_data, y = y + 1))), "fit", "different")
  blurred <- update(trend_model, observations = y ~ normal(x + 50, 1))
  worse <- fit_sde(blurred, trend_data, c(trend = 0.5, a = 1), filter = "kalman")
  expect_one_warning(anova(small, worse), "convergence", "not nested")
})

test_that("a predictive check serves a fit whose subjects are simulations", {
  model <- sde_model(dx ~ dw, y ~ normal(x, s), x ~ 0, params = c(s = 0.5), t0 = 0)
  fit <- fit_sde(model, simulate(model, 5, times = 1:10, seed = 1), c(s = 1), lower = 0, id = "sim")
  withr::local_pdf(NULL)
  plot(fit, which = "predictive")
  expect_equal(graphics::par("usr")[1:2], grDevices::extendrange(1:10, f = 0.04))
})
