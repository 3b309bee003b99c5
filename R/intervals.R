# Confidence intervals: the normal ones where a check finds them good, and elsewhere the profile's.

wald_limits <- function(space, values, std_error, level) {
  point <- to_point(space, values)
  margin <- stats::qnorm((1 + level) / 2) * std_error / exp(log_slopes(space, point))
  cbind(as.double(to_values(space, point - margin)), as.double(to_values(space, point + margin)))
}

# For a fit's `record`, the `ends` of the `chosen` intervals, whether the likelihood `is_normal`,
# and the parameters whose ends are `unchecked`. `open_ridge(see)` gives its ridge, on which at most
# so many values are `allowed`.
find_intervals <- function(record, level, open_ridge, allowed = Inf,
                           chosen = seq_along(record$lower)) {
  columns <- record$columns
  wald <- wald_limits(
    new_space(record$lower, record$upper), columns$estimate, columns$std_error, level
  )
  found <- list(ends = wald, is_normal = FALSE, unchecked = columns$parameter)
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
    ridge <- open_ridge(see)
    depth <- stats::qnorm((1 + level) / 2)
    lines <- check_lines(ridge, depth, length(c(record$flat, record$on_bound)) == 0)
    found$is_normal <- lines$is_normal
    for (i in intersect(chosen, which(lines$is_sound))) settle(i, lines$ends[i, ])
    # Each end measures a curvature, which takes a value for each pair that is linked, or
    # some rounds of noisy runs.
    least <- max(
      sum(ridge$likelihood$sharing$links[columns$parameter, columns$parameter]),
      2 * ridge$likelihood$is_noisy * tuning$patient_rounds * round_runs(length(record$lower))
    )
    for (i in setdiff(chosen, which(lines$is_sound))) {
      if (allowed < least) break
      settle(i, vapply(c(-1, 1), profile_end, 0, ridge, i, depth))
    }
  })
  found
}

# Follows the line on which the normal approximation leaves the top for each parameter, to where the
# root of the deviance should be `depth`. Gives the `ends` that its skew suggests, and for which
# parameters that `is_sound`. Another parameter could leave its bound unseen, so all must be firm.
check_lines <- function(ridge, depth, is_firm) {
  top <- ridge$top
  covariance <- if (is_firm && !is.null(top$curvature)) invert_definite(top$curvature) else NA
  if (anyNA(covariance)) {
    return(list(is_normal = FALSE, is_sound = FALSE))
  }
  errors <- sqrt(diag(covariance))
  moves <- depth * t(covariance / errors)
  heights <- ridge_heights(
    ridge, top$parameters, unpack(top$parameters, top$point + cbind(-moves, moves))
  )
  misses <- matrix(root_deviance(heights, top$log_lik) / depth - 1, ncol = 2)
  slack <- tuning$interval_slack + 3 * top$se / depth^2
  worst <- pmax(abs(misses[, 1]), abs(misses[, 2]))
  # That root is taken to be quadratic in the distance.
  factors <- 2 / (1 + sqrt(1 + 4 * pmax(misses * (worst > 3 * top$se / depth^2), -0.2)))
  list(
    is_normal = all(worst < slack[["normal"]]),
    is_sound = worst < slack[["skew"]] & abs(rowMeans(misses)) < slack[["bend"]],
    ends = unname(
      to_values(top$parameters$space, top$point + depth * errors * t(c(-1, 1) * t(factors)))
    )
  )
}

# It is the bound, or infinite, if the profile levels off first, and NA if it is lost.
profile_end <- function(side, ridge, i, depth) {
  space <- part_of_space(ridge$top$parameters$space, i)
  trace <- trace_side(ridge, i, side, depth, tuning$interval_miss)
  if (trace$is_open) {
    return(unname(if (side < 0) space$lower else space$upper))
  }
  places <- vapply(trace$nodes, function(node) node$point[i], 0)
  excess <- root_deviance(vapply(trace$nodes, `[[`, 0, "log_lik"), ridge$top$log_lik) - depth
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
  open_ridge <- function(see) {
    record <- open_fit(fit)
    problem <- new_problem(record$model, record$data, NULL, NULL, c(record$settings, threads = 1L))
    reopen_ridge(problem, record, see, "interval")
  }
  find_intervals(record, level, open_ridge, if (lacks(record, "model")) 0 else Inf, chosen)$ends
}
