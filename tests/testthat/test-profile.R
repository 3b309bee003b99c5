# The exact profile of nile_model() at some values of one variance.
exact_profile <- function(values, name, flow = cases$nile$data$flow) {
  vapply(values, function(value) {
    log_lik <- function(root) {
      if (name == "q") nile_log_lik(value, root^2, flow) else nile_log_lik(root^2, value, flow)
    }
    optimize(log_lik, c(0, 400), maximum = TRUE, tol = 1e-6)$objective
  }, 0)
}

expect_exact_profile <- function(curves, flow = cases$nile$data$flow) {
  limits <- confint(curves)
  for (name in rownames(limits)) {
    curve <- curves[curves$parameter == name, ]
    exact <- exact_profile(curve$value, name, flow)
    expect_lt(max(abs(curve$log_lik - exact)), 0.01)
    ends <- limits[name, limits[name, ] > 0]
    expect_lt(max(abs(max(exact) - exact_profile(ends, name, flow) - qchisq(0.95, 1) / 2)), 0.02)
  }
}

test_that("the profile of a linear model is exact", {
  curves <- profile(made$nile)
  expect_named(curves, c("parameter", "value", "log_lik"))
  expect_exact_profile(curves)
  expect_identical(confint(made$nile, 2, method = "profile"), confint(curves, "s"))
  expect_output(print(curves), "2.5 %")
  expect_identical(drawn(curves)$panels, 2)
  expect_one_warning(confint(curves, level = 0.99999), "flat", "`level`")
})

test_that("with one parameter and a normal likelihood it gives Wald's interval", {
  limits <- confint(made$trend, method = "profile", level = 0.8)
  expect_equal(c(limits), 1 + qnorm(c(0.1, 0.9)) / 2, tolerance = 1e-4)
})

test_that("an estimate on a bound has an interval", {
  data <- data.frame(time = 1:30, flow = 1000 + 100 * sin(1:30 * 0.75))
  for (lower in list(0, NULL)) {
    fit <- expect_one_warning(
      fit_sde(nile_model(), data, c(q = 1000, s = 1000), lower = lower, filter = "kalman"), "bound"
    )
    curves <- profile(fit)
    expect_identical(confint(curves)[["s", 1]], 0)
    expect_exact_profile(curves, data$flow)
  }
  expect_identical(is.na(derive(fit, a = 2 * q, b = q + s)$std_error), c(FALSE, TRUE))

  data$flow <- 1000 + 100 * sin(1:30 * 2.5)
  fit <- expect_one_warning(
    fit_sde(nile_model(), data, c(q = 100, s = 5000), lower = 0, filter = "kalman"), "bound"
  )
  expect_exact_profile(profile(fit), data$flow)
})

test_that("another parameter leaves its bound along a profile", {
  data <- data.frame(time = 1:30, flow = 1000 + 100 * sin(1:30 * 2.5))
  fit <- suppressWarnings(
    fit_sde(nile_model(), data, c(q = 100, s = 5000), lower = 0, filter = "kalman")
  )
  record <- open_fit(fit)
  likelihood <- reopen_likelihood(problem_of(nile_model(), data, "kalman"), record)
  ridge <- new_ridge(likelihood, record, NULL)
  node <- solve_node(ridge, 2, replace(ridge$peak$point, 2, log(100)), ridge$peak)
  expect_gt(node$point[1], log(1000))
  expect_equal(node$log_lik, exact_profile(100, "s", data$flow), tolerance = 1e-5)
})

test_that("a noisy likelihood gives the exact profile within its Monte Carlo error", {
  skip_on_cran()
  data <- cases$nile$data[1:40, ]
  fit <- fit_sde(nile_model(), data, c(q = 1500, s = 15000), lower = 0, filter = "kalman")
  attr(fit, "estimation")$settings[c("method", "n_particles")] <- list("sir", 2000L)
  attr(fit, "estimation")$likelihood <- list(name = "filter", effort = 2000)
  misses <- vapply(1:5, function(seed) {
    curve <- profile(fit, "s", seed = seed)
    mean(curve$log_lik - exact_profile(curve$value, "s", data$flow))
  }, 0)
  expect_mc_mean(misses, 0)
  expect_one_warning(profile(fit, "s", n_particles = 12, seed = 1), "noise")
})

test_that("a profile says when it has no end, or finds a higher point", {
  model <- nile_model(params = c(q = 1500, s = 15000, unused = 1))
  flat <- suppressWarnings(fit_sde(model, cases$nile$data, c(unused = 1), filter = "kalman"))
  expect_identical(c(confint(flat, method = "profile")), c(-Inf, Inf))

  early <- suppressWarnings(fit_sde(
    nile_model(), cases$nile$data, c(q = 1500), params = c(s = 15000), lower = 0, filter = "kalman"
  ))
  attr(early, "estimation")$model$params[["s"]] <- 30000
  expect_one_warning(profile(early), "convergence", "not the maximum")
})

test_that("bad arguments are refused", {
  expect_refusal(profile(made$nile, "r"), "argument", "`which`")
  expect_refusal(profile(made$trend, "a"), "argument", "`which`")
  expect_refusal(profile(made$nile, level = 2), "argument", "`level`")
  expect_refusal(confint(made$nile, -3), "argument", "`parm`")
  expect_refusal(confint(made$nile, method = "boot"), "argument", "`method`")
  expect_refusal(confint(made$nile, seed = 1), "argument", "`seed`")
})
