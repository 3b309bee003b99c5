# A cheap check of a method that approximates: on the first rows, its log-likelihood is compared
# with that of a small run of the default, which is unbiased.

find_far_off <- function(model, data, params, settings) {
  compiled <- model$compiled
  if (method_of(settings)$particles || calls_user_code(compiled) ||
        core_is_linear(core_of(compiled))) {
    return(NULL)
  }
  limits <- effort_limits$spot_check
  steps <- cumsum(steps_by_row(data$schedule))
  rows <- seq_len(min(sum(steps * compiled$state_count^2 <= limits[["work"]]), limits[["rows"]]))
  rows <- rows[data$shown_at[rows] == rows]
  if (length(rows) < 2) {
    return(NULL)
  }
  if (max(rows) < length(steps)) data <- arrange_design(design_until(data, rows), model)
  run <- function(settings) {
    task <- prepare_run(model, data, params, settings)
    run_subjects(likelihood_entry(settings), task, settings, NULL)$reports
  }
  own <- sum(run(settings[setdiff(names(settings), c("level", "variables"))])$columns$log_lik)
  default <- particle_settings(plain_method("auto"), limits[["particles"]], "systematic", 0.5, 1, 0)
  exact <- run(default)
  gap <- sum(exact$columns$log_lik) - own
  variance <- sum(exact$variance)
  least <- limits[["gap"]] * sqrt(max(length(rows) / 100, 1))
  # A run that has failed is far too low, but seldom too high.
  is_off <- gap > least + 3 * sqrt(min(variance, 1)) || (
    -gap > least + lead_limit(variance, 1) &&
      length(find_doubts(list(exact), model, data, default)) == 0
  )
  finding("track", if (isTRUE(is_off) && is.finite(gap)) max(rows), paste(
    "Up to %s, the log-likelihood is", signif(abs(gap), 2),
    if (isTRUE(gap > 0)) "below" else "above", "that of a small run of the implicit filter."
  ))
}
