#' Plots for ggplot2
#'
#' These are methods for `ggplot2::autoplot()`.
#'
#' | Result | Shows |
#' |---|---|
#' | A filter, smoother or forecast | The data, with each variable's mean and interval |
#' | [fit_sde()] | The same, or the estimates if it was saved without data |
#' | [sample_posterior()], [identify_params()] | Trace plots |
#' | [profile()][profile.implicitpf_mle] | Each profile, with the cut-off for its interval |
#' | [residuals()][residuals.implicitpf_filter] | The residuals over time, with 95% limits |
#'
#' @param object One of the results above.
#' @param ... Must be empty.
#' @param variables,subjects,data What to show, as in [plot()][plot.implicitpf_filter].
#' @inheritParams plot.implicitpf_mle
#' @return A `ggplot` object.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' forecast <- predict(implicit_filter(model, Nile, seed = 1), times = 1971:1990)
#' ggplot2::autoplot(forecast) + ggplot2::theme_minimal()
#' @importFrom rlang .data
#' @name implicitpf_autoplot
NULL

# nolint start: object_name_linter. The generic is ggplot2's.

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_filter <- function(object, ..., variables = NULL, subjects = NULL) {
  check_dots()
  run <- run_reporting(object, variables)
  ggplot_panels(result_panels(run, variables, subjects), band_label(run$settings))
}

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_forecast <- function(object, ..., variables = NULL, subjects = NULL,
                                         data = NULL) {
  check_dots()
  ggplot_panels(forecast_panels(object, variables, subjects, data), forecast_label(object))
}

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_mle <- function(object, ..., variables = NULL, subjects = NULL,
                                    uncertainty = TRUE, level = 0.95, n_particles = NULL,
                                    seed = NULL) {
  check_dots()
  if (!lacks(estimation_of(object), "model") || !is.null(c(variables, subjects))) {
    view <- view_of_fit(
      object, "states", variables, subjects, n_particles, level, seed, uncertainty
    )
    return(ggplot_panels(view$states, view$band_name))
  }
  interval <- ggplot2::aes(xmin = .data$conf_low, xmax = .data$conf_high)
  ggplot_by(object, "estimate", "parameter", "parameter", "free") +
    ggplot2::geom_linerange(interval, colour = plot_colours[["mean"]], na.rm = TRUE) +
    ggplot2::geom_point()
}

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_draws <- function(object, ...) {
  check_dots()
  draws <- as.data.frame.table(as.array(object), responseName = "value")
  draws$iteration <- as.integer(draws$iteration)
  ggplot_by(draws, "iteration", "value", "parameter") +
    ggplot2::geom_line(ggplot2::aes(colour = .data$chain)) +
    ggplot2::scale_colour_viridis_d(end = 0.7)
}

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_trace <- function(object, ...) {
  check_dots()
  ggplot_by(object, "iteration", "estimate", "parameter") +
    ggplot2::geom_line(colour = plot_colours[["mean"]])
}

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_profile <- function(object, ...) {
  check_dots()
  ggplot_by(object, "value", "log_lik", "parameter", "free_x") +
    ggplot_guides(profile_cutoff(estimation_of(object))) +
    ggplot2::geom_line(colour = plot_colours[["mean"]]) +
    ggplot2::geom_point() +
    ggplot2::labs(y = "profile log-likelihood")
}

#' @rdname implicitpf_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.implicitpf_residuals <- function(object, ...) {
  check_dots()
  ggplot_by(object, "time", "residual", "variable", "fixed") +
    ggplot_guides(stats::qnorm(c(0.025, 0.975))) +
    ggplot2::geom_point(na.rm = TRUE)
}

# nolint end

# The facets keep the order of the table.
ggplot_by <- function(table, x, y, facet, scales = "free_y") {
  table <- as_plain_frame(table)
  table[[facet]] <- factor(table[[facet]], unique(table[[facet]]))
  ggplot2::ggplot(table, ggplot2::aes(.data[[x]], .data[[y]])) +
    ggplot2::facet_wrap(facet, scales = scales, ncol = if (nlevels(table[[facet]]) <= 3) 1)
}

ggplot_guides <- function(heights) {
  ggplot2::geom_hline(yintercept = heights, linetype = 2, colour = plot_colours[["other"]])
}

# The panels are those of plot-draw.R.
ggplot_panels <- function(panels, band_name) {
  titles <- vapply(panels, function(panel) paste(c(panel$title, panel$label), collapse = ": "), "")
  table <- do.call(rbind, Map(function(panel, title) {
    do.call(rbind, Map(function(curve, k) {
      data.frame(
        time = curve$x, mean = curve$y, curve[c("lower", "upper", "style")], curve = k,
        panel = factor(title, unique(titles)), is_alone = length(curve$x) == 1
      )
    }, unname(panel$curves), seq_along(panel$curves)))
  }, panels, titles))
  layers <- lapply(intersect(rownames(curve_styles), table$style), function(name) {
    ggplot_curves(table[table$style == name, ], curve_styles[name, ])
  })
  estimates <- table[table$style %in% c("mean", "forecast"), ]
  ggplot2::ggplot(estimates, ggplot2::aes(.data$time, .data$mean)) +
    layers +
    ggplot2::facet_wrap("panel", scales = "free_y", ncol = if (length(panels) <= 4) 1) +
    ggplot2::labs(y = "mean, band and data", caption = band_name)
}

# A band of one time has no width, so it is drawn as a range.
ggplot_curves <- function(rows, style) {
  layer <- function(geom, chosen, ends = NULL, ..., colour = plot_colours[[style$colour]]) {
    mapping <- ggplot2::aes(group = .data$curve, !!!rlang::syms(ends))
    if (any(chosen)) geom(mapping, rows[chosen, ], colour = colour, na.rm = TRUE, ...)
  }
  ends <- c(ymin = "lower", ymax = "upper")
  is_point <- rows$is_alone | style$lty == 0
  is_banded <- !is.na(rows$lower)
  list(
    layer(ggplot2::geom_ribbon, is_banded & !is_point, ends, fill = style$fill, colour = NA),
    layer(ggplot2::geom_linerange, is_banded & is_point, ends),
    layer(ggplot2::geom_line, !is_point, linetype = style$lty),
    layer(ggplot2::geom_point, is_point, shape = if (is.na(style$pch)) 16 else style$pch)
  )
}
