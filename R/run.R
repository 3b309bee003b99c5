# What the particle filters share: their settings, and the way from arguments to a fit.

resampling_schemes <- c("systematic", "multinomial", "stratified", "residual")

sir_method <- list(name = "sir", options = numeric())

# `method` is `sir_method` or comes from check_map(). The seed comes last, so that a refused
# call leaves R's stream alone.
particle_settings <- function(method, n_particles, resampling, ess_threshold, threads, seed,
                              lag = NULL) {
  list(
    method = method$name,
    map_options = method$options,
    lag = if (!is.null(lag)) check_count(lag, "lag", lower = 0) else if (method$name != "auto") 0L,
    n_particles = check_count(n_particles, "n_particles"),
    resampling = check_choice(resampling, "resampling", resampling_schemes),
    ess_threshold = check_number(ess_threshold, "ess_threshold", 0, 1),
    threads = check_count(threads, "threads"),
    replicate = 1L,
    seed = resolve_seed(seed)
  )
}

# `kept` is the number of times at which the particles are stored.
check_storage <- function(compiled, timeline, settings, kept = 1) {
  states <- as.double(length(compiled$states))
  check_limit(
    "stored", (states + 1) * settings$n_particles * kept, "numbers in stored particles",
    if (kept > 1) "They are stored for each of {kept} times."
  )
  if (!settings$method %in% c("sir", "ensemble")) {
    noises <- as.double(max(compiled$noise_count, compiled$initial_noise_count))
    each <- 2 * states + noises * (4 + states + noises)
    squares <- if (is.null(compiled$graph$functions)) 8 else 200
    if (settings$method != "auto") each <- each + 128 * noises # a block's solutions
    check_limit(
      "stored", squares * states^2 + each * (max(timeline$step_counts) + 1),
      "numbers in the implicit filter's matrices", "{.fn sir_filter} needs none."
    )
  }
  if (settings$method == "algorithm_a" && max(timeline$step_counts) > 1) {
    check_limit("stored", 3 * states^3, "numbers in Algorithm A's Jacobian")
  }
}

# A smoother keeps every particle's states and noises.
check_history <- function(compiled, timeline, settings) {
  noises <- max(compiled$noise_count, compiled$initial_noise_count)
  steps <- sum(as.double(timeline$step_counts)) + 1
  each <- (length(compiled$states) + 3) * length(timeline$times) + noises * steps
  check_limit("stored", each * settings$n_particles, "numbers in stored paths")
}

# A function of the fraction done, or NULL. The bar closes when the frame `env` ends.
progress_reporter <- function(progress, label, env = parent.frame()) {
  if (!check_flag(progress, "progress")) {
    return(NULL)
  }
  bar <- cli::cli_progress_bar(label, total = 1000, auto_terminate = FALSE, .envir = env)
  function(fraction) cli::cli_progress_update(set = floor(1000 * fraction), id = bar)
}

# `past` is the run of a fit to the first rows of `data`, which are then not filtered again.
run_particle_filter <- function(model, data, params, settings, level, keep_particles, progress,
                                past = NULL) {
  settings$level <- check_number(level, "level", 0, 1, open = TRUE)
  settings$keep_particles <- check_flag(keep_particles, "keep_particles")
  bound <- bind_model(model, params)
  timeline <- make_timeline(data, bound, model$step)
  kept <- if (settings$keep_particles) length(data$clock) else 1
  check_storage(bound$compiled, timeline, settings, kept)
  smoothing <- !is.null(settings$smoother)
  if (smoothing) check_history(bound$compiled, timeline, settings)
  report <- progress_reporter(progress, if (smoothing) "Smoothing" else "Filtering")
  resumed <- c(settings, past["state"])
  result <- (if (smoothing) core_smoother else core_filter)(bound, timeline, resumed, report)

  reports <- result$reports
  before <- length(past$data$clock)
  done <- before + sum(reports$columns$log_lik > -Inf)
  if (smoothing && done < length(data$clock)) {
    return(smooth_until_stop(model, first_rows(data, done), params, settings, reports, data))
  }
  if (smoothing) reports$columns$distinct <- result$distinct
  if (settings$method == "ensemble") reports$columns$ess[] <- reports$columns$predictive_ess[] <- NA
  states <- stats::setNames(result$particles, bound$compiled$states)
  particles <- c(list(weight = result$weight), states)
  if (settings$keep_particles) particles <- prepend(past$particles, particles)
  if (done < length(data$clock)) {
    particles <- if (settings$keep_particles) {
      lapply(particles, utils::head, done * settings$n_particles)
    }
  }
  fit <- new_fit(
    model, bound$params, data, settings[names(settings) != "threads"], done,
    summaries = prepend(past$columns, stats::setNames(result$summaries, summary_names)),
    diagnostics = prepend(past$diagnostics, reports$columns), particles = particles,
    state = if (done == length(data$clock)) result$state
  )
  covered <- list(times = data$times[seq_along(data$clock) > before])
  if (done < length(data$clock)) {
    fail("stopped", c(describe_stop(reports, model, covered), partial_results_note), results = fit)
  }
  warn_of_trouble(list(reports), model, covered, settings)
  fit
}

partial_results_note <- c(i = "The error's field {.field results} has the results up to then.")
