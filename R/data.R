#' What data may look like
#'
#' Every function that takes `data` reads it in the same way. It needs a column of times, and a
#' column for each observation, covariate and event in the model. Other columns are ignored.
#' [sde_data()] adds subjects, and tables with times of their own.
#'
#' @section Accepted:
#' * A data frame, tibble or data.table; a matrix with column names; a `ts`, `mts`, `zoo` or `xts`,
#'   whose own times are used. A single series serves a model with one observation.
#' * Rows in any order. Rows that are empty in every column used are dropped.
#' * A column name that differs only in letter case, outer spaces or a byte-order mark, if there is
#'   one such and no exact match. A message says so.
#' * Numbers stored as text or as a factor, which are read by their printed value. `""`, `"NA"` and
#'   whatever `is.na()` says, such as an SPSS missing code, are missing. `TRUE` and `FALSE` are 1
#'   and 0.
#' * Times as numbers, `Date`, `POSIXct`, or year-first text such as `"2020/04/03"` and
#'   `"2020-04-03T12:30:00+02:00"`. Text without an offset is in UTC. Results keep the class.
#' * Times as `difftime`, `ITime` or `units`, which become numbers in the model's `time_unit`, and
#'   as `yearmon` or `yearqtr`, which become years.
#' * Missing observations. The state is still reported at those times, and the part of an
#'   `mvnormal()` that is present is used.
#' * Repeated times, with `repeated = "replicates"`. Their densities multiply. Times that differ
#'   only by rounding, such as `0.3` and `0.1 + 0.2`, are the same time.
#'
#' @section Refused:
#' The error has the class `implicitpf_error_data`, and names the column and the row.
#'
#' * Decimal commas, semicolons between columns, and text such as `"n/a"` or `"<0.1"`.
#' * Dates such as `"03/04/2020"`, which can be read in two ways, and a column of any other class
#'   that may have a unit of its own.
#' * A missing or duplicated column, no rows, a value without a time or an id, an infinite value, or
#'   a row or event before the model's `t0`.
#' * A covariate that is missing where it is needed, or whose table does not cover the data.
#' * A value that its family cannot produce, such as a count of 2.5.
#'
#' @section Accepted with a warning:
#' Its class is `implicitpf_warning_data`.
#'
#' * Times that all look like `20200131`.
#' * A grouped data frame without `id`, if its groups overlap in time.
#' * A first observation of a sum in `reset`, at the very time when that sum starts.
#'
#' @seealso [implicitpf_conditions] for the limits on size.
#' @name implicitpf_input
NULL

# The one validator: read_design() makes clean tables of what the user gave, and arrange_design()
# lays those out for the core.
validate_data <- function(data, model, time = "time", repeated = "error", id = NULL, times = NULL) {
  check_given(missing(data), "data")
  model_alone <- model
  model_alone$params <- NULL
  unless_repeated(
    list(data, time, id, repeated, times, get_limit("steps"), get_limit("stored")), model_alone,
    validate_source(as_source(data, time, id, repeated), model, times)
  )
}

validate_source <- function(source, model, times) {
  design <- with_extra_times(read_design(source, model), times, model)
  data <- arrange_design(design, model, source$repeated)
  if (length(model$compiled$reset_states) > 0) warn_of_empty_sums(data, model)
  if (is.null(source$id) && inherits(source$rows, "grouped_df")) {
    warn_of_groups(source$rows, design$rows)
  }
  data
}

# Users' loops ask again and again about the same data, and checking those takes longer than a small
# filter does. So the last `answer` is kept, if it was small and came without a message. It is kept
# as a copy, since a data.table can be changed in place.
unless_repeated <- local({
  last <- NULL
  function(question, model, answer) {
    if (identical(last$model, model, FALSE) && identical(last$question, question, FALSE)) {
      return(last$answer)
    }
    quiet <- TRUE
    withCallingHandlers(answer, condition = function(condition) quiet <<- FALSE)
    if (quiet && utils::object.size(question) < 1e6) {
      last <<- c(rlang::duplicate(list(question = question, answer = answer)), list(model = model))
    }
    answer
  }
})

