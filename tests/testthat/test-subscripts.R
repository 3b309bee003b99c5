# Vectors and matrices as parameters, labels, and subscripts that data or states give.

seen_as <- function(mean, ...) {
  seen <- rlang::new_formula(quote(y), bquote(normal(.(substitute(mean)), 1)))
  sde_model(dx ~ 0, seen, x ~ 0, ..., t0 = 0)
}

means_of <- function(model, data, ...) kalman_filter(model, data, variables = "y", ...)$mean

effects <- c(Mon = 1, Tue = 2, Wed = 4)
by_day <- seen_as(effect[day], params = list(effect = effects), covariates = "day")
days <- data.frame(time = 1:4, day = c("Wed", "Mon", "Tue", "Wed"), y = c(3, 2, 0, 6))

test_that("elements are named by number or by label", {
  model <- seen_as(k[2] * L[2, 1] + rho["b"], params = list(
    k = c(1, 2), L = matrix(3:6, 2), rho = c(a = 7, b = 8)
  ))
  expect_named(coef(model), c("k1", "k2", "L1_1", "L2_1", "L1_2", "L2_2", "rho_a", "rho_b"))
  one <- data.frame(time = 1, y = 0)
  expect_equal(means_of(model, one), 16)
  expect_equal(means_of(model, one, params = list(k = 3, rho = c(b = 0, a = 1))), 12)
  expect_equal(means_of(update(model, params = list(k = c(0, 5, 0), rho_b = 1)), one), 21)
  expect_refusal(means_of(model, one, params = list(k = 1:3)), "params", "2 elements")
  expect_refusal(seen_as(k, params = list(k = 1:2)), "model", "needs a subscript")
  expect_refusal(seen_as(k[3], params = list(k = 1:2)), "model", "no `k3`")
})

test_that("text and factors pick by label, whatever their own order", {
  for (day in list(days$day, factor(days$day, c("Wed", "Sun", "Tue", "Mon")), c(3, 1, 2, 3))) {
    expect_equal(means_of(by_day, replace(days, "day", list(day))), c(4, 1, 2, 4))
  }
  expect_refusal(
    means_of(by_day, transform(days, day = "Sun")), "data", c("Sun", "row 1", "effect")
  )
  expect_refusal(means_of(by_day, transform(days, day = "mon")), "data", "Write them alike")
  expect_identical(as.character(simulate(by_day, data = days)$day), days$day)
  run <- update(kalman_filter(by_day, days[1:2, ], variables = "y"), days[3:4, ])
  expect_equal(run$mean, c(4, 1, 2, 4))
})

test_that("a label is held between rows, and can be compared with text", {
  model <- sde_model(
    dx ~ (2 * (sex == "male") + (sex != "male")) * dt, y ~ normal(x, 1), x ~ 0, covariates = "sex"
  )
  path <- simulate(model, data = data.frame(time = c(0, 1, 4), sex = c("male", "female", "male")))
  expect_equal(path$x, c(0, 2, 5))
  expect_identical(as.character(path$sex), c("male", "female", "male"))
})

test_that("the name of a whole stands for its elements in a fit", {
  fit <- fit_sde(by_day, days, c(effect = 1), lower = c(effect = -9), prior = effect ~ normal(0, 1))
  expect_equal(coef(fit), c(effect_Mon = 1, effect_Tue = 0, effect_Wed = 3), tolerance = 1e-3)
  expect_identical(rownames(confint(fit, "effect")), names(coef(fit)))
  derived <- derive(fit, total = sum(effect), twice = 2 * effect)
  expect_identical(derived$parameter, c("total", "twice_Mon", "twice_Tue", "twice_Wed"))
  expect_equal(derived$estimate, c(4, 2, 0, 6), tolerance = 1e-3)
  expect_identical(unique(profile(fit, "effect")$parameter), fit$parameter)
})

test_that("the id column picks a subject's own parameter", {
  model <- seen_as(rho[town], params = list(rho = c(Hull = 1, Ely = 5)), covariates = "town")
  data <- sde_data(
    data.frame(town = c("Ely", "Ely", "Hull"), time = 1:3, y = c(6, 8, 2)), id = "town"
  )
  fit <- fit_sde(model, data, c(rho = 0))
  expect_equal(coef(fit), c(rho_Hull = 2, rho_Ely = 7), tolerance = 1e-4)
  expect_equal(predict(kalman_filter(fit), 9, variables = "y")$mean, c(7, 2), tolerance = 1e-4)
  expect_named(simulate(fit), c("town", "sim", "time", "x", "y"))
  stranger <- data.frame(town = "York", time = 1, y = 0)
  expect_refusal(kalman_filter(model, stranger, id = "town"), "data", c("York", "rho"))
})

