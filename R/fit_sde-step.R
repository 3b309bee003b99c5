# How far the estimates would move at half the step, and finer steps where the package chooses them.

# The same problem with each step cut in two.
halve_steps <- function(problem) {
  schedule <- problem$data$schedule
  check_limit("steps", 2 * run_steps(problem), "steps")
  halves <- cut_segments(schedule$segments, as_panels(schedule$segments, 2L))
  problem$data$schedule <- with_segments(schedule, halves)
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
  is_quiet <- name == "filter" && search$optimum$noise < tuning$run_noise[["chain"]]
  if (is_quiet || !problem$model$compiled$is_smooth) {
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
# taken along the principal axes of the estimates. It is NA where it does not apply. Its
# attribute `change` is that in the log-likelihood itself.
step_bias <- function(search) {
  optimum <- search$optimum
  parameters <- optimum$parameters
  bias <- rep(NA_real_, length(parameters$values))
  known <- !is.na(diag(value_covariance(optimum)$covariance))
  if (!any(known) || search$problem$model$scheme == "discrete") {
    return(bias)
  }
  if (search$problem$model$scheme == "auto" && is.null(search$problem$data$schedule$draft)) {
    return(replace(bias, known, 0))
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
  change <- mean(changes) - if (is_level) search$log_lik[1] else 0
  structure(replace(bias, !known | !is.finite(bias), NA), change = change)
}

# The best search with its `step_bias`. Steps that were chosen for the start are chosen again at the
# maximum, and ever finer, for as long as they matter there.
settle_steps <- function(best, search) {
  for (round in seq_len(tuning$step_rounds)) {
    problem <- best$problem
    values <- best$parameters$values
    is_fixed <- is.null(problem$data$schedule$draft) || round == tuning$step_rounds
    suited <- if (!is_fixed) with_steps_at(problem, values)
    if (is_fixed || run_steps(suited) < tuning$step_slack * run_steps(problem)) {
      best$step_bias <- step_bias(best)
      excess <- step_excess(best)
      if (is_fixed || excess <= 1) break
      if (round > 1) {
        problem$settings$fineness <- (problem$settings$fineness %||% 1) * 2 * min(excess, 8)
      }
      suited <- with_steps_at(problem, values)
    }
    search[c("problem", "starts")] <- list(suited, best$starts)
    again <- finish_peak(best, search)
    if (is.null(again)) break
    best <- replace(again, "stages", list(gather(list(best$stages, again$stages))))
  }
  best
}

# Halving the steps takes away three quarters of their error. A filter's noise is no error of
# theirs.
step_excess <- function(search) {
  noise <- if (search$likelihood$name == "filter") 6 * search$optimum$noise else 0
  rows <- max(length(search$problem$data$clock), 200)
  errors <- 4 / 3 * c(
    max(abs(search$step_bias), 0, na.rm = TRUE), abs(attr(search$step_bias, "change") %||% 0)
  )
  max((errors - noise) / (tuning$step_error * c(1, rows / 100)), 0, na.rm = TRUE)
}
