# The commonest data: one path, in order, with nothing between its rows. The general arrangement
# would take longer than a small filter does, so this gives the same result directly.

is_plain_design <- function(design, model) {
  compiled <- model$compiled
  rows <- design$rows
  extras <- list(
    rows$.id, rows$.role, compiled$covariates, compiled$after_events, compiled$correlated,
    compiled$seen$exact_series, design$covariates, design$events
  )
  all(lengths(extras) == 0) && !is.object(rows$time) && !is.object(model$t0) &&
    !is.character(model$t0) &&
    is_rising(rows$time) &&
    (is.null(model$t0) || model$t0 == rows$time[1] || is_rising(c(model$t0, rows$time[1]))) &&
    (model$scheme == "euler" || model$scheme == "rk4")
}

arrange_plain <- function(design, model, cuts) {
  clock <- design$rows$time
  rows <- seq_along(clock)
  design$rows$.row <- NULL
  start <- model$t0 %||% clock[1]
  from <- c(start, clock)[rows]
  moving <- rows[clock > from]
  counts <- count_steps(from[moving], clock[moving], model, cuts)
  values <- as_numbers(design$rows, model$compiled$series)
  seen <- any_in_columns(!is.na(values))
  values <- values[, seen, drop = FALSE]
  ones <- rep.int(1L, length(moving) + 1L)
  none <- matrix(0, 0, length(clock))
  schedule <- list(
    times = clock, first_row = c(0L, length(clock)),
    first_segment = c(0L, 1L + cumsum(clock > from)),
    first_record = c(0L, cumsum(seen)),
    segments = list(
      count = c(1L, counts), step_length = c(0, (clock - from)[moving] / counts),
      start = c(start, from[moving]), first_knot = ones, last_knot = ones, kind = c(0L, ones[-1]),
      record = 0L * ones, length_index = ones
    ),
    knots = list(times = numeric(), values = none, slopes = none), lengths = numeric(),
    records = values, covariates = none, line_covariates = none, patterns = NULL, examples = NULL
  )
  list(
    ids = NULL, keys = character(), times = clock, clock = clock,
    subject = rep.int(1L, length(rows)),
    shown_at = rows, start = start, values = values, row_of = rows[seen], line_rows = rows,
    design = design, schedule = schedule
  )
}
