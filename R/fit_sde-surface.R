# Finds the top of a noisy objective, and its curvature, by regression on points around an optimum.
#
# The points come in mirrored pairs that share their random numbers. Half the difference of a pair
# holds the polynomial's odd terms, and its mean the even ones, so the two are fitted apart, each
# with its own noise. Cubic terms keep skewness from moving the top.

# The powers in each term of one degree, a row for each. Where those are too many to fit, the terms
# in one coordinate stand for them.
term_powers <- function(size, degree, most = 130) {
  if (degree > 2 && choose(size + degree - 1, degree) > most) {
    return(diag(degree, size))
  }
  picks <- utils::combn(size + degree - 1, degree) - seq_len(degree) + 1
  matrix(apply(picks, 2, tabulate, size), ncol = size, byrow = TRUE)
}

# The terms at each row of `offsets`, differentiated in the coordinates `by`.
term_values <- function(powers, offsets, by = integer()) {
  factors <- rep(1, nrow(powers))
  for (j in by) {
    factors <- factors * powers[, j]
    powers[, j] <- pmax(powers[, j] - 1, 0)
  }
  values <- matrix(factors, nrow(offsets), nrow(powers), byrow = TRUE)
  for (j in seq_len(ncol(powers))) values <- values * outer(offsets[, j], powers[, j], `^`)
  values
}

# A filter's estimate can have a heavy upper tail, so large residuals get Huber's lower weights.
regress <- function(powers, offsets, response) {
  terms <- term_values(powers, offsets)
  spare <- length(response) - nrow(powers)
  roots <- 1
  for (round in 1:4) {
    parts <- qr(roots * terms, LAPACK = TRUE)
    coefficients <- qr.coef(parts, roots * response)
    sizes <- abs(response - drop(terms %*% coefficients))
    variance <- sum((roots * sizes)^2) / spare
    roots <- sqrt(pmin(1, 3 * stats::median(sizes) / sizes, na.rm = TRUE))
  }
  back <- order(parts$pivot)
  list(
    powers = powers, coefficients = coefficients, variance = variance, spare = spare,
    covariance = variance * chol2inv(qr.R(parts))[back, back, drop = FALSE]
  )
}

surface_terms <- function(size) {
  even <- rbind(0, term_powers(size, 2))
  list(
    odd = rbind(term_powers(size, 1), term_powers(size, 3)),
    even = even, quartic = rbind(even, term_powers(size, 4))
  )
}

# Quartic terms keep the curvature that of the top itself, but make it several times noisier. To be
# `sparing` is to drop them unless an F test finds them.
fit_surface <- function(terms, design, sparing) {
  means <- (design$plus + design$minus) / 2
  even <- regress(terms$quartic, design$offsets, means - mean(means))
  if (sparing) {
    plain <- regress(terms$even, design$offsets, means - mean(means))
    added <- plain$spare - even$spare
    ratio <- (plain$variance * plain$spare - even$variance * even$spare) / added / even$variance
    if (!isTRUE(ratio > stats::qf(0.95, added, even$spare))) even <- plain
  }
  list(regress(terms$odd, design$offsets, (design$plus - design$minus) / 2), even)
}

# The surface's slope and curvature at an offset, and the variance of each element.
surface_at <- function(surface, offset) {
  derivative <- function(by) {
    rowSums(vapply(surface, function(part) {
      terms <- drop(term_values(part$powers, t(offset), by))
      c(sum(terms * part$coefficients), sum(terms * (part$covariance %*% terms)))
    }, numeric(2)))
  }
  size <- length(offset)
  first <- vapply(seq_len(size), derivative, numeric(2))
  second <- apply(expand.grid(seq_len(size), seq_len(size)), 1, derivative)
  list(
    slope = first[1, ], slope_variance = first[2, ],
    curvature = -matrix(second[1, ], size), curvature_variance = matrix(second[2, ], size)
  )
}

# A direction is surely flat only if neither its error nor a run's noise could hide this much.
firm_curvature <- function(depth) 0.5 * min(depth, 0.5)

# Splits the directions into `flat` ones and the rest, over which `inverse` inverts the curvature.
# Along an axis the curvature would be 2 * depth if the objective were a parabola.
invert_curvature <- function(local, depth) {
  shape <- eigen(local$curvature, symmetric = TRUE)
  squares <- shape$vectors^2
  errors <- sqrt(colSums(squares * (local$curvature_variance %*% squares)))
  flat <- shape$values < pmax(0.1 * min(depth, 0.5), 2 * errors)
  firm <- shape$vectors[, !flat, drop = FALSE]
  list(
    inverse = firm %*% (t(firm) / shape$values[!flat]), flat = shape$vectors[, flat, drop = FALSE],
    # The relative error of a standard error is half that of the curvature.
    spread_error = max(0, (errors / shape$values / 2)[!flat]),
    doubtful = any(flat & shape$values + 2 * errors > firm_curvature(depth)),
    saddle = any(shape$values < -pmax(0.5 * depth, 3 * errors))
  )
}

