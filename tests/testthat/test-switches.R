# Comparisons of the time switch when they should.

amount_by <- function(rate, scheme, step, time = 24, ...) {
  dynamics <- rlang::new_formula(quote(dA), bquote(.(rate) * dt))
  model <- sde_model(
    dynamics, y ~ normal(A, 1), A ~ 0,
    params = c(from = 12.03, span = 1 / 120), scheme = scheme, step = step, t0 = 0, ...
  )
  simulate(model, data = data.frame(time = c(0, time), until = 2.55))$A[2]
}

for (scheme in c("auto", "euler", "rk4", "exponential")) {
  step <- if (scheme != "auto") 0.7

  test_that(paste("pulses and periods deliver their amounts under", scheme), {
    amount <- function(rate, ...) amount_by(substitute(rate), scheme, step, ...)
    expect_equal(amount(ifelse(t >= 12 & t < 12 + 1 / 120, 12000, 0)), 100)
    expect_equal(amount((t %% 7 < 5) + 0), 18)
    expect_equal(amount((t %% 0.1 < 0.01) + 0), 2.4)
    expect_equal(amount((abs(t - 3) < 0.01) + floor(t / 10)), 0.02 + 10 + 8)
    expect_equal(amount(ifelse(t < until, 1, 0), covariates = "until"), 2.55)
    expect_equal(amount(ifelse(t >= from & t < from + span, 12000, 0)), 100)
    expect_equal(amount((t > from) * (t < from + span) * 12000), 100)
    expect_equal(amount((t %% 5 < 100 * span) + 0), 5 * 100 / 120)
  })
}

test_that("a discrete model looks at the time where each step begins", {
  expect_equal(amount_by(quote(ifelse(t >= 12 & t < 12.1, 5, 0)), "discrete", 1), 5)
})

test_that("a switch in a rate is exact, and one with a random effect is followed", {
  model <- sde_model(dx ~ -ifelse(t > 1.3, 2, 0.5) * x * dt, y ~ normal(x, 1), x ~ 1, t0 = 0)
  expect_equal(simulate(model, times = 2)$x, exp(-0.65 - 1.4))
  model <- update(
    model, dynamics = dx ~ ifelse(t > wait, 1 - x, 0) * dt, initial = x ~ 0,
    random = wait ~ uniform(0.5, 1.5)
  )
  paths <- simulate(model, 50, times = 2, seed = 1)
  expect_equal(paths$x, 1 - exp(paths$wait - 2), tolerance = 1e-3)
})

test_that("the time of a switch can be estimated", {
  model <- sde_model(
    list(dG ~ -flow * dt, dA ~ (flow - 0.1 * A) * dt), y ~ normal(A / 10, 0.2),
    list(G ~ 100, A ~ 0),
    definitions = flow ~ ifelse(t > wait, ka, 0) * G, params = c(ka = 1, wait = 0.55), t0 = 0
  )
  data <- data.frame(
    time = c(0.5, 1, 1.5, 2, 3, 4, 6, 8, 12),
    y = c(0.46, 1.99, 5.96, 7.6, 8.02, 7.52, 6.53, 5.21, 3.54)
  )
  log_lik <- function(p) {
    since <- pmax(data$time - p[2], 0)
    level <- 10 * p[1] / (p[1] - 0.1) * (exp(-0.1 * since) - exp(-p[1] * since))
    sum(dnorm(data$y, level, 0.2, log = TRUE))
  }
  for (stepped in list(model, update(model, scheme = "rk4", step = 0.1))) {
    expect_peak(fit_sde(stepped, data, coef(model), lower = 0, seed = 1), log_lik, 0.1, 0.1)
  }
})
