# Says what went wrong during a run. `reports` is the core's account of each row.

# Bullets about the first particle that was lost.
describe_failure <- function(failure, model, data) {
  time <- show_some(from_clock(failure$time, data$times, model$time_unit))
  if (failure$cause == "observation") {
    formula <- model$observations[[failure$formula]]
    return(verbatim(c(
      x = sprintf("The density in `%s` was undefined at time %s.", show_code(formula), time),
      i = "Keep the family's arguments in range, with `exp()` or `pmax()` for instance."
    )))
  }
  state <- model$compiled$states[failure$formula]
  formula <- if (failure$initial) {
    Find(function(formula) identical(formula[[2]], as.name(state)), model$initial)
  } else {
    model$dynamics[[failure$formula]]
  }
  blew_up <- failure$cause == "blow_up"
  verbatim(c(
    x = sprintf(
      "The state `%s` %s at time %s, in `%s`.",
      state, if (blew_up) "blew up" else "became NaN", time, show_code(formula)
    ),
    i = if (blew_up) {
      sprintf("The Euler steps may be unstable: try a smaller `step` than %s.", model$step)
    } else {
      "Keep each function inside its domain, as `sqrt(pmax(x, 0))` does, or try a smaller `step`."
    }
  ))
}

describe_stop <- function(reports, model, data) {
  row <- length(reports$columns$log_lik)
  failed <- !is.null(reports$first_failure)
  c(
    verbatim(sprintf("Every particle has weight 0 at time %s.", show_some(data$times[row]))),
    if (failed) describe_failure(reports$first_failure, model, data),
    i = if (reports$columns$failures[row] == 0) {
      "The data there have density 0 for them all. Check that row and the parameters; if the Euler
       steps have blown up, try a smaller {.arg step}."
    }
  )
}

# At most one warning of each kind, however many runs there were.
warn_of_faults <- function(runs, model, data, settings) {
  stopped <- vapply(runs, function(run) any(run$columns$log_lik == -Inf), NA)
  if (any(stopped)) {
    caution("stopped", c(
      describe_stop(runs[stopped][[1]], model, data),
      i = "The likelihood is estimated as 0 in {sum(stopped)} of {length(runs)} run{?s}."
    ))
  }
  lost <- 0
  first_failure <- NULL
  for (run in runs[!stopped]) {
    lost <- lost + sum(run$columns$failures)
    first_failure <- first_failure %||% run$first_failure
  }
  if (lost > 0) {
    caution("failures", c(
      "{lost} particle{?s} failed and got weight 0.",
      describe_failure(first_failure, model, data)
    ))
  }
  warn_of_map(runs, data, settings)
}

# For runs of the likelihood, of which `replicates` at a time are averaged.
warn_of_runs <- function(runs, model, data, settings, replicates = 1) {
  warn_of_faults(runs, model, data, settings)
  finished <- vapply(runs, function(run) all(run$columns$log_lik > -Inf), NA)
  warn_of_trust(runs[finished], model, data, settings, replicates)
}

warn_of_lost_paths <- function(reports, paths, model, data) {
  lost <- sum(reports$columns$failures)
  if (lost > 0) {
    caution("failures", c(
      "{lost} of {paths} path{?s} ({show_share(lost / paths)}) stopped being finite.",
      describe_failure(reports$first_failure, model, data)
    ))
  }
}
