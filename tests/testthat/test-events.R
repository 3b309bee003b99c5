# Covariates that are held or have a table, events, resets by series, and extra times.

tank <- sde_model(
  dx ~ rate * dt, y ~ normal(x, 1), x ~ 0,
  covariates = c(rate = "constant"), events = list(dose = x ~ x + dose), step = 0.4, t0 = 0
)
readings <- data.frame(time = c(1, 2, 4), y = 0)
pump <- data.frame(time = c(0, 1.5, 1.5 + 1 / 120), rate = c(0, 12000, 0))
shots <- data.frame(time = c(0, 2, 3.3), dose = c(1, 10, 20))
supplied <- sde_data(readings, covariates = pump, events = shots)

test_that("tables deliver exactly what they hold, and their times are not rows", {
  for (filter in filters) {
    fit <- without_alarm(filter(tank, supplied))
    expect_equal(fit$time, readings$time)
    expect_equal(fit$mean, c(1, 101, 131))
  }
  expect_equal(simulate(tank, data = supplied)$x, c(1, 101, 131))
  expect_equal(simulate(tank, times = 3, data = supplied)$x, 111)
  early <- kalman_filter(tank, supplied[1, ])
  expect_equal(predict(early, 4, variables = "x")$mean, 131)
  other <- sde_data(data.frame(time = 4), events = data.frame(time = 3, dose = 500))
  expect_equal(predict(early, data = other, variables = "x")$mean, 611)
})

test_that("covariates between the times asked for are used", {
  model <- walk_model(dx ~ rate * dt, initial = x ~ 0, covariates = "rate", step = 0.01, t0 = 0)
  plan <- data.frame(time = 1:24, rate = 10 * (1:24 %in% 5:7))
  fit <- kalman_filter(model, data.frame(time = 0, rate = 0, y = 0))
  expect_equal(predict(fit, times = 24, data = plan)$mean[1], 30)
  expect_equal(simulate(model, times = c(12, 24), data = plan)$x, c(30, 30))
})

test_that("a linear table ends steps only under the exponential scheme, which is exact for it", {
  model <- walk_model(dx ~ rate * dt, initial = x ~ 0, covariates = "rate", step = 1, t0 = 0)
  data <- sde_data(readings[1, ], covariates = data.frame(time = 0:2 / 2, rate = c(1, 5, 1)))
  expect_equal(kalman_filter(model, data)$mean, 1)
  expect_equal(kalman_filter(update(model, scheme = "exponential"), data)$mean, 3)
})

test_that("events at one time act in the order of rows, of events, and then of tables", {
  model <- sde_model(
    list(dx ~ 0, dz ~ 0), y ~ normal(x, 1), list(x ~ 1, z ~ 7),
    events = list(add = x ~ x + add, swap = list(x ~ z, z ~ x), times = x ~ x * times), step = 1
  )
  rows <- data.frame(
    time = c(2, 1, 1, 1, 1, 3), y = c(NA, 1.5, NA, 7.2, NA, 0), add = c(1, 1, 0, NA, 10, NA),
    swap = c(0, 0, 1, 0, 0, 0)
  )
  data <- sde_data(rows, events = data.frame(time = 1, times = 2))
  # At time 1, x is seen at 1, becomes 2 and then 7, is seen, and becomes 17 and then 34.
  for (filter in filters) {
    fit <- without_alarm(filter(model, data))
    expect_equal(fit$mean, c(7, 2, 34, 2, 35, 2))
    expect_equal(diagnostics(fit)$log_lik[1], sum(dnorm(c(0.5, 0.2), log = TRUE)))
  }
  expect_equal(residuals(kalman_filter(model, data))$residual, c(0.5, 0.2, -35))
  both <- data.frame(time = 1:2, y = NA, add = c(1, 0), swap = c(1, 0), times = c(3, NA))
  expect_equal(kalman_filter(model, both)$mean[3:4], c(21, 2))
})

