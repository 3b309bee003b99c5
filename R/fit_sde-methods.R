#' Methods for a maximum-likelihood fit
#'
#' Extract the estimates, their uncertainty and the log-likelihood from a result of [fit_sde()].
#'
#' @param object The result of [fit_sde()].
#' @param ... For `method = "profile"`, arguments of [profile()][profile.implicitpf_mle]. Otherwise
#'   unused.
#' @param parm A vector that selects parameters by name, position or logical value. `NULL` is all.
#' @param method A string: `"wald"`, `"profile"`, or `"auto"` to choose between them as [fit_sde()]
#'   does.
#' @param REML Must be `FALSE`.
#' @param level A number between 0 and 1, the confidence level. `NULL` is the fit's.
#' @return
#'   * `summary()` adds two columns to the fit. `mc_error` is each estimate's Monte Carlo standard
#'     error. `step_bias` is how many standard errors it would move at half the time step, or `NA`
#'     where that cannot be computed. Use `print(n = Inf)` to see all of a long vector.
#'   * `coef()` gives the estimates, without the fixed parameters.
#'   * `vcov()` gives the inverse of the observed information, on the original scale.
#'   * `confint()` gives a matrix of intervals.
#'   * `logLik()` gives the maximised log-likelihood, for use with [AIC()] and [BIC()].
#'   * `nobs()` gives the number of observed values.
#'   * [diagnostics()] gives a row for each maximum found, highest first, with `.peak`, the number
#'     of `.starts` that reached it, `.converged`, the parameters and `log_lik`. With
#'     `which = "stages"`, it gives the `stage`, `log_lik` and `verdict` of each stage of the best
#'     search.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0, seed = 1)
#' confint(fit, "sd_x", level = 0.9)
#' cov2cor(vcov(fit))
#' AIC(fit)
#' @export
summary.implicitpf_mle <- function(object, ..., level = NULL) {
  record <- estimation_of(object)
  if (!is.null(level)) {
    record$columns[c("conf_low", "conf_high")] <- matrix_columns(
      unname(confint(object, level = level))
    )
    record[c("level", "unchecked")] <- list(level, if (lacks(record, "model")) record$unchecked)
  }
  criteria <- sprintf(
    "Observations: %s; AIC: %.2f; BIC: %.2f",
    show_count(record$nobs), stats::AIC(object), stats::BIC(object)
  )
  columns <- c(record$columns, record[c("mc_error", "step_bias")])
  structure(
    new_frame(columns, "implicitpf_summary"),
    wholes = wholes_of(columns$parameter, record$model$shapes),
    heading = c(append(describe_mle(record), criteria, 2), explain_step_bias(record))
  )
}

# Why a summary has no bias beside a standard error, or NULL.
explain_step_bias <- function(record) {
  if (identical(record$model$scheme, "discrete")) {
    'There is no step_bias: under scheme = "discrete" the step is part of the model.'
  } else if (any(is.na(record$step_bias) & !is.na(record$columns$std_error))) {
    "The step_bias could not be measured. To check the step, fit again with a smaller one."
  }
}

describe_mle <- function(record) {
  kept <- record$likelihood
  filter <- describe_likelihood(kept$name, record$settings)
  is_led <- !is.null(kept$method) && kept$method != record$settings$method
  c(
    paste(
      if (is.null(record$prior)) "Maximum likelihood with" else "The posterior's mode, with",
      if (is_led) describe_filter(kept, kept$effort) else filter
    ),
    sprintf(
      "Log-likelihood: %.3f (Monte Carlo error %.3f); the intervals are at %s",
      record$log_lik, record$log_lik_se, show_share(record$level)
    ),
    if (is_led) paste("The log-likelihood is from", filter),
    describe_steps(record[["steps"]]), describe_fixed(record),
    if ("interrupted" %in% record$stages$verdict) {
      "The search was interrupted."
    } else if (!record$converged) {
      "The search did not converge."
    },
    if (length(record$on_bound) > 0) paste("On a bound:", show_some(record$on_bound)),
    if (length(record$flat) > 0) paste("No curvature was found in:", show_some(record$flat)),
    if (record$converged && length(record$unchecked) > 0) {
      paste("Normal intervals, which confint() would check:", show_some(record$unchecked))
    }
  )
}

#' @export
print.implicitpf_mle <- function(x, ..., n = 20) {
  if (is_intact(x, "estimation")) {
    record <- estimation_of(x)
    writeLines(describe_mle(record))
    print_parameters(as.data.frame(x), wholes_of(x$parameter, record$model$shapes), n, ...)
  } else {
    print(as.data.frame(x), ...)
  }
  invisible(x)
}

#' @rdname summary.implicitpf_mle
#' @importFrom stats coef
#' @export
coef.implicitpf_mle <- function(object, ...) {
  columns <- estimation_of(object)$columns
  stats::setNames(columns$estimate, columns$parameter)
}

#' @rdname summary.implicitpf_mle
#' @importFrom stats vcov
#' @export
vcov.implicitpf_mle <- function(object, ...) estimation_of(object)$covariance

#' @rdname summary.implicitpf_mle
#' @importFrom stats confint
#' @export
confint.implicitpf_mle <- function(object, parm = NULL, level = NULL, ..., method = "auto") {
  record <- estimation_of(object)
  level <- check_number(level %||% record$level, "level", 0, 1, open = TRUE)
  columns <- record$columns
  parm <- choose_parameters(parm, columns$parameter, "parm", record$model$shapes)
  if (check_choice(method, "method", interval_methods) == "profile") {
    return(confint(profile(object, parm, ..., level = level), parm))
  }
  check_dots()
  chosen <- match(parm, columns$parameter)
  limits <- if (method == "wald") wald_limits(record, level) else fit_limits(object, level, chosen)
  label_limits(limits, columns$parameter, level)[parm, , drop = FALSE]
}

interval_methods <- c("auto", "wald", "profile")

label_limits <- function(limits, labels, level) {
  shares <- format(50 * (1 + c(-level, level)), digits = 3, trim = TRUE, scientific = FALSE)
  dimnames(limits) <- list(labels, paste(shares, "%"))
  limits
}

#' @rdname summary.implicitpf_mle
#' @export
logLik.implicitpf_mle <- function(object, REML = FALSE, ...) { # nolint: object_name_linter.
  check_dots()
  check_no_reml(REML)
  record <- estimation_of(object)
  structure(record$log_lik, df = nrow(object), nobs = record$nobs, class = "logLik")
}

#' @rdname summary.implicitpf_mle
#' @importFrom stats nobs
#' @export
nobs.implicitpf_mle <- function(object, ...) estimation_of(object)$nobs

#' @export
diagnostics.implicitpf_mle <- function(fit, ..., which = "peaks") { # nolint: object_name_linter.
  check_dots()
  new_frame(estimation_of(fit)[[check_choice(which, "which", c("peaks", "stages"))]])
}

check_no_reml <- function(restricted) {
  if (check_flag(restricted, "REML")) {
    fail("argument", "There is no restricted likelihood, so {.arg REML} must be FALSE.")
  }
}
