# A polynomial fitted to noisy heights, its top and its curvature.
#
# The heights come in pairs that share their random numbers, so half the difference of a pair and
# its mean each have their own noise. `offsets` have a row for each pair's first point, and then for
# each second. Cubic terms keep skewness from moving the top.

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

surface_powers <- function(size, degree) {
  do.call(rbind, c(0, lapply(seq_len(degree), term_powers, size = size)))
}

# Weighted least squares, as a triangular `root` and the `effects` that it is to give, in units of
# the noise. A filter's estimate can have a heavy tail, so large residuals get Huber's weights.
regress_pairs <- function(terms, heights, is_odd) {
  first <- seq_len(length(heights) / 2)
  rows <- cbind(terms, heights - mean(heights))
  rows <- rbind(rows[first, ] + rows[-first, ], rows[first, ] - rows[-first, ])
  response <- rows[, ncol(rows)]
  terms <- rows[, -ncol(rows)]
  spare <- length(first) - c(sum(!is_odd), sum(is_odd))
  roots <- 1
  for (round in 1:3) {
    fitted <- terms %*% stats::.lm.fit(roots * terms, roots * response, tol = 0)$coefficients
    sizes <- matrix(abs(response - fitted) + 1e-12, ncol = 2)
    usual <- rep(apply(sizes, 2, stats::median), each = length(first))
    roots <- sqrt(pmin(1, 3 * usual / c(sizes)))
    roots <- roots / rep(sqrt(colSums((roots * sizes)^2) / spare), each = length(first))
  }
  parts <- qr(roots * terms, tol = 0)
  list(root = qr.R(parts), effects = qr.qty(parts, roots * response)[seq_len(ncol(terms))])
}

# The `coefficients` and their `covariance`, under normal priors about 0 with these `precisions`.
shrink_regression <- function(regression, precisions) {
  parts <- qr(rbind(regression$root, diag(sqrt(precisions))), tol = 0)
  list(
    coefficients = qr.coef(parts, c(regression$effects, 0 * precisions)),
    covariance = chol2inv(qr.R(parts))
  )
}

# Quartic terms keep the curvature that of the top itself, but make it several times noisier. So
# they shrink towards the size that they show, or that the noise could hide (empirical Bayes).
fit_surface <- function(powers, offsets, heights) {
  degrees <- rowSums(powers)
  regression <- regress_pairs(term_values(powers, offsets), heights, degrees %% 2 == 1)
  high <- degrees == 4
  excess <- max(sum(regression$effects[high]^2 - 1), sqrt(2 * sum(high)))
  precisions <- high * sum(regression$root[high, high]^2) / excess
  c(shrink_regression(regression, precisions), list(powers = powers))
}

# The surface's slope and curvature at an offset, and the variance of each element.
surface_at <- function(surface, offset) {
  derivative <- function(by) {
    terms <- drop(term_values(surface$powers, t(offset), by))
    c(sum(terms * surface$coefficients), sum(terms * (surface$covariance %*% terms)))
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
    # The axes that would make it so, as far as they can be believed.
    axes = t(t(shape$vectors) * ifelse(flat, 1, pmin(sqrt(2 * depth / abs(shape$values)), 2))),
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
  # A direction without curvature may yet slope.
  rises <- drop(crossprod(top$flat, local$slope))
  slack <- depth / 4 + 3 * sqrt(drop(crossprod(top$flat^2, local$slope_variance)))
  offset <- offset + drop(top$flat %*% (sign(rises) * (abs(rises) > slack)))
  variances <- drop(top$inverse^2 %*% local$slope_variance)
  c(top, list(
    offset = offset / max(1, abs(offset)), centred = max(abs(offset)) < 0.6 && !top$saddle,
    error = top$inverse %*% (local$slope_variance * top$inverse),
    top_error = sqrt(max(0, variances / diag(top$inverse), na.rm = TRUE))
  ))
}
