#' Identify parameters by stochastic approximation
#'
#' Runs the paper's Robbins-Monro iteration, which finds the parameters at which a statistic of the
#' filter's output has mean 0. It is less precise than [fit_sde()], and gives no standard errors.
#'
#' @section The built-in statistic:
#' The statistic is `scale` times the lag-one autocorrelation of the filter's corrections, averaged
#' over `states`. A correction is the filtered mean minus the mean predicted from the time before.
#' The first is omitted if the initial state is random. This identifies one noise parameter, of
#' either the dynamics or the observations.
#'
#' @section The iteration:
#' Steps are taken on the log or logit scale that the bounds imply, and are halved if they make the
#' model invalid or stop the filter. By default the gain is estimated, and the iterates are averaged
#' until they meet `tolerance`. If `n_iter` steps are too few, there is an
#' `implicitpf_warning_convergence`.
#'
#' With a `gain`, exactly `n_iter` steps are taken, with no averaging or convergence check. Each
#' adds the gain times the statistic. `vignette("reproducing-the-paper")` explains how this differs
#' from the paper's update.
#'
#' @inheritParams fit_sde
#' @param start A named numeric vector or list of starting values.
#' @param statistic A function that takes the result of [implicit_filter()] and returns a number for
#'   each parameter, or `NULL` for the built-in one. If it has an argument `params`, that gets their
#'   current values.
#' @param lower,upper Bounds, as in [fit_sde()]. With the built-in statistic, `lower = NULL`
#'   means 0.
#' @param n_particles A whole number of particles for each run.
#' @param gain A number `a` for the gains `a / n`, a function of the step number `n`, a vector of
#'   gains, or `NULL`. Gains must be negative if the statistic rises with the parameter.
#' @param scale A positive number, the paper's C.
#' @param n_iter A whole number, the most steps. `NULL` is the length of a vector `gain`, or
#'   else 200.
#' @param tolerance A positive number, the target Monte Carlo error relative to the parameter's
#'   distance from its bound, or to its size if it has none.
#' @param states A character vector of states, or `NULL` for all.
#' @param segment A whole number of rows, or `NULL`. Each segment of this length is filtered without
#'   resampling for the statistic, and again with resampling to start the next.
#' @param ess_threshold A number from 0 to 1, as in [implicit_filter()]. The paper's value of 0
#'   biases the estimate, and lets a long run collapse.
#' @param lag,resampling As in [implicit_filter()].
#' @return A data frame of class `implicitpf_trace`, with the columns `iteration` (0 is the start),
#'   `parameter`, `estimate` and `statistic`. The last iteration is the result, which `coef()`
#'   extracts. `plot()` draws the trace.
#' @inherit implicitpf-package references
#' @family estimators
#' @examples
#' model <- sde_model(
#'   dx ~ sqrt(sigma) * dw, y ~ normal(x, sqrt(s)), x ~ 0,
#'   params = c(sigma = 0.01, s = 1e-4), t0 = 0
#' )
#' data <- simulate(model, times = 1:1000 / 100, seed = 1)
#' trace <- identify_params(model, data, start = c(sigma = 0.1), seed = 1)
#' coef(trace)
#' plot(trace)
#'
#' # The paper's settings
#' identify_params(
#'   model, data[1:100, ], c(sigma = 0.1),
#'   n_particles = 50, gain = 1, n_iter = 13, ess_threshold = 0, seed = 1
#' )
#'
#' # A statistic of one's own: the mean square of the errors of prediction, less its expected value
#' excess <- function(fit, params) {
#'   variance <- head(fit$sd, -1)^2 + 0.01 * params[["sigma"]] + 1e-4
#'   mean((data$y[-1] - head(fit$mean, -1))^2 / variance) - 1
#' }
#' coef(identify_params(model, data, c(sigma = 0.1), statistic = excess, lower = 0, seed = 1))
#' @export
identify_params <- function(model, data, start, ..., statistic = NULL, lower = NULL,
                            upper = NULL, n_particles = 500, gain = NULL, scale = 4,
                            n_iter = NULL, tolerance = 0.02, states = NULL, segment = NULL,
                            ess_threshold = 1, map = "auto", lag = 0, map_options = list(),
                            params = NULL, time = "time", id = NULL, repeated = "error",
                            resampling = "systematic", threads = 1, seed = NULL,
                            progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated)
  model <- inputs$model
  data <- inputs$data
  start <- check_estimated(start, model, params)
  measure <- if (is.null(statistic)) {
    if (!model$compiled$is_smooth) refuse_increments("The paper's statistic")
    increment_statistic(model, data, start, scale, states, segment)
  } else {
    unused <- c(scale = !missing(scale), states = !is.null(states), segment = !is.null(segment))
    user_statistic(statistic, unused)
  }
  space <- check_space(start, lower %||% if (is.null(statistic)) 0, upper, model$shapes)
  rule <- check_gains(gain, n_iter)
  rule$tolerance <- check_number(tolerance, "tolerance", lower = 0, open = TRUE)
  rule$least_units <- ifelse(space$bounded, 0, 0.1 * ifelse(start == 0, 1, abs(start)))
  map <- check_map(map, map_options, model)
  tick <- run_counter(progress, "Identifying")
  settings <- particle_settings(map, n_particles, resampling, ess_threshold, threads, seed, lag)
  problem <- new_problem(model, data, params, start, settings)

  trace <- approximate(problem, measure, space, start, rule, tick)
  result <- new_estimation(
    list(
      iteration = rep(seq_along(trace$points) - 1L, each = length(start)),
      parameter = rep(names(start), length(trace$points)),
      estimate = unname(c(start, unlist(lapply(trace$points[-1], to_values, space = space)))),
      statistic = unlist(trace$statistics)
    ),
    "implicitpf_trace",
    outcome = trace$outcome, averaged = trace$averaged,
    settings = settings[names(settings) != "threads"]
  )
  warn_of_outcome(trace$outcome, length(trace$points) - 1)
  result
}

