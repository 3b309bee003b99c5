is_approximate <- function(fit) diagnostics(fit)$approximate == 1

test_that("the default follows chaos without noise, and says that it approximates", {
  case <- fields$lorenz63_twin(rows = 300)
  expect_no_warning(fit <- implicit_filter(case$model, case$data, seed = 1))
  # The data's own error is 1.4.
  score <- fields$score_states(fit, case, burn_in = 16)
  expect_lt(score[["error"]], 0.4)
  expect_gt(score[["cover"]], 0.85)
  expect_identical(rle(is_approximate(fit))$values, c(FALSE, TRUE))
  expect_output(print(fit), "Approximate from time")
})

test_that("so it does with forty states and a hundred particles", {
  case <- fields$lorenz96_twin(rows = 400)
  fit <- without_alarm(implicit_filter(case$model, case$data, 100, seed = 1))
  score <- fields$score_states(fit, case, burn_in = 10)
  expect_lt(score[["error"]], 0.25)
  expect_gt(score[["cover"]], 0.85)
})

test_that("with half as many particles as states it matches a tuned ensemble", {
  case <- fields$lorenz96_twin(rows = 600)
  error <- function(fit) fields$score_states(fit, case, burn_in = 10)[["error"]]
  tuned <- ensemble_kalman_filter(
    case$model, case$data, 24,
    method = "sqrt", inflation = 1.03, seed = 1
  )
  fit <- without_alarm(implicit_filter(case$model, case$data, 20, seed = 1))
  expect_lt(error(fit), 1.05 * error(tuned))
})

# With a short lag the exact filter wears out within a few rows.
local_short_lag <- function(env = parent.frame()) {
  withr::local_options(implicitpf.control = c(longest_lag = 0), .local_envir = env)
}

rotor <- sde_model(
  list(dx ~ (0.1 * x + v) * dt, dv ~ (0.1 * v - x) * dt), y ~ normal(x, 0.5),
  list(x ~ normal(0, 3), v ~ normal(0, 3)),
  scheme = "rk4", step = 0.25, t0 = 0
)
rotor_data <- simulate(rotor, times = 1:30, seed = 1)

test_that("on a linear model its weights come close to the Kalman filter", {
  local_short_lag()
  exact <- kalman_filter(rotor, rotor_data)
  fit <- without_alarm(implicit_filter(rotor, rotor_data, 20000, seed = 1))
  late <- exact$time > 10
  expect_true(all(is_approximate(fit)[-(1:10)]))
  # The first rows leave 141 effective particles, so a mean has an error of up to 0.08 sds.
  expect_lt(max(abs(fit$mean - exact$mean)[late] / exact$sd[late]), 0.25)
  expect_lt(max(abs(fit$sd / exact$sd - 1)[late]), 0.15)
  expect_lt(abs(log_lik_of(fit) - log_lik_of(exact)), 0.5)
})

test_that("so does its transform, which serves where the particles are few for the states", {
  local_short_lag()
  model <- sde_model(
    dx[i] ~ (x[i + 1] - x[i - 1]) * dt, y[i] ~ normal(x[i], 0.5), x[i] ~ normal(0, 1),
    index = list(i = 1:12), periodic = "i", step = 0.1, t0 = 0
  )
  data <- simulate(model, times = 1:20 / 2, seed = 1)
  exact <- kalman_filter(model, data)[229:240, ]
  fit <- without_alarm(implicit_filter(model, data, 200, seed = 1))
  expect_true(is_approximate(fit)[20])
  expect_equal(diagnostics(fit)$ess[20], 200)
  # Four standard errors of a mean, and of an sd, of 200 exact draws.
  expect_lt(max(abs(fit$mean[229:240] - exact$mean) / exact$sd), 4 / sqrt(200))
  expect_lt(max(abs(fit$sd[229:240] / exact$sd - 1)), 4 / sqrt(400))
})

test_that("counts are taken in by stages, close to their exact posterior", {
  local_short_lag()
  model <- walk_model(dx ~ 0.2 * x * dt, y ~ poisson(50 * exp(x / 10)), x ~ normal(0, 3), t0 = 0)
  data <- data.frame(time = 1:20, y = round(50 * exp(0.05 * 1.2^(1:20))))
  start <- seq(0.3, 0.7, length.out = 4001)
  log_density <- dnorm(start, 0, 3, log = TRUE) + vapply(start, function(x) {
    sum(dpois(data$y, 50 * exp(x * 1.2^(1:20) / 10), log = TRUE))
  }, 0)
  exact <- cov.wt(cbind(start * 1.2^20), exp(log_density - max(log_density)))
  fit <- without_alarm(implicit_filter(model, data, 5000, seed = 1))
  expect_true(is_approximate(fit)[20])
  expect_lt(abs(fit$mean[20] - exact$center) / sqrt(c(exact$cov)), 0.25)
  expect_lt(abs(fit$sd[20] / sqrt(c(exact$cov)) - 1), 0.15)
})

test_that("it finds a lost track again", {
  local_short_lag()
  model <- walk_model(dx ~ -x / 1000 * dt, initial = x ~ normal(0, 100))
  data <- data.frame(time = 1:60, y = rep(c(0, 8), c(50, 10)))
  fit <- without_alarm(implicit_filter(model, data, 1000, seed = 1))
  # The exact posterior stays at 1.3, which a new datum would miss by over 4 sds.
  expect_gt(fit$mean[60], 4)
})

