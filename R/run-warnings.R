# Says what went wrong during a run. `reports` is the core's account of each row.

# The formulas of a function_model() mean nothing to its author.
blame_functions <- function(...) {
  verbatim(c(
    x = sprintf(...),
    i = 'Check the range of the states there. `params["a"]` is NA if there is no parameter `a`.'
  ))
}

# Bullets about the first particle that was lost.
describe_failure <- function(failure, model, data) {
  compiled <- model$compiled
  time <- paste0(
    show_some(time_near(failure$time, data, failure$row, model$time_unit)),
    of_subject(data, data$subject[failure$row])
  )
  if (failure$cause == "observation") {
    if (!is.null(model$functions)) {
      return(blame_functions(
        "At time %s `observe` gave NA or NaN, or `observation_sd` no number above 0.", time
      ))
    }
    formula <- model$observations[[compiled$seen$formula[failure$formula]]]
    return(verbatim(c(
      x = sprintf("The density in `%s` was undefined at time %s.", show_code(formula), time),
      i = "Keep the family's arguments in range, with `exp()` or `pmax()` for instance."
    )))
  }
  if (failure$cause == "increment") {
    increment <- compiled$increments[[failure$formula]]
    values <- stats::setNames(failure$arguments, names(increment$arguments))
    return(verbatim(c(
      x = sprintf(
        "The increment `%s` had a bad argument at time %s, in `%s`: %s.",
        increment$name, time, show_code(increment$formula), show_params(values)
      ),
      i = "No rate or sd can be negative, a size must be whole, and chances must add up to 1."
    )))
  }
  landed <- (failure$formula - length(compiled$initial) + 1) %/% 2
  if (landed > 0) {
    series <- compiled$seen$exact_series[landed]
    formula <- model$observations[[compiled$owners$observations[series]]]
    return(verbatim(c(
      x = sprintf("No single noise landed on `%s` at time %s.", show_code(formula), time),
      i = "It may have two solutions, or none. The value must rise or fall steadily with the last
           step's noise, as it may at a smaller `step`."
    )))
  }
  state <- carried_names(compiled)[failure$formula]
  kind <- names(step_kinds)[failure$step_kind + 1]
  if (calls_user_code(compiled) && failure$cause == "domain" && kind == "time") {
    source <- if (is.null(model$advance)) "`drift` or `diffusion`" else "`advance` or `dynamics`"
    return(blame_functions("The state `%s` became NaN at time %s, from %s.", state, time, source))
  }
  if (state %in% compiled$history) {
    return(verbatim(c(x = sprintf("A value that `lag()` reads was not finite at time %s.", time))))
  }
  formula <- switch(kind,
    initial = model$initial[[compiled$initial_owners[failure$formula]]],
    event = quote(events),
    model$dynamics[[compiled$owners$dynamics[failure$formula]]]
  )
  blew_up <- failure$cause == "blow_up"
  verbatim(c(
    x = sprintf(
      "The state `%s` %s at time %s, in `%s`.",
      state, if (blew_up) "blew up" else "became NaN", time, show_code(formula)
    ),
    i = if (blew_up && identical(model$scheme, "discrete")) {
      "The map may be unstable there: check its parameters, its start and the size of its noise."
    } else if (kind == "initial" && failure$formula %in% compiled$stationary) {
      "At these parameters the dynamics do not settle to any law."
    } else if (kind == "event" && !is.null(compiled$dosing)) {
      paste(
        "At most", dose_slots, "doses of one event can be on their way, and a steady state needs",
        "each to be eliminated."
      )
    } else if (blew_up && model$scheme == "auto") {
      "The equations may run off to infinity there: check their parameters and their start."
    } else if (blew_up) {
      paste("The steps may be unstable.", step_advice(model))
    } else {
      "Keep each function inside its domain, as `log(pmax(x, 1e-9))` does, or try a smaller `step`."
    }
  ))
}

