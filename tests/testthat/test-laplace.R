laplace_of <- function(...) log_likelihood(..., filter = "laplace")$log_lik

# Laplace's approximation by a dense Hessian, for the cost of standard normal noises.
dense_laplace <- function(log_density, count) {
  cost <- function(u) sum(u^2) / 2 - log_density(u)
  control <- list(reltol = 1e-15, ndeps = rep(1e-5, count))
  mode <- optim(numeric(count), cost, method = "BFGS", control = control)$par
  -cost(mode) - c(determinant(optimHess(mode, cost))$modulus) / 2
}

# Each has the formula, R's own log density of y given x and s, and data.
laplace_families <- list(
  list(y ~ normal(x, s * exp(x / 4)), quote(dnorm(y, x, s * exp(x / 4), TRUE)), c(0.4, 1.1, 0.7)),
  list(y ~ lognormal(x, s), quote(dlnorm(y, x, s, TRUE)), c(1.4, 3, 2)),
  list(y ~ student_t(5, x, s), quote(dt((y - x) / s, 5, log = TRUE) - log(s)), c(0.4, 1.1, 0.7)),
  list(
    y ~ wrapped_normal(x, s), quote(log(sum(dnorm(y + 2 * pi * -2:2, x, s)))), c(0.4, 1.1, 0.7)
  ),
  list(y ~ gamma(1 / s, exp(-x)), quote(dgamma(y, 1 / s, exp(-x), log = TRUE)), c(1.4, 3, 2)),
  list(y ~ beta(exp(x), s), quote(dbeta(y, exp(x), s, log = TRUE)), c(0.5, 0.9, 0.7)),
  list(y ~ poisson(exp(x) / s), quote(dpois(y, exp(x) / s, TRUE)), c(0, 5, 3)),
  list(y ~ binomial(6, plogis(x * s)), quote(dbinom(y, 6, plogis(x * s), TRUE)), c(2, 6, 3)),
  list(
    y ~ neg_binomial(mu = exp(x), size = 1 / s), quote(dnbinom(y, 1 / s, mu = exp(x), log = TRUE)),
    c(0, 5, 3)
  ),
  list(
    y ~ censored(normal(x, s), lower = 0.5),
    quote(if (y > 0.5) dnorm(y, x, s, TRUE) else pnorm(0.5, x, s, log.p = TRUE)), c(0.5, 1.1, 0.7)
  ),
  list(y ~ log_density(-cosh((y - x) / s)), quote(-cosh((y - x) / s)), c(0.4, 1.1, 0.7))
)

# Over a step of 1/2 of dx = (1 - k x) dt + g dw: the factor on the drift, and the sd of the noise.
laplace_schemes <- list(
  euler = function(k) c(0.5, sqrt(0.5)),
  discrete = function(k) c(0.5, sqrt(0.5)),
  rk4 = function(k) c(sum((-k / 2)^(0:3) / factorial(1:4)) / 2, sqrt(0.5)),
  exponential = function(k) c(-expm1(-k / 2) / k, sqrt(-expm1(-k) / (2 * k)))
)

