# Further runs with their own random numbers, for where a run cannot vouch for itself. The checks
# here serve only the warnings and the standard error, and replace no estimate.

# The reports of `count` runs of some `subjects`, with the `effort`'s settings, each from its own
# replicate after that one's. See effort.R for `run_with`.
replicate_runs <- function(run_with, subjects, effort, count = effort_limits$pooled_runs) {
  lapply(effort$replicate + seq_len(count), function(replicate) {
    run_with(subjects, replace(effort, "replicate", replicate))$reports
  })
}

sum_by_subject <- function(values, reports, data) c(rowsum(values, data$subject[reports$row]))

hundreds_by_subject <- function(reports, data) {
  pmax(sum_by_subject(rep(0.01, length(reports$row)), reports, data), 1)
}

log_lik_by_subject <- function(reports, data) {
  sum_by_subject(reports$columns$log_lik, reports, data)
}

# The variance of each subject in `reports`. Quasi-random draws are credited with cancelling, but
# where the dynamics magnify small differences they do not. If much rests on that credit, the
# variance is at least that among several runs.
checked_variance <- function(reports, run_with, replicate, data) {
  variance <- reports$variance
  limit <- trust_limits[["unchecked_variance"]]
  if (!any(reports$plain_variance > limit, na.rm = TRUE) || has_stopped(reports)) {
    return(variance)
  }
  chosen <- which(reports$plain_variance > limit * hundreds_by_subject(reports, data))
  if (length(chosen) == 0) {
    return(variance)
  }
  subjects <- unique(data$subject[reports$row])[chosen]
  runs <- replicate_runs(run_with, subjects, list(replicate = replicate))
  gaps <- do.call(cbind, lapply(runs, log_lik_by_subject, data)) -
    log_lik_by_subject(reports, data)[chosen]
  among <- apply(cbind(0, pmax(gaps, log(.Machine$double.eps))), 1, stats::var)
  replace(variance, chosen, pmax(variance[chosen], among))
}

# The rows with data that one guide did not serve.
is_defended <- function(columns) !columns$defensive %in% 0 & columns$log_lik != 0

# The most that a filter's second run takes.
second_particles <- 1000L

# For the subjects on which one guide did not serve the default filter throughout, a run with all
# the data in view. Returns their `last` rows, the `lead` of its log-likelihood over the filter's,
# the `variance` of that lead by the weights, the `count` of rows that were compared, and that run's
# `noise`, which is its variance in a hundred rows. A filter that `is_tracked` is approximate.
second_opinion <- function(reports, task, data, settings) {
  columns <- reports$columns
  if (!isTRUE(settings$may_track) || is.null(columns$defensive) || has_stopped(reports)) {
    return(NULL)
  }
  is_plain <- !is_defended(columns)
  tracked <- sum_by_subject(columns$approximate %||% numeric(length(is_plain)), reports, data)
  hard <- data$subject[reports$row[!is_plain]]
  chosen <- setdiff(hard, which(tracked > trust_limits[["tracked"]]))
  if (length(chosen) == 0 || only_sparse(task, settings)) {
    return(NULL)
  }
  variance <- 1 / columns$ess - 1 / settings$n_particles
  settings$n_particles <- min(settings$n_particles, second_particles)
  run_with <- runner_of(core_likelihood, task, replace(settings, "may_track", FALSE), NULL)
  second <- replicate_runs(run_with, chosen, settings["replicate"], 1)[[1]]
  checked <- checked_variance(second, run_with, settings$replicate + 1L, data)
  list(
    last = last_of_each(data$subject)[chosen], count = length(second$row),
    is_tracked = tracked[chosen] > 0, noise = checked / hundreds_by_subject(second, data),
    lead = log_lik_by_subject(second, data) - log_lik_by_subject(reports, data)[chosen],
    variance = sum_by_subject(pmax(variance, 0), reports, data)[chosen] + 2 * second$variance
  )
}
