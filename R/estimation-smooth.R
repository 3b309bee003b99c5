# Climbs a smooth function that is cheap to compute at many points at once.
#
# Such an `objective` also has `heights(points, rough)`, for the columns of a matrix. A `local`
# expansion has the `height` at its `point`, and the `slope` and `curvature` in units of its
# `widths`, which are the steps of the differences.

# The core takes this many points in under twice the time of one.
lane_group <- 32

# The second difference that a width aims for, which makes it 0.005 conditional sds. Rounding then
# leaves five digits of the curvature, and skewness about three.
wanted_fall <- function(height) max(2.5e-5, 1e-9 * abs(height))

# A column for each pair of coordinates, which moves both.
corner_offsets <- function(size) {
  pairs <- which(upper.tri(diag(size)), arr.ind = TRUE)
  diag(size)[, pairs[, 1], drop = FALSE] + diag(size)[, pairs[, 2], drop = FALSE]
}

stencil_offsets <- function(size, corners) {
  cbind(0, diag(size), -diag(size), if (corners) corner_offsets(size))
}

corners_are_cheap <- function(size, factor) {
  groups <- ceiling((1 + 2 * size + c(0, choose(size, 2))) / lane_group)
  groups[2] <= factor * groups[1]
}

# From the heights at stencil_offsets(). Without corners the curvature is diagonal.
stencil_derivatives <- function(heights, size) {
  rises <- heights[-1] - heights[1]
  up <- rises[seq_len(size)]
  down <- rises[size + seq_len(size)]
  cross <- matrix(0, size, size)
  corners <- rises[-seq_len(2 * size)]
  if (length(corners) > 0) cross[upper.tri(cross)] <- outer(up, up, `+`)[upper.tri(cross)] - corners
  list(slope = (up - down) / 2, curvature = cross + t(cross) - diag(up + down, size))
}

# The widths follow the problem's own scale, and `next_widths` suit this point better still. NULL
# if no widths keep the heights finite.
expand_smoothly <- function(objective, point, widths, corners) {
  size <- length(point)
  widest <- ifelse(objective$bounded, 0.02, 1e12 * pmax(abs(point), 1))
  for (attempt in 1:12) {
    heights <- objective$heights(point + widths * stencil_offsets(size, corners), FALSE)
    if (heights[1] == -Inf) {
      return(NULL)
    }
    local <- stencil_derivatives(heights, size)
    fall <- wanted_fall(heights[1])
    excess <- pmax(abs(diag(local$curvature)) / fall, (local$slope / fall / 1e4)^2)
    excess[!is.finite(excess)] <- 1e4
    better <- pmin(widths * pmin(1 / sqrt(excess), 1e3), widest)
    if (all(is.finite(heights)) && all(better > widths / 30 & better < widths * 30)) {
      return(c(local, list(
        point = point, height = heights[1], widths = widths, next_widths = better,
        is_measured = corners || size == 1
      )))
    }
    widths <- if (all(is.finite(heights))) better else pmin(better, widths / 4)
  }
  NULL
}

# The BFGS update of the curvature that `before` had, for an expansion without corners.
carry_curvature <- function(local, before) {
  ratios <- local$widths / before$widths
  shape <- correlation_shape(before)
  curvature <- tcrossprod(ratios / shape$scales * t(t(shape$vectors) * sqrt(abs(shape$values))))
  step <- (local$point - before$point) / local$widths
  change <- before$slope * ratios - local$slope
  pushed <- drop(curvature %*% step)
  if (sum(step * change) > 0.01 * sum(step * pushed)) {
    curvature <- curvature + tcrossprod(change) / sum(step * change) -
      tcrossprod(pushed) / sum(step * pushed)
  }
  local$curvature <- curvature
  local
}

# The eigenvectors of the curvature, with each coordinate in `scales` of its conditional sd.
correlation_shape <- function(local) {
  scales <- 1 / sqrt(pmax(abs(diag(local$curvature)), 1e-4 * wanted_fall(local$height)))
  c(eigen(local$curvature * tcrossprod(scales), symmetric = TRUE), list(scales = scales))
}

# Newton's step with Marquardt's damping, a column for each, and the gain that the first promises.
# Absolute values make a saddle repel.
damped_steps <- function(local, dampings) {
  shape <- correlation_shape(local)
  slopes <- drop(crossprod(shape$vectors, local$slope * shape$scales))
  moves <- slopes / outer(abs(shape$values), dampings, `+`)
  list(
    steps = local$widths * shape$scales * shape$vectors %*% moves,
    gain = sum(slopes * moves[, 1]) / 2
  )
}

