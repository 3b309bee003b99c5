# Small models then take sparse guides too, so that other methods can check them.
with_sparse_guides <- function(code, ...) {
  withr::with_options(
    list(implicitpf.control = c(many_states = 1, many_linear_states = 1, ...)), code
  )
}

neighbours_in <- function(fit) diagnostics(fit)$neighbours

heat_ring <- sde_model(
  dx[i] ~ (0.8 * x[i - 1] - 1.5 * x[i] + 0.5 * x[i + 1]) * dt + 0.8 * dw[i],
  y[j] ~ normal(x[j], 0.3), x[i] ~ normal(0, 1),
  index = list(i = 1:24, j = seq(1, 24, by = 3)), periodic = "i", step = 0.25, t0 = 0
)
heat_data <- simulate(heat_ring, times = c(1, 2, 2.6, 4, 5, 6) / 2, seed = 1)
heat_data$y4[2] <- heat_data[4, grep("^y", names(heat_data))] <- NA

test_that("a guide that is cut short still gives an unbiased likelihood", {
  expected <- log_lik_of(kalman_filter(heat_ring, heat_data))
  cut <- with_sparse_guides(log_liks_of(heat_ring, heat_data, 200, 40), search_tolerance = Inf)
  expect_gt(sd(cut), 0.01)
  expect_unbiased(cut, expected)
  whole <- with_sparse_guides(log_liks_of(heat_ring, heat_data, 4, 2), search_tolerance = 1e-12)
  expect_equal(whole, rep(expected, 2))
})

test_that("a whole guide is exact where states have no noise, share one or never move", {
  model <- sde_model(
    list(
      dx[i] ~ v[i] * dt, dv[i] ~ (x[i - 1] - 2 * x[i] - v[i] + level[i]) * dt + 0.5 * dw[i],
      dlevel[i] ~ 0 * dt, dtwin[i] ~ -v[i] * dt + 0.3 * dw[i]
    ),
    y[i] ~ normal(x[i] + twin[i], 0.3),
    list(x[i] ~ normal(0, 1), v[i] ~ 1, level[i] ~ normal(0, 1), twin[i] ~ 1),
    index = list(i = 1:10), periodic = "i", step = 0.25, t0 = 0
  )
  data <- simulate(model, times = 1:3 / 2, seed = 1)
  whole <- with_sparse_guides(log_liks_of(model, data, 4, 2), search_tolerance = 1e-12, slight_gain = 0)
  expect_equal(whole, rep(log_lik_of(kalman_filter(model, data)), 2), tolerance = 1e-6)
  expect_gt(min(neighbours_in(with_sparse_guides(implicit_filter(model, data, seed = 1)))), 0)
})

test_that("the filter and the smoother agree with exact ones", {
  moments <- function(fit) c(fit$mean, fit$sd)
  sparse <- function(method, ...) {
    with_sparse_guides(vapply(1:12, function(seed) {
      moments(method(heat_ring, heat_data, 1000, ..., seed = seed))
    }, numeric(2 * 24 * 6)))
  }
  expect_mc_mean(sparse(implicit_filter), moments(kalman_filter(heat_ring, heat_data)))
  # The dense guide is the posterior itself. Its own error is under 4 / sqrt(2 * 40000).
  dense <- implicit_smoother(heat_ring, heat_data, 40000, keep_particles = FALSE, seed = 1)
  expect_mc_mean(sparse(implicit_smoother), moments(dense), slack = 0.014)
})

test_that("they serve counts, noises that are shared or vary, and events", {
  model <- sde_model(
    dx[i] ~ (sin(x[i - 1]) - x[i]) * dt + 0.3 * sqrt(1 + x[i]^2) * dw[i] + 0.2 * dw[i + 1],
    y[j] ~ poisson(exp(1 + x[j] + x[j + 1] / 2)), x[i] ~ normal(0, 0.5),
    events = list(kick = x[1] ~ x[2] + kick),
    index = list(i = 1:12, j = c(1, 4, 7, 10)), periodic = "i", step = 0.25, t0 = 0
  )
  data <- simulate(model, data = data.frame(time = 1:4 / 2, kick = c(NA, 1, NA, NA)), seed = 1)
  standard <- log_likelihood(model, data, 2e4, filter = "sir", replicates = 10, seed = 1)
  expect_unbiased(
    with_sparse_guides(log_liks_of(model, data, 300, 20)), standard$log_lik, 4 * standard$se
  )
  expect_gt(min(neighbours_in(with_sparse_guides(implicit_filter(model, data, seed = 1)))), 0)
})

test_that("a long chaotic ring takes them by itself, and has the known likelihood", {
  case <- fields$ring(3)
  result <- log_likelihood(case$model, case$data, 500, replicates = 4, seed = 1)
  expect_lt(result$se, 0.125)
  expect_lt(abs(result$log_lik - case$log_lik), 4 * result$se + 0.03)
  fit <- implicit_smoother(case$model, case$data, 200, seed = 1)
  expect_true(all(neighbours_in(fit) %in% 4:60))
  expect_gt(fields$score_states(fit, case)[["cover"]], 0.9)
})

