# The curvature at a smooth maximum, and its flat directions.

# `local` is a measured expansion whose Newton step gains next to nothing.
describe_peak <- function(objective, local) {
  size <- length(local$point)
  peak <- c(local, list(axes = diag(local$widths, size), flat = logical(size)))
  is_clear <- min(correlation_shape(local)$values) > tuning$least_eigenvalue * sqrt(local$wanted) &&
    min(diag(local$curvature)) > 1e-3 * local$wanted
  if (!is_clear) peak <- remeasure_by_subject(objective, peak)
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
# curvature from a ridge that is flat but bends, across which the fall is of fourth order. Axes
# mix only within their `blocks`.
remeasure_peak <- function(objective, peak, blocks = list(seq_len(ncol(peak$axes))), links = NULL) {
  size <- ncol(peak$axes)
  offsets <- stencil_points(numeric(size), rep(1, size), links)
  both_ways <- function(point, axes) {
    moves <- axes %*% offsets
    values <- objective$at(point + cbind(moves, -moves), use = "stencil")$value
    halves <- matrix(values, ncol = 2)
    parts <- apply(halves, 2, stencil_derivatives, size, links)
    list(
      value = halves[1, 1], slope = parts[[1]]$slope,
      curvature = (parts[[1]]$curvature + parts[[2]]$curvature) / 2
    )
  }
  # Along the longest axis that is allowed, a direction that is just flat falls as is wanted.
  longest <- longest_moves(objective, peak$point, peak$widths / sqrt(peak$wanted)) *
    min(1, sqrt(peak$wanted * tuning$flat_variance))
  for (pass in 1:4) {
    axes <- peak$axes
    for (own in blocks) {
      axes[, own] <- principal_axes(
        axes[, own, drop = FALSE], peak$curvature[own, own] / peak$wanted, longest, c(1e-3, 1e3)
      )
    }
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
  peak$flat <- logical(size)
  Reduce(turn_peak, blocks, peak)
}

# To the eigenvectors of the curvature among some axes, of which the weakest are flat.
turn_peak <- function(peak, own) {
  shape <- eigen(peak$curvature[own, own], symmetric = TRUE)
  peak$slope[own] <- crossprod(shape$vectors, peak$slope[own])
  peak$curvature[, own] <- peak$curvature[, own, drop = FALSE] %*% shape$vectors
  peak$curvature[own, ] <- t(peak$curvature[, own])
  peak$curvature[own, own] <- diag(shape$values, length(own))
  peak$axes[, own] <- peak$axes[, own, drop = FALSE] %*% shape$vectors
  peak$flat[own] <- shape$values < tuning$flat_share * peak$wanted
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
