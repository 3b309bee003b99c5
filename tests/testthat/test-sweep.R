# The Riccati sweep against dense algebra on all the noises of a path at once.

# Two states that share a noise, a random start, gaps of several lengths and a row without data.
sweep_model <- sde_model(
  list(dx ~ v * dt + 0.2 * dw1, dv ~ (-2 * sin(x) - 0.3 * v^3) * dt + 0.7 * dw1 + 0.4 * dw2),
  y ~ normal(exp(x / 2) + v, 0.6), list(x ~ normal(0.5, 0.4), v ~ normal(0, 0.3)),
  step = 0.25, t0 = 0
)
sweep_data <- data.frame(time = c(0.5, 0.75, 1.5), y = c(1.1, NA, 0.4))

# The errors of the data, in their sds.
sweep_errors <- function(u) {
  u <- matrix(u, 2)
  state <- c(0.5, 0) + c(0.4, 0.3) * u[, 1]
  seen <- numeric()
  for (k in 2:7) {
    drift <- c(state[2], -2 * sin(state[1]) - 0.3 * state[2]^3)
    state <- state + drift / 4 + c(0.2 * u[1, k], sum(c(0.7, 0.4) * u[, k])) / 2
    if (k %in% c(3, 7)) seen <- c(seen, exp(state[1] / 2) + state[2])
  }
  (seen - c(1.1, 0.4)) / 0.6
}

sweep_cost <- function(u) (sum(u^2) + sum(sweep_errors(u)^2)) / 2 + 2 * log(0.6 * sqrt(2 * pi))

slopes_of <- function(f, u, h = 1e-4) {
  apply(diag(h, length(u)), 2, function(step) (f(u + step) - f(u - step)) / (2 * h))
}

sweep_at <- function(u, newton = FALSE, shift = 0, reach = 1) {
  task <- task_of(sweep_model, sweep_data)
  core_sweep(task, matrix(u), newton, shift, reach)
}

expect_dense_solve <- function(u, hessian, newton) {
  slope <- slopes_of(sweep_cost, u)
  step <- -solve(hessian, slope)
  got <- sweep_at(u, newton, reach = 1e-6)
  decrement <- -sum(slope * step) / 2
  log_det <- c(determinant(hessian)$modulus)
  testthat::expect_equal(got$cost, sweep_cost(u), tolerance = 1e-12)
  testthat::expect_equal((got$noise - u) / 1e-6, step, tolerance = 1e-4)
  testthat::expect_equal(got$decrement, decrement, tolerance = 1e-6)
  testthat::expect_equal(got$log_evidence, decrement - got$cost - log_det / 2, tolerance = 1e-6)
  testthat::expect_equal(got$trace, sum(diag(hessian)), tolerance = 1e-6)
}

test_that("with Gauss-Newton curvature it is the dense solve, along any path", {
  for (u in asplit(normal_matrix(14, 3), 2)) {
    u <- c(u)
    expect_dense_solve(u, diag(14) + crossprod(slopes_of(sweep_errors, u)), newton = FALSE)
  }
})

test_that("at a minimum its Newton curvature is the Hessian, and shows the least eigenvalue", {
  u <- numeric(14)
  for (iteration in 1:60) u <- sweep_at(u)$noise
  expect_lt(max(abs(slopes_of(sweep_cost, u))), 1e-6)
  hessian <- slopes_of(function(at) slopes_of(sweep_cost, at), u)
  got <- sweep_at(u, newton = TRUE)
  expect_equal(got$log_evidence, -got$cost - c(determinant(hessian)$modulus) / 2, tolerance = 1e-6)
  expect_equal(got$trace, sum(diag(hessian)), tolerance = 1e-6)
  least <- min(eigen(hessian, symmetric = TRUE)$values)
  expect_true(sweep_at(u, newton = TRUE, shift = least - 1e-3)$definite)
  expect_false(sweep_at(u, newton = TRUE, shift = least + 1e-3)$definite)
})
