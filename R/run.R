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
    n_particles = check_count(n_particles %||% 1000, "n_particles"),
    resampling = check_choice(resampling, "resampling", resampling_schemes),
    ess_threshold = check_number(ess_threshold, "ess_threshold", 0, 1),
    threads = check_count(threads, "threads"),
    replicate = 1L,
    seed = resolve_seed(seed)
  )
}

# What a run that reports the states needs besides.
add_reporting <- function(settings, level, keep_particles, variables = NULL, model = NULL,
                          probs = NULL) {
  settings$level <- check_number(level, "level", 0, 1, open = TRUE)
  settings$probs <- check_probs(probs)
  settings$keep_particles <- check_flag(keep_particles, "keep_particles")
  settings$variables <- if (!is.null(variables)) choose_variables(variables, model$compiled)
  settings$estimated <- model$estimated
  settings
}

check_probs <- function(probs) {
  is_sound <- is.numeric(probs) && !anyNA(probs) && all(probs > 0 & probs < 1) &&
    !anyDuplicated(signif(probs, 12))
  if (!is.null(probs) && !is_sound) {
    refuse_argument("probs", "distinct numbers between 0 and 1, or `NULL`", probs)
  }
  if (length(probs) > 0) as.double(probs)
}

# The name of an indexed variable stands for all its elements.
choose_variables <- function(variables, compiled) {
  valid <- names(compiled$reportable)
  bases <- compiled$bases[valid]
  if (length(variables) == 0) refuse_argument("variables", "one or more names", variables)
  for (name in setdiff(check_names(variables, "variables"), c(valid, bases))) {
    fail("argument", c(
      "{.code {name}} in {.arg variables} is not a state, a definition, a random effect, or an
       observation with an expected value.",
      suggest(name, unique(bases))
    ))
  }
  unique(unlist(lapply(variables, function(name) valid[valid == name | bases == name])))
}

# The model and the data of a public function. A fit brings its own, and its parameters, and
# the model then names those that were `estimated`.
open_inputs <- function(model, data, time, id, repeated, times = NULL) {
  check_given(missing(model), "model")
  if (!inherits(model, "implicitpf_estimation")) {
    model <- check_model(model)
    return(list(model = model, data = validate_data(data, model, time, repeated, id, times)))
  }
  record <- record_with_model(model)
  model <- check_model(record$model)
  model$estimated <- estimated_names(record)
  list(model = model, data = if (missing(data)) {
    arrange_design(with_extra_times(record$data, times_for(record$data, times, model)), model)
  } else {
    source <- other_source(data, time, id, repeated, record$data)
    validate_data(data, model, source$time, repeated, source$id, times)
  })
}

# Turns what the core throws into the package's own errors.
call_core <- function(code) {
  withCallingHandlers(code,
    "std::bad_alloc" = function(error) refuse_memory(),
    "std::domain_error" = function(error) refuse_damaged(),
    "std::length_error" = function(error) refuse_memory(),
    "std::range_error" = function(error) {
      fail("limit", c(
        'Too many states are coupled in linear terms for {.code scheme = "exponential"}.',
        i = "It takes 512, or 12 if those terms have a random effect. Use {.val rk4}."
      ))
    }
  )
}

refuse_memory <- function() {
  fail("limit", c(
    "There is not enough memory for this run.",
    i = "Use fewer particles, or do not keep them at every time."
  ))
}

# Calls an entry point of the core. The workers of a future::plan() divide the subjects.
run_subjects <- function(entry, task, settings, report) {
  count <- length(task$subjects)
  if (!uses_workers(count)) {
    return(call_core(entry(task, settings, report)))
  }
  shares <- split(
    seq_len(count), ceiling(seq_len(count) / count * min(count, future::nbrOfWorkers()))
  )
  join_results(map_runs(unname(shares), run_share, entry = entry, task = task, settings = settings))
}

# Runs an entry point for some `subjects`, with any `changes` to its settings.
runner_of <- function(entry, task, settings, report) {
  function(subjects = NULL, changes = list()) {
    settings[names(changes)] <- changes
    if (!is.null(subjects)) task <- only_subjects(task, subjects)
    run_subjects(entry, task, settings, report)
  }
}

run_share <- function(share, entry, task, settings) {
  task$core <- core_of(task$compiled)
  settings$state <- settings$state[share]
  call_core(entry(only_subjects(task, share), settings, NULL))
}

