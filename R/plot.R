#' Plot a filter's estimates with the data, or its forecast
#'
#' Draws a panel for each state, with its mean and band. Data that measure a state directly are
#' drawn in its panel. The first three other series get their own, with a line for their typical
#' value at the states' means.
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
  if (length(run_of(x)$columns$time) == 0) fail("fit", "This result has no rows to plot.")
  run <- run_reporting(x, variables)
  elements <- field_elements(run, variables)
  if (!is.null(elements)) {
    draw_field(run, elements, subjects, at, ...)
    return(invisible(x))
  }
  if (!is.null(at)) fail("argument", "{.arg at} is only for the plot of an indexed variable.")
  draw_panels(result_panels(run, run$data$keys, variables, subjects), band_label(run$settings), ...)
  invisible(x)
}

#' @rdname plot.implicitpf_filter
#' @export
plot.implicitpf_forecast <- function(x, ..., variables = NULL, subjects = NULL, data = NULL) {
  draw_panels(forecast_panels(x, variables, subjects, data), forecast_label(x), ...)
  invisible(x)
}

band_label <- function(settings, level = settings$level) {
  held <- if (!is.null(settings$sets)) {
    ", parameters uncertain"
  } else {
    if (!is.null(settings$estimated)) ", parameters fixed"
  }
  paste0(show_share(level), " band", held)
}

forecast_label <- function(x) {
  forecast <- record_of(x, "forecast")
  band_label(forecast$past$settings, forecast$level)
}

draw_panels <- function(panels, band_name, ...) {
  count <- length(panels)
  columns <- if (count <= 4) 1 else ceiling(sqrt(count / 2))
  local_panels(count, columns)
  for (i in seq_along(panels)) {
    draw_panel(panels[[i]], ...)
    if (i == columns) draw_key(band_name, panels)
  }
}

# A band that is still far wider than it will be would flatten the rest.
without_wide_start <- function(line) {
  widths <- line$upper - line$lower
  is_early <- cumsum(!(widths > 4 * stats::median(widths, na.rm = TRUE)) %in% TRUE) == 0
  if (any(is_early)) line$lower[is_early] <- line$upper[is_early] <- NA
  line
}

# The heights cover what lies within `xlim`.
panel_frame <- function(panel, xlim) {
  curves <- c(
    list(without_wide_start(panel$line), panel$points, panel$held_out, panel$ahead),
    panel$data_ahead
  )
  span <- if (is.null(xlim)) c(-Inf, Inf) else range(as.double(xlim))
  heights <- unlist(lapply(curves, function(curve) {
    shown <- as.double(curve$time) >= span[1] & as.double(curve$time) <= span[2]
    c(curve$mean[shown], curve$lower[shown], curve$upper[shown], curve$value[shown])
  }))
  list(
    x = range(c(panel$line$time, panel$ahead$time)),
    y = if (any(is.finite(heights))) range(heights, finite = TRUE) else 0:1,
    type = "n", xlab = "time", ylab = panel$label
  )
}

draw_panel <- function(panel, ...) {
  open_time_panel(panel_frame(panel, list(...)[["xlim"]]), ...)
  ahead <- panel$ahead
  if (!is.null(ahead) && !is.null(panel$line$lower)) {
    ahead <- rbind(utils::tail(panel$line[names(ahead)], 1), ahead)
  }
  draw_band(panel$line, "band")
  draw_band(ahead, "other_band")
  draw_points(panel$points$time, panel$points$value)
  graphics::points(panel$held_out$time, panel$held_out$value, col = plot_colours[["data"]])
  draw_line(panel$line$time, panel$line$mean, "mean", lwd = 1.5)
  draw_line(ahead$time, ahead$mean, "other", lwd = 1.5)
  for (band in panel$data_ahead) {
    for (end in band[c("lower", "upper")]) draw_line(band$time, end, "other", lty = 2, pch = "-")
  }
  graphics::mtext(panel$title %||% "", line = -1.3, adj = 0.98, cex = 0.9 * graphics::par("cex"))
}

draw_band <- function(line, colour) {
  if (length(line$lower) > 0) {
    graphics::polygon(
      c(line$time, rev(line$time)), c(line$lower, rev(line$upper)),
      col = plot_colours[[colour]], border = plot_colours[[colour]],
      lwd = if (length(line$time) == 1) 8 else 1
    )
  }
}

draw_line <- function(times, heights, colour, ...) {
  type <- if (length(times) == 1) "p" else "l"
  graphics::lines(times, heights, type = type, col = plot_colours[[colour]], ...)
}

draw_key <- function(band_name, panels) {
  has <- function(part) any(vapply(panels, function(panel) length(panel[[part]]$time) > 0, NA))
  forecast <- has("ahead")
  shown <- c(TRUE, has("held_out"), TRUE, !forecast, forecast, forecast)
  labels <- c("data", "held out", "mean", band_name, "forecast", band_name)[shown]
  draw_legend(
    legend = labels, col = plot_colours[
      c("data", "data", "mean", "band", "other", "other_band")
    ][shown],
    pch = c(16, 1, NA, 15, NA, 15)[shown], pt.cex = c(0.8, 1, 1, 2, 1, 2)[shown],
    lty = c(NA, NA, 1, NA, 1, NA)[shown], lwd = c(1, 1, 1.5, 1, 1.5, 1)[shown], seg.len = 1.2,
    text.width = graphics::strwidth(paste0(labels, "  "), cex = 0.85)
  )
}
