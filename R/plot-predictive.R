# The visual predictive check: the data's quantiles over time, against those of simulations.

predictive_probs <- c(0.05, 0.5, 0.95)

# Cuts the times at their widest gaps, so that the samples of one visit stay together, as long as
# each bin keeps enough of them.
time_bins <- function(times, most = 12, least_each = 10) {
  sorted <- sort(as.double(times))
  size <- max(least_each, length(times) %/% most)
  gaps <- signif(diff(sorted), 6)
  open <- which(gaps > 0 & pmin(seq_along(gaps), rev(seq_along(gaps))) >= size)
  cuts <- integer()
  while (length(open) > 0) {
    cuts <- c(open[which.max(gaps[open])], cuts)
    open <- open[abs(open - cuts[1]) >= size]
  }
  findInterval(as.double(times), sorted[sort(cuts) + 1])
}

# For one series: the `time` of each bin, its `observed` quantiles by row, and the `lower` and
# `upper` limits of the simulated ones. `simulated` has a column for each simulation.
predictive_table <- function(times, observed, simulated, level) {
  bins <- split(seq_along(times), time_bins(times))
  quantiles <- function(values, probs) stats::quantile(values, probs, names = FALSE, na.rm = TRUE)
  each <- lapply(bins, function(rows) {
    apply(simulated[rows, , drop = FALSE], 2, quantiles, predictive_probs)
  })
  limit <- function(prob) vapply(each, apply, predictive_probs, 1, quantiles, prob)
  list(
    time = with_kind(
      vapply(bins, function(rows) stats::median(as.double(times[rows])), 0, USE.NAMES = FALSE),
      times
    ),
    observed = vapply(
      bins, function(rows) quantiles(observed[rows], predictive_probs), predictive_probs
    ),
    lower = limit((1 - level) / 2), upper = limit((1 + level) / 2)
  )
}

draw_predictive <- function(fit, variables, uncertainty, level, seed, ..., simulations = 200) {
  record <- open_fit(fit)
  series <- choose_some(variables, record$model$compiled$series, "variables", 4)
  level <- check_number(level, "level", 0, 1, open = TRUE)
  seed <- resolve_seed(seed %||% record$settings$seed)
  check_flag(uncertainty, "uncertainty")
  sets <- if (uncertainty) simulation_sets(record, simulations, seed, interactive())
  copies <- simulate_design(
    record$model, own_plan(record, NULL), simulations, seed, NULL, TRUE, 1, interactive(), sets
  )
  rows <- take_lines(record$data$design$rows, !is.na(record$data$line_rows))
  series <- Filter(function(name) !all(is.na(rows[[name]])), series)
  panels <- lapply(series, function(name) {
    seen <- !is.na(rows[[name]])
    simulated <- matrix(copies[[name]], ncol = simulations)[seen, , drop = FALSE]
    table <- predictive_table(rows$time[seen], rows[[name]][seen], simulated, level)
    quantiles <- Map(function(k, style, key) {
      new_curve(style, table$time, table$observed[k, ], table$lower[k, ], table$upper[k, ], key)
    }, c(2, 1, 3), c("median", "tail", "tail"), c("data: median", "5% and 95%", "5% and 95%"))
    new_panel(name, c(list(new_curve("data", rows$time[seen], rows[[name]][seen])), quantiles))
  })
  draw_panels(panels, paste(show_share(level), "of simulations"), ...)
}
