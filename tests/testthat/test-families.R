wrapped_density <- function(y, mean, sd) {
  vapply(y, function(angle) sum(dnorm(angle + 2 * pi * (-40:40), mean, sd)), 0)
}

# Each family in terms of x, its density by R's own functions, and some data.
family_cases <- list(
  list(y ~ normal(x, x / 2), function(y, x) dnorm(y, x, x / 2), c(-1, 0, 2.5)),
  list(y ~ lognormal(x - 1, x / 3), function(y, x) dlnorm(y, x - 1, x / 3), c(0.1, 1, 7)),
  list(
    y ~ student_t(3 * x, -x, x / 2),
    function(y, x) dt((y + x) / (x / 2), 3 * x) / (x / 2), c(-1, 0, 4)
  ),
  list(y ~ wrapped_normal(3 * x, x), function(y, x) wrapped_density(y, 3 * x, x), c(-3, 0, 3, 9)),
  list(y ~ poisson(2 * x), function(y, x) dpois(y, 2 * x), c(0, 1, 6)),
  list(y ~ binomial(7, plogis(x - 1)), function(y, x) dbinom(y, 7, plogis(x - 1)), c(0, 3, 7)),
  list(y ~ binomial(4 + x, 0.6), function(y, x) {
    (1 - x %% 1) * dbinom(y, 4 + floor(x), 0.6) + x %% 1 * dbinom(y, 5 + floor(x), 0.6)
  }, c(0, 2, 5)),
  list(
    y ~ neg_binomial(size = x, mu = 3 * x),
    function(y, x) dnbinom(y, size = x, mu = 3 * x), c(0, 1, 12)
  )
)

# With a state that never moves, the likelihood is the density.
log_densities <- function(formula, x, y, filter = sir_filter, as_state = TRUE) {
  model <- if (as_state) {
    sde_model(dx ~ 0, formula, x ~ start, params = c(start = x), step = 1)
  } else {
    sde_model(dz ~ 0, formula, z ~ 0, params = c(x = x), step = 1)
  }
  diagnostics(without_alarm(filter(model, data.frame(time = seq_along(y), y = y))))$log_lik
}

for (case in family_cases) {
  formula <- case[[1]]
  density <- case[[2]]
  y <- case[[3]]

  test_that(paste(deparse1(formula), "has R's density"), {
    for (x in c(0.4, 1.99, 2.01, 3)) {
      expected <- c(log(density(y, x)), 0)
      expect_equal(log_densities(formula, x, c(y, NA)), expected)
      expect_equal(log_densities(formula, x, c(y, NA), implicit_filter), expected)
      if (!"binomial" %in% all.names(formula) || x == 3) {
        expect_equal(log_densities(formula, x, c(y, NA), as_state = FALSE), expected)
      }
    }
  })

  test_that(paste(deparse1(formula), "integrates over a random state"), {
    model <- sde_model(dx ~ 0, formula, x ~ uniform(0.5, 2.5), step = 1)
    grid <- seq(0.5005, 2.4995, by = 0.001)
    answer <- log(mean(vapply(grid, function(x) density(y[2], x), 0)))
    for (filter in names(particle_filters)) {
      log_liks <- log_liks_of(model, data.frame(time = 0, y = y[2]), 500, 20, filter = filter)
      expect_unbiased(log_liks, answer, 1e-6)
    }
  })

  test_that(paste(deparse1(formula), "is what simulate() draws"), {
    model <- sde_model(dx ~ 0, formula, x ~ 1.3, step = 1)
    draws <- simulate(model, 20000, times = 0, seed = 1)$y
    cuts <- quantile(draws, c(0.02, 0.25, 0.5, 0.75, 0.98), type = 1, names = FALSE)
    chances <- vapply(1:4, function(i) {
      if (all(draws == round(draws))) {
        return(sum(density(cuts[i] + seq_len(cuts[i + 1] - cuts[i]), 1.3)))
      }
      integrate(density, cuts[i], cuts[i + 1], x = 1.3)$value
    }, 0)
    expect_mc_mean(outer(1:4, findInterval(draws, cuts, left.open = TRUE), `==`), chances)
  })
}

