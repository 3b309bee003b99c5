#' Forecast states and observations
#'
#' Forecasts from a filter's last time, treating the parameters as known. The intervals for
#' observations include the observation error, so they are prediction intervals for new data.
#'
#' A censored observation is forecast as it would be recorded, so never past its limit. An angle is
#' summarised within half a turn of its mean direction. A new subject starts from `initial`, with
#' new random effects. States are reset as in [simulate()][simulate.implicitpf_model].
#'
#' @inheritParams implicit_filter
#' @param object The result of a filter or a smoother.
#' @param times A vector of distinct times after the last one fitted. It is optional if `data` is
#'   given.
#' @param data A data frame or [sde_data()] with the subjects to forecast, and their future
#'   covariates and events. Without ids it applies to every subject. The fit's own tables and
#'   time-invariant covariates are remembered. It may repeat the past, but may change nothing before
#'   the last time fitted. Its observations are only plotted.
#' @param time,id Strings, the names of the time and subject columns in `data`.
#' @param variables A character vector, as in [implicit_filter()]. `NULL` is the filter's variables
#'   and the observations.
#' @param level,probs The probabilities of the intervals and of extra quantiles, as in
#'   [implicit_filter()]. `NULL` keeps the filter's.
#' @param params A named numeric vector or list of parameter values that apply from the start of the
#'   forecast, as a scenario.
#' @param n_paths A whole number of paths to draw. `NULL` is automatic.
#' @param seed A whole number, or `NULL` for the fit's seed. R's random stream is not used.
#' @return A data frame of class `implicitpf_forecast`, with the same columns as that of
#'   [implicit_filter()]. It has a [plot()][plot.implicitpf_filter] method, and [particles()] gives
#'   its paths.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' forecast <- predict(implicit_filter(model, Nile, seed = 1), times = 1971:1990)
#' head(forecast)
#' plot(forecast)
#'
#' # In which year will the flow be highest?
#' paths <- particles(forecast)
#' table(tapply(paths$flow, paths$particle, which.max) + 1970)
#' @importFrom stats predict
#' @export
predict.implicitpf_filter <- function(object, times, ..., data = NULL, time = "time", id = NULL,
                                      variables = NULL, level = NULL, probs = NULL, params = NULL,
                                      n_paths = NULL, threads = 1, seed = NULL,
                                      progress = interactive()) {
  check_dots()
  run <- open_run(object)
  check_given(missing(times) && is.null(data), "times")
  design <- forecast_design(run, if (!missing(times)) times, data, time, id)
  if (method_of(run$settings)$particles && !method_of(run$settings)$weighted) {
    paths <- tuning$forecast_paths
    n_paths <- n_paths %||% min(paths[["most"]], paths[["each_member"]] * run$settings$n_particles)
  }
  settings <- forecast_settings(
    run, variables, level, n_paths, threads, seed, probs %||% run$settings$probs
  )
  if (is.null(run$particles) && is.null(run$state)) {
    run <- open_run(suppressWarnings(continue_run(run, run$data, settings$threads, progress)))
  }
  forecast_from(run, design, params, settings, progress, held_out(run, data, time, id))
}

# `params` hold from the forecast's start.
forecast_from <- function(run, design, params, settings, progress, held) {
  data <- arrange_design(design, run$model)
  params <- check_params(params, finite = FALSE, run$model$shapes)
  override_params(run$model, params)
  starts <- lapply(forecast_starts(run, data), function(start) {
    start$params[names(params)] <- params
    start
  })
  report <- progress_reporter(progress, "Forecasting")
  forecaster <- if (method_of(run$settings)$particles) forecast_summaries else forecast_moments
  summaries <- forecaster(run$model, data, starts, settings, report)
  new_forecast(run, data, starts, summaries, settings, held)
}

forecast_settings <- function(run, variables, level, n_paths, threads, seed, probs = NULL) {
  compiled <- run$model$compiled
  n_paths <- n_paths %||% tuning$forecast_paths[["most"]]
  settings <- particle_settings(
    plain_method("sir"), check_count(n_paths, "n_paths", lower = 2), "systematic", 0, threads,
    seed %||% run$settings$seed %||% 0
  )
  settings$replicate <- -1L # apart from the streams of filters and of simulate()
  variables <- variables %||% c(
    run$settings$variables %||% compiled$states, compiled$series[compiled$families != "log_density"]
  )
  add_reporting(settings, level %||% run$settings$level, FALSE, variables, run$model, probs)
}

# The fit's design and the plan's, for the subjects of the plan.
forecast_design <- function(run, times, data, time, id) {
  source <- if (!is.null(data)) later_source(data, time, id, "error", run$data$design)
  read_design(source, run$model, times, run$data, plan = TRUE)
}

