# Exact and censored data, the user's own density, and a covariance for each row.

fixed_at <- function(observations, x, data, ...) {
  model <- sde_model(dx ~ 0, observations, eval(bquote(x ~ .(x))), step = 1, ...)
  without_alarm(
    log_likelihood(model, data.frame(time = seq_len(nrow(data)), data), 1, filter = "sir")
  )$log_lik
}

test_that("gamma, beta and a density of one's own agree with R's", {
  y <- data.frame(y = c(0.01, 0.4, 0.97))
  expect_equal(fixed_at(y ~ gamma(x, 3), 0.7, y), sum(dgamma(y$y, 0.7, 3, log = TRUE)))
  expect_equal(
    fixed_at(y ~ gamma(x, x), 1e9, y / 1e5 + 1), sum(dgamma(y$y / 1e5 + 1, 1e9, 1e9, log = TRUE))
  )
  expect_equal(fixed_at(y ~ beta(x, 3), 0.7, y), sum(dbeta(y$y, 0.7, 3, log = TRUE)))
  own <- y ~ log_density(log(x) - x * y + floor(y) + log10(y) - lgamma(x) + pnorm(y, 1, x))
  expect_equal(
    fixed_at(own, 3, y),
    with(y, sum(dexp(y, 3, log = TRUE) + log10(y) - lgamma(3) + pnorm(y, 1, 3)))
  )
  expect_refusal(fixed_at(y ~ beta(x, 3), 1, data.frame(y = 1)), "data", "below 1")
})

test_that("huge counts and infinite limits agree with R's", {
  at <- function(observations, x, y, ...) fixed_at(observations, x, data.frame(y = y), ...)
  expect_equal(at(y ~ binomial(1e15, x), 2e-15, 3), dbinom(3, 1e15, 2e-15, log = TRUE))
  expect_equal(
    at(y ~ binomial(1e15, x), 0.25, 2.5e14 + 1e7), dbinom(2.5e14 + 1e7, 1e15, 0.25, log = TRUE)
  )
  expect_equal(at(y ~ poisson(x), 1e15, 1e15 + 3e7), dpois(1e15 + 3e7, 1e15, log = TRUE))
  expect_equal(
    at(y ~ neg_binomial(mu = x, size = 3), 1e14, 3e14), dnbinom(3e14, 3, mu = 1e14, log = TRUE)
  )
  expect_equal(at(y ~ neg_binomial(mu = x, size = Inf), 4, 0:9), sum(dpois(0:9, 4, log = TRUE)))
  expect_equal(at(y ~ student_t(df, x, 2), 4, 1, params = c(df = Inf)), dnorm(1, 4, 2, log = TRUE))
})

test_that("counts are drawn rightly near a probability of 1, and for a large mean", {
  draws <- function(observations) {
    simulate(sde_model(dx ~ 0, observations, x ~ 0.99, step = 1), 2e4, times = 0, seed = 1)$y
  }
  expect_mc_mean((draws(y ~ binomial(1e6, x)) - 99e4)^2, 9900)
  counts <- draws(y ~ neg_binomial(mu = 1e5, size = 2))
  expect_mc_mean(rbind(counts < 2e4, counts < 2e5), pnbinom(c(2e4, 2e5) - 1, 2, mu = 1e5))
})