test_that("counts are certain at the ends of their arguments' ranges", {
  expect_equal(log_densities(y ~ poisson(x), 0, 0), 0)
  expect_equal(log_densities(y ~ neg_binomial(mu = x, size = 2), 0, 0), 0)
  expect_equal(log_densities(y ~ binomial(5, x), 0, 0), 0)
  expect_equal(log_densities(y ~ binomial(5, x), 1, 5), 0)
  expect_equal(log_densities(y ~ binomial(x, 0.3), 0, 0), 0)
  expect_refusal(log_densities(y ~ binomial(5, x), 0.5, 6), "stopped", "weight 0")
  expect_refusal(log_densities(y ~ poisson(x), -1, 0), "stopped", "undefined")
})

test_that("densities keep their digits where an optimiser sends a shape towards infinity", {
  for (shape in c(10^(3:7), 1e12, 1e18)) {
    expect_equal(log_densities(y ~ student_t(x, 0, 1), shape, 1:2), dt(1:2, shape, log = TRUE))
    # R's own dnbinom() approximates here, so the product is written out.
    expected <- sum(log1p(0:5 / shape)) - (shape + 6) * log1p(4 / shape) + 6 * log(4) - lgamma(7)
    expect_equal(log_densities(y ~ neg_binomial(mu = 4, size = x), shape, 6), expected)
  }
})

test_that("mvnormal() uses the block of the covariance that is observed", {
  model <- sde_model(
    dx ~ 0,
    list(
      c(a, b, d) ~ mvnormal(c(x, 2 * x, -x), s * (diag(1:3) + 0.5)), e ~ normal(x, 2),
      f ~ mvnormal(x, s)
    ),
    x ~ 1,
    params = c(s = 0.7), step = 1
  )
  covariance <- diag(c(0, 0, 0, 4, 0.7))
  covariance[1:3, 1:3] <- 0.7 * (diag(1:3) + 0.5)
  centre <- c(1, 2, -1, 1, 1)
  values <- expand.grid(a = c(0.2, NA), b = c(3, NA), d = c(-2, NA), e = c(0, NA), f = c(2, NA))
  expected <- apply(unname(as.matrix(values)), 1, function(y) {
    seen <- !is.na(y)
    if (!any(seen)) return(0)
    block <- covariance[seen, seen, drop = FALSE]
    -(log(det(2 * pi * block)) + mahalanobis(y[seen], centre[seen], block)) / 2
  })
  for (filter in filters) {
    expect_equal(diagnostics(filter(model, cbind(time = 1:32, values)))$log_lik, expected)
  }
  errors <- t(simulate(model, 20000, times = 0, seed = 1)[names(values)]) - centre
  expect_mc_mean(errors, 0)
  expect_mc_mean(errors[row(covariance), ] * errors[col(covariance), ], c(covariance))
})

test_that("the Kalman filter takes lognormal and wrapped data, and refuses counts", {
  plain <- kalman_filter(walk_model(), walk_data)
  logged <- kalman_filter(
    walk_model(observations = y ~ lognormal(x, 1)), transform(walk_data, y = exp(y))
  )
  expect_equal(logged$mean, plain$mean)
  expect_equal(log_lik_of(logged), log_lik_of(plain) - sum(walk_data$y))
  turned <- transform(walk_data, y = y + 2 * pi * c(1, -2, 0, 5))
  wrapped <- kalman_filter(walk_model(observations = y ~ wrapped_normal(x, 1)), turned)
  expect_equal(wrapped$mean, plain$mean)
  counts <- cases$discoveries
  expect_refusal(kalman_filter(counts$model, counts$data), "model", c("Gaussian", "poisson"))
})

test_that("the initial distributions are R's, and independent", {
  model <- sde_model(
    formulas("d%s ~ 0", c("a", "b", "c", "e")), y ~ normal(a, 1),
    list(c ~ uniform(-1, k), a ~ normal(k, 2), e ~ sqrt(k), b ~ lognormal(0.5, 0.3)),
    params = c(k = 4), step = 1
  )
  draws <- simulate(model, 20000, times = 0, seed = 1)
  uniforms <- with(draws, rbind(pnorm(a, 4, 2), plnorm(b, 0.5, 0.3), punif(c, -1, 4)))
  for (p in c(0.05, 0.5, 0.8)) expect_mc_mean(uniforms < p, p)
  expect_mc_mean(uniforms * uniforms[c(2, 3, 1), ], 1 / 4)
  fit <- kalman_filter(model, data.frame(time = 0, y = NA))
  expect_mc_mean(t(draws[fit$variable]), fit$mean)
  expect_mc_mean((t(draws[fit$variable]) - fit$mean)^2, fit$sd^2)
})
