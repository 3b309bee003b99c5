# Methods for the result of sample_posterior().

# One of `mixing_measures` for each parameter.
mixing <- function(record, measure) {
  vapply(record$columns[record$parameters], function(values) {
    draws <- matrix(values, ncol = length(record$chains$.chain))
    if (nrow(draws) < 6 || all(values == values[1])) NA_real_ else mixing_measures[[measure]](draws)
  }, 0, USE.NAMES = FALSE)
}

describe_draws <- function(record) {
  chains <- record$chains
  settings <- list(method = record$likelihood$method %||% record$settings$method)
  c(
    paste(
      "Posterior draws with",
      describe_likelihood(record$likelihood$name, settings, chains$n_particles)
    ),
    sprintf(
      "Chains: %d, each of %s draws; accepted: %.0f%%", length(chains$.chain),
      show_count(max(record$columns$.iteration)), 100 * mean(chains$acceptance)
    ),
    describe_steps(record[["steps"]]), describe_fixed(record)
  )
}

#' @export
summary.implicitpf_draws <- function(object, ..., level = 0.95) {
  record <- estimation_of(object)
  level <- check_number(level, "level", 0, 1, open = TRUE)
  each <- function(f, ...) vapply(record$columns[record$parameters], f, 0, ..., USE.NAMES = FALSE)
  columns <- c(
    list(
      parameter = record$parameters, mean = each(mean), sd = each(stats::sd),
      median = each(stats::median), lower = each(stats::quantile, (1 - level) / 2),
      upper = each(stats::quantile, (1 + level) / 2)
    ),
    lapply(c(rhat = "rhat", ess_bulk = "ess_bulk", ess_tail = "ess_tail"), mixing, record = record)
  )
  structure(
    new_frame(columns, "implicitpf_summary"),
    wholes = wholes_of(columns$parameter, record$model$shapes),
    heading = c(describe_draws(record), paste("The intervals hold", show_share(level)))
  )
}

#' @export
print.implicitpf_draws <- function(x, ..., n = 10) {
  if (is_intact(x, "estimation")) writeLines(describe_draws(estimation_of(x)))
  print_first_rows(as.data.frame(x), n, ...)
  invisible(x)
}

#' @export
coef.implicitpf_draws <- function(object, ...) {
  record <- estimation_of(object)
  vapply(record$columns[record$parameters], mean, 0)
}

#' @export
vcov.implicitpf_draws <- function(object, ...) {
  record <- estimation_of(object)
  stats::cov(draws_matrix(record))
}

#' @export
confint.implicitpf_draws <- function(object, parm = NULL, level = 0.95, ...) {
  check_dots()
  record <- estimation_of(object)
  parm <- choose_parameters(parm, record$parameters, "parm", record$model$shapes)
  level <- check_number(level, "level", 0, 1, open = TRUE)
  limits <- vapply(record$columns[parm], stats::quantile, numeric(2), (1 + c(-level, level)) / 2)
  label_limits(t(limits), parm, level)
}

#' @export
nobs.implicitpf_draws <- function(object, ...) estimation_of(object)$nobs

#' @export
diagnostics.implicitpf_draws <- function(fit, ...) { # nolint: object_name_linter. An S3 method.
  check_dots()
  new_frame(estimation_of(fit)$chains)
}

#' @export
plot.implicitpf_draws <- function(x, ...) {
  record <- estimation_of(x)
  draw_by_parameter(record$parameters, function(name) {
    frame <- list(
      x = matrix(record$columns[[name]], ncol = length(record$chains$.chain)), type = "l", lty = 1,
      col = c(plot_colours[c("mean", "other")], "#009E73", "#CC79A7"), lwd = 0.7,
      xlab = "iteration (a colour for each chain)", ylab = name
    )
    draw_with(graphics::matplot, frame, list(...))
  })
  invisible(x)
}
