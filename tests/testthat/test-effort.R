# When its first run fails a check, the default searches widely and spends more.

# The log-likelihoods of the wide filter itself.
wide_log_liks <- function(model, data, size, runs) {
  inputs <- open_inputs(model, data, "time", NULL, "error")
  vapply(seq_len(runs), function(seed) {
    settings <- particle_settings(plain_method("wide"), size, "systematic", 0.5, 1, seed)
    task <- prepare_run(inputs$model, inputs$data, NULL, settings)
    sum(core_likelihood(task, settings, NULL)$reports$columns$log_lik)
  }, 0)
}

# The worst error of a mean, in exact sds.
worst_error <- function(fit, case, kind) {
  both <- merge(as.data.frame(fit), case$states)
  max(abs(both$mean - both[[paste0(kind, "_mean")]]) / both[[paste0(kind, "_sd")]])
}

test_that("the wide filter is unbiased over several steps, noises and events", {
  model <- sde_model(
    list(dx ~ (v - x) * dt + dw1, dv ~ -v * dt + 0.5 * dw1 + dw2), y ~ normal(x, 0.7),
    list(x ~ normal(0, 1), v ~ normal(1, 2)),
    events = list(push = v ~ v + push), step = 0.25, t0 = 0
  )
  data <- data.frame(time = c(1, 1.25, 3, 4), y = c(1, 2.5, NA, -2), push = c(NA, 1, NA, NA))
  exact <- log_likelihood(model, data, filter = "kalman")$log_lik
  expect_unbiased(wide_log_liks(model, data, 60, 1500), exact)
})

test_that("a wide smoother has the exact moments where the data lie far out", {
  model <- sde_model(dx ~ 0.3 * dw, y ~ normal(x, 1), x ~ normal(0, 1), step = 1, t0 = 0)
  data <- data.frame(time = 1:20, y = rep(c(0, 6), each = 10))
  inputs <- open_inputs(model, data, "time", NULL, "error")
  prior <- 1 + 0.09 * outer(1:20, 1:20, pmin)
  posterior <- solve(solve(prior) + diag(20))
  moments <- vapply(1:16, function(seed) {
    settings <- add_reporting(smoother_settings(inputs$model, 1000, 1, seed), 0.95, FALSE)
    settings[c(names(wide_settings), "rejoin", "cloud_size")] <- c(wide_settings, TRUE, 32000L)
    task <- prepare_run(inputs$model, inputs$data, NULL, settings)
    unlist(core_smoother(task, settings, NULL)$summaries[1:2])
  }, numeric(40))
  expect_mc_mean(moments, c(posterior %*% data$y, sqrt(diag(posterior))), scale = 1)
})

test_that("the wide filter follows a shift of thirty sds, and is right on counts", {
  model <- walk_model(dx ~ 0.1 * dw, y ~ normal(x, 0.5), x ~ normal(0, 1))
  data <- data.frame(time = 1:30, y = rep(c(0, 3), each = 15))
  expect_unbiased(
    wide_log_liks(model, data, 4000, 20), log_likelihood(model, data, filter = "kalman")$log_lik
  )
  births <- sde_model(
    dn ~ born, y ~ exact(n), n ~ 0,
    increments = born ~ poisson(dt), step = 0.5, scheme = "discrete", t0 = 0
  )
  expect_unbiased(
    wide_log_liks(births, data.frame(time = 1:3, y = c(1, 13, 13)), 4000, 40),
    sum(dpois(c(1, 12, 0), 1, log = TRUE))
  )
})

test_that("it has the rows before a shift as outliers too", {
  skip_on_cran()
  case <- source_reference("battery.R")$case(
    105, 1:60, dx ~ s * dw, y ~ student_t(df, x, e), x ~ normal(0, 1),
    params = c(s = 0.38015, e = 0.065533, df = 1.2836), truth = c(s = 0.1, e = 0.3, df = 3),
    shift = c(30, 3)
  )()
  expect_unbiased(wide_log_liks(case$model, case$data, 16000, 20), -45.3017, 1e-3) # by quadrature
})

