test_that("the filter has the exact moments on the one-state cases", {
  skip_on_cran()
  expect_exact_states(implicit_filter, "filter")
})

test_that("no lag lets later data into an estimate", {
  for (name in names(short_series)) {
    case <- short_series[[name]]
    for (lag in list(NULL, 0, 2)) {
      run <- function(seed) implicit_filter(case$model, case$data, 2000, lag = lag, seed = seed)
      expect_moments(run, case$states$filter_mean, case$states$filter_sd, label = name)
    }
  }
})

test_that("changing or dropping later rows leaves earlier results identical", {
  for (name in c("growth", "lorenz63", "lorenz63_sparse", "oscillator", "dax")) {
    model <- cases[[name]]$model
    data <- head(cases[[name]]$data, 12)
    changed <- data
    changed[8:12, 2] <- rev(changed[8:12, 2]) + 0.1
    for (lag in list(NULL, 3)) {
      early <- lapply(list(data, changed, data[1:7, ]), function(rows) {
        fit <- without_alarm(implicit_filter(model, rows, 200, lag = lag, seed = 1))
        list(as.list(fit[fit$time <= data$time[7], ]), as.list(diagnostics(fit)[1:7, ]))
      })
      expect_identical(early[[2]], early[[1]])
      expect_identical(early[[3]], early[[1]])
    }
  }
})

test_that("200 particles follow Lorenz-96, where a filter without lag collapses", {
  skip_on_cran()
  case <- cases$lorenz96
  truth <- c(t(case$data[startsWith(names(case$data), "true_")]))
  expect_no_warning(fit <- implicit_filter(case$model, case$data, 200, seed = 1))
  expect_lt(mean(sqrt(tapply((fit$mean - truth)^2, fit$time, mean))), 0.29)
  expect_gt(mean(fit$lower <= truth & truth <= fit$upper), 0.9)
  expect_lt(mean(fit$lower <= truth & truth <= fit$upper), 0.98)
  expect_warning(
    implicit_filter(case$model, case$data, 200, lag = 0, seed = 1),
    class = "implicitpf_warning_collapse"
  )
})

test_that("diagnostics show what the default did", {
  report <- function(name, ...) {
    diagnostics(implicit_filter(cases[[name]]$model, head(cases[[name]]$data, 20), seed = 1, ...))
  }
  smooth <- report("nile")
  expect_true(all(smooth$modes == 1 & smooth$defensive == 0 & smooth$tries == 1))
  expect_true(all(abs(diff(smooth$lag)) <= 1) && smooth$lag[20] > 1)
  expect_equal(report("nile", lag = 2)$lag, c(1, rep(2, 19)))
  two_modes <- report("growth")
  expect_gt(mean(two_modes$modes > 1), 0.3)
  expect_true(all(two_modes$defensive[two_modes$modes > 1] > 0))
  expect_gt(max(report("double_well_rare")$tries), 1)
})

test_that("rows without data gain nothing, whatever the lag", {
  data <- cases$ar_exp$data[1:12, ]
  data$y[c(1, 5:7, 12)] <- NA
  for (lag in list(NULL, 0, 2)) {
    fit <- implicit_filter(cases$ar_exp$model, data, 100, lag = lag, seed = 1)
    expect_identical(diagnostics(fit)$log_lik == 0, is.na(data$y))
  }
})

test_that("threads do not change mixtures, tries or paths", {
  for (case in short_series) {
    for (method in list(implicit_filter, implicit_smoother)) {
      fits <- lapply(1:2, function(n) method(case$model, case$data, 3000, threads = n, seed = 1))
      expect_identical(fits[[2]], fits[[1]])
    }
  }
})

test_that("a lag must be a whole number", {
  for (lag in list(-1, 1.5, "2", NA)) {
    expect_refusal(implicit_filter(walk_model(), walk_data, lag = lag), "argument", "lag")
  }
})