test_that("values and gradients match a dense calculation, for every family and scheme", {
  withr::local_seed(1)
  for (i in seq_along(laplace_families)) {
    family <- laplace_families[[i]]
    scheme <- names(laplace_schemes)[i %% 4 + 1]
    params <- c(lk = -0.5, a = 0.4, s = 0.6, f = 0.5) * runif(4, 0.8, 1.25)
    model <- sde_model(
      dx ~ (1 - k * x) * dt + a * sqrt(1 + x^2) * dw, family[[1]], x ~ normal(0, 0.5),
      random = list(k ~ lognormal(lk, 0.3)), events = list(dose = x ~ f * x + dose),
      params = params, scheme = scheme, step = 0.5, t0 = 0
    )
    data <- data.frame(time = c(0.5, 1.5, 2), y = family[[3]], dose = c(0.3, NA, NA))
    reference <- function(p) {
      dense_laplace(function(u) {
        k <- exp(p[["lk"]] + 0.3 * u[1])
        factors <- laplace_schemes[[scheme]](k)
        x <- u[2] / 2
        total <- 0
        for (j in 1:4) {
          x <- x + factors[1] * (1 - k * x) + factors[2] * p[["a"]] * sqrt(1 + x^2) * u[2 + j]
          for (y in data$y[data$time == j / 2]) {
            total <- total + eval(family[[2]], list(x = x, y = y, s = p[["s"]]))
          }
          if (j == 1) x <- p[["f"]] * x + 0.3
        }
        total
      }, 6)
    }
    label <- paste(deparse1(family[[1]]), scheme)
    expect_equal(laplace_of(model, data), reference(params), tolerance = 1e-5, label = label)

    inputs <- open_inputs(model, data, "time", NULL, "error")
    laplace <- new_laplace(c(inputs, list(settings = list(threads = 1L, seed = 1))), params)
    restart_laplace(laplace, params)
    parameters <- new_parameters(params, check_space(params, NULL, NULL))
    objective <- new_objective(laplace_likelihood(laplace), parameters, NULL)
    local <- expand_fully(objective, unname(params), rep(1e-3, 4))
    way <- rnorm(4) / 200
    slope <- (reference(params + way) - reference(params - way)) / 2
    expect_lt(abs(sum(local$slope * way) - slope), 2e-5, label = label)
  }
})

test_that("it is exact for linear models, however precise their data", {
  for (s in c(15000, 1e-9)) {
    expect_equal(laplace_of(nile_model(), Nile, params = c(q = 1500, s = s)), nile_log_lik(1500, s))
  }
  case <- cases$oscillator
  expect_equal(laplace_of(case$model, case$data), c(logLik(kalman_filter(case$model, case$data))))
  exact <- walk_model(dx ~ 2 * dw, y ~ exact(x))
  data <- data.frame(time = 1:3, y = c(1, 0, 3))
  expect_equal(laplace_of(exact, data), log_likelihood(exact, data, filter = "kalman")$log_lik)
})

test_that("sets that the lanes cannot serve get their own values, on any threads", {
  sets <- rbind(q = seq(1000, 2000, length.out = 70), s = rep(c(15000, 1e-9, 9000, 8000, 1e-8), 14))
  expected <- mapply(nile_log_lik, sets["q", ], sets["s", ])
  inputs <- open_inputs(nile_model(), Nile, "time", NULL, "error")
  found <- lapply(1:2, function(threads) {
    problem <- c(inputs, list(settings = list(threads = threads, seed = 1)))
    laplace <- new_laplace(problem, sets[, 1])
    replicate(2, laplace_at(laplace, sets, "stencil"))
  })
  expect_equal(found[[1]], matrix(expected, 70, 2))
  expect_identical(found[[2]], found[[1]])
})

test_that("any number of sets fills the lanes", {
  inputs <- open_inputs(nile_model(), Nile, "time", NULL, "error")
  sets <- rbind(q = seq(1000, 2000, length.out = 66), s = 15000)
  expected <- vapply(sets["q", ], nile_log_lik, 0, 15000)
  laplace <- new_laplace(c(inputs, list(settings = list(threads = 1L, seed = 1))), sets[, 1])
  for (kernels in core_kernels()) {
    for (count in seq(1, 66, by = 5)) {
      found <- with_kernels(kernels, laplace_at(laplace, sets[, seq_len(count)]))
      expect_equal(found, expected[seq_len(count)], label = kernels)
    }
  }
})

test_that("each lane has its own propagators and whitenings, and large models need no lanes", {
  for (size in c(6, 20)) {
    model <- sde_model(
      dx[i] ~ k * (x[i + 1] - 2 * x[i]) * dt + dw[i],
      c(y, z) ~ mvnormal(c(x[1], x[2]), matrix(c(1, rho, rho, 1), 2)), x[i] ~ normal(0, 1),
      index = list(i = seq_len(size)), periodic = "i", params = c(k = 1, rho = 0),
      scheme = "exponential", step = 1
    )
    data <- data.frame(time = c(1, 1.5, 3.2, 4), y = c(1, NA, 0, 2), z = c(0, 1, NA, 1))
    sets <- rbind(k = c(0.5, 1, 2, 1), rho = c(0.3, -0.6, 0, 2))
    inputs <- open_inputs(model, data, "time", NULL, "error")
    laplace <- new_laplace(c(inputs, list(settings = list(threads = 1L, seed = 1))), model$params)
    expect_identical(laplace$in_lanes, size == 6)
    valid <- data.frame(t(sets[, 1:3]))
    expected <- log_likelihood(model, data, filter = "kalman", params = valid)$log_lik
    expect_equal(laplace_at(laplace, sets), c(expected, -Inf))
  }
})

