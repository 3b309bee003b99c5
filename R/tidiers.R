#' Tidy tables for broom
#'
#' These methods for broom's `tidy()`, `glance()` and `augment()` return tibbles.
#'
#' @param x The result of [fit_sde()], [sample_posterior()], a filter or a smoother. `tidy()` also
#'   takes a forecast or an [anova()][anova.implicitpf_mle] table.
#' @param conf.int `TRUE` to add intervals.
#' @param conf.level A number between 0 and 1, their level. For states, `NULL` is the result's own.
#' @param conf.method A string, as `method` in [confint()][summary.implicitpf_mle].
#' @param exponentiate `TRUE` to exponentiate the estimates and intervals, but not the standard
#'   errors.
#' @param newdata Other data for the model, or `NULL` for the fit's. Rows after the fit's last time
#'   are forecast.
#' @inheritParams predict.implicitpf_mle
#' @param ... Must be empty.
#' @return
#'   * `tidy()` gives `term`, `estimate`, `std.error` and any `conf.low` and `conf.high`. For draws
#'     these are the posterior mean, sd and central interval. For a filter or a forecast, `term` is
#'     the variable.
#'   * `glance()` gives one row. A fit has `logLik`, its Monte Carlo error `mc.error`, `AIC`, `BIC`,
#'     `df`, `nobs` and `converged`. Draws have `chains`, `draws`, `acceptance`, `max.rhat`,
#'     `min.ess` and `nobs`. A filter has `logLik`, `min.ess` and `nobs`.
#'   * `augment()` gives the columns that the model reads, sorted by subject and time. It adds
#'     `.fitted`, the observation minus that as `.resid`, and the [one-step-ahead
#'     residual][residuals.implicitpf_filter] as `.std.resid`. With several series, the names are
#'     like `.fitted_y`. Where rows at one time differ by an event or covariate, only one has a
#'     `.fitted` value.
#' @family uses of a fit
#' @examplesIf requireNamespace("broom", quietly = TRUE)
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0, filter = "kalman")
#' broom::tidy(fit, conf.int = TRUE)
#' broom::glance(fit)
#' broom::augment(fit)
#' @name implicitpf_tidiers
NULL

