# A level and a drift for each subject, which are correlated. The model is linear.
growth <- sde_model(
  dx ~ rate * dt + a * dw, y ~ normal(level + x, 0.5), x ~ 0,
  random = c(level, rate) ~ mvnormal(c(mu * treated, 1), matrix(c(1, r, r, 0.5), 2)),
  covariates = "treated", params = c(mu = 2, r = 0.4, a = 0.3), step = 1, t0 = 0
)
design <- data.frame(who = rep(c("b", "a", "c"), c(4, 3, 1)), day = c(1:4, 2, 3, 7, 1))
design$treated <- as.numeric(design$who == "a")
study <- simulate(growth, data = design, time = "day", id = "who", seed = 1)
study <- setNames(study[c("who", "time", "treated", "y")], c("who", "day", "treated", "y"))
panel <- sde_data(study, time = "day", id = "who")

# One subject's log-likelihood, and the posterior mean and sd of its effects.
exact_subject <- function(rows) {
  prior <- matrix(c(1, 0.4, 0.4, 0.5), 2)
  loads <- cbind(1, rows$day)
  cov <- loads %*% prior %*% t(loads) + 0.09 * outer(
    rows$day, rows$day, pmin
  ) + diag(0.25, nrow(rows))
  centre <- c(2 * rows$treated[1], 1)
  errors <- rows$y - loads %*% centre
  gain <- prior %*% t(loads) %*% solve(cov)
  list(
    log_lik = -c(
      nrow(rows) * log(2 * pi) + determinant(cov)$modulus + t(errors) %*% solve(cov, errors)
    ) / 2,
    mean = centre + c(gain %*% errors), sd = sqrt(diag(prior - gain %*% loads %*% prior))
  )
}
exact <- gather(lapply(split(study, study$who), exact_subject))

test_that("the subjects' log-likelihoods add, with correlated effects", {
  expect_equal(log_likelihood(growth, panel, 10)$log_lik, sum(exact$log_lik))
  parts <- diagnostics(kalman_filter(growth, study, time = "day", id = "who"))
  expect_equal(c(rowsum(parts$log_lik, parts$who)), exact$log_lik)
  expect_unbiased(log_liks_of(growth, panel, 2000, 20, filter = "sir"), sum(exact$log_lik))
  pooled <- log_likelihood(growth, panel, 2000, filter = "sir", replicates = 20, seed = 1)
  expect_lt(abs(pooled$log_lik - sum(exact$log_lik)), 4 * pooled$se)
})

test_that("ranef() is the posterior of the effects, with or without nlme", {
  effects <- ranef(kalman_filter(growth, panel))
  expect_named(effects, c("who", "variable", "mean", "sd", "lower", "upper", "median"))
  expect_equal(effects[c("mean", "sd")], data.frame(exact[c("mean", "sd")]))
  for (run in filters[c("implicit", "smoother")]) {
    fit <- run(growth, panel)
    expect_lt(max(abs(ranef(fit)$mean - exact$mean) / exact$sd), 0.25)
    last <- subset(particles(fit), who == "a" & time == 7)
    expect_equal(sum(last$weight * last$rate), ranef(fit)$mean[2])
  }
  expect_refusal(ranef(kalman_filter(walk_model(), walk_data)), "fit", "random")
  skip_if_not_installed("nlme")
  expect_identical(nlme::ranef(fit), ranef(fit))
  theirs <- nlme::lme(distance ~ age, nlme::Orthodont, ~1)
  expect_identical(ranef(theirs), nlme::ranef(theirs))
})

test_that("a subject's result owes nothing to the others, their order, the ids' class or threads", {
  numbered <- transform(study, who = match(who, c("a", "b", "c")) * 1e5)
  forms <- list(
    numbered[8:1, ], transform(numbered, who = sprintf("%d", who)),
    transform(numbered, who = factor(sprintf("%d", who), sprintf("%d", 5:1 * 1e5))),
    numbered[numbered$who == 2e5, ], rbind(numbered, list(7, 3, 1, NA))
  )
  for (run in filters) {
    own <- function(data, ...) {
      fit <- without_alarm(run(growth, data, time = "day", id = "who", ...))
      expect_identical(class(fit$who), class(data$who))
      list(
        fit$mean[id_keys(fit$who) == "200000"],
        with(residuals(fit), residual[id_keys(who) == "200000"])
      )
    }
    for (data in forms) expect_identical(own(data), own(numbered))
  }
  expect_identical(filters$implicit(growth, panel, threads = 2), filters$implicit(growth, panel))
  twins <- sde_data(data.frame(who = 1:2, time = 1, treated = 0, y = 0), id = "who")
  expect_true(diff(diagnostics(filters$sir(growth, twins))$log_lik) != 0)
})

