test_that("the Kalman filter's residuals are its standardised innovations", {
  fit <- kalman_filter(cases$nile$model, Nile)
  errors <- residuals(fit)
  expect_named(errors, c("time", "variable", "residual"))
  spread <- sqrt(c(500^2, fit$sd[-100]^2 + 1469.1) + 15099)
  expect_equal(errors$residual, c(Nile - c(1000, fit$mean[-100])) / spread)
  expect_identical(class(errors[1:2, ]), "data.frame")
})

test_that("the columns of an mvnormal() are conditional in sequence, and gaps are left out", {
  case <- cases$oscillator
  errors <- residuals(kalman_filter(case$model, case$data))
  present <- t(!is.na(case$data[c("position", "velocity")]))
  expect_identical(errors$variable, rownames(present)[row(present)[present]])
  # A Gaussian log-likelihood is a constant less half the sum of their squares.
  moved <- transform(case$data, velocity = velocity + sin(time))
  fits <- lapply(list(case$data, moved), kalman_filter, model = case$model)
  totals <- sapply(fits, function(fit) log_lik_of(fit) + sum(residuals(fit)$residual^2) / 2)
  expect_equal(totals[1], totals[2])
})

test_that("every kind of fit has the Kalman filter's residuals on a linear model", {
  model <- cases$oscillator$model
  data <- cases$oscillator$data[1:12, ]
  expected <- residuals(kalman_filter(model, data))$residual
  runs <- list(
    implicit_filter, sir_filter, implicit_smoother, ensemble_kalman_filter,
    function(...) implicit_filter(..., map = "laplace", lag = 2)
  )
  for (run in runs) {
    estimates <- sapply(1:10, function(seed) residuals(run(model, data, seed = seed))$residual)
    expect_mc_mean(estimates, expected)
  }
})

test_that("precise data do not make false outliers, and true ones stay", {
  model <- walk_model(observations = list(
    y ~ normal(x, 0.001), c(a, b) ~ mvnormal(c(x, 2 * x), diag(2) / 1e6)
  ))
  x <- cumsum(c(0, 3.8, -4.2, 0.5, 9))
  data <- data.frame(time = 1:5, y = x, a = x, b = 2 * x + 0.001)
  expected <- residuals(kalman_filter(model, data))$residual
  estimates <- sapply(1:20, function(seed) {
    residuals(implicit_filter(model, data, seed = seed))$residual
  })
  # Four standard errors. A particle that lands past an outlier holds it to the edge of what 1,000
  # can resolve.
  error <- 4 * sqrt((pi / 2 + expected^2 / 2) / 1000)
  sizes <- ifelse(expected < 0, -1, 1) * estimates
  expect_true(all(sizes < abs(expected) + error))
  expect_true(all(sizes > pmin(abs(expected) - error, qnorm(1 - 5 / 1000))))
})

test_that("residuals are standard normal and independent in every family", {
  skip_on_cran()
  model <- walk_model(dx ~ -x / 4 * dt + 0.4 * dw, list(
    a ~ normal(x, exp(x / 2)), b ~ lognormal(x, 0.5), c ~ student_t(3, x, 0.5),
    d ~ wrapped_normal(3 + 2 * x, 1.5), e ~ poisson(exp(x)), f ~ binomial(4 * exp(x), 0.4),
    g ~ neg_binomial(mu = 3 * exp(x), size = 2)
  ))
  data <- simulate(model, times = 1:600, seed = 1)
  errors <- residuals(without_alarm(sir_filter(model, data, 400, seed = 1)))
  for (z in split(errors$residual, errors$variable)) {
    expect_mc_mean(rbind(z, z^2, z < -1, z * c(0, z[-600])), c(0, 1, pnorm(-1), 0))
  }
})

test_that("a count's residual lies between the quantiles of its two probabilities", {
  data <- data.frame(time = 1:4, n = c(0, 3, 8, 200))
  fit <- sir_filter(walk_model(dx ~ 0, n ~ poisson(x), x ~ 3), data, 10, seed = 1)
  quantile_of <- function(n) -qnorm(ppois(n, 3, lower.tail = FALSE, log.p = TRUE), log.p = TRUE)
  z <- residuals(fit)$residual
  expect_true(all(z > quantile_of(data$n - 1) & z < quantile_of(data$n)))
  expect_identical(residuals(fit)$residual, z)
  expect_false(identical(residuals(fit, seed = 2)$residual, z))
})

test_that("a wrong model shows in the residuals", {
  data <- simulate(walk_model(), times = 1:300, seed = 1)
  stiff <- residuals(filters$implicit(walk_model(dx ~ 0.2 * dw), data))$residual
  expect_gt(sd(stiff), 1 + 4 / sqrt(600))
  expect_gt(cor(stiff[-1], stiff[-300]), 4 / sqrt(300))
})

test_that("replicates each have a residual, given the earlier times", {
  data <- data.frame(time = c(1, 1, 2), y = c(1, -2, NA))
  for (filter in filters) {
    errors <- residuals(filter(walk_model(initial = x ~ 0), data, repeated = "replicates"))
    expect_equal(errors$residual, c(1, -2))
  }
})

test_that("the plot has three panels for each observation that it shows", {
  expect_equal(drawn(residuals(kalman_filter(walk_model(), walk_data)))$panels, 3)
  expect_equal(drawn(residuals(kalman_filter(walk_model(), walk_data[1, ])))$panels, 3)
  errors <- residuals(kalman_filter(cases$lorenz96$model, cases$lorenz96$data[1:3, ]))
  expect_message(expect_equal(drawn(errors)$panels, 9), "Showing 3 of")
  expect_equal(drawn(errors, variables = errors$variable[1:2])$panels, 6)
  expect_refusal(plot(errors, variables = "none"), "argument", "none")
  empty <- residuals(filters$sir(walk_model(), data.frame(time = 1, y = NA)))
  expect_refusal(plot(empty), "fit", "no residuals")
})

test_that("the series of one formula are scored together as they are apart", {
  data <- data.frame(time = 1:4, y1 = c(0, 3, NA, 1), y2 = c(2, 0, 1, 3), y3 = c(1, 1, 0, 2))
  families <- alist(
    normal(X, 1), censored(normal(X, 1), lower = 0, upper = 3), wrapped_normal(X, 1),
    zero_inflated(poisson(exp(X)), 0.2), beta_binomial(4, plogis(X), 3),
    rounded(normal(X, 1), lower = 0)
  )
  for (family in families) {
    seen <- function(left, state) {
      eval(call("~", left, do.call(substitute, list(family, list(X = state)))))
    }
    apart <- lapply(1:3, function(k) seen(as.name(paste0("y", k)), bquote(x[.(k)])))
    scores <- lapply(list(seen(quote(y[i]), quote(x[i])), apart), function(observations) {
      model <- sde_model(
        dx[i] ~ 0.3 * dw[i], observations, x[i] ~ normal(i - 1, 0.5), index = list(i = 1:3),
        step = 1
      )
      residuals(sir_filter(model, data, seed = 1))$residual
    })
    expect_equal(scores[[1]], scores[[2]])
  }
})

test_that("each datum of a category is scored by its own column of probabilities", {
  family <- category_family(3, function(a, b) cbind(a, a + b))
  scores <- family$score(list(y = c(1, 2, 3), u = rep(0.5, 3)), rep(0.2, 3), rep(0.3, 3))
  expect_equal(unname(scores), qnorm(c(0.1, 0.35, 0.75)))
})
