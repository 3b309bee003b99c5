#' Fitted values and residuals of a fit
#'
#' `fitted()` estimates each observation's expected value given all the data, or for a filter given
#' the data up to that time. `residuals()` gives [one-step-ahead
#' residuals][residuals.implicitpf_filter] at the estimates or posterior medians. These are not the
#' differences between the data and the fitted values.
#'
#' @inheritParams predict.implicitpf_mle
#' @param object The result of [fit_sde()] or [sample_posterior()]. `fitted()` also takes that of a
#'   filter or a smoother.
#' @return `fitted()` gives a data frame with the same columns as that of [implicit_filter()]. It
#'   omits series that have no expected value, such as a `log_density()`. `residuals()` gives a data
#'   frame as [for a filter][residuals.implicitpf_filter].
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, 120), x ~ normal(1000, 500),
#'   params = c(sd_x = 50)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50), lower = 0, filter = "kalman")
#' head(fitted(fit))
#' plot(residuals(fit))
#' @importFrom stats fitted
#' @export
fitted.implicitpf_mle <- function(object, ..., uncertainty = TRUE, level = 0.95, probs = NULL,
                                  n_particles = NULL, threads = 1, seed = NULL,
                                  progress = interactive()) {
  check_dots()
  series <- fitted_series(open_fit(object)$model)
  as.data.frame(
    smooth_fit(
      object, series, n_particles, level, threads, seed, progress, uncertainty = uncertainty,
      probs = probs
    )
  )
}

#' @rdname fitted.implicitpf_mle
#' @export
fitted.implicitpf_draws <- fitted.implicitpf_mle

#' @rdname fitted.implicitpf_mle
#' @export
fitted.implicitpf_filter <- function(object, ...) {
  check_dots()
  run <- open_run(object)
  as.data.frame(run_again(run, fitted_series(run$model)))
}

#' @rdname fitted.implicitpf_mle
#' @export
residuals.implicitpf_mle <- function(object, ..., n_particles = NULL, threads = 1, seed = NULL,
                                     progress = interactive()) {
  check_dots()
  filter <- filter_fit(object, n_particles, threads, seed, progress)
  residuals(filter, threads = threads, seed = seed, progress = progress)
}

#' @rdname fitted.implicitpf_mle
#' @export
residuals.implicitpf_draws <- residuals.implicitpf_mle

fitted_series <- function(model) {
  series <- intersect(model$compiled$series, names(model$compiled$reportable))
  if (length(series) == 0) fail("fit", "No observation of this model has an expected value.")
  series
}

# For each line of a run's data, the row of its result that estimates the series `name` there.
# Results describe the last row of each time, so it is NA for a line before an event at that time,
# or with other covariates.
fitted_rows <- function(run, name) {
  data <- run$data
  compiled <- run$model$compiled
  rows <- data$line_rows
  read <- compiled$needs$series[, match(name, compiled$series)]
  differs <- data$schedule$line_covariates[read, , drop = FALSE] !=
    data$schedule$covariates[read, rows, drop = FALSE]
  rows[colSums(differs, na.rm = TRUE) > 0] <- NA
  which(run$columns$variable == name)[match(rows, shown_rows(data))]
}
