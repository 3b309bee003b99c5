# 64-bit words as vectors of bits, the least significant first.
as_bits <- function(hex) {
  digits <- strtoi(rev(strsplit(hex, "")[[1]]), 16)
  c(outer(0:3, digits, function(place, digit) digit %/% 2^place %% 2 == 1))
}
shift_left <- function(x, by) c(logical(by), head(x, -by))
rotate_left <- function(x, by) c(tail(x, by), head(x, -by))
add_bits <- function(x, y) if (any(y)) add_bits(xor(x, y), shift_left(x & y, 1)) else x

xoshiro <- function(state, count) {
  outputs <- vector("list", count)
  for (i in seq_len(count)) {
    outputs[[i]] <- add_bits(rotate_left(add_bits(state[[1]], state[[4]]), 23), state[[1]])
    third <- xor(state[[3]], state[[1]])
    fourth <- xor(state[[4]], state[[2]])
    state <- list(
      xor(state[[1]], fourth), xor(state[[2]], third),
      xor(third, shift_left(state[[2]], 17)), rotate_left(fourth, 45)
    )
  }
  outputs
}

test_that("each lane of each kernel is xoshiro256++", {
  # By hand from the state 1, 2, 3, 4: 5 * 2^23 + 1, and then 7 * 2^23 + 96 + 7.
  small <- function(x) lapply(sprintf("%016x", x), as_bits)
  expect_identical(xoshiro(small(1:4), 2), small(c(41943041L, 58720359L)))
  for (kernels in core_kernels()) {
    words <- matrix(lapply(with_kernels(kernels, core_generator(42, 8 * 20)), as_bits), 8)
    for (lane in 1:8) expect_identical(words[lane, -(1:4)], xoshiro(words[lane, 1:4], 20))
  }
})

test_that("the normals have the right moments, tails and distribution", {
  z <- core_normals(1, 0, 0, 32000)
  for (power in 1:6) expect_mc_mean(z^power, c(0, 1, 0, 3, 0, 15)[power])
  for (bound in 1:4) {
    expect_mc_mean(z > bound, pnorm(-bound))
    expect_mc_mean(z < -bound, pnorm(-bound))
  }
  expect_gt(chisq.test(tabulate(ceiling(1000 * pnorm(z)), 1000))$p.value, 1e-4)
  for (kernels in core_kernels()) {
    expect_equal(with_kernels(kernels, core_normals(1, 0, 0, 50)), z[1:6400], tolerance = 1e-14)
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
  z <- core_normals(1, 0, 0, 8000)
  expect_identical(anyDuplicated(z), 0L)
  for (place in c(24, 32, 40, 46)) {
    digits <- floor(z * 2^place) %% 4
    expect_gt(chisq.test(tabulate(digits + 1, 4))$p.value, 1e-4)
  }
})

test_that("the normals are independent across lanes, seeds, rows and blocks", {
  z <- core_normals(1, 0, 0, 1000)
  others <- c(
    lapply(c(1, 8, 16, 128), function(lag) c(tail(z, -lag), head(z, lag))),
    list(core_normals(2, 0, 0, 1000), core_normals(1, 1, 0, 1000), core_normals(1, 0, 1, 1000))
  )
  for (other in others) expect_mc_mean(rbind(z * other, (z^2 - 1) * (other^2 - 1)), 0)
  first <- sapply(1:2000, function(block) core_normals(1, 0, block, 1)[1:16])
  expect_mc_mean(rbind(first, first^2 - 1), 0)
})

test_that("each kernel's normal quantiles are R's", {
  tails <- c(2^-(1:53), exp(-25) * c(0.999, 1.001), 0.075 + c(-1e-9, 1e-9), 1:999 / 2000)
  p <- c(tails, 1 - tails)
  for (kernels in core_kernels()) {
    error <- with_kernels(kernels, core_normal_quantiles(p)) - qnorm(p)
    expect_true(all(abs(error) <= 2e-15 * abs(qnorm(p))))
  }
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
