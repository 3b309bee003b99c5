# What the estimators share: their parameters and their likelihood.

check_estimated <- function(start, model, params) {
  check_given(missing(start), "start")
  start <- tryCatch(check_params(start), implicitpf_error = function(error) start)
  if (!is_named_point(start)) {
    refuse_argument("start", "finite numbers, each with the name of a different parameter", start)
  }
  override_params(model, start)
  for (name in intersect(names(start), names(params))) {
    fail("argument", c(
      "{.code {name}} is in both {.arg start} and {.arg params}.",
      i = "Those in {.arg start} are estimated, and those in {.arg params} are held fixed."
    ))
  }
  start
}

# A model, its data and a filter. Faults that do not depend on the estimate are raised here.
new_problem <- function(model, data, params, start, settings) {
  model$params <- override_params(model, params)
  check_storage(prepare_run(model, data, start, settings), settings)
  list(model = model, data = data, settings = settings)
}

task_at <- function(problem, values) {
  prepare_run(problem$model, problem$data, values, problem$settings)
}

run_steps <- function(problem) as.double(sum(steps_by_row(problem$data$schedule)))

# What an estimator's record keeps of its problem, with `values` for the estimates.
problem_record <- function(problem, values) {
  problem$model$params[names(values)] <- values
  list(model = store_model(problem$model), data = problem$data$design)
}

# One run's `log_lik` and `reports`. Runs with the same `replicate` share their random numbers.
run_likelihood <- function(problem, values, replicate) {
  settings <- problem$settings
  settings$replicate <- as.integer(replicate)
  reports <- call_core(likelihood_entry(settings)(task_at(problem, values), settings, NULL))$reports
  list(log_lik = sum(reports$columns$log_lik), reports = reports)
}

# The reports of fresh runs, which the search has not seen.
runs_at <- function(problem, values, replicates) {
  if (!method_of(problem$settings)$particles) replicates <- 1
  lapply(10 + replicates, function(i) run_likelihood(problem, values, i)$reports)
}

# One run at a trial point, where invalid parameters mean a likelihood of 0.
try_likelihood <- function(problem, values, replicate) {
  run <- tryCatch(
    suppressWarnings(run_likelihood(problem, values, replicate)),
    implicitpf_error_params = function(error) NULL
  )
  if (isTRUE(is.finite(run$log_lik))) run else list(log_lik = -Inf)
}

refuse_hopeless_start <- function(problem, start) {
  run <- run_likelihood(problem, start, 1)
  fail("stopped", c(
    "The likelihood is 0 at {.arg start} ({show_params(start)}), and all around it.",
    describe_stop(run$reports, problem$model, problem$data, problem$settings)
  ))
}

# The most particles that an estimator chooses by itself.
most_particles <- function(problem, most = 20000) {
  room <- get_limit("stored") / (problem$model$compiled$state_count + 1)
  as.integer(min(most, room))
}

# Calls a function of the user's, and names it if it fails.
call_argument <- function(f, name, where, ...) {
  withCallingHandlers(f(...), error = function(error) {
    fail("argument", "{.arg {name}} failed at {where}.", parent = error)
  })
}

# For runs whose weights may collapse without harm, so that warn_of_runs() passes over that.
excuse_collapse <- function(reports) {
  reports$columns[c("ess", "predictive_ess")] <- Inf
  reports$columns[c("surprise", "ancestors")] <- NULL
  reports[c("variance", "lean")] <- NA
  reports
}

describe_filter <- function(settings, counts = settings$n_particles) {
  method <- method_of(settings)
  if (!method$particles) {
    return(method$phrase)
  }
  if (anyNA(counts)) {
    return("the exact likelihood, which needs no particles")
  }
  shown <- vapply(unique(range(counts)), show_count, "")
  sprintf("%s, particles: %s", method$phrase, paste(shown, collapse = " to "))
}
