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
  task <- prepare_run(model, data, start)
  if (method_of(settings)$particles) check_storage(task, settings)
  list(model = model, data = data, schedule = task$schedule, settings = settings)
}

task_at <- function(problem, values) {
  prepare_run(problem$model, problem$data, values, problem$schedule)
}

# One run's `log_lik` and `reports`. Runs with the same `replicate` share their random numbers.
run_likelihood <- function(problem, values, replicate) {
  task <- task_at(problem, values)
  if (!method_of(problem$settings)$particles) {
    terms <- run_kalman(problem$model, task, NULL)$log_lik
    whole <- length(terms) == length(problem$data$clock)
    return(list(log_lik = if (whole) sum(terms) else -Inf, done = length(terms)))
  }
  problem$settings$replicate <- as.integer(replicate)
  reports <- core_likelihood(task, problem$settings, NULL)
  list(log_lik = sum(reports$columns$log_lik), reports = reports)
}

# The same at a trial point, where invalid parameters mean a likelihood of 0.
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
    if (is.null(run$reports)) {
      describe_kalman_stop(problem$data, run$done)
    } else {
      describe_stop(run$reports, problem$model, problem$data)
    }
  ))
}

# The most particles that an estimator chooses by itself.
most_particles <- function(problem, most = 20000) {
  room <- get_limit("stored") / (length(problem$model$compiled$states) + 1)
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
  reports$columns$surprise <- NULL
  reports$variance <- NA
  reports
}

describe_filter <- function(settings, counts = settings$n_particles) {
  method <- method_of(settings)
  if (!method$particles) {
    return(method$phrase)
  }
  shown <- vapply(unique(range(counts)), show_count, "")
  sprintf("%s, particles: %s", method$phrase, paste(shown, collapse = " to "))
}
