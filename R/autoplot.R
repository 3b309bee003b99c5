#' Plots for ggplot2
#'
#' Methods for `ggplot2::autoplot()`. Each gives a plot that layers and themes can be added to.
#'
#' | Result | Shows |
#' |---|---|
#' | A filter, a smoother or a forecast | The data, with the mean and band of each variable |
#' | [fit_sde()] | The same for the fitted states, or the estimates if it was saved without data |
#' | [sample_posterior()], [identify_params()] | Each parameter over the iterations |
#' | [profile()][profile.implicitpf_mle] | Each profile, with the cut-off of its interval |
#' | [residuals()][residuals.implicitpf_filter] | The residuals over time, with their 95% range |
#'
#' @param object One of those results, as it was returned.
#' @param ... Must be empty.
#' @inheritParams plot.implicitpf_mle
#' @inheritParams plot.implicitpf_filter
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
  ggplot_panels(result_panels(run, run$data$keys, variables, subjects), band_label(run$settings))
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
    return(ggplot_panels(view$panels, band_label(view$run$settings)))
  }
  interval <- ggplot2::aes(xmin = .data$conf_low, xmax = .data$conf_high)
  table <- as_plain_frame(object)
  table$whole <- wholes_of(table$parameter, estimation_of(object)$model$shapes)
  ggplot_by(table, "estimate", "parameter", "whole", "free") +
    ggplot2::scale_y_discrete(guide = ggplot2::guide_axis(check.overlap = TRUE)) +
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

# One `part` of each of the panels (see plot-panels.R) in one table, or NULL if none has it.
stack_panels <- function(panels, part, columns) {
  titles <- vapply(panels, function(panel) paste(c(panel$title, panel$label), collapse = ": "), "")
  do.call(rbind, Map(function(panel, title) {
    curves <- if (part == "data_ahead") panel[[part]] else panel[part]
    do.call(rbind, lapply(seq_along(curves), function(k) {
      curve <- as.list(curves[[k]])
      if (length(curve$time) == 0) {
        return(NULL)
      }
      curve[setdiff(columns, names(curve))] <- NA_real_
      data.frame(curve[c("time", columns)], panel = factor(title, unique(titles)), curve = k)
    }))
  }, panels, titles))
}

ggplot_panels <- function(panels, band_name) {
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, group = .data$curve)
  # A band of one time has no width, so it is drawn as a range.
  layers <- function(part, colour, fill) {
    table <- stack_panels(panels, part, c("mean", "lower", "upper"))
    if (is.null(table)) {
      return(NULL)
    }
    alone <- !table$panel %in% table$panel[duplicated(table$panel)]
    colour <- plot_colours[[colour]]
    list(
      ggplot2::geom_ribbon(band, table[!is.na(table$lower), ], fill = plot_colours[[fill]]),
      ggplot2::geom_line(data = table[!alone, ], colour = colour, na.rm = TRUE),
      if (any(alone)) ggplot2::geom_pointrange(band, table[alone, ], colour = colour, na.rm = TRUE)
    )
  }
  points <- stack_panels(panels, "points", "value")
  held <- stack_panels(panels, "held_out", "value")
  ahead <- stack_panels(panels, "data_ahead", c("mean", "lower", "upper"))
  lines <- stack_panels(panels, "line", "mean") %||% stack_panels(panels, "ahead", "mean")
  if (is.null(lines)) fail("fit", "This result has no rows to plot.")
  ggplot2::ggplot(lines, ggplot2::aes(.data$time, .data$mean)) +
    layers("line", "mean", "band") +
    layers("ahead", "other", "other_band") +
    list(
      if (!is.null(ahead)) {
        ggplot2::geom_ribbon(band, ahead, fill = NA, colour = plot_colours[["other"]], linetype = 2)
      },
      if (!is.null(points)) {
        ggplot2::geom_point(ggplot2::aes(y = .data$value), points, size = 1, na.rm = TRUE)
      },
      if (!is.null(held)) {
        ggplot2::geom_point(ggplot2::aes(y = .data$value), held, shape = 1, na.rm = TRUE)
      }
    ) +
    ggplot2::facet_wrap("panel", scales = "free_y", ncol = if (length(panels) <= 4) 1) +
    ggplot2::labs(y = "mean, band and data", caption = band_name)
}
