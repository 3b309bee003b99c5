# How well chains have mixed, by the measures of Vehtari, Gelman, Simpson, Carpenter and Buerkner
# (2021). `draws` has a column for each chain.

mixing_measures <- list(
  rhat = function(draws) {
    spread <- abs(draws - stats::median(draws))
    max(basic_rhat(normal_scores(halves(draws))), basic_rhat(normal_scores(halves(spread))))
  },
  ess_bulk = function(draws) effective_draws(normal_scores(halves(draws))),
  ess_tail = function(draws) {
    ends <- stats::quantile(draws, c(0.05, 0.95))
    min(vapply(ends, function(end) effective_draws(halves(draws <= end) + 0), 0))
  }
)

# Each half of a chain as a chain of its own, so that a trend shows.
halves <- function(draws) {
  first <- seq_len(nrow(draws) %/% 2)
  cbind(draws[first, , drop = FALSE], draws[nrow(draws) - length(first) + first, , drop = FALSE])
}

normal_scores <- function(draws) {
  array(stats::qnorm((rank(draws) - 3 / 8) / (length(draws) + 1 / 4)), dim(draws))
}

# The mean variance within the chains, and the estimate of the whole from within and between.
chain_variances <- function(draws) {
  within <- mean(apply(draws, 2, stats::var))
  list(within = within, whole = within * (1 - 1 / nrow(draws)) + stats::var(colMeans(draws)))
}

basic_rhat <- function(draws) {
  variances <- chain_variances(draws)
  sqrt(variances$whole / variances$within)
}

# Autocorrelations are summed in pairs while those are positive and falling (Geyer 1992).
effective_draws <- function(draws) {
  count <- nrow(draws)
  padded <- rbind(
    scale(draws, scale = FALSE), matrix(0, stats::nextn(2 * count) - count, ncol(draws))
  )
  products <- Re(stats::mvfft(Mod(stats::mvfft(padded))^2, inverse = TRUE)) / nrow(padded) / count
  variances <- chain_variances(draws)
  correlations <- c(1, 1 - (variances$within - rowMeans(products)[2:count]) / variances$whole)
  pairs <- colSums(matrix(correlations[seq_len(2 * (count %/% 2))], 2))
  if (anyNA(pairs)) {
    return(NA_real_)
  }
  used <- match(TRUE, pairs <= 0, length(pairs)) - 1
  time <- 2 * sum(cummin(pairs[seq_len(used)])) - 1 + max(correlations[2 * used + 1], 0)
  length(draws) / max(time, 1 / log10(length(draws)))
}
