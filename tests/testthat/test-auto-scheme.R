# Models without a step, against the answers of their SDEs.

# So that a `step` is the step, and not only a limit on the pilot's.
local_no_pilot <- function(env = parent.frame()) {
  local_replacement("tuning", replace(tuning, "row_error", 1e9), env = env)
}

steps_of <- function(run) attr(run, "run")$steps

# The mean at time 1 of a positive function of the states.
mean_of <- function(value, dynamics, initial, step) {
  seen <- rlang::new_formula(quote(z), bquote(log_density(log(.(value)))))
  model <- sde_model(dynamics, seen, initial, step = step, scheme = "auto", t0 = 0)
  exp(log_likelihood(model, data.frame(time = 1, z = 0), 2e5, seed = 1)$log_lik)
}

expect_order_two <- function(exact, ...) {
  errors <- vapply(c(1 / 4, 1 / 8), function(step) mean_of(..., step = step), 0) - exact
  expect_gt(abs(errors[1] / errors[2]), 3)
  expect_lt(abs(errors[2]), 0.01 * exact)
}

test_that("the weak order is 2 for additive, proportional, root and shared noise", {
  skip_on_cran()
  local_no_pilot()
  # The mean of x^2 is 1 + 3 exp(-2 t).
  expect_order_two(
    5 + 1 - exp(-2) + 6 * exp(-2), quote(y + 5),
    list(dx ~ -x * dt + sqrt(2) * dw, dy ~ 2 * (x^2 - y) * dt), list(x ~ 2, y ~ 0)
  )
  # From the linear equations of the first two moments.
  expect_order_two(
    1 + 4 / 3 * (1 - exp(-3)) - 4 * (exp(-2) - exp(-3)), quote(x^2 + 1),
    dx ~ 2 * (1 - x) * dt + x * dw, x ~ 0
  )
  mean <- 4 - 3 * exp(-2)
  variance <- (exp(-2) - exp(-4)) / 2 + (1 - exp(-2))^2
  expect_order_two(
    1 + variance, bquote((x - .(mean))^2 + 1), dx ~ 2 * (4 - x) * dt + sqrt(x) * dw, x ~ 1
  )
  # A point that turns by a Brownian angle.
  expect_order_two(
    1 + (1 + exp(-2)) / 2, quote(x^2 + 1),
    list(dx ~ -x / 2 * dt - y * dw1, dy ~ -y / 2 * dt + x * dw1), list(x ~ 1, y ~ 0)
  )
})

test_that("totals are conserved, and no amount goes below 0", {
  model <- sde_model(
    list(
      dS ~ -infection * dt - sqrt(infection) * dw1,
      dI ~ (infection - I) * dt + sqrt(infection) * dw1 - sqrt(I) * dw2,
      dR ~ I * dt + sqrt(I) * dw2
    ),
    y ~ poisson(I), list(S ~ 48, I ~ 2, R ~ 0),
    definitions = infection ~ S * I / 20, t0 = 0
  )
  paths <- expect_silent(simulate(model, 500, times = c(1, 4, 12), seed = 1))
  expect_equal(paths$S + paths$I + paths$R, rep(50, 1500))
  expect_gte(min(paths$S, paths$I), 0)
})

test_that("a root needs no guard under any scheme", {
  model <- sde_model(
    dv ~ 2 * (0.04 - v) * dt + 0.5 * sqrt(v) * dw, y ~ normal(v, 0.05), v ~ 0.04, t0 = 0
  )
  for (scheme in c("auto", "euler", "rk4", "exponential")) {
    stepped <- update(model, step = if (scheme != "auto") 0.02, scheme = scheme)
    ends <- expect_silent(simulate(stepped, 20000, times = 2, seed = 1))$v
    expect_mc_mean(ends, 0.04, scale = 0.04)
    expect_identical(log_likelihood(stepped, data.frame(time = 1:2, y = NA), seed = 1)$log_lik, 0)
  }
  tank <- sde_model(dx ~ -sqrt(x) * dt, y ~ normal(x, 1), x ~ 1, t0 = 0)
  expect_equal(simulate(tank, times = c(1, 3))$x, c(0.25, 0), tolerance = 1e-4)
})

