#' Plot a maximum-likelihood fit
#'
#' Draws the data with the fitted states, which [implicit_smoother()] finds from all the data. The
#' key says whether the bands include the uncertainty of the parameters. Where the rows are few, the
#' states are estimated between them too.
#'
#' @inheritParams plot.implicitpf_filter
#' @inheritParams predict.implicitpf_mle
#' @param x The result of [fit_sde()], as it was returned.
#' @param which A character vector of what to draw:
#'   * `"states"`, the data and the states over time, with a panel for each state or subject;
#'   * `"fitted"`, the first three observations against their [fitted()][fitted.implicitpf_mle]
#'     values;
#'   * `"effects"`, each subject's [random effects][ranef()] in order, on the page of `"fitted"`;
#'   * `"predictive"`, the visual predictive check: for each of the first four observations, or
#'     those in `variables`, the data's median and 5% and 95% points over time, against the bands in
#'     which those of [simulations][simulate.implicitpf_mle] fall;
#'   * `"estimates"`, the estimates and their intervals, with one panel for a vector's elements.
#'
#'   `NULL` is `"states"`, and with subjects also `"fitted"` and any `"effects"`. For a fit that was
#'   saved without its data, it is `"estimates"`.
#' @param variables A character vector of what to show, as in [implicit_filter()]. `NULL` shows up
#'   to six observations and states, or with subjects the first observation.
#' @param ... Graphical arguments for [plot.default()], applied to the panels of `"states"` and
#'   `"estimates"`.
#' @return `x`, invisibly.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0, filter = "kalman")
#' plot(fit)
#' plot(fit, which = "estimates")
#' @export
plot.implicitpf_mle <- function(x, ..., which = NULL, variables = NULL, subjects = NULL,
                                uncertainty = TRUE, level = 0.95, n_particles = NULL, seed = NULL) {
  record <- estimation_of(x)
  which <- which %||% if (lacks(record, "model") && is.null(c(variables, subjects))) "estimates"
  if (is.null(which)) {
    record <- open_fit(x)
    has_effects <- length(record$model$compiled$effects) > 0
    which <- c("states", if (!is.null(record$data$ids)) c("fitted", if (has_effects) "effects"))
  }
  which <- choose_some(which, c("states", "fitted", "effects", "predictive", "estimates"), "which")
  pages <- c(
    "states" %in% which, any(c("fitted", "effects") %in% which), "estimates" %in% which,
    "predictive" %in% which
  )
  local_pages(sum(pages))
  if (any(pages[1:2])) {
    view <- view_of_fit(x, which, variables, subjects, n_particles, level, seed, uncertainty)
  }
  if (pages[1]) draw_panels(view$panels, band_label(view$run$settings), ...)
  if (pages[2]) draw_checks(view)
  if (pages[4]) draw_predictive(x, variables, uncertainty, level, seed, ...)
  if (pages[3]) draw_estimates(record, ...)
  invisible(x)
}

# One `run` of the smoother for all that is drawn: the `panels` of states, the names of the `series`
# and the `effects` that are checked, and each subject's `last` estimates.
view_of_fit <- function(fit, which, variables, subjects, n_particles, level, seed, uncertainty) {
  record <- open_fit(fit)
  compiled <- record$model$compiled
  keys <- record$data$keys
  shown <- choose_variables(variables %||% shown_variables(record), compiled)
  series <- if ("fitted" %in% which) utils::head(fitted_series(record$model), 3)
  effects <- if ("effects" %in% which) utils::head(effects_of(record$model), 9)
  # Of many subjects, only those that are shown are estimated between their rows.
  between <- if (length(keys) == 0) lines_between(record$data, record$model)
  smoothed <- smooth_fit(
    fit, unique(c(shown, series, effects)), n_particles, level, 1, seed, interactive(),
    uncertainty = uncertainty, times = between$time
  )
  run <- open_run(smoothed)
  panels <- if ("states" %in% which) {
    result_panels(c(run, draws_curves = length(keys) > 0), keys, shown, subjects)
  }
  last <- last_estimates(smoothed)
  list(run = run, panels = panels, series = series, effects = effects, last = last)
}

