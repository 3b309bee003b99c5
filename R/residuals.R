#' Check a model by its one-step-ahead residuals
#'
#' Each observation is compared with its forecast from the data at earlier times. The residual is
#' the standard normal quantile of the probability of a smaller value. If the model is right,
#' residuals are standard normal and independent over time, whatever the family. For counts, the
#' probability of an equal value is split at random, which keeps that true.
#'
#' Within an `mvnormal()` formula each column is also given those before it, so that they are
#' independent. Other observations at one time share the error of the state's forecast, so their
#' residuals can be correlated.
#'
#' The filter is run again to get its forecasts. A smoother's residuals are those of
#' [implicit_filter()] with the same settings. Far in a tail, where fewer than about five particles
#' reach, a normal approximation takes over: a residual beyond 3 is large, but its size is rough.
#'
#' @inheritParams predict.implicitpf_filter
#' @return A data frame of class `implicitpf_residuals`, with a row for each observation that is not
#'   missing, and the columns `time`, `variable` and `residual`. It has a
#'   [plot()][plot.implicitpf_residuals]. Subsetting it gives a plain data frame.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' errors <- residuals(implicit_filter(model, Nile, seed = 1))
#' sd(errors$residual)
#' plot(errors)
#' @importFrom stats residuals
#' @export
residuals.implicitpf_filter <- function(object, ..., threads = 1, seed = NULL,
                                        progress = interactive()) {
  check_dots()
  run <- run_with_rows(object)
  data <- run$data
  task <- prepare_run(run$model, data)
  settings <- run$settings
  settings$threads <- check_count(threads, "threads")
  settings$seed <- resolve_seed(seed %||% settings$seed %||% 0)
  uniforms <- array(core_uniforms(settings$seed, 0L, length(data$values)), dim(data$values))
  scores <- array(NA_real_, dim(data$values))
  records <- split(seq_along(data$row_of), factor(data$row_of, seq_along(data$clock)))
  # A watcher for the core. `forecast` makes a function that scores a record.
  watch <- function(forecast) {
    function(row, ...) {
      if (length(records[[row]]) > 0) score <- forecast(task, data, row, ...)
      for (k in records[[row]]) scores[, k] <<- score(data$values[, k], uniforms[, k])
    }
  }
  report <- progress_reporter(progress, "Finding residuals")
  if (!method_of(settings)$particles) {
    run_kalman(run$model, task, report, watch = watch(gaussian_scorer))
  } else {
    core_step_ahead(task, settings, report, watch(particle_scorer))
  }
  new_residuals(scores, data, task$compiled$series)
}

new_residuals <- function(scores, data, series) {
  present <- which(!is.na(data$values))
  columns <- list(
    time = data$times[data$row_of[col(scores)[present]]], variable = series[row(scores)[present]],
    residual = scores[present]
  )
  if (anyNA(columns$residual)) {
    caution("failures", "No forecast could be made for time
                         {show_some(unique(columns$time[is.na(columns$residual)]))}, so the
                         residuals there are NA.")
  }
  new_frame(columns, "implicitpf_residuals")
}

# Calls score(index, present) for each formula with data, where `present` numbers its series that
# have some among all the series.
score_formulas <- function(compiled, y, score) {
  scores <- rep(NA_real_, length(y))
  sizes <- lengths(lapply(compiled$observations, `[[`, "series"))
  owner <- rep(seq_along(sizes), sizes)
  for (index in unique(owner[!is.na(y)])) {
    present <- which(owner == index & !is.na(y))
    scores[present] <- score(index, present)
  }
  scores
}

# Each row of `errors`, standardised column by column given the columns before.
whiten <- function(errors, covariance) {
  root <- tryCatch(chol(covariance), error = function(error) NULL)
  if (is.null(root)) errors * NA else t(backsolve(root, t(errors), transpose = TRUE))
}

gaussian_scorer <- function(bound, data, row, mean, root) {
  seen <- predict_gaussian(bound, mean, root, data, row)
  function(y, uniforms) {
    score_formulas(bound$compiled, y, function(index, present) {
      family <- observation_families[[bound$compiled$observations[[index]]$family]]
      location <- seen$mean[present]
      errors <- eval(
        family$gaussian$residual %||% quote(y - mean),
        list(y = y[present], mean = location, meanlog = location), baseenv()
      )
      whiten(t(errors), seen$covariance[present, present, drop = FALSE])
    })
  }
}

# Particles for which a family is undefined are left out, as the filter leaves them out.
particle_scorer <- function(bound, data, row, states, weights) {
  compiled <- bound$compiled
  states <- states[weights > 0, , drop = FALSE]
  weights <- weights[weights > 0]
  arguments <- evaluate_arguments(bound, states, data, rep(row, nrow(states)))
  function(y, uniforms) {
    score_formulas(compiled, y, function(index, present) {
      part <- compiled$observations[[index]]
      family <- observation_families[[part$family]]
      valid <- in_range(family, arguments[[index]])
      if (!any(valid)) {
        return(NA)
      }
      given <- arguments[[index]][valid, , drop = FALSE]
      share <- weights[valid] / sum(weights[valid])
      if (part$family == "mvnormal") {
        means <- given[, match(compiled$series[present], part$series), drop = FALSE]
        errors <- rep(y[present], each = nrow(means)) - means
        return(sequential_scores(errors, share, bound$covariance[present, present, drop = FALSE]))
      }
      datum <- list(y = y[present], u = uniforms[present], weights = share)
      columns <- lapply(seq_len(ncol(given)), function(j) given[, j])
      pool_scores(do.call(family$score, c(list(datum), columns)), share)
    })
  }
}

effective_size <- function(weights) sum(weights)^2 / sum(weights^2)

# The normal score of a mixture, from those of its parts.
#
# With precise data a tail that no particle reaches looks far thinner than it is. There the scores
# are taken as N(m, s^2), for which the answer is m / sqrt(1 + s^2). It must lie between the edge of
# what the particles resolve and their own answer.
pool_scores <- function(scores, weights, fewest = 5) {
  bound <- max(40, abs(scores[is.finite(scores)]))
  scores <- pmin(pmax(scores, -bound), bound)
  side <- if (sum(weights * stats::pnorm(scores)) > 0.5) 1 else -1
  terms <- log(weights) + stats::pnorm(-side * scores, log.p = TRUE)
  shares <- exp(terms - max(terms))
  direct <- -stats::qnorm(max(terms) + log(sum(shares)), log.p = TRUE)
  if (effective_size(shares) >= fewest) {
    return(side * direct)
  }
  centre <- sum(weights * scores)
  smooth <- side * centre / sqrt(1 + sum(weights * (scores - centre)^2))
  edge <- -stats::qnorm(min(fewest / effective_size(weights), 0.5))
  side * min(direct, max(smooth, edge))
}

# Each column is given those before it by weighting the particles with them. Once that leaves too
# few, the forecast is taken as normal.
sequential_scores <- function(errors, weights, covariance, fewest = 50) {
  moments <- stats::cov.wt(errors, weights, method = "ML")
  scores <- c(whiten(t(moments$center), moments$cov + covariance))
  own <- whiten(errors, covariance)
  log_weights <- log(weights)
  for (j in seq_along(scores)) {
    weights <- exp(log_weights - max(log_weights))
    if (j > 1 && effective_size(weights) < fewest) break
    scores[j] <- pool_scores(own[, j], weights / sum(weights))
    log_weights <- log_weights - own[, j]^2 / 2
  }
  scores
}
