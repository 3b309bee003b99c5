test_that("the ensemble approaches the Kalman filter on linear models", {
  mixed <- walk_model(
    list(dx ~ -x / 2 * dt + dw1, dv ~ (x - v) * dt + dw2),
    list(y ~ lognormal(x, 0.5), c(a, b) ~ mvnormal(c(v, x + v), diag(2) + 0.5)),
    list(x ~ normal(0, 1), v ~ 0)
  )
  data <- simulate(mixed, times = 1:6, seed = 1)
  data$time[3] <- 2
  data$a[4] <- data$y[5] <- NA
  oscillator <- list(model = cases$oscillator$model, data = cases$oscillator$data[1:20, ])
  for (case in list(list(model = mixed, data = data), oscillator)) {
    outcome <- function(filter, ...) {
      fit <- filter(case$model, case$data, ..., repeated = "replicates")
      c(fit$mean, fit$sd, logLik(fit))
    }
    expected <- outcome(kalman_filter)
    estimates <- function(size) {
      sapply(1:12, function(seed) outcome(ensemble_kalman_filter, size, seed = seed))
    }
    large <- expect_mc_mean(estimates(5000), expected)
    expect_lt(mean((large - expected)^2), mean((estimates(50) - expected)^2) / 20)
  }
})

test_that("the ensemble tracks a chaotic model, with equal weights, on any number of threads", {
  case <- cases$lorenz63
  fit <- ensemble_kalman_filter(case$model, case$data, seed = 1)
  expect_identical(ensemble_kalman_filter(case$model, case$data, threads = 2, seed = 1), fit)
  best <- implicit_filter(case$model, case$data, seed = 1)
  expect_lt(mean(abs(fit$mean - best$mean) / best$sd), 0.5)
  expect_equal(particles(fit)$weight, rep(1e-3, 1000))
  expect_output(print(fit), "Ensemble Kalman filter")
})

test_that("members that fail are left out, with a warning", {
  model <- walk_model(observations = y ~ normal(sqrt(x), 1), initial = x ~ normal(1, 1))
  expect_warning(
    fit <- ensemble_kalman_filter(model, walk_data[1, ], seed = 1),
    class = "implicitpf_warning_failures"
  )
  expect_equal(sum(particles(fit)$weight == 0), diagnostics(fit)$failures)
  expect_true(is.finite(fit$mean))
})

test_that("the ensemble needs Gaussian observations and two members", {
  case <- cases$discoveries
  expect_refusal(ensemble_kalman_filter(case$model, case$data), "model", c("ensemble", "poisson"))
  expect_refusal(ensemble_kalman_filter(walk_model(), walk_data, 1), "argument", "at least 2")
})

test_that("an ensemble starts from its given members", {
  model <- walk_model(list(dx ~ v * dt, dv ~ 0), initial = list(x ~ 0, v ~ 0), t0 = 0)
  members <- data.frame(v = sin(1:200), x = 3 * cos(1:200)^3)
  run <- function(members, data = walk_data, ...) {
    ensemble_kalman_filter(model, data, ..., members = members, method = "sqrt", seed = 1)
  }
  # Without noise, a square root is the Kalman filter from the members' moments.
  same <- update(model, initial = eval(bquote(
    c(v, x) ~ mvnormal(c(.(mean(members$v)), .(mean(members$x))), matrix(.(c(cov(members))), 2))
  )))
  fit <- run(members)
  expect_equal(fit[c("mean", "sd")], kalman_filter(same, walk_data)[c("mean", "sd")])
  expect_identical(run(unname(as.matrix(members[2:1])))$mean, fit$mean)
  expect_identical(update(run(members, walk_data[1:2, ]), walk_data[3:4, ])$mean, fit$mean)
  expect_no_error(run(particles(fit)))
  expect_refusal(run(members, n_particles = 10), "argument", c("n_particles", "200 rows"))
  expect_refusal(run(members["x"]), "argument", "`v`")
  expect_refusal(run(members$x), "argument", "members")
  expect_refusal(run(transform(members, x = NA)), "argument", c("`x`", "finite"))
  expect_refusal(run(transform(members, weight = 1:200)), "argument", "unequal weights")
})

test_that("a square root's rotation spreads an outlier among the members", {
  model <- walk_model(dx ~ 0, y ~ normal(x, 1e3), t0 = 0)
  members <- cbind(x = c(10, numeric(99)))
  fit <- ensemble_kalman_filter(model, walk_data, members = members, method = "sqrt", seed = 1)
  expect_lt(max(abs(scale(particles(fit)$x))), 5)
})
