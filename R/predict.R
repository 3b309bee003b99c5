#' Forecast states and observations
#'
#' Carries the estimate at a fit's last time forward by the dynamics. The bands for observations
#' include their own error, so they are where new data should fall. The parameters are taken as
#' known.
#'
#' Paths are drawn from the weighted particles. A Kalman filter's forecast is computed from its mean
#' and covariance instead. States are reset as in [simulate()][simulate.implicitpf_model]. An angle
#' is summarised on the turn about its mean direction. A censored observation is forecast as it
#' would be recorded, so never past its limit: name a state or a definition to see beyond.
#'
#' A subject that the fit does not know starts afresh, with new random effects.
#'
#' @inheritParams update.implicitpf_filter
#' @param times A vector of distinct times of the same kind as the fit's, all after its last. It may
#'   be left out if `data` is given.
#' @param data A data frame, a result of [sde_data()], or `NULL`: the subjects to forecast, and
#'   their covariates and events. Without ids it serves all the fit's subjects. The fit's own
#'   tables, and covariates that never change within a subject, need not be given again. It may
#'   repeat the past. An event or an input that is new may be at the fit's last time, but not
#'   before.
#' @param variables A character vector of what to report, as in [implicit_filter()]. `NULL` is what
#'   the fit reports, and the observations.
#' @param level A number between 0 and 1, the probability that lies between `lower` and `upper`.
#'   `NULL` is the fit's own.
#' @param n_paths A whole number, how many paths to draw.
#' @param seed A whole number, or `NULL` for the fit's own. R's random stream is never used.
#' @return A data frame of class `implicitpf_forecast`, with a row for each time and each state and
#'   observation, and the columns `time`, `variable`, `mean`, `sd`, `lower` and `upper`. Its
#'   [plot()][plot.implicitpf_filter] continues the fit's. [particles()] gives its whole
#'   paths. Subsetting it gives a plain data frame.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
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
                                      variables = NULL, level = NULL, n_paths = 10000, threads = 1,
                                      seed = NULL, progress = interactive()) {
  check_dots()
  run <- open_run(object)
  check_given(missing(times) && is.null(data), "times")
  design <- forecast_design(run, if (!missing(times)) times, data, time, id)
  settings <- forecast_settings(run, variables, level, n_paths, threads, seed)
  if (is.null(run$particles) && is.null(run$state)) {
    run <- open_run(suppressWarnings(continue_run(run, run$data, settings$threads, FALSE)))
  }
  data <- arrange_design(design, run$model)
  starts <- list(forecast_start(run, data))
  report <- progress_reporter(progress, "Forecasting")
  forecaster <- if (method_of(run$settings)$particles) forecast_summaries else forecast_moments
  summaries <- forecaster(run$model, data, starts, settings, report)
  new_forecast(run, data, starts, summaries, settings)
}

forecast_settings <- function(run, variables, level, n_paths, threads, seed) {
  compiled <- run$model$compiled
  settings <- particle_settings(
    plain_method("sir"), check_count(n_paths, "n_paths", lower = 2), "systematic", 0, threads,
    seed %||% run$settings$seed %||% 0
  )
  settings$replicate <- -1L # apart from the streams of filters and of simulate()
  variables <- variables %||% c(
    run$settings$variables %||% compiled$states, compiled$series[compiled$families != "log_density"]
  )
  add_reporting(settings, level %||% run$settings$level, FALSE, variables, run$model)
}

# The fit's design and the plan's, for the subjects of the plan.
forecast_design <- function(run, times, data, time, id) {
  source <- if (!is.null(data)) later_source(data, time, id, "error", run$data$design)
  read_design(source, run$model, times, run$data, plan = TRUE)
}

# Where the paths begin: the fit's `params`, how many rows of each subject are `known`, and for
# those with any the `last` particles or the Kalman filter's state.
forecast_start <- function(run, data) {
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
  list(params = run$model$params, known = known_counts(data, run$data), last = last)
}

forecast_rows <- function(data, start) {
  rows <- shown_rows(data)
  rows[rank_in_subject(data$subject)[rows] > start$known[data$subject[rows]]]
}

# `summaries` has a matrix for each row reached, with a column for each variable. The record keeps
# what particles() needs to draw the paths again.
new_forecast <- function(run, data, starts, summaries, settings) {
  variables <- settings$variables
  rows <- forecast_rows(data, starts[[1]])
  values <- lapply(
    summaries[rows], function(summary) summary %||% rep(NA_real_, 4 * length(variables))
  )
  columns <- c(
    label_rows(data, rep(rows, each = length(variables))),
    list(variable = rep(variables, length(rows))),
    matrix_columns(matrix(as.double(unlist(values)), ncol = 4, byrow = TRUE), summary_names)
  )
  forecast <- new_frame(columns, "implicitpf_forecast")
  past <- list(
    model = store_model(run$model), data = run$data$design, settings = run$settings,
    columns = run$columns
  )
  attr(forecast, "forecast") <- list(
    format_version = format_version, columns = columns, level = settings$level, past = past,
    paths = list(
      data = data$design, starts = starts, settings = settings[names(settings) != "threads"]
    )
  )
  forecast
}
