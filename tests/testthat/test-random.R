# tools/core checks the generator, its normals and their quantiles, for each set of kernels.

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

test_that("the ziggurat's layers and what is left over add up to the normal law", {
  ziggurat <- core_ziggurat(1, 1e6)
  slots <- length(ziggurat[[1]])
  widths <- ziggurat[[1]][!is.na(ziggurat[[1]])]
  expect_equal(2 * widths * diff(c(0, dnorm(widths))), rep(1 / slots, length(widths)))
  # So few draws fall beside the layers that only a test of them alone can see a fault there.
  edges <- sort(c(0, widths, widths[-1] - diff(widths) / 2, widths[1] + 1:12 / 10))
  in_layers <- vapply(edges, function(edge) sum(pmax(1 - edge / widths, 0)), 0)
  beyond <- (2 * pnorm(-edges) * slots - in_layers) / (slots - length(widths))
  shares <- -diff(c(beyond, 0))
  draws <- ziggurat[[2]]
  counts <- tabulate(findInterval(abs(draws), edges), length(edges))
  expect_gt(chisq.test(counts, p = shares)$p.value, 1e-4)
  expect_mc_mean(rbind(sign(draws), draws), 0)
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

test_that("systematic resampling over many blocks inverts the cumulative weights", {
  withr::local_seed(1)
  for (spread in c(0.1, 1, 3, 30)) {
    for (empty in list(NULL, 1:300, 129:256, 600:1000, seq(1, 1000, 2))) {
      weights <- replace(exp(spread * rnorm(1000)), empty, 0)
      u <- runif(1)
      wanted <- findInterval((0:999 + u) / 1000, cumsum(weights) / sum(weights)) + 1L
      expect_identical(core_resample("systematic", weights, u), wanted)
      for (edge in c(2^-53, 1 - 2^-53)) {
        expect_true(all(weights[core_resample("systematic", weights, edge)] > 0))
      }
    }
  }
})

for (scheme in resampling_schemes) {
  test_that(paste(scheme, "resampling stays in range and never draws a weight of 0"), {
    for (weights in list(rep(0.1, 10), c(rep(0.1, 10), 0), c(0, 0.3, 0, 0.7, 0, 0), 1)) {
      for (u in c(1 - 2^-53, 2^-53, 0.5)) {
        ancestors <- core_resample(scheme, weights, u)
        expect_length(ancestors, length(weights))
        expect_true(all(ancestors %in% which(weights > 0)))
      }
    }
  })

  test_that(paste(scheme, "resampling gives n times the weight in offspring"), {
    withr::local_seed(1)
    weights <- c(0.02, 0.31, 0, 0.17, 0.05, 0.45)
    offspring <- replicate(4000, tabulate(core_resample(scheme, weights, runif(7)), 6))
    expect_mc_mean(offspring, 6 * weights)
    if (scheme == "systematic") expect_true(all(abs(offspring - 6 * weights) < 1))
    if (scheme == "residual") expect_true(all(offspring >= floor(6 * weights)))
    if (scheme == "multinomial") {
      expect_mc_mean((offspring - 6 * weights)^2, 6 * weights * (1 - weights))
    }
  })
}
