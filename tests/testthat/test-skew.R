without_skew <- function(code) {
  withr::with_options(list(implicitpf.control = c(held_steps = 0)), code)
}

test_that("correcting skew leaves the likelihood unbiased, and more precise", {
  # The first has it in the dynamics, and the second in the data.
  for (name in c("double_well", "discoveries")) {
    case <- cases[[name]]
    answer <- reference_answer(name)
    corrected <- log_liks_of(case$model, case$data, 250, 100)
    expect_unbiased(corrected, answer$log_lik, answer$uncertainty, label = name)
    # Chance would give this ratio once in 30,000 tries.
    plain <- without_skew(log_liks_of(case$model, case$data, 250, 100))
    expect_gt(var(plain) / var(corrected), 2.3, label = name)
  }
})

test_that("it serves shared noises, a skewed start, events, gaps and resampling", {
  model <- sde_model(
    list(
      dx ~ (0.4 * z^2 - x) * dt + 0.3 * dw1, dz ~ (-0.4 * x * z - z) * dt + 0.2 * dw1 + 0.3 * dw2
    ),
    list(y ~ poisson(exp(1 + x))), list(x ~ normal(0.5, 0.3), z ~ lognormal(0, 0.05)),
    events = list(kick = z ~ z + kick), scheme = "rk4", step = 0.1, t0 = 0
  )
  data <- data.frame(time = c(0.3, 1, 1.5, 2.6), y = c(6, NA, 2, 5), kick = c(0, 1, 0, 0))
  standard <- log_likelihood(model, data, 1e5, filter = "sir", replicates = 10, seed = 1)
  for (threshold in c(0, 1)) {
    corrected <- log_liks_of(model, data, 200, 100, ess_threshold = threshold)
    expect_unbiased(corrected, standard$log_lik, 4 * standard$se)
  }
  plain <- without_skew(log_liks_of(model, data, 200, 100, ess_threshold = 1))
  expect_gt(mean(corrected != plain), 0.5)
})

test_that("bends take most of the variance of 40 chaotic states, on any threads", {
  case <- cases$lorenz96
  run <- function(...) log_likelihood(case$model, case$data, 500, ..., seed = 1)
  corrected <- run()
  expect_identical(run(threads = 2), corrected)
  # The log weights' variance is about the share of the particles that is lost. The shift to the
  # mean alone would take only a third of it.
  expect_lt(500 - corrected$min_ess, (500 - without_skew(run())$min_ess) / 2)
})
