# A filter's result: a data frame of summaries, with the rest of the run in an attribute.

summary_names <- c("mean", "sd", "lower", "upper")

# `done` is the number of times that the filter got through, and `summaries` holds the columns
# from `mean` to `upper`.
new_filter_result <- function(model, params, data, settings, done, summaries, diagnostics, ...) {
  states <- model$compiled$states
  times <- data$times[seq_len(done)]
  if (done < length(data$times)) {
    summaries <- lapply(summaries, utils::head, done * length(states))
    diagnostics <- lapply(diagnostics, utils::head, done)
    data <- first_rows(data, done)
  }
  columns <- c(
    list(time = rep(times, each = length(states)), variable = rep(states, done)),
    stats::setNames(summaries, summary_names)
  )
  model$params <- params
  fit <- new_frame(columns, "implicitpf_filter")
  attr(fit, "run") <- list(
    format_version = format_version, model = structure(model, class = "implicitpf_model"),
    data = store_data(data, model), nobs = sum(!is.na(data$values)), settings = settings,
    columns = columns,
    diagnostics = c(list(time = times), diagnostics), ...
  )
  fit
}

first_rows <- function(data, count) {
  rows <- seq_len(count)
  records <- data$row_of <= count
  list(
    times = data$times[rows], clock = data$clock[rows], start = data$start,
    covariates = data$covariates[, rows, drop = FALSE],
    values = data$values[, records, drop = FALSE], row_of = data$row_of[records]
  )
}

#' How a filter fared at each time
#'
#' @param fit The result of a filter, as it was returned.
#' @param ... Must be empty.
#' @return A data frame with a row for each time:
#'   * `time`;
#'   * `log_lik`, what that time's data add to the log-likelihood;
#'   * `ess`, the effective sample size of the weights there;
#'   * `resampled`, whether the particles were resampled on the way there;
#'   * `failures`, how many particles stopped being finite on the way, and got weight 0;
#'   * `predictive_ess`, the effective sample size that decided on resampling. The implicit filter
#'     first weights each particle by how well it predicts the data, so this can be small even
#'     where `ess` is not;
#'   * `lag`, how many rows were drawn again with this one. For a smoother, how many later rows
#'     its forward pass could see;
#'   * `ancestors`, the effective number of the first row's particles that have descendants here. It
#'     falls in any long run, which matters only for a state that gets no noise;
#'   * `surprise`, how badly the data fit the estimate. It is mostly below 0, and a run of values
#'     well above gives a warning: see `vignette("default-filter")`.
#'
#'   For the Kalman filters the sample sizes are `NA`. The named maps add columns of their own
#'   (see [implicitpf_maps]). `map = "auto"` adds what it did on the way to that time:
#'   * `modes`, how many distinct ways to reach the data it found, or 0 if it used none;
#'   * `defensive`, the share of the particles that followed the dynamics alone. It is 0 where one
#'     Gaussian guide was found to serve;
#'   * `tries`, how many draws each particle chose from.
#'
#'   A smoother adds `distinct`, the effective number of different positions among its paths. Its
#'   other columns describe its forward pass, and only the sum of its `log_lik` is meaningful.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' head(diagnostics(implicit_filter(model, Nile, seed = 1)))
#' @export
diagnostics <- function(fit, ...) UseMethod("diagnostics")

#' @export
diagnostics.default <- function(fit, ...) {
  check_dots()
  new_frame(run_of(fit)$diagnostics)
}

#' The weighted particles of a filter
#'
#' @inheritParams diagnostics
#' @return A data frame with the columns `time`, `particle`, `weight` and each state. It covers the
#'   last time, or every time if the filter ran with `keep_particles = TRUE`. The weights at a time
#'   sum to 1. In a filter a particle's number does not follow it from one time to the next;
#'   in a smoother each number is one path, with one weight. The states of a particle with weight 0
#'   mean nothing.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' cloud <- particles(implicit_filter(model, Nile, seed = 1))
#' sum(cloud$weight[cloud$x < 800]) # the probability that the last level is below 800
#' @export
particles <- function(fit, ...) UseMethod("particles")

#' @export
particles.default <- function(fit, ...) {
  check_dots()
  run <- run_of(fit)
  if (is.null(run$particles)) {
    fail("fit", c(
      "This result has no particles.",
      i = "The Kalman filter has none, and a filter that stopped early has them only with
           {.code keep_particles = TRUE}."
    ))
  }
  size <- run$settings$n_particles
  times <- utils::tail(run$diagnostics$time, length(run$particles$weight) / size)
  new_frame(c(
    list(time = rep(times, each = size), particle = rep(seq_len(size), length(times))),
    run$particles
  ))
}

# Puts earlier values before each of `columns`. Another version may not have had them all.
prepend <- function(earlier, columns) {
  if (is.null(earlier)) {
    return(columns)
  }
  absent <- rep(NA, length(earlier[[1]]))
  Map(function(column, name) c(earlier[[name]] %||% absent, column), columns, names(columns))
}
