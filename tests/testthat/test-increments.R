counts <- source_reference("counts.R")$counts

# Immigration and death, of which a share is seen.
flock <- sde_model(
  dn ~ arrivals - deaths, seen ~ binomial(n, rho), n ~ poisson(6),
  increments = list(arrivals ~ poisson(inflow * dt), deaths ~ euler_multinomial(n, mu)),
  params = c(inflow = 2, mu = 0.4, rho = 0.7), scheme = "discrete", step = 0.5, t0 = 0
)
flock_data <- data.frame(time = 1:12, seen = c(4, 5, 2, NA, 0, 1, 7, 9, 6, 3, 3, 4))

# Its likelihood, and its filtering and smoothing masses, on the lattice from 0 to 40.
flock_exact <- function(params = coef(flock), seen = flock_data$seen, density = NULL) {
  n <- 0:40
  stay <- outer(n, n, stats::dbinom, exp(-params[["mu"]] / 2))
  half <- stats::dpois(outer(n, n, "-"), params[["inflow"]] / 2) %*% stay
  move <- half %*% half
  density <- density %||% function(y, n) stats::dbinom(y, n, params[["rho"]])
  fits <- vapply(seen, function(y) if (is.na(y)) n^0 else density(y, n), n + 0)
  ahead <- behind <- fits
  mass <- stats::dpois(n, 6)
  later <- n^0
  for (i in seq_along(seen)) {
    mass <- ahead[, i] <- move %*% mass * fits[, i]
    behind[, length(seen) + 1 - i] <- later
    later <- crossprod(move, later * fits[, length(seen) + 1 - i])
  }
  list(
    log_lik = log(sum(mass)), filter = colSums(n * prop.table(ahead, 2)),
    smooth = colSums(n * prop.table(ahead * behind, 2)), next_mass = prop.table(move %*% mass)
  )
}

test_that("the learned and the standard likelihoods of counts are unbiased", {
  truth <- flock_exact()$log_lik
  expect_unbiased(log_liks_of(flock, flock_data, 200, 200), truth)
  expect_unbiased(log_liks_of(flock, flock_data, 200, 100, lag = 1), truth)
  expect_unbiased(log_liks_of(flock, flock_data, 500, 200, filter = "sir"), truth)
  filtered <- vapply(1:100, function(seed) {
    logLik(without_alarm(implicit_filter(flock, flock_data, 200, seed = seed)))
  }, 0)
  expect_unbiased(filtered, truth)
})

test_that("the runs of a design share the first one's guides, and each is unbiased", {
  inputs <- open_inputs(flock, flock_data, "time", NULL, "error")
  settings <- particle_settings(plain_method("learned"), 200, "systematic", 0.5, 1, 1)
  values <- cbind(coef(flock), c(3, 0.6, 0.55))
  likelihood <- filter_likelihood(
    new_problem(inputs$model, inputs$data, NULL, coef(flock), settings, FALSE)
  )
  shared <- vapply(1:200, function(key) likelihood$at(values, 200, key, "design")$value, c(0, 0))
  expect_unbiased(shared[2, ], flock_exact(values[, 2])$log_lik)
  expect_identical(likelihood$at(values, 200, 1, "value")$value == shared[, 1], c(TRUE, FALSE))
})

test_that("the default is right and precise on counts, jumps and regimes", {
  skip_on_cran()
  for (name in names(counts)) {
    case <- counts[[name]]()
    truth <- if (name == "school") -60.1229 else case$exact()
    result <- expect_no_warning(log_likelihood(case$model(), case$data(), seed = 1))
    expect_lt(result$se, 0.2, label = name)
    expect_lt(abs(result$log_lik - truth), 4 * max(result$se, 0.05), label = name)
  }
})

test_that("kicks leave the likelihood unbiased", {
  skip_on_cran()
  for (case in list(counts$merton(3, 40), counts$spikes(1, 40), counts$extinction())) {
    expect_unbiased(log_liks_of(case$model(), case$data(), 400, 100), case$exact())
  }
})

test_that("exact() of a count is a probability, and of a value with jumps a density", {
  counted <- update(flock, observations = seen ~ exact(n))
  truth <- flock_exact(density = function(y, n) as.numeric(y == n))$log_lik
  expect_unbiased(log_liks_of(counted, flock_data, 500, 60), truth)
  states <- implicit_filter(counted, flock_data, seed = 1)
  expect_equal(states$mean[-4], flock_data$seen[-4])
  expect_true(all(is.finite(residuals(states, seed = 1)$residual[-4])))

  jumpy <- sde_model(
    dx ~ 0.5 * dw + jump, y ~ exact(x), x ~ 0,
    increments = list(hits ~ poisson(0.1 * dt), jump ~ normal(0, 3 * sqrt(hits))),
    scheme = "discrete", step = 0.5, t0 = 0
  )
  changes <- c(0.3, -0.5, 5, 0.1, -1.6, 0.4)
  density <- function(change) {
    sum(stats::dpois(0:9, 0.1) * stats::dnorm(change, 0, sqrt(0.25 + 9 * 0:9)))
  }
  data <- data.frame(time = 1:6, y = cumsum(changes))
  expect_unbiased(log_liks_of(jumpy, data, 500, 40), sum(log(vapply(changes, density, 0))))
})

