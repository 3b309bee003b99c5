# Climbs a function that may be noisy, by Newton steps whose differences are wide enough to stand
# clear of the noise.
#
# A `hill` has `height(point, replicate)`, which may be -Inf, and `reach(point)`, the longest
# sensible difference in each coordinate. A `site` has a `point`, the `noise` (an sd) there, and
# `axes`: columns along which the height falls by about `depth` in either direction.

new_hill <- function(height, bounded) {
  reach <- function(point) ifelse(bounded, 1, 10 * pmax(abs(point), 1))
  list(height = height, reach = reach, bounded = bounded)
}

first_site <- function(point, bounded) {
  lengths <- ifelse(bounded | point == 0, 0.1, 0.1 * abs(point))
  list(point = point, axes = diag(lengths, length(point)))
}

# Moves a site whose height is -Inf to the best of some points around it, or gives NULL.
find_footing <- function(hill, site, seed) {
  size <- length(site$point)
  if (hill$height(site$point, 1) > -Inf) {
    return(site)
  }
  for (spread in c(3, 10, 30)) {
    draws <- matrix(2 * core_fit_uniforms(seed, spread, 10 * size^2) - 1, size)
    points <- site$point + spread * site$axes %*% draws
    heights <- apply(points, 2, hill$height, 1)
    if (max(heights) > -Inf) {
      site$point <- points[, which.max(heights)]
      return(site)
    }
  }
  NULL
}

# Long steps in one coordinate at a time. Far from the top, Newton's method would let one noise
# parameter explain all the misfit, which can be a peak of its own. This moves them all at one pace.
stride <- function(hill, point, most_sweeps = 30) {
  height <- hill$height(point, 1)
  ways <- rep(1, length(point))
  for (sweep in seq_len(most_sweeps)) {
    before <- point
    for (j in seq_along(point)) {
      for (way in c(ways[j], -ways[j])) {
        value <- if (hill$bounded[j]) point[j] + way else point[j] * 1.5^way
        reached <- hill$height(replace(point, j, value), 1)
        if (reached < height + 2) next
        point[j] <- value
        height <- reached
        ways[j] <- way
        break
      }
    }
    if (identical(point, before)) break
  }
  first_site(point, hill$bounded)
}

measure_noise <- function(hill, point, runs) {
  heights <- vapply(seq_len(runs), function(replicate) hill$height(point, replicate), 0)
  if (sum(heights > -Inf) < 2) 1 else stats::sd(heights[heights > -Inf])
}

depth_for <- function(noise) max(0.01, 6 * noise, sqrt(noise))

in_band <- function(bend) bend >= 1 / 3 && bend <= 3

# Stretches or shrinks an axis until its second difference is near `depth`. The result has the
# heights at its two `ends`. It is `blocked` if no length keeps both finite, and `cramped` if that
# keeps it too short.
fit_axis <- function(hill, point, height, axis, depth) {
  longest <- 1 / max(abs(axis) / hill$reach(point))
  length <- min(1, longest)
  walled <- FALSE
  for (attempt in 1:12) {
    used <- length * axis
    ends <- c(hill$height(point + used, 1), hill$height(point - used, 1))
    bend <- abs(height - mean(ends)) / depth
    walled <- walled || bend == Inf
    if (bend > 3) {
      longest <- length / 1.5
      length <- length * if (bend == Inf) 0.25 else max(1 / sqrt(bend), 0.02)
    } else if (!in_band(bend) && length < longest) {
      length <- min(length * min(1 / sqrt(bend), 10), longest)
    } else {
      break
    }
  }
  list(axis = used, ends = ends, blocked = bend == Inf, cramped = walled && !in_band(bend))
}

# The slope and the curvature (minus the Hessian) along the site's axes, and the best point seen.
survey_site <- function(hill, site, height) {
  size <- length(site$point)
  fitted <- lapply(seq_len(size), function(j) {
    fit_axis(hill, site$point, height, site$axes[, j], site$depth)
  })
  axes <- matrix(vapply(fitted, `[[`, numeric(size), "axis"), size)
  ends <- vapply(fitted, `[[`, numeric(2), "ends")
  top <- arrayInd(which.max(ends), dim(ends))
  best <- list(point = site$point + c(1, -1)[top[1]] * axes[, top[2]], height = max(ends))
  blocked <- vapply(fitted, `[[`, NA, "blocked")
  ends[, blocked] <- height - site$depth
  curvature <- diag(2 * height - colSums(ends), size)
  for (j in seq_len(size)) {
    for (i in seq_len(j - 1)) {
      corner <- (axes[, i] + axes[, j]) / sqrt(2)
      both <- 2 * height - hill$height(site$point + corner, 1) - hill$height(site$point - corner, 1)
      cross <- both - (curvature[i, i] + curvature[j, j]) / 2
      curvature[i, j] <- curvature[j, i] <- if (is.finite(cross)) cross else 0
    }
  }
  list(axes = axes, slope = (ends[1, ] - ends[2, ]) / 2, curvature = curvature, best = best)
}

# Halves a step until it gains, or doubles it while it does.
search_line <- function(hill, point, height, step) {
  longest <- 3 / max(abs(step) / hill$reach(point), 1e-300)
  try_length <- function(length) {
    list(point = point + length * step, height = hill$height(point + length * step, 1))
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

# The site where no step gains more than the noise could. It is `settled` unless the iterations ran
# out first. A `negligible` gain is no reason to wander along a ridge.
climb <- function(hill, site, max_iterations, negligible = 1e-4) {
  height <- hill$height(site$point, 1)
  calm <- 0
  for (iteration in seq_len(max_iterations)) {
    # Pooled with the last measurement, unless the noise has plainly fallen since.
    noise <- measure_noise(hill, site$point, 4)
    site$noise <- sqrt((noise^2 + min(site$noise %||% noise, 3 * noise)^2) / 2)
    site$depth <- depth_for(site$noise)
    local <- survey_site(hill, site, height)
    shape <- eigen(local$curvature, symmetric = TRUE)
    # Absolute values make a saddle repel, and the floor bounds the step along a flat direction.
    bends <- pmax(abs(shape$values), 0.02 * site$depth)
    site$axes <- local$axes %*% shape$vectors %*% diag(sqrt(2 * site$depth / bends), length(bends))
    slopes <- drop(crossprod(shape$vectors, local$slope))
    slopes[abs(slopes) < negligible & bends > abs(shape$values)] <- 0
    step <- drop(local$axes %*% shape$vectors %*% (slopes / bends))
    best <- search_line(hill, site$point, height, step)
    if (local$best$height > max(best$height, height) + negligible) best <- local$best
    gain <- best$height - height
    if (gain > 0) {
      site$point <- best$point
      height <- best$height
    }
    calm <- if (gain < max(negligible, site$noise)) calm + 1 else 0
    if (calm == 2) break
  }
  site$settled <- calm == 2
  site
}
