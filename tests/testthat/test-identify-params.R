walk_rows <- simulate(paper_walk, times = 1:300 / 100, seed = 1)

# The built-in statistic at the start, with a scale of 1.
first_statistic <- function(seed, model, data, start, ...) {
  trace <- identify_params(model, data, start, ..., scale = 1, gain = 0, n_iter = 1, seed = seed)
  trace$statistic[1]
}

kalman_root <- function(f) exp(uniroot(function(z) f(exp(z)), c(-15, 0))$root)

test_that("the statistic is the autocorrelation of the Kalman filter's corrections", {
  data <- walk_rows[1:60, ]
  for (sigma in c(0.004, 0.1)) {
    for (segment in list(NULL, 7)) {
      draws <- vapply(1:8, first_statistic, 0, paper_walk, data, c(sigma = sigma),
        n_particles = 4000, segment = segment
      )
      # Errors in the means bias it by about the reciprocal of their effective number.
      expect_mc_mean(draws, lag_one(kalman_corrections(data$y, sigma / 100, 1e-4)), slack = 0.005)
    }
  }
})

test_that("the drift's share is removed, and rows without data are passed over", {
  model <- walk_model(dx ~ (3 - x / 2) * dt + a * dw, initial = x ~ 0, t0 = 0, params = c(a = 1))
  data <- simulate(model, times = 1:60, seed = 1)
  data$y[c(5, 20:23)] <- NA
  for (lag in list(0, 2)) {
    draws <- vapply(1:8, first_statistic, 0, model, data, c(a = 2), n_particles = 4000, lag = lag)
    expect_mc_mean(draws, lag_one(kalman_corrections(data$y, 4, 1, 0.5, 3)), slack = 0.005)
  }
})

test_that("the statistic is averaged over the chosen states that have noise", {
  model <- sde_model(
    list(dx ~ a * dw1, dz ~ dw2, dclock ~ dt / 3), list(y ~ normal(x, 1), v ~ normal(z, 1)),
    list(x ~ 0, z ~ 0, clock ~ 0),
    params = c(a = 1), step = 1, t0 = 0
  )
  data <- simulate(model, times = 1:40, seed = 1)
  of <- function(states) first_statistic(1, model, data, c(a = 3), states = states)
  expect_equal(of(NULL), (of("x") + of("z")) / 2)
  expect_refusal(of("clock"), "stopped", "no autocorrelation")
  expect_refusal(of("X"), "argument", "`x`")
})

test_that("one segment over all the rows is the run without resampling", {
  of <- function(...) first_statistic(1, paper_walk, walk_rows[1:20, ], c(sigma = 0.02), ...)
  expect_identical(of(segment = 20), of(ess_threshold = 0))
  expect_false(of(segment = 5) == of(ess_threshold = 0))
})

test_that("fixed gains follow the paper's recursion, on the log scale", {
  run <- function(...) {
    identify_params(
      paper_walk, walk_rows[1:100, ], c(sigma = 0.1), ...,
      n_particles = 50, ess_threshold = 0, seed = 1
    )
  }
  trace <- expect_silent(run(gain = 1, n_iter = 13))
  expect_named(trace, c("iteration", "parameter", "estimate", "statistic"))
  expect_identical(trace$iteration, 0:13)
  expect_equal(diff(log(trace$estimate)), trace$statistic[1:13] / 1:13)
  expect_identical(coef(trace), c(sigma = trace$estimate[14]))
  expect_identical(run(gain = function(n) 1 / n, n_iter = 13), trace)
  expect_identical(run(gain = 1 / 1:13), trace)
  expect_equal(run(gain = 2, scale = 2, n_iter = 13)$estimate, trace$estimate)
  expect_output(print(trace), "Steps: 13, with fixed gains")
})

