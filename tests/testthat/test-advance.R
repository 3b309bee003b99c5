# Lorenz's 1984 model, by a solver that counts the states it steps, and in formulas.
stepped <- calls <- 0
lorenz_step <- function(x, t, dt, params) {
  stepped <<- stepped + nrow(x)
  f <- function(x) {
    cbind(
      0.25 * (params[["force"]] - x[, 1]) - x[, 2]^2 - x[, 3]^2,
      x[, 1] * (x[, 2] - 4 * x[, 3]) - x[, 2] + 1.23, x[, 1] * (4 * x[, 2] + x[, 3]) - x[, 3]
    )
  }
  a <- f(x)
  b <- f(x + dt / 2 * a)
  c <- f(x + dt / 2 * b)
  x + dt / 6 * (a + 2 * b + 2 * c + f(x + dt * c))
}
lorenz_formulas <- sde_model(
  list(
    dx ~ (0.25 * (force - x) - y^2 - z^2) * dt + 0.1 * dw1,
    dy ~ (x * (y - 4 * z) - y + 1.23) * dt + 0.1 * dw2, dz ~ (x * (4 * y + z) - z) * dt + 0.1 * dw3
  ),
  list(a ~ normal(x, 0.3), b ~ normal(y, 0.3)),
  list(x ~ normal(1.65, 0.1), y ~ normal(0.49, 0.1), z ~ normal(1.21, 0.1)),
  params = c(force = 8), step = 0.125, t0 = 0, scheme = "rk4"
)
lorenz_solved <- update(
  lorenz_formulas,
  dynamics = list(dx ~ 0.1 * dw1, dy ~ 0.1 * dw2, dz ~ 0.1 * dw3), scheme = "euler",
  advance = lorenz_step
)
lorenz_data <- simulate(lorenz_formulas, times = 1:40 / 4, seed = 1)

decay <- function(x, t, dt, params) x - dt * params[["k"]] * x
decay_model <- function(advance = decay, ..., params = c(k = 0.3), t0 = 0) {
  walk_model(..., params = params, t0 = t0, advance = advance)
}
decay_formulas <- decay_model(NULL, dx ~ -k * x * dt + dw)

in_single <- function(x) {
  replace(x, TRUE, readBin(writeBin(c(x), raw(), size = 4), "double", length(x), size = 4))
}

test_that("a solver gives what formulas give, from the same random numbers", {
  both <- function(f) lapply(list(lorenz_solved, lorenz_formulas), f)
  expect_same <- function(pair) expect_equal(c(pair[[1]]), c(pair[[2]]), tolerance = 1e-6)
  data <- lorenz_data[1:6, ]
  expect_same(both(function(model) simulate(model, 3, times = c(0.3, 1), seed = 1)))
  expect_same(both(function(model) log_likelihood(model, data, filter = "laplace")))
  for (filter in filters[c("sir", "kalman", "ensemble")]) {
    fits <- both(function(model) filter(model, data))
    expect_same(fits)
    expect_same(lapply(fits, residuals))
    expect_same(lapply(fits, predict, 2, n_paths = 10))
    expect_same(lapply(fits, update, lorenz_data[7:8, ]))
  }
  expect_same(both(function(model) implicit_filter(model, data, 20, map = "laplace", seed = 1)))
})

test_that("the default filter steps a solver under ten times for each particle, and is right", {
  answer <- implicit_filter(lorenz_formulas, lorenz_data, 4000, seed = 1)
  stepped <<- 0
  run <- function(seed, data = lorenz_data) {
    without_alarm(implicit_filter(lorenz_solved, data, 50, seed = seed))
  }
  fits <- lapply(1:4, run)
  expect_lt(stepped / (4 * 50 * 80), 10)
  for (fit in fits) expect_lt(sqrt(mean(((fit$mean - answer$mean) / answer$sd)^2)), 0.35)
  joined <- without_alarm(update(run(1, lorenz_data[1:25, ]), lorenz_data[26:40, ]))
  expect_identical(joined$mean, fits[[1]]$mean)
})

