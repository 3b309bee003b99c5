test_that("simulate() gives a row for each path and time, in order", {
  paths <- simulate(cases$oscillator$model, 2, times = c(3, 1), seed = 1)
  expect_identical(class(paths), "data.frame")
  expect_named(paths, c("sim", "time", "x", "v", "position", "velocity"))
  expect_equal(paths$sim, c(1, 1, 2, 2))
  expect_equal(paths$time, c(1, 3, 1, 3))
  days <- as.Date("2020-02-28") + 0:2
  expect_identical(simulate(walk_model(), times = days)$time, days)
})

test_that("paths have the moments of the Euler scheme", {
  model <- walk_model(dx ~ 0.5 * x * dt + 0.4 * x * dw, initial = x ~ 1, step = 0.25, t0 = 0)
  paths <- simulate(model, 20000, times = 1:2, seed = 1)
  x <- matrix(paths$x, 2)
  expect_mc_mean(x, 1.125^c(4, 8))
  expect_mc_mean(x^2, (1.125^2 + 0.04)^c(4, 8))
  errors <- matrix(paths$y, 2) - x
  expect_mc_mean(rbind(errors * x, errors[1, ] * errors[2, ]), 0)
})

test_that("a filter with the simulation's seed does not redraw the hidden path", {
  model <- walk_model(initial = x ~ 0, t0 = 0)
  path <- simulate(model, times = 1, seed = 1)
  expect_false(path$x %in% particles(sir_filter(model, path, 100, seed = 1))$x)
})

test_that("simulate() refuses times that it cannot use", {
  model <- walk_model(t0 = 0)
  expect_refusal(simulate(model), "argument", "`times`")
  for (times in list(numeric(), c(1, NA), c(1, 1), c(0.3, 0.1 + 0.2))) {
    expect_refusal(simulate(model, times = times), "argument", "`times`")
  }
  expect_refusal(simulate(model, times = -1), "data", "`t0`")
})

test_that("simulate() warns once with the share of paths lost", {
  model <- walk_model(dx ~ sqrt(x) * dw, initial = x ~ 1, t0 = 0, scheme = "discrete")
  run <- hold_warnings(simulate(model, 1000, times = 1:2, seed = 1))
  lost <- is.na(run$value$x[run$value$time == 2])
  expect_mc_mean(lost, pnorm(-1))
  expect_identical(is.na(run$value$y), is.na(run$value$x))
  expect_length(run$warnings, 1)
  expect_says(run$warnings[[1]], c(paste0(sum(lost) / 10, "%"), "dx ~ sqrt(x) * dw"))

  doomed <- hold_warnings(simulate(walk_model(dx ~ log(x) * dt, initial = x ~ -1), times = 1:3))
  expect_equal(doomed$value$x, c(-1, NA, NA))
  expect_says(doomed$warnings[[1]], "100%")

  model <- walk_model(observations = y ~ poisson(x))
  counts <- hold_warnings(simulate(model, 50, times = 1, seed = 1))
  expect_identical(is.na(counts$value$y), counts$value$x < 0)
  expect_says(counts$warnings[[1]], "y ~ poisson(x)")
})
