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

# The smallest of each row's effective sample sizes.
least_ess <- function(columns) {
  pmin.int(columns$ess, columns$predictive_ess, columns$distinct %||% Inf)
}

# At most one warning of each kind, however many runs there were.
warn_of_runs <- function(runs, model, data, settings) {
  stopped <- vapply(runs, function(run) any(run$columns$log_lik == -Inf), NA)
  if (any(stopped)) {
    caution("stopped", c(
      describe_stop(runs[stopped][[1]], model, data),
      i = "The likelihood is estimated as 0 in {sum(stopped)} of {length(runs)} run{?s}."
    ))
  }
  lost <- 0
  collapsed <- first_failure <- NULL
  floor <- min(10, settings$n_particles / 10)
  for (run in runs[!stopped]) {
    lost <- lost + sum(run$columns$failures)
    first_failure <- first_failure %||% run$first_failure
    collapsed <- c(collapsed, collapsed_rows(run$columns, floor))
  }
  if (lost > 0) {
    caution("failures", c(
      "{lost} particle{?s} failed and got weight 0.",
      describe_failure(first_failure, model, data)
    ))
  }
  warn_of_map(runs, data, settings)
  if (length(collapsed) > 0) warn_of_collapse(data$times[sort(unique(collapsed))], floor, settings)
}

# A row whose predictive weights only inherit the last row's collapse is not blamed for it.
collapsed_rows <- function(columns, floor) {
  if (min(Inf, columns$ess, columns$predictive_ess, columns$distinct, na.rm = TRUE) >= floor) {
    return(NULL)
  }
  inherited <- columns$predictive_ess == c(Inf, columns$ess)[seq_along(columns$ess)]
  columns$predictive_ess[inherited] <- Inf
  which(least_ess(columns) < floor)
}

# This one is common inside users' loops, and cli takes longer to format it than a filter to run.
warn_of_collapse <- function(times, floor, settings) {
  lines <- c(
    sprintf(
      "The effective sample size fell below %s at %s %s.",
      floor, if (length(times) > 1) "times" else "time", show_some(times)
    ),
    "The estimates there, and the likelihood, may be far off.",
    if (!method_of(settings)$guided) "Try the implicit filter.",
    if (identical(settings$smoother, "backward")) "Try a greater `depth`.",
    if (settings$ess_threshold < 0.1) "Try a higher `ess_threshold`.",
    "Try more particles, and check those rows for outliers and the model for a poor fit."
  )
  warning(warningCondition(
    paste(lines, collapse = "\n"),
    times = times, class = c("implicitpf_warning_collapse", "implicitpf_warning")
  ))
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
