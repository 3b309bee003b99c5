#' Compare nested fits by their likelihood ratio
#'
#' Tests each fit against the next smaller one. You must make sure that the models are nested. There
#' is a warning if the larger fits clearly worse.
#'
#' If the smaller model fixes parameters at bounds of the larger, such as an sd at 0, the p-value
#' comes from a mixture of chi-squared distributions (Self and Liang 1987). This assumes that the
#' estimates of those parameters are independent.
#'
#' @param object,... Two or more results of [fit_sde()] for the same data, in any order.
#' @param test A string, `"Chisq"` or `"LRT"`, which are the same.
#' @return A data frame with a row for each fit, smallest first. Its columns are `model`,
#'   `n_params`, `log_lik`, the likelihood-ratio `statistic`, its Monte Carlo standard error
#'   `mc_error`, `df` and `p_value`.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ trend * dt + sd_x * dw, flow ~ normal(x, 120), x ~ normal(1000, 500),
#'   params = c(trend = 0, sd_x = 50)
#' )
#' level <- fit_sde(model, Nile, c(sd_x = 50), lower = 0, filter = "kalman")
#' sloped <- fit_sde(model, Nile, c(sd_x = 50, trend = 0), lower = c(sd_x = 0), filter = "kalman")
#' anova(level, sloped)
#' @importFrom stats anova
#' @export
anova.implicitpf_mle <- function(object, ..., test = "Chisq") {
  check_choice(test, "test", c("Chisq", "LRT"))
  fits <- list(object, ...)
  if (length(fits) < 2 || !all(vapply(fits, inherits, NA, "implicitpf_mle"))) {
    fail("argument", "{.fn anova} takes two or more results of {.fn fit_sde}, and nothing else.")
  }
  code <- as.list(substitute(list(object, ...)))[-1]
  labels <- ifelse(vapply(code, is.name, NA), vapply(code, show_code, ""), seq_along(fits))
  sizes <- vapply(unname(fits), nrow, 0L)
  records <- lapply(unname(fits), estimation_of)[order(sizes)]
  labels <- as.character(labels)[order(sizes)]
  sizes <- sort(sizes)
  check_comparable(records, sizes)
  log_lik <- vapply(records, `[[`, 0, "log_lik")
  variance <- vapply(records, `[[`, 0, "log_lik_se")^2
  statistic <- c(NA, 2 * diff(log_lik))
  mc_error <- c(NA, 2 * sqrt(variance[-1] + variance[-length(fits)]))
  for (i in which(statistic < -0.01 - 4 * mc_error)) {
    caution("convergence", c(
      "Fit {.code {labels[i]}} has more parameters than {.code {labels[i - 1]}}, but fits worse.",
      i = "Either they are not nested, or its search missed the maximum."
    ))
  }
  df <- c(NA, diff(sizes))
  columns <- list(
    model = labels, n_params = sizes, log_lik = log_lik, statistic = statistic, mc_error = mc_error,
    df = df, p_value = c(
      NA, mapply(ratio_p_value, statistic[-1], records[-length(fits)], records[-1])
    )
  )
  structure(
    new_frame(columns, c("implicitpf_anova", "implicitpf_summary")),
    heading = "Likelihood-ratio tests"
  )
}

ratio_p_value <- function(statistic, smaller, larger) {
  df <- length(larger$lower) - length(smaller$lower)
  held <- if (!lacks(smaller, "model")) fixed_values(smaller)[names(larger$lower)]
  on_bound <- min(sum(held == larger$scale_lower | held == larger$upper, na.rm = TRUE), df)
  # A statistic within rounding of 0 is 0.
  if (statistic < 4 * tuning$least_gain && on_bound == df) {
    return(1)
  }
  freed <- df - 0:on_bound
  sum(
    stats::dbinom(0:on_bound, on_bound, 0.5) * stats::pchisq(statistic, freed, lower.tail = FALSE)
  )
}

check_comparable <- function(records, sizes) {
  observed <- lapply(records[!vapply(records, lacks, NA, "model")], function(record) {
    sort(reopen(record[c("model", "data")])$data$values)
  })
  if (length(unique(vapply(records, `[[`, 0, "nobs"))) > 1 || length(unique(observed)) > 1) {
    fail("fit", "The fits are to different observations, so their likelihoods cannot be compared.")
  }
  if (anyDuplicated(sizes)) {
    fail("fit", c(
      "Two of the fits estimate equally many parameters, so neither is nested in the other.",
      i = "Compare them with {.fn AIC}."
    ))
  }
  if (!all(vapply(records, `[[`, NA, "converged"))) {
    fail("fit", "The search of one of the fits did not converge, so it is not a maximum.")
  }
}
