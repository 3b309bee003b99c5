# Intervals against profiles that share no code with the package.

exact_ends <- function(profile, maximum, ranges) {
  excess <- function(value) maximum - profile(value) - qchisq(0.95, 1) / 2
  vapply(ranges, function(range) uniroot(excess, range, tol = 1e-8)$root, 0)
}

expect_ends <- function(ends, exact) expect_lt(max(abs(ends - exact)) / diff(exact), 0.05)

effects_model <- sde_model(
  dx ~ 0, y ~ normal(mu + b, s), x ~ 0,
  random = b ~ normal(0, sb), params = c(mu = 0, s = 1, sb = 0.5), step = 1
)

effects_data <- function(seed) {
  withr::with_seed(seed, data.frame(id = rep(1:8, each = 4), time = 1:4, y = rnorm(32)))
}

fit_effects <- function(data, start = coef(effects_model), ...) {
  lower <- c(s = 0, sb = 0)[names(start)[-1]]
  suppressWarnings(fit_sde(effects_model, data, start, lower = lower, id = "id", ...))
}

test_that("a skewed likelihood gets the ends of its profile", {
  fit <- made$nile
  profile <- function(q) {
    optimize(function(s) nile_log_lik(q, s), c(1e3, 5e4), maximum = TRUE)$objective
  }
  exact <- exact_ends(profile, c(logLik(fit)), list(c(10, 1400), c(1500, 2e4)))
  expect_ends(c(fit$conf_low[1], fit$conf_high[1]), exact)
  expect_ends(unlist(derive(fit, root = sqrt(q))[4:5]), sqrt(exact))
})

test_that("an sd near 0 has an interval from 0, and a sensible forecast", {
  data <- effects_data(2)
  fit <- fit_effects(data)
  means <- tapply(data$y, data$id, mean)
  within <- sum((data$y - means[data$id])^2)
  log_lik <- function(s, sb) {
    sum(dnorm(means, mean(means), sqrt(sb^2 + s^2 / 4), log = TRUE)) - 24 * log(s) -
      within / (2 * s^2)
  }
  profile <- function(sb) optimize(log_lik, c(0.1, 5), sb, maximum = TRUE)$objective
  maximum <- optimize(profile, c(0, 2), maximum = TRUE)$objective
  expect_identical(confint(fit, "sb")[1], 0)
  expect_ends(c(confint(fit, "sb")), c(0, exact_ends(profile, maximum, list(c(0.3, 3)))))
  forecast <- predict(fit, data = data.frame(id = 99, time = 1), variables = "y", seed = 1)
  expect_equal(forecast$sd, 1.3, tolerance = 0.1)
})

test_that("a test of an sd against 0 allows for the bound", {
  data <- effects_data(5)
  fits <- list(fit_effects(data, c(mu = 0, s = 1), params = c(sb = 0)), fit_effects(data))
  deviance <- 2 * diff(vapply(fits, logLik, 0))
  table <- anova(fits[[1]], fits[[2]], test = "Chisq")
  expect_equal(table[[ncol(table)]][2], pchisq(deviance, 1, lower.tail = FALSE) / 2)
})

test_that("an estimate at infinity has an open interval, and a finite forecast", {
  model <- sde_model(
    dx ~ 0, y ~ poisson(exp(x + b * g)), x ~ mu,
    covariates = "g", params = c(mu = 1, b = 0), step = 1
  )
  counts <- c(3, 5, 2, 4, 6, 3, 4, 2, 5, 4)
  data <- data.frame(time = 1:20, g = rep(0:1, each = 10), y = c(counts, rep(0, 10)))
  fit <- suppressWarnings(fit_sde(model, data, coef(model)))
  end <- exact_ends(function(b) -sum(counts) * log1p(exp(b)), 0, list(c(-10, 0)))
  expect_equal(c(confint(fit, "b")), c(-Inf, end), tolerance = 0.02)
  forecast <- predict(fit, data = data.frame(time = 21, g = 1), variables = "y", seed = 1)
  expect_lt(forecast$mean, 0.2)
})

test_that("a prior moves the estimate to the posterior's mode, and stays out of logLik()", {
  fit <- fit_sde(
    nile_model(), cases$nile$data, c(q = 1000),
    params = c(s = 15000), prior = q ~ inverse_gamma(3, 1000)
  )
  posterior <- function(q) nile_log_lik(q, 15000) - 4 * log(q) - 1000 / q
  mode <- optimize(posterior, c(10, 5000), maximum = TRUE)$maximum
  expect_equal(fit$estimate, mode, tolerance = 0.005)
  expect_equal(c(logLik(fit)), nile_log_lik(fit$estimate, 15000), tolerance = 1e-6)
})
