#' Estimate the hidden state with the standard particle filter
#'
#' Runs the bootstrap filter (sampling importance resampling), in which particles follow the
#' dynamics and are then weighted by the data. Each particle is cheap, but the weights collapse when
#' the data are precise or the states are many. [implicit_filter()] is usually the better choice.
#'
#' @inheritParams implicit_filter
#' @param n_particles A whole number of particles.
#' @param time,id,repeated Strings: the time column, the subject column, and the rule for repeated
#'   times. See [sde_data()].
#' @param times,variables,level,probs The extra times, variables, interval level and extra quantiles
#'   to report. See [implicit_filter()].
#' @param resampling,ess_threshold A string and a number: how and when to resample. See
#'   [implicit_filter()].
#' @return A data frame like that of [implicit_filter()].
#' @family filters
#' @examples
#' model <- sde_model(
#'   dynamics = list(dlevel ~ sqrt(q) * dw),
#'   observations = list(flow ~ normal(level, sqrt(s))),
#'   initial = list(level ~ normal(1000, 500)),
#'   params = c(q = 1469, s = 15099)
#' )
#' summary(sir_filter(model, Nile, seed = 1))
#' @export
sir_filter <- function(model, data, n_particles = 1000, ..., params = NULL, time = "time",
                       id = NULL, repeated = "error", times = NULL, variables = NULL,
                       level = 0.95, probs = NULL, resampling = "systematic", ess_threshold = 0.5,
                       keep_particles = FALSE, threads = 1, seed = NULL,
                       progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated, times)
  model <- inputs$model
  data <- inputs$data
  settings <- particle_settings(
    plain_method("sir"), n_particles, resampling, ess_threshold, threads, seed
  )
  settings <- add_reporting(settings, level, keep_particles, variables, model, probs)
  run_filter(model, data, params, settings, progress)
}