test_that("an index may hold labels, which constants and parameters match", {
  ages <- c("child", "adult")
  model <- sde_model(
    list(dS[age] ~ sum(K[age, other] * k[other], other) * dt), y[age] ~ normal(S[age], 1),
    list(S[age] ~ age, S["adult"] ~ 10 * (1 + S["child"])),
    index = list(age = ages, other = ages), params = list(k = c(adult = 1, child = 100)),
    constants = list(K = matrix(1:4, 2, dimnames = list(rev(ages), ages))), t0 = 0
  )
  path <- simulate(model, times = 1)
  expect_equal(unlist(path[c("S_child", "S_adult")]), c(S_child = 1 + 204, S_adult = 20 + 103))
  expect_named(path, c("sim", "time", "S_child", "S_adult", "y_child", "y_adult"))
})

test_that("a state picks an element, and a matrix is a covariance", {
  model <- sde_model(
    list(dr ~ (3 - 2 * r) * dt, dx ~ mu[r] * dt), y ~ normal(x, 1), list(r ~ 1, x ~ 0),
    params = list(mu = c(1, 10)), step = 1, scheme = "discrete", t0 = 0
  )
  expect_equal(simulate(model, times = 1:3)$x, c(1, 11, 12))
  pair <- sde_model(
    dx ~ 0, c(a, b) ~ mvnormal(m, L %*% t(L)), x ~ 0,
    params = list(m = c(1, 2), L = matrix(c(1, 1, 0, 2), 2))
  )
  found <- log_likelihood(pair, data.frame(time = 0, a = 2, b = 2))$log_lik
  expect_equal(found, dnorm(2, 1, log = TRUE) + dnorm(2, 3, 2, log = TRUE))
})

test_that("rows of time, site and value are localised as the wide form is", {
  make <- function(seen, ...) {
    sde_model(
      dx[i] ~ (x[i + 1] - x[i]) * dt + dw[i], seen, x[i] ~ normal(0, 1), ...,
      index = list(i = 1:30), periodic = "i", step = 0.5, t0 = 0
    )
  }
  long <- data.frame(time = c(1, 1, 2), site = c(3, 18, 30), y = c(2, -1, 1))
  wide <- replace(matrix(NA, 2, 30), cbind(long$time, long$site), long$y)
  run <- function(...) ensemble_kalman_filter(..., n_particles = 10, localise = 2, seed = 1)$mean
  expect_equal(
    run(make(y ~ normal(x[site], 0.5), covariates = "site"), long, repeated = "replicates"),
    run(make(y[i] ~ normal(x[i], 0.5)), data.frame(time = 1:2, y = I(wide)))
  )
})

test_that("stationary() is the law that the dynamics settle to", {
  spring <- sde_model(
    list(dx ~ v * dt, dv ~ (k * (3 - x) - 0.5 * v) * dt + 2 * dw, dz ~ 0), y ~ normal(x, 1),
    list(c(x, v) ~ stationary(), z ~ x + 1), params = c(k = 4)
  )
  unseen <- data.frame(time = c(0, 2), y = NA)
  run <- kalman_filter(spring, unseen)
  expect_equal(run$mean, rep(c(3, 0, 4), 2))
  expect_equal(run$sd, rep(c(1, 2, 1), 2))
  ar <- sde_model(
    dx ~ (1 - 0.4 * x) * dt + dw, y ~ normal(x, 1), x ~ stationary(), step = 1, scheme = "discrete"
  )
  expect_equal(unlist(kalman_filter(ar, unseen)[1, c("mean", "sd")]), c(mean = 2.5, sd = 1.25))
  expect_refusal(sir_filter(spring, unseen, params = c(k = -1)), "stopped", "do not settle")
  expect_refusal(update(ar, dynamics = dx ~ -x^3 * dt + dw), "model", "linear dynamics")
})

test_that("lag() is the model with its past spelt out, which is not reported", {
  make <- function(...) {
    sde_model(..., constants = list(w = c(0.5, 0.3, 0.1)), step = 2, scheme = "discrete", t0 = 0)
  }
  lagged <- make(
    dx ~ (sum(w[j] * lag(x, 2 * j - 2), j) - x) / 2 * dt + dw, y ~ normal(lag(twice, 4), 1),
    x ~ normal(t, 1), definitions = twice ~ 2 * x, index = list(j = 1:3)
  )
  spelt <- make(
    list(
      dx ~ (0.5 * x + 0.3 * a + 0.1 * b - x) / 2 * dt + dw, da ~ (x - a) / 2 * dt,
      db ~ (a - b) / 2 * dt
    ),
    y ~ normal(2 * b, 1), list(x ~ normal(0, 1), a ~ x - 2, b ~ x - 4)
  )
  data <- data.frame(time = 2 * 1:6, y = c(-3, 1, 0, 2, -1, 1))
  run <- implicit_filter(lagged, data, seed = 1)
  expect_equal(c(logLik(kalman_filter(lagged, data))), c(logLik(kalman_filter(spelt, data))))
  expect_identical(unique(c(run$variable, implicit_smoother(lagged, data, seed = 1)$variable)), "x")
  expect_named(particles(run), c("time", "particle", "weight", "x"))
  ahead <- lapply(
    list(lagged, spelt), function(m) predict(kalman_filter(m, data), 20, variables = "y")
  )
  expect_equal(ahead[[1]]$mean, ahead[[2]]$mean)
  expect_equal(predict(run, 20, variables = "y")$sd, ahead[[2]]$sd, tolerance = 0.05)
  expect_refusal(update(lagged, step = 3), "model", "whole number of steps")
  expect_refusal(update(lagged, scheme = "euler"), "model", "discrete")
})

