# Small models, and ways to look inside one.

# A random walk, with any part replaced.
walk_model <- function(dynamics = dx ~ dw, observations = y ~ normal(x, 1),
                       initial = x ~ normal(0, 1), step = 1, ...) {
  sde_model(dynamics, observations, initial, step = step, ...)
}

walk_data <- data.frame(time = c(1, 2, 3, 5), y = c(1, -1, 0, 2))

formulas <- function(...) lapply(sprintf(...), stats::as.formula)

# The functions that give a fit, and all that take a model and its data. Each gives the same result
# for the same input. A new function that takes data belongs here, and is then tested on every kind
# of input.
filters <- list(
  implicit = function(model, data, ...) implicit_filter(model, data, 200, ..., seed = 1),
  sir = function(model, data, ...) sir_filter(model, data, 200, ..., seed = 1),
  kalman = function(model, data, ...) kalman_filter(model, data, ...),
  ensemble = function(model, data, ...) ensemble_kalman_filter(model, data, 200, ..., seed = 1),
  smoother = function(model, data, ...) implicit_smoother(model, data, 200, ..., seed = 1)
)
data_functions <- c(filters, list(
  log_likelihood = function(model, data, ...) log_likelihood(model, data, 200, ..., seed = 1)
))

particle_filters <- list(implicit = implicit_filter, sir = sir_filter)

log_lik_of <- function(result) {
  if (inherits(result, "implicitpf_filter")) as.numeric(logLik(result)) else result$log_lik
}

# The error must have this cause, and a message that holds each of `parts` however it is wrapped.
expect_refusal <- function(code, cause, parts = character()) {
  error <- testthat::expect_error(code, class = paste0("implicitpf_error_", cause))
  expect_says(error, parts)
}

expect_says <- function(condition, parts) {
  text <- gsub("\\s+", " ", cli::ansi_strip(conditionMessage(condition)))
  for (part in parts) testthat::expect_match(text, part, fixed = TRUE)
  invisible(condition)
}

# The core's value of an expression in the columns of `points`, or its derivatives.
evaluate_formula <- function(code, points, by = character()) {
  states <- colnames(points)
  model <- sde_model(
    formulas("d%s ~ 0", states), eval(bquote(seen ~ normal(.(code), 1))),
    formulas("%s ~ 0", states),
    step = 1, params = c(a = 0.7)
  )
  node <- check_model(model)$compiled$observations[[1]]$arguments[, "mean"]
  evaluate_at_time(model, node, points, 1.5, by)
}

evaluate_at_time <- function(model, nodes, points, time, by) {
  when <- list(clock = time, covariates = matrix(0, 0, 1))
  evaluate_nodes(bind_model(check_model(model)), nodes, points, when, by)
}

task_of <- function(model, data) {
  model <- check_model(model)
  prepare_run(model, validate_data(data, model, repeated = "replicates"))
}

with_kernels <- function(name, code) {
  previous <- core_use_kernels(name)
  on.exit(core_use_kernels(previous))
  code
}

# A state that only doses move, and its level at each row of some data.
tank_model <- function(...) {
  model <- walk_model(dx ~ 0, initial = x ~ 0, events = list(dose = x ~ x + dose), t0 = 0)
  update(model, ...)
}

levels_of <- function(data, ..., model = tank_model()) {
  without_alarm(kalman_filter(model, data, ...))$mean
}
