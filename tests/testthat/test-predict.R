test_that("the Kalman forecast of a random walk is exact", {
  fit <- kalman_filter(cases$nile$model, Nile)
  forecast <- predict(fit, c(1975, 1971), level = 0.8)
  expect_named(forecast, names(fit))
  expect_identical(forecast$time, c(1971, 1971, 1975, 1975))
  expect_identical(forecast$variable, c("level", "flow", "level", "flow"))
  expect_equal(forecast$mean, rep(fit$mean[100], 4))
  expect_equal(forecast$sd^2, fit$sd[100]^2 + 1469.1 * c(1, 1, 5, 5) + c(0, 15099))
  expect_equal(forecast$upper, qnorm(0.9, forecast$mean, forecast$sd))
})

test_that("every kind of fit forecasts as the Kalman filter does on a linear model", {
  model <- walk_model(
    list(dx ~ (v + rain) * dt, dv ~ -x * dt + dw, dtotal ~ x * dt),
    list(c(a, b) ~ mvnormal(c(x, v + rain), diag(2) + 1), y ~ lognormal(total / 4, 0.3)),
    list(x ~ normal(0, 1), v ~ 0, total ~ 0),
    step = 0.25, t0 = 0, covariates = "rain", reset = "total"
  )
  data <- simulate(model, data = data.frame(time = 1:6, rain = c(0, 2, 1, 3, 0, 2)), seed = 1)
  summary_of <- function(fit) unlist(predict(fit, data = data[5:6, ], n_paths = 2000)[3:6])
  expected <- summary_of(kalman_filter(model, data[1:4, ]))
  runs <- list(
    implicit_filter, implicit_smoother, ensemble_kalman_filter,
    function(...) implicit_filter(..., map = "laplace", lag = 1),
    function(...) sir_filter(..., ess_threshold = 0) # so that the weights matter
  )
  for (run in runs) {
    estimates <- sapply(1:12, function(seed) summary_of(run(model, data[1:4, ], 2000, seed = seed)))
    expect_mc_mean(estimates, expected)
  }
})

test_that("counts are forecast with their own error, and angles across the cut", {
  model <- walk_model(dx ~ 0, list(n ~ poisson(x), angle ~ wrapped_normal(x, 0.2)), x ~ 3.1)
  forecast <- predict(sir_filter(model, data.frame(time = 0, n = 3, angle = 3), seed = 1), 1)
  expect_equal(c(forecast$lower[2], forecast$upper[2]), qpois(c(0.025, 0.975), 3.1))
  expect_lt(max(abs(forecast$mean - 3.1) - 4 * c(1e-9, sqrt(3.1), 0.2) / 100), 0)
  expect_lt(abs(forecast$sd[3] - 0.2), 4 * 0.2 / sqrt(2e4))
})

test_that("a forecast repeats, leaves R's stream alone, and keeps dates", {
  withr::local_seed(1)
  days <- as.Date("2020-01-01") + 1:7
  fit <- filters$implicit(walk_model(), data.frame(time = days[1:4], y = walk_data$y))
  stream <- .Random.seed
  forecast <- predict(fit, days[5:7])
  expect_identical(.Random.seed, stream)
  expect_identical(forecast$time, rep(days[5:7], each = 2))
  expect_identical(predict(fit, format(days[5:7]), threads = 2), forecast)
  expect_false(identical(predict(fit, days[5:7], seed = 2)$mean, forecast$mean))
  expect_identical(class(forecast[1:2, ]), "data.frame")
  expect_equal(drawn(forecast)$limits[1:2], extendrange(as.double(days), f = 0.04))
  expect_gt(drawn(forecast)$limits[4], max(forecast$upper))
  expect_refusal(plot(rbind(forecast, forecast)), "fit", "forecast")
})

test_that("a forecast refuses times that are not later, and covariates that are not known", {
  for (filter in filters) {
    fit <- filter(walk_model(dx ~ rain * dt + dw, covariates = "rain"), cbind(walk_data, rain = 0))
    ahead <- data.frame(time = 5:7, rain = 1)
    expect_refusal(predict(fit), "argument", "times")
    expect_refusal(predict(fit, 6), "data", "rain")
    expect_refusal(predict(fit, data = ahead), "data", "not after")
    expect_refusal(predict(fit, 8, data = ahead), "data", "time 8")
    expect_refusal(predict(fit, newdata = ahead), "argument", "newdata")
    expect_refusal(predict(fit, 6, data = ahead, level = 95), "argument", "level")
  }
})

test_that("a forecast that breaks down warns, and is NA from there on", {
  model <- walk_model(dx ~ sqrt(6.5 - t) * dt + dw)
  for (filter in filters) {
    outcome <- hold_warnings(predict(filter(model, walk_data), 6:9))
    expect_s3_class(outcome$warnings[[1]], "implicitpf_warning_failures")
    expect_identical(is.na(outcome$value$mean), rep(c(FALSE, TRUE), each = 4))
    expect_equal(drawn(outcome$value)$panels, 1)
  }
})

test_that("later data use the fit's name for the time without remark, and go in `data`", {
  model <- sde_model(dx ~ dw, y ~ normal(x, 1), x ~ 0, step = 1, t0 = 0)
  fit <- kalman_filter(model, data.frame(TIME = 1:2, y = 0), time = "TIME")
  later <- data.frame(TIME = 3:4, y = 1)
  expect_identical(expect_no_message(predict(fit, data = later))$sd, predict(fit, 3:4)$sd)
  expect_no_message(update(fit, later))
  expect_refusal(predict(fit, later), "argument", "`data = `")
})

test_that("an ensemble's forecast takes paths in proportion to its members, unless it is told", {
  run <- ensemble_kalman_filter(walk_model(), walk_data, 20, seed = 1)
  expect_identical(nrow(particles(predict(run, 9))), 500L)
  expect_identical(nrow(particles(predict(run, 9, n_paths = 2000))), 2000L)
})
