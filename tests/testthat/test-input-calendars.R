# Months, quarters, days on which the clocks change, and time zones.

ar <- walk_model(dx ~ -0.5 * x * dt + dw, scheme = "discrete")
values <- sin(1:24)
on_steps <- log_lik_of(kalman_filter(ar, data.frame(time = 1:24, y = values)))
score <- function(model, time) log_lik_of(kalman_filter(model, data.frame(time, y = values)))
months_from <- function(date, by = "month", n = 24) seq(date, by = by, length.out = n)
firsts <- months_from(as.Date("2001-02-01"))
ends <- months_from(as.Date("2001-03-01")) - 1
monthly <- update(ar, time_unit = "month")

test_that("dates on one day of each month, or on the last, are whole months apart", {
  noon <- months_from(as.POSIXct("2001-01-15 12:00", "Europe/Berlin"))
  series <- list(
    firsts, firsts + 14, firsts + 27, ends, pmin(firsts + 29, ends), noon, format(ends)
  )
  for (scheme in c("discrete", "euler")) {
    for (times in series) expect_equal(score(update(monthly, scheme = scheme), times), on_steps)
  }
  quarterly <- update(ar, time_unit = "quarter")
  expect_equal(score(quarterly, months_from(as.Date("2001-07-01"), "3 months") - 1), on_steps)
  panel <- data.frame(id = rep(1:2, each = 24), time = c(firsts + 9, ends), y = values)
  expect_equal(log_lik_of(kalman_filter(monthly, panel, id = "id")), 2 * on_steps)
  expect_refusal(score(monthly, firsts + c(0, 10)), "data", c("2001-03-11", "whole number"))
})

test_that("a month is as long as its days, and other times do not change it", {
  clock <- walk_model(dx ~ dt, initial = x ~ 0, time_unit = "month")
  rows <- data.frame(time = as.Date(c("2021-01-15", "2021-02-15", "2021-03-15")), y = NA)
  levels <- kalman_filter(clock, rows, times = as.Date("2021-02-22"))$mean
  expect_equal(levels, c(0, 1, 1.25, 2))
  expect_equal(simulate(update(clock, t0 = "2021-01-01"), times = "2021-04-01")$x, 3)
})

test_that("monthly fits go on and forecast on the calendar", {
  whole <- data.frame(time = ends, y = values)
  fit <- kalman_filter(monthly, whole[1, ])
  expect_identical(update(fit, whole[-1, ]), kalman_filter(monthly, whole))
  forecast <- predict(fit, ends[2:3], variables = "x")
  expect_equal(forecast$mean, fit$mean / c(2, 4))
  expect_identical(forecast$time, ends[2:3])
})

test_that("a series in years is on the calendar under a shorter unit", {
  series <- ts(values, c(2001, 2), frequency = 12)
  table <- data.frame(time = time(series), y = values)
  for (data in list(series, sde_data(series)[24:1, ], table)) {
    fit <- kalman_filter(monthly, data)
    expect_equal(log_lik_of(fit), on_steps)
    expect_identical(fit$time, firsts)
  }
  units <- list(
    month = ts(values, frequency = 12), quarter = ts(values, 1990, frequency = 4),
    week = ts(values, c(2020, 40), frequency = 52), day = ts(values), year = ts(values, 1990)
  )
  for (unit in names(units)) {
    expect_equal(log_lik_of(kalman_filter(update(ar, time_unit = unit), units[[unit]])), on_steps)
  }
  skip_if_not_installed("zoo")
  clock <- walk_model(dx ~ dt, initial = x ~ 0, time_unit = "day")
  expect_equal(
    levels_of(data.frame(time = zoo::as.yearmon(2021:2022), y = NA), model = clock), c(0, 365)
  )
  expect_equal(
    score(update(monthly, t0 = zoo::as.yearmon(firsts[1])), zoo::as.yearmon(firsts)), on_steps
  )
})

test_that("a discrete model of monthly dates needs a unit", {
  working <- ends - c(2, 0, 0, 0, 0, 0, 1)[as.POSIXlt(ends)$wday + 1]
  for (times in list(firsts, ends, working, months_from(firsts[1], "year"))) {
    expect_refusal(score(ar, times), "data", "time_unit")
    expect_no_error(score(update(ar, time_unit = "day"), times))
  }
  expect_equal(
    score(
      update(ar, dynamics = dx ~ -x / 60 * dt + dw / sqrt(30), step = 30), firsts[1] + 30 * 1:24
    ),
    on_steps
  )
})

test_that("a day on which the clocks change is one discrete step", {
  for (first in c("2024-03-01", "2024-10-25 08:00")) {
    days <- months_from(as.POSIXct(first, "America/New_York"), "DSTday")
    expect_equal(score(update(ar, time_unit = "day"), days), on_steps)
    expect_equal(score(update(ar, time_unit = "day"), days[1] + 86400 * 1:24), on_steps)
  }
})

test_that("text and dates beside date-times are in their time zone", {
  clock <- tank_model(
    dynamics = dx ~ dt, events = list(dose = x ~ dose), t0 = NULL, time_unit = "hour"
  )
  text <- c("2024-06-01 06:00", "2024-06-02 12:00")
  rows <- data.frame(time = as.POSIXct(text, "America/New_York"), y = NA)
  since <- function(time, rows) {
    levels_of(sde_data(rows, events = data.frame(time, dose = 0)), model = clock)[2]
  }
  expect_equal(since("2024-06-02 08:00", rows), 4)
  expect_equal(since("2024-06-02 08:00Z", rows), 8)
  expect_equal(since("2024-06-02", rows), 12)
  expect_equal(since(as.Date("2024-06-02"), rows), 12)
  expect_equal(since(rows$time[2] - 3600, data.frame(time = text, y = NA)), 1)
  expect_equal(since(rows$time[1], data.frame(time = as.Date(text), y = NA)), 18)
  fit <- kalman_filter(update(clock, t0 = "2024-06-01 01:00"), cbind(rows, dose = NA))
  expect_equal(fit$mean, c(5, 35))
  expect_equal(predict(fit, "2024-06-02 13:00", variables = "x")$mean, 36)
  expect_equal(update(fit, data.frame(time = "2024-06-02 14:00", y = NA, dose = NA))$mean[3], 37)
  expect_refusal(predict(fit, "2025-03-09 02:30"), "data", "skip")
})