# The data of a series that measures a state directly are drawn in that state's panel.
shown_variables <- function(record) {
  compiled <- record$model$compiled
  measured <- measured_states(compiled)
  observed <- ifelse(is.na(measured), compiled$series, measured)
  observed <- intersect(observed, names(compiled$reportable))
  if (!is.null(record$data$ids)) {
    return(c(observed, compiled$states)[1])
  }
  choose_panels(NULL, unique(c(utils::head(observed, 3), compiled$states)))
}

draw_checks <- function(view) {
  count <- length(c(view$series, view$effects))
  local_panels(count, ceiling(sqrt(count)))
  run <- view$run
  for (name in view$series) {
    fitted <- run$columns$mean[fitted_rows(run, name)]
    observed <- run$data$design$rows[[name]]
    limits <- range(fitted[!is.na(observed)], observed, if (all(is.na(observed))) 0, finite = TRUE)
    graphics::plot(
      limits, limits,
      type = "n", xlab = paste("fitted", name), ylab = paste("observed", name)
    )
    graphics::abline(0, 1, col = plot_colours[["mean"]])
    draw_points(fitted, observed)
  }
  last <- view$last
  for (name in view$effects) draw_effect(last[last$variable == name, ], name, run$data)
}

draw_effect <- function(effect, name, data, most_labels = 40) {
  sorted <- order(effect$mean)
  effect <- effect[sorted, ]
  places <- seq_along(sorted)
  graphics::plot(
    range(effect$lower, effect$upper), c(0.5, length(places) + 0.5),
    type = "n", yaxt = "n", xlab = name, ylab = data$design$names$id %||% ""
  )
  if (length(data$keys) %in% seq_len(most_labels)) {
    graphics::axis(
      2, places, data$keys[sorted], las = 1, cex.axis = min(0.8, 16 / length(places)), gap.axis = -1
    )
  }
  graphics::segments(effect$lower, places, effect$upper, col = plot_colours[["mean"]], lwd = 1.5)
  draw_points(effect$mean, places)
}

# Parameters have units of their own, so only the elements of one whole share an axis.
draw_estimates <- function(record, ...) {
  table <- new_frame(record$columns)
  wholes <- wholes_of(table$parameter, record$model$shapes)
  draw_by_parameter(unique(wholes), function(name) {
    rows <- table[wholes == name, ]
    places <- seq_len(nrow(rows))
    has_ends <- any(!is.na(rows$conf_low) & !is.na(rows$conf_high))
    title <- sprintf("%s, with %s interval", name, if (has_ends) show_share(record$level) else "no")
    values <- range(rows$estimate, rows$conf_low, rows$conf_high, finite = TRUE)
    is_whole <- rows$parameter[1] != name
    frame <- if (is_whole) {
      list(x = range(places) + c(-0.5, 0.5), y = values, xaxt = "n", xlab = title, ylab = "")
    } else {
      list(x = values, y = c(1, 1), yaxt = "n", xlab = title, ylab = "")
    }
    draw_with(graphics::plot, c(frame, type = "n"), list(...))
    limits <- graphics::par("usr")[1:2 + 2 * is_whole]
    at <- function(values) {
      values <- pmin(pmax(values, limits[1]), limits[2])
      if (is_whole) list(places, values) else list(values, places)
    }
    size <- max(min(1, 4 / sqrt(nrow(rows))), 0.3)
    line <- list(col = plot_colours[["mean"]], lwd = 3 * size)
    do.call(graphics::segments, c(at(rows$conf_low), at(rows$conf_high), line))
    point <- list(col = plot_colours[["data"]], pch = 16, cex = 1.4 * size)
    do.call(graphics::points, c(at(rows$estimate), point))
    if (is_whole) {
      labels <- sub("^_", "", substring(rows$parameter, nchar(name) + 1))
      graphics::axis(1, places, labels, tick = nrow(rows) < 50)
    }
  })
}
