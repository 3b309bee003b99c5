# Places runs around the top of a noisy objective, until a fitted surface gives it well.
#
# A `design` has the `points` of its pairs as columns, their `heights`, and the last replicate that
# it `used`. Each round adds to it around the latest top, and drops what now lies too far out.
#
# Noise needs a wide design, over which no polynomial follows a skewed peak or a curved ridge. So
# the optimum has `bends`: a distance d in a coordinate counts as (exp(b d) - 1) / b (Box and Cox
# 1964). On the log scale a bend of 1 undoes the log.

design_limits <- c(
  # Batches in all, and those in the design that end the search if no direction is in doubt.
  rounds = 20, batches = 6,
  # How far out a run is still used, in radii of the design.
  kept = 1.4,
  # The relative error of a standard error from one batch, past which less noise is the better buy.
  hopeless_error = 0.1
)

bend <- function(distances, bends) {
  scaled <- bends * distances
  distances * ifelse(scaled == 0, 1, expm1(scaled) / scaled)
}

# The inverse, which stops short of where it would run off to infinity.
unbend <- function(distances, bends) {
  scaled <- bends * distances
  distances * ifelse(scaled == 0, 1, log1p(pmax(scaled, -0.9)) / scaled)
}

# Along the optimum's axes, with a row for each column of `points`.
offsets_of <- function(optimum, points) {
  t(solve(optimum$axes, bend(points - optimum$point, optimum$bends), tol = 0))
}

# The bends with which a quadratic fits best, by Gauss and Newton's method. One that would halve or
# double the scale across the design is taken for unusual.
fit_bends <- function(optimum, design) {
  size <- length(optimum$point)
  powers <- surface_powers(size, 2)
  distances <- design$points - optimum$point
  spans <- apply(abs(distances), 1, max)
  is_odd <- c(rowSums(powers) == 1, rep(TRUE, size))
  for (iteration in 1:3) {
    offsets <- offsets_of(optimum, design$points)
    terms <- term_values(powers, offsets)
    coefficients <- stats::.lm.fit(terms, design$heights, tol = 0)$coefficients
    slopes <- vapply(seq_len(size), function(j) {
      drop(term_values(powers, offsets, j) %*% coefficients)
    }, design$heights) %*% solve(optimum$axes, tol = 0)
    moves <- bend(distances, optimum$bends + 1e-4 / spans) - bend(distances, optimum$bends)
    effects <- slopes * t(moves) * 1e4
    heights <- design$heights + drop(effects %*% (optimum$bends * spans))
    regression <- regress_pairs(cbind(terms, effects), heights, is_odd)
    found <- shrink_regression(regression, rep(0:1, c(nrow(powers), size)))$coefficients
    optimum$bends <- pmin(pmax(utils::tail(found, size), -2), 2) / spans
  }
  optimum
}

# Sets the axes by the depth. The optimum is `cramped` if a wall keeps one too short.
fit_axes <- function(objective, optimum) {
  bent <- list(
    height = function(point, replicate) {
      objective$height(optimum$point + unbend(point - optimum$point, optimum$bends), replicate)
    },
    reach = function(point) pmin(objective$reach(point), 0.5 / abs(optimum$bends))
  )
  height <- objective$height(optimum$point, 1)
  optimum$cramped <- FALSE
  for (j in seq_along(optimum$point)) {
    fitted <- fit_axis(bent, optimum$point, height, optimum$axes[, j], optimum$depth)
    optimum$axes[, j] <- fitted$axis
    optimum$cramped <- optimum$cramped || fitted$cramped
  }
  optimum
}

# The ball grows with the dimension, as each coordinate has less of its radius.
design_radius <- function(size) size^(1 / 3)

# Offsets in random directions on three shells, which is about the best way to tell quadratic terms
# from quartic ones.
shell_offsets <- function(count, size, seed, stream) {
  normals <- matrix(stats::qnorm(core_fit_uniforms(seed, stream, count * size)), count)
  radii <- rep_len(c(1, 0.65, 0.1, 0.65, 1), count) * design_radius(size)
  normals / sqrt(rowSums(normals^2)) * radii
}

