# Confidence intervals: the normal ones where a check finds them good, and elsewhere the profile's.

wald_limits <- function(record, level) {
  space <- new_space(record$lower, record$upper)
  point <- to_point(space, record$columns$estimate)
  margin <- stats::qnorm((1 + level) / 2) * record$columns$std_error / exp(log_slopes(space, point))
  unname(to_values(space, point + margin %o% c(-1, 1)))
}

# For a fit's `record`, the `ends` of the `chosen` intervals, whether the likelihood `is_normal`,
# and the parameters whose ends are `unchecked`. They take a `share` of the likelihood's budget, and
# at most so many values as are `allowed`.
find_intervals <- function(record, level, likelihood, chosen = seq_along(record$lower), share = Inf,
                           allowed = Inf) {
  columns <- record$columns
  wald <- wald_limits(record, level)
  found <- list(ends = wald, is_normal = FALSE, unchecked = columns$parameter)
  likelihood <- with_less_effort(likelihood, tuning$node_error[["profile"]])
  likelihood$most_effort <- likelihood$effort
  allowed <- min(allowed, share * likelihood$budget / likelihood$effort)
  see <- function(values, log_liks) {
    allowed <<- allowed - ncol(values)
    if (allowed < 0) rlang::signal("", "implicitpf_spent")
  }
  settle <- function(i, ends) {
    is_near <- all(abs(ends - wald[i, ]) < tuning$interval_slack[["normal"]] / 3 * diff(wald[i, ]))
    if (!isTRUE(is_near)) found$ends[i, ] <<- ends
    found$unchecked <<- setdiff(found$unchecked, columns$parameter[i])
  }
  if (record$converged && allowed > 4 * length(chosen)) tryCatch(implicitpf_spent = identity, {
    ridge <- new_ridge(likelihood, record, see, "interval")
    depth <- stats::qnorm((1 + level) / 2)
    blur <- likelihood$is_noisy * max(record$mc_error / columns$std_error, 0, na.rm = TRUE)
    lines <- check_lines(ridge, depth, blur)
    found$is_normal <- lines$is_normal
    for (i in intersect(chosen, which(lines$is_sound))) settle(i, lines$ends[i, ])
    # Each end measures a curvature, which takes a value for each pair that is linked, or
    # some rounds of noisy runs.
    least <- max(
      sum(likelihood$sharing$links[columns$parameter, columns$parameter]),
      2 * likelihood$is_noisy * tuning$patient_rounds * round_runs(length(record$lower))
    )
    for (i in setdiff(chosen, which(lines$is_sound))) {
      if (allowed < least) break
      settle(i, vapply(c(-1, 1), profile_end, 0, ridge, i, depth))
    }
  })
  found
}

# Follows the line on which the normal approximation leaves the peak for each parameter, to where
# the root of the deviance should be `depth`. Gives the `ends` that its skew suggests, and for which
# parameters that `is_sound`. Another parameter could leave its bound unseen, so all must be firm.
# The Monte Carlo error of the fit, in standard errors, is a `blur` that no profile would remove.
check_lines <- function(ridge, depth, blur) {
  peak <- ridge$peak
  if (is.null(peak$curvature) || !all(peak$parameters$free)) {
    return(list(is_normal = FALSE, is_sound = FALSE))
  }
  covariance <- invert_definite(peak$curvature)
  errors <- sqrt(diag(covariance))
  moves <- depth * t(covariance / errors)
  design <- unpack(peak$parameters, peak$point + cbind(0, -moves, moves))
  values <- ridge_values(ridge, peak$parameters, design, "design")[-1]
  misses <- matrix(root_deviance(values, peak$log_lik) / depth - 1, ncol = 2)
  slack <- tuning$interval_slack + blur + 3 * peak$se / depth^2
  worst <- pmax(abs(misses[, 1]), abs(misses[, 2]))
  # That root is taken to be quadratic in the distance.
  factors <- 2 / (1 + sqrt(1 + 4 * pmax(misses * (worst > 3 * peak$se / depth^2), -0.2)))
  list(
    is_normal = all(worst < slack[["normal"]]),
    is_sound = worst < slack[["skew"]] & abs(rowMeans(misses)) < slack[["bend"]],
    ends = unname(
      to_values(peak$parameters$space, peak$point + depth * errors * t(c(-1, 1) * t(factors)))
    )
  )
}

# It is the bound, or infinite, if the profile levels off first, and NA if it is lost.
profile_end <- function(side, ridge, i, depth) {
  space <- part_of_space(ridge$peak$parameters$space, i)
  trace <- trace_side(ridge, i, side, depth, tuning$interval_miss)
  if (trace$is_open) {
    return(unname(if (side < 0) space$lower else space$upper))
  }
  places <- vapply(trace$nodes, function(node) node$point[i], 0)
  excess <- root_deviance(vapply(trace$nodes, `[[`, 0, "log_lik"), ridge$peak$log_lik) - depth
  inner <- max(which(excess < 0))
  nearest <- order(abs(excess))[1]
  if (abs(excess[nearest]) > tuning$interval_miss) {
    return(if (inner < length(places)) to_values(space, places[inner])[[1]] else NA_real_)
  }
  differs <- is.finite(excess) & abs(excess - excess[nearest]) > 0.01
  other <- setdiff(order(ifelse(differs, abs(places - places[nearest]), Inf)), nearest)[1]
  share <- excess[nearest] / (excess[nearest] - excess[other])
  to_values(
    space, places[nearest] + min(max(share, -0.5), 1) * (places[other] - places[nearest])
  )[[1]]
}

# The ends at any `level`, for some of the parameters. Those that a fit checked are stored.
fit_limits <- function(fit, level, chosen) {
  record <- estimation_of(fit)
  columns <- record$columns
  if (level == record$level && !any(columns$parameter[chosen] %in% record$unchecked)) {
    return(cbind(columns$conf_low, columns$conf_high))
  }
  if (lacks(record, "model") || !record$converged) {
    return(wald_limits(record, level))
  }
  record <- open_fit(fit)
  problem <- new_problem(record$model, record$data, NULL, NULL, c(record$settings, threads = 1L))
  find_intervals(record, level, reopen_likelihood(problem, record), chosen)$ends
}
