# A polynomial fitted to noisy runs, with its slope and curvature at the frame's centre.
#
# It has every term up to the fifth degree, with normal priors whose sizes the runs choose
# (empirical Bayes). As a Gaussian process, whose kernel is a polynomial in the offsets' products,
# its cost does not depend on how many terms that makes. Offsets are along the frame's axes, and
# values are in units of its depth, so a parabola has the curvature 2.

# It begins from the sizes of an `earlier` surface, and keeps them unless it `learns`.
fit_surface <- function(design, frame, earlier, learns = TRUE) {
  offsets <- offsets_in(frame, design$points)
  prior <- crossprod(frame$axes, frame$prior %*% frame$axes) / frame$depth
  level <- mean(design$values)
  residuals <- (design$values - level) / frame$depth + colSums(offsets * (prior %*% offsets)) / 2
  products <- crossprod(offsets)
  noise <- max(frame$noise / frame$depth, tuning$least_noise)
  # Runs with one key share some of their noise. A quadratic term may be common to all directions.
  shared <- (tuning$shared_noise * noise)^2 * outer(design$keys, design$keys, `==`)
  quadratic <- products^2 + tcrossprod(diag(products))
  higher <- products^3 * (1 + products * (1 + products / 2))
  usual <- c(tuning$surface_scales, noise)
  regress <- function(log_factors, weights = 1) {
    sizes <- usual * exp(pmin(pmax(log_factors, -4), 4))
    covariance <- shared + sizes[1]^2 * quadratic + sizes[2]^2 * higher
    diag(covariance) <- diag(covariance) + sizes[3]^2 * weights
    c(regress_with(covariance, cbind(1, t(offsets)), residuals), list(sizes = sizes))
  }
  log_factors <- earlier$log_factors %||% numeric(3)
  if (learns) {
    cost <- function(log_factors) {
      regress(log_factors)$cost + sum((log_factors / tuning$surface_spread)^2) / 2
    }
    log_factors <- stats::optim(
      log_factors + 1, function(shifted) cost(shifted - 1),
      control = list(maxit = if (length(residuals) > 200) 12 else 40, reltol = 1e-3)
    )$par - 1
  }
  fit <- regress(log_factors)
  surprise <- abs(fit$weights) / sqrt(diag(fit$precision())) / tuning$outlier
  if (any(surprise > 1, na.rm = TRUE)) {
    fit <- regress(log_factors, pmax(surprise, 1, na.rm = TRUE)^4)
  }
  variance <- fit$sizes[1]^2
  bends <- offsets %*% (fit$weights * t(offsets)) +
    diag(sum(fit$weights * diag(products)), nrow(offsets))
  precision <- fit$precision()
  list(
    value = level + frame$depth * fit$coefficients[1], slope = fit$coefficients[-1],
    slope_covariance = fit$covariance[-1, -1, drop = FALSE],
    curvature = prior - 2 * variance * bends,
    log_factors = log_factors, sizes = fit$sizes,
    # The sd of the curvature along each column of `directions`, which have length 1.
    curvature_errors = function(directions) {
      links <- 2 * variance * (crossprod(offsets, directions)^2 + diag(products))
      sqrt(pmax(8 * variance - colSums(links * (precision %*% links)), 0))
    }
  )
}

# Generalised least squares. `cost` is minus the restricted log-likelihood. The `precision()` is
# that of what the terms leave, and the `weights` are that times the response.
regress_with <- function(covariance, terms, response) {
  root <- chol(covariance)
  whitened <- backsolve(root, cbind(terms, response), transpose = TRUE)
  parts <- qr(whitened[, -ncol(whitened), drop = FALSE], tol = 0)
  left <- qr.resid(parts, whitened[, ncol(whitened)])
  list(
    coefficients = qr.coef(parts, whitened[, ncol(whitened)]), covariance = chol2inv(qr.R(parts)),
    cost = sum(log(diag(root)), log(abs(diag(parts$qr))), left^2 / 2),
    weights = backsolve(root, left),
    precision = function() chol2inv(root) - tcrossprod(backsolve(root, qr.Q(parts)))
  )
}

# The eigenvectors of the curvature, and which are `flat`, or so near it that they are `doubtful`.
surface_shape <- function(surface) {
  shape <- eigen(surface$curvature, symmetric = TRUE)
  errors <- surface$curvature_errors(shape$vectors)
  flat <- shape$values < pmax(tuning$flat_curvature, 2 * errors)
  c(shape, list(
    errors = errors, flat = flat,
    doubtful = flat & shape$values + 2 * errors > 5 * tuning$flat_curvature
  ))
}

# Newton's step. Along a flat direction, only a clear slope is followed.
surface_step <- function(surface) {
  shape <- surface_shape(surface)
  slopes <- drop(crossprod(shape$vectors, surface$slope))
  errors <- sqrt(pmax(colSums(shape$vectors * (surface$slope_covariance %*% shape$vectors)), 0))
  slopes[shape$flat & abs(slopes) < 2 * errors + tuning$flat_curvature] <- 0
  drop(
    shape$vectors %*% (slopes / pmax(abs(shape$values), shape$errors, 5 * tuning$flat_curvature))
  )
}

describe_surface <- function(objective, frame, surface) {
  shape <- surface_shape(surface)
  firm <- !shape$flat
  root <- t(t(shape$vectors[, firm, drop = FALSE]) / sqrt(shape$values[firm]))
  gain <- frame$axes %*% tcrossprod(root)
  covariance <- tcrossprod(frame$axes %*% root) / frame$depth
  error <- gain %*% surface$slope_covariance %*% t(gain)
  # The relative error of a standard error is half that of the curvature, and more for the error in
  # the priors' sizes.
  shares <- c(diag(error) / diag(covariance), (0.75 * shape$errors / shape$values)[firm]^2)
  step <- drop(tcrossprod(root) %*% surface$slope)
  inverse <- solve(frame$axes, tol = 0)
  new_optimum(
    objective, frame$point + drop(frame$axes %*% (step / max(1, 2 * sqrt(sum(step^2))))),
    surface$value, "converged", frame$depth * crossprod(inverse, surface$curvature %*% inverse),
    covariance,
    flat = frame$axes %*% shape$vectors[, shape$flat, drop = FALSE] / sqrt(2 * frame$depth),
    error = sqrt(pmax(diag(error), 0)),
    excess = sqrt(max(0, shares[is.finite(shares)])) / tuning$target_error,
    noise = frame$noise, doubtful = any(shape$doubtful)
  )
}
