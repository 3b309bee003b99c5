# A pendulum whose angle has no noise, written both ways.
pendulum <- sde_model(
  list(dq ~ v * dt, dv ~ (cos(t) - g * sin(q)) * dt + (0.5 + 0.1 * cos(q)) * dw),
  list(y ~ normal(q + 0.1 * q * v, s), z ~ normal(v, 2 * s)),
  list(q ~ normal(1, 0.3), v ~ normal(0, 0.3)),
  params = c(g = 2, s = 0.2), step = 0.1, t0 = 0
)
pendulum_with <- function(...) {
  do.call(function_model, utils::modifyList(list(
    drift = function(x, t, params) cbind(x[, "v"], cos(t) - params[["g"]] * sin(x[, "q"])),
    diffusion = function(x, t, params) cbind(0, 0.5 + 0.1 * cos(x[, "q"])),
    observe = function(x, t, params) cbind(y = x[, 1] + 0.1 * x[, 1] * x[, 2], z = x[, 2]),
    observation_sd = function(x, t, params) params[["s"]] * 1:2,
    initial = pendulum$initial, params = pendulum$params, step = 0.1, t0 = 0
  ), list(...)))
}
swings <- simulate(pendulum, times = 1:8 * 0.3, seed = 1)
swings$y[3] <- NA

# With a noise for each state, the two forms draw the same numbers.
well <- cases$double_well_sparse
well_functions <- function_model(
  function(x, t, params) -10 * x * (x^2 - 0.5), function(x, t, params) matrix(0.8, nrow(x)),
  function(x, t, params) cbind(y = x[, "x"]), function(x, t, params) 0.1, x ~ 0,
  step = 0.01, t0 = 0
)

test_that("functions give what formulas give, from the same random numbers", {
  data <- well$data[1:5, ]
  expect_equal(
    simulate(well_functions, 3, times = 1:2, seed = 1),
    simulate(well$model, 3, times = 1:2, seed = 1)
  )
  for (filter in filters[c("sir", "kalman", "ensemble")]) {
    fits <- lapply(list(well_functions, well$model), function(m) without_alarm(filter(m, data)))
    for (verb in list(identity, residuals, function(fit) predict(fit, 50, n_paths = 10))) {
      expect_equal(c(verb(fits[[1]])), c(verb(fits[[2]])), tolerance = 1e-6)
    }
  }
})

test_that("finite differences agree with exact first and second derivatives", {
  points <- cbind(c(1, 0, -30), c(0.5, 1e-9, 2))
  derivatives <- function(model, order) {
    nodes <- c(check_model(model)$compiled$observations[[1]]$arguments)
    evaluate_at_time(model, nodes, points, 0, rep("state", order))
  }
  for (order in 0:2) {
    exactly <- derivatives(pendulum, order)
    expect_equal(derivatives(pendulum_with(), order), exactly, tolerance = 1e-6)
  }
  expected <- kalman_filter(pendulum, swings, params = c(g = 3))
  expect_equal(c(kalman_filter(pendulum_with(), swings, params = c(g = 3))), c(expected))
})

test_that("a state on a small scale is differenced on that scale", {
  tiny <- function_model(
    function(x, t, params) -x^3 * 1e14, function(x, t, params) 1e-8,
    function(x, t, params) cbind(y = sin(1e7 * x[, 1])), function(x, t, params) 1,
    x ~ normal(1e-7, 1e-8),
    step = 0.1
  )
  same <- walk_model(
    dx ~ -x^3 * 1e14 * dt + 1e-8 * dw, y ~ normal(sin(1e7 * x), 1), x ~ normal(1e-7, 1e-8), 0.1
  )
  expect_equal(kalman_filter(tiny, walk_data)$sd * 1e8, kalman_filter(same, walk_data)$sd * 1e8)
})

test_that("a given Jacobian is used, and a wrong one is noticed", {
  calls <- 0
  slopes <- function(x, t, params) {
    calls <<- calls + 1
    rbind(c(0, 1), c(-params[["g"]] * cos(x[, "q"]), 0))
  }
  fit <- kalman_filter(pendulum_with(drift_jacobian = slopes), swings)
  expect_equal(fit$sd, kalman_filter(pendulum, swings)$sd)
  expect_gt(calls, 20)
  expect_warning(pendulum_with(drift_jacobian = function(...) t(slopes(...))), "does not agree")
})

test_that("the implicit filter, its maps and the smoother are right for functions", {
  skip_on_cran()
  model <- pendulum_with()
  answer <- log_likelihood(pendulum, swings, 2000, replicates = 10, seed = 1)
  expect_unbiased(log_liks_of(model, swings, 200, 10), answer$log_lik, 4 * answer$se)
  for (run in list(implicit_filter, implicit_smoother)) {
    means <- function(model) sapply(1:8, function(seed) run(model, swings, 200, seed = seed)$mean)
    expect_mc_mean(means(model) - means(pendulum), 0)
  }
  expect_identical(filters$implicit(model, swings, threads = 2), filters$implicit(model, swings))
  expect_identical(
    update(filters$implicit(model, swings[1:4, ]), swings[5:8, ]), filters$implicit(model, swings)
  )

  # The weights of Algorithm A hold second derivatives.
  data <- data.frame(time = 1:3 * 0.03, y = c(0.1, 0.3, 0.2))
  for (map in c("algorithm_a", "algorithm_b", "laplace")) {
    fits <- lapply(list(well_functions, well$model), implicit_filter, data, 30, map = map, seed = 1)
    expect_equal(particles(fits[[1]]), particles(fits[[2]]), tolerance = 1e-5)
  }
})