test_that("the workers of a plan divide the subjects, with the same results", {
  skip_on_cran()
  results <- function() {
    list(
      without_alarm(lapply(filters, function(run) run(growth, panel))),
      simulate(growth, 2, data = panel, seed = 1),
      log_likelihood(growth, panel, seed = 1)
    )
  }
  here <- results()
  previous <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(previous))
  expect_identical(results(), here)
})

test_that("update() takes new rows and new subjects", {
  for (run in filters) {
    for (keep in c(TRUE, FALSE)) {
      options <- if (!identical(run, filters$kalman)) list(keep_particles = keep)
      fit <- function(data) without_alarm(do.call(run, c(list(growth, data), options)))
      later <- without_alarm(update(fit(panel[c(4, 5, 8), ]), study[c(1:3, 6:7), ]))
      expect_identical(later, fit(panel))
    }
  }
  expect_refusal(update(fit(panel), study[5, ]), "data", c("subject b", "not after"))
})

test_that("forecasts serve known subjects and new ones", {
  plan <- data.frame(who = c("new", "a"), day = 9, treated = 1)
  fits <- lapply(filters[c("kalman", "implicit")], function(run) run(growth, panel))
  forecasts <- lapply(fits, predict, data = plan, variables = c("rate", "y"))
  expect_equal(forecasts$kalman$who, c("a", "a", "new", "new"))
  expect_equal(forecasts$kalman$mean[-2], c(exact$mean[2], 1, 11))
  expect_equal(forecasts$kalman$sd[4]^2, 1 + 81 * 0.5 + 18 * 0.4 + 9 * 0.09 + 0.25)
  expect_lt(max(abs(forecasts$implicit$mean - forecasts$kalman$mean) / forecasts$kalman$sd), 0.25)
  expect_equal(forecasts$implicit$sd, forecasts$kalman$sd, tolerance = 0.1)
  everyone <- predict(fits$implicit, 8:9)
  expect_equal(unique(everyone$who), c("a", "b", "c"))
  expect_equal(drawn(everyone)$panels, 3)
  expect_equal(drawn(forecasts$implicit)$panels, 2)
  expect_equal(drawn(fits$implicit, subjects = "b")$panels, 1)
  expect_equal(summary(fits$kalman)$time, c(7, 4, 1))
})

test_that("simulate() draws new subjects in the design", {
  draws <- simulate(growth, 2000, data = panel, seed = 1)
  expect_equal(names(draws)[1:3], c("who", "sim", "time"))
  first <- draws[!duplicated(draws[c("who", "sim")]), ]
  expect_mc_mean(matrix(first$level, 3), c(2, 0, 0))
  expect_mc_mean(with(first, (level - 2 * treated) * (rate - 1)), 0.4)
  expect_mc_mean(apply(matrix(first$rate - 1, 3)[1:2, ], 2, prod), 0)
})

test_that("an effect on the noise's size, and one on counts, agree with quadrature", {
  skip_on_cran()
  over_effect <- function(data, f) {
    sum(vapply(split(data$y, data$id), function(y) {
      log(integrate(function(z) dnorm(z) * vapply(z, f, 0, y), -8, 8, abs.tol = 0)$value)
    }, 0))
  }
  design <- expand.grid(time = 1:12, id = 1:4)
  noisy <- sde_model(
    dx ~ a * dw, y ~ normal(x, 0.3), x ~ 0, random = a ~ lognormal(0, 0.6), step = 1, t0 = 0
  )
  data <- simulate(noisy, data = design, id = "id", seed = 1)
  expect_unbiased(log_liks_of(noisy, data, 1000, 12, id = "id"), over_effect(data, function(z, y) {
    root <- chol(exp(1.2 * z) * outer(1:12, 1:12, pmin) + diag(0.09, 12))
    prod(dnorm(backsolve(root, y, transpose = TRUE)) / diag(root))
  }))
  counted <- sde_model(
    dx ~ k * dt, y ~ poisson(exp(x)), x ~ 1, random = k ~ normal(0.1, 0.1), step = 1, t0 = 0
  )
  data <- simulate(counted, data = design, id = "id", seed = 1)
  wanted <- over_effect(data, function(z, y) prod(dpois(y, exp(1 + (0.1 + 0.1 * z) * 1:12))))
  expect_unbiased(log_liks_of(counted, data, 1000, 12, id = "id"), wanted)
})

