#' Plot a maximum-likelihood fit
#'
#' Draws the data with the smoothed states, or other checks of the fit.
#'
#' @inheritParams plot.implicitpf_filter
#' @inheritParams predict.implicitpf_mle
#' @param x The result of [fit_sde()].
#' @param which A character vector of what to draw:
#'   * `"states"`: the data and the smoothed states over time.
#'   * `"fitted"`: the first three series against their fitted values.
#'   * `"effects"`: each subject's random effects.
#'   * `"predictive"`: a visual predictive check of the first four series, or those in `variables`.
#'     It compares the data's 5%, 50% and 95% quantiles over time with those of simulations.
#'   * `"estimates"`: the estimates and their intervals.
#'
#'   `NULL` is `"states"`, plus `"fitted"` and any `"effects"` if there are subjects. For a fit
#'   saved without its data, it is `"estimates"`.
#' @param variables A character vector, as in [implicit_filter()]. `NULL` shows up to six, or with
#'   subjects the first observed series.
#' @param ... Arguments of [plot.default()], except for `"fitted"` and `"effects"`.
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
  pages <- unique(replace(which, which == "effects", "fitted"))
  local_pages(length(pages))
  if (any(c("states", "fitted") %in% pages)) {
    view <- view_of_fit(x, which, variables, subjects, n_particles, level, seed, uncertainty)
  }
  if ("states" %in% pages) draw_panels(view$states, view$band_name, ...)
  if ("fitted" %in% pages) draw_checks(view$checks)
  if ("predictive" %in% pages) draw_predictive(x, variables, uncertainty, level, seed, ...)
  if ("estimates" %in% pages) draw_estimates(record, ...)
  invisible(x)
}

# One run of the smoother gives the panels of the `states`, and those of the `checks`.
view_of_fit <- function(fit, which, variables, subjects, n_particles, level, seed, uncertainty) {
  record <- open_fit(fit)
  compiled <- record$model$compiled
  keys <- record$data$keys
  usual <- unique(c(utils::head(observed_variables(compiled), 3), compiled$states))
  if (length(keys) > 0) usual <- usual[1]
  shown <- choose_variables(variables %||% choose_some(NULL, usual, "variables", 6), compiled)
  series <- if ("fitted" %in% which) utils::head(fitted_series(record$model), 3)
  effects <- if ("effects" %in% which) utils::head(effects_of(record$model), 9)
  # Of many subjects, only those that are shown are estimated between their rows.
  between <- if (length(keys) == 0) lines_between(record$data, record$model)
  smoothed <- smooth_fit(
    fit, unique(c(shown, series, effects)), n_particles, level, 1, seed, interactive(),
    uncertainty = uncertainty, times = between$time
  )
  run <- open_run(smoothed)
  last <- last_estimates(smoothed)
  list(
    states = if ("states" %in% which) {
      result_panels(c(run, draws_curves = length(keys) > 0), shown, subjects)
    },
    checks = c(lapply(series, fitted_panel, run), lapply(effects, effect_panel, last, run$data)),
    band_name = band_label(run$settings)
  )
}

fitted_panel <- function(name, run) {
  observed <- run$data$design$rows[[name]]
  fitted <- run$columns$mean[fitted_rows(run, name)]
  seen <- !is.na(observed + fitted)
  ends <- finite_range(c(fitted[seen], observed))
  curves <- list(new_curve("mean", ends, ends), new_curve("data", fitted[seen], observed[seen]))
  new_panel(paste("observed", name), curves, paste("fitted", name))
}

effect_panel <- function(name, estimates, data) {
  rows <- estimates[estimates$variable == name, ]
  sorted <- order(rows$mean)
  rows <- rows[sorted, ]
  curve <- new_curve("data", seq_along(sorted), rows$mean, rows$lower, rows$upper)
  ticks <- if (length(data$keys) > 0) data$keys[sorted] else ""
  new_panel(name, list(curve), data$design$names$id %||% "", ticks = ticks)
}

draw_checks <- function(panels) {
  local_panels(length(panels), ceiling(sqrt(length(panels))))
  for (panel in panels) draw_panel(panel)
}

# Parameters have units of their own, so only the elements of one whole share an axis.
draw_estimates <- function(record, ...) {
  table <- new_frame(record$columns)
  wholes <- wholes_of(table$parameter, record$model$shapes)
  labels <- unique(wholes)
  draw_by_parameter(labels, rows = min(ceiling(length(labels) / 4), 4), function(name) {
    rows <- table[wholes == name, ]
    curve <- new_curve("data", seq_len(nrow(rows)), rows$estimate, rows$conf_low, rows$conf_high)
    level <- if (all(is.na(curve$upper - curve$lower))) "no" else show_share(record$level)
    ticks <- sub("^_", "", substring(rows$parameter, nchar(name) + 1))
    title <- sprintf("%s, with %s interval", name, level)
    draw_panel(new_panel(title, list(curve), "", ticks = ticks), ...)
  })
}