check_gains <- function(gain, n_iter) {
  listed <- is.numeric(gain) && length(gain) > 1
  n_iter <- check_count(n_iter %||% if (listed) length(gain) else 200, "n_iter")
  check_limit("stored", n_iter, "iterations")
  gains <- if (is.function(gain)) {
    vapply(seq_len(n_iter), function(n) {
      value <- call_argument(gain, "gain", sprintf("n = %d", n), n)
      check_number(value, sprintf("gain(%d)", n))
    }, 0)
  } else if (!is.null(gain)) {
    if (!is.numeric(gain) || !all(is.finite(gain)) || !length(gain) %in% c(1, n_iter)) {
      refuse_argument("gain", "NULL, a number, a function, or a number for each of `n_iter`", gain)
    }
    if (listed) as.double(gain) else gain / seq_len(n_iter)
  }
  list(gains = gains, n_iter = n_iter)
}

# Runs the loop. Only the start must be a point where the filter works, and only the warnings at the
# last iterate are passed on.
approximate <- function(problem, measure, space, start, rule, tick) {
  first <- to_point(space, start)
  heard <- list()
  evaluate <- function(point, replicate) {
    tick()
    problem$settings$replicate <- replicate
    at_start <- replicate == 1 && identical(point, first)
    give_up <- function(error) if (at_start) stop(error) else list(value = numeric())
    outcome <- tryCatch(
      measure(problem, if (at_start) start else to_values(space, point)),
      implicitpf_error_params = give_up, implicitpf_error_stopped = give_up
    )
    if (length(outcome$value) > 0) {
      current <- Filter(function(earlier) earlier$replicate == replicate, heard)
      heard <<- c(current, list(c(outcome, list(point = point, replicate = replicate))))
    }
    outcome$value
  }
  trace <- core_identify(evaluate, first, rule)
  last <- trace$points[[length(trace$points)]]
  Find(function(outcome) identical(outcome$point, last), heard)$warn()
  trace
}

warn_of_outcome <- function(outcome, steps) {
  bullets <- switch(outcome,
    unsettled = c(
      "The iterates did not settle in {steps} step{?s}.",
      i = "Look at {.fn plot} of the result. If they drift, the statistic may have no root for these
           data; if they scatter, try more particles or a higher {.arg n_iter}."
    ),
    unresponsive = c(
      "The statistic does not respond to each parameter, so the search ended at step {steps}.",
      i = "Try another {.arg start} or {.arg statistic}."
    ),
    stuck = c(
      "The search ended after {steps} step{?s}, at the edge of where the filter can run.",
      i = "Check {.arg lower}, {.arg upper} and any {.arg gain}."
    )
  )
  if (!is.null(bullets)) caution("convergence", bullets)
}
