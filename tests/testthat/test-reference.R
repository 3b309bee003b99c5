test_that("every reference case has a model, data and an answer", {
  expect_length(cases, 13)
  for (name in names(cases)) {
    expect_s3_class(cases[[name]]$model, "implicitpf_model")
    expect_true(is.finite(reference_answer(name)$log_lik))
  }
})

test_that("the Kalman filter is exact on the Nile flows", {
  fit <- kalman_filter(cases$nile$model, cases$nile$data)
  expect_lt(abs(logLik(fit) - reference_answer("nile")$log_lik), 1e-4)
  expect_equal(fit$mean, exact_states("nile")$filter_mean, tolerance = 1e-5)
  expect_equal(fit$sd, exact_states("nile")$filter_sd, tolerance = 1e-5)
  expect_equal(fit$upper, qnorm(0.975, fit$mean, fit$sd))
})

oscillator <- with(cases$oscillator, exact$linear_filter(
  data[c("position", "velocity")], data$time, 0, 0.1, c(0, 1), diag(0.25, 2),
  rbind(c(0, 1), c(-1, -0.3)), diag(c(0, 0.49)), diag(2), matrix(c(0.04, 0.03, 0.03, 0.09), 2)
))

test_that("the Kalman filter is exact on the oscillator", {
  fit <- kalman_filter(cases$oscillator$model, cases$oscillator$data)
  expect_lt(abs(logLik(fit) - reference_answer("oscillator")$log_lik), 1e-4)
  expect_equal(fit$mean, c(t(oscillator$mean)))
  expect_equal(fit$sd, c(t(oscillator$sd)))
})

known_states <- function(name) {
  if (name == "oscillator") {
    return(list(filter_mean = c(t(oscillator$mean)), filter_sd = c(t(oscillator$sd))))
  }
  exact_states(name)
}

for (filter in names(particle_filters)) {
  for (name in c("nile", "oscillator", "double_well", "ar_exp", "discoveries")) {
    test_that(paste("the", filter, "filter finds the likelihood and states of", name), {
      skip_on_cran()
      case <- cases[[name]]
      fits <- lapply(1:60, function(seed) {
        without_alarm(particle_filters[[filter]](case$model, case$data, 2000, seed = seed))
      })
      answer <- reference_answer(name)
      expect_unbiased(vapply(fits, log_lik_of, 0), answer$log_lik, answer$uncertainty)
      # The table has six digits.
      known <- known_states(name)
      rounding <- 5e-6 * (abs(known$filter_mean) + known$filter_sd)
      means <- sapply(fits, `[[`, "mean")
      expect_mc_mean(means, known$filter_mean, rounding, scale = known$filter_sd)
      spreads <- sapply(fits, function(fit) fit$sd^2 + (fit$mean - known$filter_mean)^2)
      variance <- known$filter_sd^2
      expect_mc_mean(spreads, variance, 1e-5 * variance, scale = variance)
    })
  }

  test_that(paste("the", filter, "filter finds the likelihood of lorenz63"), {
    skip_on_cran()
    case <- cases$lorenz63
    size <- if (filter == "sir") 20000 else 500
    answer <- reference_answer("lorenz63")
    log_liks <- log_liks_of(case$model, case$data, size, 40, filter = filter)
    expect_unbiased(log_liks, answer$log_lik, answer$uncertainty)
    expect_lt(sd(log_liks), 1)
  })
}

test_that("the Monte Carlo expectations can fail", {
  draws <- qnorm(ppoints(100))
  expect_success(expect_mc_mean(draws, 0.3, scale = 1))
  expect_failure(expect_mc_mean(draws, 0.5, scale = 1))
  expect_failure(expect_mc_mean(c(draws, NA), 0))
  expect_failure(expect_unbiased(draws / 10, 0.1))
  expect_success(expect_unbiased(draws / 10, 0))
  # A few uneven estimates have a mean that lies within four of its own standard errors of anything.
  for (shift in c(-50, -1, 1, 50)) expect_failure(expect_unbiased(qnorm(ppoints(12)) + shift, 0))
  expect_failure(expect_mc_mean(100 * draws + 20, 1), "means nothing above 0.5")
  expect_failure(expect_within_error(data.frame(log_lik = 3, se = 1), 0), "tolerance")
})
