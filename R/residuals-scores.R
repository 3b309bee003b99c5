# The normal scores of a record, given the forecast of the state.

# Each row of `errors`, standardised column by column given the columns before.
whiten <- function(errors, covariance) {
  root <- root_or_missing(covariance)
  if (anyNA(root)) errors * NA else t(backsolve(root, t(errors), transpose = TRUE))
}

reweigh <- function(weights, log_factors) {
  logs <- log(weights) + log_factors
  prop.table(exp(logs - max(logs)))
}

# The particles have landed on any exact values, so each of those weights what follows it.
particle_scores <- function(bound, record, states, weights) {
  compiled <- bound$compiled
  if (min(weights) == 0) {
    states <- states[weights > 0, , drop = FALSE]
    weights <- weights[weights > 0]
  }
  scores <- record$y
  exact <- compiled$seen$exact_series
  for (k in which(!is.na(record$y[exact]))) {
    hidden <- states[, length(compiled$initial) + 2 * k - 1:0, drop = FALSE]
    is_fixed <- all(hidden[, 1] == 0 & abs(hidden[, 2] + log(2 * pi) / 2) < 1e-12)
    scores[exact[k]] <- if (is_fixed) foregone else core_pool_scores(hidden[, 1], weights)
    weights <- reweigh(weights, -hidden[, 1]^2 / 2 - hidden[, 2])
  }
  for (part in compiled$observations) {
    has <- !is.na(record$y[part$place])
    is_landed <- part$family == "exact" && is.null(part$is_discrete)
    if (is_landed || !any(has)) next
    scorer <- switch(part$family,
      exact = discrete_scores, mvnormal = correlated_scores, independent_scores
    )
    arguments <- evaluate_columns(bound, part$arguments[has, , drop = FALSE], states, record)
    scores[part$place[has]] <- scorer(bound, part, has, record, arguments, weights)
  }
  scores
}

# These score the series of a formula that a record `has`. The first counts the datum as one more
# particle, so that it stays finite beyond them all.
discrete_scores <- function(bound, part, has, record, arguments, weights) {
  series <- part$place[has]
  values <- matrix(signif(arguments[[1]], 9), length(weights))
  gaps <- values - rep(signif(record$y[series], 9), each = length(weights))
  own <- 1 / effective_size(weights)
  below <- colSums(weights * (gaps < 0)) + record$u[series] * (colSums(weights * (gaps == 0)) + own)
  stats::qnorm(below / (1 + own))
}

# Particles for which a family is undefined are left out, as the filter leaves them out.
independent_scores <- function(bound, part, has, record, arguments, weights) {
  limits <- if (!is.null(part$limits)) {
    evaluate_columns(bound, part$limits[has, , drop = FALSE], matrix(0, 1, 0), record)
  }
  family <- family_from(part$spec)
  valid <- in_range(family, arguments)
  place <- part$place[has]
  by_series <- function(values) rep.int(values, rep.int(length(weights), length(place)))
  datum <- list(
    y = by_series(record$y[place]), u = by_series(record$u[place]),
    series = by_series(seq_along(place)), weights = rep.int(weights, length(place))
  )
  # Particles of counts share few values, and a distribution function of counts is slow.
  first <- seq_along(datum$y)
  is_scored <- valid
  if (!bound$compiled$is_smooth && family$support %in% c("count", "whole")) {
    first <- column_groups(do.call(rbind, c(datum["series"], arguments)))
    is_scored <- valid & first == seq_along(first)
  }
  kept <- function(columns) if (all(is_scored)) columns else take_lines(columns, is_scored)
  datum <- kept(datum)
  arguments <- kept(unname(arguments))
  score_at <- function(y) do.call(family$score, c(list(replace(datum, "y", list(y))), arguments))
  limits <- take_lines(limits, datum$series)
  scores <- if (any(valid)) censored_score(datum$y, datum$u, limits, score_at)
  if (!all(is_scored)) scores <- replace(rep(NA_real_, length(first)), is_scored, scores)[first]
  core_pool_scores(scores, weights)
}

correlated_scores <- function(bound, part, has, record, arguments, weights) {
  errors <- rep(record$y[part$place[has]], each = length(weights)) - arguments[[1]]
  dim(errors) <- c(length(weights), sum(has))
  valid <- is.finite(rowSums(errors))
  if (!any(valid)) {
    return(NA)
  }
  covariance <- covariance_at(bound, part, record)[has, has, drop = FALSE]
  sequential_scores(errors[valid, , drop = FALSE], prop.table(weights[valid]), covariance)
}

effective_size <- function(weights) sum(weights)^2 / sum(weights^2)

# Each column is given those before it by weighting the particles with them. Once that leaves too
# few, the forecast is taken as normal.
sequential_scores <- function(errors, weights, covariance, fewest = 50) {
  moments <- stats::cov.wt(errors, weights, method = "ML")
  scores <- c(whiten(t(moments$center), moments$cov + covariance))
  own <- whiten(errors, covariance)
  for (j in seq_along(scores)) {
    if (j > 1 && effective_size(weights) < fewest) break
    scores[j] <- core_pool_scores(own[, j], weights)
    weights <- reweigh(weights, -own[, j]^2 / 2)
  }
  scores
}
