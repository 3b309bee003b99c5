path_of <- function(model, times, ...) simulate(model, times = times, seed = 1, ...)

test_that("time advances inside an interval", {
  model <- walk_model(dx ~ t * dt, initial = x ~ 0, step = 0.01, t0 = 0)
  expect_equal(path_of(model, 1)$x, 0.495)
  for (filter in filters) expect_equal(filter(model, data.frame(time = 1, y = 0))$mean, 0.495)
})

test_that("a gap is cut into the fewest equal steps", {
  # After k equal steps over a gap g, x is g^2 (1 - 1 / k) / 2.
  steps <- function(gap, step, start = 0) {
    model <- walk_model(
      dx ~ (t - start) * dt,
      initial = x ~ 0, step = step, t0 = start, params = c(start = start)
    )
    data <- data.frame(time = start + gap, y = NA)
    x <- vapply(filters, function(filter) filter(model, data)$mean, 0)
    unique(round(1 / (1 - 2 * c(x, path_of(model, data$time)$x) / gap^2), 3))
  }
  expect_equal(steps(0.3, 0.1), 3)
  expect_equal(steps(0.1 + 0.2, 0.1), 3)
  expect_equal(steps(1, 0.3), 4)
  expect_equal(steps(0.05, 0.1), 1)
  expect_equal(steps(0.3, 0.1, start = 1e8 + 0.1), 3)
})

test_that("an equation may be written in any linear form", {
  plain <- path_of(walk_model(dx ~ (1 - x) * dt + 0.5 * dw, step = 0.1), 1:3)
  forms <- list(
    dx ~ dw / 2 + dt - dt * x, dx ~ -(x * dt - dt - 1 / 2 * dw), dx ~ (2 * (1 - x) * dt + dw) / 2,
    dx ~ 0 + (1 - x) * dt + dw - 0.5 * dw, dx ~ ifelse(t > 0, dt, 0) - x * dt + 0.5 * dw_level
  )
  for (form in forms) expect_equal(path_of(walk_model(form, step = 0.1), 1:3), plain)
})

test_that("noises may be shared, several or absent", {
  model <- sde_model(
    list(da ~ dw1, db ~ 2 * dw1 + dw2, dc ~ dt), y ~ normal(a, 1), list(a ~ 0, b ~ 0, c ~ 0),
    step = 0.3, t0 = 0
  )
  draws <- path_of(model, 2, nsim = 20000)
  expect_mc_mean(with(draws, rbind(a^2, a * b, b^2, c)), c(2, 4, 10, 2))
  expect_equal(kalman_filter(model, data.frame(time = 2, y = NA))$sd^2, c(2, 10, 0))
})

test_that("definitions stand for their expressions, in any order", {
  defined <- walk_model(
    dx ~ pull * dt + dw, y ~ normal(gap, 1),
    definitions = list(pull ~ -gap / 2, gap ~ x - 1)
  )
  written <- walk_model(dx ~ -(x - 1) / 2 * dt + dw, y ~ normal(x - 1, 1))
  expect_identical(path_of(defined, 1:5), path_of(written, 1:5))
})

test_that("a long chain of definitions does not overflow the stack", {
  chain <- c(formulas("k%d ~ k%d + 1", 1:600, 2:601), k601 ~ 0)
  model <- walk_model(dx ~ k1 * dt, initial = x ~ 0, t0 = 0, definitions = chain)
  expect_equal(path_of(model, 1)$x, 600)
})

test_that("declared names win over R's, and may be backquoted or not ASCII", {
  skip_if_not(l10n_info()[["UTF-8"]])
  model <- sde_model(
    formulas("`d\u03b8 {1}` ~ gamma * pi * exp * dw"),
    formulas("`d\u00e9bit {l/s}` ~ normal(`\u03b8 {1}`, exp(0))"),
    formulas("`\u03b8 {1}` ~ normal(0, 1)"),
    params = c(gamma = 2, pi = 2, exp = 1 / 4), step = 1
  )
  data <- stats::setNames(walk_data, c("time", "d\u00e9bit {l/s}"))
  for (run in data_functions) {
    expect_equal(log_lik_of(run(model, data)), log_lik_of(run(walk_model(), walk_data)))
  }
  expect_named(path_of(model, 1), c("sim", "time", "\u03b8 {1}", "d\u00e9bit {l/s}"))
  expect_refusal(kalman_filter(model, walk_data), "data", "d\u00e9bit {l/s}")
})