# Where the paths begin, for each set of parameters: those `params`, how many rows of each subject
# are `known`, and for those with any the `last` particles or the Kalman filter's state.
forecast_starts <- function(run, data) {
  size <- run$settings$n_particles
  subjects <- match_subjects(data, run$data)
  blocks <- if (isTRUE(run$settings$keep_particles)) {
    last_of_each(run$data$subject[shown_rows(run$data)])
  }
  last <- lapply(subjects, function(subject) {
    if (is.na(subject) || is.null(size)) {
      return(run$state[subject][[1]])
    }
    take_lines(run$particles, block_places(blocks[subject] %||% subject, size))
  })
  start <- list(params = run$model$params, known = known_counts(data, run$data), last = last)
  sets <- run$settings$sets
  if (is.null(sets)) {
    return(list(start))
  }
  Map(function(own, k) {
    start$params[rownames(sets)] <- sets[, k]
    replace(
      start, "last", list(lapply(last, function(cloud) if (!is.null(cloud)) take_lines(cloud, own)))
    )
  }, unname(split(seq_len(size), run$set_of)), seq_len(ncol(sets)))
}

forecast_rows <- function(data, start) {
  rows <- shown_rows(data)
  rows[rank_in_subject(data$subject)[rows] > start$known[data$subject[rows]]]
}

# `summaries` has a matrix for each row reached, with a column for each variable.
forecast_columns <- function(data, starts, summaries, settings) {
  labels <- summary_labels(settings)
  variables <- settings$variables
  rows <- forecast_rows(data, starts[[1]])
  values <- lapply(
    summaries[rows],
    function(summary) summary %||% rep(NA_real_, length(labels) * length(variables))
  )
  c(
    label_rows(data, rep(rows, each = length(variables))),
    list(variable = rep(variables, length(rows))),
    matrix_columns(matrix(as.double(unlist(values)), ncol = length(labels), byrow = TRUE), labels)
  )
}

# The record keeps what is needed to draw the paths again.
new_forecast <- function(run, data, starts, summaries, settings, held) {
  columns <- forecast_columns(data, starts, summaries, settings)
  forecast <- new_frame(columns, "implicitpf_forecast")
  past <- list(
    model = store_model(run$model), data = run$data$design, settings = run$settings,
    columns = run$columns
  )
  attr(forecast, "forecast") <- list(
    format_version = format_version, columns = columns, level = settings$level, past = past,
    held_out = held,
    paths = list(
      data = data$design, starts = starts, settings = settings[names(settings) != "threads"]
    )
  )
  forecast
}

# The times, the ids and any numeric observations of a `source`, as a table of a design.
seen_table <- function(source, run) {
  model <- run$model
  columns <- as_columns(source$rows, source$time, "data", source$single)
  wanted <- c(source$time, source$id, model$compiled$series)
  part <- find_columns(spread_columns(columns, model, wanted, NULL), wanted, wanted[-1], "data")
  part$used <- part$used[
    vapply(part$used, is.numeric, NA) | !names(part$used) %in% model$compiled$series
  ]
  table <- read_table(part, "rows", source, model, time_zone(list(run$data$times)), NULL)
  replace(table, "time", list(like_times(table$time, run$data$times, "data")))
}

held_out <- function(run, data, time = "time", id = NULL) {
  if (!is.null(data)) seen_table(later_source(data, time, id, "error", run$data$design), run)
}

#' @export
print.implicitpf_forecast <- function(x, ...) {
  if (is_intact(x, "forecast")) {
    forecast <- record_of(x, "forecast")
    writeLines(describe_uncertainty(forecast$past$settings) %||% character())
  }
  print(as.data.frame(x), ...)
  invisible(x)
}

# A forecast's record with its `model`, `data` and `settings` ready to draw its paths again.
open_paths_of <- function(forecast, variables = forecast$paths$settings$variables) {
  paths <- reopen(c(check_holds(forecast, "paths")$paths, forecast$past["model"]))
  given <- paths$settings
  paths$settings <- forecast_settings(
    paths, variables, given$level, given$n_particles, 1, given$seed, given$probs
  )
  paths
}

# The table of the same forecast, for other `variables`.
forecast_again <- function(forecast, variables) {
  paths <- open_paths_of(forecast, variables)
  report <- progress_reporter(interactive(), "Forecasting")
  summaries <- suppressWarnings(
    forecast_summaries(paths$model, paths$data, paths$starts, paths$settings, report)
  )
  new_frame(forecast_columns(paths$data, paths$starts, summaries, paths$settings))
}