test_that("a simulated design can be filtered, and an event can read its own row", {
  model <- sde_model(
    dx ~ 0, y ~ normal(x, 1), x ~ 0,
    covariates = "share", events = list(dose = x ~ x + share * dose), step = 1
  )
  design <- data.frame(
    time = c(0, 1, 1, 2), y = c(NA, 0, NA, 0), dose = c(4, 0, 2, 0), share = c(0.5, NA, 3, NA)
  )
  path <- simulate(model, data = design, seed = 1)
  expect_equal(path$x, c(0, 2, 2, 8))
  expect_identical(is.na(path$y), is.na(design$y))
  expect_equal(kalman_filter(model, path)$mean, c(0, 2, 8))
  expect_refusal(kalman_filter(model, transform(path, share = NA)), "data", c("share", "time 0"))
})

test_that("update() across an event equals one run", {
  model <- update(tank, dynamics = dx ~ (rate / 100 - sin(x)) * dt + dw)
  rows <- data.frame(time = c(1, 2, 2, 3, 4), y = c(1, 2, NA, 5, 6), dose = c(0, 0, 3, 1, 0))
  whole <- sde_data(rows, covariates = pump)
  for (filter in filters) {
    for (last in 1:4) {
      parts <- update(filter(model, whole[1:last, ]), rows[-(1:last), ])
      expect_identical(parts, filter(model, whole))
    }
    first <- filter(model, sde_data(readings[1:2, ], covariates = pump, events = shots[1, ]))
    later <- without_alarm(update(first, sde_data(readings[3, ], events = shots[-1, ])))
    expect_identical(later, without_alarm(filter(model, supplied)))
  }
  changed <- sde_data(readings[3, ], events = data.frame(time = 0.5, dose = 1))
  expect_refusal(update(first, changed), "data", "already passed")
})

test_that("a sum runs until its own series is seen, whatever other rows and times there are", {
  model <- sde_model(
    dC ~ 10 * dt, cases ~ normal(C, 1), C ~ 0,
    reset = c(C = "cases"), events = list(dose = C ~ C), step = 1, t0 = 0
  )
  data <- data.frame(time = 1:5, cases = c(NA, 20, NA, NA, 30), dose = c(0, 0, 1, 0, 0))
  expect_equal(kalman_filter(model, data)$mean, c(10, 20, 10, 20, 30))
  path <- simulate(model, data = data)
  expect_equal(path$C, c(10, 20, 10, 20, 30))
  expect_identical(is.na(path$cases), is.na(data$cases))
  expect_equal(simulate(model, times = c(1, 4), data = data)$C, c(10, 20))
  expect_equal(simulate(model, times = c(1, 4))$C, c(10, 30))
  fit <- kalman_filter(model, data[1:2, ])
  expect_equal(predict(fit, data = data[3:5, ], variables = "C")$mean, c(10, 20, 30))
  expect_equal(predict(fit, 3:5, variables = "C")$mean, c(10, 10, 10))

  every_row <- update(model, reset = "C")
  moved <- sde_data(data[-3, 1:2], events = data[3, -2])
  expect_equal(kalman_filter(every_row, moved, times = 1.5)$mean, c(10, 5, 10, 20, 10))
})

test_that("extra times are reported as rows without data are", {
  model <- walk_model(dx ~ -x * dt + dw, step = 0.5)
  padded <- rbind(walk_data, data.frame(time = c(2.5, 7), y = NA))
  for (run in filters) {
    expect_identical(
      as.data.frame(run(model, walk_data, times = c(7, 2, 2.5))), as.data.frame(run(model, padded))
    )
  }
  expect_refusal(kalman_filter(model, walk_data, times = 0), "data", c("times", "t0"))
})

