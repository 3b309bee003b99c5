# Designs without observations: the `times` of filters, and the plans of simulate() and predict().

read_wanted_times <- function(times, model, zone) {
  if (is.data.frame(times)) {
    fail("argument", "{.arg times} takes a vector. Give a table by name, as {.code data = }.")
  }
  times <- read_times(times, "times", model$time_unit, zone)
  sorted <- sort(as_clock(times, model$time_unit))
  if (length(times) == 0 || anyNA(times) || any(same_time(sorted[-1], sorted[-length(sorted)]))) {
    fail("argument", "{.arg times} must hold one or more times, with none missing or repeated.")
  }
  times
}

with_role <- function(table, role) {
  table$.role <- rep(line_roles[[role]], length(table$time))
  table
}

# A line for each time and each of `ids`.
lines_at <- function(times, role, ids) {
  for_each_subject(with_role(list(time = times, .row = seq_along(times)), role), ids)
}

with_extra_times <- function(design, times) {
  extra <- if (!is.null(times)) lines_at(times, "extra", find_subjects(design$rows$.id)$ids)
  design$rows <- join_tables(design$rows, extra)
  design
}

# The `times` of a call that runs a fit on its own `design`.
times_for <- function(design, times, model) {
  like <- design$rows$time
  if (!is.null(times)) {
    like_times(read_wanted_times(times, model, time_zone(list(like))), like, "times")
  }
}

# A plan without ids serves each of the `known` subjects.
as_plan <- function(design, times, model, known) {
  compiled <- model$compiled
  absent <- setdiff(compiled$series, names(design$rows))
  if (!is.null(design$rows)) {
    role <- if (is.null(times)) "planned" else "quiet"
    design$rows <- for_each_subject(with_role(design$rows, role), known)
  }
  if (!is.null(times)) {
    ids <- find_subjects(design$rows$.id)$ids %||% known
    design$rows <- join_tables(lines_at(times, "wanted", ids), design$rows)
  }
  # A series without a pattern of its own is observed at each time. Only resets and events ask.
  if (!is.null(compiled$after_events)) {
    design$rows[absent] <- list(ifelse(design$rows$.role == line_roles[["quiet"]], NA_real_, 1))
  }
  design
}

# Those that only the start reads, and those of subjects, which never change.
lasting_covariates <- function(data, compiled) {
  needs <- compiled$needs
  values <- data$schedule$covariates
  changes <- values != values[, match(data$subject, data$subject), drop = FALSE]
  steady <- !is.null(data$ids) & rowSums(changes) %in% 0
  unread <- !needs$dynamics & !needs$by_rows
  compiled$covariates[needs$fixed | steady | unread]
}
