# The smoothing moments of the oscillator, from the joint Gaussian of all its states and data.
oscillator_smoother <- function(data, step) {
  counts <- exact$step_count(diff(c(0, data$time)), step)
  lengths <- rep(diff(c(0, data$time)) / counts, counts)
  mean <- c(0, 1)
  loading <- cbind(diag(0.5, 2), matrix(0, 2, length(lengths)))
  means <- loadings <- NULL
  for (k in seq_along(lengths)) {
    move <- diag(2) + matrix(c(0, -1, 1, -0.3), 2) * lengths[k]
    mean <- move %*% mean
    loading <- move %*% loading
    loading[2, 2 + k] <- 0.7 * sqrt(lengths[k])
    if (k %in% cumsum(counts)) {
      means <- c(means, mean)
      loadings <- rbind(loadings, loading)
    }
  }
  prior <- tcrossprod(loadings)
  y <- c(t(data[c("position", "velocity")]))
  seen <- !is.na(y)
  errors <- diag(nrow(data)) %x% matrix(c(0.04, 0.03, 0.03, 0.09), 2)
  gain <- prior[, seen] %*% solve((prior + errors)[seen, seen])
  list(
    mean = drop(means + gain %*% (y - means)[seen]),
    sd = sqrt(diag(prior - gain %*% prior[seen, ]))
  )
}

first_distinct <- function(fit) diagnostics(without_alarm(fit))$distinct[1]

test_that("the smoother has the exact moments on the one-state cases", {
  skip_on_cran()
  expect_exact_states(implicit_smoother, "smooth")
})

test_that("both kinds of move keep the smoothing distribution of nonlinear models", {
  skip_on_cran()
  for (name in names(short_series)) {
    case <- short_series[[name]]
    for (method in c("auto", "backward")) {
      run <- function(seed) {
        implicit_smoother(case$model, case$data, method = method, ess_threshold = 1, seed = seed)
      }
      truth <- case$states
      expect_moments(run, truth$smooth_mean, truth$smooth_sd, label = paste(name, method))
    }
  }
})

test_that("both kinds of move serve a state without noise, at one step a row or several", {
  skip_on_cran()
  model <- cases$oscillator$model
  sparse <- cases$oscillator$data[1:6, ]
  for (data in list(sparse, transform(sparse, time = 1:6 / 10))) {
    truth <- oscillator_smoother(data, 0.1)
    smooth <- function(seed, ...) {
      implicit_smoother(
        model, data, 500, ...,
        ess_threshold = 1, resampling = "multinomial", seed = seed
      )
    }
    plain <- first_distinct(smooth(1, method = "backward", depth = 0))
    for (method in c("auto", "backward")) {
      expect_moments(function(seed) smooth(seed, method = method), truth$mean, truth$sd, 1:40)
      expect_gt(first_distinct(smooth(1, method = method)), 2 * plain)
    }
  }
})

test_that("a path still obeys an equation without noise after the moves", {
  model <- walk_model(
    list(dx ~ v * dt, dv ~ -sin(x) * dt + (0.5 + 0.1 * cos(x)) * dw), y ~ normal(sin(x), 0.2),
    list(x ~ normal(0, 0.3), v ~ normal(0, 0.5)),
    step = 0.2
  )
  data <- simulate(model, times = 1:10 / 5, seed = 1)
  for (method in c("auto", "backward")) {
    fit <- implicit_smoother(model, data, 200, method = method, ess_threshold = 1, seed = 1)
    x <- matrix(particles(fit)$x, 200)
    v <- matrix(particles(fit)$v, 200)
    expect_lt(max(abs(x[, -1] - x[, -10] - 0.2 * v[, -10])), 1e-5)
  }
})

test_that("the moves call a solver for many paths at once, and agree with its formulas", {
  sizes <- NULL
  make <- function(dynamics, ...) {
    sde_model(dynamics, y ~ normal(x, 0.3), x ~ normal(0, 1), step = 0.5, t0 = 0, ...)
  }
  written <- make(dx ~ (sin(x) - x) * dt + dw)
  solved <- make(dx ~ dw, advance = function(x, t, dt, params) {
    sizes <<- c(sizes, nrow(x))
    x + dt * (sin(x) - x)
  })
  data <- simulate(written, times = 1:6, seed = 1)
  smooth <- function(model, depth) {
    implicit_smoother(model, data, 1000, method = "backward", depth = depth, seed = 1)
  }
  smooth(solved, 0)
  forward <- length(sizes)
  fit <- smooth(solved, 1)
  expect_gt(mean(sizes[-seq_len(2 * forward)]), 64)
  truth <- implicit_smoother(written, data, 20000, seed = 2)
  error <- truth$sd / sqrt(min(diagnostics(fit)$distinct))
  expect_lt(max(abs(fit$mean - truth$mean) / error), 4)
})

test_that("backward sampling leaves more distinct early positions", {
  case <- cases$ar_exp
  counts <- vapply(c(0, 2), function(depth) {
    fit <- without_alarm(implicit_smoother(
      case$model, case$data, 200,
      method = "backward", depth = depth, resampling = "multinomial", ess_threshold = 1, seed = 1
    ))
    length(unique(particles(fit)$x[1:200]))
  }, 0)
  expect_lt(counts[1], 20)
  expect_gt(counts[2], 180)
})

test_that("the default keeps its variety at the start of a long series, or warns", {
  skip_on_cran()
  model <- cases$growth$model
  data <- simulate(model, times = 1:600, seed = 1)
  expect_gt(first_distinct(implicit_smoother(model, data, 300, seed = 1)), 30)
  expect_warning(
    implicit_smoother(model, data, 300, method = "backward", depth = 0, seed = 1),
    class = "implicitpf_warning_collapse"
  )
})

test_that("particles() gives weighted paths that reproduce the means", {
  case <- short_series$two_modes
  fit <- implicit_smoother(case$model, case$data, 300, seed = 1)
  paths <- particles(fit)
  expect_equal(paths$weight, rep(paths$weight[1:300], 5))
  expect_equal(as.vector(tapply(paths$weight * paths$x, paths$time, sum)), fit$mean)
  expect_output(print(fit), "smoother")
})

test_that("a smoother that has to stop carries the rows before", {
  model <- walk_model(observations = y ~ binomial(3, plogis(x)))
  error <- expect_error(
    implicit_smoother(model, data.frame(time = 1:3, y = c(1, 2, 4)), 50, seed = 1),
    class = "implicitpf_error_stopped"
  )
  expect_equal(error$results$time, 1:2)
})

test_that("bad smoother arguments are refused", {
  expect_refusal(implicit_smoother(walk_model(), walk_data, method = "back"), "argument", "auto")
  expect_refusal(implicit_smoother(walk_model(), walk_data, depth = -1), "argument", "depth")
  long <- walk_model(step = 1e-6)
  expect_refusal(implicit_smoother(long, walk_data), "limit", "stored paths")
})
