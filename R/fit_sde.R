#' Estimate parameters by maximum likelihood
#'
#' Finds the values of the parameters named in `start` that maximise [log_likelihood()], with
#' standard errors and confidence intervals. It needs no tuning: it measures the Monte Carlo noise,
#' and suits its steps and the number of particles to it.
#'
#' A search is local. One that ends on a plateau or a bound tries other starts by itself; if the
#' likelihood may have several sound peaks, raise `n_starts`. Trial values that are invalid, or have
#' a likelihood of 0, are passed over in silence. An interrupt returns the best point so far, marked
#' as such, and `fit_sde(fit)` goes on from any fit, with its data, bounds, filter and prior.
#'
#' @section Method:
#' The first of these likelihoods that serves is maximised.
#' `diagnostics(fit, which = "stages")` lists those that were tried.
#'
#' | Stage | Likelihood | Serves |
#' |---|---|---|
#' | `exact` | The Kalman filter's | Linear Gaussian models |
#' | `quadrature` | Sums over grids | Parts with one random number at a time |
#' | `paths` | Laplace's approximation, corrected by draws | Up to about 16 noisy states |
#' | `filter` | That of `filter`, with its noise | Any model |
#'
#' Rough searches (`grids`, `convex`) lead the way to the second and third. The draws of `paths` are
#' accepted only if their weights are even and the filter finds the same likelihood. Draws or runs
#' are added, up to a limit, until the Monte Carlo errors of each estimate and its standard error
#' are a few percent of that standard error. In a large fit by `filter`, the standard errors come
#' from the products of the rows' scores, and rely more on the model being right.
#'
#' A named `map`, `filter = "sir"` and the extended Kalman filter take only the last stage. So does
#' a model with `advance`, or a [function_model()], unless it has one state, which `quadrature`
#' serves. `filter = "laplace"` takes the approximation alone (see [log_likelihood()]), so its
#' estimates are approximate, and it may put the sd of a random effect at 0 in error.
#'
#' For a model without a `step`, the steps are chosen at `start`. If they matter at the maximum,
#' they are chosen again there, and the search goes on.
#'
#' @section Bounds and intervals:
#' A parameter with one bound is estimated through the log of its distance from it, and one with two
#' through a logit, so the model is never run outside them. Give `lower = 0` for variances, sds and
#' rates.
#'
#' An interval is the normal one on that scale where a check finds it good. Elsewhere its ends are
#' those of the [profile()][profile.implicitpf_mle], and may be a bound or infinite. If that would
#' cost much more than the fit, `print()` names the intervals that are unchecked, and `confint()`
#' finds them.
#'
#' @section Warnings:
#' | Class | Meaning |
#' |---|---|
#' | `implicitpf_warning_convergence` | No maximum was found. There are no standard errors. |
#' | `implicitpf_warning_flat` | The data do not determine some parameters, or only a combination. |
#' | `implicitpf_warning_bound` | The likelihood is highest on a bound. |
#' | `implicitpf_warning_step` | At half the step an estimate would move by over a standard error. |
#' | `implicitpf_warning_noise` | The Monte Carlo error is over a fifth of a standard error. |
#'
#' A parameter that is undetermined or on a bound has `NA` for its standard error.
#' Those of the others treat a parameter on a bound as known. Its estimate is just inside the
#' bound, where the model can still be run.
#'
#' @inheritParams log_likelihood
#' @param start A named numeric vector or list: the parameters to estimate, and a guess at each. If
#'   `model` is a fit, the default is its estimates.
#' @param lower,upper Bounds that `start` lies strictly between: a named numeric vector for some of
#'   the parameters, one number for all, an unnamed vector in the order of `start`, or `NULL`.
#' @param prior,log_prior A list of formulas for some of the parameters, and a function, as in
#'   [sample_posterior()], or `NULL`. With either, the estimate is the posterior's mode on the
#'   parameters' own scale. `logLik()` leaves them out.
#' @param n_particles A whole number, how many particles each run of the filter uses. `NULL` takes
#'   as many as the precision of the estimates needs, up to a limit.
#' @param n_starts A whole number, how many searches to make. The first is from `start`, and the
#'   rest are scattered around it by factors of up to about 5. They run on the workers of a
#'   `future::plan()`, with the same result. The best is returned, and [diagnostics()] lists the
#'   peaks.
#' @param level A number between 0 and 1, the confidence level of the intervals.
#' @param max_iterations A whole number, the most Newton steps in one ascent.
#' @param params A named numeric vector or list that overrides some of the parameters that are not
#'   estimated, or `NULL`.
#' @return A data frame of class `implicitpf_mle`, with a row for each parameter and the columns
#'   `parameter`, `estimate`, `std_error`, `conf_low` and `conf_high`. Subsetting it gives a plain
#'   data frame. See [summary.implicitpf_mle()] for its methods.
#' @family estimators
#' @examples
#' model <- sde_model(
#'   dynamics = list(dlevel ~ sqrt(q) * dw),
#'   observations = list(flow ~ normal(level, sqrt(s))),
#'   initial = list(level ~ normal(1000, 500)),
#'   params = c(q = 5000, s = 5000)
#' )
#' fit <- fit_sde(model, Nile, start = c(q = 5000, s = 5000), lower = 0, seed = 1)
#' summary(fit)
#' plot(implicit_filter(fit, seed = 1))
#' @export
fit_sde <- function(model, data, start, ..., lower = NULL, upper = NULL, prior = NULL,
                    log_prior = NULL, n_particles = NULL, n_starts = 1, level = 0.95,
                    max_iterations = 100, filter = "implicit", map = "auto", lag = NULL,
                    map_options = list(), params = NULL, time = "time", id = NULL,
                    repeated = "error", resampling = "systematic", ess_threshold = 0.5,
                    threads = 1, seed = NULL, progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated)
  known <- NULL
  if (inherits(model, "implicitpf_mle")) {
    known <- estimation_of(model)$prior
    given <- names(match.call())
    earlier <- resumed_arguments(model, if (!missing(start)) start, params)
    list2env(earlier[!names(earlier) %in% given], environment())
  }
  model <- inputs$model
  data <- inputs$data
  start <- check_estimated(start, model, params)
  prior <- check_prior(prior, log_prior, start, model$shapes, known, whole = FALSE)
  space <- prior_space(prior, check_space(start, lower, upper, model$shapes), start)
  n_starts <- check_count(n_starts, "n_starts")
  check_limit("stored", 1000 * (length(start) + 1) * n_starts, "numbers in the searches")
  level <- check_number(level, "level", 0, 1, open = TRUE)
  max_iterations <- check_count(max_iterations, "max_iterations")
  method <- likelihood_method(filter, check_map(map, map_options, model))
  monitor <- new_monitor(shows_progress(progress, n_starts), "Fitting")
  if (!method_table[[method$name]]$particles) seed <- seed %||% 0
  settings <- particle_settings(
    method, n_particles %||% tuning$particles[["first"]], resampling, ess_threshold, threads, seed,
    lag
  )
  problem <- new_problem(model, data, params, start, settings, is.null(n_particles))
  if (all(is.na(data$values))) fail("data", "Every observation is missing.")
  search <- list(
    problem = problem, start = start, prior = prior,
    parameters = new_parameters(start, space, prior_function(prior, space)), starts = 1L,
    iterations = max_iterations, monitor = monitor
  )
  tryCatch(
    finish_fit(find_peaks(search, n_starts), search, level),
    interrupt = function(condition) interrupted_fit(search, level)
  )
}

# What a fit that goes on from `fit` takes from it, unless the call says otherwise. Estimates that
# are in `params` are now fixed.
resumed_arguments <- function(fit, start, params) {
  record <- estimation_of(fit)
  shapes <- record$model$shapes
  fixed <- names(check_params(params, finite = FALSE, shapes))
  start <- spread_params(for_elements(start, shapes)) %||% coef(fit)[!names(coef(fit)) %in% fixed]
  kept <- intersect(names(start), record$columns$parameter)
  c(
    list(
      start = start, lower = record$lower[kept], upper = record$upper[kept], level = record$level
    ),
    filter_arguments(record$settings)
  )
}

# The arguments that give an estimator these settings, but for its particles and its seed.
filter_arguments <- function(settings) {
  method <- method_of(settings)
  if (!method$map && !method$chooses_lag) {
    return(list(filter = if (method$approximate) "laplace" else settings$method))
  }
  c(
    list(map = if (method$map) settings$method else "auto", lag = settings$lag),
    settings[c("resampling", "ess_threshold")]
  )
}
