#' Estimate parameters by maximum likelihood
#'
#' Maximises [log_likelihood()] over the parameters in `start`, and gives standard errors and
#' confidence intervals.
#'
#' The search is local, so raise `n_starts` if the likelihood may have several maxima. Invalid trial
#' values are skipped. An interrupt returns the best point so far, and `fit_sde(fit)` continues from
#' any fit, with its data, bounds, filter and prior.
#'
#' @section Method:
#' The default uses the first of these likelihoods that is accurate for the model, and adds draws,
#' up to a limit, until the Monte Carlo error is small beside the standard errors.
#' `diagnostics(fit, which = "stages")` lists those that it tried.
#'
#' | Stage | Likelihood | Applies to |
#' |---|---|---|
#' | `exact` | Kalman filter | Linear Gaussian models |
#' | `quadrature` | Numerical integration | One random state or effect at a time |
#' | `paths` | Importance sampling from Laplace's approximation | Formulas with few noisy states |
#' | `filter` | The chosen `filter` | Any model |
#'
#' `grids` and `convex` are preliminary searches, and `rough` repeats a search that stalled. A named
#' `map`, `filter = "sir"` and the extended Kalman filter go straight to `filter`. So does a model
#' with your own functions, unless it has one state. In a large fit at that stage, standard errors
#' come from the outer product of the scores, which relies more on the model being right.
#'
#' `filter = "laplace"` has the stage `laplace`. Its estimates are approximate, and it can wrongly
#' put the sd of a random effect at 0.
#'
#' @section Bounds and intervals:
#' Give `lower = 0` for variances, sds and rates. A parameter with one bound is estimated on a log
#' scale, and one with two on a logit scale. If negative values make the model invalid, the bound of
#' 0 is implied.
#'
#' Intervals are Wald intervals on that scale if the likelihood is nearly quadratic, and otherwise
#' [profile][profile.implicitpf_mle] intervals, which may end at a bound or be infinite. If checking
#' this would be slow, `print()` names the unchecked intervals, and `confint()` completes them.
#'
#' @section Warnings:
#' | Class | Meaning |
#' |---|---|
#' | `implicitpf_warning_convergence` | No maximum was found, so there are no standard errors. |
#' | `implicitpf_warning_flat` | The data do not identify some parameters. |
#' | `implicitpf_warning_bound` | The likelihood is highest on a bound. |
#' | `implicitpf_warning_step` | The time step biases an estimate. |
#' | `implicitpf_warning_noise` | The Monte Carlo error is large beside a standard error. |
#'
#' A parameter that is unidentified or on a bound has an `NA` standard error. One on a bound is
#' reported just inside it, and the other standard errors treat it as known.
#'
#' @inheritParams log_likelihood
#' @param start A named numeric vector or list of starting values for the parameters to estimate. If
#'   `model` is a fit, the default is its estimates.
#' @param lower,upper Numeric bounds, which `start` must lie strictly between: a named vector, one
#'   number for all, or a vector in the order of `start`.
#' @param prior,log_prior A list of formulas and a function, as in [sample_posterior()], for some or
#'   all parameters. With either, the estimate is the posterior mode on the original scale.
#'   `logLik()` excludes the prior.
#' @param n_particles A whole number of particles for each run. `NULL` is automatic.
#' @param n_starts A whole number of searches, from `start` and points around it. The best is
#'   returned, and `diagnostics()` lists all the maxima.
#' @param level A number between 0 and 1, the confidence level.
#' @param max_iterations A whole number, the most Newton steps in one search.
#' @param lag A whole number or `NULL`, as in [log_likelihood()].
#' @param params A named numeric vector or list that overrides the fixed parameters.
#' @return A data frame of class `implicitpf_mle`, with the columns `parameter`, `estimate`,
#'   `std_error`, `conf_low` and `conf_high`. See [summary.implicitpf_mle()] for its methods.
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
