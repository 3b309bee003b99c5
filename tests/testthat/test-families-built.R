# Families that are built from a vector or from another family, against R's own distributions.

# Each has its `mass` at the `values` when the state is x.
built_cases <- list(
  list(
    seen = y ~ categorical(c(1, exp(x), 2)), values = 1:3,
    mass = function(y, x) c(1, exp(x), 2)[y] / (3 + exp(x))
  ),
  list(
    seen = y ~ ordinal(x, cuts), values = 1:4,
    mass = function(y, x) diff(plogis(c(-Inf, -1, 0.5, 2, Inf) - x))[y]
  ),
  list(
    seen = y ~ beta_binomial(6, plogis(x), 3), values = 0:6,
    mass = function(y, x) {
      shapes <- 3 * plogis(c(x, -x))
      choose(6, y) * beta(y + shapes[1], 6 - y + shapes[2]) / beta(shapes[1], shapes[2])
    }
  ),
  list(
    seen = y ~ zero_inflated(neg_binomial(mu = exp(x), size = 4), 0.3), values = 0:40,
    mass = function(y, x) 0.3 * (y == 0) + 0.7 * dnbinom(y, mu = exp(x), size = 4)
  ),
  list(
    seen = y ~ rounded(normal(x, 1.5), lower = 0), values = 0:12,
    mass = function(y, x) pnorm(y + 0.5, x, 1.5) - (y > 0) * pnorm(y - 0.5, x, 1.5)
  ),
  list(
    seen = y ~ rounded(lognormal(x, 0.5)), values = 0:40,
    mass = function(y, x) plnorm(y + 0.5, x, 0.5) - plnorm(y - 0.5, x, 0.5)
  )
)

built_model <- function(seen, initial = x ~ 0.7) {
  sde_model(dx ~ 0, seen, initial, params = list(cuts = c(-1, 0.5, 2)), t0 = 0)
}

for (case in built_cases) {
  test_that(paste(deparse1(case$seen), "has its masses, draws and scores"), {
    model <- built_model(case$seen)
    masses <- case$mass(case$values, 0.7)
    shown <- head(case$values, 8)
    run <- without_alarm(sir_filter(model, data.frame(time = seq_along(shown), y = shown), 2))
    expect_equal(diagnostics(run)$log_lik, log(head(masses, 8)))

    draws <- simulate(model, times = 1:2000, seed = 1)
    expect_true(all(draws$y %in% case$values))
    counts <- tabulate(match(draws$y, case$values), length(masses))
    expect_lt(max(abs(counts - 2000 * masses) / sqrt(2000 * masses + 1)), 4)
    scores <- residuals(without_alarm(sir_filter(model, draws[1:500, ], 2, seed = 1)))$residual
    expect_gt(ks.test(scores, "pnorm")$p.value, 0.001)

    seen <- case$values[c(1, 3, 2)]
    density <- Vectorize(function(x) dnorm(x) * prod(case$mass(seen, x)))
    found <- log_likelihood(
      built_model(case$seen, x ~ normal(0, 1)), data.frame(time = 1:3, y = seen), seed = 1
    )
    expect_equal(found$log_lik, log(integrate(density, -8, 8)$value), tolerance = 0.01)
  })
}

test_that("far tails, an sd of 0 and a positive family with zeros keep their digits", {
  log_lik <- function(seen, y) {
    without_alarm(log_likelihood(built_model(seen), data.frame(time = 1, y)))$log_lik
  }
  expect_equal(log_lik(y ~ rounded(normal(0, 1)), 50), pnorm(-49.5, log.p = TRUE))
  expect_equal(log_lik(y ~ rounded(normal(0, 1)), -50), pnorm(-49.5, log.p = TRUE))
  expect_identical(log_lik(y ~ rounded(normal(0, 0), lower = 0), 0), 0)
  expect_equal(log_lik(y ~ ordinal(-100, cuts), 3), log(plogis(-100.5) - plogis(-102)))
  expect_equal(log_lik(y ~ beta_binomial(9, 0.2, 1e14), 4), dbinom(4, 9, 0.2, log = TRUE))
  expect_equal(log_lik(y ~ zero_inflated(gamma(2, 3), 0.1), 0), log(0.1))
  expect_equal(log_lik(y ~ zero_inflated(gamma(2, 3), 0.1), 0.4), log(0.9 * dgamma(0.4, 2, 3)))
})

test_that("an ordered factor is read by rank, and what is no category is refused", {
  model <- built_model(y ~ ordinal(x, cuts))
  ranks <- ordered(c("low", "high"), c("none", "low", "some", "high"))
  expect_equal(
    log_likelihood(model, data.frame(time = 1:2, y = ranks))$log_lik,
    log_likelihood(model, data.frame(time = 1:2, y = c(2, 4)))$log_lik
  )
  expect_refusal(sir_filter(model, data.frame(time = 1, y = 0)), "data", c("row 1", "1 to 4"))
  expect_refusal(kalman_filter(model, data.frame(time = 1, y = 1)), "model", "ordinal")
  expect_refusal(
    sir_filter(model, data.frame(time = 1:2, y = droplevels(ranks))), "data", "2 levels"
  )
  expect_refusal(built_model(y ~ rounded(poisson(1))), "model", "`poisson`")
})

test_that("a category has a draw and a residual when all the particles agree", {
  model <- sde_model(
    ds ~ to - s, y ~ categorical(c(s == 1, s == 2)), s ~ 2,
    increments = to ~ categorical(c(0, 1)), step = 1, t0 = 0
  )
  expect_equal(simulate(model, times = 1, seed = 1)$y, 2)
  # A certain value leaves only the uniform that splits its probability.
  errors <- residuals(implicit_filter(model, data.frame(time = 1:200, y = 2), 20, seed = 1))
  expect_gt(ks.test(errors$residual, "pnorm")$p.value, 1e-4)
})
