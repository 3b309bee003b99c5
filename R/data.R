#' What data may look like
#'
#' Every function that takes `data` reads it in the same way. It needs a column of times, and a
#' column for each observation and covariate in the model. Other columns are ignored.
#'
#' @section Accepted:
#' * A data frame, tibble or data.table; a matrix with column names; a `ts` or `mts`, whose own
#'   times are used. A single `ts` serves a model with one observation.
#' * Rows in any order. Rows that are empty in every column used are dropped.
#' * A column name that differs only in letter case, outer spaces or a byte-order mark, if there is
#'   one such and no exact match. A message says so.
#' * Numbers stored as text or as a factor, which are read by their printed value. `""` and `"NA"`
#'   are missing. `TRUE` and `FALSE` are 1 and 0.
#' * Times as numbers, `Date`, `POSIXct`, or ISO 8601 text such as `"2020-04-03"` and
#'   `"2020-04-03T12:30:00+02:00"`. Text without an offset is in UTC. Results keep the class.
#' * Missing observations. The state is still reported at those times, and the part of an
#'   `mvnormal()` that is present is used.
#' * Repeated times, with `repeated = "replicates"`. Their densities multiply. Times that differ
#'   only by rounding, such as `0.3` and `0.1 + 0.2`, are the same time.
#'
#' @section Refused:
#' The error has the class `implicitpf_error_data`, and names the column and the row.
#'
#' * Decimal commas, semicolons between columns, and text such as `"n/a"` or `"<0.1"`.
#' * Dates such as `"03/04/2020"`, which can be read in two ways.
#' * A missing or duplicated column, no rows, a value without a time, an infinite value, a missing
#'   covariate, or a time before the model's `t0`.
#' * A value that its family cannot produce, such as a count of 2.5.
#'
#' @seealso [implicitpf_conditions] for the limits on size.
#' @name implicitpf_input
NULL

# The one validator. Its result has, for each distinct time in order, `times` in the user's class,
# `clock` in the model's unit, and a column of `covariates`. `values` has a column for each record,
# that is each row with any observation, and `row_of` says which time each belongs to.
validate_data <- function(data, model, time = "time", repeated = "error",
                          series = model$compiled$series) {
  check_given(missing(data), "data")
  check_string(time, "time")
  check_choice(repeated, "repeated", c("error", "replicates"))
  used <- c(series, model$covariates)
  if (time %in% used) {
    fail("argument", "{.code {time}} cannot be both the time and a variable of the model.")
  }
  columns <- find_columns(as_columns(data, time, used), c(time, used), time)
  times <- read_times(columns[[1]], time, model$time_unit)
  numbers <- rep(NA_real_, length(used) * length(times))
  dim(numbers) <- c(length(used), length(times))
  for (i in seq_along(used)) numbers[i, ] <- read_numbers(columns[[i + 1]], used[i])
  values <- numbers[seq_along(series), , drop = FALSE]
  if (length(series) > 0) values <- check_support(values, model)
  covariates <- numbers[length(series) + seq_along(model$covariates), , drop = FALSE]
  clock <- as_clock(times, model$time_unit)
  data <- list(
    times = times, clock = clock, start = NULL, covariates = covariates, values = values,
    row_of = seq_along(clock)
  )
  # Tidy data are common, and arranging them would take as long as a small filter.
  if (length(values) > 0 && !anyNA(numbers) && is_rising(clock)) {
    data$start <- start_clock(model, times, clock, 1L)
    return(data)
  }
  arrange_rows(data, usable_rows(clock, numbers, time, used), model, repeated)
}

# Puts `rows` in that order, joins those at one time, and drops the records without a value.
arrange_rows <- function(data, rows, model, repeated) {
  force(rows)
  start <- start_clock(model, data$times, data$clock, rows[1])
  first <- first_at_each_time(data$clock, rows, data$times, repeated)
  covariates <- data$covariates[, rows, drop = FALSE]
  check_covariates(covariates, model$covariates, rows, first)
  values <- data$values[, rows, drop = FALSE]
  observed <- .colSums(!is.na(values), nrow(values), ncol(values)) > 0
  list(
    times = data$times[rows[first]], clock = data$clock[rows[first]], start = start,
    covariates = covariates[, first, drop = FALSE],
    values = values[, observed, drop = FALSE], row_of = cumsum(first)[observed]
  )
}

# The rows that are not empty, in order of time.
usable_rows <- function(clock, numbers, time, used) {
  rows <- seq_along(clock)
  if (anyNA(clock)) {
    stray <- which(!is.na(numbers) & rep(is.na(clock), each = nrow(numbers)), arr.ind = TRUE)
    if (nrow(stray) > 0) {
      fail("data", c(
        "Row {stray[1, 2]} has a value of {.field {used[stray[1, 1]]}}, but {.field {time}} is NA.",
        i = "Fill in the time, or remove the row."
      ))
    }
    rows <- which(!is.na(clock))
  }
  if (length(rows) == 0) fail("data", "{.arg data} has no rows with a {.field {time}}.")
  if (is.unsorted(clock[rows])) rows[order(clock[rows])] else rows
}

first_at_each_time <- function(clock, rows, times, repeated) {
  sorted <- clock[rows]
  first <- c(TRUE, !same_time(sorted[-1], sorted[-length(sorted)]))
  if (repeated == "error" && !all(first)) {
    twins <- sort(rows[cumsum(first) == cumsum(first)[match(FALSE, first)]])
    fail("data", c(
      sprintf("Rows %s have the same time, %s.", show_some(twins), show_some(times[twins[1]])),
      i = "If they measure one path several times, set {.code repeated = \"replicates\"}.",
      i = "Several subjects or simulations must not be pooled as one path: filter each apart."
    ))
  }
  first
}

check_covariates <- function(covariates, names, rows, first) {
  for (i in seq_along(names)) {
    value <- covariates[i, ]
    if (anyNA(value)) {
      fail("data", c(
        "The covariate {.field {names[i]}} is NA in row {rows[is.na(value)][1]}.",
        i = "Covariates must be known in every row. {.fn approx} can fill gaps."
      ))
    }
    differs <- value != value[first][cumsum(first)]
    if (any(differs)) {
      fail("data", "The covariate {.field {names[i]}} has two values at the time of row
                    {rows[differs][1]}.")
    }
  }
}

# Returns the values, with the rounding error taken out of counts.
check_support <- function(values, model) {
  series <- model$compiled$series
  for (part in model$compiled$observations) {
    support <- observation_families[[part$family]]$support
    if (is.null(support) || support == "real") next
    value <- values[match(part$series, series), ]
    row <- match(TRUE, !is.na(value) & !ranges[[support]]$holds(value))
    if (!is.na(row)) {
      fail("data", c(
        "{.field {part$series}} is {value[row]} in row {row}.",
        i = "A value from {.fn {part$family}} must be {ranges[[support]]$says}."
      ))
    }
    if (support == "count") values[match(part$series, series), ] <- round(value)
  }
  values
}
