# The curvature at a smooth maximum, its flat directions and its Monte Carlo error.

# `local` is a measured expansion whose Newton step gains next to nothing.
describe_peak <- function(objective, local) {
  size <- length(local$point)
  shape <- correlation_shape(local)
  peak <- c(local, list(axes = diag(local$widths, size), flat = logical(size)))
  is_clear <- min(shape$values) > tuning$least_eigenvalue &&
    min(diag(local$curvature)) > 1e-3 * local$wanted
  if (!is_clear) peak <- remeasure_peak(objective, peak)
  firm <- !peak$flat
  inverse <- matrix(0, size, size)
  inverse[firm, firm] <- invert_definite(peak$curvature[firm, firm, drop = FALSE])
  if (anyNA(inverse)) {
    return(new_optimum(objective, local$point, local$value, "stalled", in_coordinates(local)))
  }
  step <- drop(inverse %*% peak$slope)
  covariance <- peak$axes %*% inverse %*% t(peak$axes)
  errors <- peak_errors(peak, inverse, covariance)
  new_optimum(
    objective, peak$point + drop(peak$axes %*% step), peak$value + sum(step * peak$slope) / 2,
    "converged", in_coordinates(local), covariance,
    flat = peak$axes[, peak$flat, drop = FALSE] / sqrt(local$wanted), error = errors$covariance,
    excess = errors$worst / tuning$target_error
  )
}

invert_definite <- function(matrix) {
  root <- if (length(matrix) > 0) root_or_missing(matrix) else NA
  if (anyNA(root)) NA * matrix else chol2inv(root)
}

# Along the principal axes, each as long as its own curvature asks. Two widths then tell a weak
# curvature from a ridge that is flat but bends, across which the fall is of fourth order.
remeasure_peak <- function(objective, peak) {
  size <- length(peak$point)
  offsets <- stencil_offsets(size)
  both_ways <- function(point, axes) {
    result <- objective$at(point + axes %*% cbind(offsets, -offsets), use = "stencil")
    halves <- matrix(result$value, ncol = 2)
    parts <- apply(halves, 2, stencil_derivatives, size)
    list(
      value = halves[1, 1], slope = parts[[1]]$slope,
      curvature = (parts[[1]]$curvature + parts[[2]]$curvature) / 2,
      left_out = if (!is.null(peak$left_out)) {
        apply(result$left_out[seq_len(ncol(offsets)), ], 2, stencil_derivatives, size)
      }
    )
  }
  # Along the longest axis that is allowed, a direction that is just flat falls as is wanted.
  longest <- longest_moves(objective, peak$point, peak$widths / sqrt(peak$wanted)) *
    min(1, sqrt(peak$wanted * tuning$flat_variance))
  for (pass in 1:4) {
    axes <- principal_axes(peak$axes, peak$curvature / peak$wanted, longest, c(1e-3, 1e3))
    measured <- both_ways(peak$point, axes)
    if (!all(is.finite(measured$curvature))) break
    peak[c("axes", names(measured))] <- c(list(axes), measured)
    sizes <- diag(peak$curvature) / peak$wanted
    firm <- sizes > tuning$flat_share
    step <- ifelse(firm, peak$slope / diag(peak$curvature), 0)
    is_settled <- all(sizes < 3) && sum(step * peak$slope) < 1e-4 * peak$wanted
    if (pass == 4 || (is_settled && pass > 1) || !is.null(peak$left_out)) break
    peak$point <- peak$point + drop(axes %*% pmax(pmin(step, 3), -3))
  }
  narrow <- 4 * both_ways(peak$point, peak$axes / 2)$curvature
  if (all(is.finite(narrow))) peak$curvature <- (4 * narrow - peak$curvature) / 3
  turn_peak(peak)
}

# To the eigenvectors of its curvature, of which the weakest are flat.
turn_peak <- function(peak) {
  shape <- eigen(peak$curvature, symmetric = TRUE)
  turn <- function(part) {
    list(
      slope = drop(crossprod(shape$vectors, part$slope)),
      curvature = crossprod(shape$vectors, part$curvature %*% shape$vectors)
    )
  }
  peak[c("slope", "curvature")] <- turn(peak)
  if (!is.null(peak$left_out)) peak$left_out <- lapply(peak$left_out, turn)
  peak$axes <- peak$axes %*% shape$vectors
  peak$flat <- shape$values < tuning$flat_share * peak$wanted
  peak
}

# How far each coordinate may move at once. `lengths` are known to matter.
longest_moves <- function(objective, point, lengths) {
  unbounded <- tuning$unbounded_length * pmax(abs(point), pmin(lengths, 1e6 * pmax(abs(point), 1)))
  ifelse(objective$bounded, tuning$bounded_length, unbounded)
}

# Axes along which a `curvature`, given along `axes`, would be 1. Each changes by a factor within
# `range`, and none moves a coordinate further than its `longest`.
principal_axes <- function(axes, curvature, longest, range) {
  shape <- eigen(curvature, symmetric = TRUE)
  root <- t(shape$vectors) * pmin(pmax(sqrt(abs(shape$values)), range[1]), range[2])
  shape <- eigen(crossprod(rbind(root, axes / longest)), symmetric = TRUE)
  axes %*% t(t(shape$vectors) / sqrt(pmax(shape$values, range[1]^2)))
}

# The covariance of estimates, from a column of them for each batch that is left out.
jackknife <- function(left_out) tcrossprod(left_out - rowMeans(left_out)) * (1 - 1 / ncol(left_out))

# The Monte Carlo `covariance` of the point, and the `worst` error of it or of a standard error.
peak_errors <- function(peak, inverse, covariance) {
  size <- length(peak$point)
  if (is.null(peak$left_out)) {
    return(list(covariance = diag(0, size), worst = 0))
  }
  gain <- peak$axes %*% inverse
  each <- function(part) matrix(vapply(peak$left_out, part, numeric(size)), size)
  moves <- jackknife(each(function(part) drop(gain %*% part$slope)))
  variances <- jackknife(each(function(part) rowSums((gain %*% part$curvature) * gain)))
  shares <- c(diag(moves) / diag(covariance), diag(variances) / (2 * diag(covariance))^2)
  list(covariance = moves, worst = sqrt(max(0, shares[is.finite(shares)])))
}
