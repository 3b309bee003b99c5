# The experiments that run a filter over many simulated data sets: tables 1 and 6. Each returns its
# columns as a list.

paper_times <- 1:100 / 100

paper_filter <- function(model, data, n_particles, seed, id = NULL) {
  implicit_filter(
    model, data, n_particles,
    map = "algorithm_a", resampling = "multinomial", ess_threshold = 1, seed = seed,
    id = id, progress = FALSE
  )
}

# Turns a list of named vectors, one for each row, into a list of columns.
rows_to_columns <- function(rows) as.list(as.data.frame(do.call(rbind, rows)))

standard_error <- function(values) stats::sd(values) / sqrt(length(values))

variance_error <- function(values) standard_error((values - mean(values))^2)

# Half the distance between the quantiles that lie one binomial sd to either side.
quantile_error <- function(values, p) {
  ends <- p + c(-1, 1) * sqrt(p * (1 - p) / length(values))
  diff(stats::quantile(values, pmin(pmax(ends, 0), 1), names = FALSE)) / 2
}

discrepancy_table <- function(settings, seeds, report) {
  model <- double_well_model()
  counts <- settings$n_particles
  paths <- simulate(model, settings$repeats, seeds(), times = paper_times, progress = FALSE)
  last <- paths[paths$time == max(paper_times), ]
  # Each repeat is a subject. Batches of them bound the memory.
  batches <- split(paths, paths$sim %/% 500)
  rows <- lapply(seq_along(counts), function(row) {
    report((row - 1) / length(counts))
    estimates <- unlist(lapply(batches, function(batch) {
      last_estimates(paper_filter(model, batch, counts[row], seeds(), id = "sim"))$mean
    }))
    discrepancy <- last$y - estimates
    error <- last$x - estimates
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
  single <- simulate(model, 1, seeds(), times = paper_times, progress = FALSE)
  columns <- list(
    iteration = 0:n_iter, ratio = ratios_from(10, single), ratio_from_truth = ratios_from(1, single)
  )
  paths <- simulate(model, settings$repeats, seeds(), times = paper_times, progress = FALSE)
  ratios <- vapply(seq_len(settings$repeats), function(run) {
    report(run / settings$repeats)
    ratios_from(10, paths[paths$sim == run, ])
  }, numeric(n_iter + 1))
  for (percent in c(10, 50, 90)) {
    name <- paste0("ratio_", percent)
    columns[[name]] <- apply(ratios, 1, stats::quantile, percent / 100, names = FALSE)
    columns[[paste0(name, "_se")]] <- apply(ratios, 1, quantile_error, percent / 100)
  }
  columns
}