for (name in c("rare_branch", "wrong_well", "cauchy_ramp", "frequency_step")) {
  test_that(paste("the default is right, and silent, on", name), {
    skip_on_cran()
    case <- breaker(name)
    likelihood <- expect_silent(log_likelihood(case$model, case$data, seed = 1))
    expect_lt(abs(likelihood$log_lik - case$log_lik), max(4 * likelihood$se, 0.01))
    expect_lt(likelihood$se, 0.3)
    filter <- expect_silent(implicit_filter(case$model, case$data, seed = 1))
    expect_lt(worst_error(filter, case, "filter"), 0.75)
    expect_lt(abs(log_lik_of(filter) - case$log_lik), 1)
    smoother <- expect_silent(implicit_smoother(case$model, case$data, seed = 1))
    expect_lt(worst_error(smoother, case, "smooth"), 0.75)
  })
}

test_that("a mode that the guides miss without a sign is found", {
  skip_on_cran()
  case <- breaker("lost_turns", "trials")
  for (seed in 1:4) {
    expect_lt(worst_error(implicit_filter(case$model, case$data, seed = seed), case, "filter"), 1)
  }
})

test_that("update() finds such a mode too, once the rows have doubled", {
  skip_on_cran()
  case <- breaker("lost_turns", "trials")
  for (seed in 1:4) {
    early <- implicit_filter(case$model, case$data[1:2, ], seed = seed)
    expect_lt(worst_error(update(early, case$data[-(1:2), ]), case, "filter"), 1)
  }
})

test_that("a given number of particles is taken as it is", {
  case <- breaker("rare_branch")
  run <- hold_warnings(implicit_filter(case$model, case$data, 1000, seed = 1))
  expect_s3_class(run$warnings[[1]], "implicitpf_warning_track")
  expect_gt(worst_error(run$value, case, "filter"), 5)
})

test_that("only the subjects in doubt change, from the row at which they were wrong", {
  case <- breaker("rare_branch")
  calm <- case$data[1:2, ]
  data <- sde_data(rbind(cbind(id = "calm", calm), cbind(id = "lost", case$data)), id = "id")
  first <- without_alarm(implicit_filter(case$model, data, 1000, keep_particles = TRUE, seed = 1))
  fit <- implicit_filter(case$model, data, keep_particles = TRUE, seed = 1)
  expect_identical(fit$mean[fit$id == "calm"], first$mean[first$id == "calm"])
  expect_identical(fit$mean[3], first$mean[3])
  expect_lt(worst_error(fit[fit$id == "lost", ], case, "filter"), 0.75)
  steps <- diagnostics(fit)
  expect_lt(abs(sum(steps$log_lik[steps$id == "lost"]) - case$log_lik), 0.5)
  expect_output(print(fit), "the wide filter, with up to")

  last <- subset(particles(fit), id == "lost" & time == 60)
  expect_equal(c(nrow(last), sum(last$weight)), c(1000, 1))
  expect_lt(abs(sum(last$weight * last$x) - fit$mean[62]), 0.2 * fit$sd[62])
  ahead <- predict(fit, 61, variables = "x")
  expect_identical(sign(ahead$mean), c(1, -1))
  threaded <- implicit_filter(case$model, data, keep_particles = TRUE, seed = 1, threads = 2)
  expect_identical(threaded, fit)
})

test_that("update() spends too, and gives what one run does", {
  case <- breaker("rare_branch")
  whole <- implicit_filter(case$model, case$data, seed = 1)
  for (cut in c(20, 58)) {
    early <- implicit_filter(case$model, case$data[1:cut, ], seed = 1)
    file <- withr::local_tempfile()
    saveRDS(early, file)
    expect_identical(update(readRDS(file), case$data[-(1:cut), ]), whole)
  }
})

test_that("a smoother that is short of memory pools several passes", {
  case <- breaker("wrong_well")
  local_replacement("effort_limits", replace(effort_limits, "effort_numbers", 4e6))
  fit <- implicit_smoother(case$model, case$data, seed = 1)
  expect_lt(worst_error(fit, case, "smooth"), 0.5)
  expect_lt(abs(log_lik_of(fit) - case$log_lik), 0.3)
})

