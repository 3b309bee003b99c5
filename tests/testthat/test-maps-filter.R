# The filters with a named map.

# The first row's particles as a sample, whose mean weight estimates the likelihood.
as_sample <- function(fit) {
  cloud <- particles(fit)
  log_weight <- log(cloud$weight * nrow(cloud)) + as.numeric(logLik(fit))
  data.frame(cloud[-(1:3)], log_weight = log_weight)
}

bent <- function(x) x + 0.3 * log1p(exp(2 * x))

test_that("each map gives the moments and the likelihood for 1, 2 and 10 skewed states", {
  one <- quadrature(function(x) {
    -stats::dnorm(x, 0, 0.5, log = TRUE) - stats::dnorm(0.5, bent(x), 1, log = TRUE)
  }, -8, 8)
  for (size in c(1, 2, 10)) {
    i <- seq_len(size)
    model <- sde_model(
      formulas("dx%1$d ~ 0.5 * dw%1$d", i),
      formulas("y%1$d ~ normal(x%1$d + 0.3 * log1p(exp(2 * x%1$d)), 1)", i),
      formulas("x%d ~ 0", i),
      step = 1, t0 = 0
    )
    data <- data.frame(time = 1, t(stats::setNames(rep(0.5, size), paste0("y", i))))
    target <- list(
      log_total = size * one$log_total, mean = rep(one$mean, size), variance = one$variance
    )
    for (map in named_maps) {
      expect_no_warning(fit <- implicit_filter(model, data, 4000, map = map, seed = 1))
      expect_sample_of(as_sample(fit), target, label = paste(map, size))
    }
  }
})

test_that("maps for any F give the moments and likelihood over 2 and 10 nonlinear steps", {
  for (steps in c(2, 10)) {
    model <- sde_model(
      dx ~ 0.5 * sin(2 * x) * dt + 0.3 * sqrt(1 + x^2 / 9) * dw,
      y ~ normal(x + 0.3 * log1p(exp(2 * x)), 1), x ~ 0.3,
      step = 1 / steps, t0 = 0
    )
    answer <- exact$grid_filter(
      seq(-4, 4, by = 0.01), 1, 0, 1 / steps, c(0.3, 0), function(x, t) 0.5 * sin(2 * x),
      function(x, t) 0.3 * sqrt(1 + x^2 / 9), function(x, n) stats::dnorm(1.2, bent(x), log = TRUE)
    )
    target <- list(
      log_total = answer$log_lik, mean = answer$states$filter_mean,
      variance = answer$states$filter_sd^2
    )
    for (map in named_maps[1:4]) {
      data <- data.frame(time = 1, y = 1.2)
      expect_no_warning(fit <- implicit_filter(model, data, 5000, map = map, seed = 1))
      expect_sample_of(as_sample(fit), target, label = paste(map, steps))
    }
  }
})

test_that("the substitute and the pieces serve the cubic problem in a filter", {
  for (b in c(0.6, 1, 1.5)) {
    target <- cubic_answer(b)
    target$log_total <- target$log_total - log(0.2 * pi)
    for (map in c("substitute", "piecewise")) {
      data <- data.frame(time = 1, y = b)
      expect_no_warning(fit <- implicit_filter(cubic_model, data, 10000, map = map, seed = 1))
      expect_sample_of(as_sample(fit), target, label = paste(map, b))
    }
  }
})

test_that("a quadratic F gives the optimal proposal, whose weights are equal from one point", {
  model <- sde_model(
    list(dx ~ v * dt, dv ~ -x * dt + 0.7 * dw), y ~ normal(x, 0.1),
    list(x ~ normal(0, 0.5), v ~ 1),
    step = 0.1, t0 = 0
  )
  data <- data.frame(time = 2, y = 3)
  for (map in setdiff(named_maps, "trace")) {
    expect_no_warning(fit <- implicit_filter(model, data, 200, map = map, seed = 1))
    expect_equal(diagnostics(fit)$ess, 200)
    expect_equal(logLik(fit)[1], log_likelihood(model, data, filter = "kalman")$log_lik)
  }
})

test_that("with noise that depends on the state, each weight is that particle's evidence", {
  model <- sde_model(
    dx ~ sin(x) * dt + sqrt(1 + x^2) * dw, y ~ normal(2 * x, 0.5), x ~ normal(0, 1),
    step = 1
  )
  data <- data.frame(time = 0:1, y = c(NA, 1))
  for (map in named_maps) {
    cloud <- particles(
      implicit_filter(model, data, 50, map = map, keep_particles = TRUE, seed = 1)
    )
    x <- cloud$x[1:50]
    evidence <- stats::dnorm(1, 2 * (x + sin(x)), sqrt(4 * (1 + x^2) + 0.25))
    expect_equal(cloud$weight[51:100], evidence / sum(evidence))
  }
})

