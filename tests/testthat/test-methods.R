for (name in names(filters)) {
  case <- cases$oscillator
  fit <- without_alarm(filters[[name]](case$model, case$data))

  test_that(paste("a fit from", name, "is a data frame ordered by time and state"), {
    expect_named(fit, c("time", "variable", "mean", "sd", "lower", "upper", "median"))
    expect_identical(fit$time, rep(case$data$time, each = 2))
    expect_identical(fit$variable, rep(c("x", "v"), 60))
    expect_named(diagnostics(fit)[1:5], c("time", "log_lik", "ess", "resampled", "failures"))
    expect_equal(sum(diagnostics(fit)$log_lik), log_lik_of(fit))
    expect_equal(attr(logLik(fit), "nobs"), sum(!is.na(case$data[c("position", "velocity")])))
    if (name == "kalman") {
      expect_refusal(particles(fit), "fit", "no particles")
    } else {
      expect_named(particles(fit), c("time", "particle", "weight", "x", "v"))
    }
  })

  test_that(paste("a fit from", name, "prints, and has a summary"), {
    expect_output(print(fit), sprintf("Log-likelihood: %.3f.*110 more rows", logLik(fit)))
    expect_equal(summary(fit)$mean, tail(fit$mean, 2))
    expect_output(print(summary(fit)), "estimates at the end")
  })

  test_that(paste("a fit from", name, "that was changed is only a data frame"), {
    for (part in list(fit[1:3, ], head(fit), subset(fit, variable == "x"), fit[c("time", "sd")])) {
      expect_identical(class(part), "data.frame")
      expect_null(attr(part, "run"))
    }
    edited <- fit
    edited$mean[1] <- 0
    for (changed in list(rbind(fit, fit), edited)) {
      for (accessor in c(diagnostics, particles, logLik, summary, plot)) {
        expect_refusal(accessor(changed), "fit", "changed")
      }
      expect_output(print(changed), "variable")
    }
  })
}

test_that("a fit to dates prints its unit", {
  data <- transform(walk_data, time = as.Date("2020-01-01") + time)
  expect_output(print(kalman_filter(walk_model(), data)), "2020-01-02.*one day")
})

test_that("a plot covers the data and the band, and takes graphical arguments", {
  fit <- kalman_filter(cases$nile$model, Nile)
  picture <- drawn(fit)
  expect_equal(picture$panels, 1)
  expect_equal(picture$limits[3:4], extendrange(c(Nile, fit$lower, fit$upper), f = 0.04))
  expect_equal(drawn(fit, xlim = c(1900, 1925), ylab = "flow")$limits[1:2], c(1899, 1926))
})

test_that("data are drawn with the state that they measure, or else apart", {
  model <- walk_model(
    observations = list(y ~ normal(x, 1), n ~ poisson(exp(x)), z ~ lognormal(log(x), 1)),
    initial = x ~ 9, dynamics = dx ~ 0.1 * dw
  )
  fit <- without_alarm(sir_filter(model, cbind(walk_data, n = 8000, z = 4:1), seed = 1))
  panels <- result_panels(open_run(fit), "x", NULL)
  expect_identical(vapply(panels, `[[`, "", "label"), c("x", "n"))
  expect_setequal(panels[[1]]$curves$data$y, c(walk_data$y, 4:1))
  expect_equal(panels[[2]]$curves$mean$y, exp(fit$median))
  expect_equal(drawn(fit)$panels, 2)
})

test_that("a series that a regime picks has a line at every time", {
  model <- sde_model(
    dr ~ to - r, y ~ normal(mu[r], 1), r ~ categorical(c(0.5, 0.5)),
    increments = to ~ categorical(c(0.5, 0.5)), params = list(mu = c(10, 12)), step = 1,
    scheme = "discrete"
  )
  fit <- implicit_filter(model, data.frame(time = 1:4, y = c(10, 12, 11.5, 9)), seed = 1)
  expect_equal(result_panels(open_run(fit), NULL, NULL)[[2]]$curves$mean$y, c(10, 12, 12, 10))
})

test_that("a plot copes with many states, one row, no data and dates", {
  fit <- kalman_filter(cases$lorenz96$model, cases$lorenz96$data[1:3, ])
  expect_message(picture <- drawn(fit), "6 of 40")
  expect_equal(picture$panels, 6)
  expect_equal(drawn(fit, variables = paste0("x", 1:40))$panels, 40)
  expect_refusal(plot(fit, variables = "x41"), "argument", "x41")
  expect_equal(drawn(kalman_filter(walk_model(), data.frame(time = 1, y = NA)))$panels, 1)
  days <- as.Date("2020-01-01") + c(0, 100)
  picture <- drawn(kalman_filter(walk_model(), data.frame(time = days, y = 0)))
  expect_equal(picture$limits[1:2], as.double(days) + c(-4, 4))
})
