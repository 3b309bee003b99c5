#' Estimate the hidden state with the extended Kalman filter
#'
#' Exact for a linear model with Gaussian errors, and otherwise an approximation that linearises
#' each Euler step and each observation about the current mean. Unlike a particle filter's, its
#' error on a nonlinear model does not shrink with effort. It warns only if the data stay improbable
#' under its estimate, or if a state reaches the data through an sd alone.
#'
#' The observations must be `normal()`, `mvnormal()`, `lognormal()` (filtered on the log scale) or
#' `wrapped_normal()` (with the residual wrapped). An initial distribution enters through its mean
#' and variance.
#'
#' @inheritParams implicit_filter
#' @return A data frame like that of [implicit_filter()], with no particles.
#' @family filters
#' @examples
#' model <- sde_model(
#'   dynamics = list(dlevel ~ sqrt(q) * dw),
#'   observations = list(flow ~ normal(level, sqrt(s))),
#'   initial = list(level ~ normal(1000, 500)),
#'   params = c(q = 1469, s = 15099), step = 1
#' )
#' fit <- kalman_filter(model, Nile)
#' logLik(fit)
#' plot(fit)
#' @export
kalman_filter <- function(model, data, ..., params = NULL, time = "time", repeated = "error",
                          level = 0.95, progress = interactive()) {
  check_dots()
  model <- check_model(model)
  data <- validate_data(data, model, time, repeated)
  level <- check_number(level, "level", 0, 1, open = TRUE)
  fit_kalman(model, data, params, level, progress)
}

# `past` is the run of a fit to the first rows of `data`, which are then not filtered again.
fit_kalman <- function(model, data, params, level, progress, past = NULL) {
  task <- prepare_run(model, data, params)
  report <- progress_reporter(progress, "Filtering")
  result <- run_kalman(model, task, report, past$state)
  joined <- c("mean", "sd", "log_lik", "surprise")
  result[joined] <- c(
    prepend(past$columns, result[joined[1:2]]), prepend(past$diagnostics, result[joined[3:4]])
  )
  done <- length(result$log_lik)
  margin <- stats::qnorm((1 + level) / 2) * result$sd
  fit <- new_filter_result(
    model, task$params, data, list(method = "kalman", level = level), done,
    summaries = list(result$mean, result$sd, result$mean - margin, result$mean + margin),
    diagnostics = list(
      log_lik = result$log_lik, ess = rep(NA_real_, done), resampled = logical(done),
      failures = integer(done), predictive_ess = rep(NA_real_, done), lag = integer(done),
      ancestors = rep(NA_real_, done), surprise = result$surprise
    ),
    state = if (done == length(data$clock)) result$state
  )
  if (done < length(data$clock)) fail_with_results(describe_kalman_stop(data, done), fit)
  warn_of_fit_trust(fit, data, length(past$data$clock))
  fit
}

check_gaussian <- function(model, method) {
  for (i in seq_along(model$observations)) {
    family <- model$compiled$observations[[i]]$family
    if (family != "mvnormal" && is.null(observation_families[[family]]$gaussian)) {
      refuse_formula(model$observations[[i]], c(
        "{method} needs Gaussian observations, not {.fn {family}}.",
        i = "{.fn implicit_filter} takes every family."
      ))
    }
  }
}

run_kalman <- function(model, task, report, state = NULL, watch = NULL) {
  check_gaussian(model, "The Kalman filter")
  size <- length(task$compiled$states) + length(task$compiled$series)
  check_limit("stored", 6 * size^2, "numbers in the Kalman filter's matrices")
  core_kalman(task, report, state, watch)
}

describe_kalman_stop <- function(data, done) {
  c(
    verbatim(sprintf("The Kalman filter broke down at time %s.", show_some(data$times[done + 1]))),
    i = "Its mean left a formula's domain, an sd was not positive, or the Euler steps blew up.",
    i = "Try a smaller {.arg step}, or {.fn implicit_filter}."
  )
}