test_that("the estimators take functions", {
  skip_on_cran()
  river <- function_model(
    function(x, t, params) 0, function(x, t, params) sqrt(params[["q"]]),
    function(x, t, params) cbind(flow = x[, 1]), function(x, t, params) sqrt(params[["s"]]),
    cases$nile$model$initial,
    params = cases$nile$model$params, step = 1
  )
  early <- window(Nile, end = 1910)
  both <- function(run, ...) lapply(list(river, cases$nile$model), run, early, ..., seed = 1)
  fits <- both(fit_sde, c(q = 1000), lower = 0)
  expect_lt(abs(fits[[1]]$estimate - fits[[2]]$estimate), 0.1 * fits[[2]]$std_error)
  traces <- both(identify_params, c(q = 1000), gain = 1, n_iter = 3)
  expect_equal(traces[[1]]$estimate, traces[[2]]$estimate, tolerance = 1e-4)
})

test_that("a function that fails or returns the wrong thing is named", {
  for (name in function_roles) {
    given <- function(f) do.call(pendulum_with, stats::setNames(list(f), name))
    expect_refusal(given(function(x, t, params) stop("No {luck}.")), "function", c(name, "{luck}"))
    expect_refusal(given(function(x, t, params) x[, 1]), "function", c(name, "vector of length 3"))
    expect_refusal(given(function(x, t, params) NULL), "function", c(name, "NULL"))
    expect_refusal(given(function(x) x), "argument", name)
    expect_refusal(given(1), "argument", name)
  }
  late <- pendulum_with(drift = function(x, t, params) if (t > 1) stop("Too late.") else -x)
  narrow <- pendulum_with(diffusion = function(x, t, params) if (t > 1) x[, 1] else 1 + 0 * x)
  for (run in data_functions) {
    error <- expect_refusal(run(late, swings), "function", c("drift", "t = 1.", "Too late."))
    expect_identical(error$call, quote(drift()))
    expect_refusal(run(narrow, swings), "function", c("diffusion", "2 columns"))
  }
  expect_refusal(pendulum_with(observe = function(x, t, params) x), "function", "name of a state")
  expect_refusal(function_model(function(...) 0), "argument", "diffusion")
})

test_that("functions that mix particles or reorder columns are noticed", {
  expect_refusal(pendulum_with(drift = function(x, t, params) x - max(x)), "function", "alone")
  expect_warning(
    pendulum_with(drift = function(x, t, params) cbind(v = -x[, "q"], q = x[, "v"])),
    "by position",
    class = "implicitpf_warning_function"
  )
})

test_that("a function is taken to ignore an argument only when it surely does", {
  expect_false(reads_argument(function(s, t, p) matrix(t, nrow(s), ncol(s)), 1))
  readers <- list(
    function(s, t, p) nrow(s) * s[, 1], function(s, t, p, y = s) y, function(...) ..1,
    function(s, t, p) get("s"), function(s, t, p) (function(y = s) y)(), max
  )
  for (f in readers) expect_true(reads_argument(f, 1))
})

test_that("NaN loses a particle, with one warning", {
  model <- pendulum_with(drift = function(x, t, params) cbind(x[, 2], -sqrt(x[, 1] - 0.6)))
  outcome <- hold_warnings(filters$sir(model, swings[1, ]))
  expect_length(outcome$warnings, 1)
  expect_says(outcome$warnings[[1]], c("became NaN", "drift"))
})

test_that("a model of functions prints, plots, and has its graph rebuilt", {
  model <- pendulum_with()
  expect_output(print(model), "R functions: drift, diffusion.*Observations: y, z")
  fit <- kalman_filter(model, swings)
  expect_gte(drawn(predict(fit, 3:4))$panels, 3)
  saved <- unserialize(serialize(model, NULL))
  expect_identical(kalman_filter(saved, swings)$mean, fit$mean)
})

test_that("slips that would leave a model valid but wrong are warned of", {
  warns <- function(says, ...) {
    expect_warning(pendulum_with(...), says, class = "implicitpf_warning_function")
  }
  warns("states first", drift = function(t, y, parms) -t)
  warns("states first", diffusion = function(x, params, t) c(0, 0.5))
  warns("alone", drift = function(x, t, params) -x * max(x, 2))
  warns("by position", diffusion = function(x, t, params) c(v = 0.5))
  expect_no_warning(pendulum_with(diffusion = function(u, time, p) p["s"]))
  expect_no_warning(pendulum_with(drift = function(x, t, params) {
    stopifnot(x[, "q"] > 0)
    -x
  }))
})

test_that("a value that is undefined is blamed on the function that gave it", {
  blames <- function(says, ...) {
    expect_refusal(sir_filter(pendulum_with(...), swings, 10), "stopped", says)
  }
  blames("`drift` or `diffusion`", drift = function(x, t, params) -params["misspelt"] * x)
  blames("`observation_sd`", observation_sd = function(x, t, params) -1)
  expect_refusal(pendulum_with(diffusion = function(...) 0.5), "function", "One number")
})

test_that("simulate() and predict() call `observe` once for all its columns", {
  calls <- 0
  wide <- function(count) {
    pendulum_with(observation_sd = function(x, t, params) 1, observe = function(x, t, params) {
      calls <<- calls + 1
      matrix(x[, 1], nrow(x), count, dimnames = list(NULL, paste0("y", seq_len(count))))
    })
  }
  counts <- sapply(c(1, 6), function(count) {
    model <- wide(count)
    fit <- filters$sir(model, simulate(model, times = 1, seed = 1))
    calls <<- 0
    simulate(model, 5, times = 1:2, seed = 1)
    predict(fit, 2:3)
    calls
  })
  expect_identical(counts[2], counts[1])
})
