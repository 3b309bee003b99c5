# What the user's own code costs, in evaluations. Run as
#   Rscript inst/benchmarks/own-code.R [solver] [fit] [kuramoto]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))

counts <- c(calls = 0, states = 0)
counted <- function(f) {
  function(x, t, dt, params) {
    counts <<- counts + c(1, nrow(x))
    f(x, dt, params)
  }
}
spent <- function(code) {
  before <- counts
  list(value = code, counts = counts - before)
}

# Lorenz's 1984 model on several series, against 5,000 particles.
solver <- function() {
  model <- sde_model(
    list(dx ~ 0.1 * dw1, dy ~ 0.1 * dw2, dz ~ 0.1 * dw3),
    list(a ~ normal(x, 0.3), b ~ normal(y, 0.3)),
    list(x ~ normal(1.65, 0.1), y ~ normal(0.49, 0.1), z ~ normal(1.21, 0.1)),
    step = 0.125, t0 = 0, advance = counted(function(x, dt, params) {
      f <- function(x) {
        cbind(
          0.25 * (8 - x[, 1]) - x[, 2]^2 - x[, 3]^2, x[, 1] * (x[, 2] - 4 * x[, 3]) - x[, 2] + 1.23,
          x[, 1] * (4 * x[, 2] + x[, 3]) - x[, 3]
        )
      }
      a <- f(x)
      b <- f(x + dt / 2 * a)
      c <- f(x + dt / 2 * b)
      x + dt / 6 * (a + 2 * b + 2 * c + f(x + dt * c))
    })
  )
  print(t(sapply(1:6, function(seed) {
    data <- simulate(model, times = 1:60 / 4, seed = seed)
    answer <- implicit_filter(model, data, 5000, seed = 1)
    run <- spent(implicit_filter(model, data, 50, seed = 1))
    c(
      evaluations = run$counts[["states"]] / (50 * 120),
      error = sqrt(mean(((run$value$mean - answer$mean) / answer$sd)^2)),
      log_lik_sd = sd(sapply(1:20, function(k) log_likelihood(model, data, seed = k)$log_lik))
    )
  })), digits = 2)
}

fit <- function() {
  model <- sde_model(
    dx ~ 0.5 * dw, y ~ normal(x, 0.3), x ~ normal(0, 1), params = c(k = 0.7), step = 1, t0 = 0,
    advance = counted(function(x, dt, params) x + dt * (sin(x) - params[["k"]] * x))
  )
  data <- simulate(model, times = 1:100, seed = 1)
  print(spent(fit_sde(model, data, c(k = 0.4), seed = 1))$counts)
}

# On 128 points of a ring of length 32 pi, by the exponential Runge-Kutta method of order 4 (Cox and
# Matthews 2002). Every point is seen with an sd of 1, and there is no noise.
kuramoto <- function() {
  wave <- c(0:63, 0, -63:-1) / 16
  z <- (wave^2 - wave^4) / 2
  # The mean over a circle about z has no cancellation.
  phi <- function(f) Re(rowMeans(f(outer(z, exp(1i * pi * (1:16 - 0.5) / 16), "+")))) / 2
  half <- phi(function(z) (exp(z / 2) - 1) / z)
  first <- phi(function(z) (exp(z) * (4 - 3 * z + z^2) - 4 - z) / z^3)
  middle <- phi(function(z) 2 * (exp(z) * (z - 2) + 2 + z) / z^3)
  last <- phi(function(z) (exp(z) * (4 - z) - 4 - 3 * z - z^2) / z^3)
  on_grid <- function(v) Re(mvfft(v, inverse = TRUE)) / 128
  steepen <- function(v) -0.5i * wave * mvfft(on_grid(v)^2)
  advance <- function(x, time, dt, params) {
    v <- mvfft(t(x))
    n1 <- steepen(v)
    a <- exp(z / 2) * v + half * n1
    n2 <- steepen(a)
    n3 <- steepen(exp(z / 2) * v + half * n2)
    n4 <- steepen(exp(z / 2) * a + half * (2 * n3 - n1))
    t(on_grid(exp(z) * v + first * n1 + middle * (n2 + n3) + last * n4))
  }
  start <- t(cos(1:128 * pi / 64) * (1 + sin(1:128 * pi / 64)))
  for (k in 1:300) start <- advance(start)
  model <- sde_model(
    dx[i] ~ 0, y[i] ~ normal(x[i], 1), x[i] ~ normal(start[i], sqrt(0.001)),
    index = list(i = 1:128), periodic = "i", constants = list(start = c(start)),
    step = 0.5, t0 = 0, advance = advance
  )
  print(t(sapply(1:4, function(seed) {
    twin <- simulate(model, times = 1:3000, seed = seed)
    error <- function(fit) {
      misses <- matrix(fit$mean, 128) - t(twin[paste0("x", 1:128)])
      mean(sqrt(colMeans(misses^2))[-(1:300)])
    }
    c(
      default = error(implicit_filter(model, twin, 20, seed = 1)),
      tuned_ensemble = error(
        ensemble_kalman_filter(model, twin, 20, method = "sqrt", inflation = 1.03, seed = 1)
      )
    )
  })), digits = 3)
}

run_parts(list(solver = solver, fit = fit, kuramoto = kuramoto))
