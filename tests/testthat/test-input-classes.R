# Data as other packages hold them.

daily <- walk_model(dx ~ -0.5 * x * dt + dw, time_unit = "day")
days <- as.Date("2020-01-29") + 0:5
values <- c(1, 2, NA, 3, 2, 1)
score <- function(time, y = values, model = daily) {
  log_lik_of(kalman_filter(model, list2DF(list(time = time, y = y))))
}
clean <- score(days)

test_that("year-first text is read, and other text is refused with advice that keeps the hour", {
  expect_equal(score(format(days, "%Y/%m/%d")), clean)
  expect_equal(score(paste0(days, "T0", 0:5, ":00+0", 0:5, ":00")), clean)
  expect_refusal(score(paste0("7/2/2019 1", 1:6, ":59")), "data", "as.POSIXct")
  expect_refusal(score(paste0(days, "T00:00+99:99")), "data", "row 1")
  expect_warning(
    score(as.numeric(format(days, "%Y%m%d"))), "dates", class = "implicitpf_warning_data"
  )
})

test_that("a unit is converted, and one of an unknown class is refused", {
  expect_equal(score(as.difftime(1:6 * 24, units = "hours")), clean)
  expect_refusal(score(structure(1:6, class = "ticks", units = "h")), "data", "ticks")
  expect_refusal(score(as.roman(1:6)), "data", "roman")
  skip_if_not_installed("units")
  expect_equal(score(units::set_units(1:6 * 24, "h")), clean)
  expect_refusal(score(units::set_units(1:6, "m")), "data", "not one of time")
  expect_refusal(score(units::set_units(1:6, "h"), model = walk_model()), "data", "time_unit")
})

test_that("what is.na() calls missing is missing", {
  skip_if_not_installed("haven")
  coded <- haven::labelled_spss(replace(values, 3, -99), na_values = -99)
  expect_equal(score(haven::labelled(as.double(1:6), c(first = 1)), coded), clean)
  ids <- haven::labelled(c(1, 1, 1, 2, 2, 2), c(one = 1))
  fit <- kalman_filter(daily, list2DF(list(time = days, y = values, id = ids)), id = "id")
  expect_identical(fit$id, ids)
})

test_that("the index of a zoo or xts is the time", {
  skip_if_not_installed("xts")
  single <- zoo::zoo(values, days)
  for (data in list(xts::xts(cbind(y = values), days), single, sde_data(single))) {
    fit <- kalman_filter(daily, data)
    expect_equal(log_lik_of(fit), clean)
    expect_identical(fit$time, days)
  }
  for (index in list(zoo::as.yearmon(2020 + 0:5 / 12), zoo::as.yearqtr(2020 + 0:5 / 4))) {
    series <- zoo::zoo(values, index)
    yearly <- update(daily, time_unit = NULL)
    expect_equal(log_lik_of(kalman_filter(yearly, series)), score(as.numeric(index)))
    expect_equal(log_lik_of(kalman_filter(daily, series)), score(zoo::as.Date(index)))
  }
})

test_that("a result shares no memory with a data.table", {
  skip_if_not_installed("data.table")
  table <- data.table::data.table(time = as.double(1:6), y = values, id = 1)
  fits <- list(kalman_filter(daily, table), implicit_filter(daily, table, id = "id", seed = 1))
  before <- serialize(fits, NULL)
  data.table::setorderv(table, "time", -1)
  data.table::set(table, 1L, c("y", "id"), list(9, 9))
  expect_identical(fits, unserialize(before))
  expect_equal(score(data.table::as.IDate(days)), clean)
  hourly <- update(daily, time_unit = "hour")
  expect_equal(score(data.table::as.ITime(3600 * 1:6), model = hourly), clean)
})

test_that("groups that overlap in time are not pooled in silence", {
  skip_if_not_installed("dplyr")
  table <- tibble::tibble(time = days, y = values, plot = rep(1:2, 3), month = months(days))
  expect_no_warning(
    expect_equal(log_lik_of(kalman_filter(daily, dplyr::group_by(table, month))), clean)
  )
  grouped <- dplyr::group_by(table, plot)
  expect_warning(kalman_filter(daily, grouped), 'id = "plot"', class = "implicitpf_warning_data")
  expect_warning(sde_data(grouped), class = "implicitpf_warning_data")
  expect_no_warning(kalman_filter(daily, grouped, id = "plot"))
})

test_that("%% and %/% agree with R's", {
  points <- cbind(x = c(1:300 / 100, -1:-300 / 100))
  expect_identical(c(evaluate_formula(quote(x %% 0.1), points)) >= 0, rep(TRUE, 600))
  expect_equal(c(evaluate_formula(quote(x %% 0.1), points)), c(points %% 0.1))
  expect_equal(c(evaluate_formula(quote(x %/% -0.1), points)), c(points %/% -0.1))
})

test_that("messages hold with a decimal comma, mixed kinds of date, and far outliers", {
  withr::local_options(OutDec = ",")
  expect_no_warning(capture.output(print(sir_filter(daily, walk_data, 2000, seed = 1))))
  expect_no_warning(expect_refusal(score(c(1, 1e12, 3:6)), "limit", "steps"))
  early <- as.POSIXct("2020-01-01", "Asia/Tokyo") + 86400 * 0:5
  expect_refusal(
    score(early, model = update(daily, t0 = "2020-01-01T00:00Z")), "data",
    c("00:00:00", "09:00:00")
  )
  counts <- walk_model(dx ~ 0.1 * dw, y ~ neg_binomial(mu = exp(x), size = 30))
  fit <- without_alarm(sir_filter(counts, data.frame(time = 1:3, y = c(1, 5000, 1)), seed = 1))
  expect_no_warning(expect_gt(residuals(fit)$residual[2], 3))
})
