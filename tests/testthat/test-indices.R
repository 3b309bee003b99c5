states_at <- function(model, time = 1) {
  unlist(simulate(model, times = time, seed = 1)[check_model(model)$compiled$states])
}

test_that("an indexed model is the one that is written out", {
  i <- 1:6
  ring <- function(shift) (i + shift - 1) %% 6 + 1
  written <- sde_model(
    formulas(
      "dx%d ~ ((x%d - x%d) * x%d - x%d + 8) * dt + sqrt(0.5) * dw%d", i, ring(1), ring(-2),
      ring(-1), i, i
    ),
    formulas("y%d ~ normal(x%d, sqrt(0.1))", c(1, 3, 5), c(1, 3, 5)), formulas("x%d ~ %d", i, i),
    step = 0.005, t0 = 0
  )
  data <- simulate(written, times = 1:5 / 10, seed = 1)
  indexed <- lorenz96_model(6, start = i)
  for (filter in filters[c("kalman", "sir")]) {
    expect_equal(as.data.frame(filter(indexed, data)), as.data.frame(filter(written, data)))
  }
  packed <- data.frame(time = data$time, y = I(as.matrix(data[c("y1", "y3", "y5")])))
  expect_identical(kalman_filter(indexed, packed), kalman_filter(indexed, data))
  expect_equal(unique(kalman_filter(indexed, data, variables = "y")$variable), c("y1", "y3", "y5"))
})

test_that("two indices, numbers for indices, and definitions take their places", {
  model <- sde_model(
    list(du[1, j] ~ 0, du[i, j] ~ flow[i, j] * dt), y ~ normal(u[2, 1], 1), u[i, j] ~ 10 * i + j,
    definitions = list(flow[i, j] ~ u[i - 1, j + 1], flow[1, j] ~ 0),
    index = list(i = 1:2, j = 1:3), periodic = "j", step = 1, t0 = 0
  )
  expect_equal(
    states_at(model), c(u1_1 = 11, u2_1 = 33, u1_2 = 12, u2_2 = 35, u1_3 = 13, u2_3 = 34)
  )
  expect_refusal(update(model, periodic = NULL), "model", c("out of range", "u1_4"))
})

test_that("sums take dense and sparse constants, skip their zeros, and hold noises", {
  weights <- matrix(c(0, 2, 0, 1, 0, 0, 0, -3, 0), 3)
  make <- function(constant, dynamics = dx[i] ~ sum(K[i, j] * sqrt(x[j]), j) * dt) {
    sde_model(
      dynamics, y ~ normal(sum(x[j], j), 1), x[i] ~ i^2,
      index = list(i = 1:3, j = 1:3), constants = list(K = constant), step = 1, t0 = 0
    )
  }
  expect_equal(unname(states_at(make(weights))), (1:3)^2 + c(weights %*% 1:3))
  undefined <- make(diag(c(0, 1, 1)), dx[i] ~ sum(K[j, i] * log(x[j] - 2), j) * dt)
  expect_equal(unname(states_at(undefined)), c(1, 4 + log(2), 9 + log(7)))
  noisy <- kalman_filter(
    make(weights, dx[i] ~ sum(K[i, j] * dw[j], j)), data.frame(time = 1, y = 14)
  )
  expect_equal(log_lik_of(noisy), dnorm(0, 0, sqrt(sum(colSums(weights)^2) + 1), log = TRUE))
  expect_refusal(make(weights[-1, ]), "model", c("K[i, j]", "out of range"))
  expect_refusal(make(weights * NA), "argument", "constants")
  skip_if_not_installed("Matrix")
  for (dense in list(weights, crossprod(weights), diag(3))) {
    expect_equal(states_at(make(Matrix::Matrix(dense, sparse = TRUE))), states_at(make(dense)))
  }
})

test_that("mistakes with indices are named", {
  make <- function(dynamics, ...) {
    sde_model(
      dynamics, y ~ normal(x[1], 1), x[i] ~ 0, index = list(i = 1:3, j = 1:2), step = 1, ...
    )
  }
  expect_refusal(make(dx[i] ~ x[j] * dt), "model", "index `j` must stand")
  expect_refusal(make(dx[i] ~ j * dt), "model", "index `j`")
  expect_refusal(make(dx[i] ~ x * dt), "model", "needs a subscript")
  expect_refusal(make(dx[i] ~ x[i / 2] * dt), "model", "whole number")
  expect_refusal(make(dx[k] ~ dt), "model", "`index`")
  expect_refusal(make(dx[i] ~ dw), "model", "bare `dw`")
  expect_refusal(make(dx[i] ~ sum(x[i], i) * dt), "model", "not yet in use")
  expect_refusal(make(dx[i] ~ dt, periodic = "k"), "argument", "periodic")
})

test_that("a large model prints in a few lines", {
  expect_lt(length(capture.output(print(lorenz96_model(10000)))), 15)
})

test_that("the new notation takes no name from a model", {
  model <- sde_model(
    did ~ (exact + sum + i) * dt, censored ~ normal(id + gamma, beta), id ~ 0,
    definitions = i ~ 2 * floor, params = c(exact = 1, sum = 2, floor = 3, gamma = 1, beta = 1),
    covariates = "linear1", step = 1, t0 = 0
  )
  expect_equal(kalman_filter(model, data.frame(time = 1, censored = 10, linear1 = 0))$mean, 9)
})

test_that("parameters and covariates take subscripts once their elements are declared", {
  make <- function(...) {
    sde_model(
      dx[i] ~ k[i] * u[i] * dt, y ~ normal(x[1], 1), x[i] ~ 0,
      index = list(i = 1:2), step = 1, t0 = 0, ...
    )
  }
  model <- make(params = c(k = c(2, 3)), covariates = paste0("u", 1:2))
  drawn <- simulate(model, data = data.frame(time = 1, u1 = 5, u2 = 7), seed = 1)
  expect_equal(c(drawn$x1, drawn$x2), c(10, 21))
  expect_refusal(
    make(params = model$params, covariates = "u"), "model", c("single covariate", "u1")
  )
  expect_refusal(
    make(params = c(k = 2), covariates = model$covariates), "model", c("single parameter", "k1")
  )
})

test_that("an index with gaps is not printed as a range", {
  model <- sde_model(
    dx[i] ~ dw[i], y[j] ~ normal(x[j], 1), x[i] ~ 0, index = list(i = 1:9, j = c(1, 4, 7)), step = 1
  )
  expect_output(print(model), "i from 1 to 9, j in (1, 4, 7)", fixed = TRUE)
})
