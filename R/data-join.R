# Joins later data to those of a fit, for update() and predict().

# Other data for a fit, which remembers the names of its time and id. A column called `time` wins.
other_source <- function(data, time, id, repeated, design) {
  source <- as_source(data, time, id, repeated)
  names <- design$names
  has <- function(name) plain_name(name) %in% plain_name(colnames(data))
  if (source$time == "time" && !"time" %in% colnames(data) && has(names$time)) {
    source$time <- names$time
  }
  if (is.null(source$id) && !is.null(names$id) && has(names$id)) source$id <- names$id
  source
}

# Data that go on from a fit's, and so have subjects if it has.
later_source <- function(data, time, id, repeated, design) {
  source <- other_source(data, time, id, repeated, design)
  if (is.null(design$names$id) && !is.null(source$id)) {
    fail("data", "The fit has no subjects, so {.arg data} cannot have an {.arg id}.")
  }
  source["id"] <- list(source$id %||% design$names$id)
  source
}

# The lines of both tables, whose times are of one kind.
join_tables <- function(earlier, later) {
  if (is.null(earlier) || is.null(later)) {
    return(earlier %||% later)
  }
  joined <- list(time = with_kind(c(unclass(earlier$time), unclass(later$time)), earlier$time))
  if (!is.null(earlier$.id)) joined$.id <- join_ids(earlier$.id, later$.id)
  for (label in setdiff(union(names(earlier), names(later)), names(joined))) {
    filler <- switch(label, .role = line_roles[["data"]], .row = NA_integer_, NaN)
    column <- function(table) table[[label]] %||% rep(filler, length(table$time))
    joined[[label]] <- c(column(earlier), column(later))
  }
  joined
}

# The design of a fit's `earlier` data with the `later` one. That of a forecast, which is a `plan`,
# keeps only the subjects to forecast.
continue_design <- function(earlier, later, model, plan) {
  check_later(later$rows, earlier, model, plan)
  design <- earlier$design
  ids <- find_subjects(join_ids(if (!plan) earlier$ids, later$rows$.id))$ids
  for (kind in c("covariates", "events")) {
    if (identical(later[[kind]][names(later[[kind]]) != ".row"], design[[kind]])) {
      later[[kind]] <- NULL
    }
  }
  if (plan) {
    check_held_past(later, earlier, model, ids)
    later$rows <- drop_past_events(later$rows, "data", earlier, model)
    later$rows <- take_lines(later$rows, against_end(later$rows, earlier, model) >= 0)
    design$rows <- give_way_at_end(design$rows, later$rows, earlier, model)
  }
  design$covariates <- continue_covariates(design$covariates, later, model, ids)
  design$events <- continue_events(earlier, later$events, model, ids)
  design$rows <- join_tables(design$rows, later$rows)
  if (!is.null(design$events$.id)) design$events <- admit_subjects(design, later, model)
  if (plan && !is.null(ids)) keep_subjects(design, id_keys(ids)) else design
}

# Whether each line of an `earlier` table is at or after its subject's first in a `later` one.
is_overtaken <- function(earlier, later, model) {
  clock <- as_clock(earlier$time, model$time_unit)
  keys <- unique(id_keys(later$.id))
  subject <- if (is.null(later$.id)) 1L else subject_of(earlier, keys)
  clocks <- as_clock(later$time, model$time_unit)
  first <- sort(clocks)[match(subject, subject_of(later, keys)[order(clocks)])]
  !is.na(first) & (clock > first | same_time(clock, first))
}

# A later table replaces what an earlier one says of its columns, from its own first time on.
continue_covariates <- function(old, later, model, ids) {
  new <- later$covariates
  if (is.null(old)) {
    return(new)
  }
  rows <- if (any(value_columns(old) %in% names(later$rows))) {
    take_lines(later$rows, !(later$rows$.role %||% 0L) %in% line_roles[c("wanted", "extra")])
  }
  if (!is.null(c(old$.id, new$.id, rows$.id))) {
    old <- for_each_subject(old, ids)
    if (!is.null(new)) new <- for_each_subject(new, ids)
  }
  for (table in Filter(length, list(new, rows))) {
    replaced <- is_overtaken(old, table, model)
    for (name in intersect(value_columns(old), names(table))) old[[name]][replaced] <- NaN
  }
  join_tables(take_lines(old, any_in_columns(!is.nan(as_numbers(old, value_columns(old))))), new)
}

# What a plan says of the dynamics' covariates at the fit's last time holds from then on.
give_way_at_end <- function(rows, plan, earlier, model) {
  compiled <- model$compiled
  at_end <- against_end(plan, earlier, model) == 0
  driving <- compiled$covariates[compiled$needs$dynamics & !compiled$needs$fixed]
  for (name in if (any(at_end)) intersect(driving, intersect(names(rows), names(plan)))) {
    subjects <- subject_of(plan, earlier$keys)[at_end & !is.na(plan[[name]])]
    is_last <- against_end(rows, earlier, model) == 0
    rows[[name]][is_last & subject_of(rows, earlier$keys) %in% subjects] <- NaN
  }
  rows
}

