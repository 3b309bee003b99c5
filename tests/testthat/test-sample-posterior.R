short_nile <- cases$nile$data[1:30, ]

# The mean and mean square of q and s, by the midpoint rule on these edges.
nile_moments <- function(log_prior, q_edges, s_edges) {
  middles <- function(edges) edges[-1] - diff(edges) / 2
  grid <- expand.grid(q = middles(q_edges), s = middles(s_edges))
  log_density <- nile_log_lik(grid$q, grid$s, short_nile$flow) + apply(grid, 1, log_prior)
  mass <- exp(log_density - max(log_density)) * c(outer(diff(q_edges), diff(s_edges)))
  colSums(cbind(grid, grid^2) * mass) / sum(mass)
}

# Means over long stretches of each chain are nearly independent.
expect_moments <- function(draws, expected) {
  values <- as.matrix(draws[c("q", "s")])
  batches <- rowsum(cbind(values, values^2), (seq_len(nrow(draws)) - 1) %/% 100) / 100
  expect_mc_mean(t(batches), expected)
}

nile_draws <- function(log_prior, ..., start = c(q = 500, s = 3e4), chains = 2) {
  sample_posterior(nile_model(), short_nile, start, log_prior, ..., chains = chains, seed = 1)
}

lognormal_prior <- function(params) sum(dlnorm(params, log(c(1000, 1e4)), 0.7, log = TRUE))
lognormal_moments <- nile_moments(lognormal_prior, exp(60:220 / 20), exp(140:240 / 20))

test_that("the draws agree with quadrature, on the log scale and without bounds", {
  skip_on_cran()
  for (lower in list(0, NULL)) {
    draws <- nile_draws(lognormal_prior, lower = lower, n_iter = 1500, filter = "kalman")
    expect_moments(draws, lognormal_moments)
  }
})

test_that("a noisy likelihood leaves the posterior unchanged", {
  skip_on_cran()
  draws <- nile_draws(lognormal_prior, lower = 0, n_iter = 2500, filter = "sir", n_particles = 20)
  expect_gt(min(diagnostics(draws)$log_lik_sd), 0.5)
  expect_moments(draws, lognormal_moments)
  stayed <- diff(draws$q) == 0
  expect_true(all(diff(draws$log_lik)[stayed] == 0))
})

test_that("a peak on the edge is sampled, whether bounds or the prior put it there", {
  skip_on_cran()
  box <- function(params) sum(dunif(params, c(100, 5000), c(900, 12000), log = TRUE))
  expected <- nile_moments(box, seq(100, 900, 10), seq(5000, 12000, 50))
  run <- function(...) {
    nile_draws(..., start = c(q = 500, s = 8000), n_iter = 1500, filter = "kalman")
  }
  expect_moments(run(function(params) 0, lower = c(100, 5000), upper = c(900, 12000)), expected)
  expect_moments(run(box), expected)
})

test_that("without data the draws follow the prior, less where the likelihood is 0", {
  model <- walk_model(dx ~ sqrt(2 - a) * dw, params = c(a = 0))
  draws <- expect_silent(sample_posterior(
    model, data.frame(time = 1:2, y = NA), c(a = 0), function(params) params[["a"]],
    upper = 3, chains = 1, n_iter = 2000, warmup = 200, seed = 1
  ))
  expect_lt(max(draws$a), 2)
  expect_mc_mean(colMeans(matrix(draws$a, 100)), 1)
})

test_that("the number of particles follows the noise", {
  count <- function(data, ..., observations = flow ~ normal(x, sqrt(s)), seed = 1) {
    draws <- suppressWarnings(classes = "implicitpf_warning_convergence", sample_posterior(
      nile_model(observations = observations, params = c(q = 1500, s = 5000)), data, c(q = 1500),
      function(q) dexp(q, 1e-3, TRUE),
      lower = 0, chains = 1, n_iter = 5, warmup = 40, ..., seed = seed
    ))
    diagnostics(draws)$n_particles
  }
  expect_identical(count(short_nile), NA_integer_)
  heavy <- flow ~ student_t(30, x, sqrt(s))
  expect_identical(count(short_nile, observations = heavy), NA_integer_)
  local_no_quadrature()
  expect_identical(count(short_nile, observations = flow ~ student_t(30, x, 0.01)), 128L)
  # One short warmup's choice varies twofold.
  expect_gt(median(vapply(1:7, function(seed) count(Nile, filter = "sir", seed = seed), 0L)), 1000)
  expect_identical(count(short_nile, filter = "sir", n_particles = 33), 33L)
})

