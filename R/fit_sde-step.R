# How far the estimates would move at half the step.

# The same problem with each step cut in two.
halve_steps <- function(problem) {
  problem$data <- arrange_design(problem$data$design, problem$model, cuts = 2L)
  problem
}

# The likelihoods at the fit's step and at half of it. Where the fit's own is noisy, the change in
# Laplace's approximation stands for the change in it.
likelihoods_by_step <- function(search, finer) {
  problem <- search$problem
  values <- search$parameters$values
  name <- search$likelihood$name
  if (name == "quadrature") {
    fine <- quadrature_likelihood(finer, values, Inf)
    if (!is.null(fine)) {
      return(list(quadrature_likelihood(problem, values, Inf), fine))
    }
  }
  if (name == "filter" && search$optimum$noise < tuning$run_noise[["chain"]]) {
    settings <- replace(search$likelihood$settings, "n_particles", search$likelihood$effort)
    return(
      lapply(
        list(problem, finer),
        function(one) filter_likelihood(replace(one, "settings", list(settings)))
      )
    )
  }
  coarse <- if (name %in% c("exact", "laplace", "convex", "paths")) search$laplace
  coarse <- coarse %||% started_laplace(problem, values)
  fine <- if (coarse$exact) new_laplace(finer, values) else started_laplace(finer, values, coarse)
  lapply(list(coarse, fine), laplace_likelihood, convex = TRUE)
}

# The bias in standard errors, by one Newton step on the change in the log-likelihood. Its slope is
# taken along the principal axes of the estimates. It is NA where it does not apply.
step_bias <- function(search) {
  optimum <- search$optimum
  parameters <- optimum$parameters
  bias <- rep(NA_real_, length(parameters$values))
  known <- !is.na(diag(value_covariance(optimum)$covariance))
  if (!any(known) || search$problem$model$scheme == "discrete") {
    return(bias)
  }
  finer <- tryCatch(halve_steps(search$problem), implicitpf_error_limit = function(error) NULL)
  if (is.null(finer)) {
    return(bias)
  }
  likelihoods <- likelihoods_by_step(search, finer)
  root <- covariance_root(optimum$covariance)
  # At an exact peak the slope is 0, so the finer one is the change.
  is_level <- search$likelihood$name %in% c("exact", "quadrature") &&
    optimum$noise < 1e-5 && is.null(search$prior)
  width <- if (is_level) tuning$bias_width / 25 else tuning$bias_width
  values <- unpack(parameters, optimum$point + width * cbind(root, -root))
  coarse <- if (is_level) 0 else log_lik_at(likelihoods[[1]], values)
  changes <- log_lik_at(likelihoods[[2]], values) - coarse
  gains <- matrix(changes, ncol = 2) %*% c(1, -1) / (2 * width)
  bias[parameters$free] <- root %*% gains / sqrt(diag(optimum$covariance))
  replace(bias, !known | !is.finite(bias), NA)
}

# Why a summary has no bias beside a standard error, or NULL.
explain_step_bias <- function(record) {
  if (identical(record$model$scheme, "discrete")) {
    'There is no step_bias: under scheme = "discrete" the step is part of the model.'
  } else if (any(is.na(record$step_bias) & !is.na(record$columns$std_error))) {
    "The step_bias could not be measured. To check the step, fit again with a smaller one."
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
    'Use a smaller `step`, or `scheme = "exponential"` or "rk4".',
    'If the step is the model, say so with `scheme = "discrete"`.'
  )
  warning(warningCondition(
    paste(lines, collapse = "\n"),
    parameters = biased, class = c("implicitpf_warning_step", "implicitpf_warning")
  ))
}
