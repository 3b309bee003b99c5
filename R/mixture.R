# Mixtures of t distributions, which are fitted to a target's surrogate (see
# sample_posterior-chain.R) and then give its fresh draws.
#
# Each component has a `share`, a `centre` and a lower triangular `root` of its scale matrix.

new_component <- function(share, centre, covariance) {
  list(share = share, centre = centre, root = t(chol(covariance)))
}

# The uniforms have a column for each draw, and two rows more than it has coordinates.
draw_mixture <- function(mixture, uniforms) {
  edges <- cumsum(vapply(mixture, `[[`, 0, "share"))
  chosen <- findInterval(uniforms[1, ] * edges[length(edges)], edges) + 1
  points <- stats::qnorm(uniforms[-(1:2), , drop = FALSE])
  radii <- sqrt(tuning$fresh_df / stats::qchisq(uniforms[2, ], tuning$fresh_df))
  points <- points * rep(radii, each = nrow(points))
  for (k in unique(chosen)) {
    own <- chosen == k
    points[, own] <- mixture[[k]]$centre + mixture[[k]]$root %*% points[, own, drop = FALSE]
  }
  points
}

# A row for each point and a column for each component, up to a constant.
component_log_densities <- function(mixture, points) {
  matrix(vapply(mixture, function(part) {
    squares <- colSums(forwardsolve(part$root, points - part$centre)^2)
    log(part$share) - sum(log(diag(part$root))) -
      (tuning$fresh_df + nrow(points)) / 2 * log1p(squares / tuning$fresh_df)
  }, numeric(ncol(points))), ncol(points))
}

log_row_sums <- function(terms) {
  largest <- terms[cbind(seq_len(nrow(terms)), max.col(terms, "first"))]
  ifelse(largest > -Inf, largest + log(rowSums(exp(terms - largest))), -Inf)
}

mixture_log_density <- function(mixture, points) {
  log_row_sums(component_log_densities(mixture, points))
}

# Moves each component towards the weighted points that it accounts for, as far as their effective
# number warrants (Cappe, Douc, Guillin, Marin and Robert 2008).
refit_mixture <- function(mixture, points, weights) {
  terms <- component_log_densities(mixture, points)
  owned <- exp(terms - log_row_sums(terms)) * weights / sum(weights)
  lapply(seq_along(mixture), function(k) {
    part <- mixture[[k]]
    share <- sum(owned[, k])
    if (!(share > 1e-100)) {
      return(part)
    }
    own <- owned[, k] / share
    trust <- 1 / (1 + (10 + 2 * nrow(points)) * sum(own^2))
    centre <- trust * drop(points %*% own) + (1 - trust) * part$centre
    spread <- (points - centre) %*% (own * t(points - centre))
    new_component(max(share, 0.02), centre, trust * spread + (1 - trust) * tcrossprod(part$root))
  })
}

# Adds components towards the points of greatest weight, where the mixture falls shortest, so that
# it can follow a skewed or a curved posterior.
split_mixture <- function(mixture, points, weights, count = 4) {
  short <- points[, order(-weights)[seq_len(count)], drop = FALSE]
  owners <- max.col(component_log_densities(mixture, short), "first")
  c(mixture, lapply(seq_len(count), function(k) {
    part <- mixture[[owners[k]]]
    list(share = part$share / count, centre = (part$centre + short[, k]) / 2, root = part$root)
  }))
}

# Adds a wide copy of each component. A chain would stick wherever a fitted tail is too light.
widen_mixture <- function(mixture) {
  c(mixture, lapply(mixture, function(part) {
    list(share = part$share / 4, centre = part$centre, root = 1.7 * part$root)
  }))
}

surrogate_at <- function(target, points, key = 1) {
  posterior_at(target, target$surrogate, points, key)
}

# `count` draws from a mixture, with what surrogate_at() gives and their `log_weight`. The keys of
# these streams are negative, as those of a chain's steps are not.
draw_candidates <- function(target, mixture, count, key) {
  rows <- length(mixture[[1]]$centre) + 2
  uniforms <- matrix(core_fit_uniforms(target$filter$seed, -key, rows * count), rows)
  points <- draw_mixture(mixture, uniforms)
  drawn <- surrogate_at(target, points, key)
  drawn$log_weight <- drawn$log_density - mixture_log_density(mixture, points)
  c(drawn, list(points = points))
}

# The `mixture` after some rounds, their `points` and `masses`, and the effective `share` of the
# last. It stops once those are `enough`. NULL if no draw is possible.
fit_mixture <- function(target, mixture, count, rounds, enough = Inf) {
  points <- masses <- NULL
  for (round in seq_len(rounds)) {
    drawn <- draw_candidates(target, widen_mixture(mixture), count, round)
    weights <- exp(drawn$log_weight - max(drawn$log_weight))
    if (anyNA(weights)) {
      return(NULL)
    }
    # Each round counts by its effective draws.
    points <- cbind(points, drawn$points)
    masses <- c(masses, weights * sum(weights) / sum(weights^2))
    if (effective_size(masses) >= enough) break
    if (round == 2) mixture <- split_mixture(mixture, drawn$points, weights)
    for (pass in 1:2) mixture <- refit_mixture(mixture, points, masses)
  }
  list(mixture = mixture, points = points, masses = masses, share = effective_size(weights) / count)
}