test_that("the default finds the root from either side, whichever way the statistic slopes", {
  autocorrelation <- function(sigma, s) lag_one(kalman_corrections(walk_rows$y, sigma / 100, s))
  roots <- c(
    sigma = kalman_root(function(sigma) autocorrelation(sigma, 1e-4)),
    s = kalman_root(function(s) autocorrelation(0.01, s))
  )
  for (name in names(roots)) {
    for (factor in c(10, 0.1)) {
      start <- paper_walk$params[name] * factor
      trace <- expect_silent(identify_params(paper_walk, walk_rows, start, seed = 1))
      expect_equal(coef(trace) / roots[name], start / start, tolerance = 0.08)
      averaged <- utils::tail(head(trace$estimate, -1), estimation_of(trace)$averaged)
      expect_equal(coef(trace)[[1]], exp(mean(log(averaged))))
    }
  }
})

test_that("it identifies the noise of a nonlinear model", {
  skip_on_cran()
  model <- cases$double_well$model
  model$params[["s"]] <- 0.001
  data <- simulate(model, times = 1:5000 / 100, seed = 1)
  trace <- identify_params(model, data, c(sigma = 1), n_particles = 200, seed = 1)
  expect_lt(abs(coef(trace) / 0.1 - 1), 0.25)
})

test_that("a user's statistic identifies several parameters, across zero and in any order", {
  model <- walk_model(dx ~ m * dt + a * dw, params = c(m = 1, a = 1))
  statistic <- function(fit, params) {
    noise <- (fit$mean[1] - 0.5) / 10
    c(a = params[["a"]]^2 - 4 + params[["m"]] + 3, m = params[["m"]] + 3) + noise
  }
  trace <- expect_silent(identify_params(
    model, walk_data, c(m = 1, a = 0.3),
    statistic = statistic, lower = c(a = 0), seed = 1
  ))
  expect_equal(coef(trace), c(m = -3, a = 2), tolerance = 0.05)
  expect_lt(trace$statistic[2], 1)
  withr::local_pdf(NULL)
  expect_invisible(plot(trace))
})

test_that("a statistic without a root, or without a slope, gives a warning", {
  model <- walk_model(observations = y ~ normal(x, s), params = c(s = 1))
  run <- function(statistic, ...) {
    identify_params(model, walk_data, c(s = 1), statistic = statistic, n_iter = 25, ..., seed = 1)
  }
  rootless <- function(fit, params) 1 + log(params / 2)^2
  expect_one_warning(run(rootless, lower = 0), "convergence", "settle")
  expect_one_warning(run(function(fit) 1), "convergence", "does not respond")
  trace <- expect_one_warning(run(function(fit) -100, gain = 1), "convergence", "edge")
  expect_true(all(trace$estimate > 0))
})

test_that("only the warnings of the last run reach the user", {
  statistic <- function(fit, params) {
    warning(sprintf("at %.1f", params))
    2 - params
  }
  model <- walk_model(dx ~ a * dw, params = c(a = 1))
  run <- hold_warnings(identify_params(model, walk_data, c(a = 1), statistic = statistic, seed = 1))
  expect_identical(vapply(run$warnings, conditionMessage, ""), "at 2.0")
})

test_that("a faulty statistic or gain is refused by name", {
  refused <- function(parts, ..., start = c(sigma = 1)) {
    expect_refusal(identify_params(paper_walk, walk_rows[1:9, ], start, ...), "argument", parts)
  }
  refused(c("one noise parameter", "fit_sde"), start = c(sigma = 1, s = 1))
  refused(c("`statistic` failed at sigma = 1", "oops"), statistic = function(fit) stop("oops"))
  refused(c("`statistic` must return 1 number", "length 9"), statistic = function(fit) fit$mean)
  refused(c("`statistic`", "NaN"), statistic = function(fit) NaN)
  refused("`statistic`", statistic = "mean")
  refused("`segment` is for the built-in", statistic = nrow, segment = 3)
  refused("`gain`", gain = 1:3, n_iter = 4)
  refused("`gain(1)`", gain = function(n) NA)
  refused("`gain` failed", gain = function() 1)
  refused("`scale`", scale = 0)
  refused("`tolerance`", tolerance = -1)
  expect_refusal(identify_params(paper_walk, walk_rows[1:3, ], c(sigma = 1)), "data", "4 or more")
  expect_refusal(
    identify_params(paper_walk, walk_rows, c(sigma = -1), lower = -2), "stopped", "sqrt(sigma)"
  )
})