test_that("a misspelt name is shown with its formula and the nearest valid one", {
  refused <- function(code, ...) expect_refusal(code, "model", c(...))
  refused(walk_model(dx ~ sigm * dw, params = c(sigma = 1)), "`sigm`", "dx ~ sigm * dw", "`sigma`")
  refused(walk_model(dlevel ~ dw, y ~ normal(levl, 1), level ~ 0), "`levl`", "y ~", "`level`")
  refused(walk_model(initial = list(x ~ 0, xx ~ 0)), "`xx`", "xx ~ 0", "`x`")
  refused(walk_model(dx ~ sqr(2) * dw), "sqr()", "dx ~ sqr(2) * dw", "`sqrt`")
  refused(walk_model(dx ~ max(x, 0) * dw), "`pmax`")
  refused(walk_model(observations = y ~ poison(x)), "`poison`", "y ~ poison(x)", "`poisson`")
  refused(walk_model(observations = y ~ normal(x, sdd = 1)), "`sdd`", "y ~ normal", "`sd`")
  refused(walk_model(initial = x ~ unif(0, 1)), "`unif`", "`uniform`")
  refused(walk_model(reset = "X"), "`X`", "`x`")
  expect_refusal(walk_model(parms = 1), "argument", c("`parms`", "`params`"))
  for (run in data_functions) {
    expect_refusal(run(cases$nile$model, Nile, params = c(Q = 1)), "params", c("`Q`", "`q`"))
    expect_refusal(run(cases$nile$model, Nile, repeatd = 1), "argument", "`repeated`")
  }
})

test_that("a formula that means nothing is refused, and shown", {
  for (form in list(dx ~ dw^2, dx ~ dt * dw, dx ~ sqrt(dt) * dw, dx ~ x / dt, dx ~ exp(dw))) {
    expect_refusal(walk_model(form), "model", c("not linear", deparse1(form)))
  }
  for (form in list(dx ~ x, dx ~ -x + dw, dx ~ dt + 1)) {
    expect_refusal(walk_model(form), "model", c("neither", deparse1(form)))
  }
  refused <- function(code, ...) expect_refusal(code, "model", c(...))
  refused(walk_model(list(dx ~ dw, dz ~ dt)), "no initial value", "dz ~ dt")
  refused(walk_model(list(dx ~ dw, dz ~ dw)), "bare `dw`", "dz ~ dw")
  refused(walk_model(initial = list(x ~ 0, x ~ 1)), "two initial values", "x ~ 1")
  refused(walk_model(params = c(x = 1)), "used twice", "`x`")
  refused(walk_model(observations = x ~ normal(x, 1)), "used twice", "x ~ normal(x, 1)")
  refused(walk_model(x ~ dw), "differential", "x ~ dw")
  refused(walk_model(~dw), "two sides")
  refused(walk_model(dx ~ y * dw), "observation `y`", "covariates")
  refused(walk_model(dx ~ "a" * dw), "not a number")
  refused(walk_model(observations = y ~ normal(x, dt)), "dynamics")
  refused(walk_model(observations = y ~ normal(x)), "`mean` and `sd`")
  refused(walk_model(observations = y ~ neg_binomial(x, 2)), "names of its arguments")
  refused(walk_model(observations = c(y, z) ~ normal(x, 1)), "mvnormal")
  refused(walk_model(observations = c(y, z) ~ mvnormal(x, diag(2))), "1 mean for 2 columns")
  refused(walk_model(observations = y ~ mvnormal(x, x)), "parameters only")
  refused(walk_model(definitions = list(a ~ b, b ~ a)), "depends on itself")
  for (name in c("t", "dt", "dw2", "dx", ".a")) {
    refused(walk_model(params = stats::setNames(1, name)), "reserved", name)
  }
  refused(walk_model(dw ~ dt), "reserved", "dw ~ dt")
})

test_that("nothing is read from the workspace", {
  rate <- 1
  expect_refusal(walk_model(dx ~ rate * dw), "model", "workspace")
})