test_that("chains take the bootstrap filter only where it is precise, and say so", {
  skip_on_cran()
  local_no_quadrature()
  run <- function(sd, ...) {
    model <- nile_model(observations = formulas("flow ~ student_t(1e6, x, %s)", sd))
    sample_posterior(model, short_nile, log_prior = lognormal_prior, lower = 0, seed = 1, ...)
  }
  draws <- run("sqrt(s)", start = c(q = 500, s = 3e4), chains = 2, n_iter = 1500, warmup = 100)
  expect_output(print(draws), "with the standard filter")
  expect_moments(draws, lognormal_moments)
  sharp <- suppressWarnings(run("0.01", start = c(q = 500), chains = 1, n_iter = 5, warmup = 0))
  expect_output(print(sharp), "with the implicit filter")
})

brief_draws <- function(chains = 2, ...) {
  suppressWarnings(
    nile_draws(lognormal_prior, lower = 0, chains = chains, n_iter = 30, warmup = 20, ...),
    classes = "implicitpf_warning_convergence"
  )
}
draws <- brief_draws()

test_that("each chain has its own stream, which the other chains do not disturb", {
  expect_named(draws, c(".chain", ".iteration", "q", "s", "log_lik"))
  expect_identical(draws$.iteration, rep(1:30, 2))
  expect_length(intersect(draws$q[1:30], draws$q[31:60]), 0)
  expect_identical(brief_draws(1)$q, draws$q[1:30])
  expect_equal(draws$log_lik, nile_log_lik(draws$q, draws$s, short_nile$flow))
})

test_that("a plan of workers does not change the draws", {
  on_workers <- local_workers()
  expect_identical(on_workers(brief_draws()), draws)
})

test_that("the methods describe the draws", {
  table <- summary(draws, level = 0.5)
  expect_equal(table$upper, c(quantile(draws$q, 0.75), quantile(draws$s, 0.75)), ignore_attr = TRUE)
  expect_identical(coef(draws), c(q = mean(draws$q), s = mean(draws$s)))
  expect_output(print(draws), "Chains: 2, each of 30 draws.*50 more rows")
  expect_identical(class(draws[1:3, ]), "data.frame")
  withr::local_pdf(NULL)
  expect_invisible(plot(draws))
  skip_if_not_installed("posterior")
  converted <- posterior::as_draws_df(draws)
  expect_equal(c(posterior::nchains(converted), posterior::niterations(converted)), c(2, 30))
  expect_equal(table$rhat[1], posterior::rhat(posterior::extract_variable_matrix(converted, "q")))
})

test_that("chains that do not mix give a warning", {
  skip_if_not_installed("posterior")
  expect_one_warning(
    sample_posterior(
      nile_model(), Nile, c(q = 1500, s = 15000), lognormal_prior,
      lower = 0, filter = "sir", n_particles = 2, n_iter = 200, warmup = 100, seed = 1
    ),
    "convergence", c("R-hat", "more particles")
  )
})

test_that("a faulty prior is refused by name", {
  refused <- function(log_prior, ...) expect_refusal(nile_draws(log_prior), "argument", c(...))
  refused(0, "`log_prior` must be a function")
  refused(function(params) stop("no luck"), "`log_prior` failed at q = 500", "no luck")
  refused(function(params) dexp(params, log = TRUE), "`log_prior` must return one", "`sum()`")
  refused(function(params) params["Q"], "`log_prior`", "NA", "names")
  refused(function(params) if (params[["q"]] == 500) 0 else Inf, "`log_prior`", "returned Inf")
  refused(function(params) -Inf, "-Inf at `start`")
  expect_refusal(sample_posterior(nile_model(), Nile, c(q = 1)), "argument", "`log_prior`")
  expect_refusal(nile_draws(lognormal_prior, chains = 0), "argument", "`chains`")
  expect_refusal(nile_draws(lognormal_prior, n_iter = 1e9), "limit", "draws")
})

