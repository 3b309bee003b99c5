# A filter's result: a data frame of summaries, with the rest of the run in an attribute.

# Those that results of every version have.
summary_names <- c("mean", "sd", "lower", "upper")

summary_labels <- function(settings) {
  c(summary_names, "median", sprintf("q%s", signif(100 * settings$probs, 12)))
}

# As in the core's as_probabilities().
summary_probabilities <- function(settings) {
  c((1 + c(-1, 1) * settings$level) / 2, 0.5, settings$probs)
}

# The diagnostics of rows that are not shown go into the row that shows them.
fold_reports <- function(reports, data) {
  owner <- data$shown_at[reports$row]
  shown <- owner == reports$row
  columns <- reports$columns
  folds <- list(log_lik = sum, failures = sum, ess = min, predictive_ess = min)
  for (name in if (!all(shown)) names(folds)) {
    columns[[name]] <- stats::ave(columns[[name]], owner, FUN = folds[[name]])
  }
  kept <- shown & columns$log_lik > -Inf
  list(columns = if (all(kept)) columns else take_lines(columns, kept), row = reports$row[kept])
}

# The places of some blocks of `size` in a column.
block_places <- function(blocks, size) rep((blocks - 1) * size, each = size) + seq_len(size)

# Puts earlier values before each of `columns`. Another version may not have had them all.
prepend <- function(earlier, columns) {
  absent <- rep(NA, length(earlier[[1]]))
  earlier <- earlier[match(make.unique(names(columns)), make.unique(names(earlier)))]
  Map(function(column, before) c(before %||% absent, column), columns, earlier)
}

# The `summaries`, `diagnostics` and `particles` of the `rows` that were got through, from the
# core's result and from the `past` run, whose rows are `known`.
join_run <- function(result, model, data, settings, past, known) {
  reports <- fold_reports(result$reports, data)
  rows <- c(which(known & data$shown_at == seq_along(known)), reports$row)
  is_shuffled <- !is.null(past) && is.unsorted(rows)
  join <- function(earlier, columns, size, new = match(reports$row, which(!known))) {
    if (length(new) * size < length(columns[[1]])) {
      columns <- take_lines(columns, block_places(new, size))
    }
    if (!is.null(past)) columns <- prepend(earlier, columns)
    if (is_shuffled) take_lines(columns, block_places(order(rows), size)) else columns
  }
  count <- length(settings$variables %||% model$compiled$states)
  stopped <- has_stopped(result$reports)
  list(
    rows = if (is_shuffled) sort.int(rows) else rows, stopped = stopped,
    state = if (!stopped) result$state,
    set_of = if (!is.null(settings$sets)) result$sets[seq_len(settings$n_particles)],
    summaries = join(
      past$columns, stats::setNames(result$summaries, summary_labels(settings)), count
    ),
    diagnostics = join(past$diagnostics, reports$columns, 1, seq_along(reports$row)),
    particles = if (!is.null(result$weight)) {
      particles <- stats::setNames(
        c(list(result$weight), result$particles), c("weight", carried_names(model$compiled))
      )
      if (settings$keep_particles) {
        join(past$particles, particles, settings$n_particles)
      } else if (!stopped) {
        keep_idle(particles, past, data, known, settings$n_particles)
      }
    }
  )
}

# A subject without new rows keeps its last particles.
keep_idle <- function(particles, past, data, known, size) {
  idle <- which(known[last_of_each(data$subject)])
  if (length(idle) == 0) {
    return(particles)
  }
  earlier <- take_lines(past$particles, block_places(match_subjects(data, past$data)[idle], size))
  Map(replace, particles, list(block_places(idle, size)), earlier)
}

# `whole` comes from join_run().
new_filter_result <- function(whole, model, data, settings) {
  variables <- settings$variables %||% model$compiled$states
  rows <- whole$rows
  columns <- c(
    label_rows(data, rep(rows, each = length(variables))),
    list(variable = rep(variables, length(rows))), whole$summaries
  )
  values <- if (whole$stopped) data$values[, data$shown_at[data$row_of] %in% rows] else data$values
  diagnostics <- c(label_rows(data, rows), whole$diagnostics)
  check_distinct(names(diagnostics))
  fit <- new_frame(columns, "implicitpf_filter")
  attr(fit, "run") <- list(
    format_version = format_version, model = store_model(model),
    data = if (whole$stopped) design_until(data, rows) else data$design, nobs = sum(!is.na(values)),
    settings = settings, columns = columns,
    diagnostics = diagnostics, particles = whole$particles, state = whole$state
  )
  attr(fit, "run")$set_of <- whole$set_of
  attr(fit, "run")$steps <- steps_taken(model, data$schedule)
  fit
}

design_until <- function(data, rows) {
  design <- data$design
  design$rows <- take_lines(design$rows, data$shown_at[data$line_rows] %in% rows)
  design
}

# The rows of each subject's last time.
last_rows <- function(run) {
  ids <- run$diagnostics[[run$data$names$id %||% ".id"]]
  ends <- length(run$diagnostics$time)
  if (!is.null(ids)) ends <- which(!duplicated(id_keys(ids), fromLast = TRUE))
  take_lines(run$columns, block_places(ends, length(run$columns$time) / max(ends, 1)))
}

last_estimates <- function(fit) {
  columns <- last_rows(run_of(fit))
  new_frame(columns[names(columns) != "time"])
}
