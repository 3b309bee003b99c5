# A filter's likelihood. Its effort is the number of particles.

# One run's `log_lik` and `reports`. Runs with the same `replicate` share their random numbers.
run_likelihood <- function(problem, values, replicate) {
  settings <- problem$settings
  settings$replicate <- as.integer(replicate)
  reports <- call_core(likelihood_entry(settings)(task_at(problem, values), settings, NULL))$reports
  list(log_lik = sum(reports$columns$log_lik), reports = reports)
}

# One run at a trial point, where invalid parameters mean a likelihood of 0.
try_likelihood <- function(problem, values, replicate) {
  run <- tryCatch(
    suppressWarnings(run_likelihood(problem, values, replicate)),
    implicitpf_error_params = function(error) NULL
  )
  if (isTRUE(is.finite(run$log_lik))) run else list(log_lik = -Inf)
}

# The reports of fresh runs, which no search has seen.
runs_at <- function(problem, values, replicates) {
  if (!method_of(problem$settings)$particles) replicates <- 1
  lapply(1e6 + replicates, function(i) run_likelihood(problem, values, i)$reports)
}

with_particles <- function(problem, count) {
  problem$settings$n_particles <- as.integer(count)
  problem
}

# With `groups`, the term that each row belongs to.
filter_likelihood <- function(problem, most_effort = 0, groups = NULL) {
  at <- function(values, effort, key, use) {
    # Learning takes about as long as a run, and a design's moves hardly show in any one row.
    if (use == "design") {
      problem$settings$plans <- core_new_plans()
      on.exit(core_free_plans(problem$settings$plans))
    }
    runs <- lapply(seq_len(ncol(values)), function(k) {
      try_likelihood(with_particles(problem, effort), column_of(values, k), key)
    })
    value <- vapply(runs, `[[`, 0, "log_lik")
    rows <- function(run) rowsum(run$reports$columns$log_lik, groups)
    has_terms <- !is.null(groups) && all(value > -Inf)
    list(value = value, terms = if (has_terms) vapply(runs, rows, numeric(max(groups))))
  }
  count <- problem$settings$n_particles
  new_likelihood(
    "filter", at, problem$settings$seed,
    is_noisy = method_of(problem$settings)$particles, effort = count,
    least_effort = if (problem$most_particles > 0) tuning$particles[["least"]] else count,
    most_effort = max(count, most_effort)
  )
}

# The term of each row, or NULL. The scores of subjects are independent, and those of rows are
# uncorrelated unless the filter looks ahead, which moves a row's part to earlier rows.
term_groups <- function(problem, size) {
  data <- problem$data
  settings <- problem$settings
  least <- tuning$terms_each[["errors"]] * size
  if (length(data$start) >= least) {
    return(data$subject)
  }
  is_causal <- isTRUE(settings$lag == 0) && length(problem$model$compiled$effects) == 0
  if (is_causal && length(unique(data$row_of)) >= least) seq_along(data$subject)
}

# The particles with which `runs` runs stay within the limit on a fit's work.
affordable_particles <- function(problem, runs) {
  each <- tuning$filter_work / (runs * run_steps(problem))
  method <- method_of(problem$settings)
  (each - method$plan_cost) / method$step_cost
}

# The filter's likelihood for a search among `size` parameters, with its `settings`. Where guides
# from derivatives would pass the limit on the work, the search takes them without their look-ahead
# or does without them. The second serves unless it is very noisy and the first is less so.
search_filter <- function(problem, values, size) {
  runs <- tuning$most_rounds * round_runs(size)
  open <- function(problem) {
    most <- min(problem$most_particles, affordable_particles(problem, runs / 3))
    likelihood <- filter_likelihood(problem, most, term_groups(problem, size))
    likelihood$budget <- runs * max(affordable_particles(problem, runs), likelihood$effort)
    c(likelihood, problem["settings"])
  }
  is_affordable <- affordable_particles(problem, runs) > problem$settings$n_particles
  if (problem$settings$method != "auto" || is_affordable) {
    return(open(problem))
  }
  problem$settings$lag <- 0L
  guided <- open(problem)
  problem$settings$method <- "sir"
  bootstrap <- open(problem)
  noise_of <- function(one) with_noise(one, values)$error * sqrt(one$effort / one$most_effort)
  noise <- noise_of(bootstrap)
  if (noise < tuning$bootstrap_noise || noise <= noise_of(guided)) bootstrap else guided
}
