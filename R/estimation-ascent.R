# Climbs a function that may be noisy, by Newton steps whose differences are wide enough to stand
# clear of the noise.
#
# An `objective` has `height(point, replicate)`, which may be -Inf, and `reach(point)`, the longest
# sensible difference in each coordinate. An `optimum`, the best so far, has a `point`, the `noise`
# (an sd) there, and `axes`: columns along which the height falls by about `depth` either way.

new_objective <- function(height, bounded, units = 1) {
  reach <- function(point) ifelse(bounded, 1, 10 * pmax(abs(point), units))
  list(height = height, reach = reach, bounded = bounded)
}

# The objective with a reach that suits coordinates whose own unit is far above 1. That unit is the
# first power of 10 that changes the height by 1, if any does.
with_units <- function(objective, point) {
  height <- objective$height(point, 1)
  unit_of <- function(j) {
    changes <- function(unit) {
      !isTRUE(abs(objective$height(replace(point, j, point[j] + unit), 1) - height) < 1)
    }
    if (objective$bounded[j] || changes(1) || !changes(1e30)) 1 else Find(changes, 10^(1:30))
  }
  new_objective(objective$height, objective$bounded, vapply(seq_along(point), unit_of, 0))
}

first_optimum <- function(point, bounded) {
  lengths <- ifelse(bounded | point == 0, 0.1, 0.1 * abs(point))
  list(point = point, axes = diag(lengths, length(point)))
}

# Moves an optimum whose height is -Inf to the best of some points around it, or gives NULL.
find_finite_start <- function(objective, optimum, seed) {
  size <- length(optimum$point)
  if (objective$height(optimum$point, 1) > -Inf) {
    return(optimum)
  }
  for (spread in c(3, 10, 30)) {
    draws <- matrix(2 * core_fit_uniforms(seed, spread, 10 * size^2) - 1, size)
    points <- optimum$point + spread * optimum$axes %*% draws
    heights <- apply(points, 2, objective$height, 1)
    if (max(heights) > -Inf) {
      optimum$point <- points[, which.max(heights)]
      return(optimum)
    }
  }
  NULL
}

# Long steps in one coordinate at a time. Far from the top, Newton's method would let one noise
# parameter explain all the misfit, which can be a peak of its own. This moves them all at one pace.
coordinate_search <- function(objective, point, most_sweeps = 30) {
  height <- objective$height(point, 1)
  ways <- rep(1, length(point))
  for (sweep in seq_len(most_sweeps)) {
    before <- point
    for (j in seq_along(point)) {
      for (way in c(ways[j], -ways[j])) {
        value <- if (objective$bounded[j]) point[j] + way else point[j] * 1.5^way
        reached <- objective$height(replace(point, j, value), 1)
        if (reached < height + 2) next
        point[j] <- value
        height <- reached
        ways[j] <- way
        break
      }
    }
    if (identical(point, before)) break
  }
  first_optimum(point, objective$bounded)
}

measure_noise <- function(objective, point, runs) {
  heights <- vapply(seq_len(runs), function(replicate) objective$height(point, replicate), 0)
  if (sum(heights > -Inf) < 2) 1 else stats::sd(heights[heights > -Inf])
}

depth_for <- function(noise) max(0.01, 6 * noise, sqrt(noise))

in_band <- function(curvature) curvature >= 1 / 3 && curvature <= 3

# Stretches or shrinks an axis until its second difference is near `depth`. The result has the
# heights at its two `ends`. It is `blocked` if no length keeps both finite, and `cramped` if that
# keeps it too short.
fit_axis <- function(objective, point, height, axis, depth) {
  longest <- 1 / max(abs(axis) / objective$reach(point))
  length <- min(1, longest)
  walled <- FALSE
  for (attempt in 1:12) {
    used <- length * axis
    ends <- c(objective$height(point + used, 1), objective$height(point - used, 1))
    curvature <- abs(height - mean(ends)) / depth
    walled <- walled || curvature == Inf
    if (curvature > 3) {
      longest <- length / 1.5
      length <- length * if (curvature == Inf) 0.25 else max(1 / sqrt(curvature), 0.02)
    } else if (!in_band(curvature) && length < longest) {
      length <- min(length * min(1 / sqrt(curvature), 10), longest)
    } else {
      break
    }
  }
  cramped <- walled && !in_band(curvature)
  list(axis = used, ends = ends, blocked = curvature == Inf, cramped = cramped)
}

