#' Continue a fit with later data
#'
#' A filter goes on from where it stopped, with its own model, parameters, settings and seed. The
#' result is identical to one run over all the rows, and only the new rows are filtered. That holds
#' after [saveRDS()] too, so a daily job can read a fit, update it and save it again.
#'
#' A filter that [chooses its effort][implicit_filter] starts again if the new rows fail its checks,
#' or if it had already spent more. A nonlinear model's checks also take further runs over all the
#' rows. Those are made each time that the rows have doubled, so in between the result can differ
#' from one run's where they alone would have found a fault.
#'
#' New data revise all of a smoother's estimates, so it is run again over all the rows.
#'
#' @param object The result of a filter or a smoother, as it was returned.
#' @param data A data frame of new rows, or a result of [sde_data()]. They are for new subjects, or
#'   later than their subject's last time. The fit remembers the names of its time and id, and its
#'   tables of covariates and events. A new table replaces the old from its own first time on. It
#'   may repeat the past, but not change it.
#' @inheritParams implicit_filter
#' @return The fit, over the old rows and the new.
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
