# How far the estimates would move at half the step.

# The same problem with each step cut in two.
halve_steps <- function(problem) {
  problem$data <- arrange_design(problem$data$design, problem$model, cuts = 2L)
  problem
}

# Past this sd of a run, the filter's noise alone would look like a bias of one standard error.
most_step_noise <- 0.5

# At the columns of `values`, by the route that the search took if that is precise enough. It has
# the form of laplace_later().
log_liks_like <- function(search, problem, values, laplace = NULL) {
  if (search$route == "filter" && search$optimum$noise < most_step_noise) {
    problem$settings <- search$scoring %||% problem$settings
    return(list(result = function() {
      apply(values, 2, function(set) try_likelihood(problem, set, 1)$log_lik)
    }))
  }
  is_new <- is.null(laplace)
  if (is_new) laplace <- new_laplace(problem, search$values)
  laplace$convex <- !laplace$exact
  laplace_later(laplace, values, if (is_new && !laplace$exact) search$values, search$laplace)
}

# The bias in standard errors, by one Newton step on the change in the log-likelihood. Its slope is
# taken along the principal axes of the estimates, on the scale of the user's `space`. It is NA
# where it does not apply. It too has the form of laplace_later().
step_bias_later <- function(search, space) {
  problem <- search$problem
  covariance <- value_covariance(search)$covariance
  bias <- rep(NA_real_, length(search$values))
  unknown <- list(result = function() bias)
  free <- !is.na(diag(covariance))
  if (!any(free) || identical(problem$model$scheme, "discrete")) {
    return(unknown)
  }
  finer <- tryCatch(halve_steps(problem), implicitpf_error_limit = function(error) NULL)
  point <- to_point(space, search$values)
  slopes <- exp(log_slopes(space, point))[free]
  root <- root_or_missing(covariance[free, free, drop = FALSE] / tcrossprod(slopes))
  if (is.null(finer) || anyNA(root)) {
    return(unknown)
  }
  # At an exact peak the slope is 0, so the finer one is the change. Noise needs wide differences.
  is_level <- search$route == "exact" && !is.null(search$optimum$root)
  width <- if (is_level) 0.02 else 0.5
  points <- matrix(point, length(point), 2 * sum(free))
  points[free, ] <- points[free, ] + width * cbind(t(root), -t(root))
  values <- to_values(space, points)
  fine <- log_liks_like(search, finer, values)
  coarse <- if (!is_level) log_liks_like(search, problem, values, search$laplace)
  list(errands = c(fine$errands, coarse$errands), result = function() {
    changes <- fine$result() - if (is_level) 0 else coarse$result()
    gains <- matrix(changes, ncol = 2) %*% c(1, -1) / (2 * width)
    bias[free] <- crossprod(root, gains) / sqrt(colSums(root^2))
    replace(bias, !is.finite(bias), NA)
  })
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