test_that("the likelihood of a solver is unbiased and precise, and its smoother is right", {
  skip_on_cran()
  answer <- log_likelihood(lorenz_formulas, lorenz_data, 4000, replicates = 8, seed = 1)
  runs <- log_liks_of(lorenz_solved, lorenz_data, 100, 30)
  expect_unbiased(runs, answer$log_lik, 4 * answer$se)
  expect_lt(sd(runs), 0.3)
  means <- function(model) {
    sapply(1:8, function(seed) implicit_smoother(model, lorenz_data[1:8, ], 100, seed = seed)$mean)
  }
  expect_mc_mean(means(lorenz_solved) - means(lorenz_formulas), 0)
})

test_that("a step that is far from linear is planned along the true one", {
  skip_on_cran()
  switching <- walk_model(
    list(dx ~ (tanh(5 * u) - 0.3 * x) * dt + 0.2 * dw1, du ~ 0.3 * u * (1 - u^2) * dt + 0.3 * dw2),
    y ~ normal(x, 0.2), list(x ~ normal(0, 1), u ~ normal(0, 0.4))
  )
  solved <- update(
    switching,
    dynamics = list(dx ~ 0.2 * dw1, du ~ 0.3 * dw2), advance = function(x, t, dt, params) {
      x + dt * cbind(tanh(5 * x[, 2]) - 0.3 * x[, 1], 0.3 * x[, 2] * (1 - x[, 2]^2))
    }
  )
  data <- simulate(switching, times = 1:30, seed = 1)
  answer <- log_likelihood(switching, data, 4000, replicates = 16, seed = 1)
  expect_unbiased(log_liks_of(solved, data, 1000, 12), answer$log_lik, 4 * answer$se)
})

test_that("a linear solver that fits poorly still gets the exact likelihood", {
  data <- data.frame(time = 1:30, y = rep(c(0, 30), each = 15))
  exact <- log_likelihood(decay_formulas, data, filter = "kalman")$log_lik
  expect_equal(log_liks_of(decay_model(), data, 50, 2), rep(exact, 2), tolerance = 1e-5)
})

test_that("an unknown constant is filtered as such when it passes through the user's code", {
  # A frequency, whose posterior has many modes at first and ends far narrower than its prior.
  wave <- function(...) {
    sde_model(da ~ 0, y ~ normal(sin(a * t), 0.7), a ~ uniform(0.2, 2), step = 1, t0 = 0, ...)
  }
  models <- list(
    wave(advance = function(x, t, dt, params) in_single(x)),
    function_model(
      function(x, t, params) 0, function(x, t, params) 0,
      function(x, t, params) cbind(y = sin(x[, 1] * t)), function(x, t, params) 0.7,
      a ~ uniform(0.2, 2), step = 1, t0 = 0
    )
  )
  data <- simulate(wave(), times = 1:60, seed = 1)
  grid <- seq(0.2, 2, length.out = 20001)
  terms <- dnorm(data$y, sin(outer(data$time, grid)), 0.7, log = TRUE)
  weights <- prop.table(exp(apply(terms, 2, cumsum)), 1)
  mean <- c(weights %*% grid)
  sd <- sqrt(c(weights %*% grid^2) - mean^2)
  for (model in models) {
    fits <- lapply(1:5, function(seed) implicit_filter(model, data, 500, seed = seed))
    expect_mc_mean(sapply(fits, function(fit) (fit$mean - mean)[3:6 * 10] / sd[3:6 * 10]), 0)
    expect_mc_mean(sapply(fits, function(fit) fit$sd[60]), sd[60])
    expect_false(any(diagnostics(fits[[1]])$approximate == 1))
  }
})

