test_that("the sampler is exact on linear models, with equal weights", {
  for (case in cases[c("nile", "oscillator")]) {
    result <- log_likelihood(case$model, case$data, 7, seed = 1)
    expect_equal(result$log_lik, log_lik_of(kalman_filter(case$model, case$data)), tolerance = 1e-9)
    expect_equal(result$min_ess, 7)
  }
})

test_that("it is sharp on the smooth cases and right on the hard ones", {
  skip_on_cran()
  for (name in names(cases)) {
    answer <- reference_answer(name)
    runs <- if (name == "lorenz96") 5 else 12
    log_liks <- log_liks_of(cases[[name]]$model, cases[[name]]$data, 1000, runs)
    smooth <- answer$kind == "smooth"
    expect_unbiased(log_liks, answer$log_lik, answer$uncertainty, name)
    most <- switch(name, discoveries = 0.03, lorenz63 = 0.005, if (smooth) 0.08 else 0.5)
    expect_lte(sd(log_liks), most, label = name)
  }
})

test_that("the mean likelihood of ten particles is the exact one", {
  skip_on_cran()
  for (name in names(short_series)) {
    case <- short_series[[name]]
    expect_unbiased(log_liks_of(case$model, case$data, 10, 2000), case$log_lik, label = name)
  }
})

test_that("so is a filter's, with a chosen or a fixed lag", {
  skip_on_cran()
  for (name in names(short_series)) {
    case <- short_series[[name]]
    for (lag in list(NULL, 2)) {
      log_liks <- vapply(1:700, function(seed) {
        fit <- without_alarm(implicit_filter(case$model, case$data, 10, lag = lag, seed = seed))
        log_lik_of(fit)
      }, 0)
      expect_unbiased(log_liks, case$log_lik, label = name)
    }
  }
})

test_that("looking further ahead makes the likelihood sharper", {
  case <- cases$lorenz63
  spread <- vapply(list(0, 1, NULL), function(lag) {
    sd(log_liks_of(case$model, case$data[1:30, ], 100, 10, lag = lag))
  }, 0)
  expect_lt(spread[2], spread[1] / 2)
  expect_lt(spread[3], spread[2] / 2)
})

test_that("a well that weak data cannot rule out keeps its mass", {
  skip_on_cran()
  model <- walk_model(
    dx ~ 4 * x * (1 - x^2) * dt + 0.8 * dw, y ~ normal(x, 4), x ~ normal(0.1, 0.3),
    step = 0.05, t0 = 0
  )
  case <- with_quadrature(
    model, simulate(model, times = 1:40 / 20, seed = 1), function(x) 4 * x * (1 - x^2),
    function(x) 0.8, function(x, y) dnorm(y, x, 4, log = TRUE), c(0.1, 0.3),
    seq(-2.5, 2.5, length.out = 301)
  )
  expect_unbiased(log_liks_of(model, case$data, 500, 30), case$log_lik)
})

test_that("a series too long for one plan is still exact", {
  skip_on_cran()
  model <- walk_model(dx ~ -0.2 * x * dt + dw)
  data <- simulate(model, times = 1:60000, seed = 1)
  error <- log_likelihood(model, data, 4, seed = 1)$log_lik - log_lik_of(kalman_filter(model, data))
  expect_lt(abs(error), 1e-5)
})

test_that("data far more precise than a step cost no accuracy", {
  model <- walk_model(dx ~ -x * dt + dw, y ~ normal(x, 1e-10), step = 0.25)
  expected <- log_lik_of(kalman_filter(model, walk_data))
  expect_lt(abs(log_likelihood(model, walk_data, 100, seed = 1)$log_lik - expected), 1e-3)
})

test_that("particles reach precise data when the noise depends on the state", {
  skip_on_cran()
  model <- walk_model(dx ~ 0.3 * x * dw, y ~ normal(x, 0.01), x ~ 1, step = 0.25, t0 = 0)
  case <- with_quadrature(
    model, data.frame(time = 1:5, y = c(1.3, 0.9, 0.8, 1.2, 1.5)), function(x) 0,
    function(x) 0.3 * x, function(x, y) dnorm(y, x, 0.01, log = TRUE), c(1, 0),
    seq(0.05, 3.5, length.out = 1001)
  )
  expect_unbiased(log_liks_of(model, case$data, 20, 1000), case$log_lik)
  least <- vapply(1:21, function(seed) log_likelihood(model, case$data, seed = seed)$min_ess, 0)
  expect_gt(median(least), 500)
})

test_that("a noise that drives several states by varying amounts is weighted right", {
  skip_on_cran()
  model <- walk_model(
    list(dx ~ -x * dt + (1 + 0.5 * sin(z)) * dw1, dz ~ 0.5 * x * dw1 + 0.4 * exp(-z^2) * dw2),
    y ~ normal(x + z, 0.3), list(x ~ normal(1, 0.3), z ~ 0),
    step = 0.25, t0 = 0
  )
  data <- data.frame(time = 1:3 / 2, y = c(1.5, 0.2, -0.4))
  truth <- log_likelihood(model, data, 2e5, filter = "sir", replicates = 10, seed = 1)
  expect_unbiased(log_liks_of(model, data, 50, 500), truth$log_lik, 4 * truth$se)
})
