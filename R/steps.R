# Where the steps end within a schedule's segments: at switches, and where the pilot asks for them.

# The core's `StepForm`.
step_forms <- c("simple", "exponential", "Gaussian of order 2", "splitting of order 2")

# Puts `panels` in place of the segments that take time. Each has its `segment`, and a `count`, a
# `start` and a `step_length`. The step that lands on exact data is a segment to itself.
cut_segments <- function(segments, panels) {
  own <- c("count", "start", "step_length")
  instant <- which(segments$step_length == 0)
  parent <- c(instant, panels$segment)
  sorted <- order(parent)
  parts <- take_lines(Map(c, take_lines(segments[own], instant), panels[own]), sorted)
  segments <- replace(take_lines(segments, parent[sorted]), own, parts)
  lands <- segments$kind == step_kinds[["landing"]]
  if (!any(lands)) {
    return(segments)
  }
  lands <- lands & !duplicated(parent[sorted], fromLast = TRUE)
  copies <- rep.int(seq_along(lands), 1L + (lands & segments$count > 1))
  segments <- take_lines(segments, copies)
  tails <- which(duplicated(copies))
  before <- segments$count[tails - 1L] <- segments$count[tails] - 1L
  segments$start[tails] <- segments$start[tails] + before * segments$step_length[tails]
  segments$count[tails] <- 1L
  early <- segments$kind == step_kinds[["landing"]] &
    (!lands[copies] | duplicated(copies, fromLast = TRUE))
  segments$kind[early] <- step_kinds[["time"]]
  segments$record[early] <- 0L
  segments
}

# The segments that take time, with each step cut into `cuts`.
as_panels <- function(segments, cuts = 1L) {
  timed <- which(segments$step_length > 0)
  list(
    segment = timed, count = cuts * segments$count[timed], start = segments$start[timed],
    step_length = segments$step_length[timed] / cuts
  )
}

# The same, cut wherever the dynamics switch. `levels` has the covariates at each knot.
panels_between_switches <- function(segments, levels, model) {
  panels <- as_panels(segments)
  ends <- panels$start + panels$count * panels$step_length
  found <- call_core(core_switches(
    core_of(model$compiled), panels$start, ends,
    levels[, segments$first_knot[panels$segment], drop = FALSE], min(get_limit("steps"), 1e7) + 1
  ))
  if (length(found$time) > 1e7) fail("limit", "The dynamics switch over ten million times.")
  span <- c(seq_along(ends), found$span)
  sorted <- order(span)
  span <- span[sorted]
  from <- c(panels$start, found$time)[sorted]
  to <- ifelse(duplicated(span, fromLast = TRUE), c(from[-1], NA), ends[span])
  count <- count_steps(from, to, model)
  list(
    segment = panels$segment[span], count = count, start = from, step_length = (to - from) / count
  )
}

# A schedule with these segments. Large linear blocks need a table of the distinct `lengths`.
with_segments <- function(schedule, segments, needs_lengths = length(schedule$lengths) > 0) {
  schedule$lengths <- numeric()
  if (needs_lengths) {
    rounded <- signif(segments$step_length, 13)
    rounded[rounded == 0] <- c(rounded[rounded > 0], 1)[1]
    schedule$lengths <- unique(rounded)
    segments$length_index <- match(rounded, schedule$lengths)
  }
  schedule$segments <- segments
  schedule$first_segment <- cumsum(c(0L, tabulate(segments$row, length(schedule$times))))
  schedule
}

# The task's schedule with the pilot's steps, for its parameters. It keeps the `draft`. They depend
# on nothing else, so each verb that asks gets the same.
choose_steps <- function(task, data, fineness = 1, progress = FALSE) {
  draft <- task$schedule
  most <- min(get_limit("steps"), 2e9)
  schedule <- recall("steps", list(task$compiled, draft, task$inputs, fineness, most), {
    task$lands <- TRUE
    report <- progress_reporter(progress, "Choosing steps")
    panels <- call_core(core_choose_steps(task, tuning$row_error / fineness, most, report))
    check_limit(
      "steps", sum(as.double(panels$count)), "or more steps",
      "Fewer do not resolve this model. Check that its rates and the times are in the same unit."
    )
    c(
      with_segments(replace(draft, "is_draft", FALSE), cut_segments(draft$segments, panels)),
      list(draft = draft, unresolved = unique(panels$unresolved))
    )
  })
  if (length(schedule$unresolved) > 0) {
    caution("step", c(
      "No affordable steps resolve the dynamics before {show_rows(data, schedule$unresolved)}, so
       the results from there on may be wrong.",
      i = "A state may run off to infinity there, or the drift may jump back and forth."
    ), times = data$times[schedule$unresolved])
  }
  schedule
}

# What a result records of steps that the package chose, or NULL.
steps_taken <- function(model, schedule) {
  segments <- schedule$segments
  timed <- if (model$scheme == "auto") which(segments$step_length > 0)
  if (length(timed) > 0) {
    lengths <- segments$step_length[timed]
    list(
      form = step_forms[core_facts(core_of(model$compiled))$form + 1],
      count = sum(as.double(segments$count[timed])), lengths = c(min(lengths), max(lengths))
    )
  }
}

describe_steps <- function(steps) {
  if (!is.null(steps)) {
    sprintf(
      "Scheme chosen: %s; steps: %s, of length %s", steps$form, show_count(steps$count),
      paste(unique(signif(steps$lengths, 2)), collapse = " to ")
    )
  }
}