test_that("a first count that meets an empty sum warns, and following the advice is right", {
  model <- sde_model(
    dC ~ 10 * dt, cases ~ neg_binomial(mu = C + 0.1, size = 5), C ~ 0, reset = "C", step = 1
  )
  data <- data.frame(time = 1:3, cases = 10)
  expect_warning(
    without_alarm(log_likelihood(model, data)), "t0", class = "implicitpf_warning_data"
  )
  expect_no_warning(mended <- log_likelihood(update(model, t0 = 0), data))
  expect_equal(mended$log_lik, 3 * dnbinom(10, mu = 10.1, size = 5, log = TRUE))
})

test_that("a covariate of an observation is needed only beside it, and may differ in replicates", {
  model <- sde_model(dx ~ dw, y ~ normal(x, se), x ~ normal(0, 1), covariates = "se", step = 1)
  exact <- function(data) {
    data <- na.omit(data)
    root <- chol(outer(data$time, data$time, pmin) + diag(data$se^2))
    sum(dnorm(backsolve(root, data$y, transpose = TRUE), log = TRUE) - log(diag(root)))
  }
  gap <- data.frame(time = 1:3, y = c(0, NA, 1), se = c(1, NA, 1))
  twins <- data.frame(time = c(1, 2, 2, 3), y = c(0, 1, 3, 1), se = c(1, 0.5, 5, 1))
  for (data in list(gap, twins)) {
    expect_equal(log_likelihood(model, data, repeated = "replicates")$log_lik, exact(data))
  }
  expect_no_warning(expect_identical(is.na(simulate(model, data = gap)$y), is.na(gap$se)))
  expect_refusal(kalman_filter(model, transform(gap, y = 1)), "data", c("se", "time 2"))
  expect_refusal(predict(kalman_filter(model, gap), 4), "data", "se")
})

test_that("bad tables are refused, with the covariate and the time", {
  refused <- function(covariates, events, ..., model = tank) {
    data <- sde_data(readings, covariates = covariates, events = events)
    expect_refusal(kalman_filter(model, data), "data", c(...))
  }
  refused(pump[-1, ], shots, "rate", "time 0", "starts too late")
  refused(pump, shots, "rate", "time 2", "ends too soon", model = update(tank, covariates = "rate"))
  refused(transform(pump, rate = c(0, NA, 0)), shots, "rate", "time 1.5", "row 2 of `covariates`")
  refused(rbind(pump, c(0, 5)), shots, "rate", "two values")
  refused(pump, rbind(shots, c(-1, 1)), "row 4 of `events`", "before `t0`")
  refused(pump, setNames(shots, c("time", "does")), "no column dose")
  refused(pump, transform(shots, time = as.Date("2020-01-01") + 1:3), "events", "dates")
  expect_refusal(sde_data(readings, events = shots["dose"]), "data", "`events` has no column time")
  in_rows <- kalman_filter(tank, cbind(readings, rate = 0, dose = 0))
  expect_refusal(predict(in_rows, 5), "data", "rate")
})

test_that("an initial state may use covariates, other states and a covariance", {
  model <- sde_model(
    list(dS ~ 0, dI ~ 0, dx ~ 0, dv ~ 0), y ~ normal(S, 1),
    list(S ~ left, I ~ normal(seed, 2), c(x, v) ~ mvnormal(c(I, 0), P)),
    definitions = left ~ 100 - I, covariates = "seed",
    constants = list(P = matrix(c(4, 1, 1, 1), 2)),
    step = 1
  )
  data <- data.frame(time = 1:2, y = NA, seed = c(10, NA))
  fit <- kalman_filter(model, data)
  expect_equal(fit$mean[1:4], c(90, 10, 10, 0))
  expect_equal(fit$sd[1:4], sqrt(c(4, 4, 8, 1)))
  draws <- simulate(model, 4000, data = data[1, ], seed = 1)
  expect_equal(draws$S + draws$I, rep(100, 4000))
  expect_mc_mean((draws$x - draws$I) * draws$v, 1)
  circle <- list(S ~ I, I ~ S + 1, x ~ 0, v ~ 0)
  expect_refusal(update(model, initial = circle), "model", "depends on itself")
})