test_that("a model made of R functions has the approximation of the same formulas", {
  by_functions <- function_model(
    function(x, t, params) sin(x), function(x, t, params) 1,
    function(x, t, params) cbind(y = x[, 1]), function(x, t, params) 0.5, x ~ normal(0, 1),
    step = 0.5
  )
  by_formulas <- sde_model(dx ~ sin(x) * dt + dw, y ~ normal(x, 0.5), x ~ normal(0, 1), step = 0.5)
  expected <- laplace_of(by_formulas, walk_data)
  expect_equal(laplace_of(by_functions, walk_data), expected, tolerance = 1e-5)
})

test_that("it finds the path of a chaotic model without noise", {
  model <- sde_model(
    list(dx ~ 10 * (y - x) * dt, dy ~ (x * (28 - z) - y) * dt, dz ~ (x * y - 8 / 3 * z) * dt),
    list(a ~ normal(x, 1), b ~ normal(z, 1)),
    list(x ~ normal(-5, 1), y ~ normal(-5, 1), z ~ normal(24, 1)),
    step = 0.01, t0 = 0
  )
  data <- read.csv(system.file("extdata", "reference", "noiseless.csv", package = "implicitpf"))
  expect_lt(abs(laplace_of(model, data) + 286.07), 0.1)
})

test_that("the weights of whole paths give the likelihood itself", {
  estimates <- function(model, data, id) {
    inputs <- open_inputs(model, data, "time", id, "error")
    vapply(1:12, function(seed) {
      problem <- c(inputs, list(settings = list(threads = 1L, seed = seed)))
      laplace <- new_laplace(problem, model$params)
      restart_laplace(laplace, model$params)
      run_lanes(laplace, as.matrix(model$params), "value", pairs = 32L)$log_liks[2]
    }, 0)
  }
  expect_unbiased(estimates(pairs_model, pairs_data, "id"), pairs_log_lik(pairs_model$params))
  expect_unbiased(estimates(cases$ar_exp$model, cases$ar_exp$data, NULL), -155.8671, 1e-4)
})

test_that("a set's draws are the same whichever others share its lanes", {
  model <- cases$ar_exp$model
  laplace <- started_laplace(problem_of(model, cases$ar_exp$data), model$params)
  sets <- model$params %o% seq(0.9, 1.1, length.out = 45)
  draw <- function(chosen) {
    run_lanes(laplace, sets[, chosen, drop = FALSE], "stencil", pairs = 8L, block = 10L)$log_liks
  }
  alone <- t(vapply(seq_len(45), draw, numeric(10)))
  for (kernels in core_kernels()) {
    for (count in c(2, 3, 13, 32, 45)) {
      found <- with_kernels(kernels, draw(seq_len(count)))
      expect_equal(found, alone[seq_len(count), ], tolerance = 1e-7, label = kernels)
    }
  }
})

test_that("data that no path can explain give -Inf and a warning", {
  model <- walk_model(dx ~ dw, y ~ poisson(0 * x))
  expect_identical(
    expect_one_warning(laplace_of(model, data.frame(time = 1:2, y = 1)), "stopped", "No path"), -Inf
  )
})

test_that("a search for the path that does not converge gives a warning", {
  model <- walk_model(dx ~ dw, y ~ log_density(-20 * abs(y - x)))
  expect_one_warning(laplace_of(model, walk_data), "convergence", "most probable path")
  expect_silent(laplace_of(walk_model(dx ~ sin(x) * dt + dw), walk_data))
})

