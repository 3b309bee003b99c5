#' Forecast states and observations
#'
#' Carries the estimate at a fit's last time forward by the dynamics. The bands for observations
#' include their own error, so they are where new data should fall. The parameters are taken as
#' known.
#'
#' Paths are drawn from the weighted particles. A Kalman filter's forecast is computed from its mean
#' and covariance instead. Each of `times` counts as a row, so a state in the model's `reset`
#' accumulates from one to the next. An angle is summarised on the turn about its mean direction.
#'
#' @inheritParams update.implicitpf_filter
#' @param times A vector of distinct times of the same kind as the fit's, all after its last. It may
#'   be left out if `data` is given.
#' @param data A data frame with the model's covariates at each of the times, or `NULL`.
#' @param level A number between 0 and 1, the probability that lies between `lower` and `upper`.
#'   `NULL` is the fit's own.
#' @param n_paths A whole number, how many paths to draw.
#' @param seed A whole number, or `NULL` for the fit's own. R's random stream is never used.
#' @return A data frame of class `implicitpf_forecast`, with a row for each time and each state and
#'   observation, and the columns `time`, `variable`, `mean`, `sd`, `lower` and `upper`. Its
#'   [plot()][plot.implicitpf_filter] continues the fit's. Subsetting it gives a plain data frame.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' forecast <- predict(implicit_filter(model, Nile, seed = 1), times = 1971:1990)
#' head(forecast)
#' plot(forecast)
#' @importFrom stats predict
#' @export
predict.implicitpf_filter <- function(object, times, ..., data = NULL, time = "time", level = NULL,
                                      n_paths = 10000, threads = 1, seed = NULL,
                                      progress = interactive()) {
  check_dots()
  run <- run_with_rows(object)
  model <- run$model
  check_given(missing(times) && is.null(data), "times")
  wanted <- validate_times(if (!missing(times)) times, data, model, time)
  wanted$values <- run$data$values[, 0, drop = FALSE]
  all <- join_data(
    run$data, wanted, if (missing(times)) "data" else "times",
    "A forecast is for later times. For an earlier one, give the smoother a row of NA there."
  )
  level <- check_number(level %||% run$settings$level, "level", 0, 1, open = TRUE)
  settings <- particle_settings(
    plain_method("sir"), check_count(n_paths, "n_paths", lower = 2), "systematic", 0, threads,
    seed %||% run$settings$seed %||% 0
  )
  if (is.null(run$particles) && is.null(run$state)) {
    run <- run_with_rows(suppressWarnings(continue_run(run, run$data, settings$threads, FALSE)))
  }
  report <- progress_reporter(progress, "Forecasting")
  summaries <- if (!method_of(run$settings)$particles) {
    forecast_moments(run, all, level, report)
  } else {
    forecast_paths(run, all, level, settings, report)
  }
  new_forecast(run, wanted$times, summaries, level)
}

# `summaries` has a matrix for each time reached, with a column for each variable.
new_forecast <- function(run, times, summaries, level) {
  variables <- c(run$model$compiled$states, run$model$compiled$series)
  values <- matrix(as.double(unlist(summaries))[seq_len(4 * length(variables) * length(times))], 4)
  columns <- list(
    time = rep(times, each = length(variables)), variable = rep(variables, length(times)),
    mean = values[1, ], sd = values[2, ], lower = values[3, ], upper = values[4, ]
  )
  forecast <- new_frame(columns, "implicitpf_forecast")
  past <- list(
    model = structure(run$model, class = "implicitpf_model"),
    data = store_data(run$data, run$model), columns = run$columns
  )
  attr(forecast, "forecast") <- list(
    format_version = format_version, columns = columns, level = level, past = past
  )
  forecast
}

# Equally weighted draws from the particles at the last time, as a state for the core.
starting_paths <- function(run, settings) {
  last <- lapply(run$particles, utils::tail, run$settings$n_particles)
  size <- settings$n_particles
  cumulative <- cumsum(last$weight)
  marks <- (seq_len(size) - core_uniforms(settings$seed, -1L, 1L)) / size * max(cumulative)
  chosen <- findInterval(marks, cumulative, left.open = TRUE) + 1L
  list(cloud = list(
    states = do.call(cbind, last[-1])[chosen, , drop = FALSE], log_weight = numeric(size),
    rows_done = length(run$data$clock), log_lik = 0
  ), report = NULL)
}

forecast_paths <- function(run, data, level, settings, report) {
  model <- run$model
  task <- prepare_run(model, data)
  check_storage(task, settings)
  settings$replicate <- -1L # apart from the streams of filters and of simulate()
  settings$state <- starting_paths(run, settings)
  angles <- angle_series(task$compiled)
  summaries <- undefined <- list()
  reports <- core_forecast(task, settings, report, function(row, states, weights) {
    states <- states[weights > 0, , drop = FALSE]
    draws <- draw_observations(task, states, data, rep(row, nrow(states)), settings$seed)
    draws[angles] <- lapply(draws[angles], function(x) unwrap(x, mean_direction(x[!is.na(x)])))
    if (length(undefined) == 0 && anyNA(draws, recursive = TRUE)) {
      undefined <<- list(draws = draws, times = rep(data$times[row], nrow(states)))
    }
    columns <- c(lapply(seq_len(ncol(states)), function(j) states[, j]), draws)
    summaries[[length(summaries) + 1]] <<- vapply(columns, summarise_draws, numeric(4), level)
  })
  warn_of_lost_paths(reports, settings$n_particles, model, data)
  if (length(undefined) > 0) warn_of_undefined(undefined$draws, TRUE, model, undefined$times)
  summaries
}

summarise_draws <- function(draws, level) {
  draws <- draws[!is.na(draws)]
  ends <- stats::quantile(draws, (1 + c(-level, level)) / 2, names = FALSE, type = 1)
  c(mean(draws), stats::sd(draws), ends)
}

series_families <- function(compiled) {
  unlist(lapply(compiled$observations, function(part) rep(part$family, length(part$series))))
}

angle_series <- function(compiled) which(series_families(compiled) == "wrapped_normal")
