# From the peak of Laplace's approximation to that of the likelihood.
#
# Whole paths drawn from the approximation estimate the difference between the two. It is small,
# and smooth because all the parameter values share their draws, so a quadratic stands for it.

correction_limits <- c(
  # The Monte Carlo error of an estimate in standard errors, and the relative one of those: what is
  # aimed for, and what is accepted when the draws run out.
  error = 0.025, accepted_error = 0.06,
  # The effective share of the draws, below which their weights may hide a heavy tail.
  effective_share = 0.1,
  # Draws in a batch, as mirrored pairs, and steps of all draws together.
  pairs = 512, steps = 5e6,
  # In standard errors: what the differences span, and how far their quadratic is believed.
  width = 0.25, move = 0.15,
  # A change in the curvature that is too slight for its mixed terms to matter.
  curvature = 0.1,
  # The filter may be exact on a bound, as with an sd of 0, and yet have this noise just off it.
  noise_off_bound = 0.05
)

# The difference's `slope` and `curvature` along the columns of the optimum's root, its `height`
# with a standard error, and the jackknife's covariance of the slope as `error`.
measure_difference <- function(search, pairs, corners) {
  optimum <- search$optimum
  size <- length(optimum$point)
  width <- correction_limits[["width"]]
  search$tick()
  points <- optimum$point + width * optimum$root %*% stencil_offsets(size, corners)
  drawn <- draw_laplace(search$laplace, values_at(search, points), pairs)
  differences <- drawn$log_liks[, -1] - drawn$log_liks[, 1]
  batches <- ncol(differences) - 1
  share <- drawn$ess / (2 * pairs * batches)
  if (!all(is.finite(differences)) || share < correction_limits[["effective_share"]]) {
    return(NULL)
  }
  fits <- apply(differences, 2, stencil_derivatives, size)
  spread <- function(part) {
    left_out <- matrix(vapply(fits[-1], part, numeric(size)), size)
    tcrossprod(left_out - rowMeans(left_out)) * (batches - 1) / batches
  }
  error <- spread(function(fit) fit$slope / width)
  bend_error <- spread(function(fit) diag(fit$curvature) / width^2 / 2)
  # A slope that is mostly noise would do more harm than good, so it shrinks (the garrote).
  slope <- fits[[1]]$slope / width
  slope <- slope * pmax(1 - diag(error) / slope^2, 0, na.rm = TRUE)
  list(
    height = differences[1, 1], height_se = stats::sd(differences[1, -1]) * sqrt(batches - 2),
    slope = slope, curvature = fits[[1]]$curvature / width^2, error = error,
    worst_error = sqrt(max(diag(error), diag(bend_error) / 2))
  )
}

# The pairs that would bring the error down to its aim, within their limits.
pairs_for <- function(search, difference, pairs, corners) {
  groups <- ceiling(ncol(stencil_offsets(length(difference$slope), corners)) / lane_group)
  steps <- 16 * groups * sum(steps_by_row(search$problem$data$schedule))
  most <- min(8 * pairs, correction_limits[["pairs"]], correction_limits[["steps"]] / steps)
  wanted <- pairs * (difference$worst_error / correction_limits[["error"]])^2
  more <- min(max(1.5 * wanted, 2 * pairs), most)
  if (wanted < pairs || more < 2 * pairs) pairs else 4 * more %/% 4
}

climb_corrected <- function(search, difference, max_iterations) {
  before <- search$optimum
  inverse <- solve(before$root, tol = 0)
  objective <- objective_of(search)
  plain <- objective$heights
  objective$heights <- function(points, rough) {
    offsets <- inverse %*% (points - before$point)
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

# The search at the corrected peak, with its `log_lik`, or NULL if the draws cannot place it. Few
# draws serve until it has stopped moving.
correct_peak <- function(search, max_iterations) {
  pairs <- 4
  corners <- corners_are_cheap(length(search$optimum$point), 1)
  for (round in 1:12) {
    before <- search$optimum
    difference <- measure_difference(search, pairs, corners)
    optimum <- if (!is.null(difference)) climb_corrected(search, difference, max_iterations)
    if (is.null(optimum$root)) break
    search <- move_to(search, optimum)
    moved <- solve(before$root, optimum$point - before$point, tol = 0)
    if (sqrt(sum(moved^2)) > max(correction_limits[["move"]], 2 * difference$worst_error)) next
    used <- c(pairs, corners)
    corners <- corners || max(abs(difference$curvature)) > correction_limits[["curvature"]]
    pairs <- pairs_for(search, difference, pairs, corners)
    if (any(c(pairs, corners) > used)) next
    search$log_lik <- c(optimum$height, difference$height_se)
    return(if (difference$worst_error < correction_limits[["accepted_error"]]) search)
  }
  NULL
}

# The draws come from around one path, so only the filter can show that another mode has weight.
# Gives the search with the filter's `runs` at the peak, or NULL if they disagree.
confirm_peak <- function(search) {
  problem <- search$problem
  search$laplace <- NULL
  for (replicates in list(1, 2:5)) {
    search$runs <- c(search$runs, runs_at(problem, search$values, replicates))
    count <- length(search$runs)
    pooled <- pool_runs(search$runs, problem$data)[1:2]
    slack <- 0.02 + 3 * sqrt(pooled[2]^2 + search$log_lik[2]^2)
    if (isTRUE(abs(pooled[1] - search$log_lik[1]) < slack) && (count > 1 || pooled[2] < 0.25)) {
      search$optimum$noise <- pooled[2] * sqrt(count)
      search$most_particles <- 0
      scanned <- search
      scanned$optimum$noise <- max(search$optimum$noise, correction_limits[["noise_off_bound"]])
      return(if (!any(search$pinned) || is.null(inspect_bounds(scanned))) search)
    }
  }
  NULL
}
