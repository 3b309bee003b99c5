for (size in c(1, 100)) {
  test_that(paste("one linear step has equal weights and the exact likelihood in size", size), {
    i <- seq_len(size)
    model <- sde_model(
      formulas("dx%d ~ -0.5 * x%d * dt + dw%d", i, i, i), formulas("y%d ~ normal(x%d, 0.5)", i, i),
      formulas("x%d ~ 1", i),
      step = 1, t0 = 0
    )
    data <- simulate(model, times = 1, seed = 1)
    fit <- implicit_filter(model, data, 500, seed = 1)
    expect_equal(particles(fit)$weight, rep(1 / 500, 500))
    y <- unlist(data[paste0("y", i)], use.names = FALSE)
    expect_equal(log_lik_of(fit), sum(dnorm(y, 0.5, sqrt(1.25), log = TRUE)))
    expect_lt(max(abs(fit$mean - (0.5 + 0.8 * (y - 0.5)))), 5 * sqrt(0.2 / 500))
    if (size == 100) {
      expect_lt(diagnostics(without_alarm(sir_filter(model, data, 500, seed = 1)))$ess, 3)
    }
  })
}

# A model with everything awkward: noise that depends on the state, time, and two families.
awkward <- sde_model(
  dx ~ (sin(t) - x^3) * dt + sqrt(0.3 + 0.2 * x^2) * dw,
  list(y ~ student_t(4, x, 0.5), n ~ poisson(exp(x))), x ~ normal(0, 0.5),
  step = 0.1, t0 = 0
)
awkward_data <- data.frame(
  time = c(0.25, 0.5, 1, 1.1, 2), y = c(0.3, NA, 1, NA, 0.2), n = c(1, 0, 3, NA, 2)
)

# The standard filter in plain R, which resamples after every row.
slow_filter <- function(size) {
  x <- rnorm(size, 0, 0.5)
  now <- log_lik <- 0
  means <- numeric()
  for (row in split(awkward_data, awkward_data$time)) {
    steps <- ceiling((row$time - now) / 0.1 - 1e-9)
    h <- (row$time - now) / steps
    for (k in seq_len(steps)) {
      x <- x + (sin(now) - x^3) * h + sqrt((0.3 + 0.2 * x^2) * h) * rnorm(size)
      now <- now + h
    }
    weight <- rep(1, size)
    if (!is.na(row$y)) weight <- weight * dt((row$y - x) / 0.5, 4) / 0.5
    if (!is.na(row$n)) weight <- weight * dpois(row$n, exp(x))
    log_lik <- log_lik + log(mean(weight))
    means <- c(means, weighted.mean(x, weight))
    x <- sample(x, size, TRUE, weight)
  }
  c(log_lik, means)
}

test_that("a slow filter in R agrees with both filters in C++", {
  withr::local_seed(1)
  slow <- replicate(30, slow_filter(3000))
  for (filter in particle_filters) {
    fast <- vapply(1:30, function(seed) {
      fit <- filter(awkward, awkward_data, 3000, seed = seed)
      c(logLik(fit), fit$mean)
    }, numeric(6))
    expect_mc_mean(fast - slow, 0)
  }
})

test_that("the likelihood is unbiased with few particles, in every scheme and at every threshold", {
  skip_on_cran()
  answer <- exact$grid_filter(
    seq(-5, 5, by = 0.02), awkward_data$time, 0, 0.1, c(0, 0.5),
    function(x, t) sin(t) - x^3, function(x, t) sqrt(0.3 + 0.2 * x^2),
    function(x, n) {
      terms <- cbind(
        dt((awkward_data$y[n] - x) / 0.5, 4, log = TRUE) - log(0.5),
        dpois(awkward_data$n[n], exp(x), log = TRUE)
      )
      rowSums(terms, na.rm = TRUE)
    },
    time_dependent = TRUE
  )$log_lik
  settings <- data.frame(
    scheme = c(resampling_schemes, "systematic", "systematic"), threshold = c(1, 1, 1, 1, 0.5, 0)
  )
  for (filter in names(particle_filters)) {
    for (i in seq_len(nrow(settings))) {
      log_liks <- log_liks_of(
        awkward, awkward_data, 5, 20,
        filter = filter, replicates = if (filter == "sir") 200 else 25,
        resampling = settings$scheme[i], ess_threshold = settings$threshold[i]
      )
      expect_unbiased(log_liks, answer, label = paste(filter, toString(settings[i, ])))
    }
  }
})

