#' Estimate the hidden state from all the data
#'
#' Draws weighted paths of the state given the whole series, so that each estimate uses later data
#' as well as earlier.
#'
#' A filter's own paths all descend from a few early particles, because of resampling. There are
#' two ways round that.
#'
#' * `"auto"` draws each step with all the later data in view, as [log_likelihood()] does, so it
#'   seldom has to resample. Wherever that has cost most of their variety, it lets each path
#'   change to another parent, bending the next few steps to join the two. If few particles
#'   counted at some row, or if joins would span many rows, as under a long `lag()`, it first
#'   repeats its forward pass with more. [diagnostics()] then describes that pass, and the
#'   likelihood is the first's. Paths with [increments][implicitpf_increments] cannot be bent. Where
#'   all the states are counts or regimes, those that meet exchange their pasts, and further passes
#'   supply any variety that is still lacking.
#' * `"backward"` is section 4 of the paper. It runs the filter with `lag = 0`. After each row, each
#'   of the `depth` positions before it is drawn again by implicit sampling, given its two
#'   neighbours and its own observation. These are small moves, so a long series needs a large
#'   `depth`.
#'
#' Both kinds of move are accepted by a Metropolis test, which keeps them exact for a nonlinear
#' model. If some states have no noise, two neighbours leave no room between them, and a longer
#' stretch is redrawn between fixed ends. A state that no noise ever reaches cannot be moved at all.
#' The column `distinct` of [diagnostics()] shows how much variety is left at each time, and there
#' is a warning if it collapses. A position counts as distinct however little it was moved.
#'
#' The noises of every step are stored, so memory grows with the particles times the steps. With an
#' unknown constant such as a random effect, or with the sparse guides of many states (see
#' [implicit_filter()]), `"auto"` makes no moves and stores no noises. If resampling has left too
#' few distinct paths, it pools several passes, and takes that many times as long.
#'
#' @inheritParams implicit_filter
#' @param uncertainty `TRUE` or `FALSE`: whether to allow for
#'   [the uncertainty of the parameters][implicitpf_uncertainty], if `model` is a fit or draws. The
#'   log-likelihood and [diagnostics()] are then those at a typical value.
#' @param method A string: `"auto"` or `"backward"`.
#' @param depth A whole number, how many positions backward sampling redraws after each row. `NULL`
#'   is 5 for `"backward"` and 0 for `"auto"`.
#' @param keep_particles `TRUE` to store the paths for [particles()], or `FALSE` for their ends.
#' @return A data frame like that of [implicit_filter()], with each estimate given all the data.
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
