# The one reader of users' tables: read_design() makes clean tables of them, and arrange_design()
# lays those out for the core.

validate_data <- function(data, model, time = "time", repeated = "error", id = NULL, times = NULL) {
  check_given(missing(data), "data")
  limits <- c(get_limit("steps"), get_limit("stored"))
  recall(
    "data",
    list(
      data, time, id, repeated, times, limits,
      model[!names(model) %in% c("params", "compiled", "estimated")], names(model$params)
    ),
    validate_source(as_source(data, time, id, repeated), model, times),
    keeps = utils::object.size(data) < 1e6
  )
}

validate_source <- function(source, model, times) {
  data <- arrange_design(read_design(source, model, times), model, source$repeated)
  if (length(model$compiled$reset_states) > 0) warn_of_empty_sums(data, model)
  if (is.null(source$id)) warn_of_groups(source, model)
  data
}

table_arguments <- c(rows = "data", covariates = "covariates", events = "events")

# A design has the tables `rows`, `covariates` and `events`, and the `names` that the user gave the
# time and the id. A table is a list of columns: `time`, any `.id`, and numbers under the model's
# names. `.row` is the user's row number, and `.role` is one of `line_roles`. A covariate that is
# NA is missing, and one that is NaN was not given on that line. All the times are of one kind. Any
# covariates with labels have their `levels`.
#
# `source` is from as_source(). A `plan` is for simulate() or predict(): only the pattern of NAs is
# read in its series, and its source may be NULL. The result holds the `earlier` data of a fit too.
read_design <- function(source, model, times = NULL, earlier = NULL, plan = FALSE) {
  compiled <- model$compiled
  optional <- optional_columns(compiled, earlier, plan)
  if (is.null(source)) {
    lacking <- setdiff(compiled$covariates, optional)
    if (length(lacking) > 0) {
      fail("data", "The covariate{?s} {.field {lacking}} must be given in {.arg data}.")
    }
    if (is.null(times)) refuse_argument("times", "a vector of times", times)
  }
  found <- find_tables(source, model, optional, plan, earlier)
  given <- lapply(rev(found), function(part) part$used[[1]])
  zone <- time_zone(c(list(earlier$times), given, list(times, model$t0)))
  patterns <- if (plan) compiled$series
  levels <- find_levels(found, compiled, earlier)
  tables <- Map(
    read_table, found, names(found), MoreArgs = list(source, model, zone, patterns, levels)
  )
  if (!is.null(times)) times <- read_wanted_times(times, model, zone)
  like <- earlier$times %||% tables$rows$time %||% times
  tables <- match_tables(tables, like, earlier)
  for (kind in names(tables)) {
    unused <- lapply(found[[kind]]$unused, take_rows, tables[[kind]]$.row)
    check_unused(tables, kind, unused, source, model, earlier, plan)
  }
  design <- c(list(names = list(time = source$time %||% "time", id = source$id)), tables)
  design <- check_values(design, model, earlier, plan)
  if (!is.null(times)) times <- like_times(times, like, "times")
  design <- if (plan) {
    as_plan(design, times, model, earlier$ids)
  } else {
    with_extra_times(design, times)
  }
  if (!is.null(earlier)) design <- continue_design(earlier, design, model, plan)
  design$levels <- levels
  design
}

# What the rows need not hold. Nor need they hold what another of the user's tables does.
optional_columns <- function(compiled, earlier, plan) {
  needs <- compiled$needs
  unread <- !needs$dynamics & !needs$initial & !needs$by_rows
  in_tables <- c(
    names(earlier$design$covariates), served_by_events(earlier$design$events, compiled)
  )
  in_forecast <- if (plan && !is.null(earlier)) {
    c(compiled$events, lasting_covariates(earlier, compiled))
  }
  c(".reset", in_tables, in_forecast, if (plan) c(compiled$series, compiled$covariates[unread]))
}

# The events in a table of them, and its covariates that only events read.
served_by_events <- function(events, compiled) {
  needs <- compiled$needs
  elsewhere <- needs$dynamics | needs$initial | needs$fixed | rowSums(needs$series) > 0
  intersect(names(events), c(compiled$events, compiled$covariates[!elsewhere]))
}