join_results <- function(parts, name = "") {
  parts <- Filter(Negate(is.null), parts)
  if (name == "first_failure") {
    return(if (length(parts) > 0) parts[[1]])
  }
  if (name == "state" || !is.list(parts[[1]])) {
    return(do.call(c, parts))
  }
  labels <- rlang::names2(parts[[1]])
  joined <- lapply(seq_along(labels), function(k) join_results(lapply(parts, `[[`, k), labels[k]))
  stats::setNames(joined, names(parts[[1]]))
}

prepare_fit <- function(model, data, params, settings, progress = FALSE) {
  task <- prepare_run(model, data, params, settings, progress)
  check_storage(
    task, settings, if (isTRUE(settings$keep_particles)) length(data$clock) else length(data$start)
  )
  task
}

# `past` is the run of a fit to the first rows of `data`, which are then not filtered again.
run_filter <- function(model, data, params, settings, progress, past = NULL) {
  if (!is.null(past) && isTRUE(settings$spends) && is_check_due(past, model, data)) past <- NULL
  task <- prepare_fit(model, data, params, settings, progress)
  data$schedule <- task$schedule
  report <- progress_reporter(progress, "Filtering")
  entry <- if (method_of(settings)$particles) core_filter else core_kalman
  run_with <- runner_of(entry, task, settings, report)
  result <- run_with(changes = list(state = past$state[match_subjects(data, past$data)]))
  if (is_square_root(settings)) {
    # The transform takes the members' variance with a divisor of one less than their number.
    sd <- result$summaries[[2]] / sqrt(1 - 1 / settings$n_particles)
    result$summaries[-1] <- c(list(sd), lapply(
      stats::qnorm(summary_probabilities(settings)),
      function(score) result$summaries[[1]] + score * sd
    ))
  }
  if (is.null(past)) result$second <- second_opinion(result$reports, task, data, settings)
  run <- judge_run(result, model, data, settings, past)
  if (!is.null(past) && isTRUE(settings$spends) && has_failed(run)) {
    return(run_filter(model, data, params, settings, progress))
  }
  if (is.null(past)) {
    if (!has_failed(run)) run$findings <- find_far_off(model, data, params, settings)
    run <- spend_on_states(run, run_with, task, model, data, settings)
  }
  finish_filter(run, model, task$params, data, settings)
}

# The checks that need further runs take all the rows. Making them each time that those double adds
# only a constant to the mean cost of a row.
is_check_due <- function(past, model, data) {
  counts <- c(length(past$data$clock), length(data$clock))
  may_have_modes <- counts[2] >= 2 * counts[1] || any(is_defended(past$diagnostics))
  diff(floor(log2(counts))) > 0 && may_have_modes && model$compiled$is_smooth &&
    !calls_user_code(model$compiled)
}

match_subjects <- function(data, earlier) {
  if (is.null(data$ids)) 1L else match(data$keys, earlier$keys)
}

has_stopped <- function(reports) min(reports$columns$log_lik, Inf) == -Inf

# The core's `result`, the `whole` run with any past, and the `findings` about its new rows.
judge_run <- function(result, model, data, settings, past = NULL) {
  known <- if (!is.null(past)) is_known_row(data, past$data) else logical(length(data$clock))
  whole <- join_run(result, model, data, settings, past, known)
  run <- list(
    columns = whole$diagnostics, row = whole$rows, latest = result$reports, second = result$second
  )
  findings <- find_doubts(list(run), model, data, settings, known = known)
  list(result = result, whole = whole, findings = findings)
}

has_failed <- function(run) run$whole$stopped || length(run$findings) > 0

# Makes a judged run a fit, and raises its warnings, or its error if it stopped early.
finish_filter <- function(run, model, params, data, settings) {
  model$params <- params
  settings$spent <- run$spent
  fit <- new_filter_result(run$whole, model, data, settings[names(settings) != "threads"])
  reports <- run$result$reports
  if (run$whole$stopped) fail_with_results(describe_stop(reports, model, data, settings), fit)
  warn_of_faults(list(reports), model, data, settings)
  if (!method_of(settings)$weighted) warn_of_unlearnt(model)
  warn_of_doubts(run$findings, model, data, settings)
  fit
}

fail_with_results <- function(message, results) {
  note <- c(i = "The error's field {.field results} has the results up to then.")
  fail("stopped", c(message, note), results = results)
}
