# From a start to the maximum of a likelihood, which may lie on a bound.
#
# An `objective` is a likelihood with any prior, as a function `at(points, key, use)` of the free
# parameters. A maximiser takes one, a `point`, any guess at the `curvature` there and its `limits`,
# and gives an optimum.

clamp <- function(x, limit) pmax(pmin(x, limit), -limit)

in_batches <- function(x, size) split(x, ceiling(seq_along(x) / size))

# Any `see(values, log_liks)` is told of each evaluation.
new_objective <- function(likelihood, parameters, see) {
  at <- function(points, key = 1, use = "value") {
    evaluate_values(likelihood, parameters, unpack(parameters, points), see, key, use)
  }
  free <- names(parameters$values)[parameters$free]
  is_separable <- is.null(parameters$log_prior) || isTRUE(attr(parameters$log_prior, "separable"))
  sharing <- if (is_separable) likelihood$sharing
  links <- sharing$links[free, free, drop = FALSE]
  list(
    at = at, likelihood = likelihood, parameters = parameters, see = see,
    bounded = free_space(parameters)$bounded, links = links,
    owners = if (!all(links)) unname(sharing$owners[free])
  )
}

with_effort <- function(objective, effort) {
  new_objective(
    replace(objective$likelihood, "effort", effort), objective$parameters, objective$see
  )
}

evaluate_values <- function(likelihood, parameters, values, see, key = 1, use = "value") {
  prior <- if (is.null(parameters$log_prior)) 0 else parameters$log_prior(values)
  # The model is not run where the prior is 0.
  if (any(prior == -Inf, na.rm = TRUE)) values[, prior == -Inf] <- NA
  result <- likelihood$at(values, likelihood$effort, key, use)
  result$log_lik <- result$value
  result$value <- result$value + prior
  for (name in intersect(c("left_out", "uncorrected"), names(result))) {
    result[[name]] <- result[[name]] + prior
  }
  if (use != "support" && !is.null(see)) see(values, result$value)
  result
}

# `tolerance` names a gain in the table. Without `measures`, only the point and its value are
# wanted.
new_limits <- function(iterations, tolerance = "answer", measures = tolerance == "answer") {
  list(
    iterations = iterations, tolerance = tuning$tolerance[[tolerance]], measures = measures,
    leads = tolerance == "lead", fixed = NULL,
    doubtful = if (tolerance %in% c("profile", "interval")) {
      tuning$profile_variance
    } else {
      tuning$doubtful_variance
    }
  )
}

# The `status` is "converged", "stalled" where no step gains, or "unfinished". `curvature` is minus
# the Hessian, and `covariance` its inverse but for the `flat` directions, which are columns.
# `error` is each coordinate's Monte Carlo sd, and `excess` the worst such error over its target. A
# flat direction is `doubtful` if the `noise`, the sd of a value, could hide a curvature. `spent` is
# the share of the budget that it took.
new_optimum <- function(objective, point, value, status, curvature = NULL, covariance = NULL,
                        flat = matrix(0, length(point), 0), error = numeric(length(point)),
                        excess = 0, noise = objective$likelihood$error, doubtful = FALSE,
                        spent = 0) {
  parameters <- objective$parameters
  parameters$values <- column_of(unpack(parameters, point), 1)
  c(mget(c("parameters", names(formals())[-1])), list(effort = objective$likelihood$effort))
}

# Maximises until neither the bounds nor the path call for a change.
maximise <- function(likelihood, parameters, limits, see, curvature = NULL) {
  for (round in seq_len(2 * length(parameters$values) + 8)) {
    objective <- new_objective(likelihood, parameters, see)
    maximiser <- if (likelihood$is_noisy) maximise_noisy else maximise_smooth
    if (!any(parameters$free)) maximiser <- evaluate_only
    optimum <- maximiser(objective, pack(parameters), curvature, limits)
    if (likelihood$is_noisy) likelihood$effort <- optimum$effort
    is_rough <- optimum$status == "stalled" && likelihood$draws
    has_failed <- optimum$status == "unfinished" || optimum$value == -Inf
    if (has_failed || is_rough) {
      return(optimum)
    }
    # To hold a parameter on its bound is not worth another search on a spent budget, but to leave a
    # plateau is.
    likelihood$budget <- likelihood$budget * max(1 - optimum$spent, 0.5)
    holds <- !limits$leads && optimum$spent < 0.5
    parameters <- inspect_bounds(likelihood, optimum, see, limits, holds)
    curvature <- if (is.null(parameters)) optimum$curvature
    if (is.null(parameters) && !(limits$measures && finds_path(likelihood, optimum))) {
      return(optimum)
    }
    parameters <- parameters %||% optimum$parameters
  }
  replace(optimum, "status", "unfinished")
}

