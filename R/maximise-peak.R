# The curvature at a smooth maximum, and its flat directions.

# `local` is a measured expansion whose Newton step gains next to nothing.
describe_peak <- function(objective, local) {
  size <- length(local$point)
  shape <- correlation_shape(local)
  peak <- c(local, list(axes = diag(local$widths, size), flat = logical(size)))
  is_clear <- min(shape$values) > tuning$least_eigenvalue * sqrt(local$wanted) &&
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
  new_optimum(
    objective, peak$point + drop(peak$axes %*% step), peak$value + sum(step * peak$slope) / 2,
    "converged", in_coordinates(local), covariance,
    flat = peak$axes[, peak$flat, drop = FALSE] / sqrt(local$wanted)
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
  offsets <- stencil_points(numeric(size), rep(1, size))
  both_ways <- function(point, axes) {
    values <- objective$at(point + axes %*% cbind(offsets, -offsets), use = "stencil")$value
    halves <- matrix(values, ncol = 2)
    parts <- apply(halves, 2, stencil_derivatives, size)
    list(
      value = halves[1, 1], slope = parts[[1]]$slope,
      curvature = (parts[[1]]$curvature + parts[[2]]$curvature) / 2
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
  peak$slope <- drop(crossprod(shape$vectors, peak$slope))
  peak$curvature <- diag(shape$values, length(shape$values))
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
