# A map whose assumption fails says so, and names a map that would serve.

expect_objection <- function(code, says, names = "auto") {
  warning <- testthat::expect_warning(without_alarm(code), class = "implicitpf_warning_map")
  text <- gsub("\\s+", " ", conditionMessage(warning))
  testthat::expect_match(text, says)
  testthat::expect_match(text, sprintf('map = "%s"', names))
}

filter_cubic <- function(b, map, n = 200, ...) {
  implicit_filter(cubic_model, data.frame(time = 1, y = b), n, map = map, seed = 1, ...)
}

sample_cubic <- function(b, map, n = 500, ...) {
  implicit_sample(cubic, c(x = 0), n, map = map, params = c(b = b), seed = 1, ...)
}

test_that("Algorithm A objects at b = 0.6, though its solves converge", {
  for (b in c(-0.6, 0.6, 1.5)) expect_objection(filter_cubic(b, "algorithm_a"), "not one-to-one")
  expect_objection(filter_cubic(0.6, "algorithm_a", n = 1), "not one-to-one")
  expect_objection(
    log_likelihood(cubic_model, data.frame(time = 1, y = 0.6), map = "algorithm_a", replicates = 2),
    "not one-to-one.*2,000 particles"
  )
  report <- diagnostics(suppressWarnings(filter_cubic(0.6, "algorithm_a")))
  expect_equal(report$violations, 200)
  expect_lt(report$unsolved, 10)
  expect_no_warning(filter_cubic(0.2, "algorithm_a", map_options = list(aitken = TRUE)))
})

test_that("a fold is found in one of several separate variables, and along rays", {
  pair <- sde_model(
    list(dx ~ sqrt(0.1) * dw1, dz ~ dw2), list(y ~ normal(x^3, sqrt(0.1)), w ~ normal(z, 1)),
    list(x ~ 0, z ~ 0),
    step = 1, t0 = 0
  )
  expect_objection(
    implicit_filter(pair, data.frame(time = 1, y = 0.6, w = 1), 10, map = "algorithm_a", seed = 1),
    "not one-to-one"
  )
  halves <- sde_model(dx ~ sqrt(0.1) * dw, y ~ normal(x^3, sqrt(0.1)), x ~ 0, step = 0.5, t0 = 0)
  expect_objection(
    implicit_filter(halves, data.frame(time = 1, y = 0.6), 200, map = "algorithm_a", seed = 1),
    "not one-to-one"
  )
})

test_that("solves that do not converge are counted and kept", {
  case <- cases$ar_exp
  run <- function() {
    implicit_filter(
      case$model, case$data[1:3, ], 100,
      map = "algorithm_a", map_options = list(max_iterations = 1), seed = 1
    )
  }
  expect_objection(run(), "at times 1, 2, 3.*did not converge", "algorithm_b")
  fit <- suppressWarnings(run())
  expect_true(all(diagnostics(fit)$unsolved > 90))
  expect_true(all(particles(fit)$weight > 0))
})

test_that("Algorithm B objects just where F stops being U-shaped", {
  for (b in c(-1, 0.775, 1.5)) {
    expect_objection(sample_cubic(b, "algorithm_b"), "not U-shaped")
    expect_objection(filter_cubic(b + sign(b) / 50, "algorithm_b", n = 1), "not U-shaped")
  }
  expect_no_warning(sample_cubic(0.7, "algorithm_b"))
  expect_no_warning(filter_cubic(0.7, "algorithm_b"))
  flat <- ~ pmax(abs(x) - 1, 0)^2
  expect_objection(implicit_sample(flat, c(x = 3), map = "algorithm_b", seed = 1), "not U-shaped")
  ring <- ~ (x^2 + y^2 - 4)^2 + x / 4
  expect_objection(
    implicit_sample(ring, c(x = 1, y = 1), map = "algorithm_b", seed = 1), "not U-shaped"
  )
})

test_that("a local minimum without mass is left for the global one", {
  for (map in c("algorithm_b", "laplace")) {
    expect_no_warning(draws <- sample_cubic(2.5, map, 5000))
    expect_sample_of(draws, cubic_answer(2.5))
    expect_no_warning(fit <- filter_cubic(2.5, map))
    expect_lt(abs(fit$mean - 1.299746), 4 * fit$sd / sqrt(diagnostics(fit)$ess))
  }
})