test_that("the effects of a subject with 500 rows do not wear down", {
  skip_on_cran()
  model <- sde_model(
    dx ~ k * (level - x) * dt + 0.5 * dw, y ~ normal(x, 0.3), x ~ 0,
    random = list(k ~ lognormal(-1, 0.4), level ~ normal(0, 1)), step = 1, t0 = 0
  )
  data <- simulate(model, times = 1:500, seed = 1)
  grid <- expand.grid(k = exp(seq(-2.6, 0.4, by = 0.02)), level = seq(-3, 3, by = 0.02))
  mean <- variance <- 0
  log_mass <- dnorm(log(grid$k), -1, 0.4, log = TRUE) + dnorm(grid$level, log = TRUE)
  for (y in data$y) {
    mean <- mean + grid$k * (grid$level - mean)
    variance <- (1 - grid$k)^2 * variance + 0.25
    log_mass <- log_mass + dnorm(y, mean, sqrt(variance + 0.09), log = TRUE)
    mean <- mean + variance / (variance + 0.09) * (y - mean)
    variance <- variance * 0.09 / (variance + 0.09)
  }
  wanted <- cov.wt(grid, exp(log_mass - max(log_mass)), method = "ML")
  sds <- unname(sqrt(diag(wanted$cov)))
  for (run in list(implicit_filter, implicit_smoother)) {
    fit <- run(model, data, 500, keep_particles = FALSE, seed = 1)
    effects <- ranef(fit)
    expect_lt(max(abs(effects$mean - wanted$center) / sds), 0.5)
    expect_lt(max(abs(log(effects$sd / sds))), 0.3)
    expect_gt(length(unique(particles(fit)$k)), 50)
  }
})

test_that("errors and warnings name the subjects, once", {
  refused <- function(data, ...) {
    expect_refusal(kalman_filter(growth, data, time = "day", id = "who"), "data", c(...))
  }
  refused(transform(study, who = replace(who, 3, NA)), "who", "row 3")
  refused(transform(study, treated = replace(treated, 6, 9)), "treated", "subject b", "row 6")
  refused(study[c(1:8, 5), ], "Rows 5, 9 of subject b")
  refused(transform(study, day = replace(day, 8, -1)), "row 8", "subject c", "before `t0`")
  refused(sde_data(study[-3], time = "day", id = "who", covariates = study[1:7, 1:3]), "Subject c")
  expect_refusal(kalman_filter(growth, study, time = "day"), "data", "id = ")

  wild <- transform(study, y = y + 40 * (who != "b"))
  warnings <- capture_warnings(sir_filter(growth, wild, time = "day", id = "who", seed = 1))
  expect_length(warnings, 1)
  expect_match(warnings, "subject a.*subject c")
  expect_no_match(warnings, "subject b")

  bounded <- update(growth, observations = y ~ binomial(2, 0.5))
  counts <- sde_data(transform(study, y = c(1, 1, 1, 1, 5, 1, 1, 1)), time = "day", id = "who")
  error <- expect_error(sir_filter(bounded, counts, seed = 1), "subject b")
  expect_equal(error$results$who, c("a", "a", "a", "b", "c"))
})

test_that("a table without ids serves every subject, and each starts at its own first time", {
  model <- walk_model(dx ~ 1 * dt, initial = x ~ 0, events = list(dose = x ~ x + dose))
  rows <- data.frame(id = c(1, 1, 2, 2), time = c(0, 5, 2, 4), y = NA)
  data <- sde_data(rows, id = "id", events = data.frame(time = 3, dose = 10))
  expect_equal(kalman_filter(model, data)$mean, c(0, 15, 0, 12))
})

test_that("an absurd spread of an effect gives a number, as an optimiser may try one", {
  skip_on_cran()
  case <- applied_case("diaries", 26)
  wide <- data.frame(sd_k = c(10, 30, 100, 1e3, 1e5))
  runs <- suppressWarnings(log_likelihood(case$model, case$data, 100, params = wide, seed = 26))
  expect_true(all(runs$log_lik < case$exact()))
})

test_that("described data can be transformed and summarised like any table", {
  doses <- data.frame(day = 3, dose = 10)
  described <- function(rows) sde_data(rows, time = "day", id = "who", events = doses)
  shift <- 2
  expect_identical(
    transform(described(study), y = y + shift, z = 1),
    described(transform(study, y = y + shift, z = 1))
  )
  expect_identical(summary(described(study)), summary(study))
})