evaluate_only <- function(objective, point, ...) {
  noise <- with_noise(objective$likelihood, objective$parameters$values)$error
  value <- objective$at(matrix(0, 0, 1))$value
  new_optimum(objective, point, value, "converged", covariance = diag(0, 0), noise = noise)
}

# Whether a fresh search finds a likelier path than the one that was followed, and takes it up.
finds_path <- function(likelihood, optimum) {
  if (is.null(likelihood$restart) || likelihood$name == "exact") {
    return(FALSE)
  }
  values <- optimum$parameters$values
  before <- log_lik_at(likelihood, values)
  likelihood$restart(values) > before + 10 * tuning$least_gain
}

# The scale of a bound is level near it, so an ascent stops there even if that is not the maximum.
# Gives the parameters with one moved off its bound or, if this `holds`, held on it, or else
# NULL. Those that the `limits` have `fixed` are left alone. Subjects' own parameters do not affect
# one another, so one of each may change at once.
inspect_bounds <- function(likelihood, optimum, see, limits, holds) {
  parameters <- optimum$parameters
  free <- parameters$free
  space <- parameters$space
  doubtful <- replace(space$bounded, limits$fixed, FALSE)
  doubtful[free] <- doubtful[free] & rough_variances(optimum) > limits$doubtful
  gains_at <- function(values) evaluate_values(likelihood, parameters, values, see)$value
  here <- if (any(doubtful)) gains_at(as.matrix(parameters$values))
  slack <- max(tuning$least_gain, 3 * optimum$noise)
  owners <- likelihood$sharing$owners[names(parameters$values)] %||% rep(NA, length(free))
  changed <- parameters
  taken <- NULL
  for (i in which(doubtful & isTRUE(here > -Inf))) {
    if (length(taken) > 0 && (anyNA(c(taken, owners[i])) || owners[i] %in% taken)) next
    scans <- lapply(
      c(-1, 1), scan_parameter, parameters, i, gains_at, here, slack, likelihood$batch
    )
    decreases <- vapply(scans, `[[`, NA, "decreases")
    gains <- unlist(lapply(scans, `[[`, "gain"))
    bounds <- c(space$lower[i], space$upper[i])
    level <- which(!decreases & rev(decreases) & is.finite(bounds))
    at_bound <- if (length(level) == 1) utils::tail(scans[[level]]$gain, 1) else -Inf
    if (max(gains) > max(at_bound, 0) + slack) {
      best <- unlist(lapply(scans, `[[`, "values"))[which.max(gains)]
      changed <- set_value(changed, i, best, TRUE)
      taken <- c(taken, owners[i])
    } else if (length(level) == 1 && free[i] && holds) {
      near <- utils::tail(scans[[level]]$values, 1)
      held <- if (near == bounds[level]) parameters$values[i] else near
      changed <- set_value(changed, i, held, FALSE)
      taken <- c(taken, owners[i])
    }
  }
  if (length(taken) > 0) changed
}

# Of each coordinate, and Inf where that is unknown or the direction is flat.
rough_variances <- function(optimum) {
  if (!is.null(optimum$covariance)) {
    return(replace(diag(optimum$covariance), is_flat(optimum), Inf))
  }
  covariance <- invert_definite(optimum$curvature)
  if (length(covariance) == 0 || anyNA(covariance)) Inf else diag(covariance)
}

is_flat <- function(optimum) {
  rowSums(optimum$flat^2) > tuning$flat_part * diag(optimum$covariance)
}

