# The table of steps and the records, as src/model/schedule.h describes them. `plan` comes from
# arrange_design(). One that `is_draft` has yet to have its steps chosen: see steps.R.

# The core's `StepKind`.
step_kinds <- c(initial = 0L, time = 1L, event = 2L, landing = 3L)

make_schedule <- function(plan, data, model) {
  compiled <- model$compiled
  covariates <- lay_covariates(plan, data, model)
  facts <- core_facts(core_of(compiled))
  segments <- order_segments(plan, time_segments(plan, covariates, data, model), data)
  lands <- length(compiled$seen$exact_series) > 0
  if (lands) segments <- mark_landings(segments, data, compiled)
  knots <- knot_table(plan, covariates, data, model)
  if (facts$switches) {
    segments <- cut_segments(segments, panels_between_switches(segments, knots$values, model))
  } else if (lands) {
    segments <- cut_segments(segments, as_panels(segments))
  }
  is_exact <- facts$is_exact && all(covariates$slope[compiled$needs$dynamics, ] %in% c(0, NA))
  count <- length(data$clock)
  firsts <- function(owners, count) cumsum(c(0L, tabulate(owners, count)))
  own <- covariates$own[, plan$records, drop = FALSE]
  schedule <- c(
    list(
      times = data$clock, first_row = firsts(data$subject, length(data$start)),
      first_record = firsts(data$row_of, count), knots = knots,
      records = if (nrow(own) > 0) rbind(data$values, own) else data$values,
      covariates = covariates$level[, plan$rows$moment, drop = FALSE],
      line_covariates = covariates$own, is_draft = model$scheme == "auto" && !is_exact
    ),
    record_patterns(data$values, own, compiled)
  )
  with_segments(schedule, segments, facts$needs_lengths)
}

# Whether a step ends at each moment.
find_boundaries <- function(plan, covariates, model) {
  compiled <- model$compiled
  ends <- logical(length(plan$moments$clock))
  ends[c(plan$start, plan$rows$moment, plan$actions$moment)] <- TRUE
  for (k in which(compiled$needs$dynamics & !compiled$needs$fixed)) {
    if (compiled$held[k]) {
      ends[which(diff(covariates$level[k, ]) != 0) + 1L] <- TRUE
    } else if (model$scheme %in% c("exponential", "auto")) {
      ends[covariate_knots(plan, compiled$covariates[k])$moment] <- TRUE
    }
  }
  ends
}

count_steps <- function(from, to, model) {
  scheme <- model$scheme
  counts <- if (scheme == "discrete") {
    round((to - from) / model$step)
  } else {
    ceiling((to - from - rounding_error(from, to)) / (model$step %||% Inf) - 1e-9)
  }
  counts <- pmax.int(counts, 1)
  check_limit(
    "steps", sum(counts), if (scheme %in% c("euler", "discrete")) "Euler steps" else "steps",
    "Check that {.arg step}, {.arg t0} and the times are in the same unit."
  )
  if (sum(counts) > 2e9) fail("limit", "A run cannot take more than {show_count(2e9)} steps.")
  as.integer(counts)
}

time_segments <- function(plan, covariates, data, model) {
  ends <- which(find_boundaries(plan, covariates, model))
  inside <- which(is_within(plan, ends))
  from <- ends[inside]
  to <- ends[inside + 1L]
  clock <- plan$moments$clock
  gaps <- clock[to] - clock[from]
  counts <- count_steps(clock[from], clock[to], model)
  discrete <- identical(model$scheme, "discrete")
  is_whole <- function(gaps) abs(gaps / model$step - counts) <= 0.01
  uneven <- if (discrete) !is_whole(gaps) else FALSE
  # A day is one step, however many hours a change of the clocks gives it.
  if (any(uneven) && inherits(data$times, "POSIXct")) {
    local <- wall_clock(plan$moments$time) / unit_seconds[[model$time_unit]]
    uneven <- uneven & !is_whole(local[to] - local[from])
  }
  refuse_first(uneven, c(
    "The time {show_time(plan$moments$time[to[k]])}{of_subject(data, plan$moments$subject[to[k]])}
     is {signif(gaps[k] / model$step, 4)} steps after {show_time(plan$moments$time[from[k]])}.",
    i = 'With {.code scheme = "discrete"}, rows, events and changes of a constant covariate must be
         a whole number of steps apart.',
    i = if (identical(model$time_unit, "year") && is_dated(data$times)) {
      'For steps on the calendar, use {.code time_unit = "month"} or {.val quarter}.'
    }
  ))
  list(
    from = from, to = to, count = counts,
    step_length = if (discrete) rep(model$step, length(gaps)) else gaps / counts
  )
}

