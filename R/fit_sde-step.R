# How far the estimates would move at half the step.

# The same problem with each step cut in two.
halve_steps <- function(problem) {
  problem$data <- arrange_design(problem$data$design, problem$model, cuts = 2L)
  problem
}

# In standard errors, by one Newton step on the change in the log-likelihood. Its slope is taken
# along the principal axes of the estimates, half an sd to each side. It is NA where it does not apply.
step_bias <- function(search, space, covariance) {
  problem <- search$problem
  values <- search$values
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
  points <- matrix(point, length(point), 2 * sum(free))
  points[free, ] <- points[free, ] + cbind(t(root), -t(root)) / 2
  at <- to_values(space, points)
  log_liks <- function(problem, laplace = NULL) {
    if (search$route == "filter") {
      return(apply(at, 2, function(set) try_likelihood(problem, set, 1)$log_lik))
    }
    if (is.null(laplace)) {
      laplace <- new_laplace(problem, values)
      if (!laplace$exact) restart_laplace(laplace, values)
    }
    laplace$convex <- !laplace$exact
    laplace_at(laplace, at)
  }
  changes <- matrix(log_liks(finer) - log_liks(problem, search$laplace), ncol = 2)
  gains <- changes[, 1] - changes[, 2]
  bias[free] <- sign(to_values(space, point + 1e-3) - values)[free] * c(gains %*% root) / sqrt(colSums(root^2))
  replace(bias, !is.finite(bias), NA)
}
