# Times: as the user gives them, and on the model's clock.

unit_seconds <- c(
  second = 1, minute = 60, hour = 3600, day = 86400, week = 7 * 86400, year = 365.25 * 86400
)

is_dated <- function(times) inherits(times, c("Date", "POSIXct"))

describe_times <- function(times) {
  if (inherits(times, "Date")) "dates" else if (is_dated(times)) "date-times" else "numbers"
}

# A duration in seconds, or NULL for any other column.
as_seconds <- function(column, name) {
  if (inherits(column, "units")) {
    seconds <- tryCatch(units::set_units(column, "s", mode = "standard"), error = function(error) {
      fail("data", "The unit of {.field {name}} is not one of time.", parent = error)
    })
    return(as.double(seconds))
  }
  if (inherits(column, "difftime")) {
    as.double(column, units = "secs")
  } else if (inherits(column, "ITime")) {
    as.double(column)
  }
}

# Numbers, Date or POSIXct.
read_times <- function(column, name, time_unit) {
  if (is.object(column)) {
    if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
    if (inherits(column, c("yearmon", "yearqtr"))) column <- unclass(column)
    seconds <- as_seconds(column, name)
    if (!is.null(seconds)) column <- seconds / seconds_in(time_unit, "durations")
  }
  if (is_dated(column)) {
    read_numbers(unclass(column), name)
    return(plain_dates(column))
  }
  if (is.numeric(column)) {
    times <- read_numbers(column, name)
    if (isTRUE(times[1] > 1.8e7)) warn_of_packed_dates(times, name)
    return(times)
  }
  if (is.object(column)) check_class(column, name)
  text <- as_text(column, name)
  first <- text[!is.na(text)][1]
  if (is.na(first) || looks_numeric(first)) {
    read_times(read_numbers(text, name), name)
  } else {
    read_iso_times(text, name)
  }
}

plain_dates <- function(dates) {
  ticks <- unname(unclass(dates))[seq_along(dates)]
  structure(
    ticks, class = class(dates), tzone = if (inherits(dates, "POSIXct")) attr(dates, "tzone")
  )
}

warn_of_packed_dates <- function(times, name) {
  text <- sprintf("%.15g", unique(times[!is.na(times)]))
  packed <- grepl("^(18|19|20|21)[0-9]{6}$", text) & !is.na(as.Date(text, "%Y%m%d"))
  if (length(text) > 1 && all(packed)) {
    caution("data", c(
      "The values of {.field {name}} look like dates, such as {text[1]}, but are used as numbers.",
      i = 'Convert them with {.code as.Date(as.character({name}), "%Y%m%d")}.'
    ))
  }
}

# The pattern admits only what is unambiguous, as strptime() would pass over what it cannot read.
read_iso_times <- function(text, name) {
  pattern <- paste0(
    "^([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})",
    "(?:[T ]([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9](?:\\.[0-9]+)?))?",
    " ?(?:Z|UTC|([-+](?:0[0-9]|1[0-4])):?([0-5][0-9])?)?)?$"
  )
  parts <- utils::strcapture(pattern, text, as.data.frame(matrix("", 0, 8)), perl = TRUE)
  part <- function(i, absent) ifelse(parts[[i]] %in% "", absent, parts[[i]])
  full <- paste(
    parts[[1]], parts[[2]], parts[[3]], part(4, "0"), part(5, "0"), part(6, "0"),
    paste0(part(7, "+00"), part(8, "00"))
  )
  times <- as.POSIXct(full, "UTC", format = "%Y %m %d %H %M %OS %z")
  row <- match(TRUE, !is.na(text) & is.na(times))
  if (!is.na(row)) refuse_text(text[row], name, row, "a number or an ISO 8601 date")
  if (all(parts[[4]] == "", na.rm = TRUE)) as.Date(times, tz = "UTC") else times
}

seconds_in <- function(time_unit, kind) {
  if (is.null(time_unit)) {
    fail("data", c(
      "The times are {kind}, so the model needs a {.arg time_unit}.",
      i = "Give {.fn sde_model} the unit of its rates and its step, as in
           {.code time_unit = \"hour\"}."
    ))
  }
  unit_seconds[[time_unit]]
}

# Model time: the number itself, or the units since 1970-01-01 UTC.
as_clock <- function(times, time_unit) {
  if (!is.object(times)) {
    return(times)
  }
  as.double(times) / ticks_per_unit(times, time_unit)
}

# The inverse, in the class of `like`.
from_clock <- function(clock, like, time_unit) {
  if (!is.object(like)) {
    return(clock)
  }
  ticks <- round(clock * ticks_per_unit(like, time_unit), 6)
  if (inherits(like, "Date")) .Date(ticks) else .POSIXct(ticks, attr(like, "tzone"))
}

ticks_per_unit <- function(times, time_unit) {
  if (inherits(times, "Date")) {
    return(unit_seconds[[time_unit %||% "day"]] / 86400)
  }
  seconds_in(time_unit, "date-times")
}

rounding_error <- function(a, b) 2 * .Machine$double.eps * (abs(a) + abs(b))

same_time <- function(a, b) abs(a - b) <= rounding_error(a, b)

# Whether each time is known, and later than the last by more than rounding.
is_rising <- function(clock) {
  largest <- max(abs(clock))
  !is.na(largest) && all(clock[-1] - clock[-length(clock)] > rounding_error(largest, largest))
}

check_t0 <- function(t0) {
  if (is.null(t0)) {
    return(NULL)
  }
  expected <- "NULL, one number or one date"
  known_class <- is.numeric(t0) || is.character(t0) || inherits(t0, c("Date", "POSIXt"))
  if (!known_class || length(t0) != 1) refuse_argument("t0", expected, t0)
  time <- tryCatch(read_times(t0, "t0", NULL), implicitpf_error_data = function(error) NA)
  if (is.na(time)) refuse_argument("t0", expected, t0)
  time
}

check_t0_kind <- function(t0, times) {
  if (is_dated(t0) != is_dated(times)) {
    fail("data", c(
      "The model's {.arg t0} is {format(t0)}, but the first time is {format(min(times))}.",
      i = "Make both numbers or both dates, or leave {.arg t0} out to start at the first time."
    ))
  }
}

check_same_kind <- function(times, others, name) {
  if (length(times) > 0 && is_dated(times) != is_dated(others)) {
    fail("data", "The times in {.arg {name}} are {describe_times(times)}, but the others are
                  {describe_times(others)}.")
  }
}

# A date-time shows its hour and zone, also at midnight.
show_time <- function(time) {
  if (inherits(time, "POSIXct")) {
    format(time, "%Y-%m-%d %H:%M:%S", usetz = TRUE)
  } else {
    show_some(time)
  }
}
