# Puts a design's lines in order, and finds the rows at which the core stops.
#
# A *moment* is a distinct time of one subject. Within it, each line with an event begins a new
# *stage*. A row is a stage with observations, or else the first stage of a moment that has none.
# Only a moment's last row is shown in results.

# `data` lines are the user's, and `extra` ones only report. The others are for simulate() and
# predict(), where a series holds just a pattern: `planned` lines are the user's, and with `times`
# those are `quiet` and the times are `wanted`.
line_roles <- c(data = 0L, planned = 1L, wanted = 2L, extra = 3L, quiet = 4L)

# The argument that a line came from.
table_of <- function(role, usual = "data") {
  if (isTRUE(role %in% line_roles[c("wanted", "extra")])) "times" else usual
}

# The result has, for each row, its `times` in the user's class, its `clock` in the model's unit,
# its `subject`, and the row that shows it (`shown_at`). `values` has a column for each record, that
# is each line with data, and `row_of` says which row each belongs to. `design` is the one to store.
arrange_design <- function(design, model, repeated = "replicates") {
  data <- find_subjects(design$rows$.id)
  tables <- place_tables(design, data, model)
  moments <- tables$moments
  lines <- stage_lines(tables$rows, model$compiled)
  if (repeated == "error") check_repeats(lines, data, moments$subject)
  start <- find_start(lines, tables, data, model)
  if (0L %in% model$compiled$triggers) check_missed_reports(lines, start)
  moments$clock <- model_clock(moments, lines, model)
  rows <- find_rows(lines)
  records <- which(lines$seen & lines$role == line_roles[["data"]])
  kept <- !names(lines$table) %in% c(".row", if (all(lines$role == 0L)) ".role")
  design$rows <- lines$table[kept]
  for (kind in intersect(c("covariates", "events"), names(design))) design[[kind]]$.row <- NULL
  data <- c(data, list(
    times = lines$table$time[rows$line], clock = moments$clock[rows$moment],
    subject = moments$subject[rows$moment], shown_at = rows$shown_at, start = moments$clock[start],
    values = lines$values[, records, drop = FALSE], row_of = rows$of_line[records],
    line_rows = rows$of_line, design = design
  ))
  for (name in intersect(design$names$id, model$compiled$covariates)) {
    values <- id_covariate(data$ids, name, model$compiled)
    lines$table[[name]] <- values[moments$subject[lines$moment]]
  }
  plan <- list(
    moments = moments, lines = lines, knots = tables$covariates, rows = rows, records = records,
    start = start, end = rows$moment[last_of_each(data$subject)]
  )
  plan$actions <- find_actions(plan, tables$events, model$compiled)
  plan$events <- tables$events
  data$schedule <- make_schedule(plan, data, model)
  data
}

# The same for a stored design, which a stream of updates has just arranged.
recall_arranged <- function(design, model, data = arrange_design(design, model)) {
  question <- list(design, get_limit("steps"), get_limit("stored"), model[names(model) != "params"])
  recall("arranged", question, data, keeps = prod(dim(data$values)) < 1e6)
}

# Each table with a `moment` for each line, in order, and the `subject`, `time` and `clock` of
# the `moments`.
place_tables <- function(design, subjects, model) {
  tables <- design[intersect(names(table_arguments), names(design))]
  for (kind in names(tables)[-1]) tables[[kind]] <- lines_for(tables[[kind]], subjects, kind)
  subject <- lapply(tables, subject_of, subjects$keys)
  time <- lapply(tables, function(table) as.double(table$time))
  if (!is.null(model$t0)) {
    subject$t0 <- seq_len(max(1, length(subjects$keys)))
    time$t0 <- rep(as.double(start_time(model, design$rows$time)), length(subject$t0))
  }
  times <- with_kind(unlist(time, use.names = FALSE), design$rows$time)
  moments <- find_moments(unlist(subject, use.names = FALSE), as_clock(times, model$time_unit))
  moments$time <- times[moments$first]
  index <- split_by_sizes(moments$index, lengths(time))
  tables <- Map(function(table, moment) {
    if (!is.unsorted(moment)) {
      return(list(table = table, moment = moment))
    }
    lines <- order(moment)
    list(table = take_lines(table, lines), moment = moment[lines])
  }, tables, index[names(tables)])
  c(tables, list(moments = moments, t0 = index$t0))
}

split_by_sizes <- function(values, sizes) {
  Map(function(count, before) values[before + seq_len(count)], sizes, cumsum(sizes) - sizes)
}

