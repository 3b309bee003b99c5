# Further runs with their own random numbers, for where a run cannot vouch for itself. They serve
# only the warnings and the standard error, so no estimate depends on them.

# The reports of the likelihood of some subjects, from the `k`th replicate after the run's own.
further_run <- function(task, chosen, settings, k) {
  settings$replicate <- settings$replicate + k
  settings$may_track <- FALSE
  run_subjects(core_likelihood, only_subjects(task, chosen), settings, NULL)$reports
}

sum_by_subject <- function(values, reports, data) c(rowsum(values, data$subject[reports$row]))

hundreds_by_subject <- function(reports, data) {
  pmax(sum_by_subject(rep(0.01, length(reports$row)), reports, data), 1)
}

log_lik_by_subject <- function(reports, data) {
  sum_by_subject(reports$columns$log_lik, reports, data)
}

# Evenly spread draws are credited with cancelling, but where the dynamics magnify small differences
# they do not. If much rests on that credit, a run's variance is at least that among several. They
# go on, up to five, while that is neither plainly slight nor enough for a warning.
check_variance <- function(reports, task, data, settings) {
  limit <- trust_limits[["unchecked_variance"]]
  if (!any(reports$plain_variance > limit, na.rm = TRUE) || has_stopped(reports)) {
    return(reports)
  }
  chosen <- which(reports$plain_variance > limit * hundreds_by_subject(reports, data))
  if (length(chosen) == 0) {
    return(reports)
  }
  own <- log_lik_by_subject(reports, data)[chosen]
  gaps <- 0
  for (k in 1:4) {
    gap <- log_lik_by_subject(further_run(task, chosen, settings, k), data) - own
    gaps <- cbind(gaps, replace(gap, gap == -Inf, log(.Machine$double.eps)))
    among <- apply(gaps, 1, stats::var)
    if (k > 1 && all(among < limit / 4 | is_too_noisy(among))) break
  }
  reports$variance[chosen] <- pmax(reports$variance[chosen], among)
  reports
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
  second <- further_run(task, chosen, settings, 1L)
  settings$replicate <- settings$replicate + 1L
  checked <- check_variance(second, only_subjects(task, chosen), data, settings)$variance
  list(
    last = last_of_each(data$subject)[chosen], count = length(second$row),
    is_tracked = tracked[chosen] > 0, noise = checked / hundreds_by_subject(second, data),
    lead = log_lik_by_subject(second, data) - log_lik_by_subject(reports, data)[chosen],
    variance = sum_by_subject(pmax(variance, 0), reports, data)[chosen] + 2 * second$variance
  )
}