# -1, 0 or 1 for each line of `table`, as it is before, at or after its subject's last time.
against_end <- function(table, earlier, model) {
  ends <- as_clock(earlier$times[last_of_each(earlier$subject)], model$time_unit)
  end <- ends[subject_of(table, earlier$keys)]
  clock <- as_clock(table$time, model$time_unit)
  ifelse(is.na(end), 1, sign(clock - end) * !same_time(clock, end))
}

# The words "the fit's last time of subject 3, 24", for one line of a table.
show_end <- function(table, line, earlier) {
  subject <- subject_of(table, earlier$keys)[line]
  end <- earlier$times[last_of_each(earlier$subject)[subject]]
  sprintf("the fit's last time%s, %s", of_subject(earlier, subject), show_time(end))
}

# Lines that report must be later than the fit. One with only an event may be at its last time.
check_later <- function(table, earlier, model, plan) {
  lines <- stage_lines(list(table = table, moment = seq_along(table$time)), model$compiled)
  side <- against_end(table, earlier, model)
  early <- which(
    (side < 0 | (side == 0 & !(lines$acts & !lines$seen))) & lines$role != line_roles[["quiet"]]
  )
  for (line in early[which.min(table$time[early])]) {
    fail("data", c(
      "{.arg {table_of(lines$role[line])}} has the time {show_time(table$time[line])}, which is not
       after {show_end(table, line, earlier)}.",
      i = if (plan) {
        "A forecast is for later times. For an earlier one, give the smoother its {.arg times}."
      } else {
        "Pass only the rows that are new."
      }
    ))
  }
}

# The moment of each line, as a list with an element for each of some tables with the same `keys`.
shared_moments <- function(tables, keys, model) {
  subject <- unlist(lapply(tables, subject_of, keys))
  clock <- unlist(lapply(tables, function(table) as_clock(table$time, model$time_unit)))
  index <- find_moments(replace(subject, is.na(subject), 0L), as.double(clock))$index
  split_by_sizes(index, lengths(lapply(tables, `[[`, "time")))
}

# A plan may repeat the past, but a held input cannot have been other than it was.
check_held_past <- function(plan, earlier, model, ids) {
  compiled <- model$compiled
  for (kind in intersect(c("rows", "covariates"), names(plan))) {
    held <- intersect(
      compiled$covariates[compiled$held & compiled$needs$dynamics], names(plan[[kind]])
    )
    for (name in held) {
      new <- for_each_subject(plan[[kind]], ids)
      new <- take_lines(new, against_end(new, earlier, model) < 0 & !is.na(new[[name]]))
      if (length(new$time) == 0) next
      old <- Reduce(join_tables, lapply(earlier$design[c("rows", "covariates")], function(table) {
        if (name %in% names(table)) for_each_subject(take_lines(table, !is.na(table[[name]])), ids)
      }))
      moments <- shared_moments(list(old, new), earlier$keys, model)
      sorted <- order(moments[[1]])
      before <- c(NA, sorted)[findInterval(moments[[2]], moments[[1]][sorted]) + 1]
      is_own <- subject_of(old, earlier$keys)[before] == subject_of(new, earlier$keys)
      gap <- abs(new[[name]] - old[[name]][before])
      refuse_first(is_own & gap > 1e-12 * abs(new[[name]]), c(
        "{.arg {table_arguments[[kind]]}} changes {.field {name}} at time
         {show_time(new$time[k])}, which is before {show_end(new, k, earlier)}.",
        i = "Give only what is later, or filter all the data again."
      ))
    }
  }
}

# How many rows of each subject of `data` the `earlier` data had.
known_counts <- function(data, earlier) {
  counts <- c(0L, tabulate(earlier$subject %||% integer()))
  known <- if (is.null(data$ids)) !is.null(earlier) else match(data$keys, earlier$keys, 0L)
  counts[known + 1L]
}

is_known_row <- function(data, earlier) {
  rank_in_subject(data$subject) <= known_counts(data, earlier)[data$subject]
}

# A new table must leave the steps and the data that have been filtered as they were.
check_past_unchanged <- function(data, earlier, model) {
  past <- function(design) {
    data <- arrange_design(design, model)
    segments <- data$schedule$segments
    knots <- data$schedule$knots
    used <- sequence(segments$last_knot - segments$first_knot + 1L, segments$first_knot)
    list(
      segments$count, data$schedule$records, knots$times[used], knots$values[, used],
      knots$slopes[, used]
    )
  }
  design <- replace(data$design, "rows", earlier$design["rows"])
  if (!isTRUE(all.equal(past(design), past(earlier$design), tolerance = 1e-12))) {
    fail("data", c(
      "The new {.arg covariates} change times that the fit has already passed.",
      i = "Give only what is later, or filter all the data again."
    ))
  }
}