test_that("parameters of each subject's own are fitted as the subjects are alone", {
  towns <- letters[1:4]
  data <- data.frame(
    town = rep(towns, each = 12), time = 1:12, y = round(6 + 4 * sin(1:48) + rep(1:4, each = 12))
  )
  for (seen in c(y ~ normal(3 * (level[town] + x), s), y ~ poisson(exp(level[town] + s * x)))) {
    model <- sde_model(
      dx ~ -0.5 * x * dt + 0.3 * dw, seen, x ~ stationary(), covariates = "town",
      params = list(level = stats::setNames(rep(2, 4), towns), s = 1), step = 1, scheme = "discrete"
    )
    sharing <- problem_of(model, data, id = "town")$sharing
    links <- outer(1:5, 1:5, function(i, j) i == j | pmax(i, j) == 5)
    expect_identical(unname(sharing$links), links)
    expect_identical(unname(sharing$owners), c(1:4, NA))
    sparse <- fit_sde(model, data, coef(model), lower = c(s = 0), id = "town", seed = 1)
    each <- vapply(towns, function(town) {
      log_likelihood(sparse, data[data$town == town, ], 5000, seed = 1)$log_lik
    }, 0)
    expect_equal(c(logLik(sparse)), sum(each), tolerance = 1e-4)
    # The corners that are left out would add nothing to the curvature.
    likelihood <- quadrature_likelihood(problem_of(model, data, id = "town"), coef(model), Inf)
    parameters <- new_parameters(coef(model), check_space(coef(model), NULL, NULL))
    curvatures <- lapply(list(sharing, NULL), function(sharing) {
      objective <- new_objective(replace(likelihood, "sharing", list(sharing)), parameters, NULL)
      expand_fully(objective, pack(parameters), rep(1e-3, 5))$curvature
    })
    expect_equal(curvatures[[1]], curvatures[[2]], tolerance = 1e-4)
  }
})

test_that("a subscript that changes from row to row picks its element in every lane", {
  effect <- c(2, -1, 0.5, 3, 1)
  model <- sde_model(
    dx ~ (pull[day] - x) * dt + dw, y ~ normal(x + shift[day] + ifelse(u < 0, pull1, 7), sd[day]),
    x ~ normal(0, 1), covariates = c(day = "constant", u = "constant"),
    params = list(pull = effect, shift = rev(effect)), constants = list(sd = 1:5 / 2), step = 1,
    scheme = "discrete", t0 = 1
  )
  data <- data.frame(time = 1:12, day = c(1:5, 5:1, 3, 3), u = sin(1:12), y = cos(1:12))
  sets <- coef(model) + outer(sin(1:10), 0:2)
  rownames(sets) <- names(coef(model))
  # Each state is the last day's pull and a new noise, so the data are independent.
  exact <- apply(sets, 2, function(p) {
    means <- c(0, p[data$day[-12]]) + p[5 + data$day] + ifelse(data$u < 0, p[1], 7)
    sum(dnorm(data$y, means, sqrt(1 + (data$day / 2)^2), log = TRUE))
  })
  expect_equal(laplace_at(new_laplace(problem_of(model, data), coef(model)), sets), exact)
  by_kalman <- log_likelihood(model, data, filter = "kalman", params = data.frame(t(sets)))
  expect_equal(by_kalman$log_lik, exact)
})

test_that("a long lag is fitted in lanes, and smoothed as its normal law says", {
  model <- sde_model(
    dx ~ (b * lag(x, 24) - 0.5 * x) * dt + 0.5 * dw, y ~ student_t(Inf, x, 1), x ~ normal(0, 1),
    params = c(b = 0.3), step = 1, scheme = "discrete", t0 = 0
  )
  data <- simulate(model, times = 1:60, seed = 1)[c("time", "y")]
  laplace <- started_laplace(problem_of(model, data), coef(model))
  expect_true(laplace$in_lanes)
  # The states are a linear map of the start and the noises.
  map <- diag(c(1, rep(0.5, 60)))
  for (n in 2:61) map[n, ] <- map[n, ] + 0.5 * map[n - 1, ] + 0.3 * map[max(n - 25, 1), ]
  prior <- tcrossprod(map[-1, ])
  seen <- prior + diag(60)
  exact <- -c(determinant(2 * pi * seen)$modulus + data$y %*% solve(seen, data$y)) / 2
  expect_equal(laplace_at(laplace, as.matrix(coef(model))), exact, tolerance = 1e-6)
  smoothed <- implicit_smoother(model, data, seed = 1)
  errors <- sqrt(diag(prior - prior %*% solve(seen, prior)) / diagnostics(smoothed)$distinct)
  expect_gt(min(diagnostics(smoothed)$distinct), 200)
  expect_lt(max(abs(smoothed$mean - prior %*% solve(seen, data$y)) / errors), 4)
})
