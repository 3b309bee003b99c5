#' Estimate the hidden state with the ensemble Kalman filter
#'
#' The members of an ensemble follow the dynamics, and at each row are shifted towards the data by
#' a gain that comes from their own covariance. Each sees the data with an error of its own added.
#' There is no inflation or localisation, so the ensemble should be well above the states in number.
#'
#' On a linear model with Gaussian errors it approaches [kalman_filter()] as the ensemble grows.
#' Otherwise it does not approach the right answer: its members are never weighted, so it cannot
#' choose between modes. Its likelihood is a Gaussian approximation. It is here as a baseline for
#' [implicit_filter()].
#'
#' The observations must be of a family that [kalman_filter()] takes, other than `exact()`.
#'
#' @inheritParams implicit_filter
#' @param n_particles A whole number, at least 2: the size of the ensemble.
#' @return A data frame like that of [implicit_filter()]. Its [particles()] have equal weights.
#' @family filters
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' summary(ensemble_kalman_filter(model, Nile, seed = 1))
#' summary(kalman_filter(model, Nile))
#' @export
ensemble_kalman_filter <- function(model, data, n_particles = 1000, ..., params = NULL,
                                   time = "time", id = NULL, repeated = "error", times = NULL,
                                   variables = NULL, level = 0.95, keep_particles = FALSE,
                                   threads = 1, seed = NULL, progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated, times)
  model <- inputs$model
  data <- inputs$data
  size <- check_count(n_particles, "n_particles", lower = 2)
  width <- as.double(model$compiled$state_count + length(model$compiled$series))
  check_limit("stored", width * (4 * size + 2 * width), "numbers in the ensemble's matrices")
  settings <- particle_settings(plain_method("ensemble"), size, "systematic", 0, threads, seed)
  settings <- add_reporting(settings, level, keep_particles, variables, model)
  run_filter(model, data, params, settings, progress)
}