# A design has the tables `rows`, `covariates` and `events`, and the `names` that the user gave the
# time and the id. A table is a list of columns: `time`, any `.id`, and numbers under the model's
# names. `.row` is the user's row number, and `.role` is one of `line_roles`. A covariate that is
# NA is missing, and one that is NaN was not given on that line.
#
# `optional` names need not be there. Only the pattern of NAs is read in the series of a `plan`.
read_design <- function(source, model, optional = NULL, plan = FALSE) {
  compiled <- model$compiled
  used <- c(compiled$series, compiled$covariates, compiled$events)
  for (name in used[used %in% c(source$time, source$id)]) {
    fail("argument", "{.code {name}} cannot be both the {if (name == source$time) 'time' else 'id'}
                      and a variable of the model.")
  }
  if (!is.null(source$id)) check_id_name(source$id, compiled)
  design <- list(names = list(time = source$time, id = source$id))
  for (kind in c("covariates", "events")) {
    if (is.null(source[[kind]])) next
    design[[kind]] <- read_table(source, kind, model, compiled[[kind]], compiled[[kind]])
  }
  wanted <- used[!used %in% c(names(design$covariates), if (plan) compiled$series)]
  patterns <- if (plan && length(compiled$after_events) > 0) compiled$series
  optional <- c(optional, names(design$events), patterns)
  design$rows <- read_table(source, "rows", model, c(wanted, patterns), optional, patterns)
  if (!plan) design$rows <- check_support(design$rows, model)
  design
}

table_arguments <- c(rows = "data", covariates = "covariates", events = "events")

read_table <- function(source, kind, model, wanted, optional, patterns = NULL) {
  name <- table_arguments[[kind]]
  columns <- as_columns(source[[kind]], source$time, name, source$single && kind == "rows")
  columns <- spread_columns(columns, model, wanted[!wanted %in% optional])
  id <- source$id
  columns <- find_columns(
    columns, c(source$time, id, wanted), c(optional, if (kind != "rows") id), name
  )
  table <- list(time = read_times(columns[[1]], source$time, model$time_unit))
  if (isTRUE(id %in% names(columns))) table$.id <- read_ids(columns[[id]], id)
  for (label in wanted[wanted %in% names(columns)]) {
    column <- columns[[label]]
    if (label %in% patterns) column <- ifelse(is.na(as_text(column, label)), NA, 1)
    table[[label]] <- read_numbers(column, label)
  }
  table$.row <- seq_along(table$time)
  if (anyNA(table$time) || anyNA(table$.id)) table <- drop_empty_rows(table, source, name)
  if (length(table$time) == 0 && kind == "rows") {
    fail("data", "{.arg data} has no rows with a {.field {source$time}}.")
  }
  table
}

take_lines <- function(table, lines) lapply(table, `[`, lines)

value_columns <- function(table) setdiff(names(table), c("time", ".id", ".row", ".role"))

drop_empty_rows <- function(table, source, name) {
  timeless <- is.na(table$time)
  for (label in value_columns(table)) {
    for (row in which(timeless & !is.na(table[[label]]))) {
      fail("data", c(
        "Row {row} of {.arg {name}} has a value of {.field {label}}, but {.field {source$time}} is
         NA.",
        i = "Fill in the time, or remove the row."
      ))
    }
  }
  for (row in which(!timeless & is.na(table$.id))) {
    fail("data", c(
      "The subject, {.field {source$id}}, is NA in row {row} of {.arg {name}}.",
      i = "Fill it in on every row, or remove the row."
    ))
  }
  take_lines(table, !timeless)
}

# Returns the table, with the rounding error taken out of counts. A censored datum may lie anywhere
# past its limit.
check_support <- function(rows, model) {
  for (part in model$compiled$observations) {
    support <- observation_families[[part$family]]$support
    if (is.null(support) || support == "real") next
    for (name in model$compiled$series[part$place]) {
      value <- rows[[name]]
      excused <- is.na(value) | ifelse(value <= 0, "lower", "upper") %in% colnames(part$limits)
      line <- match(TRUE, !excused & !ranges[[support]]$holds(value))
      if (!is.na(line)) {
        fail("data", c(
          "{.field {name}} is {value[line]} in row {rows$.row[line]}.",
          i = "A value from {.fn {part$family}} must be {ranges[[support]]$says}."
        ))
      }
      if (support == "count") rows[[name]] <- round(value)
    }
  }
  rows
}

warn_of_empty_sums <- function(data, model) {
  first <- which(!duplicated(data$subject) & data$clock == data$start[data$subject])
  series <- summed_series(model$compiled)
  values <- data$values[series, data$row_of %in% first, drop = FALSE]
  met <- rowSums(!is.na(values) & (is.null(model$t0) | values != 0)) > 0
  if (any(met)) {
    caution("data", c(
      "The first value of {.field {model$compiled$series[series[met]]}} meets an empty sum, as the
       model starts at that time.",
      i = "Set {.arg t0} to the start of the interval that it covers."
    ))
  }
}

# Groups that follow one another, such as years, may well be one path.
warn_of_groups <- function(grouped, table) {
  groups <- unclass(attr(grouped, "groups")$.rows)
  group <- rep(seq_along(groups), lengths(groups))[match(table$.row, unlist(groups))]
  spans <- vapply(split(as.double(table$time), group), range, numeric(2))
  spans <- spans[, order(spans[1, ]), drop = FALSE]
  if (any(spans[1, -1] <= spans[2, -ncol(spans)])) {
    caution("data", c(
      "{.arg data} has groups that overlap in time, and they are pooled as one path.",
      i = "If they are subjects, set {.code id = \"{names(attr(grouped, 'groups'))[1]}\"}. If not,
           ungroup the table."
    ))
  }
}
