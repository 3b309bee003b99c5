# Absorbing barriers, against the laws of Brownian motion.

# The chance of having risen by `room` within a time, with a drift of 0.5 and a noise of 0.8.
risen <- function(time, room = 1) {
  sd <- 0.8 * sqrt(time)
  pnorm((0.5 * time - room) / sd) + exp(room / 0.64) * pnorm((-0.5 * time - room) / sd)
}

ends_of <- function(dynamics, initial, time = 2, n = 40000, ...) {
  simulate(sde_model(dynamics, y ~ normal(x, 1), initial, t0 = 0, ...), n, times = time, seed = 1)
}

test_that("paths stop on a barrier, however it is written", {
  ends <- ends_of(dx ~ (x < 1) * 0.5 * dt + (x < 1) * 0.8 * dw, x ~ 0)$x
  expect_identical(max(ends), 1)
  expect_mc_mean(ends == 1, risen(2))
  ends <- ends_of(dx ~ ifelse(x > 1, 0, 0.5) * dt + (x <= 1) * 0.8 * dw, x ~ 0)$x
  expect_equal(max(ends), 1)
  expect_mc_mean(ends > 1, risen(2))
  ends <- ends_of(dx ~ (log(x) < 1) * x * (0.82 * dt + 0.8 * dw), x ~ 1)$x
  expect_mc_mean(log(ends) >= 1, risen(2))
  expect_identical(ends_of(dx ~ (x < 1) * dw, x ~ 2, n = 5)$x, rep(2, 5))
})

test_that("a barrier may move, be random, or read several states", {
  ends <- ends_of(dx ~ (x < 1 - t / 4) * (0.25 * dt + 0.8 * dw), x ~ 0)
  expect_mc_mean(ends$x >= 0.5, risen(2))
  ends <- ends_of(dx ~ (x < b) * (0.5 * dt + 0.8 * dw), x ~ 0, random = b ~ lognormal(0, 0.2))
  expect_mc_mean((ends$x >= ends$b) - risen(2, ends$b), 0)
  ends <- ends_of(
    list(dx ~ (x + z < 1) * (0.5 * dt + 0.48 * dw1), dz ~ (x + z < 1) * 0.64 * dw2),
    list(x ~ 0, z ~ 0)
  )
  expect_mc_mean(ends$x + ends$z >= 1, risen(2))
})

test_that("other states change course when the barrier is met, and totals are kept", {
  ends <- ends_of(
    list(dx ~ (x > -1 & x < 1) * dw1, dz ~ -(x > -1 & x < 1) * dw1, dage ~ (x > -1 & x < 1) * dt),
    list(x ~ 0.3, z ~ 0, age ~ 0), time = 15
  )
  expect_mc_mean(rbind(ends$x == 1, ends$age), c(0.65, 1 - 0.3^2))
  expect_equal(ends$x + ends$z, rep(0.3, nrow(ends)))
  tank <- ends_of(list(dx ~ (x < 1) * (2 - x) * dt, dz ~ (x >= 1) * dt), list(x ~ 0, z ~ 0), n = 1)
  expect_equal(c(tank$x, tank$z), c(1, 2 - log(2)), tolerance = 1e-4)
})

test_that("a dose takes a state off its barrier, at once or by infusion", {
  data <- data.frame(time = c(0, 1, 3, 4, 5, 7), amt = c(5, NA, NA, 3, NA, NA), y = NA)
  amounts <- function(event) {
    model <- sde_model(
      dx ~ -2 * (x > 0) * dt, y ~ normal(x, 1), x ~ 0, events = list(amt = event), t0 = 0
    )
    paths <- simulate(model, data = data)
    paths$x[paths$time %in% c(1, 3, 5, 7)]
  }
  expect_equal(amounts(x ~ dose()), c(3, 0, 1, 0), tolerance = 1e-12)
  expect_equal(amounts(x ~ dose(duration = 0.5)), c(3, 0, 1, 0), tolerance = 1e-3)
})

test_that("no path is lost past a barrier, or stopped by one that it cannot reach", {
  ends <- ends_of(dx ~ ifelse(x > 0, -x * log(x), 0) * dt + (x > 0) * dw, x ~ 1, n = 2000)$x
  expect_identical(min(ends), 0)
  expect_mc_mean(log(ends_of(dx ~ (x > 0) * x * dw, x ~ 1)$x), -1)
})

test_that("the likelihood is that of the absorbed process", {
  model <- sde_model(dx ~ (x < 1) * (0.5 * dt + 0.8 * dw), y ~ normal(x, 0.1), x ~ 0, t0 = 0)
  y <- c(0.3, 0.8, 0.6, 0.9, 1.1, 0.95, 1, 0.9)
  grid <- seq(0.9975, -2, by = -0.005)
  from <- 0
  free <- 1
  stopped <- 0
  for (value in y) {
    moves <- outer(grid, from, function(b, a) {
      0.005 * dnorm(b, a + 0.125, 0.4) * -expm1(-2 * (1 - a) * (1 - b) / 0.16)
    })
    stopped <- (stopped + sum(free * risen(0.25, 1 - from))) * dnorm(value, 1, 0.1)
    free <- c(moves %*% free) * dnorm(value, grid, 0.1)
    from <- grid
  }
  data <- data.frame(time = seq_along(y) / 4, y)
  expect_unbiased(log_liks_of(model, data, 1000, 20), log(sum(free) + stopped))
})