test_that("states that nothing reads leave it unchanged, in lanes and in dense and sparse sweeps", {
  data <- data.frame(time = 1:10, y = 1 + 0.6 * sin(1:10))
  values <- vapply(c(1, 16, 110), function(n) {
    model <- sde_model(
      list(dx ~ -0.3 * (x - 1) * dt + 0.5 * x * dw, dz[i] ~ 0), y ~ normal(x, 0.15),
      list(x ~ normal(1, 0.1), z[i] ~ 0),
      index = list(i = 1:n), step = 0.25, t0 = 0
    )
    laplace_of(model, data)
  }, 0)
  expect_equal(values[-1], values[c(1, 1)], tolerance = 1e-6)
})

test_that("a power below 1 of an amount that starts at 0 is as from a trace of it", {
  from <- function(first) {
    model <- sde_model(
      list(
        dG ~ -G * dt, dA ~ (G - k * A) * dt,
        dR ~ (10 * (1 - A^h / (20^h + A^h)) - R) * dt + 0.5 * dw
      ),
      y ~ normal(R, 0.3), list(G ~ 100, A ~ first, R ~ 10),
      random = k ~ lognormal(log(0.15), 0.3), params = c(h = 0.7, first = first),
      step = 0.25, t0 = 0
    )
    laplace_of(model, data.frame(time = c(1, 2, 4, 8, 12, 24), y = c(6.9, 4.3, 3.1, 3.9, 4.4, 7.6)))
  }
  expect_equal(from(0), from(1e-12), tolerance = 1e-5)
})

test_that("a density that branches on its datum is fitted as its family is", {
  data <- data.frame(
    time = cumsum(rep(c(0.5, 1, 0.25), length.out = 100)),
    y = round(2 + 2 * sin(1:100 / 3) * cos(1:100))
  )
  fit <- function(observations) {
    model <- sde_model(
      dx ~ -0.5 * x * dt + a * dw, observations, x ~ normal(0, 1),
      params = c(a = 0.7), scheme = "exponential", step = 2
    )
    fit <- fit_sde(model, data, coef(model), lower = 0, filter = "laplace")
    c(coef(fit), logLik(fit))
  }
  expect_equal(
    fit(y ~ log_density(ifelse(y == 0, -exp(x), y * x - exp(x) - lgamma(y + 1)))),
    fit(y ~ poisson(exp(x))),
    tolerance = 1e-4
  )
})

test_that("what a fit maximises is the log-likelihood, for subjects and every family", {
  skip_on_cran()
  withr::local_seed(2)
  for (i in seq_along(laplace_families)) {
    family <- laplace_families[[i]]
    params <- c(lk = -0.5, a = 0.4, s = 0.6) * runif(3, 0.8, 1.25)
    has_effect <- i %% 2 == 0
    model <- sde_model(
      dx ~ (1 - k * x) * dt + a * sqrt(1 + x^2) * dw, family[[1]], x ~ normal(0, 0.5),
      random = if (has_effect) list(k ~ lognormal(lk, 0.3)),
      definitions = if (!has_effect) list(k ~ exp(lk)),
      params = params, scheme = sample(c("euler", "rk4", "discrete"), 1), step = 0.5, t0 = 0
    )
    data <- data.frame(
      id = rep(1:3, each = 3), time = c(0.5, 1.5, 2), y = sample(family[[3]], 9, TRUE)
    )
    problem <- problem_of(model, data, id = "id")
    laplace <- started_laplace(problem, params)
    label <- deparse1(family[[1]])
    moved <- params * runif(3, 0.9, 1.1)
    own <- laplace_of(model, data, id = "id", params = moved)
    expect_equal(laplace_at(laplace, moved), own, tolerance = 1e-6, label = label)
    filtered <- log_likelihood(
      model, data, 5e4, params = moved, id = "id", filter = "sir", seed = i
    )
    drawn <- paths_likelihood(laplace)$at(as.matrix(moved), 500, i, "value")
    errors <- c(filtered$se, sqrt(jackknife_variances(drawn$left_out)))
    expect_lt(max(errors), 0.05, label = label)
    expect_lt(abs(drawn$value - filtered$log_lik), 4 * sqrt(sum(errors^2)), label = label)
    if (has_effect) next
    grid <- quadrature_likelihood(problem, params, Inf)
    expect_lt(abs(log_lik_at(grid, moved) - filtered$log_lik), 4 * errors[1], label = label)
  }
})
