# The experiments that run a filter over many simulated data sets: tables 1 and 6. Each returns its
# columns as a list.

paper_times <- 1:100 / 100

paper_filter <- function(model, data, n_particles, seed) {
  implicit_filter(
    model, data, n_particles,
    map = "algorithm_a", resampling = "multinomial", ess_threshold = 1, seed = seed,
    progress = FALSE
  )
}

# The states `x` and observations `y` of many paths, with a column for each.
simulate_paths <- function(model, count, seed) {
  paths <- simulate(model, count, seed, times = paper_times, progress = FALSE)
  lapply(paths[c("x", "y")], matrix, ncol = count)
}

path_data <- function(paths, index) new_frame(list(time = paper_times, y = paths$y[, index]))

# Turns a list of named vectors, one for each row, into a list of columns.
rows_to_columns <- function(rows) as.list(as.data.frame(do.call(rbind, rows)))

standard_error <- function(values) stats::sd(values) / sqrt(length(values))

variance_error <- function(values) standard_error((values - mean(values))^2)

# Half the distance between the quantiles that lie one binomial sd to either side.
quantile_error <- function(values, p) {
  ends <- p + c(-1, 1) * sqrt(p * (1 - p) / length(values))
  diff(stats::quantile(values, pmin(pmax(ends, 0), 1), names = FALSE)) / 2
}

# The double well, but a step that begins at a whole time takes every particle from 0, where there
# is no force. As the filter resamples at each step, runs laid end to end are then independent. One
# call for a hundred of them saves the checks, which take longer than so small a filter.
restarting <- function(well) {
  sde_model(
    dx ~ ifelse((t + 0.005) %% 1 < 0.01, -x / 0.01, -10 * x * (x^2 - 0.5)) * dt + sqrt(sigma) * dw,
    well$observations, well$initial,
    params = well$params, step = well$step, scheme = "discrete", t0 = 0
  )
}

discrepancy_table <- function(settings, seeds, report) {
  model <- double_well_model()
  joined <- restarting(model)
  counts <- settings$n_particles
  repeats <- settings$repeats
  paths <- simulate_paths(model, repeats, seeds())
  last <- length(paper_times)
  rows <- lapply(seq_along(counts), function(row) {
    batches <- split(seq_len(repeats), (seq_len(repeats) - 1) %/% 100)
    estimates <- unlist(lapply(batches, function(runs) {
      report((row - 1 + runs[1] / repeats) / length(counts))
      y <- c(paths$y[, runs])
      data <- new_frame(list(time = seq_along(y) / last, y = y))
      paper_filter(joined, data, counts[row], seeds())$mean[last * seq_along(runs)]
    }), use.names = FALSE)
    discrepancy <- paths$y[last, ] - estimates
    error <- paths$x[last, ] - estimates
    c(
      mean = mean(discrepancy), mean_se = standard_error(discrepancy),
      variance = stats::var(discrepancy), variance_se = variance_error(discrepancy),
      variance_state = stats::var(error), variance_state_se = variance_error(error)
    )
  })
  c(list(n_particles = counts), rows_to_columns(rows))
}

identification_table <- function(settings, seeds, report, n_iter = 13L) {
  model <- random_walk_model()
  truth <- model$params["sigma"]
  ratios_from <- function(start, data) {
    trace <- identify_params(
      model, data, start * truth,
      n_particles = settings$n_particles, gain = 1, scale = 4, n_iter = n_iter,
      ess_threshold = settings$ess_threshold, map = "algorithm_a", resampling = "multinomial",
      seed = seeds(), progress = FALSE
    )
    trace$estimate / unname(truth)
  }
  # The single data set comes first, so that it is the same whatever the number of repeats.
  single <- path_data(simulate_paths(model, 1, seeds()), 1)
  columns <- list(
    iteration = 0:n_iter, ratio = ratios_from(10, single), ratio_from_truth = ratios_from(1, single)
  )
  paths <- simulate_paths(model, settings$repeats, seeds())
  ratios <- vapply(seq_len(settings$repeats), function(run) {
    report(run / settings$repeats)
    ratios_from(10, path_data(paths, run))
  }, numeric(n_iter + 1))
  for (percent in c(10, 50, 90)) {
    name <- paste0("ratio_", percent)
    columns[[name]] <- apply(ratios, 1, stats::quantile, percent / 100, names = FALSE)
    columns[[paste0(name, "_se")]] <- apply(ratios, 1, quantile_error, percent / 100)
  }
  columns
}