# The top of the surface, or the point where Newton's steps towards it leave the design.
surface_top <- function(surface, size, depth) {
  offset <- numeric(size)
  for (iteration in 1:8) {
    local <- surface_at(surface, offset)
    top <- invert_curvature(local, depth)
    step <- drop(top$inverse %*% local$slope)
    offset <- offset + step
    if (max(abs(step)) < 1e-4 || max(abs(offset)) > 1) break
  }
  variances <- drop(top$inverse^2 %*% local$slope_variance)
  c(top, list(
    offset = offset / max(1, abs(offset)), centred = max(abs(offset)) < 0.6 && !top$saddle,
    error = top$inverse %*% (local$slope_variance * top$inverse),
    top_error = sqrt(max(0, variances / diag(top$inverse), na.rm = TRUE))
  ))
}

# Offsets in random directions on three shells, which is about the best way to tell quadratic terms
# from quartic ones. The ball grows with the dimension, as each coordinate has less of its radius.
shell_offsets <- function(count, size, seed, stream) {
  normals <- matrix(stats::qnorm(core_fit_uniforms(seed, stream, count * size)), count)
  normals / sqrt(rowSums(normals^2)) * rep_len(c(1, 0.65, 0.1, 0.65, 1), count) * size^(1 / 3)
}

# Adds pairs around the optimum. Those with a height of -Inf are left out and counted.
extend_design <- function(design, objective, optimum, pairs, seed) {
  size <- length(optimum$point)
  replicates <- design$used + seq_len(pairs)
  offsets <- shell_offsets(pairs, size, seed, design$used)
  side <- function(sign) {
    vapply(seq_len(pairs), function(i) {
      objective$height(optimum$point + sign * drop(optimum$axes %*% offsets[i, ]), replicates[i])
    }, 0)
  }
  plus <- side(1)
  minus <- side(-1)
  kept <- is.finite(plus + minus)
  list(
    offsets = rbind(design$offsets, offsets[kept, , drop = FALSE]),
    plus = c(design$plus, plus[kept]), minus = c(design$minus, minus[kept]),
    used = design$used + pairs, lost = sum(!kept)
  )
}

# Errors that are small enough: of the top in standard errors, and of those relative to their size.
# Each round gains less than the last, so the demand eases.
is_precise <- function(top, round) {
  top$top_error < 0.03 + 0.01 * round && top$spread_error < 0.01 + 0.015 * round && !top$doubtful
}

# Samples around an optimum until the top is known well, or is seen to lie elsewhere. The result has
# no `top` if too many of the points had a height of -Inf.
sample_surface <- function(objective, optimum, seed, used) {
  size <- length(optimum$point)
  terms <- surface_terms(size)
  batch <- ceiling(1.3 * max(vapply(terms, nrow, 0L))) + 16
  design <- list(used = used)
  for (round in 1:12) {
    design <- extend_design(design, objective, optimum, batch, seed)
    if (design$lost > batch / 8) {
      return(list(used = design$used))
    }
    top <- surface_top(fit_surface(terms, design, sparing = FALSE), size, optimum$depth)
    if (is_precise(top, round)) break
    top <- surface_top(fit_surface(terms, design, sparing = TRUE), size, optimum$depth)
    elsewhere <- !top$centred && (round > 1 || top$top_error < 0.1)
    if (elsewhere || (round >= 6 && !top$doubtful)) break
  }
  list(top = top, used = design$used)
}

# The optimum at the top, with the inverse curvature as `covariance`, the Monte Carlo covariance of
# the point as `error`, and the `flat` directions. It has none of those if the top was not found.
refine <- function(objective, optimum, seed) {
  objective <- with_units(objective, optimum$point)
  optimum$depth <- min(depth_for(optimum$noise), 2)
  height <- objective$height(optimum$point, 1)
  cramped <- FALSE
  for (j in seq_along(optimum$point)) {
    fitted <- fit_axis(objective, optimum$point, height, optimum$axes[, j], optimum$depth)
    optimum$axes[, j] <- fitted$axis
    cramped <- cramped || fitted$cramped
  }
  used <- 100
  for (attempt in 1:6) {
    sampled <- sample_surface(objective, optimum, seed, used)
    used <- sampled$used
    top <- sampled$top
    if (is.null(top)) {
      optimum$axes <- optimum$axes / 2
      optimum$depth <- optimum$depth / 4
      next
    }
    point <- optimum$point + drop(optimum$axes %*% top$offset)
    # Against a wall, what looks flat is only too short to show a curvature.
    if (objective$height(point, 1) == -Inf || (cramped && ncol(top$flat) > 0)) break
    optimum$point <- point
    if (top$centred) {
      is_noisy <- optimum$noise > firm_curvature(optimum$depth)
      return(c(optimum, list(
        covariance = optimum$axes %*% top$inverse %*% t(optimum$axes),
        error = optimum$axes %*% top$error %*% t(optimum$axes),
        flat = optimum$axes %*% top$flat / sqrt(2 * optimum$depth),
        doubtful = top$doubtful || (ncol(top$flat) > 0 && is_noisy),
        imprecise = max(top$top_error, top$spread_error) > 0.2
      )))
    }
  }
  optimum$settled <- FALSE
  optimum
}
