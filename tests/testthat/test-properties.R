# A linear model with random sizes, noises, times and missing values, and its exact filter.
random_linear_case <- function() {
  states <- sample(4, 1)
  series <- sample(3, 1)
  noises <- sample(3, 1)
  sparse <- function(rows, columns) {
    matrix(round(rnorm(rows * columns, 0, 0.5), 2) * rbinom(rows * columns, 1, 0.7), rows)
  }
  combine <- function(weights, names) {
    apply(weights, 1, function(row) paste(row, "*", names, collapse = " + "))
  }
  x <- paste0("x", seq_len(states))
  y <- paste0("y", seq_len(series))
  drift <- sparse(states, states) - diag(0.5, states)
  diffusion <- sparse(states, noises)
  design <- sparse(series, states)
  correlated <- runif(1) < 0.5
  errors <- diag(0.5, series) + correlated * tcrossprod(sparse(series, series))
  start <- round(rnorm(states), 2)
  spread <- sample(c(0, 0.5), states, TRUE)
  step <- runif(1, 0.1, 0.6)
  times <- cumsum(c(sample(0:1, 1), rexp(sample(0:7, 1))))
  model <- sde_model(
    formulas(
      "d%s ~ (%s) * dt + %s", x, combine(drift, x), combine(diffusion, paste0("dw", 1:noises))
    ),
    if (correlated) {
      formulas(
        "c(%s) ~ mvnormal(c(%s), matrix(c(%s), %d))",
        toString(y), toString(combine(design, x)), toString(errors), series
      )
    } else {
      formulas("%s ~ normal(%s, sqrt(0.5))", y, combine(design, x))
    },
    formulas("%s ~ normal(%s, %s)", x, start, spread),
    step = step, t0 = 0
  )
  data <- simulate(model, times = times)[c("time", y)]
  data[y][matrix(runif(length(times) * series) < 0.3, ncol = series)] <- NA
  answer <- exact$linear_filter(
    data[y], times, 0, step, start, diag(spread^2, states),
    drift, tcrossprod(diffusion), design, errors
  )
  list(model = model, data = data[sample(nrow(data)), ], answer = answer)
}

test_that("the Kalman filter is exact on random linear models", {
  for (seed in 1:40) {
    case <- withr::with_seed(seed, random_linear_case())
    fit <- kalman_filter(case$model, case$data)
    expect_equal(log_lik_of(fit), case$answer$log_lik)
    expect_equal(fit$mean, c(t(case$answer$mean)))
    expect_equal(fit$sd^2, c(t(case$answer$sd^2)))
  }
})

test_that("the particle filters are unbiased on random linear models", {
  skip_on_cran()
  for (seed in 1:20) {
    case <- withr::with_seed(seed, random_linear_case())
    for (filter in names(particle_filters)) {
      log_liks <- log_liks_of(case$model, case$data, 200, 20, filter = filter)
      expect_unbiased(log_liks, case$answer$log_lik, label = paste(filter, "on model", seed))
    }
  }
})

random_nonlinear_case <- function() {
  pick <- function(...) sample(c(...), 2, TRUE)
  drifts <- pick("-a", "sin(b + t)", "tanh(a * b) - a", "ifelse(a > 0, -1, 1)", "-b / (1 + a^2)")
  noises <- pick("0", "0.5 * dw1", "0.3 * dw1 - 0.4 * dw2", "plogis(a) * dw2", "cos(b) / 2 * dw3")
  families <- pick(
    "normal(a^2, 1)", "normal(b, exp(a / 4))", "lognormal(a, 0.5)", "student_t(3, a + b, 0.5)",
    "wrapped_normal(b, 0.7)", "poisson(exp(a / 2))", "binomial(5, plogis(b))",
    "neg_binomial(mu = exp(b / 2), size = 2)"
  )
  model <- sde_model(
    formulas("d%s ~ (%s) * dt + %s", c("a", "b"), drifts, noises),
    formulas("y%d ~ %s", 1:2, families),
    formulas("%s ~ %s", c("a", "b"), pick("0.5", "normal(0, 0.5)", "uniform(-1, 1)")),
    step = runif(1, 0.2, 0.5)
  )
  data <- simulate(model, times = cumsum(runif(6, 0.05, 1)))
  data[c("y1", "y2")][matrix(runif(12) < 0.3, 6)] <- NA
  list(model = model, data = data)
}

test_that("the two particle filters agree on random nonlinear models", {
  skip_on_cran()
  for (seed in 1:20) {
    case <- withr::with_seed(seed, random_nonlinear_case())
    implicit <- log_liks_of(case$model, case$data, 300, 20)
    sir <- log_liks_of(case$model, case$data, 2000, 20, filter = "sir")
    excess <- exp(implicit - mean(sir)) - exp(sir - mean(sir))
    expect_mc_mean(excess, 0, label = paste("Model", seed))
  }
})

test_that("fits are well formed at every size of cloud", {
  sizes <- c(1, 2, 7, 8, 9, 127, 128, 129, 257, 1000)
  for (seed in seq_along(sizes)) {
    case <- withr::with_seed(100 + seed, random_nonlinear_case())
    for (filter in particle_filters) {
      fit <- without_alarm(filter(
        case$model, case$data, sizes[seed],
        resampling = resampling_schemes[seed %% 4 + 1], threads = 2, seed = seed
      ))
      expect_true(all(is.finite(fit$mean) & fit$sd >= 0 & fit$lower <= fit$upper))
      ess <- diagnostics(fit)$ess
      expect_true(all(ess > 1 - 1e-9 & ess < sizes[seed] + 1e-9))
      cloud <- particles(fit)
      expect_equal(unname(colSums(cloud$weight * cloud[c("a", "b")])), tail(fit$mean, 2))
    }
  }
})
