# How far the estimates would move at half the step.

# The same problem with each step cut in two.
halve_steps <- function(problem) {
  problem$data <- arrange_design(problem$data$design, problem$model, cuts = 2L)
  problem
}

# In standard errors, by one Newton step on the change in the log-likelihood. Its slope is taken
# along the principal axes of the estimates, half an sd to each side. It is NA where it does not apply.
step_bias <- function(problem, space, values, covariance) {
  bias <- rep(NA_real_, length(values))
  free <- !is.na(diag(covariance))
  if (!any(free) || identical(problem$model$scheme, "discrete")) {
    return(bias)
  }
  finer <- tryCatch(halve_steps(problem), implicitpf_error_limit = function(error) NULL)
  point <- to_point(space, values)
  slopes <- exp(log_slopes(space, point))[free]
  root <- root_or_missing(covariance[free, free, drop = FALSE] / tcrossprod(slopes))
  if (is.null(finer) || anyNA(root)) {
    return(bias)
  }
  change <- function(shift) {
    at <- to_values(space, replace(point, free, point[free] + shift))
    try_likelihood(finer, at, 1)$log_lik - try_likelihood(problem, at, 1)$log_lik
  }
  gains <- apply(root, 1, function(axis) change(axis / 2) - change(-axis / 2))
  bias[free] <- sign(to_values(space, point + 1e-3) - values)[free] * c(gains %*% root) / sqrt(colSums(root^2))
  replace(bias, !is.finite(bias), NA)
}
