#' Simulate states and observations from a model
#'
#' Draws independent paths of the states, with their observations. A path that becomes non-finite is
#' `NA` from then on, with a warning.
#'
#' @param object A model from [sde_model()] or [function_model()].
#' @param nsim A whole number of paths to draw.
#' @param times A vector of distinct numbers, `Date`s or `POSIXct`s at which to report. `data`
#'   supplies them if this is left out.
#' @param data A data frame or [sde_data()] with any subjects, covariates and events. With `times`,
#'   its rows drive the model but are not reported. A state in `reset = c(C = "cases")` is reset
#'   where `cases` is not `NA`, or at every time if that column is absent.
#' @inheritParams implicit_filter
#' @return A data frame with a row for each path and time. Its columns are any id, `sim`, `time`,
#'   and each state, random effect, observation and covariate. Without `times` it includes the
#'   events in `data`, and keeps observations `NA` where they were so in an event's row or in a
#'   column that `reset` names. To filter a path, add any separate tables again with [sde_data()].
#'   The attribute `"seed"` can be passed as `seed` to repeat the simulation.
#' @examples
#' model <- sde_model(
#'   dynamics = list(dx ~ v * dt, dv ~ (-x - 0.3 * v) * dt + 0.7 * dw),
#'   observations = list(position ~ normal(x, 0.2)),
#'   initial = list(x ~ 0, v ~ 1), t0 = 0
#' )
#' simulate(model, nsim = 2, times = 1:3, seed = 1)
#' @importFrom stats simulate
#' @export
simulate.implicitpf_model <- function(object, nsim = 1, seed = NULL, ..., times, data = NULL,
                                      params = NULL, time = "time", id = NULL, threads = 1,
                                      progress = interactive()) {
  check_dots()
  model <- check_model(object)
  check_given(missing(times) && is.null(data), "times")
  source <- if (!is.null(data)) as_source(data, time, id, "error")
  design <- read_design(source, model, if (!missing(times)) times, plan = TRUE)
  replicates <- identical(source$repeated, "replicates")
  seed_given <- seed_attribute(seed)
  simulated <- simulate_design(model, design, nsim, seed, params, replicates, threads, progress)
  `attr<-`(new_frame(simulated), "seed", seed_given)
}

# As in ?stats::simulate.
seed_attribute <- function(seed) {
  if (!is.null(seed)) {
    return(if (is_random_state(seed)) seed else structure(seed, kind = as.list(RNGkind())))
  }
  if (!exists(".Random.seed", globalenv(), inherits = FALSE)) stats::runif(1)
  get(".Random.seed", globalenv())
}

# The columns of the result. With `replicates`, each line at a repeated time is drawn. Any `sets`
# have a column of parameters for each simulation, or fewer, which the simulations take in turn.
simulate_design <- function(model, design, nsim, seed, params, replicates, threads, progress,
                            sets = NULL) {
  check_drawable(model, "simulate")
  compiled <- model$compiled
  data <- arrange_design(design, model)
  nsim <- check_count(nsim, "nsim")
  settings <- particle_settings(plain_method("sir"), nsim, "systematic", 0, threads, seed)
  # Filters count replicates from 1, so one with the same seed never redraws the hidden path.
  settings$replicate <- 0L
  task <- prepare_run(model, data, params, progress = progress)
  if (!is.null(sets)) task$sets <- valid_sets(model, task, sets)
  width <- 2 + compiled$state_count + length(compiled$series)
  check_limit("stored", width * nsim * length(data$line_rows), "simulated numbers")
  result <- run_subjects(core_simulate, task, settings, progress_reporter(progress, "Simulating"))

  table <- data$design$rows
  acts <- has_event(table, compiled)
  repeats <- duplicated(ifelse(acts, -seq_along(acts), data$line_rows))
  lines <- which(!is.na(data$line_rows) & (replicates | !repeats))
  rows <- data$line_rows[lines]
  warn_of_lost_paths(result$reports, nsim, model, data)
  drawn <- draw_lines(task, result$states, data, lines, settings, ncol(sets), progress)
  skipped <- skipped_draws(table, acts, data, compiled)[lines, , drop = FALSE]
  warn_of_undrawn(drawn, skipped, model, data, rows)
  for (j in which(colSums(skipped) > 0)) drawn[[compiled$series[j]]][skipped[, j]] <- NA
  labels <- label_rows(data, rows)
  covariates <- matrix_columns(
    t(data$schedule$line_covariates[, lines, drop = FALSE]), compiled$covariates
  )
  given <- c(
    with_labels(covariates[!names(covariates) %in% names(labels)], design$levels),
    if (line_roles[["planned"]] %in% table$.role) {
      take_lines(table[intersect(c(compiled$events, dose_columns), names(table))], lines)
    }
  )
  repeated <- function(table) lapply(table, rep, nsim)
  sim <- list(sim = rep.int(seq_len(nsim), rep.int(length(lines), nsim)))
  c(append(repeated(labels), sim, length(labels) - 1), drawn, repeated(given))
}

# A vector for each state, effect and series, with all the `lines` of a simulation together. The
# core's `states` have all the simulations of a row together.
draw_lines <- function(task, states, data, lines, settings, set_count, progress) {
  compiled <- task$compiled
  report <- progress_reporter(progress, "Drawing observations")
  nsim <- settings$n_particles
  rows <- data$line_rows[lines]
  if (!identical(rows, seq_along(data$clock))) {
    states <- take_lines(states, block_places(rows, nsim))
  }
  when <- list(
    clock = data$clock[rows], covariates = data$schedule$line_covariates[, lines, drop = FALSE],
    set = if (!is.null(set_count)) rep.int(seq_len(set_count), set_shares(set_count, nsim))
  )
  streams <- if (is.null(data$ids)) "" else data$keys
  counts <- as.double(nsim) * tabulate(data$subject[rows])
  columns <- c(
    states[seq_along(compiled$states)],
    if (length(compiled$effects) > 0) {
      evaluate_columns(task, t(compiled$effect_values), states, when)
    },
    draw_observations(task, states, when, settings$seed, streams, counts, report)
  )
  names(columns) <- c(compiled$states, compiled$effects, compiled$series)
  take_lines(columns, sequence(rep(length(lines), nsim), path_order(set_count %||% 1, nsim), nsim))
}

# The core's paths, which have those of a set together, in an order that takes the sets in turn.
path_order <- function(set_count, nsim) order(sequence(set_shares(set_count, nsim)))

# Of observations that were asked for, on paths that were not lost.
warn_of_undrawn <- function(drawn, skipped, model, data, rows) {
  series <- drawn[model$compiled$series]
  if (anyNA(series, recursive = TRUE)) {
    is_alive <- !is.na(drawn[[1]])
    undefined <- Map(function(x, skip) is.na(x) & is_alive & !skip, series, matrix_columns(skipped))
    warn_of_undefined(do.call(cbind, undefined), model, data, rows)
  }
}

# For each line and series, whether the plan has no observation there: where it is NA beside an
# event or in a series that resets a state, or where a covariate of its formula is.
skipped_draws <- function(table, acts, data, compiled) {
  counts <- outer(acts, seq_along(compiled$series) %in% compiled$triggers, `|`)
  absent <- t(is.na(as_numbers(table, compiled$series))) & table$.role == line_roles[["planned"]]
  (counts & absent) | crossprod(is.na(data$schedule$line_covariates), compiled$needs$series) > 0
}