# Follows parameter `i` one `way`, until the likelihood has clearly decreased from its value `here`.
# Gives the `values` and the `gain` at each. Towards the nearer bound it stops once nothing changes,
# since a variance that is too close to 0 drowns in rounding error.
scan_parameter <- function(way, parameters, i, gains_at, here, slack, batch) {
  space <- part_of_space(parameters$space, i)
  from <- to_point(space, parameters$values[i])
  nearing <- way == if (space$both) sign(from) else if (space$only_lower) -1 else 1
  if (nearing && !parameters$free[i]) {
    return(list(values = parameters$values[i], gain = 0, decreases = FALSE))
  }
  distances <- if (nearing) tuning$scan_to_bound else tuning$scan_away
  values <- matrix(parameters$values, length(parameters$values), length(distances))
  rownames(values) <- names(parameters$values)
  values[i, ] <- to_values(space, t(from + way * distances))
  gain <- numeric()
  # Most decrease at once, and values that are far off take long to solve.
  for (chunk in in_batches(seq_along(distances), min(batch, 4))) {
    gain <- c(gain, gains_at(values[, chunk, drop = FALSE]) - here)
    is_steady <- nearing & seq_along(gain) > 3 & c(FALSE, abs(diff(gain)) < tuning$least_gain^2)
    last <- match(TRUE, gain < -slack | is_steady)
    if (!is.na(last)) break
  }
  kept <- seq_len(min(last, length(gain), na.rm = TRUE))
  list(values = values[i, kept], gain = gain[kept], decreases = gain[max(kept)] < -slack)
}

# Which of the `candidates` have a likelihood of 0 just below zero, as a variance does. `sizes` are
# values that they have had.
ends_at_zero <- function(likelihood, values, candidates, sizes = values) {
  if (!any(candidates)) {
    return(candidates)
  }
  below <- vapply(which(candidates), function(i) {
    replace(values, i, -tuning$below_zero * sizes[i])
  }, values)
  below <- matrix(below, length(values), dimnames = list(names(values), NULL))
  replace(candidates, candidates, log_lik_at(likelihood, below, use = "support") == -Inf)
}

# Parameters that cannot be negative are searched on the log scale, even if the user gave no bound.
with_implied_bounds <- function(parameters, likelihood, candidates = TRUE) {
  space <- parameters$space
  values <- parameters$values
  implied <- ends_at_zero(likelihood, values, candidates & space$lower == -Inf & values > 0)
  replace(parameters, "space", list(new_space(replace(space$lower, implied, 0), space$upper)))
}

# The parameters, or if their likelihood is 0 the best of some points around them, or NULL.
find_finite_start <- function(likelihood, parameters) {
  value_of <- likelihood$restart %||% function(values) log_lik_at(likelihood, values)
  if (value_of(parameters$values) > -Inf) {
    return(parameters)
  }
  point <- pack(parameters)
  lengths <- first_lengths(point, free_space(parameters)$bounded)
  for (spread in c(3, 10, 30)) {
    draws <- matrix(
      2 * core_fit_uniforms(likelihood$seed, spread, 10 * length(point)^2) - 1, length(point)
    )
    values <- unpack(parameters, point + spread * lengths * draws)
    log_liks <- log_lik_at(likelihood, values)
    parameters$values <- column_of(values, which.max(log_liks))
    if (max(log_liks) > -Inf && value_of(parameters$values) > -Inf) {
      return(parameters)
    }
  }
  NULL
}

# A parameter that multiplies a noise fits as well with either sign, so it keeps that of its start.
restore_signs <- function(likelihood, optimum, start) {
  parameters <- optimum$parameters
  candidates <- which(parameters$values * start < 0 & !parameters$space$bounded)
  # The noises of the path that is kept would have the wrong sign.
  afresh <- function(values) {
    if (!is.null(likelihood$restart)) likelihood$restart(values)
    evaluate_values(likelihood, parameters, as.matrix(values), NULL)$value
  }
  slack <- max(tuning$least_gain^2, 4 * optimum$noise)
  for (i in candidates) {
    values <- optimum$parameters$values
    here <- afresh(values)
    # Without a dip between them, the two are just one peak that straddles zero.
    if (afresh(replace(values, i, -values[i])) < here - slack) next
    if (afresh(replace(values, i, 0)) > here - slack) next
    signs <- replace(rep(1, length(values)), i, -1)
    optimum$parameters$values <- values * signs
    signs <- signs[parameters$free]
    for (part in c("point", "flat")) optimum[[part]] <- optimum[[part]] * signs
    for (part in c("curvature", "covariance")) {
      if (!is.null(optimum[[part]])) optimum[[part]] <- optimum[[part]] * tcrossprod(signs)
    }
  }
  if (length(candidates) > 0) afresh(optimum$parameters$values)
  optimum
}
