# What the smooth maximiser does where subjects have parameters of their own. `owners` has the
# subject of each coordinate, or NA for one that several share, so the curvature is blocks and a
# border.

own_blocks <- function(owners) unname(split(seq_along(owners), owners))

# Unit `vectors` along which a `curvature` is diagonal, with its `values`. Without blocks they are
# its eigenvectors. Each block is diagonalised alone and eliminated, so the work is not cubic in the
# subjects. A pivot that is smaller than its couplings joins the border.
conjugate_axes <- function(curvature, owners) {
  if (all(is.na(owners))) {
    return(eigen(curvature, symmetric = TRUE))
  }
  border <- is.na(owners)
  vectors <- diag(length(owners))
  for (places in own_blocks(owners)) {
    part <- eigen(curvature[places, places, drop = FALSE], symmetric = TRUE)
    vectors[places, places] <- part$vectors
    curvature[places, places] <- diag(part$values, length(places))
    curvature[places, border] <- crossprod(part$vectors, curvature[places, border, drop = FALSE])
    curvature[border, places] <- t(curvature[places, border, drop = FALSE])
  }
  values <- diag(curvature)
  rest <- border | values^2 <= rowSums(curvature[, border, drop = FALSE]^2)
  if (any(rest)) {
    multipliers <- curvature[, rest, drop = FALSE] / values
    multipliers[rest, ] <- 0
    part <- eigen(
      curvature[rest, rest] - curvature[rest, , drop = FALSE] %*% multipliers, symmetric = TRUE
    )
    axes <- (vectors[, rest, drop = FALSE] - vectors %*% multipliers) %*% part$vectors
    values[rest] <- part$values / colSums(axes^2)
    vectors[, rest] <- t(t(axes) / sqrt(colSums(axes^2)))
  }
  list(values = values, vectors = vectors)
}

# Among many subjects some are far from quadratic, and a long step would leave those on a lower
# peak. So an own coordinate may halve or double, or else move by its conditional sd. That is too
# long at an inflection, where the slope limits it.
limit_own_steps <- function(objective, local, steps) {
  own <- which(!is.na(objective$owners) & !objective$bounded)
  point <- local$point[own]
  sds <- pmin(correlation_shape(local)$scales, tuning$newton_gain / abs(local$slope))[own] *
    local$widths[own]
  steps[own, ] <- pmax(
    pmin(steps[own, ], pmax(point, -point / 2, sds)), pmin(point, -point / 2, -sds)
  )
  steps
}

# The point after the `best` of some `steps`. That can lose in a few subjects what it gains in the
# rest, so its shared part is kept and each subject takes the step that suits it, or none.
step_by_subject <- function(objective, local, best, steps) {
  own <- !is.na(objective$owners)
  if (!any(own)) {
    return(local$point + best)
  }
  steps <- cbind(0, steps)
  steps[!own, ] <- best[!own]
  values <- objective$at(local$point + steps, use = "rank")$by_subject
  chosen <- max.col(values, "first")[objective$owners[own]]
  point <- local$point + replace(best, own, steps[cbind(which(own), chosen)])
  # A prior is no part of the subjects' values.
  if (objective$at(point, use = "rank")$value > local$value) point else local$point + best
}

# remeasure_peak() within each block, and then for the shared coordinates, which the blocks' firm
# axes follow to their own maxima.
remeasure_by_subject <- function(objective, peak) {
  size <- length(peak$point)
  shared <- which(is.na(peak$owners))
  if (length(shared) == length(peak$owners)) {
    return(remeasure_peak(objective, peak))
  }
  # The shared axes mix, so each is linked to every block.
  links <- objective$links
  links[shared, ] <- links[, shared] <- TRUE
  blocks <- Filter(length, c(own_blocks(peak$owners), list(shared)))
  peak <- remeasure_peak(objective, peak, blocks, links)
  firm <- setdiff(which(!peak$flat), shared)
  if (length(shared) == 0) {
    return(peak)
  }
  moves <- diag(size)[, shared, drop = FALSE]
  moves[firm, ] <- -peak$curvature[firm, shared] / diag(peak$curvature)[firm]
  part <- remeasure_peak(objective, replace(peak, c("axes", "curvature", "slope"), list(
    peak$axes %*% moves, crossprod(moves, peak$curvature %*% moves), drop(peak$slope %*% moves)
  )))
  peak$curvature[shared, ] <- peak$curvature[, shared] <- 0
  peak$curvature[shared, shared] <- part$curvature
  peak$axes[, shared] <- part$axes
  peak$slope[shared] <- part$slope
  peak$flat[shared] <- part$flat
  replace(peak, c("point", "value"), part[c("point", "value")])
}
