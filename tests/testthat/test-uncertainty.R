# Bands and forecasts of a fit, against averages over a grid of its parameter.

level_data <- withr::with_seed(4, data.frame(time = 1:15, y = rnorm(15, cumsum(rnorm(15, 0, 0.4)))))
level_model <- sde_model(
  dx ~ s * dw, y ~ normal(x, 1), x ~ normal(0, 5),
  params = c(s = 0.5), step = 1, scheme = "discrete"
)
level_fit <- suppressWarnings(fit_sde(level_model, level_data, c(s = 0.5), lower = 0, seed = 1))

# The 2.5%, 50% and 97.5% points of x, plus an error, under a flat prior on s.
averaged_band <- function(time, error = 0) {
  parts <- vapply(seq(0.005, 4, by = 0.01), function(s) {
    covariance <- 25 + s^2 * outer(c(time, 1:15) - 1, c(time, 1:15) - 1, pmin)
    seen <- covariance[-1, -1] + diag(15)
    gain <- solve(seen, covariance[-1, 1])
    c(
      exp(-(determinant(seen)$modulus + sum(level_data$y * solve(seen, level_data$y))) / 2),
      sum(gain * level_data$y), sqrt(covariance[1, 1] - sum(gain * covariance[-1, 1]) + error^2)
    )
  }, numeric(3))
  below <- function(x) weighted.mean(pnorm(x, parts[2, ], parts[3, ]), parts[1, ])
  vapply(c(0.025, 0.5, 0.975), function(p) uniroot(function(x) below(x) - p, c(-50, 50))$root, 0)
}

expect_band <- function(row, exact) {
  misses <- unlist(row[c("lower", "median", "upper")]) - exact
  expect_lt(max(abs(misses)) / (exact[3] - exact[1]), 0.06)
}

test_that("the smoother and a forecast average over the parameters", {
  smoothed <- implicit_smoother(level_fit, n_particles = 4000, seed = 1)
  for (time in c(1, 8, 15)) expect_band(smoothed[time, ], averaged_band(time))
  expect_band(predict(level_fit, 40, variables = "y", seed = 1), averaged_band(40, 1))
  known <- implicit_smoother(level_fit, uncertainty = FALSE, seed = 1)
  expect_equal(known$mean, implicit_smoother(update(level_model, params = coef(level_fit)),
                                             level_data, seed = 1)$mean)
})

test_that("a forecast has the paths that were asked for, and further quantiles of them", {
  forecast <- predict(level_fit, 20, variables = "x", n_paths = 999, probs = 0.25, seed = 1)
  paths <- particles(forecast)$x
  expect_length(paths, 999)
  expect_equal(forecast$mean, mean(paths))
  expect_equal(mean(paths <= forecast$q25), 0.25, tolerance = 0.01)
})

test_that("a scenario holds from the forecast's start", {
  still <- predict(level_fit, c(16, 90), variables = "x", params = c(s = 0), seed = 1)
  expect_equal(still$sd[1], still$sd[2])
  expect_band(still[1, ], averaged_band(15))
})

test_that("a Kalman filter reports a lognormal effect by its own law", {
  model <- sde_model(
    dx ~ 0, y ~ lognormal(log(k), 2), x ~ 0, random = k ~ lognormal(0, 1), step = 1
  )
  effect <- ranef(kalman_filter(model, data.frame(id = 1, time = 1, y = exp(1)), id = "id"))
  expect_equal(
    unlist(effect[c("mean", "lower", "upper")]), ignore_attr = TRUE, tolerance = 1e-3,
    c(exp(0.2 + 0.4), qlnorm(c(0.025, 0.975), 0.2, sqrt(0.8)))
  )
})

test_that("what follows a fit keeps what it knows", {
  expect_equal(AIC(kalman_filter(level_fit)), AIC(level_fit))
  draws <- sample_posterior(level_fit, prior = s ~ normal(0, 1), n_iter = 200, chains = 1, seed = 1)
  expect_gt(min(draws$s), 0)
  line <- sde_model(dx ~ b * dt, y ~ normal(x, 1), x ~ 0, params = c(b = 1), step = 1)
  line <- fit_sde(line, data.frame(time = 0:5, y = 0:5), c(b = 0.5))
  expect_equal(simulate(line, times = c(5, 10), uncertainty = FALSE)$x, c(5, 10), tolerance = 1e-4)
  later <- augment.implicitpf_mle(line, newdata = data.frame(time = 10, y = NA), seed = 1)
  expect_equal(later$.fitted, predict(line, 10, variables = "y", seed = 1)$mean)
})

test_that("the tidiers use each argument or refuse it", {
  run <- kalman_filter(level_fit)
  half <- tidy.implicitpf_filter(run, conf.level = 0.5)
  expect_equal(half$conf.high, run$mean + qnorm(0.75) * run$sd)
  raised <- tidy.implicitpf_mle(level_fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(
    c(raised$estimate, raised$conf.high), exp(c(level_fit$estimate, level_fit$conf_high))
  )
  expect_refusal(tidy.implicitpf_mle(level_fit, effects = "fixed"), "argument", "`effects`")
  expect_identical(confint(level_fit, TRUE), confint(level_fit))
})

test_that("forecast scores are those of the exact predictive distributions", {
  run <- kalman_filter(level_model, level_data)
  scores <- forecast_scores(run, c(1, 3), n_particles = 20000, seed = 1)
  for (k in 1:2) {
    horizon <- scores$horizon[k]
    from <- seq_len(15 - horizon)
    sds <- sqrt(run$sd[from]^2 + 0.25 * horizon + 1)
    z <- (level_data$y[from + horizon] - run$mean[from]) / sds
    crps <- sds * (z * (2 * pnorm(z) - 1) + 2 * dnorm(z) - 1 / sqrt(pi))
    expect_equal(
      unlist(scores[k, c("log_score", "crps", "rmse", "n")]), ignore_attr = TRUE, tolerance = 0.02,
      c(mean(log(sds) - dnorm(z, log = TRUE)), mean(crps), sqrt(mean((z * sds)^2)), length(z))
    )
  }
  expect_refusal(forecast_scores(run, 0), "argument", "`horizon`")
})

test_that("the predictive check bins the data by time, and draws", {
  table <- predictive_table(1:40, 1:40, outer(1:40, -1:1, `+`), 1 - 1e-9)
  expect_equal(table$time, c(5.5, 15.5, 25.5, 35.5))
  expect_equal(table$lower, table$observed - 1)
  visits <- rep(c(1, 2, 4, 8, 12), each = 12)
  expect_identical(time_bins(visits + sin(1:60) / 10), match(visits, unique(visits)) - 1L)
  expect_equal(drawn(level_fit, which = "predictive")$panels, 1)
})