test_that("the user's own code may refuse the states that a wide search tries", {
  case <- breaker("rare_branch")
  model <- update(case$model, dynamics = dx ~ 0.03 * dw, advance = function(x, t, dt, params) {
    if (any(abs(x) > 3)) stop("out of range")
    x + 0.15 * x * (1 - x^2) * dt
  })
  expect_warning(log_likelihood(model, case$data, seed = 1), class = "implicitpf_warning_track")
})

test_that("data that no effort explains still warn", {
  model <- walk_model(dx ~ -tanh(x) * dt + 0.01 * dw, y ~ normal(x, 0.01), x ~ normal(0, 0.01))
  data <- data.frame(time = 1:20, y = c(-50, 50))
  expect_warning(implicit_filter(model, data, seed = 1), class = "implicitpf_warning_track")
})

test_that("the Kalman filter and Laplace's approximation warn where they are far off", {
  case <- source_reference("battery.R")$battery$distance_sensor()
  far_off <- function(code) {
    expect_says(expect_warning(code, class = "implicitpf_warning_track"), "below that of a small")
  }
  far_off(kalman_filter(case$model, case$data))
  far_off(log_likelihood(case$model, case$data, filter = "kalman"))
  far_off(log_likelihood(case$model, case$data, filter = "laplace"))
  model <- update(case$model, observations = y ~ normal(abs(x), e), params = c(e = 0.05))
  warnings <- hold_warnings(fit_sde(model, case$data, c(e = 0.05), lower = 0, filter = "laplace"))
  expect_match(vapply(warnings$warnings, conditionMessage, ""), "of a small run", all = FALSE)
  mild <- source_reference("battery.R")$battery$logistic()
  expect_silent(kalman_filter(mild$model, mild$data))
  expect_silent(log_likelihood(mild$model, mild$data, filter = "laplace"))
})

test_that("residuals and scores follow the run that replaced the first", {
  case <- breaker("rare_branch")
  fit <- implicit_filter(case$model, case$data, seed = 1)
  late <- subset(residuals(fit), variable == "z" & time > 52)
  # The state is then at -1 for certain, and this sensor has an sd of 1.
  expect_lt(max(abs(late$residual - (case$data$z[53:60] + 1))), 0.15)
  lost <- without_alarm(implicit_filter(case$model, case$data, 1000, seed = 1))
  score <- function(fit) subset(forecast_scores(fit), variable == "z")$log_score
  expect_lt(score(fit), score(lost) - 0.5)
  # A result without particles has no effort to pass on, so the scores choose their own.
  bare <- suppressWarnings(kalman_filter(case$model, case$data))
  expect_equal(score(bare), score(fit), tolerance = 0.02)
})

test_that("a smoother has the spread that a faint mode gives", {
  skip_on_cran()
  case <- breaker("phase_slips", "held_out")
  fit <- merge(as.data.frame(implicit_smoother(case$model, case$data, seed = 1)), case$states)
  expect_lt(quantile(abs(fit$sd / fit$smooth_sd - 1), 0.9), 0.5) # without it, 0.9
})

test_that("the user's own code gets no further runs unless a check fails", {
  stepped <- 0
  model <- sde_model(
    dx ~ dw, y ~ normal(abs(x), 0.3), x ~ normal(0, 1),
    step = 1, t0 = 0, advance = function(x, t, dt, params) {
      stepped <<- stepped + nrow(x)
      x * exp(-dt)
    }
  )
  data <- data.frame(time = 1:6, y = c(1, 0.4, 1.2, 0.8, 1.5, 0.2))
  cost <- function(code) {
    before <- stepped
    force(code)
    stepped - before
  }
  fit <- implicit_filter(model, data, 1000, seed = 1)
  expect_gt(max(diagnostics(fit)$modes), 1)
  given <- cost(implicit_filter(model, data, 1000, seed = 1))
  expect_equal(cost(implicit_filter(model, data, seed = 1)), given)
})
