# A polynomial fitted to noisy runs, with its slope and curvature at the frame's centre.
#
# It has every term up to the fifth degree, with normal priors whose sizes the runs choose
# (empirical Bayes). As a Gaussian process, whose kernel is a polynomial in the offsets' products,
# its cost does not depend on how many terms that makes. Offsets are along the frame's axes, and
# values are in units of its depth, so a parabola has the curvature 2.

# The `sizes` are those of the error in the prior curvature, of the higher terms, of those among
# them that are a lower term times the squared radius, and of the noise. The third kind can pass for
# a slope or a curvature, and is all the skew that an sd gives, so it has a size of its own.
fit_surface <- function(design, frame, likelihood, sizes, passes = tuning$surface_passes) {
  offsets <- offsets_in(frame, design$points)
  prior <- crossprod(frame$axes, frame$prior %*% frame$axes) / frame$depth
  level <- stats::median(design$values)
  residuals <- (design$values - level) / frame$depth + colSums(offsets * (prior %*% offsets)) / 2
  # Far from the maximum the slope dwarfs the depth, and beyond a cliff only the sign counts.
  span <- max(1, stats::mad(residuals))
  residuals <- pmax(residuals, -tuning$surface_slope^4 * span)
  products <- crossprod(offsets)
  radial <- tcrossprod(diag(products))
  shares_key <- outer(design$keys, design$keys, `==`)
  spreads <- (likelihood$effort / design$efforts)^likelihood$rate
  decay <- tuning$surface_decay
  # Runs with one key share a level, and draws with one key a slope too.
  kernels <- list(
    products^2 + radial, products^3 * (1 + decay * products * (1 + decay * products)),
    radial * (products + decay * (products^2 + radial + decay * radial * products)),
    diag(spreads^2) + likelihood$draws * 4 * tcrossprod(spreads) * shares_key * products
  )
  usual <- c(tuning$surface_scales, max(frame$noise / frame$depth, tuning$least_noise * span))
  wide <- (tuning$surface_slope * span)^2
  fixed <- wide * (1 + products) + (tuning$shared_noise * usual[4])^2 * shares_key
  sizes <- c((sizes %||% usual)[1:3], usual[4])
  skew <- 0
  for (pass in 0:passes) {
    root <- chol(Reduce(`+`, Map(`*`, kernels, sizes^2), fixed + skew))
    weights <- backsolve(root, backsolve(root, residuals, transpose = TRUE))
    if (pass == passes) break
    # That skew often lies along one line, where a size that all share would shrink it.
    if (pass == passes - 1) skew <- tcrossprod(2 * sizes[3]^2 * (radial * products) %*% weights)
    # The sizes take a step of MacKay's (1992), and a run that has lost the track counts for less.
    precision <- chol2inv(root)
    found <- vapply(kernels, function(kernel) sum(weights * (kernel %*% weights)), 0)
    expected <- vapply(kernels, function(kernel) sum(kernel * precision), 0)
    sizes <- sqrt((sizes^4 * found + usual^2) / (sizes^2 * expected + 1))
    sizes <- pmin(sizes, tuning$surface_growth * usual)
    surprise <- pmax(weights^2 / diag(precision) / tuning$outlier^2, 1)
    diag(kernels[[4]]) <- diag(kernels[[4]]) + spreads^2 * (surprise^2 - 1)
  }
  # The sds of quantities with this prior `variance`, and these covariances with the runs.
  errors <- function(variance, links) {
    sqrt(pmax(variance - colSums(backsolve(root, links, transpose = TRUE)^2), 0))
  }
  bends <- offsets %*% (weights * t(offsets)) + diag(sum(weights * diag(products)), nrow(offsets))
  # The errors are along each column of `ways`, which have length 1.
  list(
    value = level + frame$depth * wide * sum(weights), slope = wide * drop(offsets %*% weights),
    curvature = prior - 2 * sizes[1]^2 * bends, sizes = sizes,
    slope_errors = function(ways) errors(wide, wide * crossprod(offsets, ways)),
    curvature_errors = function(ways) {
      errors(8 * sizes[1]^2, 2 * sizes[1]^2 * (crossprod(offsets, ways)^2 + diag(products)))
    }
  )
}

# The eigenvectors of the curvature, which of them are `flat`, and the `slopes` along them. Along a
# flat one only a clear slope counts. That leaves it `doubtful`, as does noise in its curvature.
surface_shape <- function(surface) {
  shape <- eigen(surface$curvature, symmetric = TRUE)
  errors <- surface$curvature_errors(shape$vectors)
  flat <- shape$values < pmax(tuning$flat_curvature, tuning$flat_errors * errors)
  slopes <- drop(crossprod(shape$vectors, surface$slope))
  slopes[flat & abs(slopes) < 2 * surface$slope_errors(shape$vectors) + tuning$flat_curvature] <- 0
  c(shape, list(
    errors = errors, flat = flat, slopes = slopes,
    doubtful = flat & (slopes != 0 | shape$values + 2 * errors > 5 * tuning$flat_curvature)
  ))
}

surface_step <- function(surface) {
  shape <- surface_shape(surface)
  curvatures <- pmax(abs(shape$values), shape$errors, 5 * tuning$flat_curvature)
  drop(shape$vectors %*% (shape$slopes / curvatures))
}

# A search whose last `move` was longer than its errors explain has not settled.
describe_surface <- function(objective, frame, surface, move) {
  shape <- surface_shape(surface)
  root <- t(t(shape$vectors[, !shape$flat, drop = FALSE]) / sqrt(shape$values[!shape$flat]))
  covariance <- tcrossprod(frame$axes %*% root) / frame$depth
  # Each coordinate's estimate and variance depend on the surface along a line of its own.
  lines <- frame$axes %*% tcrossprod(root)
  lengths <- sqrt(rowSums(lines^2))
  ways <- t(lines / pmax(lengths, .Machine$double.xmin))
  step <- drop(tcrossprod(root) %*% surface$slope)
  step <- drop(frame$axes %*% step) / max(1, 2 * sqrt(sum(step^2)))
  firm_move <- lines %*% surface$curvature %*% solve(frame$axes, move + step, tol = 0)
  error <- pmax(lengths * surface$slope_errors(ways), abs(drop(firm_move)) / 2)
  # The relative error of a standard error is half that of the curvature, and more for the error in
  # the priors' sizes.
  doubt <- 0.6 * surface$curvature_errors(ways) * lengths^2 / (frame$depth * diag(covariance))
  # An axis that can still double may be too short to show its curvature, and what a flat one seems
  # to hold of the firm ones may be noise.
  flat <- frame$axes %*% shape$vectors[, shape$flat, drop = FALSE]
  is_short <- colSums((2 * flat / longest_moves(objective, frame$point, frame$lengths))^2) < 1
  flat[abs(flat) < lengths %o% shape$errors[shape$flat]] <- 0
  optimum <- new_optimum(
    objective, frame$point + step, surface$value, "converged",
    curvature_in_coordinates(frame, surface$curvature), covariance,
    flat = flat / sqrt(2 * frame$depth), error = error, noise = frame$noise,
    doubtful = any(shape$doubtful, is_short)
  )
  shares <- pmax(error / sqrt(diag(covariance)), doubt)[!is_flat(optimum)]
  replace(optimum, "excess", max(0, shares, na.rm = TRUE) / tuning$target_error)
}

curvature_in_coordinates <- function(frame, curvature) {
  inverse <- solve(frame$axes, tol = 0)
  frame$depth * crossprod(inverse, curvature %*% inverse)
}
