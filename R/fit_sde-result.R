# From the best search to the fit that is returned, and its warnings.

finish_fit <- function(peaks, search, level) {
  search <- peaks[[1]] <- settle_steps(peaks[[1]], search)
  warn_of_peak(search)
  fit <- new_mle(peaks, level, c(search$step_bias %||% step_bias(search)))
  warn_of_fit(estimation_of(fit), search$optimum)
  fit
}

# The best point of the stage that was running.
interrupted_fit <- function(search, level) {
  best <- search$monitor$best()
  if (is.null(best)) rlang::interrupt()
  search$parameters$values <- best$values
  likelihood <- filter_likelihood(search$problem)
  objective <- new_objective(likelihood, search$parameters, NULL)
  search[c("likelihood", "optimum", "log_lik", "stages")] <- list(
    likelihood, new_optimum(objective, pack(search$parameters), best$value, "unfinished"),
    c(best$value, NA), list(stage = best$stage, log_lik = best$value, verdict = "interrupted")
  )
  caution("convergence", c(
    "The search was interrupted, so this is its best point so far and has no standard errors.",
    i = "To go on from it, pass it to {.fn fit_sde}."
  ))
  new_mle(list(search), level, NA * best$values)
}

# The filter's warnings at the estimate. Where no particles were needed, a few show any fault.
warn_of_peak <- function(search) {
  problem <- search$problem
  values <- search$parameters$values
  name <- search$likelihood$name
  if (name == "exact") {
    problem$settings$method <- if (problem$model$compiled$is_gaussian) "kalman" else "laplace_path"
  }
  problem$model$params[names(values)] <- values
  if (name %in% c("quadrature", "paths")) {
    problem$settings[c("method", "n_particles")] <- list("sir", tuning$particles[["least"]])
    runs <- Filter(Negate(has_stopped), runs_at(problem, values, 1))
    return(warn_of_faults(runs, problem$model, problem$data, problem$settings))
  }
  runs <- search$runs %||% runs_at(problem, values, 1)
  warn_of_runs(
    runs, problem$model, problem$data, problem$settings, length(runs),
    further = if (name != "exact") find_far_off(problem$model, problem$data, NULL, problem$settings)
  )
}

# Covariances pass from the scale of the search to that of the parameters by the delta method,
# which is exact for the curvature at a maximum. `firm` leaves out only the `flat_directions`, and
# `covariance` is NA for each parameter that those move.
value_covariance <- function(optimum) {
  parameters <- optimum$parameters
  free <- parameters$free
  labels <- names(parameters$values)
  firm <- matrix(NA_real_, length(free), length(free), dimnames = list(labels, labels))
  mc_error <- rep(NA_real_, length(free))
  flat <- logical(length(free))
  directions <- matrix(0, length(free), ncol(optimum$flat))
  if (!is.null(optimum$covariance)) {
    slopes <- exp(log_slopes(free_space(parameters), optimum$point))
    firm[free, free] <- optimum$covariance * tcrossprod(slopes)
    directions[free, ] <- optimum$flat * slopes
    flat[free] <- is_flat(optimum)
    mc_error[free] <- optimum$error * slopes
  }
  covariance <- firm
  covariance[flat, ] <- covariance[, flat] <- mc_error[flat] <- NA
  list(
    covariance = covariance, firm = firm, flat_directions = directions, mc_error = mc_error,
    flat = flat
  )
}