test_that("the filter, the smoother and a forecast of counts are right, and stay whole", {
  truth <- flock_exact()
  means <- function(verb) {
    vapply(1:12, function(seed) verb(flock, flock_data, seed = seed)$mean, truth$filter)
  }
  expect_mc_mean(means(implicit_filter), truth$filter, 0.01, scale = 1)
  expect_mc_mean(means(implicit_smoother), truth$smooth, 0.01, scale = 1)
  filtered <- implicit_filter(flock, flock_data, 5000, seed = 1, keep_particles = TRUE)
  forecast <- predict(filtered, 13, variables = "n", seed = 1)
  expect_lt(abs(forecast$mean - sum(0:40 * truth$next_mass)), 0.15)
  values <- c(
    particles(filtered)$n, particles(implicit_smoother(flock, flock_data, seed = 1))$n,
    unlist(forecast[c("lower", "upper", "median")]), simulate(flock, 50, times = 1:9, seed = 1)$n
  )
  expect_true(all(values == round(values) & values >= 0))
})

test_that("the smoother keeps its variety over a long series of regimes", {
  case <- counts$hamilton()
  smoothed <- expect_no_warning(implicit_smoother(case$model(), case$data(), seed = 1))
  expect_gt(min(diagnostics(smoothed)$distinct), 30)
})

test_that("paths of counts exchange their pasts, and so stay right far back in a long series", {
  chain <- sde_model(
    dr ~ to - r, y ~ normal(r, 0.7), r ~ categorical(c(0.5, 0.5)),
    increments = to ~ categorical(c(ifelse(r == 1, 0.9, 0.3), ifelse(r == 1, 0.1, 0.7))),
    scheme = "discrete", step = 1
  )
  data <- simulate(chain, times = 1:400, seed = 1)[c("time", "y")]
  moves <- matrix(c(0.9, 0.3, 0.1, 0.7), 2)
  seen <- lapply(data$y, stats::dnorm, 1:2, 0.7)
  ahead <- function(mass, fit) prop.table(c(mass %*% moves) * fit)
  behind <- function(fit, mass) prop.table(c(moves %*% (fit * mass)))
  forward <- Reduce(ahead, seen[-1], seen[[1]], accumulate = TRUE)
  backward <- Reduce(behind, seen[-1], c(1, 1), right = TRUE, accumulate = TRUE)
  truth <- mapply(function(a, b) 1 + prop.table(a * b)[2], forward, backward)
  runs <- lapply(1:12, function(seed) implicit_smoother(chain, data, 500, seed = seed))
  expect_mc_mean(vapply(runs, function(run) run$mean[1:10], numeric(10)), truth[1:10], scale = 1)
  expect_gt(min(diagnostics(runs[[1]])$distinct), 150)
})

test_that("update() and threads leave a filter of counts as it is", {
  whole <- implicit_filter(flock, flock_data, seed = 1)
  first <- unserialize(serialize(implicit_filter(flock, flock_data[1:7, ], seed = 1), NULL))
  expect_equal(update(first, flock_data[8:12, ])$mean, whole$mean)
  expect_identical(
    log_likelihood(flock, flock_data, 5000, seed = 1, threads = 2),
    log_likelihood(flock, flock_data, 5000, seed = 1)
  )
})

test_that("residuals of counts are standard normal under the model", {
  data <- simulate(flock, times = 1:400, seed = 1)[c("time", "seen")]
  scores <- residuals(sir_filter(flock, data, seed = 1), seed = 1)$residual
  expect_mc_mean(rbind(scores, scores^2), c(0, 1))
})

test_that("a fit of counts finds the exact maximum, and serves every verb", {
  skip_on_cran()
  data <- simulate(flock, times = 1:40, seed = 2)[c("time", "seen")]
  height <- function(inflow) flock_exact(replace(coef(flock), "inflow", inflow), data$seen)$log_lik
  top <- stats::optimize(height, c(0.5, 5), maximum = TRUE)$maximum
  error <- 1 / sqrt(-c(stats::optimHess(top, height)))
  fit <- fit_sde(flock, data, c(inflow = 1), lower = 0, seed = 1)
  expect_lt(abs(fit$estimate - top) / error, 0.2)
  expect_lt(abs(fit$std_error / error - 1), 0.2)
  expect_equal(nrow(implicit_smoother(fit, seed = 1)), 40)
  expect_lt(predict(fit, 45, params = c(inflow = 0), variables = "n", seed = 1)$mean, 1.5)
  draws <- sample_posterior(fit, prior = inflow ~ uniform(0, 10), n_iter = 300, seed = 1)
  expect_lt(abs(mean(draws$inflow) - top) / error, 0.7)
  expect_s3_class(fit_sde(fit, seed = 1), "implicitpf_mle")
})