test_that("parameters that give no valid model are refused, with their values", {
  model <- walk_model(
    observations = list(y ~ normal(x, s), c(a, b) ~ mvnormal(c(x, x), matrix(c(1, r, r, 1), 2))),
    params = c(s = 1, r = 0)
  )
  data <- cbind(walk_data, a = 0, b = 0)
  edited <- model
  edited$params[["r"]] <- NA
  for (run in c(data_functions, function(model, data, ...) simulate(model, times = 1, ...))) {
    expect_refusal(run(model, data, params = c(s = 0)), "params", c("`sd`", "s = 0"))
    expect_refusal(run(model, data, params = list(s = -1)), "params", "s = -1")
    expect_refusal(run(model, data, params = c(r = 2)), "params", c("definite", "r = 2"))
    expect_refusal(run(model, data, params = c(s = NA)), "params", "s = NA")
    expect_refusal(run(edited, data), "params", c("finite", "r = NA"))
  }
  expect_refusal(walk_model(initial = x ~ uniform(1, 0)), "params", "max - min")
  expect_refusal(walk_model(observations = y ~ binomial(2.5, plogis(x))), "params", "whole number")
})

test_that("arguments of the wrong type or range are refused by name", {
  wrong <- list(
    n_particles = 0, n_particles = 1.5, level = 1, resampling = "best", ess_threshold = 2,
    keep_particles = NA, threads = 0, seed = "a", progress = 1, time = 1, repeated = TRUE,
    params = 1
  )
  for (filter in particle_filters) {
    for (i in seq_along(wrong)) {
      arguments <- c(list(walk_model(), walk_data), wrong[i])
      expect_refusal(do.call(filter, arguments), "argument", names(wrong)[i])
    }
    expect_refusal(filter(walk_data, walk_model()), "argument", "sde_model()")
    expect_refusal(filter(walk_model()), "argument", "`data`")
  }
  expect_refusal(walk_model(step = 0), "argument", "`step`")
  expect_refusal(walk_model(t0 = "noon"), "argument", "`t0`")
  expect_refusal(walk_model(time_unit = "days"), "argument", "`day`")
  expect_refusal(sde_model(dx ~ dw, y ~ normal(x, 1), x ~ 0, scheme = "rk4"), "argument", "`step`")
})

test_that("a request past a limit is refused, with its size and the limit", {
  for (run in data_functions) {
    expect_refusal(run(walk_model(step = 1e-9), walk_data), "limit", c("4,000,000,", "100,000,000"))
  }
  for (filter in particle_filters) {
    expect_refusal(filter(walk_model(), walk_data, 1e9), "limit", "500,000,000")
    expect_refusal(filter(walk_model(), walk_data, 1e12), "limit", "1,000,000,000,000")
    expect_refusal(
      filter(walk_model(), walk_data, 1e8, keep_particles = TRUE), "limit", "each of 4 times"
    )
  }
  expect_refusal(simulate(walk_model(), 1e9, times = 1:10), "limit", "simulated numbers")
  expect_refusal(walk_model(rep(list(dx ~ dw), 10001)), "limit", c("10,001", "10,000"))
  long <- function(terms) {
    call("~", quote(dx), Reduce(function(a, b) call("+", a, quote(dt)), 0:terms))
  }
  expect_refusal(walk_model(long(6000)), "limit", c("6,001", "5,000"))
  expect_equal(path_of(walk_model(long(2000), initial = x ~ 0, t0 = 0), 1)$x, 2000)
  withr::local_options(implicitpf.max_steps = 3)
  expect_refusal(kalman_filter(walk_model(), walk_data), "limit", "implicitpf.max_steps")
  options(implicitpf.max_steps = Inf)
  expect_equal(nrow(kalman_filter(walk_model(), walk_data)), 4)
})

test_that("a function's optional arguments may be given by name", {
  model <- walk_model(initial = x ~ pnorm(1, sd = 2) + log(base = 2, 8), dynamics = dx ~ 0 * dt)
  expect_equal(simulate(model, times = 1, seed = 1)$x, pnorm(0.5) + 3)
  expect_refusal(walk_model(initial = x ~ pnorm(sd = 2)), "model", "takes the arguments")
})

test_that("a printed line does not break within a parameter", {
  withr::local_options(width = 30)
  lines <- capture.output(walk_model(params = list(effect = 1:9)))
  expect_length(unlist(regmatches(lines, gregexpr("effect[1-9] = [1-9]", lines))), 9)
})

test_that("a model prints its equations", {
  text <- capture.output(print(cases$nile$model))
  expect_true(all(c("  dlevel ~ sqrt(q) * dw", "Parameters: q = 1469.1, s = 15099") %in% text))
  expect_output(print(cases$lorenz96$model), "40 states.*and 20 more")
})
