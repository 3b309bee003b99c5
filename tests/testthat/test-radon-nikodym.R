linear <- ~ x^2 / 0.2 + (x - 2)^2 / 0.2

# Evenly spread quantiles of the prior, so that the frequencies have no sampling error.
prior_draws <- stats::qnorm(stats::ppoints(2e5), 0, sqrt(0.1))

test_that("the bins have equal probability", {
  result <- radon_nikodym(prior_draws, linear, 8)
  expect_s3_class(result, c("implicitpf_radon_nikodym", "data.frame"), exact = TRUE)
  expect_named(result, c("k", "lower", "upper", "frequency"))
  expect_identical(result$k, 1:8)
  expect_equal(c(-Inf, result$upper), stats::qnorm(0:8 / 8, 1, sqrt(0.05)), tolerance = 1e-6)
  expect_identical(result$lower, c(-Inf, result$upper[-8]))
  expect_equal(radon_nikodym(0, ~ log1p(v^2))$upper, stats::qcauchy(1:10 / 10), tolerance = 1e-5)
  gamma <- radon_nikodym(c(-1, 500), function(x) x - 2 * log(x))
  expect_equal(gamma$upper, stats::qgamma(1:10 / 10, 3), tolerance = 1e-6)
  expect_equal(gamma$frequency, c(0.5, numeric(8), 0.5))
  expect_identical(radon_nikodym(1:3, linear, 1)$frequency, 1)
})

test_that("standard samples give the exact columns of the paper's second and fourth tables", {
  two <- c(0.98797, 0.00691, 0.00250, 0.00120, 0.00064, 0.00037, 0.00021, 0.00012, 6e-5, 2e-5)
  four <- c(0.99643, 0.00186, 0.00063, 0.00033, 0.00021, 0.00014, 0.00011, 9e-5, 8e-5, 0.00013)
  expect_lt(max(abs(radon_nikodym(prior_draws, linear)$frequency - two)), 1.1e-5)
  frequency <- radon_nikodym(prior_draws, cubic, params = c(b = 1.5))$frequency
  expect_lt(max(abs(frequency - four)), 1.1e-5)
})

test_that("implicit samples of a Gaussian give a flat histogram, whatever their weights", {
  draws <- implicit_sample(linear, c(x = 0), 1e5, map = "algorithm_b", seed = 1)
  result <- radon_nikodym(draws, linear)
  expect_lt(max(abs(result$frequency - 0.1)), 4 * sqrt(0.09 / 1e5))
  expect_identical(radon_nikodym(draws$x, linear), result)
  expect_identical(class(result[1:2, ]), "data.frame")
})

test_that("the plot draws, and refuses a result that was changed", {
  withr::local_pdf(NULL)
  result <- radon_nikodym(prior_draws, linear)
  expect_identical(expect_invisible(plot(result, main = "Standard", ylim = c(0, 2))), result)
  expect_equal(graphics::par("usr")[3:4], c(0, 2))
  expect_error(plot(rbind(result, result)), class = "implicitpf_error_fit")
})

test_that("bad arguments are refused by name", {
  for (x in list(numeric(), c(1, NA), "1", diag(2), factor(1))) {
    expect_refused(radon_nikodym(x, linear), "draws of one variable")
  }
  expect_refused(radon_nikodym(data.frame(a = 1, b = 1, weight = 1), linear), "one variable")
  expect_refused(radon_nikodym(1), "objective")
  expect_refused(radon_nikodym(1, linear, 0), "bins")
  expect_refused(radon_nikodym(1, cubic), "params", "model")
  expect_refused(radon_nikodym(data.frame(z = 1), linear), "not a variable", "model")
  expect_refused(radon_nikodym(1, ~ -x^2), "no finite integral", "map")
})
