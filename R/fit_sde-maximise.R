# The way from a start to the maximum of the likelihood, which may lie on a bound.
#
# A `search` has the `problem`, the `space` that it works in, the current `values`, which of them
# are `pinned` to a bound, an `optimum` over the others, and `tick()` to call after each run. One
# that has a `laplace` climbs that approximation, which `is_final` unless the filter is to follow.

log_lik_at <- function(search, values, replicate = 1) {
  search$tick()
  if (!is.null(search$laplace)) {
    return(laplace_at(search$laplace, values))
  }
  try_likelihood(search$problem, values, replicate)$log_lik
}

# A column of all the values for each column of `points`.
values_at <- function(search, points) {
  values <- matrix(search$values, length(search$values), ncol(points))
  values[!search$pinned, ] <- to_values(free_space(search), points)
  rownames(values) <- names(search$values)
  values
}

free_space <- function(search) {
  new_space(search$space$lower[!search$pinned], search$space$upper[!search$pinned])
}

objective_of <- function(search) {
  space <- free_space(search)
  objective <- new_objective(function(point, replicate) {
    log_lik_at(search, replace(search$values, !search$pinned, to_values(space, point)), replicate)
  }, space$bounded)
  objective$heights <- function(points, rough) {
    search$tick()
    laplace_at(search$laplace, values_at(search, points), rough, keep = TRUE)
  }
  objective
}

move_to <- function(search, optimum) {
  search$optimum <- optimum
  search$values[!search$pinned] <- to_values(free_space(search), optimum$point)
  search
}

restart <- function(search) {
  space <- free_space(search)
  optimum <- first_optimum(to_point(space, search$values[!search$pinned]), space$bounded)
  search$optimum <- c(optimum, list(noise = search$optimum$noise, settled = TRUE))
  search
}

# Which of the `candidates` have a likelihood of 0 just below zero, as a variance does.
ends_at_zero <- function(search, candidates, sizes) {
  below <- function(i) replace(search$values, i, -1e-3 * sizes[i])
  allowed <- if (is.null(search$laplace) || sum(candidates) < 2) {
    vapply(which(candidates), function(i) log_lik_at(search, below(i)) > -Inf, NA)
  } else {
    laplace_allows(search$laplace, vapply(which(candidates), below, search$values))
  }
  replace(candidates, candidates, !allowed)
}

# Follows one parameter from its value in steps of growing length, until the likelihood has clearly
# fallen. Gives the `values` and `gain` at each step. Towards the nearer bound it stops once nothing
# changes, since a variance that is too close to 0 drowns in rounding error.
scan_parameter <- function(search, i, direction, height, slack) {
  space <- new_space(search$space$lower[i], search$space$upper[i])
  from <- to_point(space, search$values[i])
  scan <- list(values = numeric(), gain = numeric())
  nearing <- direction == if (space$both) sign(from) else if (space$only_lower) -1 else 1
  if (nearing && search$pinned[i]) {
    return(list(values = search$values[i], gain = 0, falls = FALSE))
  }
  for (distance in c(1, 2, 4, 6, 9, 12, if (!nearing) c(16, 20, 25, 30, 40))) {
    value <- to_values(space, from + direction * distance)
    gain <- log_lik_at(search, replace(search$values, i, value)) - height
    steady <- nearing && distance > 4 && abs(gain - utils::tail(scan$gain, 1)) < 1e-6
    scan <- list(values = c(scan$values, value), gain = c(scan$gain, gain))
    if (gain < -slack || steady) break
  }
  c(scan, list(falls = gain < -slack))
}

# A transformed scale is level near a bound, so an ascent stops there even if that is not the top.
# This pins one parameter that belongs on its bound or moves one that does not, or gives NULL.
inspect_bounds <- function(search) {
  doubtful <- search$space$bounded
  if (!is.null(search$optimum$root)) {
    free <- !search$pinned
    doubtful[free] <- doubtful[free] & diag(search$optimum$covariance) > 0.25
  }
  height <- if (any(doubtful)) log_lik_at(search, search$values)
  slack <- max(1e-3, 3 * search$optimum$noise)
  for (i in which(doubtful)) {
    scans <- lapply(c(-1, 1), function(way) scan_parameter(search, i, way, height, slack))
    falls <- vapply(scans, `[[`, NA, "falls")
    gains <- unlist(lapply(scans, `[[`, "gain"))
    bounds <- c(search$space$lower[i], search$space$upper[i])
    level <- which(!falls & rev(falls) & is.finite(bounds))
    at_bound <- if (length(level) == 1) utils::tail(scans[[level]]$gain, 1) else -Inf
    if (max(gains) > max(at_bound, 0) + slack) {
      search$values[i] <- unlist(lapply(scans, `[[`, "values"))[which.max(gains)]
      search$pinned[i] <- FALSE
      return(restart(search))
    }
    # While the noise is high, any slope looks level.
    if (length(level) == 1 && !search$pinned[i] && is.null(add_particles(search))) {
      near <- utils::tail(scans[[level]]$values, 1)
      search$values[i] <- if (near == bounds[level]) search$values[i] else near
      search$pinned[i] <- TRUE
      return(restart(search))
    }
  }
  NULL
}

