nile_best <- c(q = 1463.9, s = 15105)
nile_errors <- c(1278, 3148)
nile_fit <- fit_sde(nile_model(), Nile, nile_best * c(3, 1 / 3), lower = 0, seed = 1)

# Data whose level never moves, so that the best variance of its steps is 0.
level_data <- data.frame(time = 1:40, flow = 1000 + rep(c(-100, 100), 20) + 30 * sin(1:40))

exact_fit <- function(model, start, ..., data = Nile) {
  fit_sde(model, data, start, ..., filter = "kalman")
}

expect_fit <- function(fit, best, errors, distance = 0.1, share = 0.15) {
  expect_lt(max(abs(coef(fit) - best) / errors), distance)
  expect_lt(max(abs(fit$std_error / errors - 1)), share)
}

test_that("the Nile's estimates and covariance are those of an independent likelihood", {
  expect_fit(nile_fit, nile_best, nile_errors, 0.01, 0.01)
  hessian <- optimHess(
    nile_best, function(p) -nile_log_lik(p[1], p[2]),
    control = list(ndeps = c(5, 20))
  )
  expect_equal(vcov(nile_fit), solve(hessian), tolerance = 0.01)
  expect_equal(as.numeric(logLik(nile_fit)), nile_log_lik(1463.9, 15105), tolerance = 1e-7)
})

test_that("neither the start nor the kind of bound changes the answer", {
  for (start in list(c(q = 1e-6, s = 1e-3), c(q = 1e9, s = 0.01), c(q = 1e-4, s = 1e9))) {
    expect_fit(expect_silent(exact_fit(nile_model(), start)), nile_best, nile_errors, 0.01, 0.01)
  }
  for (bounds in list(list(upper = 1e5), list(lower = c(s = 100), upper = list(s = 2e4)))) {
    fit <- do.call(exact_fit, c(list(nile_model(), c(q = 400, s = 5000)), bounds))
    expect_fit(fit, nile_best, nile_errors, 0.01, 0.01)
  }
})

test_that("real counts give the known estimates, with or without bounds", {
  skip_on_cran()
  best <- c(rate = 0.127, mu = 0.997, sd_x = 0.220)
  case <- cases$discoveries
  for (lower in list(NULL, c(rate = 0, sd_x = 0))) {
    start <- best * c(3, 1 / 3, 3)
    fit <- expect_silent(fit_sde(case$model, case$data, start, lower = lower, seed = 1))
    expect_fit(fit, best, c(0.121, 0.183, 0.092))
  }
})

test_that("a noisy likelihood gets more particles, and its Monte Carlo error is honest", {
  skip_on_cran()
  fits <- lapply(1:8, function(seed) {
    fit_sde(nile_model(), Nile, nile_best / 3, lower = 0, filter = "sir", seed = seed)
  })
  expect_gt(estimation_of(fits[[1]])$settings$n_particles, 500)
  misses <- vapply(fits, function(fit) (coef(fit) - nile_best) / summary(fit)$mc_error, numeric(2))
  expect_lt(sqrt(mean(misses^2)), 2)
  expect_gt(sqrt(mean(misses^2)), 0.3)
  expect_lt(max(abs(rowMeans(vapply(fits, `[[`, numeric(2), "std_error")) / nile_errors - 1)), 0.1)
})

test_that("the model is never run outside the bounds, and an estimate on one is reported", {
  seen <- numeric()
  problem <- problem_of(update(nile_model(), params = c(s = 15000)), Nile, "kalman")
  parameters <- new_parameters(c(q = 200), new_space(c(q = 100), c(q = 500)))
  see <- function(values, log_liks) seen <<- c(seen, values)
  optimum <- maximise(filter_likelihood(problem), parameters, new_limits(100), see)
  expect_false(optimum$parameters$free)
  expect_gt(length(seen), 20)
  expect_true(all(seen >= 100 & seen <= 500))

  fit <- expect_one_warning(
    exact_fit(nile_model(), c(q = 200, s = 1e4), upper = c(q = 500)), "bound", "`q` is on a bound"
  )
  best <- optimize(nile_log_lik, c(1e4, 3e4), q = 500, maximum = TRUE)$maximum
  expect_equal(coef(fit), c(q = 500, s = best), tolerance = 1e-3)
  expect_identical(is.na(fit$std_error), c(TRUE, FALSE))
  expect_output(print(fit), "On a bound: q")
})

test_that("a variance whose best value is 0 is reported, even without a bound", {
  for (lower in list(NULL, 0)) {
    fit <- expect_one_warning(
      exact_fit(nile_model(), c(q = 300, s = 1000), lower = lower, data = level_data),
      "bound", "`q`"
    )
    expect_lt(coef(fit)[["q"]], 0.01)
    at_zero <- nile_log_lik(0, coef(fit)[["s"]], level_data$flow)
    expect_equal(as.numeric(logLik(fit)), at_zero, tolerance = 1e-6)
  }
})