test_that("a smoother that makes no moves has the right spread, or warns", {
  case <- fields$ring(1)
  data <- head(case$data, 20)
  dense <- implicit_smoother(case$model, data, 1000, seed = 1)
  sparse <- with_sparse_guides(
    implicit_smoother(case$model, data, 1000, ess_threshold = 1, seed = 2)
  )
  # Each of the 800 ratios is good to about 5%, and they fall into some tens of independent groups.
  expect_equal(mean(sparse$sd / dense$sd), 1, tolerance = 0.03)
  expect_warning(
    with_sparse_guides(implicit_smoother(
      case$model, case$data, 30, ess_threshold = 1, resampling = "multinomial", seed = 1
    )),
    class = "implicitpf_warning_collapse"
  )
})

test_that("the filter is causal, and the same in pieces and on any threads", {
  case <- fields$ring(1)
  with_sparse_guides(longest_lag = 4, {
    run <- function(rows, ...) {
      without_alarm(implicit_filter(case$model, case$data[rows, ], 200, ..., seed = 1))
    }
    whole <- run(1:9)
    expect_identical(run(1:9, threads = 2), whole)
    expect_identical(without_alarm(update(run(1:6), case$data[7:9, ]))$mean, whole$mean)
  })
})

test_that("a state that reaches all the others keeps the guides dense, within their limit", {
  hub <- sde_model(
    list(dx[i] ~ (m - x[i]^3) * dt + dw[i], dm ~ dw0), y[i] ~ normal(x[i], 1),
    list(x[i] ~ 0, m ~ 0),
    index = list(i = 1:120), step = 0.1, t0 = 0
  )
  data <- simulate(hub, times = 0.1, seed = 1)
  expect_null(neighbours_in(implicit_filter(hub, data, 100, seed = 1)))
  withr::local_options(implicitpf.max_stored = 1e5)
  expect_refusal(log_likelihood(hub, data, 100), "limit", "few neighbours")
  case <- fields$ring(3)
  expect_true(is.finite(log_likelihood(case$model, case$data[1, ], 100, seed = 1)$log_lik))
})

laplace_value <- function(model, data, ...) {
  log_likelihood(model, data, filter = "laplace", ...)$log_lik
}

# With no room for dense matrices to fall back on.
only_sparse_sweeps <- function(code) with_sparse_guides(code, most_sparse_numbers = 1)

test_that("Laplace's approximation by sparse sweeps is the Kalman filter's for a linear model", {
  model <- update(heat_ring, index = list(i = 1:150, j = seq(1, 150, by = 3)))
  data <- simulate(model, times = heat_data$time, seed = 1)
  data$y4[2] <- NA
  expected <- log_lik_of(kalman_filter(model, data))
  expect_lt(abs(only_sparse_sweeps(laplace_value(model, data)) - expected), 1e-9 * 150 * 6)
})

test_that("it is the dense value for a chaotic one, at new parameters too, and on any threads", {
  case <- fields$ring(2)
  data <- head(case$data, 12)
  sets <- rbind(forcing = c(8, 8.001, 7), q = c(0.5, 0.5, 0.7))
  dense <- laplace_value(case$model, data, params = data.frame(t(sets)))
  sparse <- lapply(1:2, function(threads) {
    only_sparse_sweeps({
      inputs <- open_inputs(case$model, data, "time", NULL, "error")
      settings <- list(threads = threads, seed = 1)
      laplace <- new_laplace(c(inputs, list(settings = settings)), sets[, 1])
      c(restart_laplace(laplace, sets[, 1]), laplace_at(laplace, sets[, -1]))
    })
  })
  expect_identical(sparse[[1]], sparse[[2]])
  expect_false(any(sparse[[1]] == dense))
  expect_lt(max(abs(sparse[[1]] - dense)), 1e-5 * 80 * 12)
  expect_equal(diff(sparse[[1]][1:2]), diff(dense[1:2]), tolerance = 1e-2)
})

test_that("it turns to dense sweeps where neighbours are too few, or data too precise", {
  expected <- log_lik_of(kalman_filter(heat_ring, heat_data))
  expect_equal(
    with_sparse_guides(laplace_value(heat_ring, heat_data), most_neighbours = 9), expected
  )
  precise <- update(heat_ring, observations = y[j] ~ normal(x[j], 1e-8))
  expected <- log_lik_of(kalman_filter(precise, heat_data))
  expect_equal(with_sparse_guides(laplace_value(precise, heat_data)), expected)
})

test_that("its limit on storage is linear in the states", {
  case <- fields$ring(5)
  withr::local_options(implicitpf.max_stored = 200^2 * 4)
  expect_true(is.finite(laplace_value(case$model, case$data[1, ])))
  expect_refusal(laplace_value(case$model, case$data), "limit", "Laplace")
})
