#' Estimate the hidden state with the extended Kalman filter
#'
#' The filter is exact for a linear Gaussian model. Other models are linearised about the current
#' mean, so the result is approximate. It warns if the data stay improbable, if a state affects the
#' data only through an sd, or if a short run of [implicit_filter()] finds a very different
#' likelihood. Very large models, and those with your own functions, get no such run.
#'
#' The observations must be `normal()`, `mvnormal()`, `exact()`, `lognormal()` (filtered on the log
#' scale) or `wrapped_normal()` (adequate for an sd up to 0.6). An initial distribution enters
#' through its mean and variance, and a random effect through its underlying normal variable.
#'
#' @inheritParams sir_filter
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
