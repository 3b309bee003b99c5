# From the best search to the fit that is returned, and its warnings.

# The filter's warnings at the estimate. Where no particles were needed, the Kalman filter's serve.
warn_of_peak <- function(search) {
  problem <- search$problem
  if (search$route == "exact") {
    problem$settings$method <- if (problem$model$compiled$is_gaussian) "kalman" else "laplace_path"
  }
  runs <- search$runs %||% runs_at(problem, search$values, 1)
  problem$model$params[names(search$values)] <- search$values
  warn_of_runs(runs, problem$model, problem$data, problem$settings, length(runs))
}

# Covariances pass from the scale of the search to that of the parameters by the delta method,
# which is exact for the curvature at a maximum.
value_covariance <- function(search) {
  values <- search$values
  optimum <- search$optimum
  free <- !search$pinned
  labels <- names(values)
  covariance <- matrix(NA_real_, length(values), length(values), dimnames = list(labels, labels))
  mc_error <- rep(NA_real_, length(values))
  flat <- logical(length(values))
  if (!is.null(optimum$covariance)) {
    slopes <- exp(log_slopes(free_space(search), optimum$point))
    covariance[free, free] <- optimum$covariance * tcrossprod(slopes)
    mc_error[free] <- sqrt(diag(optimum$error)) * slopes
    flat[free] <- rowSums(optimum$flat^2) > 0.1 * diag(optimum$covariance)
    covariance[flat, ] <- covariance[, flat] <- mc_error[flat] <- NA
  }
  list(covariance = covariance, mc_error = mc_error, flat = flat)
}

new_mle <- function(peaks, space, level) {
  search <- peaks[[1]]
  values <- search$values
  labels <- names(values)
  spread <- value_covariance(search)
  std_error <- unname(sqrt(diag(spread$covariance)))
  limits <- wald_limits(space, values, std_error, level)
  problem <- search$problem
  new_estimation(
    list(
      parameter = labels, estimate = unname(values), std_error = std_error,
      conf_low = limits[[1]], conf_high = limits[[2]]
    ),
    "implicitpf_mle",
    covariance = spread$covariance, mc_error = spread$mc_error, lower = space$lower,
    upper = space$upper, level = level, log_lik = search$log_lik[1], log_lik_se = search$log_lik[2],
    nobs = sum(!is.na(problem$data$values)), converged = search$optimum$settled,
    on_bound = labels[search$pinned], flat = labels[spread$flat],
    route = search$route, scoring = search$scoring[c("method", "n_particles")],
    peaks = peak_table(peaks),
    step_bias = (search$step_bias %||% step_bias_later(search, space))$result(),
    settings = problem$settings[names(problem$settings) != "threads"],
    problem = problem_record(problem, values)
  )
}

wald_limits <- function(space, values, std_error, level) {
  point <- to_point(space, values)
  margin <- stats::qnorm((1 + level) / 2) * std_error / exp(log_slopes(space, point))
  lapply(c(-1, 1), function(side) as.double(to_values(space, point + side * margin)))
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
      i = "Standard errors do not apply there. {.fn sample_posterior} gives an interval."
    ), parameters = record$on_bound)
  }
  if (length(record$flat) > 0 && !optimum$doubtful) {
    caution("flat", c(
      "The likelihood is flat along {.code {record$flat}}: other values fit the data as well.",
      i = "Leave a parameter out of {.arg start}, or start from other values."
    ), parameters = record$flat)
  }
  warn_of_step(record)
  if (any(optimum$imprecise, optimum$doubtful)) {
    caution("noise", c(
      "The likelihood is too noisy to place its maximum well: its sd is
       {signif(optimum$noise, 2)}.",
      i = "Try more than {(record$scoring %||% record$settings)$n_particles} particles."
    ))
  }
}