test_that("a flat direction is reported, and the other parameters keep their errors", {
  start <- c(a = 3, b = 5, s = 1e4)
  for (noise in c("a * b", "sqrt(a + b)", "(a + 0 * b)")) {
    model <- nile_model(formulas("dx ~ %s * dw", noise), params = start)
    for (lower in list(NULL, 0)) {
      fit <- expect_one_warning(exact_fit(model, start, lower = lower), "flat", "`b`")
      expect_identical(is.na(fit$std_error), c(noise != "(a + 0 * b)", TRUE, FALSE))
      expect_equal(fit$std_error[3], nile_errors[2], tolerance = 0.02)
    }
  }
})

test_that("a search that is cut short, or held by a wall, has no standard errors", {
  fit <- expect_one_warning(
    exact_fit(nile_model(), c(q = 100, s = 1e3), max_iterations = 1), "convergence"
  )
  expect_true(all(is.na(fit[3:5])))
  walled <- nile_model(dx ~ sqrt(q - 50) * dw, params = c(q = 300, s = 1000))
  expect_one_warning(exact_fit(walled, walled$params, data = level_data), "convergence", "`lower`")
})

test_that("a parameter that fits as well with either sign keeps that of its start", {
  model <- nile_model(dx ~ a * dw, params = c(a = 1, s = 15105))
  for (a in c(-400, -5, 5, 90, 400)) {
    expect_equal(coef(exact_fit(model, c(a = a))), c(a = sign(a) * sqrt(1463.9)), tolerance = 0.01)
  }
})

test_that("a likelihood of 0 at the start is left behind, or explained", {
  model <- nile_model(dx ~ sqrt(q - 500) * dw, params = c(q = 600, s = 15105))
  fit <- expect_silent(fit_sde(model, Nile, c(q = 450), n_particles = 50, seed = 1))
  expect_equal(coef(fit), c(q = 1963.9), tolerance = 0.01)
  expect_refusal(fit_sde(model, Nile, c(q = 1), seed = 1), "stopped", c("q = 1", "sqrt(q - 500)"))
})

test_that("trouble at the estimate is passed on", {
  model <- walk_model(dx ~ a * dw + 0 * sqrt(x + 3) * dt, params = c(a = 1))
  data <- simulate(walk_model(), times = 1:8, seed = 2)
  warnings <- hold_warnings(fit_sde(model, data, c(a = 1), filter = "sir", seed = 1))$warnings
  expect_equal(sum(vapply(warnings, inherits, NA, "implicitpf_warning_failures")), 1)
})

test_that("the methods agree with the table", {
  expect_named(nile_fit, c("parameter", "estimate", "std_error", "conf_low", "conf_high"))
  expect_equal(unname(confint(nile_fit)), cbind(nile_fit$conf_low, nile_fit$conf_high))
  margin <- exp(qnorm(0.975) * nile_fit$std_error / nile_fit$estimate)
  expect_equal(
    unname(confint(nile_fit, method = "wald")), nile_fit$estimate * cbind(1 / margin, margin),
    ignore_attr = TRUE
  )
  expect_identical(dimnames(confint(nile_fit, 2, 0.9)), list("s", c("5 %", "95 %")))
  expect_refusal(confint(nile_fit, "S"), "argument", "`s`")
  expect_refusal(confint(nile_fit, 3), "argument", "`parm`")
  expect_equal(AIC(nile_fit), 4 - 2 * nile_log_lik(1463.9, 15105), tolerance = 1e-7)
  expect_equal(BIC(nile_fit) - AIC(nile_fit), 2 * log(100) - 4)
  expect_identical(nobs(nile_fit), 100L)
  expect_output(print(summary(nile_fit)), "AIC: 1283.42.*mc_error")

  free <- exact_fit(nile_model(), nile_best, level = 0.8)
  expect_equal(free$conf_high, unname(confint(nile_fit, level = 0.8)[, 2]), tolerance = 0.02)
})

test_that("a subset is a plain data frame, and a changed fit is refused", {
  expect_identical(class(nile_fit[1, ]), "data.frame")
  expect_null(attr(nile_fit[, 1:2], "estimation"))
  expect_refusal(coef(rbind(nile_fit, nile_fit)), "fit", "combined")
  expect_output(print(rbind(nile_fit, nile_fit)), "^ +parameter")
  attr(nile_fit, "estimation")$format_version <- 99L
  expect_refusal(vcov(nile_fit), "version")
})

test_that("a summary says why it has no bias of the step", {
  model <- sde_model(
    dx ~ a * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), params = c(a = 40), step = 1
  )
  summary_of <- function(model) summary(fit_sde(model, Nile, c(a = 40), lower = 0, seed = 1))
  expect_no_match(capture_output(print(summary_of(model))), "no step_bias|not be measured")
  discrete <- summary_of(update(model, scheme = "discrete"))
  expect_identical(discrete$step_bias, NA_real_)
  expect_output(print(discrete), "the step is part of the model")
  withr::local_options(implicitpf.max_steps = 150)
  limited <- summary_of(model)
  expect_identical(limited$step_bias, NA_real_)
  expect_output(print(limited), "could not be measured")
})
