# Each draw is a quantile at a normal score, so R's distribution functions can check it exactly.

# The draws of `family` at the scores `z`. Its arguments `a` and `b` differ by lane, or with
# `shared` are constants.
draws_at <- function(family, z, a, b = 0, shared = FALSE) {
  graph <- new_graph()
  inputs <- graph$leaf("state", 0:2)
  if (shared) inputs[2:3] <- graph$leaf("constant", c(a, b))
  node <- parse_template(family, stats::setNames(as.list(inputs), c("z", "a", "b")), graph)
  bound <- list(graph = graph$table(), inputs = numeric(), functions = NULL)
  when <- list(clock = 0, covariates = matrix(0, 0, 1))
  c(evaluate_nodes(bound, node, cbind(z, a, b), when))
}

# The normal score of `q`, from whichever tail `z` lies in.
score_of <- function(z, p, q, ...) {
  side <- function(lower) stats::qnorm(p(q, ..., lower.tail = lower, log.p = TRUE), log.p = TRUE)
  ifelse(z <= 0, side(TRUE), -side(FALSE))
}

expect_count_quantiles <- function(k, z, p, ...) {
  expect_true(all(k == round(k)))
  expect_equal(sum(score_of(z, p, k, ...) < z - 1e-9 | score_of(z, p, k - 1, ...) > z + 1e-9), 0)
}

test_that("Poisson and binomial draws are exact from tiny to huge arguments, far into the tails", {
  withr::local_seed(1)
  count <- 2e4
  z <- stats::rnorm(count, 0, c(1, 4))
  for (range in list(c(-12, 0), c(0, 2), c(2, 5), c(5, 11))) {
    means <- 10^stats::runif(count, range[1], range[2])
    k <- draws_at(quote(poisson_quantile(z, a)), z, means)
    expect_count_quantiles(k, z, stats::ppois, means)
    sizes <- ceiling(means)
    small <- 10^stats::runif(count, -12, 0)
    for (probs in list(stats::runif(count), small, 1 - small)) {
      k <- draws_at(quote(binomial_quantile(z, a, b)), z, sizes, probs)
      suppressWarnings(expect_count_quantiles(k, z, stats::pbinom, sizes, probs))
    }
  }
})

test_that("counts take the ends of their ranges, and are undefined past them", {
  binomial <- function(...) draws_at(quote(binomial_quantile(z, a, b)), c(-8, 0, 8), ...)
  expect_equal(binomial(0, 0.3), c(0, 0, 0))
  expect_equal(binomial(7, 0), c(0, 0, 0))
  expect_equal(binomial(7 + 1e-12, 1), c(7, 7, 7))
  for (bad in list(c(2.5, 0.5), c(-1, 0.5), c(5, -0.1), c(5, 1.1), c(0, NaN), c(Inf, 0.5))) {
    expect_true(all(is.nan(binomial(bad[1], bad[2]))))
  }
  expect_equal(
    draws_at(quote(poisson_quantile(z, a)), c(8, 0, 0, 0), c(0, -1, Inf, NaN)), c(0, NaN, NaN, NaN)
  )
})

test_that("gamma and beta draws are exact, from a table or without", {
  z <- seq(-9, 9, 0.07)
  for (shared in c(FALSE, TRUE)) {
    for (a in c(1e-3, 0.35, 1, 50, 9e4, 2e5, 1e9)) {
      y <- draws_at(quote(log_gamma_quantile(z, a)), z, a, shared = shared)
      expect_lt(max(abs(score_of(z, stats::pgamma, exp(y), a) - z)[y > -700]), 1e-6)
      for (b in c(0.05, 1.5, 1e4, 1e12)) {
        y <- draws_at(quote(logit_beta_quantile(z, a, b)), z, a, b, shared)
        small <- stats::plogis(-abs(y))
        scores <- suppressWarnings(ifelse(
          y < 0, score_of(z, stats::pbeta, small, a, b), -score_of(-z, stats::pbeta, small, b, a)
        ))
        expect_lt(max(abs(scores - z)[abs(y) < 700]), 1e-5)
      }
    }
  }
})

