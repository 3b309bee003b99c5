# The Monte Carlo error of a smooth maximum whose likelihood has draws, and the effort that it
# needs.

# Of estimates, from a column of them for each batch that is left out.
jackknife_variances <- function(left_out) {
  rowSums((left_out - rowMeans(left_out))^2) * (1 - 1 / ncol(left_out))
}

# Of each value but the first, less that one.
left_out_rises <- function(left_out) t(t(left_out[-1, , drop = FALSE]) - left_out[1, ])

# The worst relative error of a standard error.
curvature_error <- function(local, links) {
  shape <- correlation_shape(local)
  root <- shape$scales * t(t(shape$vectors) / sqrt(abs(shape$values)))
  inverse <- tcrossprod(root)
  variances <- apply(local$left_out, 2, function(values) {
    rowSums((inverse %*% stencil_derivatives(values, nrow(root), links)$curvature) * inverse)
  })
  max(sqrt(jackknife_variances(matrix(variances, nrow(root)))) / (2 * diag(inverse)))
}

# As it is where draws meet a wall or a kink.
is_wild <- function(objective, local, limit = 3 * tuning$warning_error) {
  !is.null(local$left_out) && !isTRUE(curvature_error(local, objective$links) < limit)
}

# Where draws are too rough for narrow differences, what they correct still shows a curvature.
stalled_optimum <- function(objective, local) {
  curvature <- if (!is.null(local$uncorrected)) {
    stencil_derivatives(local$uncorrected, length(local$point), objective$links)$curvature /
      tcrossprod(local$widths)
  }
  is_sound <- !is.null(curvature) && !anyNA(invert_definite(curvature))
  new_optimum(objective, local$point, local$value, "stalled", if (is_sound) curvature)
}

settle_draws <- function(objective, local) {
  if (is_wild(objective, local, tuning$accepted_error)) {
    return(stalled_optimum(objective, local))
  }
  optimum <- describe_peak(objective, local)
  if (optimum$status == "converged") sharpen_point(objective, optimum, local) else optimum
}

# The point needs more draws than the curvature, and its few differences can afford them.
sharpen_point <- function(objective, optimum, local) {
  size <- length(optimum$point)
  gain <- t(t(optimum$covariance) / local$widths)
  left_out <- local$left_out
  repeat {
    variances <- jackknife_variances(
      gain %*% left_out_rises(left_out)[seq_len(size), , drop = FALSE]
    )
    shares <- variances / diag(optimum$covariance)
    optimum$error <- sqrt(variances)
    optimum$excess <- sqrt(max(0, shares[is.finite(shares)])) / tuning$target_error
    raised <- with_more_effort(objective$likelihood, optimum$excess)
    if (is.null(raised)) break
    objective <- with_effort(objective, raised$effort)
    drawn <- objective$at(optimum$point + local$widths * cbind(0, diag(size)), use = "stencil")
    left_out <- drawn$left_out
    if (!all(is.finite(left_out))) break
    slope <- drawn$value[-1] - drawn$value[1] + diag(local$curvature) / 2
    optimum[c("point", "effort")] <- list(optimum$point + drop(gain %*% slope), raised$effort)
  }
  optimum$parameters$values <- column_of(unpack(optimum$parameters, optimum$point), 1)
  optimum
}
