#' Forecast from a fit or from posterior draws
#'
#' Forecasts as [a filter does][predict.implicitpf_filter], with the fit's own model, data and fixed
#' values, and allows for the uncertainty of the parameters. The data are filtered once for each of
#' `n_draws` values of the parameters, and each gives an equal share of the paths.
#'
#' @section The uncertainty of the parameters:
#' From [sample_posterior()], the values are some of its draws. From [fit_sde()], they come from the
#' normal distribution behind its intervals, on the scale that the bounds set. That is rough when
#' the data say little, where posterior draws do better. Values that make the model invalid are
#' drawn again, and an estimate on a bound stays there. A fit that did not converge, or whose
#' likelihood is flat, is refused.
#'
#' With `uncertainty = FALSE` the parameters are the estimates, or the medians of the draws.
#'
#' @inheritParams predict.implicitpf_filter
#' @param object The result of [fit_sde()] or [sample_posterior()], as it was returned.
#' @param uncertainty `TRUE` or `FALSE`: whether to allow for the uncertainty of the parameters.
#' @param level A number between 0 and 1, the probability that lies between `lower` and `upper`.
#' @param n_draws A whole number, how many values of the parameters to use.
#' @param n_particles A whole number, how many particles each run of the filter uses.
#' @inherit predict.implicitpf_filter return
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ trend * dt + 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500),
#'   params = c(trend = 0), step = 1
#' )
#' fit <- fit_sde(model, Nile, start = c(trend = 0), filter = "kalman")
#' predict(fit, 2020)
#' predict(fit, 2020, uncertainty = FALSE)
#' @export
predict.implicitpf_mle <- function(object, times, ..., uncertainty = TRUE, data = NULL,
                                   time = "time", id = NULL, variables = NULL, level = 0.95,
                                   n_paths = 10000, n_draws = 100, n_particles = 1000, threads = 1,
                                   seed = NULL, progress = interactive()) {
  check_dots()
  record <- open_fit(object)
  check_given(missing(times) && is.null(data), "times")
  check_flag(uncertainty, "uncertainty")
  design <- forecast_design(record, if (!missing(times)) times, data, time, id)
  settings <- forecast_settings(record, variables, level %||% NA, n_paths, threads, seed)
  n_draws <- min(check_count(n_draws, "n_draws", lower = 2), settings$n_particles)
  sets <- if (uncertainty) draw_parameters(record, n_draws, settings$seed, even = TRUE)
  run <- open_run(filter_fit(object, n_particles, threads, seed, FALSE, level = level))
  data <- arrange_design(design, run$model)
  starts <- if (uncertainty) {
    drawn_starts(run, data, sets, settings, progress)
  } else {
    list(forecast_start(run, data))
  }
  by_paths <- uncertainty || method_of(run$settings)$particles
  forecaster <- if (by_paths) forecast_summaries else forecast_moments
  report <- progress_reporter(progress, "Forecasting")
  new_forecast(run, data, starts, forecaster(run$model, data, starts, settings, report), settings)
}

#' @rdname predict.implicitpf_mle
#' @export
predict.implicitpf_draws <- predict.implicitpf_mle

# A start for each of the `sets` of parameters. Only the subjects to be forecast are filtered.
drawn_starts <- function(run, data, sets, settings, progress) {
  if (all(known_counts(data, run$data) == 0)) {
    start <- forecast_start(run, data)
    return(lapply(sets, function(set) replace(start, "params", list(set))))
  }
  earlier <- run$data
  if (!is.null(data$ids)) {
    earlier <- arrange_design(keep_subjects(earlier$design, data$keys), run$model)
  }
  shown <- shows_progress(progress, length(sets))
  tick <- run_counter(shown, "Filtering")
  runs <- map_runs(
    seq_along(sets), start_at,
    sets = sets, model = run$model, earlier = earlier, data = data, tick = if (shown) tick,
    settings = c(run$settings, settings["threads"]),
    share = ceiling(settings$n_particles / length(sets))
  )
  # A few values far in a tail may well strain the filter.
  pass_on_warnings(runs, share = 0.1)
  starts <- Filter(Negate(is.null), lapply(runs, `[[`, "value"))
  if (length(starts) < length(sets)) {
    (if (length(starts) < 2) fail else caution)("stopped", c(
      "The filter stopped at {length(sets) - length(starts)} of the {length(sets)} values of the
       parameters, which the forecast cannot use.",
      i = "Try more particles, or draws from {.fn sample_posterior}."
    ))
  }
  starts
}

start_at <- function(k, sets, model, earlier, data, settings, share, tick) {
  if (!is.null(tick)) tick()
  settings$replicate <- k + 1L
  hold_warnings(tryCatch(implicitpf_error_stopped = function(error) NULL, {
    run <- run_of(run_filter(model, earlier, sets[[k]], settings, FALSE))
    run$data <- earlier
    start <- forecast_start(run, data)
    start$last <- lapply(start$last, thin_cloud, share, settings)
    start
  }))
}

# A forecast keeps its starts, so each is resampled down to the paths that it will give.
thin_cloud <- function(cloud, size, settings) {
  if (length(cloud$weight) <= size) {
    return(cloud)
  }
  offset <- core_named_uniforms(settings$seed, paste("thin", settings$replicate), 1)
  cloud <- take_lines(cloud, systematic_picks(cloud$weight, size, offset))
  replace(cloud, "weight", list(rep(1 / size, size)))
}
