#' Draw parameters from their posterior distribution
#'
#' Runs particle marginal Metropolis-Hastings, whose chains converge to the exact posterior of the
#' discretised model. With `filter = "laplace"`, or `"kalman"` for a nonlinear model, the posterior
#' is approximate.
#'
#' The chains start around the highest mode that a search from `start` finds, so they can all miss a
#' distant mode. Each tunes its proposals and number of particles during the warm-up. Proposals that
#' make the model invalid are rejected. The default uses the Kalman filter, quadrature or the
#' bootstrap filter where that gives the same likelihood faster, and `print()` names the choice.
#'
#' There is an `implicitpf_warning_convergence` if a chain hardly moves or an R-hat is high.
#'
#' @inheritParams fit_sde
#' @param start A named numeric vector or list of starting values for the parameters to draw. If
#'   `model` is a result of [fit_sde()], that supplies the default `start`, bounds, filter and
#'   prior.
#' @param prior A list with a formula such as `k ~ lognormal(0, 1)` for each parameter. The
#'   distributions are `normal(mean, sd)`, `student_t(df, location, scale)`,
#'   `lognormal(meanlog, sdlog)`, `exponential(rate)`, `gamma(shape, rate)`,
#'   `inverse_gamma(shape, scale)`, `beta(shape1, shape2)` and `uniform(min, max)`. Their arguments
#'   must evaluate to numbers. `lower` and `upper` truncate them.
#' @param log_prior A function of a named parameter vector that returns the log prior density on the
#'   original scale, up to a constant, or `-Inf`. It is added to `prior`, which then need not cover
#'   every parameter.
#' @param n_iter A whole number of draws to keep from each chain.
#' @param chains A whole number of chains.
#' @param warmup A whole number of initial iterations to discard from each chain.
#' @return A data frame of class `implicitpf_draws`, with a row for each draw. Its columns are
#'   `.chain`, `.iteration`, each parameter, and the estimated `log_lik`.
#'   * `summary()` gives each parameter's `mean`, `sd`, `median`, interval (`lower` and `upper`, at
#'     its argument `level`), and `rhat`, `ess_bulk` and `ess_tail` as in the posterior package
#'     (Vehtari and others 2021).
#'   * `coef()`, `vcov()` and `confint()` give posterior means, covariances and intervals, and
#'     `plot()` draws the chains.
#'   * [diagnostics()] gives each chain's `acceptance` rate, `n_particles` (`NA` if none), and
#'     `log_lik_sd`, the Monte Carlo sd of the log-likelihood during the warm-up.
#' @seealso [as.array.implicitpf_draws()] for posterior, bayesplot and coda.
#' @family estimators
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' draws <- sample_posterior(
#'   model, Nile, start = c(sd_x = 50, sd_y = 100),
#'   prior = list(sd_x ~ exponential(1 / 100), sd_y ~ exponential(1 / 100)),
#'   n_iter = 500, chains = 2, seed = 1
#' )
#' summary(draws)
#' plot(draws)
#' @export
sample_posterior <- function(model, data, start, log_prior = NULL, ..., prior = NULL, lower = NULL,
                             upper = NULL, n_iter = 1000, chains = 4, warmup = 500,
                             n_particles = NULL, filter = "implicit", map = "auto", lag = NULL,
                             map_options = list(), params = NULL, time = "time", id = NULL,
                             repeated = "error", resampling = "systematic", ess_threshold = 0.5,
                             threads = 1, seed = NULL, progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated)
  known <- NULL
  if (inherits(model, "implicitpf_mle")) {
    earlier <- resumed_arguments(model, if (!missing(start)) start, params)
    list2env(earlier[!names(earlier) %in% c(names(match.call()), "level")], environment())
    known <- estimation_of(model)$prior
  }
  model <- inputs$model
  data <- inputs$data
  start <- check_estimated(start, model, params)
  check_distinct(c(names(start), "log_lik"))
  space <- check_space(start, lower, upper, model$shapes)
  prior <- check_prior(prior, log_prior, start, model$shapes, known)
  space <- prior_space(prior, space, start)
  lengths <- c(warmup = check_count(warmup, "warmup", 0), kept = check_count(n_iter, "n_iter"))
  chains <- check_count(chains, "chains")
  check_limit("stored", sum(as.double(lengths)) * chains * (length(start) + 3), "numbers in draws")
  method <- likelihood_method(filter, check_map(map, map_options, model))
  report <- progress_reporter(shows_progress(progress, chains), "Sampling")
  settings <- particle_settings(
    method, n_particles %||% tuning$particles[["first"]], resampling, ess_threshold, threads, seed,
    lag
  )
  problem <- new_problem(model, data, params, start, settings, is.null(n_particles))
  parameters <- new_parameters(start, space, prior_function(prior, space, TRUE))
  peak <- find_peak(problem, parameters)
  centre <- column_of(unpack(parameters, peak$shape[[1]]$centre), 1)
  problem <- with_steps_at(problem, centre)
  if (peak$needs_particles) problem$chain_settings <- cheaper_settings(problem, centre)
  runs <- map_runs(
    seq_len(chains), run_chain,
    problem = problem, parameters = parameters, peak = peak,
    lengths = lengths, report = report, chains = chains
  )
  draws <- new_draws(runs, names(start), problem)
  warn_of_chains(draws, runs, problem)
  draws
}

