#' Plot a filter's estimates with the data, or its forecast
#'
#' Draws a panel for each state, with its mean and band. Data that measure a state directly are
#' drawn in its panel. The first three other series get their own, with a line for their typical
#' value at the states' medians.
#'
#' An indexed variable is drawn as a map of its means against time and its index, above a slice at
#' one time with its band and data. With two indices, the map shows that one time, and the slice
#' runs through its middle. This is the default if it has over six elements; otherwise give its
#' name, such as `"x"`, as `variables`. The arguments in `...` then apply to the map. Where the
#' index has labels, each element gets a panel.
#'
#' A forecast continues these panels in another colour. In a state's panel, dashed lines bound where
#' its new data should fall, and open circles are any such data. It has no map, so of many elements
#' choose some, such as `"x3"`, as `variables`.
#'
#' @param x The result of a filter, or of [predict()][predict.implicitpf_filter] for one, as it was
#'   returned.
#' @param ... Graphical arguments for [plot.default()], such as `xlim`, applied to each panel.
#' @param variables A character vector of what to show, as in [implicit_filter()]. `NULL` shows the
#'   first six in `x`, or with subjects the first observed series. A filter is run again for any
#'   that it did not report. A forecast draws its paths again for them.
#' @param subjects A vector of the ids to show, each in a panel of its own. `NULL` shows the first
#'   twelve.
#' @param data A data frame of held-out observations to show beside a forecast, or `NULL` for any
#'   that were in the `data` of [predict()][predict.implicitpf_filter].
#' @param at A time, of the same kind as the data's, for an indexed variable's slice. The nearest
#'   one in `x` is shown, and for `NULL` the last.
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