# The slope and the curvature (minus the Hessian) along the optimum's axes, and the best point seen.
local_quadratic <- function(objective, optimum, height) {
  size <- length(optimum$point)
  fitted <- lapply(seq_len(size), function(j) {
    fit_axis(objective, optimum$point, height, optimum$axes[, j], optimum$depth)
  })
  axes <- matrix(vapply(fitted, `[[`, numeric(size), "axis"), size)
  ends <- vapply(fitted, `[[`, numeric(2), "ends")
  top <- arrayInd(which.max(ends), dim(ends))
  best <- list(point = optimum$point + c(1, -1)[top[1]] * axes[, top[2]], height = max(ends))
  blocked <- vapply(fitted, `[[`, NA, "blocked")
  ends[, blocked] <- height - optimum$depth
  curvature <- diag(2 * height - colSums(ends), size)
  for (j in seq_len(size)) {
    for (i in seq_len(j - 1)) {
      corner <- (axes[, i] + axes[, j]) / sqrt(2)
      both <- 2 * height - objective$height(optimum$point + corner, 1) -
        objective$height(optimum$point - corner, 1)
      cross <- both - (curvature[i, i] + curvature[j, j]) / 2
      curvature[i, j] <- curvature[j, i] <- if (is.finite(cross)) cross else 0
    }
  }
  list(axes = axes, slope = (ends[1, ] - ends[2, ]) / 2, curvature = curvature, best = best)
}

# Halves a step until it gains, or doubles it while it does.
search_line <- function(objective, point, height, step) {
  longest <- 3 / max(abs(step) / objective$reach(point), 1e-300)
  try_length <- function(length) {
    list(point = point + length * step, height = objective$height(point + length * step, 1))
  }
  length <- min(1, longest)
  best <- try_length(length)
  if (best$height <= height) {
    for (attempt in 1:6) {
      best <- try_length(length / 2^attempt)
      if (best$height > height) break
    }
    return(best)
  }
  while (2 * length <= longest && length < 1000) {
    length <- 2 * length
    further <- try_length(length)
    if (further$height <= best$height) break
    best <- further
  }
  best
}

# The optimum where no step gains more than the noise could. It is `settled` unless the iterations
# ran out first. A `negligible` gain is no reason to wander along a ridge.
newton_ascent <- function(objective, optimum, max_iterations, negligible = 1e-4) {
  objective <- with_units(objective, optimum$point)
  height <- objective$height(optimum$point, 1)
  calm <- 0
  for (iteration in seq_len(max_iterations)) {
    # Pooled with the last measurement, unless the noise has plainly fallen since.
    noise <- measure_noise(objective, optimum$point, 4)
    optimum$noise <- sqrt((noise^2 + min(optimum$noise %||% noise, 3 * noise)^2) / 2)
    optimum$depth <- depth_for(optimum$noise)
    local <- local_quadratic(objective, optimum, height)
    shape <- eigen(local$curvature, symmetric = TRUE)
    # Absolute values make a saddle repel, and the floor bounds the step along a flat direction.
    curvatures <- pmax(abs(shape$values), 0.02 * optimum$depth)
    optimum$axes <- local$axes %*% shape$vectors %*%
      diag(sqrt(2 * optimum$depth / curvatures), length(curvatures))
    slopes <- drop(crossprod(shape$vectors, local$slope))
    slopes[abs(slopes) < negligible & curvatures > abs(shape$values)] <- 0
    step <- drop(local$axes %*% shape$vectors %*% (slopes / curvatures))
    best <- search_line(objective, optimum$point, height, step)
    if (local$best$height > max(best$height, height) + negligible) best <- local$best
    gain <- best$height - height
    if (gain > 0) {
      optimum$point <- best$point
      height <- best$height
    }
    calm <- if (gain < max(negligible, optimum$noise)) calm + 1 else 0
    if (calm == 2) break
  }
  optimum$settled <- calm == 2
  optimum
}
