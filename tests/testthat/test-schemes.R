at_one <- function(dynamics, scheme, step, ..., data = NULL) {
  model <- sde_model(dynamics, y ~ normal(x, 1), x ~ 0.5, ..., scheme = scheme, step = step, t0 = 0)
  simulate(model, times = 1, data = data, seed = 1)$x
}

test_that("each scheme has its order, with the time and a covariate in the drift", {
  # The solution is exp(sin(t) + t^2) / 2, and u is 2 t.
  ramp <- data.frame(time = 0:1, u = c(0, 2))
  for (scheme in c("euler", "exponential", "rk4")) {
    errors <- vapply(c(1 / 40, 1 / 80), function(step) {
      at_one(dx ~ (cos(t) + u) * x * dt, scheme, step, covariates = "u", data = ramp)
    }, 0) - exp(sin(1) + 1) / 2
    expect_equal(
      log2(errors[1] / errors[2]), c(euler = 1, exponential = 2, rk4 = 4)[[scheme]],
      tolerance = 0.05
    )
  }
})

test_that("the exponential scheme is exact for a linear model, at 100 times Euler's limit", {
  model <- sde_model(
    dx ~ -200 * (x - 1) * dt + 4 * dw, y ~ normal(x, 0.1), x ~ 5,
    scheme = "exponential", step = 1, t0 = 0
  )
  data <- data.frame(time = c(0.004, 1, 2, 3), y = c(3, 1.2, 0.9, 1))
  means <- c(1 + 4 * exp(-0.8), 1, 1, 1)
  variances <- 16 / 400 * c(1 - exp(-1.6), 1, 1, 1) + 0.01
  wanted <- sum(dnorm(data$y, means, sqrt(variances), log = TRUE))
  expect_equal(log_lik_of(kalman_filter(model, data)), wanted)
  expect_no_warning(expect_equal(log_likelihood(model, data, 10)$log_lik, wanted))
})

test_that("the exponential scheme stays stable on a stiff model that is not linear", {
  settled <- uniroot(function(x) 200 * (1 - x) + sin(x), 0:1 + 0.5, tol = 1e-12)$root
  model <- sde_model(
    dx ~ (200 * (1 - x) + sin(x)) * dt, y ~ normal(x, 1), x ~ 5,
    scheme = "exponential", step = 1, t0 = 0
  )
  expect_no_warning(expect_equal(simulate(model, times = 10)$x, settled))
})

test_that("a step that makes a stable model unstable warns, while the numbers stay finite", {
  model <- sde_model(dx ~ -25 * x * dt + dw, y ~ normal(x, 0.1), x ~ normal(0, 0.3), step = 0.1)
  data <- data.frame(time = 1:5 / 10, y = 0)
  expect_warning(
    simulate(model, times = 1:20, seed = 1), "scheme", class = "implicitpf_warning_step"
  )
  for (run in data_functions) {
    expect_warning(
      without_alarm(run(model, rbind(data, c(1, NA)))), class = "implicitpf_warning_step"
    )
  }
  for (scheme in c("rk4", "exponential", "discrete")) {
    expect_no_warning(simulate(update(model, scheme = scheme), times = 1:20, seed = 1))
  }
  expect_no_warning(simulate(lorenz63_model(), times = 1:20, seed = 1))
})

test_that("a discrete model takes whole steps of its own length", {
  model <- sde_model(
    dx ~ x * dt, y ~ normal(x, 1), x ~ 1,
    events = list(dose = x ~ x + dose), scheme = "discrete", step = 1, t0 = 0
  )
  expect_equal(simulate(model, times = c(1.004, 3))$x, c(2, 8))
  expect_refusal(simulate(model, times = c(1, 2.5)), "data", c("2.5", "whole number of steps"))
  data <- data.frame(time = 1:2, y = 1, dose = 0)
  expect_refusal(kalman_filter(model, data, times = 1.5), "data", "1.5")
  shots <- data.frame(time = 0.5, dose = 1)
  expect_refusal(kalman_filter(model, sde_data(data, events = shots)), "data", "0.5")
})

test_that("a model of functions takes covariates, events, resets and rk4 as formulas do", {
  shared <- list(
    initial = list(x ~ normal(1, 0.3), total ~ 0), step = 0.25, t0 = 0, scheme = "rk4",
    covariates = c("wind", pump = "constant"), events = list(dose = x ~ x + dose),
    reset = c(total = "y")
  )
  written <- do.call(sde_model, c(shared, list(
    dynamics = list(dx ~ (pump - sin(x) * wind + t / 9) * dt + 0.3 * dw, dtotal ~ x * dt),
    observations = y ~ normal(total + wind, 0.2)
  )))
  called <- do.call(function_model, c(shared, list(
    drift = function(x, t, params) {
      cbind(params[["pump"]] - sin(x[, 1]) * params[["wind"]] + t / 9, x[, 1])
    },
    diffusion = function(x, t, params) c(0.3, 0),
    observe = function(x, t, params) cbind(y = x[, 2] + params[["wind"]]),
    observation_sd = function(x, t, params) 0.2
  )))
  data <- data.frame(
    time = 0:4, y = c(0, 2, NA, 7, 4), wind = c(1, 1, 2, 0, 1), pump = c(0, 0, 1, 0, 0),
    dose = c(0, 1, 0, 0, 2)
  )
  means <- function(model) without_alarm(kalman_filter(model, data))$mean
  expect_equal(means(called), means(written), tolerance = 1e-6)
  expect_unbiased(
    log_liks_of(called, data, 200, 8), log_likelihood(written, data, 1e4, seed = 1)$log_lik
  )
  expect_refusal(update(called, scheme = "exponential"), "model", "sde_model")
})
