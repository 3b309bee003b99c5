# The contract between a likelihood and what uses it.
#
#   at(values, effort, key, use)  For each column of `values`, a list with the log-likelihood as
#       `value`, which is -Inf where they are invalid. It may have the `terms` that add up to it.
#       Calls with one key share their random numbers. `use` is one of:
#         "value"    nothing is remembered
#         "design"   the same, but all lie within a few standard errors of the first
#         "stencil"  the values are near one another, and later calls will be near them
#         "rank"     the same, but only their order matters
#         "support"  only whether each is above -Inf matters
#   seed         for what else is drawn in its service
#   is_noisy     whether it is rough in the parameters even under one key
#   error        the sd of any roughness, or of a noisy value once with_noise() has measured it
#   batch        how many columns take about as long as one
#   effort, least_effort, most_effort, rate  its noise is as the effort to the power -rate
#   budget       the effort that a search should stay within, summed over its values
#   restart(values)  forgets what it remembers, and gives the value, or is NULL
#   sharing      from parameter_sharing(), or NULL
#   draws        whether it corrects an approximation by batches of draws. `at()` then gives their
#       effective `share`, the values `uncorrected`, and in `left_out` a column of values for each
#       batch that is left out.

new_likelihood <- function(name, at, seed, is_noisy = FALSE, error = 0, batch = 1, effort = 1,
                           least_effort = Inf, most_effort = effort, rate = 0.5, budget = Inf,
                           restart = NULL, draws = FALSE, sharing = NULL) {
  as.list(environment())
}

log_lik_at <- function(likelihood, values, key = 1, use = "value") {
  likelihood$at(as.matrix(values), likelihood$effort, key, use)$value
}

# The effort that would divide a likelihood's error by `excess`, as far as its budget allows.
effort_for <- function(likelihood, excess) {
  most <- tuning$effort_growth[2]
  growth <- min(max(excess^(1 / likelihood$rate), 1 / most), most)
  min(signif(likelihood$effort * growth, 2), likelihood$most_effort)
}

# The likelihood with that effort, or NULL if it is no real rise.
with_more_effort <- function(likelihood, excess) {
  effort <- effort_for(likelihood, excess)
  if (effort >= tuning$effort_growth[1] * likelihood$effort) replace(likelihood, "effort", effort)
}

# The likelihood with only the effort that keeps its `error` to what is `wanted`.
with_less_effort <- function(likelihood, wanted) {
  effort <- ceiling(likelihood$effort * (likelihood$error / wanted)^(1 / likelihood$rate))
  effort <- min(max(effort, likelihood$least_effort), likelihood$effort)
  error <- likelihood$error * (likelihood$effort / effort)^likelihood$rate
  replace(likelihood, c("effort", "error"), list(effort, error))
}

# Values from runs with their own keys.
replicate_values <- function(likelihood, values) {
  vapply(1 + seq_len(tuning$noise_runs), log_lik_at, 0, likelihood = likelihood, values = values)
}

# With the sd of one noisy value as its `error`.
with_noise <- function(likelihood, values) {
  if (likelihood$is_noisy) {
    runs <- replicate_values(likelihood, values)
    likelihood$error <- if (sum(runs > -Inf) < 2) 1 else stats::sd(runs[runs > -Inf])
  }
  likelihood
}

# The likelihood that placed a fit's maximum, from what its `record` kept of that.
reopen_likelihood <- function(problem, record) {
  values <- stats::setNames(record$columns$estimate, record$columns$parameter)
  kept <- record$likelihood
  problem$settings$method <- kept$method %||% problem$settings$method
  likelihood <- switch(kept$name,
    quadrature = quadrature_likelihood(problem, values, Inf),
    filter = replace(
      filter_likelihood(problem), c("budget", "least_effort"),
      list(affordable_particles(problem, 1), tuning$particles[["least"]])
    ),
    paths = paths_likelihood(started_laplace(problem, values), kept$block %||% 0L),
    laplace_likelihood(started_laplace(problem, values), convex = kept$name == "convex")
  )
  likelihood <- likelihood %||% filter_likelihood(problem)
  if (likelihood$name == kept$name) likelihood[c("effort", "most_effort")] <- kept$effort
  with_noise(with_rounding_error(likelihood, problem$model, values), values)
}