# For each of the user's tables, the columns that are `used`, under the model's names and with the
# time first, and those that are `unused`.
find_tables <- function(source, model, optional, plan, earlier) {
  if (is.null(source)) {
    return(list())
  }
  compiled <- model$compiled
  # The id column may serve as a covariate too: see arrange_design().
  compiled$covariates <- setdiff(compiled$covariates, source$id)
  variables <- c(compiled$series, compiled$covariates, compiled$events)
  for (name in variables[variables %in% c(source$time, source$id)]) {
    fail("argument", "{.code {name}} cannot be both the {if (name == source$time) 'time' else 'id'}
                      and a variable of the model.")
  }
  find <- function(kind, wanted, optional = wanted) {
    if (is.null(source[[kind]])) {
      return(NULL)
    }
    name <- table_arguments[[kind]]
    is_rows <- kind == "rows"
    columns <- as_columns(source[[kind]], source$time, name, source$single && is_rows)
    columns <- spread_columns(columns, model, wanted, wanted[!wanted %in% optional])
    if (!is_rows || (plan && !is.null(earlier))) optional <- c(optional, source$id)
    part <- find_columns(columns, c(source$time, source$id, wanted), optional, name)
    if (is_rows && !is.null(source$frequency) && !is.object(part$used[[1]])) {
      part$used[[1]] <- stats::ts(part$used[[1]], frequency = source$frequency)
    }
    if (length(compiled$events) > 0) check_dosing_columns(part, name, compiled)
    part
  }
  covariates <- find("covariates", compiled$covariates)
  dosing <- if (!is.null(compiled$dosing)) dose_columns
  events <- find("events", c(compiled$events, compiled$covariates, dosing))
  skipped <- c(names(covariates$used), if (plan && is.null(compiled$after_events)) compiled$series)
  optional <- c(optional, served_by_events(events$used, compiled))
  rows <- find("rows", c(variables[!variables %in% skipped], dosing), c(optional, dosing))
  Filter(length, list(covariates = covariates, events = events, rows = rows))
}

read_table <- function(part, kind, source, model, zone, patterns, levels = NULL) {
  columns <- part$used
  table <- list(time = read_times(columns[[1]], source$time, model$time_unit, zone))
  if (isTRUE(source$id %in% names(columns))) table$.id <- read_ids(columns[[source$id]], source$id)
  for (label in setdiff(names(columns), c(source$time, source$id))) {
    column <- columns[[label]]
    if (label %in% patterns) column <- ifelse(is.na(as_text(column, label)), NA, 1)
    if (is.ordered(column)) column <- as_ranks(column, label, model$compiled)
    table[[label]] <- read_covariate(column, label, levels, model$compiled)
    place <- function(row) sprintf("in row %d of `%s`", row, table_arguments[[kind]])
    check_picks(table[[label]], label, levels, model$compiled, place)
  }
  table$.row <- seq_along(table$time)
  if (anyNA(table$time) || anyNA(table$.id)) {
    table <- drop_empty_rows(table, source, table_arguments[[kind]])
  }
  if (length(table$time) == 0 && kind == "rows") {
    fail("data", "{.arg data} has no rows with a {.field {source$time}}.")
  }
  table
}

# Gives every table the kind of time and the ids that the fit has, or else the rows.
match_tables <- function(tables, like, earlier) {
  known <- earlier$ids
  for (kind in rev(names(tables))) {
    table <- tables[[kind]]
    table$time <- like_times(table$time, like, table_arguments[[kind]])
    if (!is.null(table$.id)) table$.id <- adopt_ids(table$.id, known)
    if (kind == "rows" && !is.null(table$.id)) known <- join_ids(known, unique(table$.id))
    tables[[kind]] <- table
  }
  if (!is.null(known)) warn_of_letter_case(c(list(known), lapply(tables, `[[`, ".id")))
  tables
}

take_lines <- function(table, lines) lapply(table, `[`, lines)

take_rows <- function(column, rows) if (is.null(dim(column)) && is.atomic(column)) column[rows]

value_columns <- function(table) setdiff(names(table), c("time", ".id", ".row", ".role"))

drop_empty_rows <- function(table, source, name) {
  timeless <- is.na(table$time)
  for (label in value_columns(table)) {
    refuse_first(timeless & !is.na(table[[label]]), c(
      "Row {k} of {.arg {name}} has a value of {.field {label}}, but {.field {source$time}} is NA.",
      i = "Fill in the time, or remove the row."
    ))
  }
  refuse_first(!timeless & is.na(table$.id), c(
    "The subject, {.field {source$id}}, is NA in row {k} of {.arg {name}}.",
    i = "Fill it in on every row, or remove the row."
  ))
  take_lines(table, !timeless)
}