# nolint start: object_name_linter. The generics and their arguments are broom's.

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::tidy
tidy.implicitpf_mle <- function(x, conf.int = FALSE, conf.level = 0.95, conf.method = "auto",
                                exponentiate = FALSE, ...) {
  check_dots()
  check_choice(conf.method, "conf.method", interval_methods)
  tidy_parameters(x, conf.int, conf.level, exponentiate, method = conf.method)
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::tidy
tidy.implicitpf_draws <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE,
                                  ...) {
  check_dots()
  tidy_parameters(x, conf.int, conf.level, exponentiate)
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::tidy
tidy.implicitpf_filter <- function(x, conf.int = TRUE, conf.level = NULL, ...) {
  check_dots()
  run <- run_of(x)
  if (is_other_level(conf.level, run$settings$level)) {
    run <- open_run(x)
    run$settings$level <- conf.level
    run <- run_of(run_again(run, run$settings$variables))
  }
  tidy_states(run$columns, conf.int)
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::tidy
tidy.implicitpf_forecast <- function(x, conf.int = TRUE, conf.level = NULL, ...) {
  check_dots()
  forecast <- record_of(x, "forecast")
  if (is_other_level(conf.level, forecast$level)) {
    fail(
      "argument",
      "This forecast holds {show_share(forecast$level)}. Give {.fn predict} the other {.arg level}."
    )
  }
  tidy_states(forecast$columns, conf.int)
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::tidy
tidy.implicitpf_anova <- function(x, ...) {
  check_dots()
  as_tidy(
    stats::setNames(c(x), c("term", "npar", "logLik", "statistic", "mc.error", "df", "p.value"))
  )
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::glance
glance.implicitpf_mle <- function(x, ...) {
  check_dots()
  record <- estimation_of(x)
  as_tidy(list(
    logLik = record$log_lik, mc.error = record$log_lik_se, AIC = stats::AIC(x), BIC = stats::BIC(x),
    df = nrow(x), nobs = record$nobs, converged = record$converged
  ))
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::glance
glance.implicitpf_draws <- function(x, ...) {
  check_dots()
  record <- estimation_of(x)
  as_tidy(list(
    chains = length(record$chains$.chain), draws = nrow(x),
    acceptance = mean(record$chains$acceptance), max.rhat = max(mixing(record, "rhat")),
    min.ess = min(mixing(record, "ess_bulk")),
    nobs = record$nobs
  ))
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::glance
glance.implicitpf_filter <- function(x, ...) {
  check_dots()
  ess <- least_ess(run_of(x)$diagnostics)
  as_tidy(list(logLik = c(logLik(x)), min.ess = as.double(min(ess)), nobs = nobs(x)))
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::augment
augment.implicitpf_mle <- function(x, ..., newdata = NULL, n_particles = NULL, seed = NULL) {
  check_dots()
  record <- open_fit(x)
  series <- fitted_series(record$model)
  both <- function(...) {
    augment_run(
      smooth_fit(x, series, n_particles, 0.95, 1, seed, interactive(), ...),
      filter_fit(x, n_particles, 1, seed, interactive(), ...)
    )
  }
  if (is.null(newdata)) {
    return(both())
  }
  if (!comes_later(newdata, record)) {
    return(both(data = newdata))
  }
  forecast <- predict(x, data = newdata, variables = series, n_particles = n_particles, seed = seed)
  augment_forecast(forecast, update(filter_fit(x, n_particles, 1, seed, interactive()), newdata))
}

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::augment
augment.implicitpf_draws <- augment.implicitpf_mle

#' @rdname implicitpf_tidiers
#' @exportS3Method generics::augment
augment.implicitpf_filter <- function(x, ...) {
  check_dots()
  run <- open_run(x)
  augment_run(run_again(run, fitted_series(run$model)), x)
}

# nolint end

as_tidy <- function(columns) new_frame(lapply(columns, unname), c("tbl_df", "tbl"))

tidy_parameters <- function(x, with_limits, level, exponentiate, ...) {
  scaled <- if (check_flag(exponentiate, "exponentiate")) exp else identity
  columns <- list(
    term = names(coef(x)), estimate = scaled(coef(x)), std.error = sqrt(diag(vcov(x)))
  )
  if (check_flag(with_limits, "conf.int")) {
    limits <- confint(x, level = check_number(level, "conf.level", 0, 1, open = TRUE), ...)
    columns[c("conf.low", "conf.high")] <- matrix_columns(scaled(limits))
  }
  as_tidy(columns)
}

is_other_level <- function(level, own) {
  check_number(level %||% own, "conf.level", 0, 1, open = TRUE) != own
}

tidy_states <- function(columns, with_limits) {
  renamed <- match(c("variable", summary_names), names(columns))
  names(columns)[renamed] <- c("term", "estimate", "std.error", "conf.low", "conf.high")
  if (!check_flag(with_limits, "conf.int")) columns[c("conf.low", "conf.high")] <- NULL
  as_tidy(columns)
}

# Whether each row of `data` is of a subject that the fit knows, and after that subject's last.
comes_later <- function(data, record) {
  known <- record$data
  source <- other_source(data, "time", NULL, "error", known$design)
  if (is.null(source$id) != is.null(known$ids)) {
    return(FALSE)
  }
  table <- seen_table(source, record)
  last <- known$times[last_of_each(known$subject)]
  isTRUE(all(table$time > last[subject_of(table, known$keys)]))
}

# `filter` has gone on through the rows that were forecast.
augment_forecast <- function(forecast, filter) {
  table <- augment.implicitpf_filter(filter)
  keys <- function(frame) do.call(paste, c(frame)[seq_len(match("time", names(frame)))])
  table <- take_lines(c(table), keys(table) %in% keys(forecast))
  series <- unique(forecast$variable)
  for (name in series) {
    own <- forecast[forecast$variable == name, ]
    suffix <- if (!".fitted" %in% names(table)) paste0("_", name)
    fitted <- own$mean[match(keys(table), keys(own))]
    table[paste0(c(".fitted", ".resid"), suffix)] <- list(fitted, table[[name]] - fitted)
  }
  as_tidy(table)
}

# `estimates` is a result whose variables are series, and `filter` one for the same data.
augment_run <- function(estimates, filter) {
  run <- open_run(estimates)
  data <- run$data
  series <- run$model$compiled$series
  rows <- data$design$rows
  is_data <- (rows$.role %||% integer(length(rows$time))) == line_roles[["data"]]
  scores <- line_scores(filter, run, is_data)
  shown <- c(intersect(".id", names(rows)), "time", value_columns(rows))
  shown <- setdiff(shown, c(".reset", dose_columns))
  columns <- with_labels(rows[shown], data$design$levels)
  names(columns)[names(columns) == ".id"] <- data$design$names$id
  for (name in run$settings$variables) {
    fitted <- run$columns$mean[fitted_rows(run, name)]
    suffix <- if (length(series) > 1) paste0("_", name)
    labels <- paste0(c(".fitted", ".resid", ".std.resid"), suffix)
    columns[labels] <- list(fitted, rows[[name]] - fitted, scores[match(name, series), ])
  }
  as_tidy(take_lines(columns, is_data))
}

# The one-step-ahead residuals, with a row for each series and a column for each line of the data.
line_scores <- function(filter, run, is_data) {
  compiled <- run$model$compiled
  values <- as_numbers(run$data$design$rows, compiled$series)
  scores <- array(NA_real_, dim(values))
  if (!"log_density" %in% compiled$families) {
    found <- record_scores(open_run(filter), 1, NULL, interactive())
    scores[, is_data & any_in_columns(!is.na(values))] <- replace(found, found %in% foregone, NA)
  }
  replace(scores, is.na(values), NA)
}