test_that("a state that a solver moves only later still takes its true steps", {
  dynamics <- list(dx ~ b * dt + dw, db ~ -0.3 * (t > 2.5) * b * dt)
  formulas <- sde_model(
    dynamics, y ~ normal(x, 0.5), list(x ~ 0, b ~ normal(1, 1)),
    step = 1, scheme = "discrete", t0 = 0
  )
  solved <- update(
    formulas, dynamics = list(dx ~ dw, db ~ 0),
    advance = function(x, t, dt, params) cbind(x[, 1] + x[, 2], x[, 2] * (1 - 0.3 * (t > 2.5)))
  )
  expect_identical(bind_model(check_model(solved))$compiled$unmoved, 2L)
  data <- simulate(formulas, times = 1:12, seed = 1)
  exact <- kalman_filter(formulas, data)
  expect_equal(kalman_filter(solved, data)$mean, exact$mean, tolerance = 1e-6)
  expect_unbiased(log_liks_of(solved, data, 200, 10), c(logLik(exact)), 1e-6)
  last <- sapply(1:10, function(seed) tail(implicit_filter(solved, data, seed = seed)$mean, 2))
  expect_mc_mean(last, tail(exact$mean, 2), scale = 2 * tail(exact$sd, 2))
})

test_that("code in single precision gives what it does in double", {
  data <- data.frame(time = 1:100, y = 101325 + 2 * sin(1:100 / 3))
  exact <- walk_model(
    dx ~ 0.2 * (101325 - x) * dt + 0.5 * dw, initial = x ~ normal(101325, 1),
    scheme = "discrete", t0 = 0
  )
  step <- function(x, t, dt, params) in_single(101325 + 0.8 * (in_single(x) - 101325))
  models <- list(update(exact, dynamics = dx ~ 0.5 * dw, advance = step), function_model(
    function(x, t, params) step(x) - x, function(x, t, params) 0.5,
    function(x, t, params) cbind(y = in_single(x[, 1])), function(x, t, params) 1, exact$initial,
    step = 1, scheme = "discrete", t0 = 0
  ))
  # Rounding moves each state by 0.004, and the log-likelihood by that times the root of the rows.
  answer <- kalman_filter(exact, data)
  for (model in models) {
    expect_equal(kalman_filter(model, data)$sd, answer$sd, tolerance = 0.01)
    for (filter in c("kalman", "laplace", "implicit")) {
      found <- log_likelihood(model, data, 100, filter = filter, seed = 1)$log_lik
      expect_lt(abs(found - log_lik_of(answer)), 0.15)
    }
  }
})

test_that("rounding spoils neither Laplace's determinant nor a fit's standard error", {
  rounded <- update(lorenz_solved, advance = function(x, t, dt, params) {
    in_single(lorenz_step(in_single(x), t, dt, params))
  })
  both <- function(f, ...) lapply(list(rounded, lorenz_solved), f, lorenz_data[1:8, ], ...)
  found <- both(log_likelihood, filter = "laplace")
  expect_equal(found[[1]]$log_lik, found[[2]]$log_lik, tolerance = 1e-3)
  fits <- both(fit_sde, c(force = 8), filter = "kalman")
  expect_equal(fits[[1]]$std_error, fits[[2]]$std_error, tolerance = 0.02)
})

test_that("a fit of one state takes few calls, and the estimators agree with formulas", {
  data <- simulate(decay_formulas, times = 1:100, seed = 1)
  counted <- decay_model(function(x, t, dt, params) {
    calls <<- calls + 1
    decay(x, t, dt, params)
  })
  calls <<- 0
  fits <- lapply(list(counted, decay_formulas), fit_sde, data, c(k = 0.5), threads = 2, seed = 1)
  expect_lt(calls, 15000)
  expect_equal(c(fits[[1]]), c(fits[[2]]), tolerance = 1e-3)
})

