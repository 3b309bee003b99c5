#' Estimate the log-likelihood of a model
#'
#' Runs a filter for its likelihood alone, which is faster than estimating the states too. The
#' likelihood is that of the Euler-discretised model, with all its constants. A particle filter's
#' estimate of it is unbiased, so the logarithm is low by about half its variance.
#'
#' As nothing is reported along the way, the implicit filter may here draw each step with all the
#' later data in view. That makes it far more precise than [logLik()] of a filter, and exact for a
#' linear Gaussian model.
#'
#' If every particle gets weight 0 the result is `-Inf`, with a warning, so that an optimiser can
#' go on.
#'
#' Replicates and rows of `params` run on the workers of a `future::plan()`, if you have set one and
#' the package future.apply is installed. The result is the same, but there is no progress bar.
#'
#' @inheritParams implicit_filter
#' @param filter A string: `"implicit"`, `"sir"` or `"kalman"`.
#' @param lag A whole number, how many later rows each draw may take into account. `NULL` is as
#'   many as help for `map = "auto"`, and 0 for a named map.
#' @param replicates A whole number, how many independent runs to average.
#' @param params A named numeric vector or list that overrides some of the model's parameters, or
#'   `NULL`. Or a data frame with a column for each such parameter: its rows are run in turn, with
#'   the same random numbers.
#' @return A data frame with one row, or one for each row of `params`:
#'   * `log_lik`, the log of the mean likelihood over the replicates;
#'   * `se`, its Monte Carlo standard error. For one replicate it is a rough estimate from the
#'     particles' ancestry, and for the Kalman filter it is 0;
#'   * `min_ess`, the smallest effective sample size at any time in any replicate.
#' @examples
#' model <- sde_model(
#'   dynamics = list(dx ~ rate * (mu - x) * dt + sd_x * dw),
#'   observations = list(count ~ poisson(exp(x))),
#'   initial = list(x ~ normal(mu, 0.4)),
#'   params = c(rate = 0.15, mu = 1.05, sd_x = 0.2), step = 1
#' )
#' log_likelihood(model, discoveries, replicates = 5, seed = 1)
#'
#' grid <- data.frame(sd_x = c(0.1, 0.2, 0.3, 0.4))
#' cbind(grid, log_likelihood(model, discoveries, params = grid, seed = 1))
#' @export
log_likelihood <- function(model, data, n_particles = 1000, ..., filter = "implicit",
                           replicates = 1, map = "auto", lag = NULL, map_options = list(),
                           params = NULL, time = "time",
                           repeated = "error", resampling = "systematic", ess_threshold = 0.5,
                           threads = 1, seed = NULL, progress = interactive()) {
  check_dots()
  model <- check_model(model)
  data <- validate_data(data, model, time, repeated)
  map <- check_map(map, map_options, model)
  method <- likelihood_method(filter, map)
  replicates <- check_count(replicates, "replicates")
  points <- params_rows(params)
  if (length(points) > 1) for (values in points) bind_model(model, values)
  has_particles <- method_table[[method$name]]$particles
  if (!has_particles) seed <- seed %||% 0
  settings <- particle_settings(method, n_particles, resampling, ess_threshold, threads, seed, lag)
  report <- progress_reporter(progress, "Estimating the likelihood")
  if (!is.null(report) && uses_workers(length(points) * replicates)) report <- NULL
  if (!has_particles) {
    return(kalman_likelihoods(model, points, data, settings, report))
  }

  row_of_run <- rep(seq_along(points), each = replicates)
  runs <- map_runs(
    seq_along(row_of_run), likelihood_run,
    model = model, points = points, replicates = replicates, schedule = make_schedule(model, data),
    settings = settings, report = report
  )
  if (length(points) == 1) model$params <- override_params(model, points[[1]])
  warn_of_runs(runs, model, data, settings, replicates)
  estimates <- vapply(seq_along(points), function(i) pool_runs(runs[row_of_run == i]), numeric(3))
  new_frame(list(log_lik = estimates[1, ], se = estimates[2, ], min_ess = estimates[3, ]))
}

# The runs are numbered by row of `params`, then by replicate.
likelihood_run <- function(index, model, points, replicates, schedule, settings, report) {
  task <- prepare_run(model, NULL, points[[(index - 1L) %/% replicates + 1L]], schedule)
  settings$replicate <- (index - 1L) %% replicates + 1L
  check_storage(task, settings)
  core_likelihood(task, settings, part_of(report, index, length(points) * replicates))
}

params_rows <- function(params) {
  if (!is.data.frame(params)) {
    return(list(params))
  }
  if (nrow(params) == 0) fail("argument", "{.arg params} has no rows.")
  lapply(seq_len(nrow(params)), function(i) lapply(params, `[`, i))
}

# The log of the mean likelihood, its standard error by the delta method, and the least ESS.
pool_runs <- function(runs) {
  log_liks <- numeric(length(runs))
  min_ess <- Inf
  for (i in seq_along(runs)) {
    columns <- runs[[i]]$columns
    log_liks[i] <- sum(columns$log_lik)
    min_ess <- min(min_ess, columns$ess, columns$predictive_ess)
  }
  largest <- max(log_liks)
  if (length(runs) == 1 || largest == -Inf) {
    return(c(largest, sqrt(runs[[1]]$variance), min_ess))
  }
  ratios <- exp(log_liks - largest)
  c(largest + log(mean(ratios)), stats::sd(ratios) / mean(ratios) / sqrt(length(runs)), min_ess)
}

kalman_likelihoods <- function(model, points, data, settings, report) {
  schedule <- make_schedule(model, data)
  runs <- map_runs(seq_along(points), function(i, model) {
    task <- prepare_run(model, data, points[[i]], schedule)
    list(columns = run_kalman(model, task, part_of(report, i, length(points))))
  }, model)
  increments <- lapply(runs, function(run) run$columns$log_lik)
  stopped <- lengths(increments) < length(data$clock)
  if (any(stopped)) caution("stopped", describe_kalman_stop(data, lengths(increments)[stopped][1]))
  warn_of_unlearnt(model)
  warn_of_trust(runs[!stopped], model, data, settings)
  new_frame(list(
    log_lik = ifelse(stopped, -Inf, vapply(increments, sum, 0)),
    se = numeric(length(points)), min_ess = rep(NA_real_, length(points))
  ))
}