test_that("so it does across a cloud that is flat, and a conserved sum still holds", {
  local_short_lag()
  model <- sde_model(
    list(da ~ -a / 1000 * dt, db ~ -b / 1000 * dt, dc ~ (a + b) / 1000 * dt),
    list(y ~ normal(a, 1), z ~ normal(b, 1)),
    list(a ~ normal(0, 100), b ~ normal(a, 0.002), c ~ 5 - a - b),
    step = 1, t0 = 0
  )
  data <- data.frame(time = 1:56, y = rep(c(0, 24), c(50, 6)), z = rep(c(0, 8), c(50, 6)))
  fit <- without_alarm(implicit_filter(model, data, 1000, seed = 1))
  expect_true(utils::tail(is_approximate(fit), 1))
  last <- fit$mean[fit$time == 56]
  # Six doublings alone would leave a - b an sd of 0.13, and it would move by about 0.1.
  expect_gt(last[1] - last[2], 8)
  expect_equal(sum(last), 5, tolerance = 1e-6)
})

test_that("renewals keep to a curved attractor, where the data cannot see who leaves it", {
  henon <- sde_model(
    list(dx ~ (1 - 1.4 * x^2 + z - x) * dt, dz ~ (0.3 * x - z) * dt), y ~ normal(tanh(3 * x), 0.5),
    list(x ~ normal(0, 0.1), z ~ normal(0, 0.05)),
    scheme = "discrete", step = 1, t0 = 0
  )
  runs <- vapply(1:40, function(seed) {
    data <- simulate(henon, times = 1:150, seed = seed)
    fit <- expect_silent(implicit_filter(henon, data, seed = seed))
    x <- fit[fit$variable == "x", ]
    truth <- data$x[x$time]
    c(
      renewed = any(is_approximate(fit)), reach = max(abs(x$mean), x$sd),
      cover = mean(x$lower < truth & truth < x$upper)
    )
  }, numeric(3))
  expect_true(all(runs["renewed", ] == 1))
  expect_lt(max(runs["reach", ]), 1.5) # the attractor lies within 1.3
  expect_gt(mean(runs["cover", ]), 0.9)
})

test_that("renewals at every row do not wear down the spread of many states", {
  ring <- sde_model(
    dx[i] ~ ((x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + 8) * dt, y[i] ~ normal(x[i], 1),
    x[i] ~ normal(ifelse(i == 1, 1, 0), 0.03),
    index = list(i = 1:40), periodic = "i", scheme = "rk4", step = 0.05, t0 = 0
  )
  scores <- vapply(1:3, function(seed) {
    data <- simulate(ring, times = 1:500 / 20, seed = seed)
    fit <- suppressWarnings(implicit_filter(ring, data, 1500, seed = seed))
    fit <- fit[fit$time > 15, ]
    truth <- as.matrix(data)[cbind(match(fit$time, data$time), match(fit$variable, names(data)))]
    c(error = sqrt(mean((fit$mean - truth)^2)), cover = mean(fit$lower < truth & truth < fit$upper))
  }, numeric(2))
  # Well tuned ensemble filters reach about 0.18 here.
  expect_lt(mean(scores["error", ]), 0.25)
  expect_gt(mean(scores["cover", ]), 0.85)
})

test_that("it is causal, and the same in pieces and on any threads", {
  local_short_lag()
  run <- function(rows, ...) {
    without_alarm(implicit_filter(rotor, rotor_data[rows, ], 300, ..., seed = 1))
  }
  whole <- run(1:30)
  first <- match(TRUE, is_approximate(whole))
  expect_identical(run(1:30, threads = 2), whole)
  for (known in c(first - 1, first, 25)) {
    resumed <- without_alarm(update(run(seq_len(known)), rotor_data[-seq_len(known), ]))
    expect_identical(resumed$mean, whole$mean)
    expect_identical(diagnostics(resumed), diagnostics(whole))
  }
  expect_true(all(is.finite(c(predict(whole, 31, seed = 1)$mean, residuals(whole)$residual))))
})

test_that("a given lag, enough noise and the likelihood all stay exact", {
  local_short_lag()
  fit <- without_alarm(implicit_filter(rotor, rotor_data, 100, lag = 0, seed = 1))
  expect_false(any(is_approximate(fit)))
  noisy <- without_alarm(implicit_filter(cases$growth$model, cases$growth$data, 100, seed = 1))
  expect_lt(min(diagnostics(noisy)$ancestors), 10)
  expect_false(any(is_approximate(noisy)))
  stilled <- walk_model(dx ~ ifelse(t < 20, 1, 0) * dw, y ~ normal(x, 0.3))
  data <- simulate(stilled, times = 1:40, seed = 1)
  expect_false(any(is_approximate(without_alarm(implicit_filter(stilled, data, 30, seed = 1)))))
  expect_equal(
    log_likelihood(rotor, rotor_data, 100, seed = 1)$log_lik,
    log_lik_of(kalman_filter(rotor, rotor_data))
  )
})

test_that("the few that outlast an extinction are not taken to have blown up", {
  local_short_lag()
  # The data say nothing of z, which dies out unless it starts above 2.2.
  model <- sde_model(
    list(dx ~ 0.2 * x * dt, dz ~ ifelse(z > 2.2, 0, -z) * dt), y ~ normal(x, 1),
    list(x ~ normal(0, 3), z ~ normal(0, 1)),
    scheme = "discrete", step = 1, t0 = 0
  )
  data <- simulate(model, times = 1:25, seed = 1)
  fit <- without_alarm(implicit_filter(model, data, 20000, seed = 1))
  expect_true(is_approximate(fit)[25])
  # Its mean is dnorm(2.2), which is 0.035. Without the survivors it would be 0.
  expect_gt(fit$mean[fit$time == 25 & fit$variable == "z"], 0.005)
})
