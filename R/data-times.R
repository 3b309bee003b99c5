# Times: as the user gives them, and on the model's clock.

unit_seconds <- c(
  second = 1, minute = 60, hour = 3600, day = 86400, week = 7 * 86400, year = 365.25 * 86400
)

is_dated <- function(times) inherits(times, c("Date", "POSIXct"))

# Numbers, Date or POSIXct.
read_times <- function(column, name, time_unit) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  if (inherits(column, "difftime")) {
    need_time_unit(time_unit, "durations")
    column <- as.double(column, units = "secs") / unit_seconds[[time_unit]]
  }
  if (is_dated(column)) {
    read_numbers(unclass(column), name)
    return(unname(column)[seq_along(column)]) # which keeps only the attributes of its class
  }
  if (is.numeric(column)) {
    return(read_numbers(column, name))
  }
  text <- as_text(column, name)
  first <- text[!is.na(text)][1]
  if (is.na(first) || looks_numeric(first)) read_numbers(text, name) else read_iso_times(text, name)
}

read_iso_times <- function(text, name) {
  pattern <- paste0(
    "^([0-9]{4}-[0-9]{2}-[0-9]{2})",
    "(?:[T ]([01][0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9](?:\\.[0-9]+)?))?",
    " ?(?:Z|UTC|([-+])([0-9]{2}):?([0-9]{2})?)?)?$"
  )
  iso <- ifelse(grepl(pattern, text, perl = TRUE), text, NA)
  part <- function(i) sub(pattern, paste0("\\", i), iso, perl = TRUE)
  number <- function(i) as.double(paste0("0", replace(part(i), is.na(iso), "")))
  dates <- as.Date(part(1), format = "%Y-%m-%d")
  row <- match(TRUE, !is.na(text) & is.na(dates))
  if (!is.na(row)) refuse_text(text[row], name, row, "a number or an ISO 8601 date")
  if (all(part(2) == "", na.rm = TRUE)) {
    return(dates)
  }
  offset <- ifelse(part(5) == "-", -1, 1) * (3600 * number(6) + 60 * number(7))
  seconds <- 86400 * unclass(dates) + 3600 * number(2) + 60 * number(3) + number(4)
  .POSIXct(seconds - offset, tz = "UTC")
}

need_time_unit <- function(time_unit, kind) {
  if (is.null(time_unit)) {
    fail("data", c(
      "The times are {kind}, so the model needs a {.arg time_unit}.",
      i = "Give {.fn sde_model} the unit of its rates and its step, as in
           {.code time_unit = \"hour\"}."
    ))
  }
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
  need_time_unit(time_unit, "date-times")
  unit_seconds[[time_unit]]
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

# When the initial distribution holds. `first` is the row with the earliest time.
start_clock <- function(model, times, clock, first) {
  if (is.null(model$t0)) {
    return(clock[first])
  }
  if (is_dated(model$t0) != is_dated(times)) {
    fail("data", c(
      "The model's {.arg t0} is {format(model$t0)}, but the first time is {format(times[first])}.",
      i = "Make both numbers or both dates, or leave {.arg t0} out to start at the first time."
    ))
  }
  start <- as_clock(model$t0, model$time_unit)
  if (same_time(start, clock[first])) {
    return(clock[first])
  }
  if (clock[first] < start) {
    fail("data", c(
      "The time in row {first}, {show_some(times[first])}, is before {.arg t0},
       {format(model$t0)}.",
      i = "Start the model earlier, or remove the row."
    ))
  }
  start
}
