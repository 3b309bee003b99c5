test_that("an indexed state is drawn as a map and a slice", {
  case <- fields$lorenz96_twin(rows = 5, size = 10)
  fit <- kalman_filter(case$model, case$data)
  whole <- drawn(fit)
  expect_equal(whole$panels, 2)
  expect_equal(mean(whole$limits[1:2]), 5.5)
  for (time in case$data$time[c(1, 5)]) {
    heights <- c(fit$lower[fit$time == time], fit$upper[fit$time == time])
    heights <- c(heights, unlist(case$data[case$data$time == time, paste0("y", 1:10)]))
    limits <- drawn(fit, variables = "x", at = time + 0.01)$limits
    expect_equal(mean(limits[3:4]), mean(range(heights)))
  }
  expect_equal(drawn(fit, variables = c("x1", "x2", "x3"))$panels, 3)
  one <- kalman_filter(case$model, case$data, variables = "y1")
  expect_identical(drawn(one, variables = "x"), whole)
  expect_refusal(drawn(fit, variables = c("x", "x1")), "argument", "alone")
  expect_refusal(drawn(fit, at = "noon"), "argument", "one time")
  expect_refusal(drawn(fit, variables = "x1", at = 1), "argument", "indexed")
})

test_that("so is one with two indices, one time, dates or subjects", {
  case <- fields$advection_diffusion(side = 4, rows = 3)
  expect_equal(drawn(kalman_filter(case$model, case$data))$panels, 2)
  case <- fields$lorenz96_twin(rows = 3, size = 8)
  expect_equal(drawn(kalman_filter(case$model, case$data[1, ]))$panels, 2)
  both <- rbind(cbind(case$data, id = "a"), cbind(case$data, id = "b"))
  fit <- kalman_filter(case$model, both, id = "id")
  expect_equal(drawn(fit, variables = "x", subjects = "b")$panels, 2)
  case$data$time <- as.Date("2020-01-01") + c(0, 1, 3)
  fit <- without_alarm(kalman_filter(update(case$model, t0 = NULL), case$data))
  expect_equal(drawn(fit, at = as.Date("2020-01-02"))$panels, 2)
})

test_that("the name of a variable with labels gives a panel for each element", {
  model <- sde_model(
    dx[age] ~ dw[age], y[age] ~ normal(x[age], 1), x[age] ~ 0,
    index = list(age = c("child", "adult")), t0 = 0
  )
  fit <- kalman_filter(model, simulate(model, times = 1:5, seed = 1))
  labels <- function(panels) vapply(panels, `[[`, "", "label")
  shown <- result_panels(run_reporting(fit, "y"), "y", NULL)
  expect_identical(labels(shown), c("y_child", "y_adult"))
  shown <- forecast_panels(predict(fit, 6), "x", NULL, NULL)
  expect_identical(labels(shown), c("x_child", "x_adult"))
})
