# Sds that differ by many orders of magnitude, where a difference of covariances has no digits left.

diffuse_data <- data.frame(time = 1:6, y = c(2.2, 2.11, 1.93, 2.08, 2.2, 2.1))

# Generalised least squares in the two starting states, which is the limit of a diffuse start.
diffuse_answer <- function(move, noise, loading, width) {
  carry <- Reduce(`%*%`, rep(list(move), 5), diag(2), accumulate = TRUE)
  from_noises <- function(row) {
    do.call(cbind, lapply(2:6, function(k) (k <= row) * carry[[max(row - k, 0) + 1]] %*% noise))
  }
  design <- t(sapply(1:6, function(row) loading %*% carry[[row]]))
  spread <- t(sapply(1:6, function(row) loading %*% from_noises(row)))
  root <- chol(tcrossprod(spread) + diag(0.02^2, 6))
  x <- backsolve(root, design, transpose = TRUE)
  fit <- lm.fit(x, backsolve(root, diffuse_data$y, transpose = TRUE))
  list(
    log_lik = sum(dnorm(fit$residuals, log = TRUE) - log(diag(root))) - 2 * log(width) -
      c(determinant(crossprod(x))$modulus) / 2,
    start_mean = unname(fit$coefficients), start_sd = sqrt(diag(solve(crossprod(x))))
  )
}

test_that("a start 1e10 times as wide as the error costs no accuracy", {
  initial <- list(a ~ normal(0, 2e8), b ~ normal(0, 2e8))
  trend <- walk_model(list(da ~ b * dt + 0.05 * dw1, db ~ 0.01 * dw2), y ~ normal(a, 0.02), initial)
  summed <- walk_model(
    list(da ~ 0.05 * dw1, db ~ -0.5 * b * dt + 0.05 * dw2), y ~ normal(a + b, 0.02), initial
  )
  answers <- list(
    diffuse_answer(rbind(1, 0:1), diag(c(0.05, 0.01)), 1:0, 2e8),
    diffuse_answer(diag(c(1, 0.5)), diag(0.05, 2), c(1, 1), 2e8)
  )
  for (k in 1:2) {
    model <- list(trend, summed)[[k]]
    answer <- answers[[k]]
    exact <- kalman_filter(model, diffuse_data)
    expect_equal(log_lik_of(exact), answer$log_lik, tolerance = 1e-6)
    expect_equal(log_likelihood(model, diffuse_data)$log_lik, answer$log_lik, tolerance = 1e-6)
    expect_moments(
      function(seed) implicit_filter(model, diffuse_data, seed = seed), exact$mean, exact$sd
    )
    expect_moments(
      function(seed) implicit_smoother(model, diffuse_data, seed = seed)[1:2, ],
      answer$start_mean, answer$start_sd
    )
  }
})

test_that("nor do very precise data on a sum of states", {
  model <- walk_model(
    list(da ~ dw1, db ~ dw2), y ~ normal(a + b, 1e-9), list(a ~ 0, b ~ 0),
    t0 = 0
  )
  data <- data.frame(time = 1:3, y = c(1, 0, 2))
  answer <- sum(dnorm(c(1, -1, 2), 0, sqrt(2), log = TRUE))
  for (filter in c("implicit", "kalman")) {
    got <- log_likelihood(model, data, filter = filter, seed = 1)
    expect_equal(got$log_lik, answer, tolerance = 1e-6)
  }
  for (method in list(implicit_filter, implicit_smoother)) {
    run <- function(seed) method(model, data, seed = seed)
    expect_moments(run, rep(data$y / 2, each = 2), rep(sqrt(1:3 / 2), each = 2))
  }
})
