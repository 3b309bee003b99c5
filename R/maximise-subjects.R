# What the smooth maximiser does where subjects have parameters of their own. `owners` has the
# subject of each coordinate, or NA for one that several share, so the curvature is blocks and a
# border.

# Unit `vectors` along which a `curvature` is diagonal, with its `values`. Without blocks they are
# its eigenvectors. Each block is diagonalised alone and eliminated, so the work is not cubic in the
# subjects. A pivot that no definite matrix could have, or that is below the `least`, is raised
# (Gill and Murray 1974).
conjugate_axes <- function(curvature, owners, least = 1e-9) {
  if (all(is.na(owners))) {
    return(eigen(curvature, symmetric = TRUE))
  }
  shared <- which(is.na(owners))
  vectors <- diag(length(owners))
  values <- diag(curvature)
  border <- curvature[shared, shared, drop = FALSE]
  for (own in split(seq_along(owners), owners)) {
    part <- eigen(curvature[own, own], symmetric = TRUE)
    couplings <- crossprod(part$vectors, curvature[own, shared, drop = FALSE])
    needed <- apply(rbind(least, t(couplings)^2 / pmax(abs(values[shared]), least)), 2, max)
    multipliers <- couplings / pmax(abs(part$values), needed)
    vectors[own, c(own, shared)] <- cbind(part$vectors, -part$vectors %*% multipliers)
    values[own] <- part$values
    border <- border - crossprod(couplings, multipliers)
  }
  if (length(shared) > 0) {
    part <- eigen(border, symmetric = TRUE)
    axes <- vectors[, shared, drop = FALSE] %*% part$vectors
    values[shared] <- part$values / colSums(axes^2)
    vectors[, shared] <- t(t(axes) / sqrt(colSums(axes^2)))
  }
  list(values = values, vectors = vectors)
}

# Among many subjects some are far from quadratic, and a long step would leave those on a lower
# peak. So an own coordinate may halve or double, or else move by its conditional sd. That is too
# long at an inflection, where the slope limits it.
limit_own_steps <- function(objective, local, steps) {
  own <- which(!is.na(objective$owners) & !objective$bounded)
  point <- local$point[own]
  sds <- pmin(local$scales, tuning$newton_gain / abs(local$slope))[own]
  steps[own, ] <- pmax(
    pmin(steps[own, ], pmax(point, -point / 2, sds)), pmin(point, -point / 2, -sds)
  )
  steps
}