new_draws <- function(runs, labels, problem) {
  settings <- problem$settings
  kept <- do.call(rbind, lapply(runs, `[[`, "draws"))
  count <- nrow(kept) / length(runs)
  columns <- c(
    list(.chain = rep(seq_along(runs), each = count)),
    list(.iteration = rep(seq_len(count), length(runs))),
    matrix_columns(kept, c(labels, "log_lik"))
  )
  each <- function(name) unlist(lapply(runs, `[[`, name))
  new_estimation(
    columns, "implicitpf_draws",
    parameters = labels, settings = settings[!names(settings) %in% c("threads", "n_particles")],
    nobs = sum(!is.na(problem$data$values)),
    likelihood = list(name = runs[[1]]$likelihood, method = problem$chain_settings$method),
    steps = steps_taken(problem$model, problem$data$schedule),
    chains = list(
      .chain = seq_along(runs), acceptance = each("acceptance"), n_particles = each("n_particles"),
      log_lik_sd = each("noise")
    ),
    problem = problem_record(problem, vapply(columns[labels], stats::median, 0))
  )
}

# Weights that collapse only slow a chain down, which shows in its acceptance rate.
warn_of_chains <- function(draws, runs, problem) {
  if (!is.na(runs[[1]]$n_particles)) {
    reports <- lapply(runs, function(run) excuse_collapse(run$reports))
    warn_of_runs(
      Filter(Negate(has_stopped), reports), problem$model, problem$data, problem$settings
    )
  }
  record <- estimation_of(draws)
  stuck <- as.character(which(record$chains$acceptance < tuning$least_acceptance))
  rhat <- mixing(record, "rhat")
  apart <- record$parameters[which(rhat > tuning$most_rhat)]
  if (length(stuck) + length(apart) == 0) {
    return(invisible())
  }
  caution("convergence", c(
    "The draws may not represent the posterior.",
    x = if (length(stuck) > 0) "Chain{?s} {stuck} accepted hardly any proposals.",
    x = if (length(apart) > 0) "R-hat is above {tuning$most_rhat} for {.code {apart}}.",
    i = if (any(record$chains$log_lik_sd > 3 * tuning$run_noise[["chain"]], na.rm = TRUE)) {
      "The log-likelihood is noisy: try more particles."
    },
    i = "Try a higher {.arg warmup} and {.arg n_iter}, and check that the prior is proper."
  ))
}
