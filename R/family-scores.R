# The families' distribution functions, as normal scores: qnorm(P(Y < y) + u P(Y = y)). Each tail is
# found apart and as a logarithm, so that a far outlier keeps its size.

# `log_tail` takes `lower.tail`.
score_from_tails <- function(log_tail) {
  below <- log_tail(TRUE)
  scores <- stats::qnorm(pmin(below, 0), log.p = TRUE)
  far <- which(scores > 4) # where the lower tail has lost digits
  if (length(far) > 0) scores[far] <- -stats::qnorm(log_tail(FALSE)[far], log.p = TRUE)
  scores
}

# log((1 - share) exp(a) + share exp(b))
log_blend <- function(a, b, share) {
  a <- a + log1p(-share)
  b <- b + log(share)
  ifelse(a == -Inf & b == -Inf, -Inf, pmax(a, b) + log1p(exp(-abs(a - b))))
}

# `cdf` is like pgamma() or ppois(), and takes `...` too.
continuous_score <- function(datum, cdf, ...) {
  score_from_tails(function(lower) cdf(datum$y, ..., lower.tail = lower, log.p = TRUE))
}

# R warns where the logarithm of a far tail underflows. Pooling bounds the infinite score.
count_score <- function(datum, cdf, ...) {
  score_from_tails(function(lower) {
    at <- function(count) suppressWarnings(cdf(count, ..., lower.tail = lower, log.p = TRUE))
    log_blend(at(datum$y - 1), at(datum$y), datum$u)
  })
}

# `score_at(y)` is the score without censoring. A datum at a limit takes the share `u` of its tail.
censored_score <- function(y, u, limits, score_at) {
  if (length(limits) == 0) {
    return(score_at(y))
  }
  sides <- numeric(length(y))
  at <- y
  for (end in names(limits)) {
    is_past <- which(eval(past_limit[[end]], list(y = y, limit = limits[[end]])))
    sides[is_past] <- sides[is_past] + if (end == "lower") 1 else -1
    at[is_past] <- limits[[end]][is_past]
  }
  past <- sides != 0
  score <- score_at(replace(y, past, at[past]))
  tail <- log(u[past]) + stats::pnorm(sides[past] * score[past], log.p = TRUE)
  replace(score, past, sides[past] * stats::qnorm(tail, log.p = TRUE))
}

# See binomial_log_density for a size that is not whole.
binomial_cdf <- function(count, size, prob, ...) {
  at <- function(trials) stats::pbinom(count, trials, prob, ...)
  log_blend(at(floor(size)), at(floor(size) + 1), size - floor(size))
}

beta_binomial_cdf <- function(count, size, prob, concentration, ...) {
  size <- floor(size + 0.5)
  shapes <- list(prob * concentration, (1 - prob) * concentration)
  total <- 0 * size
  for (k in seq(0, max(size, 0))) {
    is_in <- (k <= count) == list(...)$lower.tail
    if (!any(is_in)) next
    own <- lbeta(k + shapes[[1]], pmax(size - k, 0) + shapes[[2]]) - do.call(lbeta, shapes)
    total <- total + is_in * exp(lchoose(size, k) + own)
  }
  log(pmin(total, 1))
}

mean_direction <- function(angles) atan2(sum(sin(angles)), sum(cos(angles)))

# The same angles, on the turn about `centre`.
unwrap <- function(angles, centre) centre + (angles - centre + pi) %% (2 * pi) - pi

# The circle is cut opposite the forecast's mean direction. Beyond an sd of 10 it is uniform.
wrapped_score <- function(datum, mean, sd) {
  pooled <- function(values) stats::ave(datum$weights * values, datum$series, FUN = sum)
  centre <- atan2(pooled(sin(mean)), pooled(cos(mean)))
  y <- unwrap(datum$y, centre)
  mean <- unwrap(mean, centre)
  sd <- pmin(sd, 10)
  below <- 0
  for (turn in 2 * pi * seq(-ceiling(max(sd)) - 1, ceiling(max(sd)) + 1)) {
    below <- below + stats::pnorm(y + turn, mean, sd) - stats::pnorm(centre - pi + turn, mean, sd)
  }
  resolved <- abs(below - 0.5) < 0.5 - 1e-10
  replace((y - mean) / sd, resolved, stats::qnorm(below[resolved]))
}