test_that("the filter removes the error of the approximation that screens the proposals", {
  skip_on_cran()
  skip_if_not_installed("posterior")
  grid <- exp(seq(-2, 2.5, by = 0.05))
  log_mass <- vapply(grid, function(a) pairs_log_lik(c(a = a, b = 0.5)), 0) +
    dnorm(log(grid), log = TRUE)
  expected <- weighted.mean(log(grid), exp(log_mass - max(log_mass)))
  miss <- function(...) {
    draws <- sample_posterior(
      pairs_model, pairs_data, c(a = 1),
      prior = a ~ lognormal(0, 1), id = "id", chains = 1, n_iter = 500, warmup = 40, seed = 1, ...
    )
    abs(mean(log(draws$a)) - expected) / posterior::mcse_mean(log(draws$a))
  }
  expect_lt(miss(n_particles = 128), 4)
  expect_gt(miss(filter = "laplace"), 4)
})

test_that("chains do not stick in the arms of a curved posterior", {
  skip_on_cran()
  model <- sde_model(
    dx ~ 0, y ~ normal(x + a - b^2, 0.3), x ~ 0,
    params = c(a = 0, b = 0), step = 1
  )
  b <- seq(-5, 5, by = 0.01)
  squares <- weighted.mean(b^2, dnorm(b) * dnorm(b^2, 0, sqrt(2^2 + 0.3^2)))
  for (seed in 1:3) {
    draws <- sample_posterior(
      model, data.frame(time = 1, y = 0), c(a = 1, b = 0.5),
      prior = list(a ~ normal(0, 2), b ~ normal(0, 1)), chains = 1, n_iter = 2000, warmup = 100,
      seed = seed
    )
    expect_lt(max(rle(draws$b)$lengths), 20)
    expect_mc_mean(colMeans(matrix(draws$b^2, 100)), squares)
  }
})

test_that("each prior formula has its density, and its support for bounds", {
  labels <- letters[1:7]
  zeros <- paste0("0 * ", labels, collapse = " + ")
  start <- setNames(rep(0.5, 7), labels)
  model <- walk_model(formulas("dx ~ (%s) * dt + dw", zeros), params = start)
  top <- 3
  draws <- expect_silent(sample_posterior(
    model, walk_data, start,
    prior = list(
      a ~ normal(0, 2), b ~ student_t(scale = 0.5, df = 8, location = 1), c ~ lognormal(0, 0.5),
      d ~ exponential(2), e ~ gamma(3, 2), f ~ beta(2, 6), g ~ uniform(-1, top)
    ),
    lower = c(a = 0), chains = 1, n_iter = 3000, warmup = 100, seed = 1
  ))
  batches <- rowsum(as.matrix(draws[labels]), (seq_len(3000) - 1) %/% 100) / 100
  expect_mc_mean(t(batches), c(2 * sqrt(2 / pi), 1, exp(0.125), 0.5, 1.5, 0.25, 1))
})

test_that("formulas and a function add up, and faulty formulas are refused by name", {
  run <- function(prior, log_prior = NULL) {
    nile_draws(log_prior, prior = prior, lower = 0, chains = 1, n_iter = 30, warmup = 20)
  }
  for_q <- q ~ lognormal(log(1000), 0.7)
  mixed <- suppressWarnings(run(for_q, function(p) dlnorm(p[["s"]], log(1e4), 0.7, log = TRUE)))
  expect_equal(mixed$q, draws$q[1:30], tolerance = 1e-4)

  expect_refusal(run(for_q), "argument", "no formula for `s`")
  expect_refusal(run(list(for_q, for_q)), "argument", "`q` is twice")
  expect_refusal(run("q"), "argument", "`prior`")
  expect_refusal(run(list(for_q, s ~ uniform(0, 1))), "argument", c("support", "`s` is 30000"))
  refused <- function(formula, ...) expect_refusal(run(list(for_q, formula)), "model", c(...))
  refused(S ~ normal(0, 1), "`S` is not in `start`", "`s`")
  refused(s ~ lognorm(0, 1), "`lognormal`")
  refused(s ~ gamma(1), "`shape` and `rate`")
  refused(s ~ normal(0, -1), "`sd` must be one number, above 0")
  refused(s ~ normal(q, 1), "cannot use the parameter `q`")
  refused(s ~ normal(unheard_of, 1), "unheard_of")
  refused(s ~ uniform(2, 1), "`min` must be below `max`")
})

test_that("a fit brings its estimates as the start, and its bounds", {
  fit <- fit_sde(nile_model(), cases$nile$data, c(q = 500, s = 3e4), lower = 0)
  run <- function(...) {
    sample_posterior(..., log_prior = lognormal_prior, n_iter = 200, chains = 1, seed = 1)
  }
  expect_identical(run(fit)$q, run(nile_model(), cases$nile$data, coef(fit), lower = 0)$q)
})
