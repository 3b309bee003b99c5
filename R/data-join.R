# Joins later data to those of a fit, for update() and predict().

# A result remembers the names of its time and id, but a column called `time` wins.
later_source <- function(data, time, id, repeated, earlier, needs_id = TRUE, new_ids = FALSE) {
  source <- as_source(data, time, id, repeated)
  names <- earlier$design$names
  has <- function(name) plain_name(name) %in% plain_name(as.character(colnames(data)))
  if (source$time == "time" && !"time" %in% colnames(data) && has(names$time %||% "time")) {
    source$time <- names$time
  }
  if (is.null(source$id) && !is.null(names$id) && (needs_id || has(names$id))) source$id <- names$id
  if (is.null(names$id) && !is.null(source$id) && !new_ids) {
    fail("data", "The fit has no subjects, so {.arg data} cannot have an {.arg id}.")
  }
  source
}

# The lines of both tables. `name` is the argument that gave the later ones.
join_tables <- function(earlier, later, model, name) {
  if (is.null(earlier) || is.null(later)) {
    return(earlier %||% later)
  }
  check_same_kind(later$time, earlier$time, name)
  if (describe_times(later$time) != describe_times(earlier$time)) {
    later$time <- from_clock(as_clock(later$time, model$time_unit), earlier$time, model$time_unit)
  }
  times <- c(unclass(earlier$time), unclass(later$time))
  attributes(times) <- attributes(earlier$time)
  joined <- list(time = times)
  if (!is.null(earlier$.id)) joined$.id <- join_ids(earlier$.id, later$.id)
  for (label in setdiff(union(names(earlier), names(later)), names(joined))) {
    filler <- switch(label, .role = line_roles[["data"]], .row = NA_integer_, NaN)
    column <- function(table) table[[label]] %||% rep(filler, length(table$time))
    joined[[label]] <- c(column(earlier), column(later))
  }
  joined
}

# For each line of `table`, the earliest clock among the lines of its subject in `other`, or Inf.
first_clock <- function(other, table, model) {
  keys <- unique(id_keys(other$.id))
  clock <- as_clock(other$time, model$time_unit)
  sorted <- order(clock)
  subject <- if (is.null(other$.id)) rep(1L, length(table$time)) else subject_of(table, keys)
  first <- clock[sorted][match(subject, subject_of(other, keys)[sorted])]
  replace(first, is.na(first), Inf)
}

# A later table replaces what an earlier one says of its columns, from its own first time on.
give_way <- function(earlier, later, model) {
  clock <- as_clock(earlier$time, model$time_unit)
  first <- first_clock(later, earlier, model)
  replaced <- is.finite(first) & (clock > first | same_time(clock, first))
  for (name in intersect(value_columns(earlier), names(later))) earlier[[name]][replaced] <- NaN
  take_lines(earlier, any_in_columns(!is.nan(as_numbers(earlier, value_columns(earlier)))))
}

join_designs <- function(earlier, later, model, name) {
  design <- earlier
  design$rows <- join_tables(earlier$rows, later$rows, model, name)
  ids <- find_subjects(design$rows$.id)$ids
  for (kind in c("covariates", "events")) {
    old <- earlier[[kind]]
    new <- later[[kind]]
    gives <- if (kind == "covariates" && any(value_columns(old) %in% names(later$rows))) {
      take_lines(later$rows, !(later$rows$.role %||% 0L) %in% line_roles[c("wanted", "extra")])
    }
    if (!is.null(old) && !is.null(c(old$.id, new$.id, gives$.id))) {
      old <- for_each_subject(old, ids)
      if (!is.null(new)) new <- for_each_subject(new, ids)
    }
    for (table in Filter(length, list(new, gives))) {
      if (!is.null(old)) old <- give_way(old, table, model)
    }
    design[[kind]] <- join_tables(old, new, model, kind)
  }
  design
}

# -1, 0 or 1 for each line of `table`, as it is before, at or after its subject's last time.
against_end <- function(table, earlier, model) {
  end <- earlier$clock[last_of_each(earlier$subject)][subject_of(table, earlier$keys)]
  clock <- as_clock(table$time, model$time_unit)
  ifelse(is.na(end), 1, sign(clock - end) * !same_time(clock, end))
}

# Lines that report must be later than the fit. One with only an event may be at its last time.
check_later <- function(table, earlier, model, name, advice) {
  kinds <- c(describe_times(earlier$times), describe_times(table$time))
  if (kinds[1] != kinds[2]) {
    fail("data", "The fit's times are {kinds[1]}, but those in {.arg {name}} are {kinds[2]}.")
  }
  lines <- stage_lines(list(table = table, moment = seq_along(table$time)), model$compiled)
  side <- against_end(table, earlier, model)
  early <- which(
    (side < 0 | (side == 0 & !(lines$acts & !lines$seen))) & lines$role != line_roles[["quiet"]]
  )
  line <- early[which.min(table$time[early])]
  for (end in last_of_each(earlier$subject)[subject_of(table, earlier$keys)[line]]) {
    fail("data", c(
      "{.arg {name}} has the time {show_some(table$time[line])}, which is not after the fit's last
       time{of_subject(earlier, earlier$subject[end])}, {show_some(earlier$times[end])}.",
      i = advice
    ))
  }
}

# How many rows of each subject of `data` the `earlier` data had.
known_counts <- function(data, earlier) {
  if (is.null(earlier)) {
    return(integer(length(data$start)))
  }
  counts <- tabulate(earlier$subject)
  if (is.null(data$ids)) counts else c(0L, counts)[match(data$keys, earlier$keys, 0L) + 1L]
}

is_known_row <- function(data, earlier) {
  rank_in_subject(data$subject) <= known_counts(data, earlier)[data$subject]
}

# New tables must leave the steps and the data that have been filtered as they were.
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
      "The new {.arg covariates} or {.arg events} change times that the fit has already passed.",
      i = "Give only what is later, or filter all the data again."
    ))
  }
}
