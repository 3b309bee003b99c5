# What the particle filters share: their settings, and the way from arguments to a fit.

resampling_schemes <- c("systematic", "multinomial", "stratified", "residual")

# `method` comes from plain_method(), check_map() or likelihood_method(). The seed comes last, so
# that a refused call leaves R's stream alone.
particle_settings <- function(method, n_particles, resampling, ess_threshold, threads, seed,
                              lag = NULL) {
  facts <- method_table[[method$name]]
  list(
    method = method$name,
    map_options = method$options,
    lag = if (!is.null(lag)) check_count(lag, "lag", lower = 0) else if (!facts$chooses_lag) 0L,
    n_particles = check_count(n_particles, "n_particles"),
    resampling = check_choice(resampling, "resampling", resampling_schemes),
    ess_threshold = check_number(ess_threshold, "ess_threshold", 0, 1),
    threads = check_count(threads, "threads"),
    replicate = 1L,
    seed = resolve_seed(seed)
  )
}

# What a run that reports the states needs besides.
add_reporting <- function(settings, level, keep_particles) {
  settings$level <- check_number(level, "level", 0, 1, open = TRUE)
  settings$keep_particles <- check_flag(keep_particles, "keep_particles")
  settings
}

prepare_fit <- function(model, data, params, settings) {
  task <- prepare_run(model, data, params)
  kept <- if (settings$keep_particles) length(data$clock) else 1
  check_storage(task, settings, kept)
  task
}

# `past` is the run of a fit to the first rows of `data`, which are then not filtered again.
run_particle_filter <- function(model, data, params, settings, progress, past = NULL) {
  task <- prepare_fit(model, data, params, settings)
  report <- progress_reporter(progress, "Filtering")
  result <- core_filter(task, c(settings, past["state"]), report)
  finish_filter(result, model, task$params, data, settings, past)
}

rows_passed <- function(reports) sum(reports$columns$log_lik > -Inf)

# Makes the core's `result` a fit, and raises its warnings, or its error if it stopped early.
finish_filter <- function(result, model, params, data, settings, past = NULL) {
  reports <- result$reports
  before <- length(past$data$clock)
  done <- before + rows_passed(reports)
  stopped <- done < length(data$clock)
  states <- stats::setNames(result$particles, model$compiled$states)
  particles <- c(list(weight = result$weight), states)
  if (settings$keep_particles) particles <- prepend(past$particles, particles)
  if (stopped) {
    particles <- if (settings$keep_particles) {
      lapply(particles, utils::head, done * settings$n_particles)
    }
  }
  fit <- new_filter_result(
    model, params, data, settings[names(settings) != "threads"], done,
    summaries = prepend(past$columns, stats::setNames(result$summaries, summary_names)),
    diagnostics = prepend(past$diagnostics, reports$columns), particles = particles,
    state = if (!stopped) result$state
  )
  covered <- list(times = data$times[seq_along(data$clock) > before])
  if (stopped) fail_with_results(describe_stop(reports, model, covered), fit)
  warn_of_faults(list(reports), model, covered, settings)
  warn_of_fit_trust(fit, data, before)
  fit
}

# A run of improbable data may have begun in the `known` rows, before an update.
warn_of_fit_trust <- function(fit, data, known) {
  run <- attr(fit, "run")
  if (!method_of(run$settings)$weighted) warn_of_unlearnt(run$model)
  warn_of_trust(list(list(columns = run$diagnostics)), run$model, data, run$settings, known = known)
}

fail_with_results <- function(message, results) {
  note <- c(i = "The error's field {.field results} has the results up to then.")
  fail("stopped", c(message, note), results = results)
}