# The best of many steps, or NULL if none gains. Far from the top Newton's step would let one noise
# parameter explain all the misfit, so some move each coordinate uphill at one pace.
search_steps <- function(objective, local) {
  steps <- damped_steps(local, c(1e-6, 1e-2, 0.1, 1))$steps
  paced <- sign(local$slope) * ifelse(objective$bounded, 1, abs(local$point) / 3)
  clipped <- pmax(pmin(steps, abs(paced)), -abs(paced))
  steps <- cbind(steps, clipped[, 1:2, drop = FALSE], paced)
  for (lengths in list(c(1, 2, 0.5, 0.2), 4^-(2:5), 4^-(6:9))) {
    tried <- do.call(cbind, lapply(lengths, `*`, steps))
    tried[objective$bounded, ] <- pmax(pmin(tried[objective$bounded, ], 2), -2)
    heights <- objective$heights(local$point + tried, TRUE)
    if (max(heights) > local$height) {
      return(local$point + tried[, which.max(heights)])
    }
  }
  NULL
}

unmeasured_optimum <- function(objective, point, ...) {
  c(first_optimum(point, objective$bounded), list(noise = 0, ...))
}

# The optimum has a `covariance` and its `root` only if it is a clear peak. It is `stalled` if no
# step gains, or the differences fail, as they do at a kink or a wall, or it passes `most_gain`.
smooth_ascent <- function(objective, optimum, max_iterations, negligible = 2e-5, most_gain = Inf) {
  size <- length(optimum$point)
  always_measures <- corners_are_cheap(size, 3)
  widths <- optimum$widths %||% (diag(first_optimum(optimum$point, objective$bounded)$axes) / 100)
  local <- expand_smoothly(objective, optimum$point, widths, TRUE)
  highest <- local$height + most_gain
  for (iteration in 0:max_iterations) {
    if (is.null(local) || local$height > highest) break
    optimum$point <- local$point
    newton <- damped_steps(local, 1e-6)
    is_done <- newton$gain < negligible
    if (is_done && local$is_measured) {
      return(describe_peak(objective, local, newton))
    }
    if (iteration == max_iterations) {
      return(unmeasured_optimum(objective, local$point, settled = FALSE))
    }
    local <- step_uphill(objective, local, newton, always_measures || is_done)
  }
  unmeasured_optimum(objective, optimum$point, settled = TRUE, stalled = TRUE)
}

# The expansion after one step. Within a few sds of the top, Newton's needs no search.
step_uphill <- function(objective, local, newton, measures) {
  expand_at <- function(point) {
    reached <- if (!is.null(point)) expand_smoothly(objective, point, local$next_widths, measures)
    if (is.null(reached) || reached$is_measured) reached else carry_curvature(reached, local)
  }
  if (newton$gain < 5 && all(abs(newton$steps[objective$bounded]) < 0.45)) {
    reached <- expand_at(local$point + drop(newton$steps))
    if (isTRUE(reached$height > local$height - 1e-7)) {
      return(reached)
    }
  }
  reached <- expand_at(search_steps(objective, local))
  if (is.null(reached) && !local$is_measured) {
    reached <- expand_smoothly(objective, local$point, local$next_widths, TRUE)
  }
  reached
}

# Where coordinates are strongly correlated, the opposite corners cancel the error of the first.
describe_peak <- function(objective, local, newton) {
  size <- length(local$point)
  optimum <- unmeasured_optimum(objective, local$point, settled = TRUE)
  # A step that promises more cannot be taken unseen.
  if (newton$gain > 0.01) {
    return(c(optimum, list(widths = local$next_widths)))
  }
  if (min(correlation_shape(local)$values) < 0.05) {
    heights <- objective$heights(local$point - local$widths * stencil_offsets(size, TRUE), FALSE)
    opposite <- stencil_derivatives(heights, size)$curvature
    if (all(is.finite(opposite))) local$curvature <- (local$curvature + opposite) / 2
  }
  shape <- correlation_shape(local)
  if (min(shape$values) < 1e-4 || min(diag(local$curvature)) < 1e-3 * wanted_fall(local$height)) {
    return(optimum)
  }
  root <- local$widths * shape$scales * t(t(shape$vectors) / sqrt(shape$values))
  if (any(rowSums(root^2)[objective$bounded] > 100)) {
    return(optimum)
  }
  utils::modifyList(optimum, list(
    point = local$point + drop(newton$steps), height = local$height + newton$gain, root = root,
    widths = local$next_widths, axes = root * sqrt(2 * depth_for(0)), covariance = tcrossprod(root),
    error = matrix(0, size, size), flat = matrix(0, size, 0), doubtful = FALSE
  ))
}
