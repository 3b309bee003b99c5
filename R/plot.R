#' Plot a filter's estimates or a forecast
#'
#' Draws each state's mean and interval over time. Data that measure a state directly appear in its
#' panel, and up to three other series get panels of their own.
#'
#' An indexed variable with many elements, or one that is named in `variables`, is drawn as a heat
#' map above a slice at one time. Elements with labels get a panel each instead.
#'
#' A forecast continues the panels in another colour, with dashed prediction intervals and open
#' circles for new data. It has no heat map, so choose elements such as `"x3"` in `variables`.
#'
#' @param x The result of a filter, a smoother or [predict()][predict.implicitpf_filter].
#' @param ... Graphical arguments for [plot.default()], such as `xlim`.
#' @param variables A character vector, as in [implicit_filter()]. `NULL` shows the first six, or
#'   with subjects the first observed series. Variables that `x` lacks are computed by a new run.
#' @param subjects A vector of the ids to show. `NULL` shows the first twelve.
#' @param data A data frame of held-out observations to show with a forecast. `NULL` shows any that
#'   were given to `predict()`.
#' @param at The time of the slice, of the same class as the data's times. `NULL` is the last.
#' @return `x`, invisibly.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' fit <- implicit_filter(model, Nile, seed = 1)
#' plot(fit)
#' plot(predict(fit, 1971:1980), xlim = c(1940, 1980))
#' @export
plot.implicitpf_filter <- function(x, ..., variables = NULL, subjects = NULL, at = NULL) {
  run <- run_reporting(x, variables)
  elements <- field_elements(run, variables)
  if (!is.null(elements)) {
    draw_field(run, elements, subjects, at, ...)
  } else if (is.null(at)) {
    draw_panels(result_panels(run, variables, subjects), band_label(run$settings), ...)
  } else {
    fail("argument", "{.arg at} is only for the plot of an indexed variable.")
  }
  invisible(x)
}

#' @rdname plot.implicitpf_filter
#' @export
plot.implicitpf_forecast <- function(x, ..., variables = NULL, subjects = NULL, data = NULL) {
  draw_panels(forecast_panels(x, variables, subjects, data), forecast_label(x), ...)
  invisible(x)
}

band_label <- function(settings, level = settings$level) {
  held <- if (is.null(settings$sets)) "fixed" else "uncertain"
  is_fitted <- !is.null(settings$sets %||% settings$estimated)
  paste0(show_share(level), " band", if (is_fitted) paste(", parameters", held))
}

forecast_label <- function(x) {
  forecast <- record_of(x, "forecast")
  band_label(forecast$past$settings, forecast$level)
}
