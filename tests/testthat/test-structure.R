# The model, its parameters and the schedule are apart.

test_that("other parameters, data and steps are run on the same tapes", {
  model <- walk_model(dx ~ -a * x * dt + sqrt(q) * dw, params = c(a = 0.5, q = 1))
  tapes <- function(...) bind_model(check_model(model), ...)$core
  first <- tapes()
  for (run in data_functions) {
    for (values in list(c(a = 0, q = 2), c(a = 0.9, q = 0.1))) {
      got <- log_lik_of(run(model, walk_data, params = values))
      expect_true(rlang::is_reference(tapes(values), first))
      written <- walk_model(eval(bquote(dx ~ -.(values[[1]]) * x * dt + sqrt(.(values[[2]])) * dw)))
      expect_equal(got, log_lik_of(run(written, walk_data)))
      first <- tapes()
    }
  }
})

test_that("the derivatives of deep formulas are those of the map itself", {
  skip_on_cran()
  deep <- source_reference("deep.R")$deep_lorenz96
  # The second has more colours than a block has lanes.
  for (case in list(deep(12, 3, 0.02), deep(140, 11, 0.005))) {
    model <- case$model()
    data <- simulate(model, times = 1, seed = 1)
    size <- length(case$start)
    slopes <- apply(diag(1e-5, size), 2, function(h) {
      (case$advance(case$start + h) - case$advance(case$start - h)) / 2e-5
    })
    root <- chol(0.25 * tcrossprod(slopes) + diag(0.04 + 0.25, size))
    errors <- unlist(data[paste0("y", seq_len(size))]) - case$advance(case$start)
    wanted <- sum(dnorm(backsolve(root, errors, transpose = TRUE), log = TRUE) - log(diag(root)))
    expect_equal(log_lik_of(kalman_filter(model, data)), wanted, tolerance = 1e-8)
  }
})

test_that("so are their second derivatives", {
  case <- source_reference("deep.R")$deep_lorenz96(12, 3, 0.02)
  model <- case$model()
  data <- simulate(model, times = 1, seed = 1)
  y <- unlist(data[paste0("y", 1:12)])
  cost <- function(u) {
    x <- case$advance(case$start + 0.5 * u[1:12]) + 0.2 * u[13:24]
    sum(u^2) / 2 - sum(dnorm(y, x, 0.5, log = TRUE))
  }
  task <- task_of(model, data)
  u <- numeric(24)
  for (iteration in 1:20) u <- core_sweep(task, matrix(u), FALSE, 0, 1)$noise
  log_det <- c(determinant(optimHess(u, cost))$modulus)
  got <- core_sweep(task, matrix(u), TRUE, 0, 1)$log_evidence
  expect_equal(got, -cost(u) - log_det / 2, tolerance = 1e-6)
})

test_that("the default's settings can be changed without a rebuild", {
  case <- short_series$two_modes
  modes <- function() diagnostics(implicit_filter(case$model, case$data, 100, seed = 1))$modes
  usual <- modes()
  expect_gt(max(usual), 1)
  withr::local_options(implicitpf.control = core_control())
  expect_identical(modes(), usual)
  options(implicitpf.control = c(most_modes = 1))
  expect_equal(max(modes()), 1)
  options(implicitpf.control = c(misspelt = 1))
  expect_error(modes(), "no setting called misspelt")
})
