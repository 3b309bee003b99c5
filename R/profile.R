#' Profile the likelihood of a fit
#'
#' Fixes each parameter at a series of values, and maximises the likelihood over the others. The
#' resulting intervals are better than Wald intervals for a skewed likelihood or an estimate on a
#' bound. The searches are local, so they can miss a second ridge.
#'
#' If a profile levels off, its interval ends at the bound or is infinite. An end that was not found
#' is `NA`, with an `implicitpf_warning_flat`. There are also warnings if the profile rises above
#' the fit (`_convergence`) or is noisy (`_noise`).
#'
#' @inheritParams predict.implicitpf_mle
#' @param fitted The result of [fit_sde()].
#' @param which,parm A vector of names or positions of parameters. `NULL` is all.
#' @param level A number between 0 and 1, the confidence level. `NULL` is that of the fit or
#'   profile.
#' @param n_particles A whole number of particles. `NULL` is the fit's.
#' @param object,x The result of `profile()`.
#' @param ... For `plot()`, arguments of [plot.default()]. Otherwise it must be empty.
#' @return A data frame of class `implicitpf_profile`, with the columns `parameter`, `value` and
#'   `log_lik`. `confint()` gives a matrix of intervals, and `plot()` draws the curves.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0, filter = "kalman")
#' curves <- profile(fit)
#' confint(curves)
#' plot(curves)
#' @importFrom stats profile
#' @export
profile.implicitpf_mle <- function(fitted, which = NULL, ..., level = NULL, n_particles = NULL,
                                   threads = 1, seed = NULL, progress = interactive()) {
  check_dots()
  record <- open_fit(fitted)
  which <- unique(choose_parameters(which, record$columns$parameter, "which", record$model$shapes))
  level <- check_number(level %||% record$level, "level", 0, 1, open = TRUE)
  settings <- record$settings
  settings$n_particles <- check_count(n_particles %||% settings$n_particles, "n_particles")
  settings$threads <- check_count(threads, "threads")
  settings$seed <- resolve_seed(seed %||% settings$seed)
  if (!is.null(n_particles) && record$likelihood$name == "filter") {
    record$likelihood$effort <- settings$n_particles
  }
  monitor <- new_monitor(shows_progress(progress, length(which)), "Profiling")
  monitor$begin(record$likelihood$name)
  values <- record$model$params[record$columns$parameter]
  curves <- map_runs(
    which, trace_profile,
    problem = new_problem(record$model, record$data, NULL, values, settings), record = record,
    depth = stats::qnorm((1 + level) / 2), see = monitor$see
  )
  peak <- curves[[1]]$peak
  each <- function(name) unlist(lapply(curves, `[[`, name))
  sizes <- lengths(lapply(curves, `[[`, "value"))
  result <- new_estimation(
    list(parameter = rep(which, sizes), value = each("value"), log_lik = each("log_lik")),
    "implicitpf_profile",
    mc_error = each("se"), top = profile_maximum(peak, each("log_lik"), each("se")), level = level,
    lower = curves[[1]]$space$lower, upper = curves[[1]]$space$upper,
    at_bound = stats::setNames(lapply(curves, `[[`, "at_bound"), which)
  )
  warn_of_profile(estimation_of(result), peak)
  result
}

# `chosen` has names or positions among `labels`, or is NULL for all.
choose_parameters <- function(chosen, labels, name, shapes = NULL) {
  chosen <- chosen %||% labels
  if (is.character(chosen)) {
    chosen <- names(for_elements(stats::setNames(seq_along(chosen), chosen), shapes, labels))
  }
  is_index <- if (is.logical(chosen)) {
    !anyNA(chosen) && length(chosen) %in% c(1, length(labels))
  } else {
    is.numeric(chosen) &&
      (all(chosen %in% seq_along(labels)) || all(-chosen %in% seq_along(labels)))
  }
  if (is_index) chosen <- labels[chosen]
  if (!is.character(chosen) || length(chosen) == 0) {
    refuse_argument(name, "names or positions of parameters", chosen)
  }
  vapply(chosen, check_choice, "", name, labels, USE.NAMES = FALSE)
}

# The log-likelihood at the estimate, unless another is higher by more than noise or rounding.
profile_maximum <- function(peak, log_lik, se) {
  # The noise is itself known only from a few runs.
  slack <- tuning$peak_gap + stats::qt(0.999, tuning$noise_runs - 1) * sqrt(se^2 + peak[["se"]]^2)
  max(peak[["log_lik"]], log_lik[log_lik > peak[["log_lik"]] + slack])
}

warn_of_profile <- function(record, at_estimate) {
  if (record$top > at_estimate[["log_lik"]]) {
    best <- take_lines(record$columns, which.max(record$columns$log_lik))
    place <- verbatim(show_params(stats::setNames(signif(best$value, 4), best$parameter)))
    caution("convergence", c(
      "The fit is not the maximum: the profile is
       {signif(record$top - at_estimate[['log_lik']], 2)} higher elsewhere.",
      i = paste0("Fit again from ", place, ".")
    ))
  }
  if (stats::median(record$mc_error) > tuning$profile_warning) {
    caution("noise", c(
      "The profile is rough: its Monte Carlo error is {signif(stats::median(record$mc_error), 2)}.",
      i = "Try a higher {.arg n_particles}."
    ))
  }
}