test_that("terms, doses, covariates, effects, increments and lags are added to a solver", {
  data <- data.frame(time = 0:6, y = c(NA, 1, 2, 1, 3, 2, 1), u = 7:1, dose = c(5, numeric(6)))
  agree <- function(terms, solver = decay, own = quote(-k * x), ...) {
    model <- function(advance, drift) {
      decay_model(advance, eval(bquote(dx ~ .(drift) * dt + .(terms))), ...)
    }
    fits <- without_alarm(lapply(list(model(solver, 0), model(NULL, own)), filters$sir, data))
    expect_equal(fits[[1]]$mean, fits[[2]]$mean)
  }
  agree(quote(sin(x) * dt + exp(-x^2) * dw))
  agree(quote(dw), events = list(dose = x ~ dose(delay = 1.5)))
  agree(quote(level * dt + dw), random = level ~ normal(0, 1))
  agree(quote(births), increments = births ~ poisson(dt))
  agree(quote(0.2 * lag(x, 2) * dt + dw), scheme = "discrete")
  forced <- function(x, t, dt, params) x + dt * (params[["u"]] - t * x / 9)
  agree(
    quote(dw), forced, quote(u - t * x / 9),
    covariates = "u", observations = y ~ normal(x, u)
  )
  late <- decay_model(
    function(x, t, dt, params) x + 0 * dt, dx ~ 0, initial = x ~ 0,
    random = wait ~ uniform(0, 1), events = list(dose = x ~ dose(delay = wait))
  )
  expect_equal(simulate(late, 3, times = 2, data = data, seed = 1)$x, rep(5, 3))
})

test_that("moving sensors and localisation serve a solver", {
  ring <- function(dynamics, ...) {
    sde_model(
      dynamics, y ~ normal(x[site], 0.5), x[i] ~ normal(0, 1), ...,
      index = list(i = 1:12), periodic = "i", covariates = "site", step = 0.5, t0 = 0
    )
  }
  models <- list(
    ring(dx[i] ~ dw[i], advance = function(x, t, dt, params) x + dt * (x[, c(12, 1:11)] - x)),
    ring(dx[i] ~ (x[i - 1] - x[i]) * dt + dw[i])
  )
  data <- data.frame(time = rep(1:4, each = 2), site = c(1, 7, 2, 9, 3, 11, 4, 1), y = sin(1:8))
  fits <- lapply(
    models, ensemble_kalman_filter, data, 8, localise = 2, repeated = "replicates", seed = 1
  )
  expect_equal(fits[[1]]$mean, fits[[2]]$mean)
  exact <- log_likelihood(models[[2]], data, filter = "kalman", repeated = "replicates")$log_lik
  expect_equal(log_liks_of(models[[1]], data, 20, 1, repeated = "replicates"), exact)
})

test_that("a solver that fails, or cannot serve, is named", {
  late <- decay_model(function(x, t, dt, params) if (t > 1) stop("Too late.") else x * dt)
  for (run in data_functions) {
    error <- expect_refusal(run(late, walk_data), "function", c("advance", "t = 2", "Too late."))
    expect_identical(error$call, quote(advance()))
  }
  lossy <- decay_model(function(x, t, dt, params) sqrt(x + 1))
  outcome <- hold_warnings(filters$sir(lossy, walk_data))
  expect_length(outcome$warnings, 1)
  expect_says(outcome$warnings[[1]], c("`x` became NaN", "advance"))
  for (wrong in list(1, "routine", c("routine", NA), function(x, t, params) x)) {
    expect_refusal(decay_model(wrong), "argument", "advance")
  }
  expect_refusal(decay_model(function(x, t, dt, params) cbind(x, x)), "function", "1 column")
  expect_refusal(decay_model(function(x, t, dt, params) x - mean(x)), "function", "alone")
  noisy <- function(x, t, dt, params) x + 1 + 1e-5 * stats::runif(1)
  expect_refusal(decay_model(noisy), "function", "called again")
  expect_warning(decay_model(function(t, x, dt, params) t), "states first")
  expect_refusal(decay_model(step = NULL), "model", c("advance", "step"))
  expect_refusal(decay_model(scheme = "rk4"), "model", c("advance", "euler"))
  expect_refusal(decay_model(initial = x ~ stationary()), "model", c("stationary", "advance"))
})

