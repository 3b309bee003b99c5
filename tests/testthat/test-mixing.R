test_that("R-hat and the effective sizes are those of the posterior package", {
  skip_if_not_installed("posterior")
  withr::local_seed(1)
  for (memory in c(-0.5, 0, 0.9)) {
    for (shape in list(c(500, 4), c(201, 1))) {
      draws <- matrix(round(exp(arima.sim(list(ar = memory + 1e-3), prod(shape))), 1), shape[1])
      for (name in names(mixing_measures)) {
        theirs <- suppressWarnings(getExportedValue("posterior", name)(draws))
        expect_equal(mixing_measures[[name]](draws), theirs, tolerance = 0.02, label = name)
      }
    }
  }
})

test_that("R-hat sees chains that differ in place or in spread", {
  withr::local_seed(1)
  draws <- matrix(rnorm(4000), 1000)
  expect_lt(mixing_measures$rhat(draws), 1.01)
  expect_gt(mixing_measures$rhat(t(t(draws) + c(0, 0, 0, 1))), 1.05)
  expect_gt(mixing_measures$rhat(t(t(draws) * c(1, 1, 1, 5))), 1.05)
})

test_that("diagnostics() works where deSolve's masks it", {
  skip_if_not_installed("deSolve")
  fit <- kalman_filter(walk_model(), walk_data)
  expect_identical(evalq(deSolve::diagnostics(fit), list(fit = fit), baseenv()), diagnostics(fit))
})
