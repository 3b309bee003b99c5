# The model's clock: times as numbers in its `time_unit`.

# Of a duration. Between dates, months and quarters follow the calendar.
unit_seconds <- c(
  second = 1, minute = 60, hour = 3600, day = 86400, week = 7 * 86400,
  month = 365.25 * 86400 / 12, quarter = 365.25 * 86400 / 4, year = 365.25 * 86400
)

unit_months <- c(month = 1, quarter = 3)

is_calendar_unit <- function(time_unit) isTRUE(time_unit %in% names(unit_months))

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

ticks_per_unit <- function(times, time_unit) {
  if (inherits(times, "Date")) {
    return(unit_seconds[[time_unit %||% "day"]] / 86400)
  }
  seconds_in(time_unit, "date-times")
}

# The number itself, or the units since 1970-01-01.
as_clock <- function(times, time_unit) {
  if (!is.object(times)) {
    return(times)
  }
  if (is_calendar_unit(time_unit)) {
    return(count_months(times, 0) / unit_months[[time_unit]])
  }
  as.double(times) / ticks_per_unit(times, time_unit)
}

# The inverse, for messages about a time near that of a row.
time_near <- function(clock, data, row, time_unit) {
  time <- data$times[row]
  if (!is.object(time)) {
    return(clock)
  }
  ticks <- as.double(time) + (clock - data$clock[row]) * ticks_per_unit(time, time_unit)
  with_kind(round(ticks, 6), time)
}

rounding_error <- function(a, b) 2 * .Machine$double.eps * (abs(a) + abs(b))

same_time <- function(a, b) abs(a - b) <= rounding_error(a, b)

# Months are numbered from January 1970.
month_date <- function(months) as.Date(ISOdate(1970 + months %/% 12, 1 + months %% 12, 1))

month_length <- function(months) as.double(month_date(months + 1)) - as.double(month_date(months))

# The `month` of each time, and the `day` within it, from 0 and with the time of day.
month_parts <- function(times) {
  days <- if (inherits(times, "Date")) as.double(times) else wall_clock(times) / 86400
  parts <- as.POSIXlt(.Date(floor(days)))
  list(month = 12 * (parts$year - 70) + parts$mon, day = parts$mday - 1 + days %% 1)
}

# The months since January 1970, where each begins on its `day`, or on its last if it is too short.
count_months <- function(times, day) {
  begins <- function(months) {
    days <- as.double(month_date(months)) + pmin(day, month_length(months) - 1 + day %% 1)
    as.double(like_times(.Date(days), times))
  }
  ticks <- as.double(times)
  month <- month_parts(times)$month
  month <- month - (ticks < begins(month))
  start <- begins(month)
  month + (ticks - start) / (begins(month + 1) - start)
}

# The clock of the `moments`, with each subject's months counted from the first of its `anchors`.
# One at a month's end stands for the last day, unless the next that is not shows an earlier one.
calendar_clock <- function(moments, anchors, time_unit) {
  first_of <- function(anchors) anchors[match(moments$subject, moments$subject[anchors])]
  parts <- month_parts(moments$time)
  at_end <- floor(parts$day) == month_length(parts$month) - 1
  first <- first_of(anchors)
  day <- parts$day[first]
  shown <- floor(parts$day[first_of(anchors[!at_end[anchors]])])
  last <- ifelse((shown >= floor(day)) %in% TRUE, shown, 30)
  day <- ifelse(at_end[first], last + day %% 1, day)
  months <- count_months(moments$time, day)
  moments$clock[first] + (months - months[first]) / unit_months[[time_unit]]
}

# Under "discrete", such dates would take a step for each day.
check_unit_is_given <- function(moments, rows) {
  later <- which(diff(moments$subject[rows]) == 0 & diff(rows) > 0) + 1L
  if (length(later) == 0 || min(moments$clock[rows[later]] - moments$clock[rows[later - 1]]) < 26) {
    return(invisible())
  }
  gaps <- function(clock) clock[rows[later]] - clock[rows[later - 1]]
  off <- function(months) abs(months - round(months))
  moments$clock <- as_clock(moments$time, "month")
  months <- gaps(calendar_clock(moments, rows, "month"))
  # Last working days wander by up to three days, and a fixed number of days is no calendar.
  is_fixed <- length(unique(gaps(as.double(moments$time)))) == 1
  if (all(off(months) < if (is_fixed) 1e-6 else 0.11)) {
    fail("data", c(
      'The dates are whole months apart, but under {.code scheme = "discrete"} and without a
       {.arg time_unit} a step is in days.',
      i = 'Give the model {.code time_unit = "month"}, {.val quarter} or {.val year}, or {.val day}
           if days are meant.'
    ))
  }
}
