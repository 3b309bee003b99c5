# One Euler step without noise gives the drift.
drift_of <- function(model, start) {
  moved <- simulate(model, times = model$step, seed = 1)[paste0("x", seq_along(start))]
  (unlist(moved, use.names = FALSE) - start) / model$step
}

test_that("the defaults are the reference cases' models", {
  start <- read.csv(reference_file("lorenz96_start.csv"))$x0
  models <- list(
    double_well = double_well_model(), lorenz63 = lorenz63_model(),
    lorenz96 = lorenz96_model(start = start)
  )
  for (name in names(models)) {
    case <- cases[[name]]
    expect_equal(
      logLik(kalman_filter(models[[name]], case$data)), logLik(kalman_filter(case$model, case$data))
    )
  }
})

test_that("the random walk's sigma and s are variances", {
  data <- data.frame(time = 2, y = 0.4)
  exact <- function(model) as.numeric(logLik(kalman_filter(model, data)))
  expect_equal(exact(random_walk_model()), dnorm(0.4, 0, sqrt(2 * 0.01 + 1e-4), log = TRUE))
  expect_equal(
    exact(random_walk_model(sigma = 3, s = 0.5, start = -1, start_sd = 2, step = 1)),
    dnorm(0.4, -1, sqrt(4 + 2 * 3 + 0.5), log = TRUE)
  )
})

test_that("the Lorenz models have their drifts, at any size", {
  expect_equal(drift_of(lorenz63_model(r = 20, q = 0, start = 1:3), 1:3), c(10, 15, -6))
  for (size in c(4, 5, 101)) {
    x <- sin(seq_len(size))
    padded <- c(tail(x, 2), x, x[1])
    i <- seq_len(size) + 2
    expect_equal(
      drift_of(lorenz96_model(size, forcing = 5, q = 0, start = x), x),
      (padded[i + 1] - padded[i - 2]) * padded[i - 1] - x + 5
    )
  }
})

test_that("the observed states can be chosen", {
  series <- function(model) grep("^y", names(simulate(model, times = 0.1, seed = 1)), value = TRUE)
  expect_identical(series(lorenz96_model(5)), c("y1", "y3", "y5"))
  expect_identical(series(lorenz63_model(observed = c(3, 1))), c("y3", "y1"))
  data <- simulate(lorenz96_model(6, observed = 4, s = 1e-20), times = 1, seed = 1)
  expect_equal(data$y4, data$x4)
})

test_that("bad arguments are refused by name", {
  refused <- function(code, text) expect_error(code, text, class = "implicitpf_error_argument")
  refused(double_well_model(0.1), "full names")
  refused(double_well_model(sigma = -1), "`sigma`")
  refused(random_walk_model(s = 0), "`s`")
  refused(random_walk_model(step = 0), "`step`")
  refused(random_walk_model(start_sd = NA), "`start_sd`")
  refused(lorenz63_model(start = 1:2), "or 3 of them")
  for (observed in list(0, 4, c(1, 1), 1.5, "x1", integer(), NA)) {
    refused(lorenz63_model(observed = observed), "from 1 to 3")
  }
  refused(lorenz96_model(3), "at least 4")
  refused(lorenz96_model(forcing = "8"), "`forcing`")
  expect_error(lorenz96_model(1e8), class = "implicitpf_error_limit")
})
