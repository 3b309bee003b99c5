#' Plot residuals to check a model
#'
#' Draws three panels for each observation. Under the right model about 95% of the points or bars in
#' each lie between the dashed lines.
#'
#' * The residuals over time show outliers, trends and changes of spread.
#' * Against normal quantiles they show a wrong spread or shape.
#' * Their autocorrelation, by how many observations apart they are, shows dynamics that the model
#'   lacks.
#'
#' @param x The result of [residuals()][residuals.implicitpf_filter].
#' @param ... Graphical arguments for [plot.default()], applied to the panels over time.
#' @param variables A character vector of the observations to show. `NULL` shows the first three.
#' @return `x`, invisibly.
#' @examples
#' too_stiff <- sde_model(dx ~ 2 * dw, flow ~ normal(x, 80), x ~ normal(1000, 500))
#' plot(residuals(kalman_filter(too_stiff, Nile)))
#' @export
plot.implicitpf_residuals <- function(x, ..., variables = NULL) {
  known <- x[is.finite(x$residual), ]
  if (nrow(known) == 0) fail("fit", "There are no residuals to plot.")
  variables <- choose_some(variables, unique(known$variable), "variables", most = 3)
  single <- length(variables) == 1
  local_panels(3 * length(variables), if (single) 2 else 3)
  if (single) graphics::layout(matrix(c(1, 2, 1, 3), 2))
  for (variable in variables) {
    rows <- known[known$variable == variable, ]
    draw_over_time(rows$time, rows$residual, variable, ...)
    draw_quantiles(rows$residual)
    draw_autocorrelation(rows$residual, if (names(x)[1] != "time") id_keys(rows[[1]]))
  }
  invisible(x)
}

draw_guides <- function(half_width) {
  graphics::abline(h = c(-1, 0, 1) * half_width, lty = c(2, 1, 2), col = plot_colours[["mean"]])
}

draw_over_time <- function(times, residuals, variable, ...) {
  open_time_panel(list(
    x = range(times), y = range(residuals, -3, 3),
    type = "n", xlab = "time", ylab = paste("residual of", variable)
  ), ...)
  draw_points(times, residuals)
  draw_guides(stats::qnorm(0.975))
}

# The k-th of n uniforms has a beta distribution, which gives the band.
draw_quantiles <- function(residuals) {
  ranks <- seq_along(residuals)
  quantiles <- function(p) stats::qnorm(stats::qbeta(p, ranks, rev(ranks)))
  expected <- quantiles(0.5)
  graphics::plot(
    range(expected), range(residuals, -3, 3),
    type = "n", xlab = "normal quantile", ylab = "residual"
  )
  draw_points(expected, sort(residuals))
  graphics::abline(0, 1, col = plot_colours[["mean"]])
  for (p in c(0.025, 0.975)) {
    graphics::lines(expected, quantiles(p), lty = 2, col = plot_colours[["mean"]])
  }
}

# Only pairs from one subject count.
draw_autocorrelation <- function(residuals, subjects) {
  centred <- residuals - mean(residuals)
  subjects <- if (is.null(subjects)) rep(1, length(centred)) else match(subjects, subjects)
  lags <- seq_len(min(10 * log10(length(centred)), max(table(subjects)) - 1))
  correlations <- vapply(lags, function(lag) {
    later <- which(rank_in_subject(subjects) > lag)
    sum(centred[later] * centred[later - lag]) / sum(centred^2)
  }, 0)
  limit <- stats::qnorm(0.975) / sqrt(length(residuals))
  graphics::plot(
    seq_along(correlations), correlations,
    type = "h", xlim = c(0, length(correlations) + 1),
    ylim = range(correlations, -1.5 * limit, 1.5 * limit, finite = TRUE),
    xlab = "lag", ylab = "autocorrelation", lwd = 2, col = plot_colours[["data"]]
  )
  draw_guides(limit)
}
