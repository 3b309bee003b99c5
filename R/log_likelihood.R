#' Estimate the log-likelihood of a model
#'
#' Computes the log-likelihood of the discretised model, with all its constants. The default filter
#' looks ahead to later data here, so it is far more precise than [logLik()] of a filter's result,
#' and exact for a linear Gaussian model.
#'
#' A particle filter's estimate of the likelihood is unbiased, so its logarithm is too low by about
#' half its variance. If every particle gets weight 0, the result is `-Inf` with a warning.
#'
#' @section Laplace's approximation:
#' `filter = "laplace"` integrates a Gaussian approximation around each subject's most probable path
#' and random effects. It is exact only for a linear Gaussian model, and can be far off if the
#' posterior has several modes. Like `"kalman"`, it warns if a short run of the default filter
#' disagrees. A failed search for the path gives `implicitpf_warning_convergence`. For large sparse
#' models its cost is linear in the states, and its determinant is approximate too.
#'
#' @inheritParams sir_filter
#' @param n_particles A whole number of particles. `NULL` starts with 1,000 and, with the default
#'   `map`, `lag` and `replicates`, adds runs if the first is imprecise or fails its
#'   [checks][implicit_filter]. That choice biases the likelihood slightly, so give a number inside
#'   your own sampler.
#' @param filter A string: `"implicit"`, `"sir"`, `"kalman"` or `"laplace"`.
#' @param map,map_options The implicit filter's proposal: a string and a list, as in
#'   [implicitpf_maps].
#' @param lag A whole number, how many rows the implicit filter looks ahead. `NULL` is automatic for
#'   `map = "auto"`, and otherwise 0.
#' @param replicates A whole number of independent runs to average.
#' @param params A named numeric vector or list that overrides the model's parameters. Or a data
#'   frame of such values, whose rows are evaluated with the same random numbers.
#' @return A data frame with one row, or one for each row of `params`, and these columns:
#'   * `log_lik` is the log of the mean likelihood over the replicates, summed over subjects.
#'   * `se` is its Monte Carlo standard error. It is rough for one replicate, and 0 without
#'     particles.
#'   * `min_ess` is the smallest effective sample size at any time.
#' @examples
#' model <- sde_model(
#'   dynamics = list(dx ~ rate * (mu - x) * dt + sd_x * dw),
#'   observations = list(count ~ poisson(exp(x))),
#'   initial = list(x ~ normal(mu, 0.4)),
#'   params = c(rate = 0.15, mu = 1.05, sd_x = 0.2)
#' )
#' log_likelihood(model, discoveries, replicates = 5, seed = 1)
#'
#' grid <- data.frame(sd_x = c(0.1, 0.2, 0.3, 0.4))
#' cbind(grid, log_likelihood(model, discoveries, params = grid, seed = 1))
#' @export
log_likelihood <- function(model, data, n_particles = NULL, ..., filter = "implicit",
                           replicates = 1, map = "auto", lag = NULL, map_options = list(),
                           params = NULL, time = "time", id = NULL, repeated = "error",
                           resampling = "systematic", ess_threshold = 0.5, threads = 1,
                           seed = NULL, progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated)
  model <- inputs$model
  data <- inputs$data
  map <- check_map(map, map_options, model)
  method <- likelihood_method(filter, map)
  replicates <- check_count(replicates, "replicates")
  points <- params_rows(params)
  if (length(points) > 1) for (values in points) bind_model(model, values)
  has_particles <- method_table[[method$name]]$particles
  if (!has_particles) seed <- seed %||% 0
  settings <- particle_settings(method, n_particles, resampling, ess_threshold, threads, seed, lag)
  if (!has_particles) replicates <- 1L
  # Without any noise, all the particles are one path.
  if (has_particles && core_facts(core_of(model$compiled))$most_noises == 0) {
    settings$method <- "sir"
    settings$n_particles <- min(settings$n_particles, tuning$particles[["least"]])
  }
  settings$spends <- replicates == 1 && may_spend(n_particles, settings)
  count <- as.double(length(points)) * replicates
  check_limit("stored", 10 * count * length(data$clock), "numbers in the runs' diagnostics")
  report <- progress_reporter(progress, "Estimating the likelihood")
  if (!is.null(report) && uses_workers(count)) report <- NULL
  runs <- map_runs(
    seq_len(count), likelihood_run,
    model = model, points = points, replicates = replicates, data = data, settings = settings,
    report = report
  )
  by_point <- split(runs, rep(seq_along(points), each = replicates))
  if (length(points) == 1 && !is.null(params)) model$params <- override_params(model, points[[1]])
  if (length(points) == 1) check_landings(runs, model, data, settings)
  pooled <- vapply(unname(by_point), pool_runs, numeric(3), data)
  best <- points[[order(-pooled[1, ])[1]]]
  warn_of_runs(runs, model, data, settings, replicates, find_far_off(model, data, best, settings))
  new_frame(list(
    log_lik = pooled[1, ], se = if (has_particles) pooled[2, ] else numeric(length(points)),
    min_ess = pooled[3, ]
  ))
}

# The runs are numbered by row of `params`, then by replicate.
likelihood_run <- function(index, model, points, replicates, data, settings, report) {
  params <- points[[(index - 1L) %/% replicates + 1L]]
  task <- prepare_run(model, data, params, settings, !is.null(report))
  settings$replicate <- (index - 1L) %% replicates + 1L
  report <- part_of(report, index, length(points) * replicates)
  check_storage(task, settings)
  run_with <- runner_of(likelihood_entry(settings), task, settings, report)
  first <- run_with()$reports
  if (settings$spends) {
    return(spend_on_likelihood(first, run_with, task, model, data, settings))
  }
  if (replicates == 1) first$variance <- checked_variance(first, run_with, 1L, data)
  first
}

# Where no particle can be landed on an exact datum, the likelihood is unknown and not 0.
check_landings <- function(runs, model, data, settings) {
  is_unlanded <- function(run) {
    failure <- run$first_failure
    has_stopped(run) && identical(failure$step_kind, step_kinds[["landing"]]) &&
      failure$cause != "observation" && failure$formula > length(model$compiled$initial)
  }
  if (all(vapply(runs, is_unlanded, NA))) {
    fail("stopped", describe_stop(runs[[1]], model, data, settings))
  }
}

likelihood_entry <- function(settings) {
  method <- method_of(settings)
  if (method$particles) core_likelihood else if (method$approximate) run_laplace else core_kalman
}

params_rows <- function(params) {
  if (!is.data.frame(params)) {
    return(list(params))
  }
  if (nrow(params) == 0) fail("argument", "{.arg params} has no rows.")
  lapply(seq_len(nrow(params)), function(i) lapply(params, `[`, i))
}

# The log of the mean likelihood, its standard error, and the least ESS. Each subject's likelihood
# is averaged apart, which is as unbiased and far more precise.
pool_runs <- function(runs, data) {
  min_ess <- Inf
  for (run in runs) min_ess <- min(min_ess, run$columns$ess, run$columns$predictive_ess)
  if (length(runs) == 1) {
    return(c(sum(runs[[1]]$columns$log_lik), sqrt(sum(runs[[1]]$variance)), min_ess))
  }
  means <- mean_likelihoods(runs, data)
  log_lik <- sum(means$log_lik + means$shift)
  c(log_lik, if (log_lik > -Inf) sqrt(sum(means$variance)) else NA, min_ess)
}
