# The two maximisers, on functions whose maximum and curvature are known.

test_that("skewness and noise move neither the maximum nor its curvature", {
  # The maximum is at 0, with a curvature of 4 in the first coordinate and a correlation of -1/2.
  skewed <- function(x) 4 * (x[1] - expm1(x[1])) - x[1] * x[2] - x[2]^2 / 2
  covariance <- solve(matrix(c(4, 1, 1, 1), 2))
  smooth <- maximise_made_up(made_up_likelihood(skewed, 0), c(2, -3))
  expect_lt(max(abs(smooth$point)), 1e-3)
  expect_equal(smooth$covariance, covariance, tolerance = 0.01)
  for (seed in 1:5) {
    optimum <- maximise_made_up(made_up_likelihood(skewed, 0.02, seed), c(2, -3))
    expect_lt(max(abs(optimum$point) / sqrt(diag(covariance))), 0.1)
    expect_equal(optimum$covariance, covariance, tolerance = 0.15)
  }
})

test_that("a faint peak on a curved ridge has the curvature of its maximum", {
  # Quadratic in the values themselves, whose maximum at 1 is about one standard error from 0.
  covariance <- 1.5 * matrix(c(1, 0.45, 0.45, 0.25), 2)
  errors <- sqrt(diag(covariance))
  faint <- function(x) -sum(expm1(x) * solve(covariance, expm1(x))) / 2
  for (seed in 0:5) {
    # A filter too may take 40 times the particles that it starts with.
    likelihood <- made_up_likelihood(faint, 0.03 * (seed > 0), seed, most_effort = 40)
    optimum <- maximise_made_up(likelihood, c(1, -1))
    expect_lt(max(abs(expm1(optimum$point)) / errors), 0.15)
    expect_lt(max(abs(sqrt(diag(optimum$covariance)) * exp(optimum$point) / errors - 1)), 0.12)
  }
})

test_that("the noisy maximiser's Monte Carlo error is honest in many dimensions", {
  skip_on_cran()
  withr::local_seed(1)
  root <- diag(10^seq(0.5, 2, length.out = 6)) %*% qr.Q(qr(matrix(rnorm(36), 6)))
  bowl <- function(x) {
    -sum((root %*% x)^2) / 2 - 0.02 * sum((root %*% x)^3) / (1 + sum((root %*% x)^2) / 50)
  }
  errors <- sqrt(diag(solve(crossprod(root))))
  misses <- vapply(1:8, function(seed) {
    optimum <- maximise_made_up(made_up_likelihood(bowl, 0.2, seed), rep(0.5, 6))
    expect_lt(max(abs(sqrt(diag(optimum$covariance)) / errors - 1)), 0.15)
    optimum$point / sqrt(optimum$error^2)
  }, numeric(6))
  expect_lt(abs(log(sqrt(mean(misses^2)))), log(2))
})

test_that("the skew that an sd gives to every mean does not pass for a slope", {
  skip_on_cran()
  # Five means of 12 normal values each, and the log of their common sd.
  normal <- function(x) -60 * x[6] - (60 + 1200 * sum(x[-6]^2)) * exp(-2 * x[6]) / 2
  optima <- lapply(1:10, function(seed) {
    maximise_made_up(made_up_likelihood(normal, 0.5, seed), rep(0.2, 6))
  })
  misses <- vapply(optima, function(optimum) optimum$point[6] * sqrt(120), 0)
  errors <- vapply(optima, function(optimum) optimum$error[6] * sqrt(120), 0)
  expect_lt(abs(mean(misses)), tuning$warning_error)
  expect_lt(abs(log(sqrt(mean((misses / errors)^2)))), log(2))
})

test_that("noise hides neither a narrow ridge nor a peak beside a cliff", {
  ridge <- function(x) -(1e3 * (x[1] + x[2]))^2 / 2 - 10 * (x[1] - x[2])^2
  cliff <- function(x) -sum((c(5, 20) * x)^2) / 2 - 1e250 * (x[1] > 0.5)
  for (noise in c(1e-6, 0.1)) {
    optimum <- maximise_made_up(made_up_likelihood(ridge, noise), c(2, 1))
    expect_equal(sqrt(80 * diag(optimum$covariance)), c(1, 1), tolerance = 0.15)
    optimum <- maximise_made_up(made_up_likelihood(cliff, noise), c(-2, 1))
    expect_equal(c(5, 20) * sqrt(diag(optimum$covariance)), c(1, 1), tolerance = 0.15)
  }
})

test_that("a weak direction is told from a flat one that bends", {
  weak <- function(x) -(1e3 * (x[1] + x[2]))^2 / 2 - (x[1] - x[2])^2 / 2 - x[3]^2
  optimum <- maximise_made_up(made_up_likelihood(weak, 0), c(1, 0.5, 1))
  expect_equal(sqrt(diag(optimum$covariance)), c(0.5, 0.5, sqrt(0.5)), tolerance = 0.01)
  bent <- function(x) -(30 * (exp(x[1]) + exp(x[2]) - 2))^2 / 2 - x[3]^2
  optimum <- maximise_made_up(made_up_likelihood(bent, 0), c(0.5, 0.3, 1))
  expect_identical(is_flat(optimum), c(TRUE, TRUE, FALSE))
  expect_equal(optimum$covariance[3, 3], 0.5, tolerance = 0.01)
})

test_that("a gentle slope towards the maximum does not pass for a flat direction", {
  skip_on_cran()
  # The second coordinate is convex from 1 on, and its maximum is 1 above its plateau.
  gentle <- function(x) -50 * (x[1] + x[2] / 5)^2 + exp(-x[2]^2 / 2)
  for (seed in 1:8) {
    optimum <- maximise_made_up(made_up_likelihood(gentle, 0.05, seed, 40), c(-0.4, 1.8))
    expect_lt(abs(optimum$point[2]), 0.2)
  }
})

test_that("effort is lowered only as far as the noise allows", {
  likelihood <- made_up_likelihood(function(x) -x^2, 2)
  likelihood[c("effort", "least_effort", "error")] <- list(400, 4, 0.1)
  lowered <- with_less_effort(likelihood, 0.2)
  expect_equal(c(lowered$effort, lowered$error), c(100, 0.2))
  expect_identical(with_less_effort(likelihood, 0.01)$effort, 400)
  expect_identical(with_less_effort(likelihood, 5)$effort, 4)
})
