# Real analyses, against answers that share nothing with the package.

for (name in c("building", "two_sums")) {
  test_that(paste("the default and the Kalman filter are exact on", name), {
    case <- applied_case(name)
    expect_equal(log_lik_of(kalman_filter(case$model, case$data)), case$exact())
    expect_equal(log_likelihood(case$model, case$data, 10, seed = 1)$log_lik, case$exact())
  })
}

most_sds <- c(infusion = 0.05, short_rate = 0.05, leverage = 0.3, phenobarb = 0.1, theoph = 0.05)
for (name in names(most_sds)) {
  test_that(paste("the default is right and sharp on", name), {
    skip_on_cran()
    case <- applied_case(name)
    expect_no_warning(log_liks <- log_liks_of(case$model, case$data, 1000, 8))
    expect_unbiased(log_liks, case$exact())
    expect_lt(sd(log_liks), most_sds[[name]] * sqrt(qchisq(0.999, 7) / 7))
  })
}

test_that("a held input gives the right heat capacity, and a step that biases it warns", {
  skip_on_cran()
  case <- applied_case("building")
  start <- case$params[1:6]
  expect_no_warning(fit <- fit_sde(case$model, case$data, start, lower = 0, filter = "kalman"))
  wanted <- c(0.5107, 3.974, 1.014, 8.066, 0.2076, 0.1122)
  expect_lt(max(abs(fit$estimate - wanted) / fit$std_error), 0.05)
  expect_lt(max(abs(summary(fit)$step_bias)), 0.01)

  refit <- function(step) {
    fit_sde(case$make(step, "euler"), case$data, start, lower = 0, filter = "kalman")
  }
  expect_warning(coarse <- refit(0.25), "half the step", class = "implicitpf_warning_step")
  moved <- (suppressWarnings(refit(0.125))$estimate - coarse$estimate) / coarse$std_error
  expect_equal(summary(coarse)$step_bias, moved, tolerance = 0.15)
})
