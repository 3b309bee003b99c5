#' Score forecasts from rolling origins
#'
#' Forecasts from each row of the data in turn, and scores the forecasts against the later
#' observations. Use it to compare models, or to see how far ahead one can forecast.
#'
#' The parameters are held fixed, so the scores are optimistic if they were estimated from the same
#' data. For an out-of-sample test, fit the earlier data and use
#' `forecast_scores(implicit_filter(fit, all_data))`.
#'
#' @inheritParams predict.implicitpf_mle
#' @param fit The result of [fit_sde()], [sample_posterior()] or a filter.
#' @param horizon A vector of whole numbers, how many rows ahead to forecast.
#' @param n_particles A whole number of particles. `NULL` starts with 2,000, and allows more as in
#'   [implicit_filter()].
#' @return A data frame with a row for each `variable` and `horizon`, and these averages over its
#'   `n` forecasts. Lower is better for the first three.
#'   * `log_score` is minus the log predictive density or probability.
#'   * `crps` is the continuous ranked probability score.
#'   * `rmse` is the root mean squared error.
#'   * `cover` is the fraction of observations within the prediction interval.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0)
#' forecast_scores(fit, horizon = c(1, 5, 20))
#' @export
forecast_scores <- function(fit, horizon = 1, ..., level = 0.95, n_particles = NULL, threads = 1,
                            seed = NULL, progress = interactive()) {
  check_dots()
  check_given(missing(fit), "fit")
  if (!inherits(fit, c("implicitpf_mle", "implicitpf_draws", "implicitpf_filter"))) {
    refuse_argument("fit", "the result of `fit_sde()`, of `sample_posterior()` or of a filter", fit)
  }
  run <- if (inherits(fit, "implicitpf_filter")) open_run(fit) else open_fit(fit)
  check_drawable(run$model, "forecast_scores")
  if (!is.numeric(horizon) || length(horizon) == 0) {
    refuse_argument("horizon", "whole numbers", horizon)
  }
  horizons <- sort(unique(vapply(horizon, check_count, 0L, "horizon")))
  level <- check_number(level, "level", 0, 1, open = TRUE)
  is_bootstrap <- identical(run$settings$method, "sir")
  method <- if (is_bootstrap) plain_method("sir") else check_map("auto", list(), run$model)
  settings <- particle_settings(
    method, n_particles %||% 2000, "systematic", 0.5, threads, seed %||% run$settings$seed %||% 0
  )
  settings$may_track <- !is_bootstrap
  has_chosen <- inherits(fit, "implicitpf_filter") && method_of(run$settings)$weighted
  if (!has_chosen && may_spend(n_particles, settings)) {
    trial <- add_reporting(c(settings, spends = TRUE), level, FALSE)
    run <- open_run(run_filter(run$model, run$data, NULL, trial, progress))
  }
  totals <- sum_scores(run, settings, horizons, level, progress_reporter(progress, "Scoring"))
  series <- run$model$compiled$series
  counts <- c(totals[1, , ])
  means <- lapply(2:5, function(k) ifelse(counts > 0, c(totals[k, , ]) / counts, NA_real_))
  new_frame(list(
    variable = rep(series, each = length(horizons)), horizon = rep(horizons, length(series)),
    log_score = means[[1]], crps = means[[2]], rmse = sqrt(means[[3]]), cover = means[[4]],
    n = as.integer(counts)
  ))
}

# The count and the four sums, by horizon and series.
sum_scores <- function(run, settings, horizons, level, report) {
  data <- run$data
  task <- prepare_fit(run$model, data, NULL, settings)
  count <- nrow(data$values)
  totals <- array(0, c(5, length(horizons), count))
  records <- split(seq_along(data$row_of), factor(data$row_of, seq_along(data$clock)))
  ranks <- rank_in_subject(data$subject)
  watch <- function(row, states, weights, horizon) {
    for (k in if (ranks[row] > horizon) records[[row]]) {
      stream <- paste("scores", k, horizon)
      uniform <- core_named_uniforms(settings$seed, stream, 1)
      even <- states[systematic_picks(weights, length(weights), uniform), , drop = FALSE]
      when <- record_occasion(data, k)
      draws <- draw_observations(task, even, when, settings$seed, stream)
      densities <- series_log_densities(task, even, when)
      for (j in which(!is.na(when$y))) {
        scores <- score_draws(when$y[j], draws[[j]], densities[, j], level)
        place <- match(horizon, horizons)
        if (!anyNA(scores)) totals[, place, j] <<- totals[, place, j] + c(1, scores)
      }
    }
  }
  runs <- watch_forecasts(task, settings, run$settings$spent, report, watch, horizons, FALSE)
  stopped <- Find(has_stopped, runs)
  if (!is.null(stopped)) fail("stopped", describe_stop(stopped, run$model, data, settings))
  totals
}

# A column for each series, which is NA for one without error.
series_log_densities <- function(task, states, when) {
  compiled <- task$compiled
  densities <- matrix(NA_real_, nrow(states), length(compiled$series))
  for (part in compiled$observations) {
    densities[, part$place] <- if (!is.null(part$cov)) {
      means <- evaluate_nodes(task, part$arguments[, 1], states, when)
      sds <- sqrt(diag(covariance_at(task, part, when)))
      stats::dnorm(when$y[part$place][col(means)], means, sds[col(means)], log = TRUE)
    } else if (part$family != "exact" || isTRUE(part$is_discrete)) {
      evaluate_nodes(task, part$log_density, states, when)
    } else {
      NA
    }
  }
  densities
}

# A series without error gets a kernel estimate of its density. Where few particles come near the
# datum, a normal with the draws' moments gives that.
score_draws <- function(y, draws, log_densities, level, fewest = 10) {
  draws <- sort(draws)
  count <- length(draws)
  if (count < 2) {
    return(NA)
  }
  if (all(is.na(log_densities))) {
    log_densities <- stats::dnorm(y, draws, stats::bw.nrd0(draws), log = TRUE)
  }
  largest <- max(log_densities[!is.na(log_densities)], -Inf)
  shares <- replace(exp(log_densities - largest), is.na(log_densities), 0)
  log_density <- if (largest > -Inf && effective_size(shares) >= fewest) {
    largest + log(mean(shares))
  } else {
    stats::dnorm(y, mean(draws), stats::sd(draws), log = TRUE)
  }
  spread <- sum((2 * seq_len(count) - count - 1) * draws) / (count * (count - 1))
  ends <- draws[ceiling(count * (1 + c(-level, level)) / 2)]
  c(-log_density, mean(abs(draws - y)) - spread, (mean(draws) - y)^2, ends[1] <= y && y <= ends[2])
}
