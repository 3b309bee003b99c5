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
  case <- breaker("range_only")
  expect_unbiased(log_liks_of(case$model, case$data, 1000, 30), case$log_lik)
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

test_that("the plan follows both sides of each fold in a gap", {
  skip_on_cran()
  case <- breaker("tent_gaps")
  errors <- log_liks_of(case$model, case$data, 1000, 21) - case$log_lik
  expect_lt(median(abs(errors)), 0.25) # with one side only, most runs are low by 0.7
})

test_that("a leap does not put out the mode that it left", {
  skip_on_cran()
  case <- breaker("cubic_offset")
  fit <- without_alarm(implicit_smoother(case$model, case$data, seed = 1))
  # The other branch has under 1% of the mass, and over 90% of the variance.
  expect_lt(abs(fit$sd[80] / case$states$smooth_sd[80] - 1), 0.3)
})

test_that("a mode across a jump in the data's density is found, and found once", {
  skip_on_cran()
  case <- battery$switch_noise_fifth()
  log_liks <- log_liks_of(case$model, case$data, 1000, 30)
  expect_unbiased(log_liks, battery_answers["switch_noise_fifth", 1])
  expect_lt(sd(log_liks), 0.3) # the standard filter's is 0.7
  smooth <- without_alarm(implicit_smoother(case$model, case$data, seed = 1))
  expect_lt(mean(diagnostics(smooth)$modes), 2)
})

test_that("a fork that no one row shows is followed both ways", {
  skip_on_cran()
  case <- breaker("hidden_current")
  expect_unbiased(log_liks_of(case$model, case$data, 1000, 30), case$log_lik)
  fit <- without_alarm(implicit_smoother(case$model, case$data, seed = 1))
  exact <- merge(as.data.frame(fit), case$states)
  expect_lt(max(abs(exact$sd / exact$smooth_sd - 1)), 0.3) # with one side only, it is 0.95
})

test_that("a slow state that rests on a few of its first values warns", {
  # The data say nothing of x, but resampling for z leaves few of its values.
  warns <- function(noise) {
    model <- walk_model(
      list(dx ~ -s^2 * x * dt + s * dw1, dz ~ -z * dt + dw2), y ~ normal(sin(20 * z), 0.3),
      list(x ~ normal(0, 1), z ~ normal(0, 1)),
      params = c(s = noise)
    )
    run <- hold_warnings(implicit_filter(model, data.frame(time = 1:60, y = 1), 50, seed = 1))
    any(grepl("forget its start", vapply(run$warnings, conditionMessage, "")))
  }
  expect_true(warns(0.03))
  expect_false(warns(1))
})

test_that("a likelihood takes its error from further runs where chaos undoes quasi-random draws", {
  skip_on_cran()
  for (name in c("chaotic_signs", "chaotic_wrong_rate")) {
    case <- breaker(name)
    runs <- do.call(rbind, lapply(1:11, function(seed) {
      suppressWarnings(log_likelihood(case$model, case$data, 1000, seed = seed))
    }))
    expect_gt(sd(runs$log_lik), 1)
    expect_gt(median(runs$se), 0.83)
    # A smoother's forward pass has the same draws and no such runs, but a wider pass of its own.
    smooth <- suppressWarnings(implicit_smoother(case$model, case$data, 1000, seed = 1))
    expect_equal(log_lik_of(smooth), runs$log_lik[1])
  }
})

test_that("a filter that has missed a better path is told so by a second run", {
  skip_on_cran()
  case <- breaker("cauchy_ramp")
  data <- rbind(cbind(id = "level", transform(case$data, y = 0)), cbind(id = "ramp", case$data))
  lost <- expect_warning(
    implicit_filter(case$model, data, 1000, id = "id", seed = 1),
    class = "implicitpf_warning_track"
  )
  expect_says(lost, "A second run")
  expect_identical(lost$subjects, "ramp")
})

test_that("a row's revision is minus the divergence of the posterior from the forecast", {
  model <- walk_model(observations = y ~ normal(x, 1), initial = x ~ normal(0, 1))
  inputs <- open_inputs(model, data.frame(time = 0, y = 2), "time", NULL, "error")
  settings <- particle_settings(plain_method("auto"), 20000, "systematic", 0.5, 1, 1)
  settings <- add_reporting(settings, 0.95, FALSE)
  task <- prepare_run(inputs$model, inputs$data, NULL, settings)
  # The posterior is N(1, 1 / 2), and the log density under it has an sd of 0.8.
  divergence <- (1 / 2 + 1 - 1 + log(2)) / 2
  expect_lt(abs(core_filter(task, settings, NULL)$reports$revision + divergence), 0.025)
})

test_that("a filter that finds the track again says that it had lost it, in update() too", {
  skip_on_cran()
  case <- breaker("wrong_direction")
  early <- without_alarm(implicit_filter(case$model, case$data[1:100, ], seed = 1))
  run <- hold_warnings(update(early, case$data[101:120, ]))
  error <- with(case$states, abs(run$value$mean - filter_mean) / filter_sd)[101:120]
  expect_true(max(error) < 1 || length(run$warnings) > 0)
})

test_that("the filter too warns of data that keep to one side", {
  case <- breaker("rare_branch")
  expect_says(expect_warning(
    implicit_filter(case$model, case$data, 1000, seed = 1),
    class = "implicitpf_warning_track"
  ), "one side")
})

test_that("a model of constants alone keeps the exact filter, however worn", {
  skip_on_cran()
  case <- breaker("sparse_seasons")
  run <- hold_warnings(implicit_filter(case$model, case$data, 100, seed = 1))
  expect_lt(min(diagnostics(run$value)$ancestors), 10)
  expect_true(all(diagnostics(run$value)$approximate == 0))
})

test_that("the smoother gets through a bottleneck with more particles, on any threads", {
  skip_on_cran()
  case <- battery$chaotic_map()
  exact <- battery_states[battery_states$case == "chaotic_map", ]
  fit <- without_alarm(implicit_smoother(case$model, case$data, seed = 1))
  expect_gt(max(diagnostics(fit)$ess), 1000)
  expect_identical(nrow(particles(fit)), 60L * 1000L)
  expect_lt(max(abs(fit$mean - exact$smooth_mean) / exact$smooth_sd), 1)
  expect_identical(
    without_alarm(implicit_smoother(case$model, case$data, threads = 2, seed = 1)), fit
  )
})

test_that("the default spends more on a likelihood whose first run is too noisy", {
  skip_on_cran()
  case <- breaker("chaotic_signs")
  answers <- utils::read.csv(reference_file("breakers_answers.csv"))
  result <- log_likelihood(case$model, case$data, seed = 1)
  expect_lt(result$se, 0.5)
  expect_lt(abs(result$log_lik - answers$log_lik[answers$case == "chaotic_signs"]), 4 * result$se)
})
