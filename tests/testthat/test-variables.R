decay <- sde_model(
  dx ~ -k * x * dt + dw, y ~ lognormal(double, 0.5), x ~ normal(0, 1),
  definitions = double ~ 2 * x + t, params = c(k = 0.5), step = 1
)
decay_data <- transform(walk_data, y = exp(y + time))

test_that("definitions and expected values are reported as the states are", {
  for (run in filters) {
    states <- without_alarm(run(decay, decay_data))
    chosen <- without_alarm(run(decay, decay_data, variables = "double"))
    expect_equal(chosen$mean, 2 * states$mean + states$time)
    expect_equal(chosen$upper, 2 * states$upper + states$time)
    expect_equal(drawn(chosen)$panels, 1)
  }
  fit <- implicit_filter(decay, decay_data, variables = c("y", "x"), seed = 1)
  expect_equal(fit$mean[7], with(particles(fit), sum(weight * exp(2 * x + time + 0.125))))
  expect_refusal(kalman_filter(decay, decay_data, variables = "duble"), "argument", "`double`")
})

test_that("plots take `variables`, and a filter's any that it can report", {
  filter <- kalman_filter(decay, decay_data)
  fit <- fit_sde(decay, decay_data, c(k = 0.5), filter = "kalman")
  results <- list(filter, predict(filter, 6:7, variables = c("x", "double")), fit)
  for (result in results) {
    picture <- expect_silent(drawn(result, variables = "double"))
    expect_false(identical(drawn(result, variables = "x")$limits, picture$limits))
    expect_refusal(plot(result, variables = "duble"), "argument", "`double`")
    expect_refusal(plot(result, variables = mean), "argument", "a character vector")
  }
  reported <- kalman_filter(decay, decay_data, variables = "double")
  expect_identical(drawn(filter, variables = "double"), drawn(reported))
  skip_if_not_installed("ggplot2")
  for (result in results) {
    expect_identical(levels(ggplot2::autoplot(result, variables = "double")$data$panel), "double")
  }
})

test_that("a forecast's particles are the whole paths behind it", {
  for (filter in filters[c("implicit", "kalman")]) {
    forecast <- predict(filter(walk_model(), walk_data), 6:8, n_paths = 4000)
    paths <- particles(forecast)
    expect_named(paths, c("time", "particle", "weight", "x", "y"))
    means <- forecast$mean[forecast$variable == "x"]
    expect_mc_mean(matrix(paths$x, 3, byrow = TRUE), means)
    steps <- diff(matrix(paths$x, 3, byrow = TRUE))
    expect_mc_mean(rbind(steps^2, steps[1, ] * steps[2, ]), c(1, 1, 0))
    errors <- matrix(paths$y - paths$x, 3, byrow = TRUE)
    expect_mc_mean(errors[1, ] * errors[2, ], 0)
  }
})

test_that("update() changes any argument of a model", {
  expect_identical(update(decay), decay)
  expect_identical(update(update(decay, t0 = 0, step = 2), t0 = NULL, step = 1), decay)
  expect_equal(update(decay, params = c(q = 1))$params, c(k = 0.5, q = 1))
  expect_length(update(decay, random = k ~ lognormal(0, 1))$params, 0)
  expect_refusal(update(decay, stp = 1), "argument", "`step`")
  expect_refusal(update(decay, step = -1), "argument", "step")
})
