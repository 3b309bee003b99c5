#' The weighted particles of a filter
#'
#' Extracts the particles of a filter, or the paths of a smoother or a forecast.
#'
#' @param fit The result of a filter, a smoother or `predict()`.
#' @param ... Must be empty.
#' @return A data frame with any id, `time`, `particle`, `weight`, and each state and random effect.
#'   It covers the last time, or all times with `keep_particles = TRUE`. The weights at each time
#'   sum to 1. Ignore the states of particles with weight 0.
#'
#'   In a smoother or a forecast, `particle` identifies a path over time. In a filter it does not. A
#'   smoother with parameter uncertainty has columns for the parameters too. A forecast has equal
#'   weights, and a column for each variable.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' cloud <- particles(implicit_filter(model, Nile, seed = 1))
#' sum(cloud$weight[cloud$x < 800]) # the probability that the last level is below 800
#' @export
particles <- function(fit, ...) UseMethod("particles")

#' @export
particles.default <- function(fit, ...) {
  check_dots()
  run <- run_of(fit)
  if (length(run$particles$weight) == 0) {
    fail("fit", c(
      "This result has no particles.",
      i = "The Kalman filter has none, and a filter that stopped early has them only with
           {.code keep_particles = TRUE}."
    ))
  }
  size <- run$settings$n_particles
  run <- reopen(run)
  data <- run$data
  rows <- if (run$settings$keep_particles) shown_rows(data) else last_of_each(data$subject)
  columns <- run$particles
  effects <- run$model$compiled$effect_values
  if (length(effects) > 0) {
    task <- prepare_run(run$model, data, NULL, run$settings)
    when <- c(row_occasions(data, rows), list(set = run$set_of))
    columns[names(effects)] <- evaluate_columns(task, t(effects), columns[-1], when)
  }
  columns[run$model$compiled$history] <- NULL
  columns <- c(columns, set_columns(run$settings$sets, rep(run$set_of, length(rows))))
  particle_frame(data, rows, size, columns)
}

particle_frame <- function(data, rows, size, columns) {
  labels <- lapply(label_rows(data, rows), rep, times = rep.int(size, length(rows)))
  new_frame(c(labels, list(particle = rep.int(seq_len(size), length(rows))), columns))
}

#' @export
particles.implicitpf_forecast <- function(fit, ...) {
  check_dots()
  paths <- open_paths_of(record_of(fit, "forecast"))
  data <- paths$data
  settings <- paths$settings
  rows <- forecast_rows(data, paths$starts[[1]])
  count <- length(settings$variables)
  check_limit("stored", (count + 3) * settings$n_particles * length(rows), "numbers in the paths")
  # Each batch of starts has streams of its own.
  batches <- split(paths$starts, paths$batch %||% 1L)
  settings$n_particles <- as.integer(ceiling(settings$n_particles / length(batches)))
  report <- progress_reporter(interactive(), "Forecasting")
  drawn <- lapply(seq_along(batches), function(k) {
    settings$replicate <- -k
    own <- part_of(report, k, length(batches))
    suppressWarnings(collect_paths(paths$model, data, batches[[k]], settings, own))[rows]
  })
  # By row and then by batch. A row that no path reached is NA.
  drawn <- do.call(rbind, drawn)
  absent <- rep(NA_real_, max(settings$n_particles, lengths(batches)))
  columns <- lapply(seq_len(count), function(j) {
    as.double(unlist(lapply(drawn, function(values) values[[j]] %||% absent), use.names = FALSE))
  })
  size <- length(absent) * length(batches)
  names(columns) <- settings$variables
  particle_frame(data, rows, size, c(list(weight = rep(1 / size, size * length(rows))), columns))
}

set_columns <- function(sets, chosen) {
  if (!is.null(sets)) matrix_columns(t(unname(sets))[chosen, , drop = FALSE], rownames(sets))
}
