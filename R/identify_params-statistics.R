# The statistics of identify_params(). Each is a function of a problem and parameter values, which
# gives the `value`, and `warn()` to raise that run's warnings later.

increment_statistic <- function(model, data, start, scale, states, segment) {
  if (length(start) > 1) {
    fail("argument", c(
      "The built-in statistic identifies one noise parameter, not {length(start)}.",
      i = "Give a {.arg statistic} with a value for each, or use {.fn fit_sde}."
    ))
  }
  scale <- check_number(scale, "scale", lower = 0, open = TRUE)
  known <- model$compiled$states
  states <- match(choose_some(states, known, "states", Inf), known) - 1L
  segment <- if (is.null(segment)) 0L else check_count(segment, "segment")
  if (length(unique(data$row_of)) < 4) {
    fail("data", "The built-in statistic needs observations at 4 or more times.")
  }
  function(problem, values) {
    task <- task_at(problem, values)
    run <- suppressWarnings(
      call_core(core_increments(task, problem$settings, states, segment))
    )
    if (has_stopped(run$reports)) {
      fail("stopped", describe_stop(run$reports, model, data, problem$settings))
    }
    if (!is.finite(run$autocorrelation)) {
      fail("stopped", c(
        "The data never move the filter's mean, so its increments have no autocorrelation.",
        i = "Check that the {.arg states} have noise at {show_params(values)}."
      ))
    }
    list(value = scale * run$autocorrelation, warn = function() {
      if (problem$settings$ess_threshold == 0) run$reports <- excuse_collapse(run$reports)
      warn_of_runs(list(run$reports), model, data, problem$settings)
    })
  }
}

# `unused` says which arguments of the built-in statistic were given as well.
user_statistic <- function(statistic, unused) {
  if (!is.function(statistic)) refuse_argument("statistic", "NULL or a function", statistic)
  for (name in names(which(unused))) {
    fail("argument", "{.arg {name}} is for the built-in statistic, not for your {.arg statistic}.")
  }
  takes_params <- "params" %in% names(formals(args(statistic)))
  compute <- if (takes_params) statistic else function(fit, params) statistic(fit)
  function(problem, values) {
    held <- hold_warnings({
      settings <- add_reporting(problem$settings, level = 0.95, keep_particles = FALSE)
      fit <- run_filter(problem$model, problem$data, values, settings, progress = FALSE)
      call_argument(compute, "statistic", show_params(values), fit, params = values)
    })
    list(value = check_statistic(held$value, values), warn = function() {
      excused <- if (problem$settings$ess_threshold == 0) trust_classes
      for (condition in held$warnings) if (!any(class(condition) %in% excused)) warning(condition)
    })
  }
}

check_statistic <- function(value, values) {
  if (!is.numeric(value) || length(value) != length(values)) {
    fail("argument", c(
      "{.arg statistic} must return {length(values)} number{?s}, one for each parameter.",
      x = "At {show_params(values)} it returned {describe(value)}."
    ))
  }
  if (!all(is.finite(value))) {
    fail("argument", "{.arg statistic} must return finite numbers, but at {show_params(values)} it
                      returned {show_some(value)}.")
  }
  as.double(if (setequal(names(value), names(values))) value[names(values)] else value)
}