test_that("linear dynamics take one exact step a gap, with covariates and at any rate", {
  model <- sde_model(
    list(dG ~ -ka * G * dt, dA ~ (ka * G - 0.15 * (wt / 70)^0.75 * A) * dt),
    y ~ normal(A, 1), list(G ~ 100, A ~ 0), covariates = "wt", params = c(ka = 1)
  )
  data <- data.frame(time = c(0, 6, 12), wt = 70, y = NA)
  for (ka in c(1, 1e7, 1e12)) {
    exact <- 100 * ka / (ka - 0.15) * (exp(-0.15 * data$time) - exp(-ka * data$time))
    for (stepped in list(model, update(model, scheme = "exponential", step = 6))) {
      run <- kalman_filter(stepped, data, params = c(ka = ka), variables = "A")
      expect_equal(run$mean, exact, tolerance = 1e-7)
    }
  }
  expect_identical(steps_of(kalman_filter(model, data))$count, 2)

  fast <- sde_model(
    dx ~ -k * x * dt + sqrt(2 * k) * dw, y ~ normal(x, 0.1), x ~ normal(0, 1), params = c(k = 1)
  )
  y <- c(0.3, -1, 0.5)
  found <- log_likelihood(fast, data.frame(time = 1:3, y), params = data.frame(k = 10^c(6, 30)))
  expect_equal(found$log_lik, rep(sum(dnorm(y, 0, sqrt(1.01), log = TRUE)), 2))

  forced <- sde_model(dA ~ (t - 0.15 * A) * dt, y ~ normal(A, 1), A ~ 0, t0 = 0)
  exact <- 6 / 0.15 + expm1(-0.9) / 0.15^2
  expect_equal(simulate(forced, times = 6)$A, exact)
  expect_equal(simulate(update(forced, step = 6, scheme = "exponential"), times = 6)$A, exact)
})

test_that("rates that change with the time or a covariate are followed", {
  model <- sde_model(
    list(dx ~ -(1 + sin(t)) * x * dt, dz ~ -u * z^2 * dt), y ~ normal(x, 1), list(x ~ 1, z ~ 1),
    covariates = "u"
  )
  data <- data.frame(time = c(0, 2, 5), u = c(0, 2, 2), y = NA)
  path <- simulate(model, data = data)
  expect_equal(path$x, exp(cos(data$time) - 1 - data$time), tolerance = 1e-4)
  expect_equal(path$z, 1 / c(1, 3, 9), tolerance = 1e-4)
})

test_that("a forcing is seen though its period divides the gaps", {
  model <- sde_model(dx ~ (5 * sin(2 * pi * t) - x) * dt, y ~ normal(x, 1), x ~ 0, t0 = 0)
  exact <- 10 * pi * expm1(-c(2, 4)) / (1 + 4 * pi^2)
  expect_equal(simulate(model, times = c(2, 4))$x, exact, tolerance = 1e-3)
  noisy <- update(model, dynamics = dx ~ (5 * sin(2 * pi * t) - x) * dt + 0.3 * dw)
  expect_equal(
    kalman_filter(noisy, data.frame(time = c(2, 4), y = NA))$mean, exact, tolerance = 0.005
  )
})

growth <- sde_model(
  dx ~ mu * x * dt + a * x * dw, y ~ exact(x), x ~ 1, params = c(mu = 0.3, a = 0.6), t0 = 0
)

test_that("exact data have the SDE's density, under proportional noise and a root", {
  y <- withr::with_seed(1, exp(cumsum(rnorm(20, 0.12, 0.6))))
  exact <- sum(dlnorm(y, log(c(1, y[-20])) + 0.12, 0.6, log = TRUE))
  found <- log_likelihood(growth, data.frame(time = 1:20, y), seed = 1)
  expect_equal(found$log_lik, exact, tolerance = 1e-3)

  rate <- sde_model(dr ~ (4 - r) * dt + 0.9 * sqrt(r) * dw, y ~ exact(r), r ~ 4, t0 = 0)
  y <- c(3, 1.2, 5.5, 7, 2.5)
  scale <- 4 / (0.81 * (1 - exp(-1)))
  exact <- log(scale) + dchisq(scale * y, 16 / 0.81, scale * c(4, y[-5]) * exp(-1), log = TRUE)
  found <- log_likelihood(rate, data.frame(time = 1:5, y), replicates = 4, seed = 1)
  expect_lt(abs(found$log_lik - sum(exact)), 0.1)
})

