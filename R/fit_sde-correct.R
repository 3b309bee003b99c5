# From the peak of Laplace's approximation to that of the likelihood.
#
# Whole paths drawn from the approximation estimate the difference between the two. It is small,
# and smooth because all the parameter values share their draws, so a quadratic stands for it.

correction_limits <- c(
  # The Monte Carlo error of an estimate in standard errors, and the relative one of those: what is
  # aimed for, and what is accepted when the draws run out.
  error = 0.025, accepted_error = 0.06,
  # The effective share of the draws, below which their weights may hide a heavy tail. It is the
  # subjects' mean, since any one of many has little say in the estimates.
  effective_share = 0.1,
  # Draws in a batch, as mirrored pairs, and steps of all draws together once the error is accepted.
  pairs = 512, steps = 5e6,
  # In standard errors: what the differences span, how far their quadratic is believed, and where
  # it levels off.
  width = 0.25, move = 0.15, radius = 2,
  # A change in the curvature that is too slight for its mixed terms to matter.
  curvature = 0.1,
  # A gap between the filter and the draws that must not be put down to noise, and the pairs that
  # then measure it.
  gap = 0.25, gap_pairs = 32,
  # The least gain for which a parameter leaves its bound.
  gain_off_bound = 0.01,
  # The filter may be exact on a bound, as with an sd of 0, and yet have this noise just off it.
  noise_off_bound = 0.05
)

# From draws at the columns of `values`, what the approximation lacks. The first column of the
# result uses all the batches, and the rest leave out one each. NULL if the weights are too uneven.
draw_differences <- function(search, values, pairs) {
  search$tick()
  drawn <- draw_laplace(search$laplace, values, pairs)
  differences <- drawn$log_liks[, -1, drop = FALSE] - drawn$log_liks[, 1]
  share <- drawn$ess / (2 * pairs * (ncol(differences) - 1))
  if (all(is.finite(differences)) && share >= correction_limits[["effective_share"]]) differences
}

# The covariance of estimates, from a column of them for each batch that is left out.
jackknife <- function(left_out) tcrossprod(left_out - rowMeans(left_out)) * (1 - 1 / ncol(left_out))

# The difference's `slope` and `curvature` along the columns of the optimum's root, its `height`
# with a standard error, and the covariance of the slope as `error`. It `bends` if its curvature is
# neither slight nor mere noise.
measure_difference <- function(search, pairs, corners) {
  optimum <- search$optimum
  size <- length(optimum$point)
  # On the scale of a bound nothing stays quadratic for much more than one unit.
  spans <- apply(abs(optimum$root) * free_space(search)$bounded, 2, max, 1)
  widths <- correction_limits[["width"]] / spans
  points <- optimum$point + optimum$root %*% (widths * stencil_offsets(size, corners))
  differences <- draw_differences(search, values_at(search, points), pairs)
  if (is.null(differences)) {
    return(NULL)
  }
  fits <- apply(differences, 2, stencil_derivatives, size)
  spread <- function(part) jackknife(matrix(vapply(fits[-1], part, numeric(size)), size))
  error <- spread(function(fit) fit$slope / widths)
  bend_errors <- sqrt(diag(spread(function(fit) diag(fit$curvature) / widths^2)))
  # A term that is mostly noise would do more harm than good, so it shrinks (the garrote).
  slope <- fits[[1]]$slope / widths
  slope <- slope * pmax(1 - 2 * diag(error) / slope^2, 0, na.rm = TRUE)
  curvature <- fits[[1]]$curvature / tcrossprod(widths)
  shrinkage <- sqrt(pmax(1 - (bend_errors / diag(curvature))^2, 0, na.rm = TRUE))
  if (!corners) curvature <- curvature * tcrossprod(shrinkage)
  list(
    height = differences[1, 1], height_se = sqrt(drop(jackknife(t(differences[1, -1])))),
    slope = slope, curvature = curvature, error = error,
    bends = any(abs(diag(curvature)) - bend_errors > correction_limits[["curvature"]]),
    worst_error = max(sqrt(diag(error)), bend_errors / sqrt(8))
  )
}

# The pairs that would bring the error down to its aim, within their limits. Those are wider for an
# error that is not yet accepted, as the filter's route would cost far more.
pairs_for <- function(search, difference, pairs, corners) {
  groups <- ceiling(ncol(stencil_offsets(length(difference$slope), corners)) / lane_group)
  affordable <- correction_limits[["steps"]] / (16 * groups * run_steps(search$problem))
  if (difference$worst_error >= correction_limits[["accepted_error"]]) affordable <- 8 * affordable
  most <- min(8 * pairs, correction_limits[["pairs"]], affordable)
  wanted <- pairs * (difference$worst_error / correction_limits[["error"]])^2
  more <- min(max(wanted, 2 * pairs), most)
  if (wanted < 1.5 * pairs || more < 2 * pairs) pairs else 4 * more %/% 4
}

climb_corrected <- function(search, difference, max_iterations) {
  before <- search$optimum
  inverse <- solve(before$root, tol = 0)
  objective <- objective_of(search)
  plain <- objective$heights
  objective$heights <- function(points, rough) {
    offsets <- inverse %*% (points - before$point)
    offsets <- t(t(offsets) / (1 + (colSums(offsets^2) / correction_limits[["radius"]]^2)^2)^0.25)
    plain(points, rough) + difference$height +
      colSums(offsets * (difference$slope - difference$curvature %*% offsets / 2))
  }
  optimum <- smooth_ascent(objective, before, max_iterations, negligible = 1e-3)
  if (!is.null(optimum$root)) {
    gain <- optimum$covariance %*% t(inverse)
    optimum$error <- gain %*% difference$error %*% t(gain)
  }
  optimum
}

