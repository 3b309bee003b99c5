# A polynomial fitted to noisy runs, with its slope and curvature at the frame's centre.
#
# It has every term up to the fifth degree, with normal priors whose sizes the runs choose
# (empirical Bayes). As a Gaussian process, whose kernel is a polynomial in the offsets' products,
# its cost does not depend on how many terms that makes. Offsets are along the frame's axes, and
# values are in units of its depth, so a parabola has the curvature 2.

# The variance of the level and of the slope, which is as good as infinite.
vague_variance <- 1e4

# It begins from the sizes of an `earlier` surface, and keeps them unless it `learns`.
fit_surface <- function(design, frame, earlier, learns = TRUE) {
  offsets <- offsets_in(frame, design$points)
  prior <- crossprod(frame$axes, frame$prior %*% frame$axes) / frame$depth
  level <- mean(design$values)
  residuals <- (design$values - level) / frame$depth + colSums(offsets * (prior %*% offsets)) / 2
  products <- crossprod(offsets)
  noise <- max(frame$noise / frame$depth, 0.01)
  # Runs with one key share some of their noise. A quadratic term may be common to all directions.
  fixed <- vague_variance * (1 + products) + noise^2 * outer(design$keys, design$keys, `==`)
  quadratic <- products^2 + tcrossprod(diag(products))
  higher <- products^3 * (1 + products / 4 * (1 + products / 4))
  factor_with <- function(sizes, weights = 1) {
    own <- diag(max(sizes[3], 0.003)^2 * weights, length(residuals))
    chol(fixed + sizes[1]^2 * quadratic + sizes[2]^2 * higher + own)
  }
  usual <- c(tuning$surface_scales, noise)
  log_factors <- earlier$log_factors %||% numeric(3)
  if (learns) {
    log_factors <- stats::optim(log_factors, function(log_factors) {
      root <- factor_with(usual * exp(pmin(log_factors, 8)))
      sum(log(diag(root)), backsolve(root, residuals, transpose = TRUE)^2 / 2) +
        sum((log_factors / tuning$surface_spread)^2) / 2
    }, control = list(maxit = if (length(residuals) > 200) 10 else 30, parscale = rep(5, 3)))$par
  }
  sizes <- usual * exp(pmin(log_factors, 8))
  inverse <- chol2inv(factor_with(sizes))
  surprise <- abs(inverse %*% residuals) / sqrt(diag(inverse)) / tuning$outlier
  if (any(surprise > 1)) inverse <- chol2inv(factor_with(sizes, pmax(drop(surprise), 1)^4))
  weights <- drop(inverse %*% residuals)
  bends <- offsets %*% (weights * t(offsets)) + diag(sum(weights * diag(products)), nrow(offsets))
  list(
    value = level + frame$depth * vague_variance * sum(weights),
    slope = vague_variance * drop(offsets %*% weights), curvature = prior - 2 * sizes[1]^2 * bends,
    slope_covariance = vague_variance * (diag(nrow(offsets)) - vague_variance * offsets %*% inverse %*% t(offsets)),
    log_factors = log_factors,
    # The sd of the curvature along each column of `directions`, which have length 1.
    curvature_errors = function(directions) {
      links <- 2 * sizes[1]^2 * (crossprod(offsets, directions)^2 + diag(products))
      sqrt(pmax(8 * sizes[1]^2 - colSums(links * (inverse %*% links)), 0))
    }
  )
}

# The eigenvectors of the curvature, and which are `flat`, or so near it that they are `doubtful`.
surface_shape <- function(surface) {
  shape <- eigen(surface$curvature, symmetric = TRUE)
  errors <- surface$curvature_errors(shape$vectors)
  flat <- shape$values < pmax(tuning$flat_curvature, 2 * errors)
  c(shape, list(
    errors = errors, flat = flat, doubtful = flat & shape$values + 2 * errors > 5 * tuning$flat_curvature
  ))
}

# Newton's step. Along a flat direction, only a clear slope is followed.
surface_step <- function(surface) {
  shape <- surface_shape(surface)
  slopes <- drop(crossprod(shape$vectors, surface$slope))
  errors <- sqrt(pmax(colSums(shape$vectors * (surface$slope_covariance %*% shape$vectors)), 0))
  slopes[shape$flat & abs(slopes) < 2 * errors + tuning$flat_curvature] <- 0
  drop(shape$vectors %*% (slopes / pmax(abs(shape$values), shape$errors, 5 * tuning$flat_curvature)))
}

describe_surface <- function(objective, frame, surface) {
  shape <- surface_shape(surface)
  firm <- !shape$flat
  root <- t(t(shape$vectors[, firm, drop = FALSE]) / sqrt(shape$values[firm]))
  gain <- frame$axes %*% tcrossprod(root)
  covariance <- tcrossprod(frame$axes %*% root) / frame$depth
  error <- gain %*% surface$slope_covariance %*% t(gain)
  # The relative error of a standard error is half that of the curvature.
  shares <- c(diag(error) / diag(covariance), (shape$errors / shape$values / 2)[firm]^2)
  step <- drop(tcrossprod(root) %*% surface$slope)
  inverse <- solve(frame$axes, tol = 0)
  new_optimum(
    objective, frame$point + drop(frame$axes %*% (step / max(1, 2 * sqrt(sum(step^2))))),
    surface$value, "converged", frame$depth * crossprod(inverse, surface$curvature %*% inverse),
    covariance,
    flat = frame$axes %*% shape$vectors[, shape$flat, drop = FALSE] / sqrt(2 * frame$depth),
    error = error, excess = sqrt(max(0, shares[is.finite(shares)])) / tuning$target_error,
    noise = frame$noise, doubtful = any(shape$doubtful)
  )
}