test_that("increments take indices, subjects, effects, and definitions with dt", {
  towns <- sde_model(
    dn[i] ~ arrivals[i] - deaths[i] - moves[i], seen[i] ~ binomial(n[i], rho), n[i] ~ poisson(6),
    increments = list(
      arrivals[i] ~ poisson(expected),
      c(deaths[i], moves[i]) ~ euler_multinomial(n[i], c(mu / 4, 3 * mu / 4))
    ),
    definitions = expected ~ inflow * log(exp(dt)), index = list(i = 1:2), params = coef(flock),
    scheme = "discrete", step = 0.5, t0 = 0
  )
  data <- data.frame(time = 1:12, seen1 = flock_data$seen, seen2 = rev(flock_data$seen))
  truth <- flock_exact()$log_lik + flock_exact(seen = data$seen2)$log_lik
  expect_unbiased(log_liks_of(towns, data, 500, 60), truth)
  long <- data.frame(id = rep(1:2, each = 12), time = 1:12, seen = c(data$seen1, data$seen2))
  expect_unbiased(log_liks_of(flock, long, 200, 60, id = "id"), truth)

  mixed <- update(flock, random = inflow ~ gamma(8, 4))
  each <- function(inflow) exp(flock_exact(replace(coef(flock), "inflow", inflow))$log_lik)
  places <- stats::qgamma(stats::ppoints(60), 8, 4)
  expect_unbiased(log_liks_of(mixed, flock_data, 500, 60), log(mean(vapply(places, each, 0))), 0.01)
})

test_that("a continuous family may start a model that has derivatives", {
  model <- sde_model(dx ~ 0, y ~ poisson(x), x ~ gamma(3, 2), step = 1, t0 = 0)
  result <- log_likelihood(model, data.frame(time = 1, y = 9), replicates = 8, seed = 1)
  expect_within_error(result, stats::dnbinom(9, 3, mu = 1.5, log = TRUE))
  rounded <- update(model, initial = x ~ round(k), params = c(k = 2.5))
  expect_equal(simulate(rounded, times = 1)$x, 2)
})

test_that("a bad argument names the increment, the time and the values", {
  with_increments <- function(...) update(flock, increments = list(arrivals ~ poisson(1), ...))
  expect_refusal(
    sir_filter(with_increments(deaths ~ euler_multinomial(n, 2.2 - t)), flock_data, seed = 1),
    "stopped", c("deaths", "time 2.5", "rate1 = -0.3")
  )
  expect_refusal(
    implicit_filter(with_increments(deaths ~ binomial(0 * n + 2.5, 0.1)), flock_data, seed = 1),
    "stopped", c("deaths", "time 0", "size = 2.5")
  )
  expect_warning(
    simulate(with_increments(deaths ~ categorical(c(0.5, t))), times = 1, seed = 1),
    "prob1 = 0.5, prob2 = 0", class = "implicitpf_warning_failures"
  )
  expect_refusal(with_increments(deaths ~ categorical(c(mu, mu))), "params", "must be 1")
  expect_refusal(update(flock, params = c(mu = -1)), "params", c("euler_multinomial", "-1"))
})

test_that("what cannot serve increments refuses them by name", {
  normal <- update(flock, observations = seen ~ normal(n, 1))
  calls <- alist(
    kalman_filter(normal, flock_data), ensemble_kalman_filter(normal, flock_data),
    log_likelihood(normal, flock_data, filter = "laplace"),
    implicit_filter(normal, flock_data, map = "algorithm_b"),
    implicit_smoother(normal, flock_data, method = "backward"),
    identify_params(normal, flock_data, c(mu = 1))
  )
  for (call in calls) expect_refusal(eval(call), "model", "increments")
  expect_refusal(update(flock, step = NULL, scheme = "auto"), "argument", c("increments", "step"))
  expect_refusal(update(flock, observations = seen ~ poisson(deaths)), "model", "within a step")
  expect_refusal(update(flock, dynamics = dn ~ -mu * n + dw), "model", "neither")
  expect_refusal(
    update(flock, increments = list(c(arrivals, deaths) ~ euler_multinomial(n, mu))),
    "model", "a rate for each"
  )
  expect_refusal(
    update(flock, increments = list(arrivals ~ poisson(deaths), deaths ~ poisson(arrivals))),
    "model", "depends on itself"
  )
})
