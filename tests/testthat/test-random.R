# tools/core checks the generator, its ziggurat, the normal quantiles and the resampling schemes.

# The normals with which so many paths start, in the order of their lanes.
normals <- function(count) {
  model <- sde_model(dx ~ 0, y ~ normal(x, 1), x ~ normal(0, 1))
  simulate(model, count, seed = 1, times = 0)$x
}

test_that("the normals have the right moments, tails and distribution", {
  z <- normals(4e6)
  for (power in 1:6) expect_mc_mean(z^power, c(0, 1, 0, 3, 0, 15)[power])
  for (bound in 1:4) {
    expect_mc_mean(z > bound, pnorm(-bound))
    expect_mc_mean(z < -bound, pnorm(-bound))
  }
  expect_gt(chisq.test(tabulate(ceiling(1000 * pnorm(z)), 1000))$p.value, 1e-4)
  for (kernels in core_kernels()) {
    expect_equal(with_kernels(kernels, normals(6400)), z[1:6400], tolerance = 1e-14)
  }
})

test_that("the normals have the precision of a double", {
  z <- normals(1e6)
  expect_identical(anyDuplicated(z), 0L)
  for (place in c(24, 32, 40, 46)) {
    digits <- floor(z * 2^place) %% 4
    expect_gt(chisq.test(tabulate(digits + 1, 4))$p.value, 1e-4)
  }
})

test_that("the normals are independent across lanes and blocks", {
  z <- normals(128000)
  for (lag in c(1, 8, 16, 128)) {
    other <- c(tail(z, -lag), head(z, lag))
    expect_mc_mean(rbind(z * other, (z^2 - 1) * (other^2 - 1)), 0)
  }
  first <- matrix(z, 128)[1:16, ]
  expect_mc_mean(rbind(first, first^2 - 1), 0)
})

test_that("observations are drawn at R's quantiles, with shared arguments or each draw's own", {
  u <- c(1e-12, ppoints(300), 1 - 1e-9)
  expect_equal(quantile_at(u), qnorm(u), tolerance = 1e-14)
  for (shape in list(0.3, 40, seq(0.5, 9, length.out = length(u)))) {
    draw <- function(family, ...) observation_families[[family]]$draw(u, ...)
    expect_equal(log(draw("gamma", shape, 2)), log(qgamma(u, shape, 2)), tolerance = 1e-8)
    expect_equal(draw("beta", shape, 2), qbeta(u, shape, 2), tolerance = 1e-8)
    expect_equal(pt(draw("student_t", shape, 0, 1), shape), u, tolerance = 1e-8)
    expect_identical(draw("poisson", shape), qpois(u, shape))
  }
  expect_equal(observation_families$student_t$draw(u, Inf, 1, 2), qnorm(u, 1, 2), tolerance = 1e-8)
})
