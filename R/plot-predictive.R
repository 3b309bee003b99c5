# The visual predictive check: the data's quantiles over time, against those of simulations.

predictive_probs <- c(0.05, 0.5, 0.95)

# Bins of about equal counts, which keep equal times together.
time_bins <- function(times, most = 12, least_each = 10) {
  count <- min(max(length(times) %/% least_each, 1), most)
  ranks <- rank(as.double(times), ties.method = "min")
  bins <- ceiling(ranks / length(times) * count)
  match(bins, sort(unique(bins)))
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
  local_panels(length(series), grDevices::n2mfrow(length(series))[2])
  for (name in series) {
    seen <- !is.na(rows[[name]])
    if (!any(seen)) next
    simulated <- matrix(copies[[name]], ncol = simulations)[seen, , drop = FALSE]
    table <- predictive_table(rows$time[seen], rows[[name]][seen], simulated, level)
    open_time_panel(list(
      x = range(rows$time[seen]), y = range(table[-1], rows[[name]], finite = TRUE),
      type = "n", xlab = "time", ylab = name
    ), ...)
    for (k in c(1, 3, 2)) {
      draw_band(
        list(time = table$time, lower = table$lower[k, ], upper = table$upper[k, ]),
        if (k == 2) "other_band" else "band"
      )
    }
    graphics::points(rows$time[seen], rows[[name]][seen], pch = 16, cex = 0.4, col = "grey60")
    for (k in 1:3) {
      draw_line(table$time, table$observed[k, ], if (k == 2) "other" else "mean", lwd = 2)
    }
    if (name == series[1]) {
      labels <- c("data: median", "5% and 95%", paste(show_share(level), "of simulations"))
      draw_legend(
        legend = labels, col = plot_colours[c("other", "mean", "band")], lty = c(1, 1, NA), lwd = 2,
        pch = c(NA, NA, 15), pt.cex = 2, seg.len = 1.2,
        text.width = graphics::strwidth(paste0(labels, "  "), cex = 0.85)
      )
    }
  }
}
