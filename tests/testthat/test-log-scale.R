# Guides for states whose noise is in proportion to them.

without_logs <- function(code) {
  withr::with_options(list(implicitpf.control = c(proportional_power = Inf)), code)
}

test_that("a population is guided without bias, whether its data are rough or precise", {
  for (error in c(0.2, 0.02)) {
    model <- sde_model(
      dx ~ (1 - x) * x * dt + x * dw, y ~ lognormal(log(pmax(x, 1e-9)), s), x ~ normal(1, 0.1),
      params = c(s = error), step = 1 / 80, t0 = 0
    )
    case <- with_quadrature(
      model, data.frame(time = 1:5 / 4, y = c(1.4, 0.7, 0.4, 0.9, 1.2)),
      function(x) (1 - x) * x, identity, function(x, y) dlnorm(y, log(x), error, log = TRUE),
      c(1, 0.1), seq(0.005, 6, by = 0.005)
    )
    log_liks <- log_liks_of(model, case$data, 256, 100)
    expect_unbiased(log_liks, case$log_lik)
    expect_false(identical(log_liks[1], without_logs(log_liks_of(model, case$data, 256, 1))))
  }
})

test_that("an epidemic that conserves its people is guided more sharply on that scale", {
  model <- sde_model(
    list(
      dS ~ (2 * R - 30 * S * I - 0.01 * S) * dt - 2 * S * I * dw1,
      dI ~ (30 * S * I + 0.01 * S - 20 * I) * dt + 2 * S * I * dw1,
      dR ~ (20 * I - 2 * R) * dt, dC ~ 20 * I * dt
    ),
    y ~ normal(C, 0.2 * C), list(S ~ 0.75, I ~ 0.02, R ~ 0.23, C ~ 0),
    reset = "C", step = 1 / 240, t0 = 0
  )
  data <- simulate(model, times = 1:12 / 12, seed = 1)[c("time", "y")]
  log_liks <- log_liks_of(model, data, 256, 60)
  standard <- log_likelihood(model, data, 1e5, filter = "sir", replicates = 4, seed = 1)
  expect_unbiased(log_liks, standard$log_lik, slack = 4 * standard$se)
  expect_lt(sd(log_liks), sd(without_logs(log_liks_of(model, data, 256, 60))))
  # Descents from far out stall where C nears 0, and promise more than the true mode has. If that
  # is believed, one run in fifty steers its particles out of the model's domain.
  expect_no_warning(log_likelihood(model, data, 256, replicates = 300, seed = 1))
})
