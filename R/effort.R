# How much the default spends on a likelihood when it is left to choose. Its first run is the answer
# if that is precise enough. Otherwise that run only says how large some fresh ones must be. They
# are averaged, and their spread gives the error, which one run can understate.

# The runs that stand for `first`. `run_with(n_particles, replicate)` makes another.
spend_on_likelihood <- function(first, run_with, task, data, settings) {
  aim <- tuning$likelihood_error[[settings$method]]^2
  is_sound <- !has_stopped(first) && length(find_collapse(list(first), settings, 1)) == 0
  if (is_sound && !isTRUE(sum(first$variance) > aim)) {
    return(list(first))
  }
  count <- tuning$pooled_runs
  work <- sum(as.double(task$schedule$segments$count)) * task$compiled$state_count
  # Only a failure is worth more than the usual limit on the work.
  affordable <- tuning$likelihood_work / work / settings$n_particles
  if (!is_sound) affordable <- max(affordable, min(tuning$most_growth))
  most <- min(tuning$most_growth[[settings$method]], affordable)
  if (most < count) {
    return(list(first))
  }
  variance <- if (is_sound) sum(first$variance) else aim * min(tuning$most_growth)
  made <- 0L
  repeat {
    growth <- min(max(variance / aim, count), most)
    size <- as.integer(settings$n_particles * growth / count)
    runs <- lapply(made + seq_len(count), function(k) run_with(size, 10L * k))
    made <- made + count
    variance <- pool_runs(runs, data, TRUE)[2]^2 * growth
    most <- most - growth
    if (!isTRUE(variance / growth > 2 * aim) || most < 2 * growth) {
      return(runs)
    }
  }
}
