#' Continue a filter with new data
#'
#' Continues a filter with its own model, parameters, settings and seed, also after [saveRDS()].
#' Usually only the new rows are filtered, and the result is identical to one run over all the data.
#'
#' A filter with [automatic checks][implicit_filter] starts again if it needs, or has needed, larger
#' runs. For a nonlinear model, some checks cover the whole series and are repeated only as it
#' doubles in length. In between, an update can miss a fault that a single run would have corrected.
#'
#' A smoother is always run again from the start.
#'
#' @param object The result of a filter or a smoother.
#' @param data A data frame or [sde_data()] with later rows or new subjects. The names of the time
#'   and id columns are remembered, as are tables of covariates and events. A new table replaces the
#'   old from its first time on, but must not change the past.
#' @param times A vector of extra times to report at.
#' @inheritParams sir_filter
#' @return A result like `object`, for the old and new rows together.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' fit <- implicit_filter(model, window(Nile, end = 1960), seed = 1)
#' fit <- update(fit, window(Nile, start = 1961))
#' identical(fit, implicit_filter(model, Nile, seed = 1))
#' @importFrom stats update
#' @export
update.implicitpf_filter <- function(object, data, ..., time = "time", id = NULL,
                                     repeated = "error", times = NULL, threads = 1,
                                     progress = interactive()) {
  check_dots()
  run <- open_run(object)
  model <- run$model
  earlier <- run$data
  source <- later_source(data, time, id, repeated, earlier$design)
  design <- read_design(source, model, times, earlier)
  data <- arrange_design(design, model, source$repeated)
  if (!is.null(design$covariates)) check_past_unchanged(data, earlier, model)
  recall_arranged(data$design, model, data)
  continue_run(run, data, check_count(threads, "threads"), progress)
}

# A smoother has no state to go on from, nor has a filter that stopped. They start again.
continue_run <- function(run, data, threads, progress) {
  settings <- c(run$settings, list(threads = threads))
  if (!is.null(settings$smoother)) {
    return(run_smoother(run$model, data, NULL, settings, progress))
  }
  run_filter(run$model, data, NULL, settings, progress, if (!is.null(run$state)) run)
}

# The same run, for other `variables` and perhaps only the subjects with some `keys`. Its warnings
# have been given.
run_again <- function(run, variables, keys = NULL) {
  run$settings[c("variables", "keep_particles")] <- list(variables, FALSE)
  run$state <- NULL
  data <- if (is.null(keys)) {
    run$data
  } else {
    arrange_design(keep_subjects(run$data$design, keys), run$model)
  }
  suppressWarnings(continue_run(run, data, 1L, interactive()))
}