test_that("the vector forms of the normal distribution function keep their digits", {
  z <- seq(-37, 37, 0.013)
  expect_lt(max(abs(draws_at(quote(pnorm(z)), z, 0) / stats::pnorm(z) - 1)), 1e-12)
  logs <- draws_at(quote(log_normal_cdf(z)), z, 0)
  expect_lt(max(abs(logs / stats::pnorm(z, log.p = TRUE) - 1)), 1e-12)
})

# The draws of one step, in which `k` is a state with the value 1.
one_step <- function(increments, count = 4e4) {
  model <- sde_model(
    list(dx ~ a, dk ~ 0), y ~ normal(x, 1), list(x ~ 0, k ~ 1), increments = increments,
    scheme = "discrete", step = 0.5, t0 = 0
  )
  simulate(model, count, times = 0.5, seed = 1)$x
}

expect_law <- function(draws, p, ...) {
  cuts <- unique(stats::quantile(draws, c(0.002, 0.02, 1:4 / 5, 0.98, 0.998), type = 1))
  for (cut in cuts) {
    share <- p(cut, ...)
    error <- sqrt(share * (1 - share) / length(draws))
    expect_lt(abs(mean(draws <= cut) - share), 4.5 * error + 1e-4)
  }
}

test_that("every family of increments has its law, with shared and with random arguments", {
  expect_law(one_step(a ~ poisson(6 * dt)), stats::ppois, 3)
  expect_law(one_step(a ~ binomial(40 * k, 0.7)), stats::pbinom, 40, 0.7)
  expect_law(one_step(a ~ normal(2, 3 * k)), stats::pnorm, 2, 3)
  expect_law(one_step(a ~ lognormal(1, 0.5)), stats::plnorm, 1, 0.5)
  expect_law(one_step(a ~ beta(0.5 * k, 3)), stats::pbeta, 0.5, 3)
  for (df in c(0.7, 3, Inf)) {
    expect_law((one_step(bquote(a ~ student_t(.(df), 1, 2))) - 1) / 2, stats::pt, df)
  }
  for (shape in c(0.05, 1, 2.5, 1e6)) {
    for (given in list(shape, bquote(.(shape) * k))) {
      expect_law(one_step(bquote(a ~ gamma(.(given), 2))), stats::pgamma, shape, 2)
      draws <- one_step(bquote(a ~ neg_binomial(mu = 30, size = .(given))))
      expect_law(draws, stats::pnbinom, size = shape, mu = 30)
    }
  }
  expect_law(one_step(a ~ neg_binomial(mu = 4, size = Inf)), stats::ppois, 4)
  chances <- c(0.2, 0, 0.5, 0.3)
  expect_law(one_step(a ~ categorical(c(0.2, 0, 0.5 * k, 0.3))), function(q) cumsum(chances)[q])
  empty <- list(a ~ gamma(k - 1, 1), a ~ neg_binomial(mu = 0, size = k - 1), a ~ normal(0, 0))
  for (none in empty) expect_equal(one_step(none, 10), numeric(10))
})

test_that("the exits of euler_multinomial() are multinomial", {
  exits <- c(b, d, e) ~ euler_multinomial(50, c(1, 0, 3 * k))
  leaves <- -expm1(-4 * 0.5)
  expect_law(one_step(list(exits, a ~ normal(b, 0))), stats::pbinom, 50, leaves / 4)
  expect_law(one_step(list(exits, a ~ normal(e, 0))), stats::pbinom, 50, leaves * 3 / 4)
  expect_law(one_step(list(exits, a ~ normal(b + d + e, 0))), stats::pbinom, 50, leaves)
  expect_equal(one_step(c(b, a) ~ euler_multinomial(9, c(0, k - 1)), 10), numeric(10))
  expect_equal(one_step(c(b, a) ~ euler_multinomial(9, c(0, 1e9)), 10), rep(9, 10))
})

test_that("an increment that changes no state gives a warning", {
  model <- function(dynamics) {
    sde_model(
      dynamics, y ~ poisson(n), n ~ 5, step = 1,
      increments = list(rate ~ gamma(2, 1), births ~ poisson(rate), deaths ~ binomial(n, 0.3))
    )
  }
  expect_no_warning(model(dn ~ births - deaths))
  expect_warning(model(dn ~ births), "increment deaths\\.", class = "implicitpf_warning_model")
  expect_warning(model(dn ~ -deaths), "increments rate, births", class = "implicitpf_warning_model")
})
