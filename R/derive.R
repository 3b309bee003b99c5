#' Estimate functions of the parameters
#'
#' Gives estimates, standard errors and intervals for quantities such as a half-life, `log(2) / k`.
#' For posterior draws, these are the mean, the sd and the central interval.
#'
#' For a fit, standard errors come from the delta method. A function of one parameter transforms
#' that parameter's interval. A function of several uses the normal approximation on the [log or
#' logit scale][fit_sde], so a ratio of positive parameters stays positive. A function that is
#' unidentified, or uses an estimate on a bound, has no standard error, and has an interval only if
#' it uses one parameter.
#'
#' If ggplot2 masks this function, write `implicitpf::derive()`.
#'
#' @param .fit The result of [fit_sde()] or [sample_posterior()].
#' @param ... Named expressions that give numbers, vectors or matrices. They may use any parameter,
#'   earlier expressions and your own variables.
#' @param level A number between 0 and 1, the level of the intervals. `NULL` is the fit's, or 0.95
#'   for draws.
#' @return A data frame with the columns `parameter`, `estimate`, `std_error`, `conf_low` and
#'   `conf_high`.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0, filter = "kalman")
#' derive(fit, variance = sd_x^2, signal_to_noise = variance / sd_y^2)
#' @export
derive <- function(.fit, ..., level = NULL) {
  check_given(missing(.fit), ".fit")
  if (!inherits(.fit, c("implicitpf_mle", "implicitpf_draws"))) {
    refuse_argument(".fit", "the result of `fit_sde()` or `sample_posterior()`", .fit)
  }
  record <- estimation_of(.fit)
  level <- check_number(level %||% record$level %||% 0.95, "level", 0, 1, open = TRUE)
  expressions <- rlang::enquos(...)
  if (!has_own_names(expressions)) {
    fail("argument", "Give one or more expressions, each with a name of its own, as in
                      {.code half_life = log(2) / k}.")
  }
  evaluate <- function(values) {
    derived_values(expressions, c(values, fixed_values(record)), record$model$shapes)
  }
  summarise <- if (is.null(record$chains)) derive_from_estimates else derive_from_draws
  table <- summarise(record, evaluate, level)
  if (is.null(record$chains)) table <- with_own_intervals(table, .fit, evaluate, level)
  new_frame(c(
    list(parameter = rownames(table)),
    matrix_columns(unname(table), c("estimate", "std_error", "conf_low", "conf_high"))
  ))
}

derived_values <- function(expressions, params, shapes) {
  known <- utils::modifyList(as.list(params), gather_params(params, shapes))
  for (name in names(expressions)) {
    value <- call_argument(rlang::eval_tidy, name, show_params(params), expressions[[name]], known)
    if (!(is.numeric(value) || is.logical(value)) || length(value) == 0 || length(dim(value)) > 2) {
      fail("argument", "{.code {name}} must give numbers, not {describe(value)}.")
    }
    known[[name]] <- if (length(value) == 1) as.double(value) else value + 0
  }
  unlist(spread_params(known[names(expressions)]))
}

check_derived <- function(values, where) {
  for (name in rownames(values)[rowSums(!is.finite(values)) > 0]) {
    fail("argument", "{.code {name}} is not a finite number at {where}.")
  }
  values
}

derive_from_draws <- function(record, evaluate, level) {
  draws <- draws_matrix(record)
  values <- do.call(cbind, lapply(seq_len(nrow(draws)), function(row) evaluate(draws[row, ])))
  t(apply(check_derived(values, "some of the draws"), 1, function(value) {
    c(mean(value), stats::sd(value), stats::quantile(value, (1 + c(-level, level)) / 2))
  }))
}

derive_from_estimates <- function(record, evaluate, level, nudge = 1e-4) {
  normal <- normal_approximation(record)
  at_estimates <- check_derived(as.matrix(evaluate(normal$values)), "the estimates")
  estimates <- column_of(at_estimates, 1)
  # A row for each expression, and a column for each of the `shifts` of the point.
  after <- function(shifts) {
    values <- without_nan_warnings(apply(shifts, 2, function(shift) {
      evaluate(to_values(normal$space, normal$point + shift))
    }))
    matrix(values, length(estimates))
  }
  root <- covariance_root(normal$covariance)
  slopes <- (after(nudge * root) - after(-nudge * root)) / (2 * nudge)
  std_errors <- sqrt(rowSums(slopes^2))
  moved <- rowSums(after(cbind(0, normal$held)) != c(after(0 * root[, 1, drop = FALSE]))) > 0
  if (ncol(normal$flat) > 0) {
    along <- (after(nudge * normal$flat) - after(-nudge * normal$flat)) / (2 * nudge)
    moved <- moved | rowSums(along^2) > tuning$flat_part * std_errors^2
  }
  std_errors[!moved %in% FALSE | !is.finite(std_errors)] <- NA
  distances <- stats::qnorm((1 + level) / 2) * seq(-1, 1, by = 0.05)
  limits <- vapply(seq_along(estimates), function(i) {
    if (!isTRUE(std_errors[i] > 0)) {
      return(rep(estimates[[i]] + std_errors[i], 2))
    }
    range(after(drop(root %*% slopes[i, ]) %o% distances / std_errors[i])[i, ])
  }, numeric(2))
  cbind(estimates, std_errors, t(replace(limits, is.nan(limits), NA)))
}

# A function of one estimate takes its range over the interval of that, where it has one.
with_own_intervals <- function(table, fit, evaluate, level) {
  values <- coef(fit)
  at <- function(value, j) without_nan_warnings(evaluate(replace(values, j, value)))
  nudged <- values + 1e-3 * (abs(values) + 1)
  uses <- vapply(
    seq_along(values), function(j) !(at(nudged[j], j) == table[, 1]) %in% TRUE, logical(nrow(table))
  )
  dim(uses) <- c(nrow(table), length(values))
  uses[rowSums(uses) > 1, ] <- FALSE
  for (j in which(colSums(uses) > 0)) {
    ends <- fit_limits(fit, level, j)[j, ]
    within <- pmin(pmax(ends, -.Machine$double.xmax / 4), .Machine$double.xmax / 4)
    places <- c(ends, values[[j]], if (!anyNA(ends)) seq(within[1], within[2], length.out = 41))
    reached <- matrix(vapply(places, at, table[, 1], j), nrow(table))[uses[, j], , drop = FALSE]
    table[uses[, j], 3:4] <- t(apply(replace(reached, is.nan(reached), NA), 1, range))
  }
  table
}
