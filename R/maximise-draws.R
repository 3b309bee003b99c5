# The Monte Carlo error of a smooth maximum whose likelihood has draws, and the effort that it
# needs.

# Of estimates, from a column of them for each batch that is left out.
jackknife_variances <- function(left_out) {
  rowSums((left_out - rowMeans(left_out))^2) * (1 - 1 / ncol(left_out))
}

# Whether the relative error of a standard error is past the `limit`, as it is where draws meet a
# wall or a kink.
is_wild <- function(objective, local, limit = 3 * tuning$warning_error) {
  if (is.null(local$left_out)) {
    return(FALSE)
  }
  inverse <- local$axes %*% (t(local$axes) / abs(local$bends))
  variances <- apply(local$left_out, 2, function(values) {
    curvature <- stencil_derivatives(values, local$widths, objective$links)$curvature
    rowSums((inverse %*% curvature) * inverse)
  })
  errors <- sqrt(jackknife_variances(matrix(variances, nrow(inverse)))) / (2 * diag(inverse))
  !isTRUE(max(errors) < limit)
}

# Where draws are too rough for narrow differences, what they correct still shows a curvature.
stalled_optimum <- function(objective, local) {
  curvature <- if (!is.null(local$uncorrected)) {
    stencil_derivatives(local$uncorrected, local$widths, objective$links)$curvature
  }
  is_sound <- !is.null(curvature) && !anyNA(invert_definite(curvature))
  new_optimum(objective, local$point, local$value, "stalled", if (is_sound) curvature)
}

# The point needs more draws than the curvature, and its few differences can afford them.
settle_draws <- function(objective, local) {
  if (is_wild(objective, local, tuning$accepted_error)) {
    return(stalled_optimum(objective, local))
  }
  optimum <- describe_peak(objective, local)
  size <- length(local$point)
  # Newton's step from the centre and the forward differences, in each column.
  step_from <- function(values) {
    rises <- t(t(values[1 + seq_len(size), , drop = FALSE]) - values[1, ])
    optimum$covariance %*% (rises / local$widths + diag(local$curvature) * local$widths / 2)
  }
  drawn <- local
  repeat {
    optimum$error <- sqrt(jackknife_variances(step_from(drawn$left_out)))
    shares <- optimum$error / sqrt(diag(optimum$covariance))
    optimum$excess <- max(0, shares[is.finite(shares)]) / tuning$target_error
    raised <- with_more_effort(objective$likelihood, optimum$excess)
    if (is.null(raised)) break
    objective <- with_effort(objective, raised$effort)
    drawn <- objective$at(optimum$point + local$widths * cbind(0, diag(size)), use = "stencil")
    if (!all(is.finite(drawn$left_out))) break
    optimum$point <- optimum$point + drop(step_from(as.matrix(drawn$value)))
    optimum$effort <- raised$effort
  }
  optimum$parameters$values <- column_of(unpack(optimum$parameters, optimum$point), 1)
  optimum
}