test_that("a censored datum has the probability of its tail, in each family", {
  families <- list(
    list(quote(normal(x, 2)), function(f, y, ...) f("norm")(y, 0.5, 2, ...)),
    list(quote(lognormal(x, 2)), function(f, y, ...) f("lnorm")(y, 0.5, 2, ...)),
    list(quote(student_t(3, x, 1)), function(f, y, ...) f("t")(y - 0.5, 3, ...)),
    list(quote(gamma(x, 2)), function(f, y, ...) f("gamma")(y, 0.5, 2, ...)),
    list(quote(beta(x, 2)), function(f, y, ...) f("beta")(y, 0.5, 2, ...))
  )
  named <- function(letter) function(name) get(paste0(letter, name))
  data <- data.frame(y = c(0, 0.3, 0.4, 0.9), limit = c(0.1, 0.3, 0.3, 0.3))
  for (family in families) {
    observations <- eval(bquote(y ~ censored(.(family[[1]]), lower = limit, upper = 0.8)))
    wanted <- c(
      family[[2]](named("p"), c(0.1, 0.3)), family[[2]](named("d"), 0.4),
      family[[2]](named("p"), 0.8, lower.tail = FALSE)
    )
    expect_equal(fixed_at(observations, 0.5, data, covariates = "limit"), sum(log(wanted)))
  }
  far <- fixed_at(y ~ censored(normal(x, 1), upper = 60), 0, data.frame(y = 70))
  expect_equal(far, pnorm(-60, log.p = TRUE))
  expect_refusal(fixed_at(y ~ censored(poisson(x), lower = 1), 1, data), "model", "poisson")
  expect_refusal(fixed_at(y ~ censored(normal(x, 1), 1), 1, data), "model", "lower =")
})

test_that("each new family is guided far more sharply than by the standard filter", {
  skip_on_cran()
  for (observations in c(
    y ~ gamma(400, 400 / exp(x)), y ~ gamma(exp(2 * x) * 400, exp(x) * 400),
    y ~ beta(2000 * plogis(x), 2000 * plogis(-x)), y ~ censored(normal(x, 0.05), lower = 0)
  )) {
    model <- sde_model(dx ~ -0.3 * x * dt + 0.5 * dw, observations, x ~ normal(0, 0.5), step = 1)
    data <- simulate(model, times = 1:15, seed = 1)
    guided <- log_liks_of(model, data, 200, 40)
    bootstrap <- log_liks_of(model, data, 5e4, 8, filter = "sir")
    expect_lt(abs(mean(guided) - mean(bootstrap)), 4 * sqrt(var(guided) / 40 + var(bootstrap) / 8))
    expect_lt(sd(guided), sd(without_alarm(log_liks_of(model, data, 200, 40, filter = "sir"))) / 5)
  }
  own <- walk_model(observations = y ~ log_density(-50 * (y - x)^2 - log(2 * pi / 100) / 2))
  normal <- walk_model(observations = y ~ normal(x, 0.1))
  expect_equal(
    log_likelihood(own, walk_data, 10)$log_lik, log_lik_of(kalman_filter(normal, walk_data))
  )
})

test_that("an exact series has the density of its value, with the Jacobian", {
  data <- data.frame(time = c(0, 1, 1.5, 3), y = c(1.2, 0.7, NA, 2))
  seen <- na.omit(data)
  model <- sde_model(dx ~ 0.5 * dw, y ~ exact(x), x ~ normal(1, 2), step = 0.25, t0 = 0)
  walk <- function(x) sum(dnorm(diff(c(1, x)), 0, c(2, 0.5 * sqrt(diff(seen$time))), log = TRUE))
  expect_equal(log_lik_of(kalman_filter(model, data)), walk(seen$y))
  expect_equal(log_likelihood(model, data, 10)$log_lik, walk(seen$y))
  expect_unbiased(log_liks_of(model, data, 2000, 20, filter = "sir"), walk(seen$y))
  bridge <- implicit_smoother(model, data, 4000, seed = 1)
  expect_equal(bridge$mean, c(1.2, 0.7, 1.025, 2), tolerance = 0.02)
  expect_equal(bridge$sd, c(0, 0, 0.5 * sqrt(0.375), 0), tolerance = 0.05)

  logged <- update(model, observations = y ~ exact(exp(x)))
  expect_unbiased(log_liks_of(logged, data, 200, 10), walk(log(seen$y)) - sum(log(seen$y)))
  fixed <- update(model, initial = x ~ 1.2)
  expect_equal(
    log_likelihood(fixed, data, 10)$log_lik, log_likelihood(fixed, data[-1, ], 10)$log_lik
  )
  expect_equal(residuals(implicit_filter(fixed, data, seed = 1))$time, c(1, 3))
  expect_refusal(implicit_filter(update(model, initial = x ~ 1), data), "stopped", "must match")
  fit <- implicit_filter(model, data[1:2, ], seed = 1)
  expect_identical(update(fit, data[3:4, ]), implicit_filter(model, data, seed = 1))
  expect_equal(predict(fit, 5)$sd, c(1, 1), tolerance = 0.04)
})

