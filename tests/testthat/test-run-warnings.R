for (name in names(particle_filters)) {
  filter <- particle_filters[[name]]

  test_that(paste(name, "gives a finite likelihood for data 50 sd from every particle"), {
    data <- data.frame(time = 1, y = 50)
    fixed <- filter(walk_model(initial = x ~ 0), data, seed = 1)
    expect_equal(log_lik_of(fixed), dnorm(50, log = TRUE))
    expect_true(is.finite(logLik(without_alarm(filter(walk_model(), data, seed = 1)))))
  })

  test_that(paste(name, "counts the particles that leave a domain, and warns once"), {
    # A particle survives if it starts above 0.
    model <- walk_model(dx ~ sqrt(x) * dt, initial = x ~ normal(1, 1), t0 = 0)
    data <- data.frame(time = 1:2, y = NA)
    runs <- lapply(1:20, function(seed) hold_warnings(filter(model, data, 500, seed = seed)))
    expect_unbiased(vapply(runs, function(run) log_lik_of(run$value), 0), log(pnorm(1)))
    run <- runs[[1]]
    expect_gt(diagnostics(run$value)$failures[1], 0)
    expect_true(all(is.finite(run$value$mean)))
    expect_length(run$warnings, 1)
    expect_s3_class(run$warnings[[1]], "implicitpf_warning_failures")
    expect_says(run$warnings[[1]], c("`x`", "time 0", "dx ~ sqrt(x) * dt"))
  })

  test_that(paste(name, "names an observation whose density is undefined"), {
    model <- walk_model(observations = y ~ poisson(x))
    run <- hold_warnings(filter(model, data.frame(time = 3, y = 0), seed = 1))
    expect_says(run$warnings[[1]], c("y ~ poisson(x)", "time 3"))
  })

  test_that(paste(name, "stops with the results so far when every weight is 0"), {
    model <- walk_model(observations = y ~ binomial(3, plogis(x)))
    data <- data.frame(time = c(10, 11, 12, 13), y = c(1, 2, 4, 1))
    error <- expect_refusal(filter(model, data, seed = 1), "stopped", "time 12")
    expect_identical(error$results$mean, filter(model, data[1:2, ], seed = 1)$mean)
    expect_equal(nrow(diagnostics(error$results)), 2)
    run <- hold_warnings(log_likelihood(model, data, filter = name, seed = 1))
    expect_identical(run$value$log_lik, -Inf)
    expect_s3_class(run$warnings[[1]], "implicitpf_warning_stopped")
  })
}

test_that("a collapse gives one warning, with the times and what to try", {
  data <- data.frame(time = 1:4, y = c(NA, 0, NA, 1))
  model <- walk_model(observations = y ~ normal(x, 0.001))
  for (run in list(
    hold_warnings(sir_filter(model, data, seed = 1)),
    hold_warnings(log_likelihood(model, data, filter = "sir", replicates = 3, seed = 1))
  )) {
    expect_length(run$warnings, 1)
    expect_s3_class(run$warnings[[1]], "implicitpf_warning_collapse")
    expect_says(run$warnings[[1]], c("times 2, ", "implicit filter", "more particles"))
    expect_true(all(c(2, 4) %in% run$warnings[[1]]$times))
  }
})

test_that("Euler steps that blow up suggest leaving out the step", {
  model <- walk_model(dx ~ -x^3 * dt + 0.1 * dw, initial = x ~ 10, t0 = 0)
  data <- data.frame(time = 20, y = 0)
  for (filter in filters) expect_refusal(filter(model, data), "stopped", "Leave out `step`")
  expect_says(hold_warnings(simulate(model, times = 20))$warnings[[1]], "Leave out `step`")
})

test_that("a map that blows up is not told to take a smaller step, which would change it", {
  model <- walk_model(dx ~ -x^3 * dt + 0.1 * dw, initial = x ~ 10, t0 = 0, scheme = "discrete")
  said <- hold_warnings(simulate(model, times = 20))$warnings[[1]]
  expect_says(said, "map may be unstable")
  expect_false(grepl("`step`", conditionMessage(said), fixed = TRUE))
})