test_that("an exact value with two solutions is refused", {
  model <- sde_model(dx ~ dw, y ~ exact(x^2), x ~ 0.2, t0 = 0)
  expect_refusal(log_likelihood(model, data.frame(time = 1, y = 1)), "stopped", "two solutions")
})

wells <- sde_model(
  dx ~ a * x * (1 - x^2) * dt + 0.9 * dw, y ~ normal(x, 0.2), x ~ normal(1, 0.2),
  params = c(a = 4), t0 = 0
)
wells_data <- data.frame(time = c(1, 2, 2.5, 4, 5, 6), y = c(0.9, 1.2, -0.3, -1, -0.8, 1.1))

test_that("the likelihood is unbiased for the steps chosen, and near that of far finer ones", {
  problem <- problem_of(wells, wells_data)
  grid <- log_lik_at(quadrature_likelihood(problem, coef(wells), Inf), coef(wells))
  runs <- vapply(1:100, function(seed) {
    without_alarm(log_likelihood(wells, wells_data, 200, seed = seed))$log_lik
  }, 0)
  expect_mc_mean(exp(runs - grid), 1)
  euler <- vapply(c(400, 800), function(steps) {
    fine <- problem_of(update(wells, step = 1 / steps, scheme = "euler"), wells_data)
    log_lik_at(quadrature_likelihood(fine, coef(wells), Inf), coef(wells))
  }, 0)
  expect_lt(abs(grid - (2 * euler[2] - euler[1])), 0.05)
})

test_that("update() in pieces equals one run, and results say what was chosen", {
  whole <- sir_filter(wells, wells_data, 5000, seed = 1)
  pieces <- update(sir_filter(wells, wells_data[1:2, ], 5000, seed = 1), wells_data[3:6, ])
  expect_identical(as.data.frame(pieces), as.data.frame(whole))
  expect_output(print(pieces), "Scheme chosen: Gaussian of order 2; steps: [0-9]+, of length")
  expect_output(print(growth), "auto \\(splitting of order 2\\).*chosen for each run")
  limited <- sir_filter(update(growth, step = 0.1), data.frame(time = 1:2, y = 1), 10, seed = 1)
  expect_equal(steps_of(limited)[c("count", "lengths")], list(count = 20, lengths = c(0.1, 0.1)))
})

test_that("a stiff drift takes few steps", {
  model <- sde_model(
    list(dx ~ 1e6 * (z^2 - x) * dt, dz ~ -x * dt), y ~ normal(z, 0.01), list(x ~ 0, z ~ 1), t0 = 0
  )
  run <- kalman_filter(model, data.frame(time = c(1, 9), y = NA), variables = "z")
  expect_equal(run$mean, c(1 / 2, 1 / 10), tolerance = 1e-4)
  expect_lt(steps_of(run)$count, 1000)
})

test_that("a fit chooses its steps again at the maximum", {
  model <- sde_model(
    dx ~ r * x * (1 - x) * dt, y ~ normal(x, 0.01), x ~ 0.01, params = c(r = 0.05), t0 = 0
  )
  data <- data.frame(time = 1:6, y = plogis(qlogis(0.01) + 2 * 1:6) + 0.01 * sin(1:6))
  misfit <- function(r) sum((data$y - plogis(qlogis(0.01) + r * data$time))^2)
  fit <- expect_silent(fit_sde(model, data, coef(model), lower = 0))
  expect_lt(abs(fit$estimate - optimize(misfit, c(1, 3), tol = 1e-8)$minimum), 0.1 * fit$std_error)
  expect_output(print(summary(fit)), "Scheme chosen")
})

