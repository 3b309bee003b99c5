#' Check a model by its one-step-ahead residuals
#'
#' Computes quantile residuals: each observation's probability integral transform under its
#' one-step-ahead forecast, mapped to the normal scale. If the model is right, they are standard
#' normal and independent over time. Those of counts and censored data are randomised.
#'
#' Residuals at the same time can be correlated, except within one `mvnormal()` formula, where each
#' column is conditioned on those before it. The size of a residual beyond 3 is only rough. The
#' filter is run again to compute them, and a smoother gives those of [implicit_filter()].
#'
#' @inheritParams predict.implicitpf_filter
#' @return A data frame of class `implicitpf_residuals`, with a row for each observed value and the
#'   columns `time`, `variable` and `residual`, after any id. It has a
#'   [plot()][plot.implicitpf_residuals] method.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' errors <- residuals(implicit_filter(model, Nile, seed = 1))
#' sd(errors$residual)
#' plot(errors)
#' @importFrom stats residuals
#' @export
residuals.implicitpf_filter <- function(object, ..., threads = 1, seed = NULL,
                                        progress = interactive()) {
  check_dots()
  run <- open_run(object)
  check_drawable(run$model, "residuals")
  new_residuals(record_scores(run, threads, seed, progress), run$data, run$model$compiled$series)
}

# A residual for each of the data's `values`.
record_scores <- function(run, threads, seed, progress) {
  data <- run$data
  settings <- run$settings
  settings[c("level", "variables")] <- NULL
  settings$threads <- check_count(threads, "threads")
  settings$seed <- resolve_seed(seed %||% settings$seed %||% 0)
  task <- prepare_run(run$model, data, NULL, settings, progress)
  report <- progress_reporter(progress, "Finding residuals")
  scores <- array(NA_real_, dim(data$values))
  if (!method_of(settings)$particles) {
    scores[] <- call_core(core_kalman(task, c(settings, scores = TRUE), report))$scores
    return(scores)
  }
  counts <- nrow(data$values) * tabulate(data$subject[data$row_of], length(data$start))
  uniforms <- core_named_uniforms(settings$seed, paste("residuals", data$keys), counts)
  dim(uniforms) <- dim(data$values)
  records <- split(seq_along(data$row_of), factor(data$row_of, seq_along(data$clock)))
  watch <- function(row, states, weights, horizon) {
    for (k in records[[row]]) {
      record <- c(record_occasion(data, k), list(u = uniforms[, k]))
      scores[, k] <<- particle_scores(task, record, states, weights)
    }
  }
  watch_forecasts(task, settings, settings$spent, report, watch, 1L, TRUE)
  scores
}

# The score of an exact value that was known beforehand, which has no residual.
foregone <- Inf

new_residuals <- function(scores, data, series) {
  present <- which(!is.na(data$values) & !scores %in% foregone)
  rows <- data$row_of[col(scores)[present]]
  columns <- c(
    label_rows(data, rows),
    list(variable = series[row(scores)[present]], residual = scores[present])
  )
  if (anyNA(columns$residual)) {
    caution("failures", "No forecast could be made for
                         {show_rows(data, rows[is.na(columns$residual)])}, so the residuals there
                         are NA.")
  }
  new_frame(columns, "implicitpf_residuals")
}