describe_stop <- function(reports, model, data, settings) {
  stops <- which(reports$columns$log_lik == -Inf)
  place <- show_rows(data, reports$row[stops])
  if (method_of(settings)$approximate) {
    return(verbatim(sprintf("No path from %s on gives the data a density above 0.", place)))
  }
  if (!method_of(settings)$particles) {
    return(describe_kalman_stop(place, model))
  }
  c(
    verbatim(sprintf("Every particle has weight 0 at %s.", place)),
    if (!is.null(reports$first_failure)) describe_failure(reports$first_failure, model, data),
    i = if (reports$columns$failures[stops[1]] == 0) {
      "The data there have density 0 for them all. Check that row and the parameters, and that
       the steps have not blown up."
    },
    i = if (length(model$compiled$seen$exact_series) > 0) {
      "An {.fn exact} value must match a start that is fixed, and noise must reach any other."
    }
  )
}

describe_kalman_stop <- function(place, model) {
  c(
    verbatim(sprintf("The Kalman filter broke down at %s.", place)),
    i = "Its mean left a formula's domain, an sd was not positive, or the steps blew up.",
    i = if (!model$scheme %in% c("auto", "discrete")) step_advice(model),
    i = "{.fn implicit_filter} bears more."
  )
}

step_advice <- function(model) {
  if (length(c(model$functions, model$advance)) > 0) {
    return(sprintf("Try a smaller `step` than %s.", model$step))
  }
  "Leave out `step` and `scheme`, and the package chooses them."
}

warn_of_instability <- function(rows, model, data) {
  if (length(rows) == 0 || identical(model$scheme, "discrete")) {
    return(invisible())
  }
  caution("step", c(
    "The steps are unstable at {show_rows(data, rows)}: they make deviations grow that the
     equations would not.",
    i = verbatim(step_advice(model)),
    i = 'If the step is the model, say so with {.code scheme = "discrete"}.'
  ))
}

# At most one warning of each kind, however many runs there were. Returns which of them stopped.
warn_of_faults <- function(runs, model, data, settings) {
  stopped <- vapply(runs, has_stopped, NA)
  if (any(stopped)) {
    caution("stopped", c(
      describe_stop(runs[stopped][[1]], model, data, settings),
      i = "The likelihood is estimated as 0 in {sum(stopped)} of {length(runs)} run{?s}."
    ))
  }
  lost <- 0
  unstable <- first_failure <- NULL
  for (run in runs[!stopped]) {
    unstable <- c(unstable, run$unstable)
    lost <- lost + sum(run$columns$failures)
    first_failure <- first_failure %||% run$first_failure
  }
  warn_of_instability(unstable, model, data)
  if (lost > 0) {
    caution("failures", c(
      "{lost} particle{?s} failed and got weight 0.",
      describe_failure(first_failure, model, data)
    ))
  }
  warn_of_map(runs, data, settings)
  invisible(stopped)
}

# For runs of the likelihood, of which `replicates` at a time are averaged. The `further`
# findings are sought only if there are no others.
warn_of_runs <- function(runs, model, data, settings, replicates = 1, further = NULL) {
  stopped <- warn_of_faults(runs, model, data, settings)
  method <- method_of(settings)
  if (method$approximate) warn_of_unconverged(runs, data)
  if (!method$weighted) warn_of_unlearnt(model)
  findings <- if (isTRUE(settings$spends)) {
    unlist(lapply(runs[!stopped], `[[`, "findings"), recursive = FALSE)
  } else {
    find_doubts(runs[!stopped], model, data, settings, replicates)
  }
  has_warned <- length(c(findings, which(stopped), runs[[1]]$unconverged)) > 0
  if (!has_warned) findings <- further
  warn_of_doubts(findings, model, data, settings)
}

warn_of_lost_paths <- function(reports, paths, model, data) {
  lost <- sum(reports$columns$failures)
  paths <- paths * length(data$start)
  if (lost == 0) warn_of_instability(reports$unstable, model, data)
  if (lost > 0) {
    caution("failures", c(
      "{lost} of {paths} path{?s} ({show_share(lost / paths)}) stopped being finite.",
      describe_failure(reports$first_failure, model, data)
    ))
  }
}
