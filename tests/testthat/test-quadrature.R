quadrature_of <- function(model, data, id = NULL) {
  likelihood <- quadrature_likelihood(problem_of(model, data, id = id), model$params, Inf)
  if (!is.null(likelihood)) log_lik_at(likelihood, model$params)
}

# A plain grid filter for x' = next_mean(x) + sd(x) u, from a standard normal.
grid_log_lik <- function(y, next_mean, sd, density, x = seq(-9, 9, by = 0.02)) {
  moves <- outer(x, x, function(to, from) dnorm(to, next_mean(from), sd(from))) * 0.02
  mass <- dnorm(x) * 0.02
  total <- 0
  for (i in seq_along(y)) {
    if (i > 1) mass <- drop(moves %*% mass)
    if (!is.na(y[i])) mass <- mass * density(y[i], x)
    total <- total + log(sum(mass))
    mass <- mass / sum(mass)
  }
  total
}

test_that("it matches a plain grid, with several modes, a spread that varies and a gap", {
  model <- sde_model(
    dx ~ (sin(x) - k * x) * dt + 0.5 * sqrt(1 + x^2 / 9) * dw,
    y ~ student_t(4, x^2, 0.7), x ~ normal(0, 1),
    params = c(k = 0.5), scheme = "discrete", step = 1
  )
  data <- simulate(model, times = 1:40, seed = 1)
  data$y[c(7, 8)] <- NA
  expected <- grid_log_lik(
    data$y, function(x) x / 2 + sin(x), function(x) 0.5 * sqrt(1 + x^2 / 9),
    function(y, x) dt((y - x^2) / 0.7, 4) / 0.7
  )
  expect_equal(quadrature_of(model, data), expected, tolerance = 1e-6)
})

test_that("states that share nothing are integrated apart, and others are declined", {
  model_with <- function(link) {
    sde_model(
      list(da ~ -0.3 * a * dt + dw1, formulas("db ~ (%s - 0.6 * b) * dt + s * dw2", link)[[1]]),
      list(y ~ poisson(exp(a)), z ~ binomial(2, plogis(b))),
      list(a ~ normal(0, 1), b ~ normal(0, 1)),
      params = c(s = 0.8), scheme = "discrete", step = 1
    )
  }
  data <- simulate(model_with("0"), times = 1:25, seed = 1)
  expected <-
    grid_log_lik(data$y, function(x) 0.7 * x, function(x) 1, function(y, x) dpois(y, exp(x))) +
    grid_log_lik(
      data$z, function(x) 0.4 * x, function(x) 0.8, function(y, x) dbinom(y, 2, plogis(x))
    )
  expect_equal(quadrature_of(model_with("0"), data), expected, tolerance = 1e-6)
  expect_null(quadrature_of(model_with("a"), data))
})

test_that("a random constant is integrated for each subject", {
  expect_equal(
    quadrature_of(pairs_model, pairs_data, "id"), pairs_log_lik(pairs_model$params),
    tolerance = 1e-6
  )
  fit <- fit_sde(pairs_model, pairs_data, c(a = 1, b = 0), lower = c(a = 0), id = "id", seed = 1)
  expect_identical(stages_of(fit), c("grids", "quadrature"))
  expect_peak(fit, pairs_log_lik, 0.01, 0.01)
})

test_that("a kink in the density leaves the fit right", {
  skip_on_cran()
  model <- sde_model(
    dx ~ -k * x * dt + dw, y ~ poisson(0.2 + b * pmax(x, 0)), x ~ normal(0, 1),
    params = c(k = 0.4, b = 3), scheme = "discrete", step = 1
  )
  data <- simulate(model, times = 1:80, seed = 1)
  log_lik <- function(p) {
    grid_log_lik(
      data$y, function(x) (1 - p[1]) * x, function(x) 1,
      function(y, x) dpois(y, 0.2 + p[2] * pmax(x, 0))
    )
  }
  expect_peak(fit_sde(model, data, c(k = 0.8, b = 1), lower = 0, seed = 1), log_lik, 0.15, 0.15)
})
