# Models for the estimators, and answers that share no code with the package.

nile_model <- function(dynamics = dx ~ sqrt(q) * dw, observations = flow ~ normal(x, sqrt(s)),
                       params = c(q = 1, s = 1)) {
  sde_model(dynamics, observations, x ~ normal(1000, 500), params = params, step = 1)
}

# The log-likelihood of nile_model(), for vectors of its parameters.
nile_log_lik <- function(q, s, flow = cases$nile$data$flow) {
  mean <- 1000
  variance <- 500^2
  total <- 0
  for (y in flow) {
    total <- total + stats::dnorm(y, mean, sqrt(variance + s), log = TRUE)
    mean <- mean + (y - mean) * variance / (variance + s)
    variance <- variance * s / (variance + s) + q
  }
  total
}

paper_walk <- random_walk_model()

# The lag-one autocorrelation, about 0, of a series.
lag_one <- function(x) {
  sum(x[-1] * x[-length(x)]) / sqrt(sum(x[-1]^2) * sum(x[-length(x)]^2))
}

# What the data add to the Kalman filter's mean in x' = slope x + shift + noise, from x = 0.
kalman_corrections <- function(y, step_variance, s, slope = 1, shift = 0) {
  mean <- variance <- 0
  corrections <- numeric()
  for (value in y) {
    mean <- slope * mean + shift
    variance <- slope^2 * variance + step_variance
    if (is.na(value)) next
    correction <- (value - mean) * variance / (variance + s)
    corrections <- c(corrections, correction)
    mean <- mean + correction
    variance <- variance * s / (variance + s)
  }
  corrections
}

# The value of code that must give exactly one warning, of this cause.
expect_one_warning <- function(code, cause, parts = character()) {
  result <- hold_warnings(code)
  causes <- vapply(result$warnings, function(warning) class(warning)[1], "")
  testthat::expect_identical(causes, paste0("implicitpf_warning_", cause))
  if (length(causes) == 1) expect_says(result$warnings[[1]], parts)
  result$value
}

# Subjects who each answer yes or no a few times, for whom Laplace's approximation is poor.
pairs_model <- sde_model(
  dx ~ 0, yes ~ binomial(1, plogis(b + x)), x ~ normal(0, a),
  params = c(a = 2, b = 0.5), scheme = "discrete", step = 1
)
pairs_yeses <- rep(0:2, c(9, 5, 14))
pairs_data <- data.frame(
  id = rep(seq_along(pairs_yeses), each = 2), time = 1:2, yes = c(outer(1:2, pairs_yeses, `<=`)) + 0
)

pairs_log_lik <- function(params) {
  z <- seq(-8, 8, by = 0.02)
  chance <- stats::plogis(params[["b"]] + params[["a"]] * z)
  each <- vapply(0:2, function(k) sum(chance^k * (1 - chance)^(2 - k) * stats::dnorm(z)) * 0.02, 0)
  sum(log(each[pairs_yeses + 1]))
}

# An estimator's problem, with few particles.
problem_of <- function(model, data, filter = "implicit", id = NULL, threads = 1, seed = 1) {
  inputs <- open_inputs(model, data, "time", id, "error")
  method <- likelihood_method(filter, plain_method("auto"))
  settings <- particle_settings(method, 500, "systematic", 0.5, threads, seed)
  new_problem(inputs$model, inputs$data, NULL, NULL, settings, TRUE)
}

laplace_at <- function(laplace, values, use = "value") {
  log_lik_at(laplace_likelihood(laplace), values, use = use)
}

stages_of <- function(fit) diagnostics(fit, which = "stages")$stage

# A likelihood of some bounded parameters, from a function of their logarithms, with noise.
made_up_likelihood <- function(log_lik, noise, seed = 1, most_effort = 1) {
  at <- function(values, effort, key, use) {
    errors <- noise / sqrt(effort) * stats::qnorm(core_fit_uniforms(seed, 1e5 + key, ncol(values)))
    list(value = apply(log(values), 2, log_lik) + errors)
  }
  new_likelihood("made up", at, seed, is_noisy = noise > 0, most_effort = most_effort)
}

maximise_made_up <- function(likelihood, point) {
  start <- stats::setNames(exp(point), seq_along(point))
  maximise(likelihood, new_parameters(start, check_space(start, 0, NULL)), new_limits(100), NULL)
}

expect_peak <- function(fit, log_lik, distance, share) {
  control <- list(fnscale = -1, reltol = 1e-12)
  top <- suppressWarnings(stats::optim(coef(fit), log_lik, control = control, hessian = TRUE))
  errors <- sqrt(diag(solve(-top$hessian)))
  testthat::expect_lt(max(abs(coef(fit) - top$par) / errors), distance)
  testthat::expect_lt(max(abs(fit$std_error / errors - 1)), share)
}

# So that a model with one random state takes the route of those with more.
local_no_quadrature <- function(env = parent.frame()) {
  local_replacement("quadrature_likelihood", function(...) NULL, env)
}

local_replacement <- function(name, value, env = parent.frame()) {
  original <- get(name, asNamespace("implicitpf"))
  utils::assignInNamespace(name, value, "implicitpf")
  withr::defer(utils::assignInNamespace(name, original, "implicitpf"), env)
}