test_that("Algorithm B counts the levels that F jumps past, and stays unbiased", {
  run <- function() {
    implicit_sample(~ x^2 / 2 + (x > 1), c(x = 0.3), 5000, map = "algorithm_b", seed = 1)
  }
  expect_objection(run(), "did not converge")
  expected <- sqrt(2 * pi) * (stats::pnorm(1) + stats::pnorm(-1) / exp(1))
  expect_mc_mean(exp(suppressWarnings(run())$log_weight), expected)
})

test_that("the Gaussian maps object to mass that they cannot reach", {
  for (map in c("laplace", "trace")) {
    expect_objection(implicit_sample(~ log1p(x^2), c(x = 1), map = map, seed = 1), "never go")
    expect_objection(filter_cubic(1.2, map), "never go")
  }
  expect_objection(
    implicit_sample(~ 2 * log1p(x^2 + y^2), c(x = 1, y = 1), map = "laplace", seed = 1), "never go"
  )
})

test_that("the trace map objects just where its variance becomes infinite", {
  # The eigenvalues are 1 and k, so the threshold is k = 3.
  draw <- function(k) {
    objective <- ~ (x + y)^2 / 4 + k * (x - y)^2 / 4
    implicit_sample(objective, c(x = 1, y = 0), 100, map = "trace", params = c(k = k), seed = 1)
  }
  # Two steps of a random walk have the same eigenvalues, with k = 1 + 2 / s.
  filter <- function(k, bend) {
    model <- sde_model(
      dx ~ bend * sin(x) * dt + dw, y ~ normal(x, sqrt(s)), x ~ 0,
      params = c(s = 2 / (k - 1), bend = bend), step = 1, t0 = 0
    )
    implicit_filter(model, data.frame(time = 2, y = 1), 100, map = "trace", seed = 1)
  }
  expect_no_warning(draw(2.95))
  expect_objection(draw(3.05), "infinite variance", "laplace")
  for (bend in c(0, 1e-4)) {
    expect_no_warning(filter(2.95, bend))
    expect_objection(filter(3.05, bend), "infinite variance", "laplace")
  }
})

test_that("the maps for a separable F refuse any other", {
  sparse <- cases$double_well_sparse
  for (map in c("substitute", "piecewise")) {
    for (objective in list(~ x^2 + y^2 + x * y / 100, function(p) sum(p^2) + prod(p)^2)) {
      expect_error(
        implicit_sample(objective, c(x = 1, y = 1), map = map, seed = 1),
        "does not separate.*auto",
        class = "implicitpf_error_map"
      )
    }
    expect_objection(
      implicit_filter(sparse$model, sparse$data[1:2, ], 100, map = map, seed = 1),
      "does not separate.*dynamics alone"
    )
  }
})

test_that("a substitute of the user's is checked too", {
  own <- function(substitute) sample_cubic(1, "substitute", substitute = substitute)
  expect_objection(own(cubic), "F0 is not U-shaped")
  expect_objection(own(~ (x - 0.85)^2 / 0.01), "never go")
})

test_that("a density without an integral, or without a smooth minimum, is refused", {
  improper <- list(~x, ~ -x^2, ~ sin(x), ~ log1p(abs(x)), ~ x^2 + log(abs(x)), function(x) 0)
  for (objective in improper) {
    expect_error(
      implicit_sample(objective, c(x = 1)), "no finite integral",
      class = "implicitpf_error_map"
    )
  }
  for (objective in list(~ (x - y)^2, ~ x^2 - y^2)) {
    expect_error(implicit_sample(objective, c(x = 1, y = 2), seed = 1), "no finite integral")
  }
  expect_error(implicit_sample(~ abs(x), c(x = 1), map = "laplace"), "No minimum.*auto")
})

test_that("very uneven weights and undefined values are reported", {
  expect_warning(
    without_alarm(implicit_sample(~ 1.05 * log1p(x^2 + y^2), c(x = 1, y = 1), seed = 1)),
    "never go",
    class = "implicitpf_warning_map"
  )
  # A substitute that is much too narrow in the plane, where only the weights can show it.
  narrow <- ~ 4 * (x^2 + y^2)
  expect_objection(
    implicit_sample(~ (x^2 + y^2 + x * y) / 20, c(x = 1, y = 1), substitute = narrow, seed = 1),
    "variance may be infinite"
  )
  partial <- ~ x - 30 * log(x) + (y - x)^2
  for (objective in list(partial, as_function(partial))) {
    run <- hold_warnings(implicit_sample(objective, c(x = 1, y = 1), 2000, seed = 1))
    draws <- run$value
    expect_length(run$warnings, 1)
    expect_says(run$warnings[[1]], sprintf("undefined at %d of the draws", sum(draws$x < 0)))
    expect_true(all(draws$weight[draws$x < 0] == 0))
  }
})

