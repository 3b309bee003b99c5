# Draws panels with base graphics. autoplot.R draws the same panels with ggplot2.

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
plot_colours <- c(
  mean = "#0072B2", band = "#BFDFF2", data = "#333333", other = "#D55E00", other_band = "#F7D9BF"
)

curve_style <- function(colour, fill = NA_character_, lty = 1, pch = NA) {
  data.frame(colour = colour, fill = unname(fill), lty = lty, pch = pch)
}

# The bands of quantiles overlap, so they are translucent.
curve_styles <- rbind(
  mean = curve_style("mean", plot_colours["band"]),
  forecast = curve_style("other", plot_colours["other_band"]),
  tail = curve_style("mean", paste0(plot_colours["mean"], "40")),
  median = curve_style("other", paste0(plot_colours["other"], "40")),
  guide = curve_style("mean", lty = 2),
  limit = curve_style("other", lty = 2),
  held_out = curve_style("data", lty = 0, pch = 1),
  data = curve_style("data", lty = 0, pch = 16)
)

# A line with a band, or points with intervals. `key` is its name in the legend.
new_curve <- function(style, x, y, lower = NA, upper = NA, key = NULL) {
  heights <- lapply(list(y = y, lower = lower, upper = upper), rep_len, length(x))
  c(list(style = style, x = x, key = key), heights)
}

# `...` may give a `title`, `ticks` to label the places 1, 2, ..., and heights to `cover`.
new_panel <- function(label, curves, xlab = "time", ...) {
  curves <- Filter(function(curve) length(curve$x) > 0, curves)
  list(label = label, curves = curves, xlab = xlab, ...)
}

draw_panels <- function(panels, band_name, ...) {
  columns <- if (length(panels) <= 4) 1 else ceiling(sqrt(length(panels) / 2))
  local_panels(length(panels), columns)
  for (i in seq_along(panels)) {
    draw_panel(panels[[i]], ...)
    if (i == columns) draw_key(panels, band_name)
  }
}

draw_panel <- function(panel, ...) {
  frame <- panel_frame(panel, list(...)[["xlim"]])
  draw_frame(graphics::plot, frame, frame$x, panel$ticks, ...)
  for (curve in panel$curves) draw_band(curve)
  for (curve in panel$curves) draw_curve(curve)
  graphics::mtext(panel$title %||% "", line = -1.3, adj = 0.98, cex = 0.9 * graphics::par("cex"))
}

# The heights cover what lies within `xlim`, but for the start of an estimate's band while that is
# far wider than it will be.
panel_frame <- function(panel, xlim) {
  span <- if (is.null(xlim)) c(-Inf, Inf) else range(as.double(xlim))
  heights <- c(panel$cover, unlist(lapply(panel$curves, function(curve) {
    shown <- as.double(curve$x) >= span[1] & as.double(curve$x) <= span[2]
    widths <- curve$upper - curve$lower
    is_wide <- curve$style == "mean" & widths > 4 * stats::median(widths, na.rm = TRUE)
    banded <- shown & cumsum(!is_wide %in% TRUE) > 0
    c(curve$y[shown], curve$lower[banded], curve$upper[banded])
  })))
  places <- lapply(panel$curves, `[[`, "x")
  margin <- if (is.null(panel$ticks)) 0 else c(-0.5, 0.5)
  list(
    x = with_kind(range(unlist(places)) + margin, places[[1]]), y = finite_range(heights),
    type = "n", xlab = panel$xlab, ylab = panel$label
  )
}

finite_range <- function(values) if (any(is.finite(values))) range(values, finite = TRUE) else 0:1

# `frame` holds arguments of `draw()`, which those in `...` override. The axis is for values `like`
# some, or has `ticks`. R's own axis for dates can have as few as two.
draw_frame <- function(draw, frame, like, ticks, ...) {
  own_axis <- (is_dated(like) || !is.null(ticks)) && !any(c("xaxt", "axes") %in% ...names())
  draw_with(draw, c(frame, xaxt = if (own_axis) "n"), list(...))
  if (own_axis && is.null(ticks)) {
    dates <- pretty(with_kind(sort(graphics::par("usr")[1:2]), like))
    graphics::axis(1, dates, attr(dates, "labels"))
  } else if (own_axis) {
    graphics::axis(1, seq_along(ticks), ticks, tick = length(ticks) < 50, gap.axis = 0.25)
  }
}

# An end that is infinite runs to the edge of the panel.
draw_band <- function(curve) {
  fill <- curve_styles[curve$style, "fill"]
  edges <- range(graphics::grconvertY(0:1, "npc"))
  lower <- replace(curve$lower, curve$lower == -Inf, edges[1])
  upper <- replace(curve$upper, curve$upper == Inf, edges[2])
  if (is.na(fill)) {
    graphics::segments(curve$x, lower, y1 = upper, col = plot_colours[["mean"]], lwd = 2)
  } else {
    graphics::polygon(
      c(curve$x, rev(curve$x)), c(lower, rev(upper)),
      col = fill, border = fill, lwd = if (length(curve$x) == 1) 8 else 1
    )
  }
}

draw_curve <- function(curve) {
  style <- curve_styles[curve$style, ]
  if (style$lty == 0) {
    draw_points(curve$x, curve$y, style$pch)
  } else {
    draw_line(curve$x, curve$y, style$colour, lty = style$lty, lwd = 1.5)
  }
}

draw_line <- function(x, y, colour, ...) {
  type <- if (length(x) == 1) "p" else "l"
  graphics::lines(x, y, type = type, pch = "-", col = plot_colours[[colour]], ...)
}

# Small panels shrink their text, but points must stay visible. Many points must not hide the lines.
draw_points <- function(x, y, pch = 16) {
  size <- if (prod(graphics::par("mfrow")) > 12) 0.6 else 0.65 / graphics::par("cex")
  size <- size * if (pch == 1) 1.5 else max(min(1, 20 / sqrt(length(x))), 0.3)
  graphics::points(x, y, pch = pch, cex = size, col = plot_colours[["data"]])
}

# An entry for each `key` that shows, and one for the last band.
draw_key <- function(panels, band_name = NULL) {
  curves <- do.call(c, lapply(panels, `[[`, "curves"))
  curves <- Filter(function(curve) !is.null(curve$key) && !all(is.na(curve$y)), curves)
  keys <- gather(lapply(curves, `[`, c("key", "style")))
  styles <- curve_styles[keys$style[!duplicated(keys$key)], ]
  fill <- utils::tail(stats::na.omit(styles$fill), length(band_name))
  labels <- c(unique(keys$key), band_name[seq_along(fill)])
  if (length(labels) > 0) {
    draw_legend(
      legend = labels, col = c(plot_colours[styles$colour], fill), lty = c(styles$lty, 0),
      lwd = 1.5, pch = c(styles$pch, 15), pt.cex = c(rep(1, nrow(styles)), 2), seg.len = 1.2,
      text.width = graphics::strwidth(paste0(labels, "  "), cex = 0.85)
    )
  }
}
