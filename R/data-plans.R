# Designs without observations: the `times` of filters, and the plans of simulate() and predict().

read_wanted_times <- function(times, model) {
  if (is.data.frame(times)) {
    fail("argument", "{.arg times} takes a vector. Give a table by name, as {.code data = }.")
  }
  times <- read_times(times, "times", model$time_unit)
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
lines_at <- function(times, role, model, ids) {
  times <- read_wanted_times(times, model)
  for_each_subject(with_role(list(time = times, .row = seq_along(times)), role), ids)
}

with_extra_times <- function(design, times, model) {
  if (is.null(times)) {
    return(design)
  }
  extra <- lines_at(times, "extra", model, find_subjects(design$rows$.id)$ids)
  design$rows <- join_tables(design$rows, extra, model, "times")
  design
}

# A plan need not have every event, so a column that only nearly names one would go unnoticed.
warn_of_misspelt_events <- function(table, design, compiled) {
  unused <- setdiff(colnames(table), c(names(design$rows), compiled$series, compiled$covariates))
  for (event in setdiff(compiled$events, c(names(design$rows), names(design$events)))) {
    distance <- utils::adist(event, unused, ignore.case = TRUE)
    for (column in unused[distance <= min(2, nchar(event) / 2) & !unused %in% design$names]) {
      caution("data", c(
        "The column {.field {column}} is not used, and the event {.field {event}} has none.",
        i = "If it is that event's, rename it. If not, leave it out."
      ))
    }
  }
}

# `source` is from as_source(), or NULL. A plan without ids serves each of the `known` subjects.
read_plan <- function(times, source, model, optional = NULL, known = NULL) {
  compiled <- model$compiled
  needs <- compiled$needs
  read <- needs$dynamics | needs$initial | rowSums(cbind(needs$series, needs$events)) > 0
  lacking <- setdiff(compiled$covariates[read], optional)
  if (is.null(source) && length(lacking) > 0) {
    fail("data", "The covariate{?s} {.field {lacking}} must be given in {.arg data}.")
  }
  if (is.null(source) && is.null(times)) refuse_argument("times", "a vector of times", times)
  design <- list(names = list(time = "time", id = NULL))
  if (!is.null(source)) {
    design <- read_design(source, model, c(optional, compiled$covariates[!read]), plan = TRUE)
    warn_of_misspelt_events(source$rows, design, compiled)
    role <- if (is.null(times)) "planned" else "quiet"
    design$rows <- for_each_subject(with_role(design$rows, role), known)
  }
  absent <- setdiff(compiled$series, names(design$rows))
  if (!is.null(times)) {
    ids <- find_subjects(design$rows$.id)$ids %||% known
    design$rows <- join_tables(lines_at(times, "wanted", model, ids), design$rows, model, "data")
  }
  # A series without a pattern of its own is observed at each time. Only resets and events ask.
  if (!is.null(compiled$after_events)) {
    design$rows[absent] <- list(ifelse(design$rows$.role == line_roles[["quiet"]], NA_real_, 1))
  }
  design
}
