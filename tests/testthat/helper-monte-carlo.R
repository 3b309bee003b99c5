# Expectations whose tolerance is the Monte Carlo error.

# `draws` holds independent estimates of `expected`: a vector, or a matrix with a row for each
# element. The chance of a false alarm is that of four standard errors, however many the rows or
# few the draws. `slack` is for the error in `expected` itself.
expect_mc_mean <- function(draws, expected, slack = 0, label = deparse1(substitute(draws))) {
  force(label)
  if (!is.matrix(draws)) draws <- matrix(draws, 1)
  expected <- rep_len(expected, nrow(draws))
  width <- -stats::qt(stats::pnorm(-4) / nrow(draws), ncol(draws) - 1)
  allowed <- width * apply(draws, 1, stats::sd) / sqrt(ncol(draws)) + slack + 1e-10
  excess <- abs(rowMeans(draws) - expected) / allowed
  worst <- which.max(replace(excess, is.na(excess), Inf))
  testthat::expect(isTRUE(excess[worst] <= 1), sprintf(
    "%s [%d] averages %.6g, not %.6g within %.3g.",
    label, worst, mean(draws[worst, ]), expected[worst], allowed[worst]
  ))
  invisible(draws)
}

# It is the likelihood that is unbiased, not its logarithm.
expect_unbiased <- function(log_liks, expected, slack = 0,
                            label = deparse1(substitute(log_liks))) {
  expect_mc_mean(exp(log_liks - expected), 1, slack, paste("The likelihood ratio of", label))
}

# The log-likelihoods of runs with the seeds 1 to `runs`.
log_liks_of <- function(model, data, n_particles, runs, ...) {
  vapply(seq_len(runs), function(seed) {
    without_collapse(log_likelihood(model, data, n_particles, ..., seed = seed))$log_lik
  }, 0)
}

without_collapse <- function(code) suppressWarnings(code, classes = "implicitpf_warning_collapse")