# The search with more particles, or NULL if it needs none or may have none. They are to make the
# noise so low that neither it nor the bias that it gives the log-likelihood matters.
add_particles <- function(search, wanted = 0.15) {
  count <- search$problem$settings$n_particles
  more <- min(count * min((search$optimum$noise / wanted)^2, 8), search$most_particles)
  if (more < 1.5 * count) {
    return(NULL)
  }
  search$problem$settings$n_particles <- as.integer(signif(more, 2))
  if (log_lik_at(search, search$values) > -Inf) search
}

# Once the noise is low the optimum is near enough for refine(), so only the noise is measured
# again. Particles are not worth their time once it falls more slowly than their fourth root.
raise_particles <- function(search) {
  while (search$optimum$noise < 1) {
    raised <- add_particles(search)
    if (is.null(raised)) break
    count <- raised$problem$settings$n_particles
    least_gain <- (search$problem$settings$n_particles / count)^0.25
    raised$optimum$noise <- measure_noise(objective_of(raised), search$optimum$point, 10)
    if (raised$optimum$noise > least_gain * search$optimum$noise) raised$most_particles <- count
    search <- raised
  }
  search
}

# The convex determinant leads the way, as it has no spikes to lure a search. Newton's then takes
# over, unless it stalls or gains far more than the two could differ by at a sound peak.
climb_laplace <- function(search, max_iterations) {
  convex <- search
  convex$laplace$convex <- !search$laplace$exact
  if (convex$laplace$convex && !search$laplace$convex) {
    near <- smooth_ascent(objective_of(convex), search$optimum, max_iterations, negligible = 5)
    convex <- move_to(convex, near)
    optimum <- smooth_ascent(objective_of(search), near, max_iterations, most_gain = 15)
    if (!isTRUE(optimum$stalled)) {
      return(move_to(search, optimum))
    }
    restart_laplace(convex$laplace, convex$values)
  }
  move_to(convex, smooth_ascent(objective_of(convex), convex$optimum, max_iterations))
}

# Newton's method for noise also bears the kinks and walls at which the smooth ascent stalls.
climb <- function(search, max_iterations) {
  if (!is.null(search$laplace)) {
    search <- climb_laplace(search, max_iterations)
    is_stalled <- isTRUE(search$optimum$stalled)
    if (is_stalled && !search$is_final) search$optimum$settled <- FALSE
    if (!is_stalled || !search$is_final) {
      return(search)
    }
  }
  objective <- objective_of(search)
  optimum <- newton_ascent(objective, search$optimum, max_iterations)
  optimum$noise <- measure_noise(objective, optimum$point, 10)
  move_to(search, optimum)
}

# The search after it has taken up a likelier path than the one that it followed, or NULL.
change_path <- function(search) {
  if (is.null(search$laplace) || search$laplace$exact) {
    return(NULL)
  }
  height <- search$optimum$height %||% log_lik_at(search, search$values)
  found <- restart_laplace(search$laplace, search$values)
  if (isTRUE(search$laplace$convex)) found <- log_lik_at(search, search$values)
  if (found > height + 0.01) restart(search)
}

# Climbs until neither the bounds nor the noise call for a change.
settle <- function(search, max_iterations) {
  for (round in seq_len(2 * length(search$values) + 8)) {
    if (all(search$pinned)) {
      search$optimum$noise <- measure_noise(objective_of(search), numeric(), 10)
    } else {
      search <- climb(search, max_iterations)
    }
    if (!search$optimum$settled) {
      return(search)
    }
    search <- raise_particles(search)
    changed <- change_path(search) %||% inspect_bounds(search) %||% add_particles(search)
    if (is.null(changed)) {
      return(search)
    }
    search <- changed
  }
  search$optimum$settled <- FALSE
  search
}