test_that("bad arguments of implicit_sample() are refused by name", {
  expect_refused(implicit_sample(start = c(x = 1)), "objective")
  expect_refused(implicit_sample(~ x^2), "start")
  expect_refused(implicit_sample(y ~ x^2, c(x = 1)), "one-sided")
  expect_refused(implicit_sample("x^2", c(x = 1)), "one-sided")
  for (start in list(1, c(x = NA), c(x = 1, x = 2), c(x = "1"), c(x = Inf), NULL, list())) {
    expect_refused(implicit_sample(~ x^2, start), "start")
  }
  expect_refused(implicit_sample(~ weight^2, c(weight = 1)), "weight")
  expect_refused(implicit_sample(~ x^2, c(x = 1), 0), "whole number")
  expect_refused(implicit_sample(~ x^2, c(x = 1), 1e9), "limit", "limit")
  expect_refused(implicit_sample(~ x^2, c(x = 1), map = "laplase"), "laplace")
  expect_refused(implicit_sample(~ x^2, c(x = 1), map = "algorithm_a"), "filters only", "map")
  expect_refused(implicit_sample(~ x^2, c(x = 1), mapp = "auto"), "mapp")
  expect_refused(implicit_sample(~ x^2, c(x = 1), map = "trace", substitute = ~ x^2), "substitute")
  expect_refused(implicit_sample(~ x^2, c(x = 1), substitute = 3), "substitute")
  expect_refused(implicit_sample(~ x^2, c(x = 1), params = c(x = 1)), "both")
  expect_refused(implicit_sample(function(x) x^2, c(x = 1), params = c(b = 1)), "formulas only")
  expect_refused(implicit_sample(~ (x - b)^2, c(x = 1)), "workspace", "model")
  expect_refused(implicit_sample(~ x^2, c(x = 1, y = 1)), "does not use", "model")
  expect_refused(implicit_sample(~ dnorm(x), c(x = 1)), "dnorm", "model")
  expect_refused(implicit_sample(~ x - log(x), c(x = -1)), "finite at")
  expect_refused(implicit_sample(function(p) p^2, c(x = 1, y = 1)), "one number")
  expect_refused(implicit_sample(function(x) if (x > 5) "big" else x^2, c(x = 1)), "one number")
  expect_error(implicit_sample(function(x) if (x > 5) stop("mine") else x^2, c(x = 1)), "mine")
})

test_that("a filter's map and its options are checked", {
  refused <- function(options, says, map = "algorithm_a") {
    expect_error(
      filter_cubic(0, map, map_options = options), says,
      class = "implicitpf_error_argument"
    )
  }
  refused(list(aitkin = TRUE), "aitken")
  refused(list(aitken = 1), "TRUE or FALSE")
  refused(list(aitken = NULL), "TRUE or FALSE")
  refused(list(jacobian = "exact"), "perturb")
  refused(list(max_iterations = 0), "whole number")
  refused(list(TRUE), "own name")
  refused(list(aitken = TRUE), "empty", "laplace")
  refused(list(), "algorithm_b", "algorithm_c")
  for (case in cases[c("discoveries", "dax")]) {
    expect_error(
      log_likelihood(case$model, case$data, map = "algorithm_a"), "Gaussian.*algorithm_b",
      class = "implicitpf_error_map"
    )
  }
})

test_that("a pole of the density does not draw the default away from its mass", {
  log_integral <- function(draws) log(mean(exp(draws$log_weight)))
  for (a in c(0.1, 0.3)) {
    scalar <- ~ ifelse(x > 0, x + (1 - a) * log(x), Inf)
    draws <- implicit_sample(scalar, c(x = 1), 2000, params = c(a = a), seed = 1)
    expect_equal(log_integral(draws), lgamma(a), tolerance = 1e-3)
  }
  # The weights have a finite variance while a pole's power is below 1/2.
  tied <- ~ ifelse(x > 0, x + 0.2 * log(x) + (y - x)^2 / 2, Inf)
  draws <- implicit_sample(tied, c(x = 1, y = 0), 5000, seed = 1)
  expect_mc_mean(exp(draws$log_weight), gamma(0.8) * sqrt(2 * pi))
  simplex <- ~ ifelse(x > 0 & y > 0 & x + y < 1, 0.1 * log(x * y * (1 - x - y)), Inf)
  draws <- implicit_sample(simplex, c(x = 0.3, y = 0.3), 5000, seed = 1)
  expect_mc_mean(exp(draws$log_weight), gamma(0.9)^3 / gamma(2.7))
})