test_that("the trace map for all particles at once is the one for each", {
  data <- data.frame(time = 1:4, y = c(0.5, -1, 0.3, 2))
  fit <- function(bend) {
    model <- sde_model(
      list(dx ~ (v + bend * sin(x)) * dt + 0.5 * dw1, dv ~ -x * dt + 0.4 * dw2),
      y ~ normal(x, 1.5), list(x ~ normal(0, 0.3), v ~ 1),
      params = c(bend = bend), step = 0.5, t0 = 0
    )
    implicit_filter(model, data, 300, map = "trace", seed = 1)
  }
  expect_equal(fit(0)$mean, fit(1e-9)$mean, tolerance = 1e-6)
  expect_equal(logLik(fit(0))[1], logLik(fit(1e-9))[1], tolerance = 1e-6)
})

test_that("the likelihood is unbiased with few particles", {
  skip_on_cran()
  data <- data.frame(time = 1:5, y = c(1.5, NA, 0.4, 2.2, 1))
  model <- sde_model(
    dx ~ -0.3 * x * dt + 0.3 * dw, y ~ normal(exp(x), 1), x ~ normal(0, 0.3),
    step = 1
  )
  answer <- exact$grid_filter(
    seq(-4, 4, by = 0.01), data$time, 1, 1, c(0, 0.3), function(x, t) -0.3 * x, function(x, t) 0.3,
    function(x, n) if (is.na(data$y[n])) 0 else stats::dnorm(data$y[n], exp(x), log = TRUE)
  )
  for (map in named_maps) {
    pooled <- log_likelihood(model, data, 5, map = map, replicates = 1000, seed = 1)
    expect_within_error(pooled, answer$log_lik, map)
  }
})

test_that("the maps give the reference likelihoods", {
  skip_on_cran()
  suited <- list(
    double_well = "algorithm_a", oscillator = "algorithm_b", ar_exp = "algorithm_a",
    discoveries = "algorithm_b", growth = c("substitute", "piecewise"),
    lorenz63 = "laplace"
  )
  for (name in names(suited)) {
    case <- cases[[name]]
    n <- switch(name, double_well = , oscillator = 5000, growth = 600, lorenz63 = 40, 200)
    # There a lag buys far more precision than particles do.
    lag <- if (name == "lorenz63") 2 else 0
    for (map in suited[[name]]) {
      expect_no_warning(log_liks <- log_liks_of(case$model, case$data, n, 24, map = map, lag = lag))
      # The logarithm is low by half its variance.
      centred <- log_liks + stats::var(log_liks) / 2
      expect_mc_mean(centred, reference_answer(name)$log_lik, 0.01, paste(map, "on", name), 1)
    }
  }
})

test_that("threads and later rows change nothing", {
  for (name in c("ar_exp", "lorenz63", "oscillator")) {
    case <- cases[[name]]
    lag <- if (name == "lorenz63") 0 else 1
    for (map in named_maps) {
      run <- function(rows, threads) {
        data <- case$data[rows, ]
        suppressWarnings(
          implicit_filter(case$model, data, 200, map = map, lag = lag, threads = threads, seed = 1)
        )
      }
      one <- run(1:3, 1)
      expect_identical(run(1:3, 2), one)
      expect_identical(as.list(diagnostics(run(1:2, 1))), as.list(diagnostics(one)[1:2, ]))
    }
  }
})

test_that("models without noise, and particles that leave a domain, are handled", {
  data <- data.frame(time = 1:3, y = c(1, 2, 1))
  fixed <- sde_model(dx ~ -x * dt, y ~ normal(x^2, 1), x ~ 1, step = 0.5, t0 = 0)
  expected <- sum(stats::dnorm(data$y, 0.25^(2 * 1:3), log = TRUE))
  rooted <- sde_model(dx ~ sqrt(x) * dt + dw, y ~ normal(x, 3), x ~ 0.5, step = 0.5, t0 = 0)
  for (map in named_maps) {
    expect_equal(log_likelihood(fixed, data, 3, map = map)$log_lik, expected)
    fit <- suppressWarnings(implicit_filter(rooted, data, 200, map = map, seed = 1))
    expect_true(all(is.finite(fit$mean)))
    expect_gt(sum(diagnostics(fit)[c("failures", "unsolved")]), 0)
  }
})

