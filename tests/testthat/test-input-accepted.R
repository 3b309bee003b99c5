# The result without the record of how the data looked.
outcome <- function(result) c(as.list(as.data.frame(result)), total = log_lik_of(result))

pair <- walk_model(observations = list(y ~ normal(x, 1), z ~ normal(x, 2)))
days <- as.Date("2020-02-27") + walk_data$time

for (name in names(data_functions)) {
  run <- data_functions[[name]]
  clean <- outcome(run(walk_model(), walk_data))
  expect_clean <- function(data, ...) expect_identical(outcome(run(walk_model(), data, ...)), clean)
  # For data whose times differ in kind.
  expect_clean_at <- function(times, model = walk_model(), shown = times) {
    result <- outcome(run(model, data.frame(time = times, y = walk_data$y)))
    expect_equal(result[names(result) != "time"], clean[names(clean) != "time"])
    if (name %in% names(filters)) expect_equal(result$time, shown)
  }

  test_that(paste(name, "takes any kind of table"), {
    expect_clean(structure(walk_data, class = c("tbl_df", "tbl", "data.frame")))
    expect_clean(structure(walk_data, class = c("data.table", "data.frame")))
    expect_clean(as.matrix(walk_data))
    expect_clean(data.frame(note = "a", walk_data[2:1], x = Inf, more = I(as.list(1:4))))
    expect_clean(stats::setNames(walk_data, c("year", "y")), time = "year")
  })

  test_that(paste(name, "takes time series"), {
    table <- data.frame(time = 2000 + 0:3 / 4, y = walk_data$y, z = 4:1 / 2)
    series <- ts(table[3:2], start = 2000, frequency = 4)
    expect_identical(run(pair, series), run(pair, table))
    expect_identical(run(walk_model(), series[, "y"]), run(walk_model(), table))
    expect_refusal(run(pair, series[, "y"]), "data", "single")
  })

  test_that(paste(name, "sorts rows and drops empty ones"), {
    expect_clean(walk_data[c(3, 1, 4, 2), ])
    expect_clean(walk_data[c(NA, 1, 2, NA, 3, 4, NA), ])
    expect_clean(data.frame(time = c("1", "2", "3", "5", ""), y = c("1", "-1", "0", "2", " ")))
  })

  test_that(paste(name, "matches a name that differs in case, spaces or a byte-order mark"), {
    for (label in c("Time", " time ", "\ufefftime", "X.U.FEFF.time", "\u00ef..time", "X.time.")) {
      data <- stats::setNames(walk_data, c(label, "y"))
      expect_message(expect_clean(data), "Using the column", class = "implicitpf_message")
    }
    expect_silent(expect_clean(cbind(Y = 0, walk_data)))
  })

  test_that(paste(name, "reads numbers by their printed value"), {
    for (convert in c(as.integer, as.character, factor, function(x) sprintf(" %+.1e ", x))) {
      expect_clean(data.frame(lapply(walk_data, convert)))
    }
    expect_clean(transform(walk_data, y = sub("-", "\u2212", y)))
    text <- data.frame(time = 1:4, y = factor(c(" 1.5", "", "NA", "10")), z = NA)
    numbers <- data.frame(time = 1:4, y = c(1.5, NA, NA, 10), z = NA_real_)
    expect_identical(without_alarm(run(pair, text)), without_alarm(run(pair, numbers)))
  })

  test_that(paste(name, "takes dates, and keeps their class"), {
    expect_clean_at(days)
    expect_clean_at(format(days), shown = days)
    expect_clean_at(factor(days), shown = days)
    expect_clean_at(days, walk_model(t0 = "2020-02-28"))
    expect_clean_at(days[1] + 7 * walk_data$time, walk_model(time_unit = "week"))
  })

  test_that(paste(name, "measures elapsed time across a clock change"), {
    hourly <- walk_model(time_unit = "hour")
    clocks <- paste0("2021-03-28 0", c(0, 1, 3, 5), ":00")
    times <- as.POSIXct(clocks, tz = "Europe/Berlin")
    expect_clean_at(times, hourly)
    text <- paste0(clocks, c("+01:00", "+01", "+0200", "+02:00"))
    expect_clean_at(text, hourly, .POSIXct(as.double(times), "UTC"))
    expect_clean_at(as.difftime(60 * walk_data$time, units = "mins"), hourly, walk_data$time)
    expect_refusal(run(walk_model(), data.frame(time = times, y = 0)), "data", "time_unit")
  })

  test_that(paste(name, "gains nothing from a missing value"), {
    expect_equal(log_lik_of(run(walk_model(), data.frame(time = 1:4, y = NA))), 0)
    result <- run(walk_model(), data.frame(time = 1:4, y = c(NA, NA, 1, NA)))
    expect_lt(abs(log_lik_of(result) - dnorm(1, 0, 2, log = TRUE)), 0.3)
    if (name %in% names(filters)) {
      expect_equal(result$time, 1:4)
      # Only the sum of a smoother's terms has a meaning.
      if (name != "smoother") expect_equal(diagnostics(result)$log_lik[-3], c(0, 0, 0))
    }
  })

  test_that(paste(name, "multiplies the densities of replicates"), {
    data <- data.frame(time = c(1, 1, 1, 2), y = c(0.5, 2, -1, 3))
    result <- run(walk_model(dx ~ dt, initial = x ~ 1), data, repeated = "replicates")
    expect_equal(log_lik_of(result), sum(dnorm(data$y, data$time, log = TRUE)))
    if (name %in% names(filters)) expect_equal(result$time, 1:2)
  })

  test_that(paste(name, "runs on one row, at t0"), {
    result <- run(walk_model(initial = x ~ 0, t0 = 0.3), data.frame(time = 0.1 + 0.2, y = 1))
    expect_equal(log_lik_of(result), dnorm(1, log = TRUE))
  })
}

test_that("one particle is enough to run", {
  for (filter in particle_filters) {
    fit <- filter(walk_model(), walk_data, 1, seed = 1)
    expect_true(is.finite(logLik(fit)))
    expect_equal(particles(fit)$weight, 1)
  }
})