new_mle <- function(peaks, level, step_bias) {
  search <- peaks[[1]]
  values <- search$parameters$values
  labels <- names(values)
  space <- search$parameters$space
  spread <- value_covariance(search$optimum)
  std_error <- unname(sqrt(diag(spread$covariance)))
  problem <- search$problem
  likelihood <- search$likelihood
  record <- list(
    columns = list(parameter = labels, estimate = unname(values), std_error = std_error),
    covariance = spread$covariance, firm_covariance = spread$firm,
    flat_directions = spread$flat_directions, mc_error = spread$mc_error, lower = space$lower,
    upper = space$upper, level = level, log_lik = search$log_lik[1], log_lik_se = search$log_lik[2],
    nobs = sum(!is.na(problem$data$values)), converged = search$optimum$status == "converged",
    on_bound = labels[!search$optimum$parameters$free], flat = labels[spread$flat],
    prior = search$prior, scale_lower = search$optimum$parameters$space$lower,
    likelihood = list(
      name = likelihood$name, effort = likelihood$effort, method = likelihood$settings$method,
      block = likelihood$block
    ),
    steps = steps_taken(problem$model, problem$data$schedule),
    stages = search$stages, peaks = peak_table(peaks), step_bias = unname(step_bias),
    settings = problem$settings[names(problem$settings) != "threads"]
  )
  intervals <- search_intervals(search, record, level)
  record$columns[c("conf_low", "conf_high")] <- matrix_columns(intervals$ends)
  do.call(new_estimation, c(
    record, intervals[c("is_normal", "unchecked")],
    list(class = "implicitpf_mle", problem = problem_record(problem, values))
  ))
}

# With what is left of the search's budget, or a share of it. Draws that share their noise need only
# be few.
search_intervals <- function(search, record, level) {
  likelihood <- search$likelihood
  if (is.null(likelihood$at)) likelihood <- reopen_likelihood(search$problem, record)
  if (likelihood$draws) likelihood[c("is_noisy", "effort")] <- list(FALSE, tuning$pairs[["first"]])
  if (likelihood$is_noisy) likelihood$error <- search$optimum$noise
  size <- length(record$lower)
  find_intervals(
    record, level, likelihood, share = max(1 - search$optimum$spent, tuning$interval_share),
    allowed = 5 * size + tuning$interval_values / size
  )
}

warn_of_fit <- function(record, optimum) {
  if (!record$converged) {
    caution("convergence", c(
      "The search did not converge, so this is not a maximum and has no standard errors.",
      i = "Try another {.arg start}, more particles or a higher {.arg max_iterations}.",
      i = "If the model is invalid past some value, give that as {.arg lower} or {.arg upper}."
    ))
  }
  if (length(record$on_bound) > 0) {
    caution("bound", c(
      "The estimate{?s} of {.code {record$on_bound}} {?is/are} on a bound.",
      i = "Standard errors do not apply there, but the interval does."
    ), parameters = record$on_bound)
  }
  if (length(record$flat) > 0 && !optimum$doubtful) {
    caution("flat", c(
      "The likelihood is flat along {.code {record$flat}}: other values fit the data as well.",
      i = "Leave a parameter out of {.arg start}, or start from other values."
    ), parameters = record$flat)
  }
  warn_of_step(record)
  if (optimum$doubtful || optimum$excess * tuning$target_error > tuning$warning_error) {
    caution("noise", c(
      "The likelihood is too noisy to place its maximum well: the Monte Carlo error is
       {signif(optimum$excess * tuning$target_error, 1)} standard errors.",
      i = if (record$likelihood$name == "filter") "Try more than {optimum$effort} particles."
    ))
  }
}

# cli would take longer to format this than many a fit takes to run.
warn_of_step <- function(record) {
  biased <- record$columns$parameter[which(abs(record$step_bias) > 1)]
  if (length(biased) == 0) {
    return(invisible())
  }
  lines <- c(
    sprintf(
      "At half the step, %s would move by up to %.1f standard errors.",
      show_some(paste0("`", biased, "`")), max(abs(record$step_bias), na.rm = TRUE)
    ),
    if (record$model$scheme == "auto") {
      "Give a `step`, as a limit on those that are chosen."
    } else {
      c(step_advice(record$model), 'If the step is the model, say so with `scheme = "discrete"`.')
    }
  )
  warning(warningCondition(
    paste(lines, collapse = "\n"),
    parameters = biased, class = c("implicitpf_warning_step", "implicitpf_warning")
  ))
}
