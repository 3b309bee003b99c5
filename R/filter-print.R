#' Summarise a filter's result
#'
#' Gives the final state estimates and the log-likelihood.
#'
#' @inheritParams predict.implicitpf_filter
#' @inheritParams summary.implicitpf_mle
#' @return `summary()` gives a data frame with the estimate of each state at the last time. It
#'   prints with the method, the log-likelihood and the effective sample sizes.
#'
#'   `logLik()` gives a [logLik] object, whose degrees of freedom count all the model's parameters.
#'   For a Monte Carlo error, use [log_likelihood()].
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' fit <- implicit_filter(model, Nile, seed = 1)
#' summary(fit)
#' logLik(fit)
#' @export
summary.implicitpf_filter <- function(object, ...) {
  run <- run_of(object)
  last <- last_rows(run)
  structure(
    new_frame(last, "implicitpf_summary"),
    heading = c(describe_run(run), describe_health(run$diagnostics), "The estimates at the end:")
  )
}

#' @export
print.implicitpf_summary <- function(x, ..., n = 20) {
  writeLines(attr(x, "heading") %||% character())
  wholes <- attr(x, "wholes")
  if (length(wholes) != nrow(x) || nrow(x) == 0) {
    return(NextMethod())
  }
  print_parameters(as_plain_frame(x), wholes, n, ...)
  invisible(x)
}

#' @rdname summary.implicitpf_filter
#' @importFrom stats logLik
#' @export
logLik.implicitpf_filter <- function(object, REML = FALSE, ...) { # nolint: object_name_linter.
  check_dots()
  check_no_reml(REML)
  run <- run_of(object)
  structure(
    sum(run$diagnostics$log_lik),
    df = length(run$settings$estimated %||% run$model$params), nobs = run$nobs, class = "logLik"
  )
}

#' @export
print.implicitpf_filter <- function(x, ..., n = 10) {
  table <- as.data.frame(x)
  if (!is_intact(x, "run")) {
    print(table, ...)
    return(invisible(x))
  }
  writeLines(describe_run(run_of(x)))
  print_first_rows(table, n, ...)
  invisible(x)
}

describe_run <- function(run) {
  settings <- run$settings
  method <- ensemble_title(settings) %||% method_of(settings)$title
  if (!is.null(settings$smoother)) method <- sub("filter", "smoother", method)
  count <- settings$n_particles
  size <- if (!is.null(count)) paste(", particles:", show_count(count))
  times <- run$diagnostics$time
  span <- if (length(times) > 0) {
    sprintf(", from %s to %s", show_some(min(times)), show_some(max(times)))
  }
  unit <- run$model$time_unit %||% if (inherits(times, "Date")) "day"
  c(
    paste0(method, size),
    if (!is.null(run$data$names$id)) {
      paste("Subjects:", show_count(length(unique(run$diagnostics[[1]]))))
    },
    paste0("Times: ", show_count(length(times)), span, sprintf("; the unit is one %s", unit)),
    sprintf(
      "Log-likelihood: %.3f; the bands hold %s",
      sum(run$diagnostics$log_lik), show_share(settings$level)
    ),
    describe_spent(settings$spent), describe_steps(run[["steps"]]), describe_uncertainty(settings),
    if (any(run$diagnostics$approximate %in% 1)) {
      sprintf(
        "Approximate from time %s: with so little noise, the particles had to be renewed",
        show_some(min(times[run$diagnostics$approximate %in% 1]))
      )
    }
  )
}

describe_spent <- function(spent) {
  if (!is.null(spent)) {
    sprintf(
      "Where the first run failed its checks: %s, with up to %s particles",
      method_table[[spent$method[which.max(spent$size)]]]$phrase, show_count(max(spent$size))
    )
  }
}

# What the bands of a fit's run hold, or NULL for a model's.
describe_uncertainty <- function(settings) {
  if (!is.null(settings$sets)) {
    "The bands include the uncertainty of the parameters."
  } else if (!is.null(settings$estimated)) {
    "The parameters are held fixed, so the bands leave out their uncertainty."
  }
}

describe_health <- function(diagnostics) {
  ess <- least_ess(diagnostics)
  if (all(is.na(ess))) {
    return(NULL)
  }
  c(
    sprintf(
      "Effective sample size: median %.0f, least %.1f at time %s",
      stats::median(ess), min(ess), show_some(diagnostics$time[which.min(ess)])
    ),
    sprintf(
      "Resampled at %d of %d times; failed particles: %s",
      sum(diagnostics$resampled), length(ess), show_count(sum(as.double(diagnostics$failures)))
    )
  )
}
