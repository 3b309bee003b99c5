#' Estimate the hidden state with the extended Kalman filter
#'
#' Exact for a linear model with Gaussian errors, and otherwise an approximation that linearises
#' each step and each observation about the current mean. Unlike a particle filter's, its
#' error on a nonlinear model does not shrink with effort. It warns if the data stay improbable
#' under its estimate, if a state reaches the data through an sd alone, or if a small run of the
#' implicit filter on the first rows has a very different likelihood.
#'
#' The observations must be `normal()`, `mvnormal()`, `lognormal()` (filtered on the log scale) or
#' `wrapped_normal()` (with the residual wrapped, which suits an sd up to 0.6), or `exact()`. An
#' initial distribution enters through its mean and variance, and a random effect through the normal
#' behind it.
#'
#' @inheritParams implicit_filter
#' @return A data frame like that of [implicit_filter()], with no particles.
#' @family filters
#' @examples
#' model <- sde_model(
#'   dynamics = list(dlevel ~ sqrt(q) * dw),
#'   observations = list(flow ~ normal(level, sqrt(s))),
#'   initial = list(level ~ normal(1000, 500)),
#'   params = c(q = 1469, s = 15099)
#' )
#' fit <- kalman_filter(model, Nile)
#' logLik(fit)
#' plot(fit)
#' @export
kalman_filter <- function(model, data, ..., params = NULL, time = "time", id = NULL,
                          repeated = "error", times = NULL, variables = NULL, level = 0.95,
                          probs = NULL, progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated, times)
  model <- inputs$model
  data <- inputs$data
  settings <- add_reporting(
    list(method = "kalman", threads = 1L), level, FALSE, variables, model, probs
  )
  run_filter(model, data, params, settings, progress)
}
