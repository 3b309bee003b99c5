#' Estimate the hidden state with the implicit particle filter
#'
#' Estimates the state at each time from the data up to that time. The filter draws its particles
#' around the most probable paths to the next observation, so it needs far fewer than [sir_filter()]
#' when the data are precise or the states are many. `vignette("default-filter")` describes the
#' method.
#'
#' @section Automatic checks:
#' By default, a run is checked for collapsed weights, persistently improbable data and missed
#' modes. If it fails, larger runs correct the estimates, which can take tens of times as long.
#' `print()` reports this, and there is a warning if doubt remains. If you give `n_particles` or
#' `lag`, there are no larger runs, and a failed check is a warning.
#'
#' The checks can miss a mode. If the posterior may have several, compare different seeds.
#'
#' @section Many states:
#' From about a hundred states, the filter uses a sparse proposal whose cost is linear in their
#' number. **It follows one mode only.** It needs noise in the dynamics, no `exact()` observations,
#' and states that each interact with few others. Otherwise the cost is cubic, which limits a model
#' to some hundreds of states.
#'
#' `scheme = "exponential"` couples all the states that linear terms connect. For a large grid with
#' diffusion, use `"rk4"` with a stable step, or [ensemble_kalman_filter()].
#'
#' @section Little or no noise:
#' Without noise in the dynamics, resampling leaves ever fewer distinct particles. The default then
#' switches to a regularised filter, which redraws them from a kernel density. **Its estimates and
#' likelihood are approximate**, as `print()` and [diagnostics()] report. It needs more particles
#' than states, and they can cross a bound that the dynamics respect. Give a `lag` to prevent the
#' switch. [log_likelihood()], the smoother and the estimators never make it.
#'
#' @param model A model from [sde_model()] or [function_model()], or a fit, which supplies its
#'   model, estimates and data.
#' @param data A data frame, or another form in [implicitpf_input].
#' @param n_particles A whole number of particles. `NULL` starts with 1,000, and allows more if the
#'   automatic checks fail.
#' @param ... Must be empty.
#' @param map A string, the proposal: `"auto"` or one of [implicitpf_maps].
#' @param lag A whole number, how many earlier intervals are redrawn with each new row of data
#'   (block sampling). A lag guards against collapse, and takes about `lag + 1` times as long.
#'   `NULL` is automatic for `map = "auto"`, and otherwise 0.
#' @param map_options A named list of the map's options.
#' @param params A named numeric vector or list that overrides the model's parameters.
#' @param time A string, the name of the time column.
#' @param id A string, the name of the subject column, if any.
#' @param repeated A string: rows with the same time are an `"error"`, or independent
#'   `"replicates"`.
#' @param times A vector of extra times to report at. They trigger no `reset`, but each ends a step,
#'   which can change the discretisation.
#' @param variables A character vector of the states, definitions, random effects or observations to
#'   report. `NULL` is the states. An observation gives its expected value before any censoring, and
#'   an indexed name gives all its elements.
#' @param level A number between 0 and 1, the probability of the intervals.
#' @param probs A numeric vector of probabilities. Each adds a quantile column, such as `q25`.
#' @param resampling A string: `"systematic"`, `"multinomial"`, `"stratified"` or `"residual"`.
#' @param ess_threshold A number from 0 (never) to 1 (always). Particles are resampled when their
#'   effective sample size falls below this fraction. Unless it is 0, `map = "auto"` may resample
#'   more often.
#' @param keep_particles `TRUE` to store the [particles()] at every time, or `FALSE` for the last
#'   only.
#' @param threads A whole number, the most threads to use.
#' @param seed A whole number, or `NULL` to use R's random stream.
#' @param progress `TRUE` to show a progress bar.
#' @return A data frame of class `implicitpf_filter`, with a row for each time and variable. Its
#'   columns are any id, `time`, `variable`, `mean`, `sd`, `lower`, `upper` and `median`.
#'   [implicitpf-package] lists the functions that take it.
#' @inherit implicitpf-package references
#' @family filters
#' @examples
#' model <- sde_model(
#'   dynamics = list(dx ~ -10 * x * (x^2 - 0.5) * dt + sqrt(sigma) * dw),
#'   observations = list(y ~ normal(x, sqrt(s))),
#'   initial = list(x ~ 0),
#'   params = c(sigma = 0.1, s = 0.025), t0 = 0
#' )
#' data <- simulate(model, times = 1:100 / 100, seed = 1)
#' fit <- implicit_filter(model, data, seed = 1)
#' fit
#' plot(fit)
#' @export
implicit_filter <- function(model, data, n_particles = NULL, ..., map = "auto", lag = NULL,
                            map_options = list(), params = NULL, time = "time", id = NULL,
                            repeated = "error", times = NULL, variables = NULL, level = 0.95,
                            probs = NULL, resampling = "systematic", ess_threshold = 0.5,
                            keep_particles = FALSE, threads = 1, seed = NULL,
                            progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated, times)
  model <- inputs$model
  data <- inputs$data
  map <- check_map(map, map_options, model)
  settings <- particle_settings(map, n_particles, resampling, ess_threshold, threads, seed, lag)
  settings$spends <- may_spend(n_particles, settings)
  settings$may_track <- is.null(settings$lag)
  settings <- add_reporting(settings, level, keep_particles, variables, model, probs)
  run_filter(model, data, params, settings, progress)
}