test_that("subjects, random effects and many states are served", {
  model <- sde_model(
    dx ~ -k * x^2 * dt, y ~ normal(x, 0.1), x ~ 1, random = k ~ lognormal(0, 0.7), t0 = 0
  )
  plan <- data.frame(id = rep(1:3, each = 2), time = c(1, 5, 2, 3, 0.5, 9))
  paths <- simulate(model, 20, data = plan, id = "id", seed = 1)
  expect_equal(paths$x, 1 / (1 + paths$k * paths$time), tolerance = 1e-4)

  ring <- sde_model(
    dx[i] ~ (x[i + 1] - x[i]^3 / x[i]^2) * dt + 0.3 * dw[i], y[i] ~ normal(x[i], 0.5),
    x[i] ~ normal(5, 1), index = list(i = 1:20), periodic = "i", t0 = 0
  )
  linear <- update(ring, dynamics = dx[i] ~ (x[i + 1] - x[i]) * dt + 0.3 * dw[i])
  data <- simulate(linear, times = 1:5, seed = 1)
  runs <- lapply(list(ring, linear), kalman_filter, data)
  expect_lt(abs(logLik(runs[[1]]) - logLik(runs[[2]])), 0.1)
  expect_identical(steps_of(runs[[2]])$count, 5)
})

test_that("a model that no affordable steps resolve says so", {
  explosive <- sde_model(dx ~ x^2 * dt, y ~ normal(x, 1), x ~ 1, t0 = 0)
  said <- hold_warnings(simulate(explosive, times = 2))$warnings
  expect_says(said[[1]], "No affordable steps")
  withr::local_options(implicitpf.max_steps = 50)
  expect_refusal(sir_filter(wells, wells_data), "limit", "do not resolve")
})

test_that("a step alone is Euler's, and leaving it out gives the choice back", {
  euler <- sde_model(dx ~ -x * dt, y ~ normal(x, 1), x ~ 1, step = 0.5, t0 = 0)
  expect_equal(simulate(euler, times = 1)$x, 0.25)
  expect_equal(simulate(update(euler, step = NULL), times = 1)$x, exp(-1))
  expect_refusal(update(euler, step = NULL, scheme = "rk4"), "argument", "`step`")
})

test_that("a pole in the drift and a root that sticks at 0 take affordable steps", {
  skip_on_cran()
  radius <- sde_model(dx ~ 1 / x * dt + dw, y ~ normal(x, 1), x ~ 0.2, t0 = 0)
  expect_mc_mean(simulate(radius, 5000, times = 1, seed = 1)$x^2, 3.04, scale = 3)
  gene <- sde_model(dx ~ sqrt(x * (1 - x)) * dw, y ~ normal(x, 1), x ~ 0.1, t0 = 0)
  expect_mc_mean(simulate(gene, 20000, times = 2, seed = 1)$x, 0.1, scale = 0.1)
  sticky <- sde_model(dv ~ (0.02 - v) * dt + sqrt(v) * dw, y ~ normal(v, 1), v ~ 0.3, t0 = 0)
  spread <- 1 + 2.5 * (1 - exp(-2))
  ends <- expect_silent(simulate(sticky, 5000, times = 2, seed = 1))$v
  expect_mc_mean(exp(-5 * ends), spread^-0.04 * exp(-1.5 * exp(-2) / spread))
})

test_that("simulated paths that spike at different times all get short enough steps", {
  neuron <- function(...) {
    sde_model(
      list(dv ~ 200 * (v - v^3 - u) * dt, du ~ (1.5 * v - u + 0.8) * dt + 0.3 * dw),
      y ~ normal(v, 0.2), list(v ~ normal(-0.8, 0.05), u ~ normal(-0.3, 0.1)),
      t0 = 0, ...
    )
  }
  paths <- simulate(neuron(), 500, times = 1:12, seed = 1)
  expect_lt(max(abs(paths$v)), 1.5)
  euler <- simulate(neuron(step = 2e-4), 1000, times = 1:12, seed = 2)
  firing <- function(paths) c(tapply(paths$v > 0, paths$sim, mean))
  expect_mc_mean(firing(paths), mean(firing(euler)), 4 * sd(firing(euler)) / sqrt(1000))
})