test_that("what cannot serve an observation says so", {
  smooth <- list(dx ~ v * dt, dv ~ dw)
  make <- function(...) sde_model(smooth, y ~ exact(x), list(x ~ 0, v ~ 0), step = 1, t0 = 0, ...)
  expect_refusal(make(), "model", c("No noise", "y ~ exact(x)"))
  one <- data.frame(time = 1, y = 0.4)
  expect_equal(
    log_likelihood(make(scheme = "exponential"), one)$log_lik,
    dnorm(0.4, 0, sqrt(1 / 3), log = TRUE)
  )

  exact <- walk_model(observations = y ~ exact(x))
  expect_refusal(ensemble_kalman_filter(exact, walk_data), "model", "exact")
  expect_refusal(implicit_filter(exact, walk_data, map = "laplace"), "map", "exact")
  expect_refusal(
    sir_filter(exact, walk_data[c(1, 2, 2), ], repeated = "replicates"), "data", "exact"
  )
  censored <- walk_model(observations = y ~ censored(normal(x, 1), lower = 0))
  expect_refusal(kalman_filter(censored, walk_data), "model", "censored")
  own <- walk_model(observations = y ~ log_density(-abs(y - x) - log(2)))
  fit <- implicit_filter(own, walk_data, seed = 1)
  expect_refusal(simulate(own, times = 1), "model", "log_density")
  expect_refusal(residuals(fit), "model", "log_density")
  expect_equal(predict(fit, 9)$variable, "x")
})

test_that("residuals are standard normal for exact and censored data", {
  skip_on_cran()
  for (observations in list(
    y ~ exact(x), y ~ censored(normal(x, 0.3), lower = 4.8, upper = 5.8),
    list(y ~ exact(log(x)), z ~ gamma(30, 30 / x))
  )) {
    model <- sde_model(
      dx ~ (5 - x) * dt + 0.4 * sqrt(abs(x)) * dw, observations, x ~ 5, step = 0.25, t0 = 0
    )
    fit <- implicit_filter(model, simulate(model, times = 1:300, seed = 1), 300, seed = 1)
    expect_standard_normal(residuals(fit)$residual)
  }
})

test_that("each row can have its own error ellipse", {
  model <- sde_model(
    list(dx ~ 0, dz ~ 0), c(a, b) ~ mvnormal(c(x, z), s^2 * matrix(c(1, r, r, 1), 2) + diag(k, 2)),
    list(x ~ 1, z ~ 2),
    covariates = c("s", "r"), params = c(k = 0.1), step = 1
  )
  data <- data.frame(
    time = 1:4, a = c(0, 2, NA, NA), b = c(1, 2.5, 4, NA), s = c(1, 2, 3, NA),
    r = c(0.5, -0.8, 0, NA)
  )
  pair <- function(errors, s, r) {
    cov <- s^2 * matrix(c(1, r, r, 1), 2) + diag(0.1, 2)
    -log(2 * pi) - log(det(cov)) / 2 - c(errors %*% solve(cov, errors)) / 2
  }
  wanted <- pair(c(-1, -1), 1, 0.5) + pair(c(1, 0.5), 2, -0.8) + dnorm(2, 0, sqrt(9.1), log = TRUE)
  for (filter in filters) expect_equal(log_lik_of(filter(model, data)), wanted)
  draws <- simulate(model, 3000, data = data[1:2, ], seed = 1)
  expect_mc_mean(matrix((draws$a - 1) * (draws$b - 2), 2), c(0.5, -3.2))
  expect_refusal(kalman_filter(model, transform(data, r = 2)), "params", c("definite", "time 1"))
})