test_that("a solver that ignores dt is never given a part of its step", {
  model <- decay_model(function(x, t, dt, params) x / 2)
  expect_output(print(model), "Advanced by: an R function.*discrete")
  expect_refusal(kalman_filter(model, data.frame(time = 1.5, y = 0)), "data")
})

test_that("a deSolve model is stepped as formulas would be, to within its tolerance", {
  skip_if_not_installed("deSolve")
  solver <- function(x, t, dt, params) {
    rates <- function(t, y, params) list(params[["k"]] * y * (1 - y / 5))
    matrix(deSolve::ode(c(x), c(t, t + dt), rates, params)[2, -1])
  }
  exact <- dx ~ (5 / (1 + (5 / x - 1) * exp(-k)) - x) * dt + 0.1 * dw
  models <- list(
    decay_model(solver, dx ~ 0.1 * dw, initial = x ~ normal(2, 0.2)),
    decay_model(NULL, exact, initial = x ~ normal(2, 0.2), scheme = "discrete")
  )
  fits <- lapply(models, kalman_filter, simulate(models[[2]], times = 1:10, seed = 1))
  expect_equal(c(fits[[1]]), c(fits[[2]]), tolerance = 1e-3)
})

test_that("a routine in C serves once its library is loaded, here or on a worker", {
  skip_on_cran()
  folder <- withr::local_tempdir()
  writeLines(c(
    "#include <R.h>",
    "void turn(int *n, double *t, double *dt, double *x, double *params) {",
    "  if (*t > 8) Rf_error(\"Too late.\");",
    "  for (int i = 0; i < *n; i++) {",
    "    double q = x[i], v = x[i + *n];",
    "    x[i] = q + *dt * v;",
    "    x[i + *n] = v + *dt * (*t - params[1] * q);",
    "  }",
    "}"
  ), file.path(folder, "turning.c"))
  withr::with_dir(folder, tools::Rcmd(c("SHLIB", "turning.c"), stdout = FALSE, stderr = FALSE))
  file <- file.path(folder, paste0("turning", .Platform$dynlib.ext))
  skip_if_not(file.exists(file), "There is no C compiler.")
  spring <- function(dynamics, ...) {
    walk_model(
      dynamics, y ~ normal(q, s), list(q ~ normal(0, 1), v ~ 1), 0.5,
      params = c(s = 1, k = 0.4), t0 = 0, ...
    )
  }
  dyn.load(file)
  model <- spring(list(dq ~ 0, dv ~ dw), advance = c("turn", "turning"))
  run <- function(model) log_likelihood(model, walk_data, 20, replicates = 2, seed = 1)$log_lik
  answer <- run(spring(list(dq ~ v * dt, dv ~ (t - k * q) * dt + dw)))
  expect_equal(run(model), answer)
  expect_refusal(simulate(model, times = 10), "function", c("advance", "Too late."))
  expect_refusal(update(model, advance = c("twist", "turning")), "function", "no such routine")

  saved <- unserialize(serialize(model, NULL))
  dyn.unload(file)
  expect_output(print(saved), "the routine turn in turning")
  expect_refusal(run(saved), "function", c("turn", "dyn.load(\"turning"))
  dyn.load(file)
  withr::defer(dyn.unload(file))
  expect_equal(run(saved), answer)
  on_workers <- local_workers()
  expect_refusal(on_workers(run(saved)), "function", "on each worker")
  on_workers({
    future.apply::future_lapply(rep(file, 2), dyn.load)
    expect_equal(run(saved), answer)
  })
})
