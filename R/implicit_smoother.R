#' Estimate the hidden state from all the data
#'
#' Draws weighted paths of the state given the whole series, so that each estimate uses later data
#' as well as earlier.
#'
#' Resampling leaves a filter with few distinct paths at early times. The smoother restores their
#' diversity by Metropolis moves, which keep it exact for a nonlinear model, or by repeating its
#' forward pass. Repeated passes take longer, and are typical with random effects,
#' [increments][implicitpf_increments] or many states.
#'
#' The column `distinct` of [diagnostics()] shows the diversity at each time, and there is a warning
#' if it collapses. It counts a path as distinct however little it was moved. The moves cannot
#' change a state that no noise reaches. Memory can grow as the number of particles times the number
#' of steps.
#'
#' @inheritParams sir_filter
#' @param n_particles A whole number of paths, or `NULL` as in [implicit_filter()].
#' @param uncertainty `TRUE` to allow for [parameter uncertainty][implicitpf_uncertainty] if `model`
#'   is a fit. The log-likelihood and diagnostics then refer to a central value.
#' @param method A string. `"auto"` looks ahead to all the later data, and then uses backward
#'   simulation. `"backward"` is section 4 of the paper: after each row, it redraws the `depth`
#'   previous states one at a time, so a long series needs a large `depth`.
#' @param depth A whole number. `NULL` is 5 for `"backward"` and 0 for `"auto"`.
#' @param keep_particles `TRUE` to store whole paths for [particles()], or `FALSE` for their ends.
#' @return A data frame like that of [implicit_filter()].
#' @inherit implicitpf-package references
#' @family filters
#' @examples
#' model <- sde_model(
#'   dynamics = list(dlevel ~ sqrt(q) * dw),
#'   observations = list(flow ~ normal(level, sqrt(s))),
#'   initial = list(level ~ normal(1000, 500)),
#'   params = c(q = 1469, s = 15099)
#' )
#' fit <- implicit_smoother(model, Nile, seed = 1)
#' plot(fit)
#'
#' # Paths answer questions about several times: did the level fall by 200 from 1895 to 1902?
#' paths <- particles(fit)
#' before <- paths[paths$time == 1895, ]
#' after <- paths[paths$time == 1902, ]
#' sum(before$weight[before$level - after$level > 200])
#' @export
implicit_smoother <- function(model, data, n_particles = NULL, ..., method = "auto", depth = NULL,
                              uncertainty = inherits(model, "implicitpf_estimation"),
                              params = NULL, time = "time", id = NULL, repeated = "error",
                              times = NULL, variables = NULL, level = 0.95, probs = NULL,
                              resampling = "systematic", ess_threshold = 0.5, keep_particles = TRUE,
                              threads = 1, seed = NULL, progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated, times)
  fit <- if (check_flag(uncertainty, "uncertainty")) model
  model <- inputs$model
  data <- inputs$data
  settings <- smoother_settings(
    model, n_particles, threads, seed, method, depth, resampling, ess_threshold
  )
  settings <- add_reporting(settings, level, keep_particles, variables, model, probs)
  if (!is.null(fit) && is.null(model$estimated)) {
    fail(
      "argument", "{.arg uncertainty} needs the result of {.fn fit_sde} or {.fn sample_posterior}."
    )
  }
  record <- if (!is.null(fit)) open_fit(fit)
  if (isFALSE(record$converged)) {
    notify("The fit did not converge, so its parameters are held fixed.")
  } else if (!is.null(record)) {
    return(smooth_uncertain(record, data, params, settings, NULL, progress))
  }
  run_smoother(model, data, params, settings, progress)
}

smoother_settings <- function(model, n_particles, threads, seed, method = "auto", depth = NULL,
                              resampling = "systematic", ess_threshold = 0.5) {
  method <- check_choice(method, "method", c("auto", "backward"))
  depth <- check_count(depth %||% if (method == "backward") 5 else 0, "depth", lower = 0)
  if (!model$compiled$is_smooth && (depth > 0 || method != "auto")) {
    refuse_increments("Backward sampling")
  }
  map <- check_map("auto", list(), model)
  settings <- particle_settings(map, n_particles, resampling, ess_threshold, threads, seed)
  spends <- method == "auto" && may_spend(n_particles, settings)
  c(settings, list(smoother = method, depth = depth, spends = spends))
}

# Each path takes one of `count` values of the parameters, other than those in `params`.
smooth_uncertain <- function(record, data, params, settings, count, progress) {
  model <- record$model
  model$params <- override_params(model, params)
  moves <- call_core(core_suits_lanes(core_of(model$compiled)))
  kind <- if (!moves) "apart" else if (isTRUE(record$is_normal)) "normal" else "other"
  count <- count %||% tuning$draws[[kind]]
  drawn <- draw_parameters(record, min(count, settings$n_particles), settings$seed, TRUE, progress)
  free <- setdiff(rownames(drawn$values), names(check_params(params, FALSE, model$shapes)))
  model$params[free] <- drawn$centre[free]
  settings$sets <- if (length(free) > 0) drawn$values[free, , drop = FALSE]
  run_smoother(model, data, NULL, settings, progress)
}

run_smoother <- function(model, data, params, settings, progress) {
  task <- prepare_fit(model, data, params, settings, progress)
  data$schedule <- task$schedule
  check_history(task, settings)
  report <- progress_reporter(progress, "Smoothing")
  # Backward sampling starts from the paper's filter, which does not look ahead.
  forward <- settings
  forward$rejoin <- settings$smoother == "auto"
  if (!forward$rejoin) forward$lag <- 0L
  run_with <- runner_of(core_smoother, task, forward, report)
  run <- judge_run(run_with(), model, data, settings)
  run <- spend_on_states(run, run_with, task, model, data, settings)
  result <- run$result
  if (run$whole$stopped) {
    # The results so far are those of smoothing the rows before the one that stopped it.
    done <- fold_reports(result$reports, data)$row
    earlier <- if (length(done) > 0) {
      before <- arrange_design(design_until(data, done), model)
      tryCatch(
        suppressWarnings(run_smoother(model, before, params, settings, FALSE)),
        implicitpf_error_stopped = function(error) error$results
      )
    }
    fail_with_results(describe_stop(result$reports, model, data, settings), earlier)
  }
  finish_filter(run, model, task$params, data, settings)
}
