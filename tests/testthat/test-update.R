first_of <- function(name, rows) {
  list(model = cases[[name]]$model, data = cases[[name]]$data[rows, ])
}

# In three parts, of which the second is one row.
expect_resumes <- function(run, model, data, ...) {
  cut <- nrow(data) %/% 2
  suppressWarnings({
    fit <- run(model, data[seq_len(cut), ], ...)
    fit <- update(update(fit, data[cut + 1, ]), data[-seq_len(cut + 1), ], threads = 2)
    testthat::expect_identical(fit, run(model, data, ...))
  })
}

test_that("an updated fit is identical to one run over all the rows", {
  for (case in list(first_of("oscillator", 1:20), first_of("lorenz63", 1:10))) {
    for (filter in filters) expect_resumes(filter, case$model, case$data)
  }
  for (name in c("growth", "double_well_rare", "discoveries", "lorenz63_sparse")) {
    case <- first_of(name, 1:8)
    expect_resumes(filters$implicit, case$model, case$data, keep_particles = TRUE, level = 0.5)
  }
})

test_that("every map and lag can be updated, across gaps in the data", {
  case <- first_of("double_well", 1:10)
  case$data$y[c(5, 6, 9)] <- NA
  for (map in map_names) {
    for (lag in list(NULL, 0, 2)) {
      expect_resumes(filters$implicit, case$model, case$data, map = map, lag = lag)
    }
  }
})

test_that("an update keeps the parameters, and joins dates, covariates and resets", {
  model <- walk_model(
    dx ~ (a + rain) * dt + dw,
    step = 2, params = c(a = 0), covariates = "rain", reset = "x", time_unit = "hour"
  )
  hours <- as.POSIXct("2020-03-28 20:00", "Europe/Paris") + 3600 * c(1, 4, 9, 10, 15, 17)
  data <- data.frame(time = hours, rain = c(0, 1, 0, 2, 1, 0), y = c(1, 4, 7, 2, 11, 3))
  for (filter in filters) {
    expect_resumes(filter, model, data, params = c(a = 1))
    expect_resumes(filter, model, transform(data, time = as.Date("2020-01-01") + 1:6 / 4))
  }
})

test_that("an update filters the new rows only", {
  for (filter in filters[names(filters) != "smoother"]) {
    fit <- filter(walk_model(), data.frame(time = 1:50, y = 0))
    later <- data.frame(time = 51, y = 1)
    expected <- update(fit, later)$mean
    attr(fit, "run")$data$rows$y[1:25] <- 1e6
    expect_identical(update(fit, later)$mean, expected)
  }
})

test_that("a saved fit is updated in a new process", {
  skip_on_cran()
  path <- withr::local_tempfile()
  early <- window(Nile, end = 1900)
  saveRDS(lapply(filters, function(filter) filter(cases$nile$model, early)), path)
  there <- callr::r(function(path) {
    library(implicitpf)
    lapply(readRDS(path), update, window(datasets::Nile, start = 1901))
  }, list(path))
  expect_identical(there, lapply(filters, function(filter) filter(cases$nile$model, Nile)))
})

test_that("an update reads its rows as a filter does, and refuses those that are not later", {
  fit <- filters$sir(walk_model(), walk_data)
  twice <- data.frame(day = c(7, 6, 6), y = c("1", "2", "3"))
  expect_identical(
    update(fit, twice, time = "day", repeated = "replicates")$time, c(walk_data$time, 6, 7)
  )
  expect_refusal(update(fit, twice, time = "day"), "data", "Rows 2, 3")
  expect_refusal(update(fit, data.frame(time = 5:6, y = 0)), "data", "time 5, which is not after")
  expect_refusal(update(fit, data.frame(time = "2020-01-01", y = 0)), "data", "are dates")
  expect_refusal(update(fit), "argument", "data")
  expect_refusal(update(fit, twice, n_particles = 5), "argument", "n_particles")
  expect_refusal(update(rbind(fit, fit), twice), "fit", "changed")
})

test_that("trouble in an update names the new time, and what was done can be taken up again", {
  model <- walk_model(observations = y ~ binomial(3, plogis(x)))
  data <- data.frame(time = 1:5, y = c(1, 2, 0, 4, 1))
  fit <- filters$sir(model, data[1:2, ])
  error <- expect_refusal(update(fit, data[3:5, ]), "stopped", "time 4")
  expect_identical(update(error$results, data[5, ]), filters$sir(model, data[-4, ]))
  expect_identical(predict(error$results, 4), predict(filters$sir(model, data[1:3, ]), 4))
  fit <- filters$sir(walk_model(), walk_data)
  expect_warning(update(fit, data.frame(time = 9, y = 30)), "time 9")
})
