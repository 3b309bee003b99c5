# The normal scores of a record, given the forecast of the state.

# Each row of `errors`, standardised column by column given the columns before.
whiten <- function(errors, covariance) {
  root <- root_or_missing(covariance)
  if (anyNA(root)) errors * NA else t(backsolve(root, t(errors), transpose = TRUE))
}

gaussian_scores <- function(bound, record, mean, root) {
  compiled <- bound$compiled
  seen <- linearise(bound, locations(compiled), mean, root, record)
  sds <- sqrt(colSums(seen$loadings^2) + c(error_variances(bound, t(mean), record)))
  scores <- record$y
  for (part in compiled$observations) {
    has <- !is.na(record$y[part$place])
    present <- part$place[has]
    errors <- eval(
      observation_families[[part$family]]$gaussian$residual %||% quote(y - mean),
      list(y = record$y[present], mean = seen$mean[present], meanlog = seen$mean[present]),
      baseenv()
    )
    scores[present] <- if (is.null(part$cov) || !any(has)) {
      ifelse(sds[present] == 0, foregone, errors / sds[present])
    } else {
      shared <- crossprod(seen$loadings[, present, drop = FALSE])
      whiten(t(errors), shared + covariance_at(bound, part, record)[has, has])
    }
  }
  scores
}

# The particles have landed on any exact values, so each of those weights what follows it.
particle_scores <- function(bound, record, states, weights, horizon) {
  compiled <- bound$compiled
  states <- states[weights > 0, , drop = FALSE]
  log_weights <- log(weights[weights > 0])
  shares <- function() prop.table(exp(log_weights - max(log_weights)))
  scores <- record$y
  exact <- compiled$seen$exact_series
  for (k in which(!is.na(record$y[exact]))) {
    hidden <- states[, length(compiled$initial) + 2 * k - 1:0, drop = FALSE]
    is_fixed <- all(hidden[, 1] == 0 & abs(hidden[, 2] + log(2 * pi) / 2) < 1e-12)
    scores[exact[k]] <- if (is_fixed) foregone else pool_scores(hidden[, 1], shares())
    log_weights <- log_weights - hidden[, 1]^2 / 2 - hidden[, 2]
  }
  each <- rep(1, nrow(states))
  when <- list(clock = record$clock[each], covariates = record$covariates[, each, drop = FALSE])
  for (part in compiled$observations) {
    has <- !is.na(record$y[part$place])
    is_landed <- part$family == "exact" && is.null(part$is_discrete)
    if (is_landed || !any(has)) next
    scorer <- switch(part$family,
      exact = discrete_scores, mvnormal = correlated_scores, independent_scores
    )
    arguments <- evaluate_columns(bound, part$arguments[has, , drop = FALSE], states, when)
    scores[part$place[has]] <- scorer(bound, part, has, record, arguments, shares())
  }
  scores
}

# These score the series of a formula that a record `has`. The first counts the datum as one more
# particle, so that it stays finite beyond them all.
discrete_scores <- function(bound, part, has, record, arguments, weights) {
  series <- part$place[has]
  gaps <- signif(arguments[[1]], 9) - rep(signif(record$y[series], 9), each = length(weights))
  own <- 1 / effective_size(weights)
  below <- colSums(weights * (gaps < 0)) + record$u[series] * (colSums(weights * (gaps == 0)) + own)
  stats::qnorm(below / (1 + own))
}

independent_scores <- function(bound, part, has, record, arguments, weights) {
  limits <- if (!is.null(part$limits)) {
    evaluate_columns(bound, part$limits[has, , drop = FALSE], matrix(0, 1, 0), record)
  }
  vapply(seq_len(sum(has)), function(j) {
    series <- part$place[has][j]
    column <- function(values) lapply(values, function(value) value[, j])
    scalar_score(
      part$spec, record$y[series], record$u[series], column(arguments), column(limits), weights
    )
  }, 0)
}

correlated_scores <- function(bound, part, has, record, arguments, weights) {
  errors <- rep(record$y[part$place[has]], each = length(weights)) - arguments[[1]]
  valid <- is.finite(rowSums(errors))
  if (!any(valid)) {
    return(NA)
  }
  covariance <- covariance_at(bound, part, record)[has, has, drop = FALSE]
  sequential_scores(errors[valid, , drop = FALSE], prop.table(weights[valid]), covariance)
}

# Particles for which a family is undefined are left out, as the filter leaves them out.
scalar_score <- function(spec, y, u, arguments, limits, weights) {
  family <- family_from(spec)
  valid <- in_range(family, arguments)
  if (!any(valid)) {
    return(NA_real_)
  }
  weights <- prop.table(weights[valid])
  score_at <- function(y) {
    do.call(
      family$score,
      c(list(list(y = y, u = u, weights = weights)), take_lines(unname(arguments), valid))
    )
  }
  pool_scores(censored_score(y, u, limits, score_at), weights)
}

effective_size <- function(weights) sum(weights)^2 / sum(weights^2)

# The normal score of a mixture, from those of its parts.
#
# With precise data a tail that no particle reaches looks far thinner than it is. There the scores
# are taken as N(m, s^2), for which the answer is m / sqrt(1 + s^2). It must lie between the edge of
# what the particles resolve and their own answer.
pool_scores <- function(scores, weights, fewest = 5) {
  bound <- max(40, abs(scores[is.finite(scores)]))
  scores <- pmin(pmax(scores, -bound), bound)
  side <- if (sum(weights * stats::pnorm(scores)) > 0.5) 1 else -1
  terms <- log(weights) + stats::pnorm(-side * scores, log.p = TRUE)
  shares <- exp(terms - max(terms))
  direct <- -stats::qnorm(max(terms) + log(sum(shares)), log.p = TRUE)
  if (effective_size(shares) >= fewest) {
    return(side * direct)
  }
  centre <- sum(weights * scores)
  smooth <- side * centre / sqrt(1 + sum(weights * (scores - centre)^2))
  edge <- -stats::qnorm(min(fewest / effective_size(weights), 0.5))
  side * min(direct, max(smooth, edge))
}

# Each column is given those before it by weighting the particles with them. Once that leaves too
# few, the forecast is taken as normal.
sequential_scores <- function(errors, weights, covariance, fewest = 50) {
  moments <- stats::cov.wt(errors, weights, method = "ML")
  scores <- c(whiten(t(moments$center), moments$cov + covariance))
  own <- whiten(errors, covariance)
  log_weights <- log(weights)
  for (j in seq_along(scores)) {
    weights <- exp(log_weights - max(log_weights))
    if (j > 1 && effective_size(weights) < fewest) break
    scores[j] <- pool_scores(own[, j], weights / sum(weights))
    log_weights <- log_weights - own[, j]^2 / 2
  }
  scores
}
