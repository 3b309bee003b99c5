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
  count <- function(data, ...) {
    draws <- suppressWarnings(classes = "implicitpf_warning_convergence", sample_posterior(
      nile_model(params = c(q = 1500, s = 5000)), data, c(q = 1500),
      function(q) dexp(q, 1e-3, TRUE),
      lower = 0, chains = 1, n_iter = 5, warmup = 40, ..., seed = 1
    ))
    diagnostics(draws)$n_particles
  }
  expect_identical(count(short_nile), 128L)
  expect_gt(count(Nile, filter = "sir"), 1000)
  expect_identical(count(short_nile, n_particles = 33), 33L)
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
  skip_on_cran()
  skip_if_not_installed("future.apply")
  workers <- parallel::makePSOCKcluster(2)
  withr::defer(parallel::stopCluster(workers))
  parallel::clusterCall(workers, eval, call(".libPaths", .libPaths()))
  previous <- future::plan(future::cluster, workers = workers)
  withr::defer(future::plan(previous))
  expect_identical(brief_draws(), draws)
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
