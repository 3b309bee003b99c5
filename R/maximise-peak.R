# The curvature at a smooth maximum, and its flat directions.

# `local` is a measured expansion whose Newton step gains next to nothing. A `peak` has its `point`
# and `value`, and the `slopes` and `bends` along `axes` that make its curvature diagonal.
describe_peak <- function(objective, local) {
  peak <- c(local, list(slopes = drop(local$slope %*% local$axes)))
  is_clear <- min(local$bends) > tuning$least_eigenvalue * sqrt(local$wanted) &&
    min(diag(local$curvature) * local$widths^2) > 1e-3 * local$wanted
  if (!is_clear) peak <- remeasure_peak(objective, peak)
  firm <- is_clear | peak$bends > tuning$flat_share
  root <- t(t(peak$axes[, firm, drop = FALSE]) / sqrt(peak$bends[firm]))
  step <- peak$slopes[firm] / sqrt(peak$bends[firm])
  new_optimum(
    objective, peak$point + drop(root %*% step), peak$value + sum(step^2) / 2, "converged",
    local$curvature, tcrossprod(root), peak$axes[, !firm, drop = FALSE]
  )
}

invert_definite <- function(matrix) {
  root <- if (length(matrix) > 0) root_or_missing(matrix) else NA
  if (anyNA(root)) NA * matrix else chol2inv(root)
}

# Along the principal axes, each as long as its own curvature asks. Two widths then tell a weak
# curvature from a ridge that is flat but bends, whose decrease is of fourth order.
remeasure_peak <- function(objective, peak) {
  owners <- objective$owners
  width <- sqrt(peak$wanted)
  widths <- rep(width, length(peak$point))
  # A shared axis moves the parameters of every subject.
  links <- if (!is.null(owners)) outer(owners, owners, `==`) | is.na(outer(owners, owners))
  both_ways <- function(axes, widths) {
    moves <- axes %*% stencil_points(0 * widths, widths, links)
    values <- objective$at(peak$point + cbind(moves, -moves), use = "stencil")$value
    parts <- apply(matrix(values, ncol = 2), 2, stencil_derivatives, widths, links)
    replace(parts[[1]], "curvature", list((parts[[1]]$curvature + parts[[2]]$curvature) / 2))
  }
  # Along the longest axis that is allowed, a direction that is just flat has a curvature of 1.
  longest <- longest_moves(objective, peak$point, peak$widths / width) *
    min(1 / width, sqrt(tuning$flat_variance))
  axes <- peak$axes
  found <- list(value = peak$value, slope = peak$slopes, curvature = diag(peak$bends, ncol(axes)))
  for (pass in 1:4) {
    turned <- principal_axes(axes, found$curvature, longest, c(1e-3, 1e3), owners)
    measured <- both_ways(turned, widths)
    if (!all(is.finite(measured$curvature))) break
    axes <- turned
    found <- measured
    bends <- diag(found$curvature)
    step <- ifelse(bends > tuning$flat_share, found$slope / bends, 0)
    is_settled <- all(bends < 3) && sum(step * found$slope) < 1e-4 * width^2
    if (pass == 4 || (is_settled && pass > 1) || !is.null(peak$left_out)) break
    peak$point <- peak$point + drop(axes %*% clamp(step, 3 * width))
  }
  narrow <- both_ways(axes, widths / 2)$curvature
  if (all(is.finite(narrow))) found$curvature <- (4 * narrow - found$curvature) / 3
  shape <- conjugate_axes(found$curvature, owners, tuning$flat_share)
  list(
    point = peak$point, value = found$value, axes = axes %*% shape$vectors,
    slopes = drop(found$slope %*% shape$vectors), bends = shape$values
  )
}

# How far each coordinate may move at once. `lengths` are known to matter.
longest_moves <- function(objective, point, lengths) {
  unbounded <- tuning$unbounded_length * pmax(abs(point), pmin(lengths, 1e6 * pmax(abs(point), 1)))
  ifelse(objective$bounded, tuning$bounded_length, unbounded)
}

# Axes along which a `curvature`, given along `axes`, would be 1. Each changes by a factor within
# `range`, and none moves a coordinate further than its `longest`.
principal_axes <- function(axes, curvature, longest, range, owners = NULL) {
  shape <- conjugate_axes(curvature, owners)
  axes <- axes %*% shape$vectors
  bends <- pmin(pmax(abs(shape$values), range[1]^2), range[2]^2)
  shape <- conjugate_axes(diag(bends, length(bends)) + crossprod(axes / longest), owners)
  axes %*% t(t(shape$vectors) / sqrt(pmax(shape$values, range[1]^2)))
}
