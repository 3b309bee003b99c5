#' Simulate states and observations from a model
#'
#' @param object A model from [sde_model()] or [function_model()].
#' @param nsim A whole number, how many independent paths to draw.
#' @param times A vector of distinct numbers, `Date`s or `POSIXct`s, at which to report. It may be
#'   left out if `data` is given.
#' @param data A data frame with the model's covariates at each of the times, or `NULL`. Its rows
#'   at other times are not used.
#' @inheritParams implicit_filter
#' @return A data frame with a row for each path and time, and the columns `sim`, `time`, each
#'   state, each observation and each covariate. One path is ready to be filtered. A path that
#'   stops being finite is `NA` from there on, with a warning.
#' @examples
#' model <- sde_model(
#'   dynamics = list(dx ~ v * dt, dv ~ (-x - 0.3 * v) * dt + 0.7 * dw),
#'   observations = list(position ~ normal(x, 0.2)),
#'   initial = list(x ~ 0, v ~ 1), step = 0.1, t0 = 0
#' )
#' simulate(model, nsim = 2, times = 1:3, seed = 1)
#' @importFrom stats simulate
#' @export
simulate.implicitpf_model <- function(object, nsim = 1, seed = NULL, ..., times, data = NULL,
                                      params = NULL, time = "time", threads = 1,
                                      progress = interactive()) {
  check_dots()
  model <- check_model(object)
  check_given(missing(times) && is.null(data), "times")
  wanted <- validate_times(if (!missing(times)) times, data, model, time)
  nsim <- check_count(nsim, "nsim")
  settings <- particle_settings(plain_method("sir"), nsim, "systematic", 0, threads, seed)
  # Filters count replicates from 1, so one with the same seed never redraws the hidden path.
  settings$replicate <- 0L
  task <- prepare_run(model, wanted, params)
  compiled <- task$compiled
  count <- length(wanted$clock)
  width <- 2 + length(compiled$states) + length(compiled$series)
  check_limit("stored", width * settings$n_particles * count, "simulated numbers")
  result <- core_simulate(task, settings, progress_reporter(progress, "Simulating"))

  rows <- rep(seq_len(count), each = nsim)
  states <- stats::setNames(result$states, compiled$states)
  points <- do.call(cbind, result$states)
  observations <- draw_observations(task, points, wanted, rows, settings$seed)
  warn_of_lost_paths(result$reports, nsim, model, wanted)
  warn_of_undefined(observations, !is.na(states[[1]]), model, wanted$times[rows])
  covariates <- lapply(seq_along(model$covariates), function(i) wanted$covariates[i, rows])
  columns <- c(
    list(sim = rep(seq_len(nsim), count), time = wanted$times[rows]),
    states, observations, stats::setNames(covariates, model$covariates)
  )
  new_frame(lapply(columns, `[`, order(columns$sim)))
}
