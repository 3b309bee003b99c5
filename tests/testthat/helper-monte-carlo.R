# Expectations whose tolerance is the Monte Carlo error.

# `draws` holds independent estimates of `expected`: a vector, or a matrix with a row for each
# element. The chance of a false alarm is that of four standard errors, however many the rows or
# few the draws. `slack` is for the error in `expected` itself.
#
# Wrong estimates can widen their own tolerance, so it fails too if that is over half of `scale`:
# the size of a miss that would be gross. By default that is `expected`, or 1 if that is 0.
expect_mc_mean <- function(draws, expected, slack = 0, label = deparse1(substitute(draws)),
                           scale = if (all(expected == 0)) 1 else max(abs(expected))) {
  force(label)
  if (!is.matrix(draws)) draws <- matrix(draws, 1)
  expected <- rep_len(expected, nrow(draws))
  width <- -stats::qt(stats::pnorm(-4) / nrow(draws), ncol(draws) - 1)
  allowed <- width * apply(draws, 1, stats::sd) / sqrt(ncol(draws)) + slack + 1e-10
  excess <- pmax(abs(rowMeans(draws) - expected) / allowed, 2 * allowed / scale)
  worst <- which.max(replace(excess, is.na(excess), Inf))
  testthat::expect(isTRUE(excess[worst] <= 1), sprintf(
    "%s [%d] averages %.6g for %.6g. The tolerance is %.3g, and means nothing above %.3g.",
    label, worst, mean(draws[worst, ]), expected[worst], allowed[worst],
    rep_len(scale, nrow(draws))[worst] / 2
  ))
  invisible(draws)
}

# It is the likelihood that is unbiased, not its logarithm.
expect_unbiased <- function(log_liks, expected, slack = 0,
                            label = deparse1(substitute(log_liks))) {
  expect_mc_mean(exp(log_liks - expected), 1, slack, paste("The likelihood ratio of", label))
}

# The same for a result of log_likelihood() with several replicates.
expect_within_error <- function(result, expected, label = "the log-likelihood") {
  tolerance <- max(4 * result$se)
  miss <- max(abs(result$log_lik - expected) / result$se)
  testthat::expect(isTRUE(miss < 4 && tolerance < 0.5), sprintf(
    "%s is off by %.3g standard errors. The tolerance is %.3g, and means nothing above 0.5.",
    label, miss, tolerance
  ))
}

# The log-likelihoods of runs with the seeds 1 to `runs`.
log_liks_of <- function(model, data, n_particles, runs, ...) {
  vapply(seq_len(runs), function(seed) {
    without_alarm(log_likelihood(model, data, n_particles, ..., seed = seed))$log_lik
  }, 0)
}

without_alarm <- function(code) suppressWarnings(code, classes = trust_classes)
