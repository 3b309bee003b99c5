driven <- walk_model(
  dx ~ rain * dt, y ~ normal(x + rain, 1), x ~ 0,
  step = 0.5, t0 = 0, covariates = "rain"
)
weather <- data.frame(time = c(1, 2, 4), rain = c(2, 4, 0), y = c(3, NA, 9))

test_that("covariates are held before the first row, and interpolated between rows", {
  x <- cumsum(c(2 + 2, 2 + 3, 4 + 3 + 2 + 1) / 2)
  for (filter in filters) {
    fit <- filter(driven, weather[3:1, ])
    expect_equal(fit$mean, x)
    expect_equal(log_lik_of(fit), sum(dnorm(c(3, 9), x[-2] + c(2, 0), log = TRUE)))
  }
  paths <- simulate(driven, 2000, data = weather, seed = 1)
  expect_equal(paths$x, rep(x, 2000))
  expect_equal(paths$rain, rep(weather$rain, 2000))
  expect_mc_mean(matrix(paths$y, 3), x + weather$rain)
  expect_equal(simulate(driven, times = 1:2, data = weather)$x, x[1:2])
})

test_that("simulate() reads covariates as the filters read data", {
  clean <- simulate(driven, data = weather, seed = 1)
  untidy <- data.frame(rain = factor(c("0", NA, " 2", "4")), day = c(4, NA, 1, 2))
  expect_identical(simulate(driven, data = untidy, time = "day", seed = 1), clean)
  expect_identical(simulate(driven, data = as.matrix(weather), seed = 1), clean)
  expect_identical(simulate(driven, data = ts(c(2, 4)), seed = 1)$x, clean$x[1:2])
})

test_that("a covariate that is not known is refused, with its row", {
  gap <- transform(weather, rain = c(2, NA, 0))
  twice <- transform(weather, time = c(1, 2, 2))
  for (run in data_functions) {
    expect_refusal(run(driven, gap), "data", c("rain", "row 2"))
    expect_refusal(run(driven, weather[-2]), "data", "no column rain")
    expect_refusal(run(driven, twice, repeated = "replicates"), "data", c("rain", "row 3"))
  }
  expect_refusal(simulate(driven, data = gap), "data", c("rain", "row 2"))
  expect_refusal(simulate(driven, times = 1), "data", "rain")
  expect_refusal(simulate(driven, times = 4:5, data = weather), "data", c("rain", "row 2"))
})

test_that("a state in `reset` accumulates from one row to the next", {
  model <- walk_model(
    dx ~ 2 * dt + dw, y ~ normal(x, 0.5), x ~ 1,
    step = 0.25, t0 = 0, reset = "x"
  )
  data <- data.frame(time = c(1, 3, 3.5, 4), y = c(2.5, 5, NA, 0.4))
  gaps <- diff(c(0, data$time))
  means <- c(1, 0, 0, 0) + 2 * gaps
  answer <- sum(dnorm(data$y, means, sqrt(gaps + 0.25), log = TRUE), na.rm = TRUE)
  expect_equal(log_lik_of(kalman_filter(model, data)), answer)
  for (filter in names(particle_filters)) {
    expect_unbiased(log_liks_of(model, data, 500, 20, filter = filter), answer)
  }
  expect_mc_mean(matrix(simulate(model, 2000, times = data$time, seed = 1)$x, 4), means)
})

test_that("an epidemic's weekly cases are its new infections, in every filter", {
  epidemic <- function(observations) {
    sde_model(
      list(
        dS ~ -infection * dt - noise * dw1, dI ~ (infection - I / 4) * dt + noise * dw1,
        dC ~ infection * dt + noise * dw1
      ),
      observations, list(S ~ 9900, I ~ 100, C ~ 0),
      definitions = list(infection ~ 0.4 * S * I / 1e4, noise ~ sqrt(pmax(infection, 0))),
      reset = "C", step = 0.5, t0 = 0
    )
  }
  counted <- epidemic(reported ~ poisson(pmax(C, 0)))
  data <- simulate(counted, times = 7 * 1:6, seed = 1)
  expect_equal(data$C, -diff(c(9900, data$S)))
  log_liks <- lapply(names(particle_filters), function(filter) {
    log_liks_of(counted, data, 2000, 12, filter = filter)
  })
  ratios <- lapply(log_liks, function(each) exp(each - mean(log_liks[[2]])))
  expect_mc_mean(ratios[[1]] - ratios[[2]], 0)
  named_maps <- lapply(c("laplace", "algorithm_a", "algorithm_b"), function(map) {
    function(model, data) filters$implicit(model, data, map = map)
  })
  for (filter in c(filters, named_maps)) {
    fit <- without_alarm(filter(epidemic(reported ~ normal(C, 30)), data))
    weekly <- fit[fit$variable == "C", ]
    expect_true(all(abs(weekly$mean - data$C) < 4 * weekly$sd))
  }
})

test_that("shared terms that are recalled are those of the step at hand", {
  # Steps of several lengths, and more of them between rows than are kept.
  force <- quote(exp(sin(z)) + exp(cos(t)) * sqrt(1 + z^2) + log1p(t^2) * tanh(z))
  model <- walk_model(
    eval(bquote(dx ~ (.(force) - x) * dt)), y ~ normal(x, 1), x ~ 0,
    covariates = "z", step = 0.01, t0 = 0
  )
  data <- data.frame(time = c(0, 0.205, 0.3, 1.5), z = c(0, 1, -1, 2), y = 0)
  x <- 0
  for (row in 2:4) {
    gap <- diff(data$time)[row - 1]
    count <- ceiling(gap / 0.01 - 1e-9)
    x[row] <- Reduce(function(x, t) {
      x + (eval(force, list(t = t, z = approx(data$time, data$z, t)$y)) - x) * gap / count
    }, data$time[row - 1] + (seq_len(count) - 1) * gap / count, x[row - 1])
  }
  expect_equal(log_likelihood(model, data, 500, filter = "sir")$log_lik, sum(dnorm(x, log = TRUE)))
})