lines_for <- function(table, subjects, kind) {
  if (is.null(subjects$ids)) {
    return(table)
  }
  table <- for_each_subject(table, subjects$ids)
  subject <- subject_of(table, subjects$keys)
  refuse_first(tabulate(subject, length(subjects$keys)) == 0, c(
    "Subject {subjects$keys[k]} has no row in {.arg {kind}}.",
    i = if (kind == "events") "For a subject without events, give a row in which they are NA.",
    i = "A table without the id column serves every subject."
  ))
  take_lines(table, !is.na(subject))
}

# Times that differ by rounding are one moment, whose clock is that of the first given.
find_moments <- function(subject, clock) {
  sorted <- order(subject, clock)
  largest <- max(-min(clock, 0), clock)
  near <- which(diff(clock[sorted]) <= rounding_error(largest, largest))
  before <- sorted[near]
  after <- sorted[near + 1L]
  repeats <- subject[before] == subject[after] & same_time(clock[before], clock[after])
  new <- replace(rep.int(TRUE, length(sorted)), near[repeats] + 1L, FALSE)
  index <- integer(length(sorted))
  index[sorted] <- cumsum(new)
  first <- sorted[new]
  later <- sort.int(after[repeats], decreasing = TRUE)
  first[index[later]] <- pmin.int(first[index[later]], later)
  list(index = index, first = first, subject = subject[first], clock = clock[first])
}

# Observations set a calendar, so that it does not depend on where events or extra times stand.
model_clock <- function(moments, lines, model) {
  if (!is.object(moments$time)) {
    return(moments$clock)
  }
  rows <- lines$moment[lines$is_row]
  is_new <- !all(is.na(lines$table$.row))
  if (is.null(model$time_unit) && model$scheme == "discrete" && is_new) {
    check_unit_is_given(moments, rows)
  }
  if (!is_calendar_unit(model$time_unit)) {
    return(moments$clock)
  }
  anchors <- c(lines$moment[lines$seen], rows, lines$moment)
  calendar_clock(moments, anchors, model$time_unit)
}

# A row for each of `names`, which is NaN where the table has no such column.
as_numbers <- function(table, names) {
  numbers <- matrix(NaN, length(names), length(table$time))
  for (i in which(names %in% names(table))) numbers[i, ] <- table[[names[i]]]
  numbers
}

any_in_columns <- function(flags) {
  if (nrow(flags) == 1) c(flags) else .colSums(flags, nrow(flags), ncol(flags)) > 0
}

# The amounts of the events on each line, with NA for none.
event_amounts <- function(table, compiled) {
  amounts <- as_numbers(table, compiled$events)
  replace(amounts, which(amounts == 0 & !compiled$acts_at_zero), NA)
}

has_event <- function(table, compiled) any_in_columns(!is.na(event_amounts(table, compiled)))

stage_lines <- function(lines, compiled) {
  lines$role <- lines$table$.role %||% integer(length(lines$moment))
  lines$values <- as_numbers(lines$table, compiled$series)
  lines$amounts <- event_amounts(lines$table, compiled)
  lines$acts <- any_in_columns(!is.na(lines$amounts))
  lines$seen <- any_in_columns(!is.na(lines$values)) & lines$role <= line_roles[["planned"]]
  lines$stage <- integer(length(lines$moment))
  if (any(lines$acts)) {
    before <- cumsum(lines$acts) - lines$acts
    lines$stage <- before - before[match(lines$moment, lines$moment)]
    lines$stage[lines$role == line_roles[["wanted"]]] <- 0L
  }
  lines$place <- lines$moment + lines$stage / (max(lines$stage) + 1)
  lines$is_row <- lines$role <= line_roles[["wanted"]] & (lines$seen | !lines$acts)
  lines
}

check_repeats <- function(lines, data, subject) {
  own <- which(lines$is_row & lines$role == line_roles[["data"]] & !is.na(lines$table$.row))
  place <- lines$place[own]
  refuse_first(!starts_run(place), c(
    "Rows {show_some(sort(lines$table$.row[own[place == place[k]]]))}\\
     {of_subject(data, subject[lines$moment[own[k]]])} have the same time,
     {show_some(lines$table$time[own[k]])}.",
    i = if (is.null(data$ids)) {
      "If they are from several subjects or simulations, name that column with {.code id = }."
    },
    i = "If they measure one path several times, set {.code repeated = \"replicates\"}."
  ))
}