test_that("with a lag the likelihood is still unbiased, and more precise", {
  skip_on_cran()
  data <- data.frame(time = 1:6, y = c(1.5, NA, 1.9, 2.4, 2.2, 2.8))
  model <- sde_model(
    dx ~ -0.1 * x * dt + 0.15 * dw, y ~ normal(exp(x), 0.7), x ~ normal(0.3, 0.15),
    step = 1
  )
  answer <- exact$grid_filter(
    seq(-3, 3, by = 0.01), data$time, 1, 1, c(0.3, 0.15), function(x, t) -0.1 * x,
    function(x, t) 0.15,
    function(x, n) if (is.na(data$y[n])) 0 else stats::dnorm(data$y[n], exp(x), 0.7, log = TRUE)
  )
  for (map in named_maps) {
    run <- function(lag) {
      log_likelihood(model, data, 10, map = map, lag = lag, replicates = 200, seed = 1)
    }
    pooled <- run(3)
    expect_within_error(pooled, answer$log_lik, map)
    expect_lt(pooled$se, run(0)$se / 2, label = map)
  }
})

test_that("with a lag over all the data, a linear model's likelihood is exact", {
  case <- cases$oscillator
  data <- case$data[1:8, ]
  expected <- log_likelihood(case$model, data, filter = "kalman")$log_lik
  for (map in setdiff(named_maps, "trace")) {
    run <- function(f) without_alarm(f(case$model, data, 20, map = map, lag = 8, seed = 2))
    expect_equal(run(log_likelihood)$log_lik, expected)
    expect_equal(logLik(run(implicit_filter))[1], expected)
  }
})

test_that("Algorithm A's Jacobian allows for the data ahead", {
  case <- cases$lorenz63
  run <- function(jacobian) {
    log_likelihood(
      case$model, case$data[1:3, ], 5,
      map = "algorithm_a", map_options = list(jacobian = jacobian), lag = 2, seed = 1
    )$log_lik
  }
  expect_equal(run("implicit"), run("perturb"), tolerance = 1e-6)
})

test_that("one step of additive noise with linear data is the optimal proposal", {
  model <- sde_model(
    list(dx ~ sin(z) * dt + dw1, dz ~ -x^2 * dt + 0.5 * dw1 + 0.8 * dw2),
    y ~ normal(x + 2 * z, 0.5), list(x ~ normal(0, 1), z ~ normal(1, 1)),
    step = 1
  )
  n <- 5000
  data <- data.frame(time = 0:1, y = c(NA, 1))
  fit <- implicit_filter(model, data, n, map = "algorithm_a", keep_particles = TRUE, seed = 1)
  before <- particles(fit)[1:n, ]
  after <- particles(fit)[-(1:n), ]
  landing <- rbind(before$x + sin(before$z), before$z - before$x^2)
  noise <- tcrossprod(matrix(c(1, 0.5, 0, 0.8), 2))
  seen <- drop(noise %*% 1:2)
  total <- sum(seen * 1:2) + 0.25
  miss <- 1 - colSums(landing * 1:2)
  evidence <- stats::dnorm(miss, 0, sqrt(total))
  expect_equal(after$weight, evidence / sum(evidence))
  expect_equal(logLik(fit)[1], log(mean(evidence)))
  deviation <- rbind(after$x, after$z) - landing - outer(seen, miss / total)
  covariance <- noise - tcrossprod(seen) / total
  expect_mc_mean(
    rbind(deviation, deviation^2, deviation[1, ] * deviation[2, ]),
    c(0, 0, diag(covariance), covariance[1, 2])
  )
})

test_that("particles that are lost in the optimal proposal's one step are counted", {
  model <- sde_model(dx ~ sqrt(x) * dt + dw, y ~ normal(x, 1), x ~ normal(1, 1), step = 1)
  data <- data.frame(time = 0:1, y = c(NA, 1))
  expect_warning(
    fit <- implicit_filter(model, data, 300, map = "laplace", keep_particles = TRUE, seed = 1),
    class = "implicitpf_warning_failures"
  )
  lost <- particles(fit)$x[1:300] < 0
  expect_identical(particles(fit)$weight[301:600] == 0, lost)
  expect_equal(diagnostics(fit)$failures, c(0, sum(lost)))
})

test_that("Algorithm A's Jacobian counts against the limit wherever it is formed", {
  run <- function(h) {
    i <- 1:60
    model <- sde_model(
      formulas("dx%d ~ dw%d", i, i), formulas(paste("y ~ normal(", h, ", 1)")),
      formulas("x%d ~ 0", i),
      step = 1, t0 = 0
    )
    implicit_filter(model, data.frame(time = 1, y = 0), 2, map = "algorithm_a", seed = 1)
  }
  withr::local_options(implicitpf.max_stored = 1e5)
  expect_refusal(run("exp(x1)"), "limit", "Jacobian")
  expect_equal(nrow(run("x1")), 60)
})
