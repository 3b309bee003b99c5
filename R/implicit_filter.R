#' Estimate the hidden state with the implicit particle filter
#'
#' At each time, estimates the state from the data up to then. The filter first finds the most
#' probable way to reach the next observation, and draws its particles around that, so that few are
#' wasted even when the data are precise or the states are many.
#'
#' All the steps between two observations are drawn jointly, at a cost that is linear in
#' their number. Each step uses the particle's true drift, tilted towards the data ahead, and each
#' weight is the exact ratio of the target density to the proposal's.
#'
#' @section What the default does:
#' Small pilot samples test how close to linear the model is around each row, and [diagnostics()]
#' shows what came of that. Where it is close, one minimisation guides the whole cloud. Elsewhere
#' the filter searches for several modes and draws from a mixture of them, in which some particles
#' follow the dynamics alone. `vignette("default-filter")` states the method in full.
#'
#' For a model with [increments][implicitpf_increments] it learns its guides from a pilot run
#' instead, and its lag is fixed.
#'
#' @section Effort:
#' Unless you give `n_particles` or `lag`, the first run has 1,000 particles and is checked: its
#' weights must not collapse, the data must not stay improbable, and where a model of a few states
#' is far from linear, a wider search must find nothing better. If it fails, larger and wider runs
#' follow until two agree, which can take some tens of times as long. They replace the estimates
#' from the first time at which those were wrong, and `print()` says so. The result still holds
#' 1,000 particles. There is a warning only if doubt remains.
#'
#' Every run uses only the data up to each time, but later data can show that more effort was
#' needed. With a given `n_particles` they change nothing, and a failed check is a warning.
#'
#' @section Lag:
#' New data also say where the state must have been. With `lag = L`, each estimate draws the last
#' `L + 1` intervals again, together and given all the data so far. This is the paper's backward
#' sampling in a joint form, and it is what keeps the filter from collapsing when the states are
#' many. It costs `L + 1` times as much, and no estimate ever sees later data.
#'
#' By default the lag grows or shrinks by one a row, up to 40 rows with data, until the newest row
#' says next to nothing about the state at the far end. After a shock it grows at once.
#'
#' @section Many states:
#' From 100 states on, or 256 in a linear model, the default finds each state's neighbours from the
#' formulas. If they are few, its guides keep only those, and time and memory are linear in the
#' states. The weights are still exact. It then follows one mode, and searches for no other.
#'
#' That needs noise in the dynamics, no `exact()` data, and no state that shares a step, a noise or
#' an observation with over a third of the states, or over 52. Otherwise the guides are dense, and
#' their cost is cubic in the states, which suits some hundreds. Under
#' `scheme = "exponential"` a step joins all the states that linear terms connect, as on a grid with
#' diffusion, so the guides are dense there too. Beyond about a hundred such states, use `"rk4"`
#' with a step that is stable, or [ensemble_kalman_filter()].
#'
#' @section Little or no noise:
#' Without noise, the copies that resampling makes never part. Once that has worn the particles out,
#' the default changes to a filter that draws them again from a smooth density. **This is an
#' approximation**, and so is the result's likelihood. `print()` says from when, as does the column
#' `approximate` of [diagnostics()]. It needs no tuning, but does need more particles than states,
#' and its particles can cross a bound that the dynamics keep. Give a `lag` to rule it out.
#' [log_likelihood()], the smoother and the estimators never use it.
#'
#' @param model A model from [sde_model()] or [function_model()]. Or a result of [fit_sde()], which
#'   brings its model, its estimates and fixed values, and its data unless you give others.
#' @param data A data frame with a column of times and one for each observation and covariate, or
#'   the result of [sde_data()]. See [implicitpf_input] for the other forms that it may take.
#' @param n_particles A whole number, how many particles to use. The Monte Carlo error falls at
#'   least as fast as its square root. `NULL` is 1,000, and lets the default implicit filter spend
#'   more where it must.
#' @param ... Must be empty. The arguments after it need their full names.
#' @param map A string, how reference draws become positions. See [implicitpf_maps].
#' @param lag A whole number, how many earlier rows are drawn again with each new one. `NULL`
#'   chooses it for `map = "auto"`, and is 0 for a named map.
#' @param map_options A named list of that map's options.
#' @param params A named numeric vector or list that overrides some of the model's parameters, or
#'   `NULL`.
#' @param time A string, the name of the column of times.
#' @param id A string, the name of the column of subjects, or `NULL`. See [sde_data()].
#' @param repeated A string, what rows with the same time are: an `"error"`, or `"replicates"`
#'   that measure the same state independently.
#' @param times A vector of further times to report at, or `NULL`. They reset nothing, but each ends
#'   a step, so times off the grid of steps change the discretisation.
#' @param variables A character vector of what to report, or `NULL` for the states. It may name
#'   states, definitions, random effects, and observations, for which it gives the expected value
#'   before any censoring. The name of an indexed variable stands for all its elements.
#' @param level A number between 0 and 1, the probability that lies between `lower` and `upper`.
#' @param probs A numeric vector of probabilities, or `NULL`. Each adds the column of a quantile,
#'   such as `q25` for 0.25.
#' @param resampling A string: `"systematic"`, `"multinomial"` (as in the paper), `"stratified"` or
#'   `"residual"`.
#' @param ess_threshold A number from 0 to 1. The particles are resampled when their effective
#'   sample size is below this share of them: never at 0, and always at 1. Above 0, the default also
#'   resamples wherever it has sorted the particles, as that adds next to no noise.
#' @param keep_particles `TRUE` to store the particles at every time for [particles()], or `FALSE`
#'   for the last time only.
#' @param threads A whole number, the most threads to use. They divide the subjects, or the
#'   particles of a single path, and never change the result. The workers of a `future::plan()`
#'   divide the subjects too.
#' @param seed A whole number that fixes the result and leaves R's random stream untouched, or
#'   `NULL` to draw one from that stream.
#' @param progress `TRUE` or `FALSE`, whether a long run shows a progress bar.
#' @return A data frame of class `implicitpf_filter`, with a row for each time and state, and the
#'   columns `time`, `variable`, `mean`, `sd`, `lower` and `upper`, after any id. It works with
#'   [plot()][plot.implicitpf_filter], [summary()][summary.implicitpf_filter], [logLik()],
#'   [diagnostics()], [particles()], [predict()][predict.implicitpf_filter],
#'   [update()][update.implicitpf_filter] and [residuals()][residuals.implicitpf_filter].
#'   Subsetting it gives a plain data frame.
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
