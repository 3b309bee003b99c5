# The default is right, or it warns; and it does not warn when it is right.

battery <- source_reference("battery.R")$battery
battery_answers <- read.csv(reference_file("battery_answers.csv"), row.names = "case")
battery_states <- read.csv(reference_file("battery_states.csv"))

# One of each kind of trouble: a faint mode that proves right, a wrong start, a change over several
# rows, a shock, a shift in a linear model, and a state that never moves.
for (name in c(
  "late_sign", "rotor", "saturating_wrong_start", "robust_jump", "allee_harvest", "compartments",
  "static_rate"
)) {
  test_that(paste("the likelihood, filter and smoother are right on", name), {
    skip_on_cran()
    case <- battery[[name]]()
    expect_unbiased(log_liks_of(case$model, case$data, 1000, 30), battery_answers[name, 1], 1e-3)
    exact <- battery_states[battery_states$case == name & battery_states$smooth_sd > 0, ]
    error <- function(method, kind) {
      fit <- merge(as.data.frame(without_alarm(method(case$model, case$data, seed = 1))), exact)
      max(abs(fit$mean - fit[[paste0(kind, "_mean")]]) / fit[[paste0(kind, "_sd")]])
    }
    expect_lt(error(implicit_filter, "filter"), 1)
    expect_lt(error(implicit_smoother, "smooth"), 1)
  })
}

# The ring needs about ten Gaussians, and the data pick one part of it only after forty rows.
test_that("the beam keeps every part of a ring until the data choose", {
  skip_on_cran()
  made <- source_reference("battery.R")
  sys.source(reference_file("breakers.R"), made)
  case <- made$breakers$range_only()
  answers <- read.csv(reference_file("breakers_answers.csv"), row.names = "case")
  expect_unbiased(log_liks_of(case$model, case$data, 1000, 30), answers["range_only", "log_lik"])
})

test_that("models that made their data raise no alarm", {
  skip_on_cran()
  for (name in c("logistic", "ricker", "volatility", "rotor", "threshold_ar", "vague_log_counts")) {
    case <- battery[[name]]()
    for (method in c(log_likelihood, implicit_filter, implicit_smoother)) {
      expect_no_warning(method(case$model, case$data, seed = 1))
    }
  }
})

test_that("the standard error of one run is about the sd over runs", {
  for (filter in c("implicit", "sir")) {
    case <- cases$discoveries
    runs <- do.call(rbind, lapply(1:60, function(seed) {
      log_likelihood(case$model, case$data, filter = filter, seed = seed)
    }))
    expect_lt(abs(log(sqrt(mean(runs$se^2)) / sd(runs$log_lik))), log(1.5))
  }
})

test_that("a noisy likelihood warns, unless replicates make up for it", {
  model <- walk_model(observations = y ~ normal(x, 0.5))
  data <- data.frame(time = 1:300, y = 0) # no row is hard, but their errors add up
  run <- function(...) log_likelihood(model, data, 200, filter = "sir", ..., seed = 1)
  expect_says(expect_warning(run(), class = "implicitpf_warning_collapse"), "has an sd of about")
  expect_no_warning(run(replicates = 50))
})

test_that("every filter says when it has lost the track", {
  model <- lorenz63_model(q = 0, s = 2, start = c(1.509, -1.531, 25.46), start_sd = sqrt(2))
  data <- simulate(model, times = 1:1000 / 4, seed = 1)
  lost <- expect_warning(sir_filter(model, data, 800, seed = 5), class = "implicitpf_warning_track")
  expect_s3_class(lost, "implicitpf_warning_collapse")
  expect_says(lost, "distinct ancestors")
  expect_warning(kalman_filter(model, data), class = "implicitpf_warning_track")
  expect_warning(
    ensemble_kalman_filter(model, data, 3, seed = 1),
    class = "implicitpf_warning_track"
  )
})

test_that("a likelihood without model noise is right or warns", {
  skip_on_cran()
  model <- sde_model(
    list(dx ~ 10 * (y - x) * dt, dy ~ (x * (28 - z) - y) * dt, dz ~ (x * y - 8 / 3 * z) * dt),
    list(a ~ normal(x, 1), b ~ normal(z, 1)),
    list(x ~ normal(-5, 1), y ~ normal(-5, 1), z ~ normal(24, 1)),
    step = 0.01, t0 = 0
  )
  data <- read.csv(reference_file("noiseless.csv"))
  for (seed in 1:8) {
    run <- hold_warnings(log_likelihood(model, data, seed = seed))
    expect_true(abs(run$value$log_lik + 286.07) < 1.5 || length(run$warnings) > 0)
  }
})

test_that("the Kalman filters say that they cannot learn a state that only sets an sd", {
  model <- walk_model(dh ~ -0.05 * h * dt + 0.3 * dw, r ~ normal(0, exp(h / 2)), h ~ normal(0, 1))
  data <- data.frame(time = 1:5, r = c(0.1, -1, 0.5, 0.2, 1))
  for (filter in filters[c("kalman", "ensemble")]) {
    expect_says(expect_warning(filter(model, data), class = "implicitpf_warning_track"), "`h`")
  }
})

test_that("a filter that went back after a shock is still causal, and can be resumed", {
  case <- battery$robust_jump()
  run <- function(rows) without_alarm(implicit_filter(case$model, case$data[rows, ], 300, seed = 1))
  expect_identical(without_alarm(update(run(1:22), case$data[23:40, ])), run(1:40))
})

breaker <- function(name) {
  made <- source_reference("battery.R")
  sys.source(reference_file("breakers.R"), made)
  answers <- read.csv(reference_file("breakers_answers.csv"), row.names = "case")
  c(made$breakers[[name]](), log_lik = answers[name, "log_lik"])
}

# No row of the first two fits badly, and in the others a constant is left with a few values.
for (name in c("wrong_well", "rare_branch", "change_point", "two_tones")) {
  test_that(paste("the likelihood is right or warns on", name), {
    skip_on_cran()
    case <- breaker(name)
    for (seed in 1:10) {
      run <- hold_warnings(log_likelihood(case$model, case$data, seed = seed))
      expect_true(abs(run$value$log_lik - case$log_lik) < 1 || length(run$warnings) > 0)
    }
  })
}

test_that("data that keep to either side of the estimate warn, unless the method is exact", {
  model <- walk_model(dx ~ -x * dt + 0.01 * dw, y ~ normal(x, 1), x ~ normal(0, 0.01))
  for (side in c(-1, 1)) {
    data <- data.frame(time = 1:40, y = side * 1.2)
    expect_says(expect_warning(
      log_likelihood(model, data, filter = "sir", seed = 1),
      class = "implicitpf_warning_track"
    ), "one side")
    expect_no_warning(log_likelihood(model, data, seed = 1))
  }
  for (y in list(rep(c(-1.2, 1.2), 20), replace(numeric(40), 20, 30))) {
    expect_no_warning(log_likelihood(model, data.frame(time = 1:40, y), filter = "sir", seed = 1))
  }
})