# A parameter that multiplies a noise fits as well with either sign, so it keeps that of its start.
restore_signs <- function(search, start) {
  mirrored <- -search$values
  allowed <- search$space$lower < mirrored & mirrored < search$space$upper
  candidates <- which(mirrored * start > 0 & allowed & !search$space$bounded)
  # The noises of the path that is kept would have the wrong sign.
  afresh <- function(values) {
    laplace <- search$laplace
    if (is.null(laplace)) log_lik_at(search, values) else restart_laplace(laplace, values)
  }
  for (i in candidates) {
    height <- afresh(search$values)
    mirror <- replace(search$values, i, mirrored[i])
    between <- replace(search$values, i, 0)
    slack <- max(1e-6, 4 * search$optimum$noise)
    # Without a dip between them, the two are just one peak that straddles zero.
    if (min(afresh(mirror), 2 * height - afresh(between) - 2 * slack) > height - slack) {
      search$values <- mirror
      search$optimum$point <- to_point(free_space(search), mirror[!search$pinned])
      row <- sum(!search$pinned[seq_len(i)])
      search$optimum$axes[row, ] <- -search$optimum$axes[row, ]
      if (is.null(search$optimum$covariance)) next
      signs <- replace(rep(1, sum(!search$pinned)), row, -1)
      search$optimum$covariance <- search$optimum$covariance * tcrossprod(signs)
      if (!is.null(search$optimum$root)) search$optimum$root <- search$optimum$root * signs
    }
  }
  if (length(candidates) > 0) afresh(search$values)
  search
}

# Parameters that cannot be negative are searched on the log scale even if the user gave no bound,
# where `imply` allows it.
maximise <- function(search, max_iterations, imply = TRUE) {
  given <- search
  start <- search$values
  seed <- search$problem$settings$seed
  search <- restart(search)
  optimum <- search$optimum
  if (!isTRUE(search$is_finite)) optimum <- find_finite_start(objective_of(search), optimum, seed)
  if (is.null(optimum)) refuse_hopeless_start(search$problem, start)
  search <- move_to(search, optimum)
  if (isFALSE(search$is_finite)) restart_laplace(search$laplace, search$values)
  sizes <- search$values
  implied <- ends_at_zero(search, imply & search$space$lower == -Inf & sizes > 0, sizes)
  search$space <- new_space(replace(search$space$lower, implied, 0), search$space$upper)

  search <- restart(search)
  if (is.null(search$laplace)) {
    scorer <- scorer_for(search)
    if (!is.null(scorer)) {
      return(fit_by_scoring(search, scorer, max_iterations))
    }
    search <- move_to(search, coordinate_search(objective_of(search), search$optimum$point))
  }
  search <- settle(search, max_iterations)
  # Where a parameter's range ends can depend on the others.
  held <- implied & search$pinned & search$values < sizes
  if (any(held & !ends_at_zero(search, held, sizes))) {
    return(maximise(given, max_iterations, imply & !held))
  }
  search <- restore_signs(search, start)
  is_unmeasured <- is.null(search$optimum$root) && !all(search$pinned)
  if (!is_unmeasured || !search$optimum$settled || isFALSE(search$is_final)) {
    return(search)
  }
  measure_top(search, max_iterations)
}

# A skewed peak or a faint curvature needs less noise than others. More particles then buy more than
# more runs, as they also lessen the bias, and a few thousand cost little beside a run's planning.
measure_top <- function(search, max_iterations, cheap_particles = 3000) {
  seed <- search$problem$settings$seed
  objective <- objective_of(search)
  optimum <- search$optimum
  if (is.null(optimum$depth)) optimum <- newton_ascent(objective, optimum, max_iterations)
  search$most_particles <- min(search$most_particles, cheap_particles)
  raised <- if (search$optimum$noise > 0.01) add_particles(search, 0)
  optimum <- refine(objective, optimum, seed, may_quit = !is.null(raised))
  if (is.null(optimum$too_noisy)) {
    return(move_to(search, optimum))
  }
  objective <- objective_of(raised)
  optimum$noise <- measure_noise(objective, optimum$point, 10)
  depth <- min(optimum$depth, max(depth_for(optimum$noise), optimum$depth / 2))
  move_to(raised, refine(objective, optimum, seed, depth = depth))
}