# A row with only an event resets nothing, but it may be a report that was missed, which would.
check_missed_reports <- function(lines, start) {
  is_users <- lines$role <= line_roles[["planned"]] & !is.na(lines$table$.row %||% NA)
  refuse_first(is_users & !lines$moment %in% c(lines$moment[lines$is_row], start), c(
    "Row {lines$table$.row[k]}, at time {show_time(lines$table$time[k])}, has an event and
     no observation, so it is not clear whether the sums in {.arg reset} start again there.",
    i = "Move the events to a table of their own in {.fn sde_data}, and keep the row only if its
         report is missing.",
    i = "Or let a sum run until it is observed, as in {.code reset = c(C = \"cases\")}."
  ))
}

# The moment at which each subject's initial distribution holds.
find_start <- function(lines, tables, data, model) {
  subject <- tables$moments$subject
  counts <- lines$role != line_roles[["quiet"]] | lines$acts
  firsts <- if (is.null(tables$t0)) lines$moment[counts & lines$role != line_roles[["extra"]]]
  start <- tables$t0 %||% firsts[starts_run(subject[firsts])]
  refuse_early <- function(part, counts, name) {
    begins <- start[subject[part$moment]]
    refuse_first(counts & part$moment < begins, c(
      "The time in row {part$table$.row[k]} of {.arg {table_of(part$role[k], name)}},
       {show_time(part$table$time[k])}, is before {.arg t0}{of_subject(data, subject[begins[k]])},
       {show_time(tables$moments$time[begins[k]])}.",
      i = "Start the model earlier with {.arg t0}, or remove the row."
    ))
  }
  refuse_early(lines, counts, "data")
  if (!is.null(tables$events)) {
    refuse_early(tables$events, has_event(tables$events$table, model$compiled), "events")
  }
  start
}

# Each row's `moment`, `stage` and a `line` of it, and the row `of_line`, which is NA if it is
# quiet.
find_rows <- function(lines) {
  reports <- lines$role != line_roles[["quiet"]]
  if (all(reports) && !is.unsorted(lines$moment, strictly = TRUE)) {
    each <- seq_along(reports)
    return(c(lines[c("moment", "stage")], list(line = each, of_line = each, shown_at = each)))
  }
  has_data <- tabulate(lines$moment[lines$seen], max(lines$moment)) > 0
  leads <- which(lines$seen | (reports & !has_data[lines$moment]))
  stage <- lines$stage * lines$seen
  is_first <- starts_run((lines$moment * (max(stage) + 1) + stage)[leads])
  line <- leads[is_first]
  moment <- lines$moment[line]
  of_line <- findInterval(lines$moment, moment)
  of_line[leads] <- cumsum(is_first)
  list(
    line = line, moment = moment, stage = stage[line],
    of_line = replace(of_line, !reports, NA), shown_at = findInterval(moment, moment)
  )
}

# The resets and events, each with its `moment` and `stage`, its `phase` there, its `line` among
# those of the rows and then of the events, and a column of `flags`: see compile_events().
find_actions <- function(plan, events, compiled) {
  if (is.null(compiled$after_events)) {
    return(NULL)
  }
  lines <- plan$lines
  resets <- rbind(lines$is_row, !is.na(lines$values))[compiled$triggers + 1L, , drop = FALSE]
  resetting <- which(any_in_columns(resets))
  amounts <- cbind(lines$amounts, if (!is.null(events)) event_amounts(events$table, compiled))
  acts <- which(!is.na(amounts), arr.ind = TRUE)
  line <- c(resetting, acts[, 2])
  flags <- matrix(0, 2 * nrow(amounts) + nrow(resets), length(line))
  flags[2 * nrow(amounts) + seq_len(nrow(resets)), seq_along(resetting)] <- resets[, resetting]
  acting <- length(resetting) + seq_len(nrow(acts))
  flags[cbind(acts[, 1], acting)] <- 1
  flags[cbind(nrow(amounts) + acts[, 1], acting)] <- amounts[acts]
  list(
    moment = c(lines$moment, events$moment)[line],
    stage = c(lines$stage, length(lines$stage) + seq_along(events$moment))[line],
    phase = c(rep(0L, length(resetting)), acts[, 1]) + 1L, line = line, flags = flags
  )
}

# Whether each value differs from the one before. On sorted values it is far faster than
# duplicated().
starts_run <- function(values) {
  starts <- values != c(values[1], values)[seq_along(values)]
  if (length(starts) > 0) starts[1] <- TRUE
  starts
}

shown_rows <- function(data) which(data$shown_at == seq_along(data$shown_at))