# Sorts the initial draws, the steps in time and the actions among the rows, and gives each the
# `row` that it leads to. Actions before a subject's start or after its last row are left out.
order_segments <- function(plan, steps, data) {
  rows <- plan$rows
  actions <- plan$actions
  sizes <- lengths(list(plan$start, steps$to, actions$moment))
  moment <- c(plan$start, steps$to, actions$moment)
  before <- integer(sum(sizes[1:2]))
  stage <- c(before - 1L, actions$stage)
  sorted <- order(moment, stage, c(before, actions$phase))
  # An action comes after the row of its own stage.
  stages <- max(stage, rows$stage) + 2
  row <- findInterval(moment * stages + stage, rows$moment * stages + rows$stage) + 1L
  subject <- plan$moments$subject[moment]
  kept <- sorted[which((data$subject[row] == subject & moment >= plan$start[subject])[sorted])]
  own_knots <- length(plan$moments$clock) + seq_len(sizes[3])
  around <- function(value, steps) c(rep.int(value, sizes[1]), steps, rep.int(value, sizes[3]))
  segments <- list(
    count = around(1L, steps$count), step_length = around(0, steps$step_length),
    start = plan$moments$clock[c(plan$start, steps$from, actions$moment)],
    first_knot = c(plan$start, steps$from, own_knots),
    last_knot = c(plan$start, steps$to - 1L, own_knots),
    kind = rep.int(unname(step_kinds[1:3]), sizes), row = row
  )
  if (!identical(kept, seq_along(row))) segments <- take_lines(segments, kept)
  c(segments, list(record = integer(length(kept)), length_index = rep.int(1L, length(kept))))
}

# The segment before an exact observation lands on its record.
mark_landings <- function(segments, data, compiled) {
  records <- which(any_in_columns(!is.na(data$values[compiled$seen$exact_series, , drop = FALSE])))
  rows <- data$row_of[records]
  last <- findInterval(rows, segments$row)
  refuse_first(duplicated(rows) | segments$kind[last] == step_kinds[["event"]], c(
    "No step in time comes just before the {.fn exact} observation at {show_rows(data, rows[k])}.",
    i = "Put all the exact values of one time in one row, before any event at that time."
  ))
  segments$record[last] <- records
  segments$kind[last[segments$kind[last] == step_kinds[["time"]]]] <- step_kinds[["landing"]]
  segments
}

# A knot for each moment, and then for each action.
knot_table <- function(plan, covariates, data, model) {
  actions <- plan$actions
  clock <- plan$moments$clock
  if (is.null(actions)) {
    times <- if (nrow(covariates$level) > 0) clock else numeric()
    return(list(times = times, values = covariates$level, slopes = covariates$slope))
  }
  values <- rbind(
    cbind(covariates$level, covariates$acting),
    cbind(matrix(0, nrow(actions$flags), length(clock)), actions$flags),
    if (!is.null(model$compiled$dosing)) dose_inputs(plan, covariates$acting, data, model)
  )
  slopes <- array(0, dim(values))
  slopes[seq_len(nrow(covariates$slope)), seq_along(clock)] <- covariates$slope
  list(times = c(clock, clock[actions$moment]), values = values, slopes = slopes)
}

# For each column of a matrix, the number of the first that equals it.
column_groups <- function(values) {
  group <- rep.int(1L, ncol(values))
  for (i in seq_len(nrow(values))) {
    key <- group + as.double(ncol(values)) * match(values[i, ], values[i, ])
    group <- match(key, key)
  }
  group
}

# Records with the same missing data and covariates have the same mvnormal() errors.
record_patterns <- function(values, covariates, compiled) {
  places <- unlist(lapply(compiled$correlated, `[[`, "place"))
  if (is.null(places)) {
    return(list(patterns = NULL, examples = NULL))
  }
  read <- covariates[compiled$needs$covariances, , drop = FALSE]
  group <- column_groups(rbind(is.na(values[places, , drop = FALSE]), read))
  examples <- unique(group)
  check_limit("stored", length(places)^2 / 2 * length(examples), "numbers in the errors' matrices")
  list(patterns = match(group, examples), examples = examples)
}

# The steps that lead to each row, the initial draw included.
steps_by_row <- function(schedule) {
  diff(cumsum(c(0, schedule$segments$count))[schedule$first_segment + 1L])
}
