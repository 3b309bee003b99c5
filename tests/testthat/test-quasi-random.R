# Where the default draws from a mixture or by the dynamics alone, its draws are quasi-random.

test_that("quasi-random draws over several blocks are unbiased, resampled or not", {
  skip_on_cran()
  for (name in c("two_modes", "jump", "outlier")) {
    case <- short_series[[name]]
    for (threshold in c(0, 1)) {
      log_liks <- log_liks_of(case$model, case$data, 300, 400, ess_threshold = threshold)
      expect_unbiased(log_liks, case$log_lik, label = name)
    }
  }
})

test_that("they are unbiased with several states and noises, in short gaps and long", {
  skip_on_cran()
  for (step in c(0.2, 0.02)) {
    model <- walk_model(
      list(dx ~ (2 * sin(2 * x) + z) * dt + 0.8 * dw1, dz ~ -z * dt + 0.3 * dw1 + 0.6 * dw2),
      y ~ normal(x^2, 0.5), list(x ~ normal(0.2, 0.3), z ~ 0),
      step = step, t0 = 0
    )
    data <- data.frame(time = 1:3 * 0.6, y = c(1.5, 0.4, 2))
    truth <- log_likelihood(model, data, 2e5, filter = "sir", replicates = 10, seed = 1)
    expect_unbiased(log_liks_of(model, data, 150, 400), truth$log_lik, 4 * truth$se)
  }
})

test_that("their variance falls faster than that of independent draws can", {
  skip_on_cran()
  case <- short_series$two_modes
  variance <- function(n) var(log_liks_of(case$model, case$data, n, 100, ess_threshold = 1))
  # Independent draws would gain 64, and this estimate of the gain is good to a factor of 2.2.
  expect_gt(variance(100) / variance(6400), 64 * 2.2)
})

test_that("bootstrap draws in legs beat the standard filter's, draw for draw", {
  skip_on_cran()
  case <- cases$double_well_rare
  data <- head(case$data, 10)
  draws <- round(500 * mean(diagnostics(implicit_filter(case$model, data, seed = 1))$tries))
  ours <- log_liks_of(case$model, data, 500, 200)
  expect_lt(var(ours), var(log_liks_of(case$model, data, draws, 200, filter = "sir")))
})

test_that("where the dynamics bend sharply and the data say little, no guide is sought", {
  model <- walk_model(
    dx ~ 4 * x * (1 - x^2) * dt + dw, y ~ normal(x, 4), x ~ normal(0, 1),
    step = 0.05, t0 = 0
  )
  data <- simulate(model, times = 1:20 / 5, seed = 1)
  report <- diagnostics(implicit_filter(model, data, 200, seed = 1))
  expect_gt(mean(report$modes == 0 & report$defensive == 1), 0.5)
})

test_that("the order in which the filter keeps its particles does not show", {
  case <- short_series$outlier
  for (method in list(implicit_filter, implicit_smoother)) {
    cloud <- particles(method(case$model, case$data, 2000, seed = 1))
    last <- cloud$x[cloud$time == 4]
    expect_lt(abs(cor(last, seq_along(last), method = "spearman")), 4 / sqrt(2000))
  }
})
