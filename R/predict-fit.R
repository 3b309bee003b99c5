#' Forecast from a fit or from posterior draws
#'
#' Forecasts [as for a filter][predict.implicitpf_filter], but also allows for the uncertainty of
#' the parameters.
#'
#' @inheritParams predict.implicitpf_filter
#' @inheritParams implicit_filter
#' @param object The result of [fit_sde()] or [sample_posterior()].
#' @param uncertainty `TRUE` to allow for [parameter uncertainty][implicitpf_uncertainty].
#' @param data A data frame or [sde_data()] with the subjects to forecast and their future
#'   covariates and events, as [for a filter][predict.implicitpf_filter].
#' @param variables A character vector, as in [implicit_filter()]. `NULL` is the states and
#'   observations.
#' @param level A number between 0 and 1, the probability of the intervals.
#' @param probs A numeric vector of probabilities for extra quantile columns.
#' @param n_draws A whole number of parameter values to use. `NULL` is automatic.
#' @param n_particles A whole number of particles. `NULL` is automatic.
#' @inherit predict.implicitpf_filter return
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ trend * dt + 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500),
#'   params = c(trend = 0)
#' )
#' fit <- fit_sde(model, Nile, start = c(trend = 0), filter = "kalman")
#' predict(fit, 2020)
#' predict(fit, 2020, uncertainty = FALSE)
#'
#' # A scenario: the decline stops
#' predict(fit, 2020, params = c(trend = 0))
#' @export
predict.implicitpf_mle <- function(object, times, ..., uncertainty = TRUE, data = NULL,
                                   time = "time", id = NULL, variables = NULL, level = 0.95,
                                   probs = NULL, params = NULL, n_paths = NULL, n_draws = NULL,
                                   n_particles = NULL, threads = 1, seed = NULL,
                                   progress = interactive()) {
  check_dots()
  record <- open_fit(object)
  check_given(missing(times) && is.null(data), "times")
  check_flag(uncertainty, "uncertainty")
  design <- forecast_design(record, if (!missing(times)) times, data, time, id)
  settings <- forecast_settings(record, variables, level %||% NA, n_paths, threads, seed, probs)
  if (!is.null(n_draws)) {
    n_draws <- min(check_count(n_draws, "n_draws", lower = 2), settings$n_particles)
  }
  run <- if (uncertainty) {
    past <- record$data
    # Only the subjects to be forecast are smoothed, and at least one gives the draws their paths.
    keys <- intersect(past$keys, id_keys(design$rows$.id))
    if (!is.null(past$ids)) {
      kept <- keep_subjects(past$design, if (length(keys) > 0) keys else past$keys[1])
      past <- arrange_design(kept, record$model)
    }
    smoother <- smoother_settings(record$model, n_particles, threads, settings$seed)
    smoother <- add_reporting(smoother, settings$level, FALSE)
    smoother$estimated <- estimated_names(record)
    smooth_uncertain(record, past, NULL, smoother, n_draws, progress)
  } else {
    filter_fit(object, n_particles, threads, seed, progress, level = level)
  }
  forecast_from(open_run(run), design, params, settings, progress, held_out(record, data, time, id))
}

#' @rdname predict.implicitpf_mle
#' @export
predict.implicitpf_draws <- predict.implicitpf_mle