test_that("a brief pulse between rows is resolved, in time, on a clock or at a random time", {
  data <- data.frame(time = c(2, 4), y = c(0.1, 3.8))
  pulse <- function(dynamics, initial = x ~ 0, ...) {
    model <- sde_model(dynamics, y ~ normal(x, 0.2), initial, t0 = 0, ...)
    expect_no_warning(log_likelihood(model, data, seed = 1))$log_lik
  }
  misses <- data$y - c(0, 50 * sqrt(0.002 * pi))
  # With noise, x gains a variance of 0.08 in each gap.
  root <- chol(matrix(c(0.12, 0.08, 0.08, 0.2), 2))
  noisy <- sum(dnorm(backsolve(root, misses, transpose = TRUE), log = TRUE) - log(diag(root)))
  found <- c(
    pulse(dx ~ 50 * exp(-(t - 3.3)^2 / 0.002) * dt),
    pulse(dx ~ 50 * exp(-(t - 3.3)^2 / 0.002) * dt + 0.2 * dw),
    pulse(list(dx ~ 50 * exp(-(a - 3.3)^2 / 0.002) * dt + 0.2 * dw, da ~ dt), list(x ~ 0, a ~ 0)),
    pulse(dx ~ 50 * exp(-(t - at)^2 / 0.002) * dt + 0.2 * dw, random = at ~ normal(3.3, 0.05))
  )
  expect_lt(max(abs(found - c(sum(dnorm(misses, 0, 0.2, log = TRUE)), rep(noisy, 3)))), 0.03)
})

test_that("the few paths that escape get steps that are short enough for it", {
  switch_on <- function(...) {
    sde_model(
      dx ~ (40 * x^8 / (2^8 + x^8) - x) * dt + 0.55 * dw, y ~ normal(x, 1), x ~ 0, t0 = 0, ...
    )
  }
  paths <- simulate(switch_on(), 10000, times = 1:8, seed = 1)
  # The upper state is at 40, with an sd of 0.39.
  expect_lt(max(abs(paths$x)), 43)
  euler <- simulate(switch_on(step = 0.004), 20000, times = 8, seed = 2)$x > 5
  expect_mc_mean(paths$x[paths$time == 8] > 5, mean(euler), 4 * sd(euler) / sqrt(20000))
})

test_that("data that show a very rare escape get steps that are short enough for it", {
  drift <- function(x) 10 * x^4 / (2.5^4 + x^4) - x
  data <- data.frame(time = 1:6, y = c(0, 0.2, -0.1, 5, 8.3, 9.3))
  # A Markov chain on a grid stands for the SDE, and two grids take out its leading error.
  on_grid <- function(width, sd) {
    x <- seq(-2, 11, by = width)
    tilt <- drift(x[-1] - width / 2) * width / sd^2
    up <- sd^2 / width^2 * tilt / -expm1(-2 * tilt)
    down <- up * exp(-2 * tilt)
    steps <- ceiling(4 * max(up + down))
    rates <- function(p) diff(c(0, down * p[-1] - up * p[-length(p)], 0)) / steps
    mass <- as.double(abs(x) < width / 2)
    for (y in data$y) {
      for (k in seq_len(steps)) mass <- mass + rates(mass + rates(mass) / 2)
      mass <- mass * dnorm(y, x, 0.3)
    }
    log(sum(mass))
  }
  for (sd in c(0.55, 0.3)) {
    model <- sde_model(
      dx ~ (10 * x^4 / (2.5^4 + x^4) - x) * dt + s * dw, y ~ normal(x, 0.3), x ~ 0,
      params = c(s = sd), t0 = 0
    )
    found <- log_lik_at(quadrature_likelihood(problem_of(model, data), c(s = sd), Inf), c(s = sd))
    expect_lt(abs(found - (4 * on_grid(0.01, sd) - on_grid(0.02, sd)) / 3), 0.1)
  }
})
