#' Plot residuals to check a model
#'
#' For each observed series, draws the residuals over time, a normal Q-Q plot, and their
#' autocorrelation by number of observations apart. If the model is right, about 95% of the points
#' or bars lie between the dashed lines.
#'
#' @param x The result of [residuals()][residuals.implicitpf_filter].
#' @param ... Graphical arguments for [plot.default()], applied to the panels over time.
#' @param variables A character vector of the series to show. `NULL` shows the first three.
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
    points <- new_curve("data", rows$time, rows$residual)
    curves <- c(list(points), level_guides(range(rows$time), stats::qnorm(0.975)))
    draw_panel(new_panel(paste("residual of", variable), curves, cover = c(-3, 3)), ...)
    draw_panel(quantile_panel(rows$residual))
    draw_panel(autocorrelation_panel(rows$residual, if (names(x)[1] != "time") id_keys(rows[[1]])))
  }
  invisible(x)
}

level_guides <- function(span, half_width) {
  Map(new_curve, c("guide", "mean", "guide"), list(span), c(-1, 0, 1) * half_width)
}

# The k-th of n uniforms has a beta distribution, which gives the band.
quantile_panel <- function(residuals) {
  ranks <- seq_along(residuals)
  quantiles <- lapply(c(0.025, 0.5, 0.975), function(p) {
    stats::qnorm(stats::qbeta(p, ranks, rev(ranks)))
  })
  styles <- c("data", "guide", "mean", "guide")
  curves <- Map(new_curve, styles, quantiles[2], c(list(sort(residuals)), quantiles))
  new_panel("residual", curves, "normal quantile", cover = c(-3, 3))
}

# Only pairs from one subject count.
autocorrelation_panel <- function(residuals, subjects) {
  centred <- residuals - mean(residuals)
  subjects <- if (is.null(subjects)) rep(1, length(centred)) else match(subjects, subjects)
  lags <- seq_len(min(10 * log10(length(centred)), max(table(subjects)) - 1))
  correlations <- vapply(lags, function(lag) {
    later <- which(rank_in_subject(subjects) > lag)
    sum(centred[later] * centred[later - lag]) / sum(centred^2)
  }, 0)
  limit <- stats::qnorm(0.975) / sqrt(length(residuals))
  bars <- new_curve("data", lags, correlations, 0, correlations)
  curves <- c(list(bars), level_guides(c(0, length(lags) + 1), limit))
  new_panel("autocorrelation", curves, "lag", cover = c(-1.5, 1.5) * limit)
}