# Adds mirrored pairs around the optimum. New ones with a height of -Inf are counted as `lost`.
extend_design <- function(design, objective, optimum, pairs, seed) {
  size <- length(optimum$point)
  moves <- optimum$axes %*% t(shell_offsets(pairs, size, seed, design$used))
  points <- optimum$point + unbend(cbind(moves, -moves), optimum$bends)
  replicates <- design$used + rep(seq_len(pairs), 2)
  heights <- vapply(seq_along(replicates), function(i) {
    objective$height(points[, i], replicates[i])
  }, 0)
  lost <- sum(!is.finite(rowSums(matrix(heights, pairs))))
  sides <- order(c(rep(1:2, each = length(design$heights) / 2), rep(1:2, each = pairs)))
  points <- cbind(design$points, points)[, sides, drop = FALSE]
  heights <- c(design$heights, heights)[sides]
  radii <- sqrt(rowSums(offsets_of(optimum, points)^2)) / design_radius(size)
  usable <- is.finite(heights) & radii < design_limits[["kept"]]
  kept <- rep(rowSums(matrix(usable, ncol = 2)) == 2, 2)
  list(
    points = points[, kept, drop = FALSE], heights = heights[kept], used = design$used + pairs,
    lost = lost
  )
}

# Errors that are small enough: of the top in standard errors, and of those relative to their size.
# Each batch gains less than the last, so the demand eases.
is_precise <- function(top, batches) {
  is_close <- top$top_error < 0.03 + 0.01 * batches && top$spread_error < 0.01 + 0.01 * batches
  !top$doubtful && (is_close || round(batches) >= design_limits[["batches"]])
}

# The optimum at the top, with axes that suit the curvature there. What it `found` is the inverse
# curvature as `covariance`, the Monte Carlo covariance of the point as `error`, and the `flat`
# directions.
move_to_top <- function(optimum, top) {
  distances <- unbend(drop(optimum$axes %*% top$offset), optimum$bends)
  axes <- optimum$axes * exp(-optimum$bends * distances)
  optimum$point <- optimum$point + distances
  optimum$axes <- axes %*% top$axes
  is_noisy <- optimum$noise > firm_curvature(optimum$depth)
  optimum$found <- list(
    covariance = axes %*% top$inverse %*% t(axes), error = axes %*% top$error %*% t(axes),
    flat = axes %*% top$flat / sqrt(2 * optimum$depth),
    doubtful = top$doubtful || (ncol(top$flat) > 0 && is_noisy),
    imprecise = max(top$top_error, top$spread_error) > 0.2
  )
  optimum
}

# The optimum with what was found at the top, or not `settled`. One that `may_quit` comes back as
# `too_noisy` if more batches would not do.
refine <- function(objective, optimum, seed, may_quit = FALSE,
                   depth = min(depth_for(optimum$noise), 2)) {
  size <- length(optimum$point)
  objective <- with_units(objective, optimum$point)
  optimum$depth <- depth
  optimum$bends <- optimum$bends %||% numeric(size)
  powers <- surface_powers(size, 4)
  batch <- ceiling(1.3 * max(table(rowSums(powers) %% 2))) + 16
  design <- list(used = 100)
  for (round in seq_len(design_limits[["rounds"]])) {
    optimum <- fit_axes(objective, optimum)
    design <- extend_design(design, objective, optimum, batch, seed)
    if (design$lost > batch / 8) {
      optimum[c("axes", "depth")] <- list(optimum$axes / 2, optimum$depth / 4)
      next
    }
    optimum <- fit_bends(optimum, design)
    surface <- fit_surface(powers, offsets_of(optimum, design$points), design$heights)
    top <- surface_top(surface, size, optimum$depth)
    moved <- move_to_top(optimum, top)
    # Against a wall, what looks flat is only too short to show a curvature.
    if (objective$height(moved$point, 1) == -Inf || (optimum$cramped && ncol(top$flat) > 0)) break
    optimum <- moved
    batches <- length(design$heights) / (2 * batch)
    is_last <- round == design_limits[["rounds"]] || batches >= 2 * design_limits[["batches"]]
    if (top$centred && (is_last || is_precise(top, batches))) {
      return(c(optimum, optimum$found))
    }
    is_hopeless <- top$spread_error * sqrt(batches) > design_limits[["hopeless_error"]]
    if (may_quit && (top$doubtful || is_hopeless)) {
      return(c(optimum, list(too_noisy = TRUE)))
    }
  }
  optimum$settled <- FALSE
  optimum
}