test_that("a filter is causal", {
  for (name in c("lorenz63", "discoveries", "growth")) {
    data <- cases[[name]]$data[1:12, ]
    changed <- data
    changed[9:12, -1] <- data[12:9, -1] + 1
    for (filter in particle_filters) {
      early <- lapply(list(data, changed, data[1:8, ]), function(rows) {
        fit <- suppressWarnings(filter(cases[[name]]$model, rows, 300, seed = 1))
        list(as.list(fit[fit$time <= data$time[8], ]), as.list(diagnostics(fit)[1:8, ]))
      })
      expect_identical(early[[2]], early[[1]])
      expect_identical(early[[3]], early[[1]])
    }
  }
})

random_functions <- c(
  lapply(particle_filters, function(filter) {
    function(...) filter(cases$lorenz63$model, cases$lorenz63$data[1:5, ], 3001, ...)
  }),
  function(...) log_likelihood(awkward, awkward_data, 3001, replicates = 2, ...),
  function(...) simulate(cases$lorenz63$model, 3001, times = 1:2, ...)
)

test_that("the seed fixes the result, whatever the threads", {
  for (run in random_functions) {
    expect_identical(run(seed = 1, threads = 2), run(seed = 1))
    expect_false(identical(as.data.frame(run(seed = 2)), as.data.frame(run(seed = 1))))
    expect_identical(withr::with_seed(1, run(threads = 2)), withr::with_seed(1, run()))
  }
})

test_that("only a run without a seed moves R's stream", {
  withr::local_seed(1)
  for (run in random_functions) {
    before <- globalenv()$.Random.seed
    run(seed = 1)
    expect_identical(globalenv()$.Random.seed, before)
    run()
    expect_false(identical(globalenv()$.Random.seed, before))
  }
})

test_that("the threshold decides when to resample, and the particles give the summaries", {
  for (filter in particle_filters) {
    for (threshold in c(0, 0.5, 1)) {
      fit <- filter(
        awkward, awkward_data, 1000,
        ess_threshold = threshold, keep_particles = TRUE, level = 0.8, seed = 1
      )
      clouds <- unname(split(particles(fit), ~time))
      each <- function(f) vapply(seq_along(clouds), function(i) f(clouds[[i]], i), 0)
      expect_equal(each(function(cloud, i) sum(cloud$weight)), rep(1, 5))
      expect_equal(each(function(cloud, i) sum(cloud$weight * cloud$x)), fit$mean)
      expect_equal(each(function(cloud, i) 1 / sum(cloud$weight^2)), diagnostics(fit)$ess)
      below <- each(function(cloud, i) sum(cloud$weight[cloud$x < fit$lower[i]]))
      expect_true(all(abs(below - 0.1) <= each(function(cloud, i) 2 * max(cloud$weight))))
      if (threshold == 0) expect_false(any(diagnostics(fit)$resampled))
      if (threshold == 1) expect_true(all(diagnostics(fit)$resampled[-1]))
    }
  }
})

test_that("log_likelihood() runs each row of a table of parameters", {
  grid <- data.frame(q = c(500, 1469.1, 4000))
  run <- function(...) without_alarm(log_likelihood(cases$nile$model, Nile, ..., seed = 1))
  answers <- vapply(grid$q, function(q) {
    exact$linear_filter(
      Nile, 1:100, 1, 1, 1000, matrix(500^2), matrix(0), matrix(q), matrix(1), matrix(15099)
    )$log_lik
  }, 0)
  expect_equal(run(params = grid, filter = "kalman")$log_lik, answers)
  table <- run(params = grid, filter = "sir", replicates = 40)
  expect_named(table, c("log_lik", "se", "min_ess"))
  expect_within_error(table, answers)
  alone <- run(params = c(q = 4000), filter = "sir", replicates = 40)
  expect_identical(unlist(table[3, ]), unlist(alone))
})
