# Reads times as the user gives them: numbers, dates or date-times.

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

# Numbers, Date or POSIXct. Text without an offset is in the time zone `zone`.
read_times <- function(column, name, time_unit, zone = "UTC") {
  if (is.object(column)) {
    if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
    if (inherits(column, c("yearmon", "yearqtr", "ts"))) column <- read_years(column, time_unit)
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
    read_iso_times(text, name, zone)
  }
}

# The index of a ts, or a yearmon or yearqtr. Under a shorter unit than the year, each is the date
# on which its period begins.
read_years <- function(column, time_unit) {
  years <- as.double(unclass(column))
  is_series <- inherits(column, "ts")
  frequency <- if (is_series) stats::frequency(column) else 12
  is_monthly <- 12 %% frequency == 0
  in_years <- !is_series || all(abs(years - 2000) < 1000, na.rm = TRUE) ||
    (frequency %in% c(4, 12) && is_calendar_unit(time_unit))
  if (!in_years || is.null(time_unit) || time_unit == "year") {
    return(years)
  }
  if (is_monthly) {
    return(month_date(round(12 * (years - 1970))))
  }
  period <- round(365.25 / frequency)
  if (abs(period * frequency / 365.25 - 1) > 0.02) {
    fail("data", c(
      "The rows of a {.cls ts} of frequency {frequency} are not whole days or months apart.",
      i = "Give a data frame with dates, or with numbers in the {.arg time_unit}."
    ))
  }
  year <- floor(min(years, na.rm = TRUE) + 0.5 / frequency)
  month_date(12 * (year - 1970)) + period * round((years - year) * frequency)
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
read_iso_times <- function(text, name, zone) {
  pattern <- paste0(
    "^([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})",
    "(?:[T ]([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9](?:\\.[0-9]+)?))?",
    " ?(Z|UTC|([-+](?:0[0-9]|1[0-4])):?([0-5][0-9])?)?)?$"
  )
  parts <- utils::strcapture(pattern, text, as.data.frame(matrix("", 0, 9)), perl = TRUE)
  part <- function(i, absent) ifelse(parts[[i]] %in% "", absent, parts[[i]])
  full <- paste(
    parts[[1]], parts[[2]], parts[[3]], part(4, "0"), part(5, "0"), part(6, "0"),
    paste0(part(8, "+00"), part(9, "00"))
  )
  times <- as.POSIXct(full, "UTC", format = "%Y %m %d %H %M %OS %z")
  row <- match(TRUE, !is.na(text) & is.na(times))
  if (!is.na(row)) refuse_text(text[row], name, row, "a number or an ISO 8601 date")
  if (all(parts[[4]] == "", na.rm = TRUE)) {
    return(as.Date(times, tz = "UTC"))
  }
  seconds <- as.double(times)
  local <- which(parts[[7]] == "")
  times <- replace(.POSIXct(seconds, zone), local, from_wall_clock(seconds[local], zone))
  for (row in local[!(abs(wall_clock(times[local]) - seconds[local]) < 1) %in% TRUE]) {
    fail("data", "{.field {name}} is {.val {text[row]}} in row {row}, a time that the clocks skip
                  in the time zone {.val {zone}}.")
  }
  times
}

# The zone of the first date-times among some columns, or else UTC.
time_zone <- function(columns) {
  for (column in columns) if (inherits(column, "POSIXt")) return(attr(column, "tzone")[1] %||% "")
  "UTC"
}

# What the local clock shows, in seconds from its 1970-01-01.
wall_clock <- function(times) {
  parts <- as.POSIXlt(times)
  86400 * as.double(as.Date(parts)) + 3600 * parts$hour + 60 * parts$min + parts$sec
}

from_wall_clock <- function(seconds, zone) {
  form <- "%Y-%m-%d %H:%M:%S"
  as.POSIXct(format(.POSIXct(floor(seconds), "UTC"), form), zone, format = form) + seconds %% 1
}

# The same times, of the kind of `like`. A date is a local midnight. `name` is their argument.
like_times <- function(times, like, name) {
  if (!is.object(times) && !is.object(like)) {
    return(times)
  }
  if (length(times) > 0 && is_dated(times) != is_dated(like)) {
    fail("data", "The times in {.arg {name}} are {describe_times(times)}, but the others are
                  {describe_times(like)}.")
  }
  if (length(times) > 0 && describe_times(times) != describe_times(like)) {
    times <- if (inherits(like, "Date")) {
      round(wall_clock(times), 6) / 86400
    } else {
      from_wall_clock(86400 * as.double(times), time_zone(list(like)))
    }
  }
  with_kind(unclass(times), like)
}

# Numbers of days or seconds, in the class and the time zone of `like`. Some classes of date hold
# only whole numbers.
with_kind <- function(ticks, like) {
  if (is.integer(like) && is.object(like) && any(ticks %% 1 != 0, na.rm = TRUE)) like <- .Date(0)
  structure(as.vector(ticks), class = oldClass(like), tzone = attr(like, "tzone"))
}

# Text is kept as it is, since its time zone is that of the data.
check_t0 <- function(t0, time_unit) {
  if (is.null(t0)) {
    return(NULL)
  }
  expected <- "NULL, one number or one date"
  known_class <- is.numeric(t0) || is.character(t0) ||
    inherits(t0, c("Date", "POSIXt", "yearmon", "yearqtr"))
  if (!known_class || length(t0) != 1) refuse_argument("t0", expected, t0)
  time <- tryCatch(read_times(t0, "t0", time_unit), implicitpf_error_data = function(error) NA)
  if (is.na(time)) refuse_argument("t0", expected, t0)
  if (is.character(t0) && inherits(time, "POSIXct")) t0 else time
}

# The model's `t0`, of the kind of the data's `times`.
start_time <- function(model, times = NULL) {
  t0 <- model$t0
  if (is.character(t0)) t0 <- read_times(t0, "t0", NULL, time_zone(list(times)))
  if (is.null(t0) || is.null(times)) {
    return(t0)
  }
  if (is_dated(t0) != is_dated(times)) {
    fail("data", c(
      "The model's {.arg t0} is {format(t0)}, but the first time is {format(min(times))}.",
      i = "Make both numbers or both dates, or leave {.arg t0} out to start at the first time."
    ))
  }
  like_times(t0, times, "t0")
}

# A date-time shows its hour and zone, also at midnight.
show_time <- function(time) {
  if (inherits(time, "POSIXct")) {
    format(time, "%Y-%m-%d %H:%M:%S", usetz = TRUE)
  } else {
    show_some(time)
  }
}