# The approximation often understates a spread, and so may hold on its bound a parameter that
# belongs inside. Gives the search with that one set free, or NULL. Its root then only spans the
# differences.
release_by_draws <- function(search, i) {
  space <- new_space(search$space$lower[i], search$space$upper[i])
  from <- to_point(space, search$values[i])
  way <- if (space$both) -sign(from) else if (space$only_lower) 1 else -1
  height <- log_lik_at(search, search$values)
  scan <- scan_parameter(search, i, way, height, 2)
  end <- to_point(space, utils::tail(scan$values, 1))
  values <- values_at(search, matrix(search$optimum$point, sum(!search$pinned), lane_group))
  values[i, ] <- to_values(space, t(end - way * rev(seq_len(lane_group)) / 4))
  gains <- laplace_at(search$laplace, values) - height
  values <- cbind(search$values, values[, gains > -2, drop = FALSE])
  differences <- draw_differences(search, values, 16)
  if (is.null(differences) || ncol(values) == 1) {
    return(NULL)
  }
  gains <- gains[gains > -2] + t(t(differences[-1, , drop = FALSE]) - differences[1, ])
  sure <- gains[, 1] - 2 * sqrt(diag(jackknife(gains[, -1, drop = FALSE])))
  if (max(sure) < correction_limits[["gain_off_bound"]]) {
    return(NULL)
  }
  root <- diag(length(search$values))
  root[!search$pinned, !search$pinned] <- search$optimum$root
  search$values <- values[, 1 + which.max(sure)]
  search$pinned[i] <- FALSE
  search <- restart(search)
  search$optimum$root <- root[!search$pinned, !search$pinned, drop = FALSE]
  search
}

# The search at the corrected peak, with its `log_lik`, or NULL if the draws cannot place it. Few
# draws serve until it has stopped moving.
correct_peak <- function(search, max_iterations) {
  for (i in which(search$pinned)) search <- release_by_draws(search, i) %||% search
  pairs <- 4
  corners <- corners_are_cheap(length(search$optimum$point), 1)
  spent <- 0
  for (round in 1:12) {
    spent <- spent + pairs
    if (spent > 3 * correction_limits[["pairs"]]) break
    before <- search$optimum
    difference <- measure_difference(search, pairs, corners)
    optimum <- if (!is.null(difference)) climb_corrected(search, difference, max_iterations)
    if (is.null(optimum$root)) break
    search <- move_to(search, optimum)
    moved <- solve(before$root, optimum$point - before$point, tol = 0)
    has_moved <- sqrt(sum(moved^2)) > max(correction_limits[["move"]], 2 * difference$worst_error)
    if (has_moved && round < 3) next
    used <- c(pairs, corners)
    corners <- corners || difference$bends
    pairs <- pairs_for(search, difference, pairs, corners)
    if (has_moved || any(c(pairs, corners) > used)) next
    search$log_lik <- c(optimum$height, difference$height_se)
    search$pairs <- pairs
    return(if (difference$worst_error < correction_limits[["accepted_error"]]) search)
  }
  NULL
}

# The `log_lik` from more draws. The few that place a peak well may leave its height too uncertain
# to show a gap.
sharpen_height <- function(search) {
  if (search$pairs >= correction_limits[["gap_pairs"]]) {
    return(search$log_lik)
  }
  differences <- draw_differences(search, search$values, correction_limits[["gap_pairs"]])
  if (is.null(differences)) {
    return(c(NA, NA))
  }
  error <- sqrt(drop(jackknife(t(differences[1, -1]))))
  c(log_lik_at(search, search$values) + differences[1, 1], min(error, search$log_lik[2]))
}

# The draws come from around one path, so only the filter can show that another mode has weight.
# Gives the search with the filter's `runs` at the peak, or NULL if they disagree.
confirm_peak <- function(search) {
  problem <- search$problem
  if (problem$settings$threads > 1) problem$settings$errands <- search$step_bias$errands
  gap <- correction_limits[["gap"]]
  drawing <- search
  search$laplace <- NULL
  for (replicates in list(1, 2:5)) {
    search$runs <- c(search$runs, runs_at(problem, search$values, replicates))
    count <- length(search$runs)
    pooled <- pool_runs(search$runs, problem$data)[1:2]
    if (isTRUE(abs(pooled[1] - search$log_lik[1]) > max(gap, 3 * pooled[2]))) {
      if (count == 1) next
      search$log_lik <- sharpen_height(drawing)
    }
    slack <- 0.02 + 3 * sqrt(pooled[2]^2 + search$log_lik[2]^2)
    if (isTRUE(abs(pooled[1] - search$log_lik[1]) < slack) && (count > 1 || pooled[2] < gap)) {
      search$optimum$noise <- pooled[2] * sqrt(count)
      search$most_particles <- 0
      return(if (!any(search$pinned) || keeps_to_bounds(search)) search)
    }
  }
  NULL
}

# Whether the filter finds nothing higher away from the bounds. The best of a scan is too high by
# its noise, so fresh runs judge it.
keeps_to_bounds <- function(search) {
  search$optimum$noise <- max(search$optimum$noise, correction_limits[["noise_off_bound"]])
  other <- inspect_bounds(search)
  if (is.null(other)) {
    return(TRUE)
  }
  pooled <- pool_runs(runs_at(search$problem, other$values, 1:5), search$problem$data)
  !isTRUE(pooled[1] - search$log_lik[1] > 3 * sqrt(pooled[2]^2 + search$log_lik[2]^2))
}
