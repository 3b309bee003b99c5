# The expected values come from quadrature and from separate simulations, not from the print.

# `expected_se` is the error of `expected` itself, and `rounding` half its last digit.
expect_within_error <- function(estimate, se, expected, expected_se = 0, rounding = 0) {
  allowed <- 4 * sqrt(se^2 + expected_se^2) + rounding
  expect_lte(max(abs(estimate - expected) / allowed), 1, label = deparse1(substitute(estimate)))
}

on_null_device <- function(code) withr::with_pdf(NULL, code)

test_that("table 1 has the variances of an independent filter", {
  skip_on_cran()
  table <- paper_table(1, seed = 1, n_particles = c(100, 20, 10, 5, 1), repeats = 1000)
  # The other filter made 4,000 runs, so its errors are half these.
  with(table, {
    expect_within_error(mean, mean_se, 0)
    expect_within_error(
      variance, variance_se, c(0.022, 0.023, 0.024, 0.027, 0.040), variance_se / 2, 5e-4
    )
    expect_within_error(
      variance_state, variance_state_se, c(0.0035, 0.0039, 0.0046, 0.0058, 0.016),
      variance_state_se / 2, c(5e-5, 5e-5, 5e-5, 5e-5, 5e-4)
    )
    expect_equal(mean_se, sqrt(variance / 1000))
    # The discrepancy is close to Gaussian, whose sample variance has this relative error.
    expect_equal(variance_se[1] / variance[1], sqrt(2 / 1000), tolerance = 0.2)
  })
})

test_that("table 2 has the exact shares, and flat implicit ones", {
  table <- paper_table(2, seed = 1)
  exact <- c(.98797, .00691, .00250, .00120, .00064, .00037, .00021, .00012, .00006, .00002)
  expect_identical(table$k, 1:10)
  expect_equal(round(table$standard_exact, 5), exact)
  expect_equal(table$upper, qnorm(1:10 / 10, 1, sqrt(0.05)), tolerance = 1e-6)
  expect_within_error(table$implicit, table$implicit_se, 0.1)
  # The last bins need more draws before their counts are close to Gaussian.
  large <- paper_table(2, seed = 1, n_particles = 5e5)
  expect_within_error(large$standard, large$standard_se, exact, rounding = 5e-6)
  expect_equal(table$standard_se, sqrt(50) * large$standard_se, tolerance = 1e-4)
})

test_that("table 3 has the expectation and sd of both samplers", {
  table <- paper_table(3, seed = 1)
  expect_equal(table$exact, table$b / 2, tolerance = 1e-8)
  with(table, {
    expect_within_error(implicit, implicit_se, b / 2)
    expect_within_error(implicit_sd, implicit_sd / sqrt(2 * 2000), sqrt(0.05 / 30))
    expect_within_error(standard, standard_se, c(0, .245, .464, .578, .616), rounding = 5e-4)
    expect_within_error(
      standard_sd, standard_sd / sqrt(2000), c(.04, .05, .11, .16, .17),
      rounding = 5e-3
    )
  })
})

test_that("the standard column is what sir_filter() gives", {
  table <- paper_table(3, seed = 1)
  model <- random_walk_model(sigma = 0.1, s = 0.1, step = 1)
  means <- vapply(1:200, function(seed) {
    without_alarm(sir_filter(model, data.frame(time = 1, y = 1), 30, seed = seed))$mean
  }, 0)
  expect_mc_mean(means, table$standard[3], slack = 4 * table$standard_se[3])
})

test_that("table 4 has the exact shares, and those of the chord", {
  table <- paper_table(4, seed = 1, n_particles = 2e5)
  exact <- c(.99643, .00186, .00063, .00033, .00021, .00014, .00011, .00009, .00008, .00013)
  chord <- c(.088, .051, .049, .055, .073, .189, .112, .118, .125, .140)
  expect_equal(round(table$standard_exact, 5), exact)
  expect_within_error(table$standard, table$standard_se, exact, rounding = 5e-6)
  expect_within_error(table$implicit, table$implicit_se, chord, rounding = 5e-4)
})

test_that("the draws of table 4 solve the equation for the chord that is asked for", {
  table <- paper_table(4, seed = 1, n_particles = 5e4, chord_start = -0.7)
  f <- function(x) x^2 / 0.2 + (x^3 - 1.5)^2 / 0.2
  low <- optimize(f, c(0.5, 2), tol = 1e-10)$minimum
  x <- table$upper[-10]
  f0 <- ifelse(x < low, approx(c(-0.7, low), f(c(-0.7, low)), x)$y, f(x))
  shares <- diff(c(0, pnorm(sign(x - low) * sqrt(2 * (f0 - f(low)))), 1))
  expect_within_error(table$implicit, table$implicit_se, shares)
})

test_that("table 5 has the exact means, which only the implicit sampler reaches", {
  table <- paper_table(5, seed = 1)
  exact <- c(0, .109085, .442793, 1.004309, 1.182154, 1.299746)
  expect_equal(round(table$exact, 6), exact)
  with(table, {
    expect_within_error(implicit, implicit_se, exact)
    expect_within_error(standard, standard_se, c(0, .109, .437, .933, 1.009, 1.019), 0, 5e-4)
  })
})

test_that("table 6 has the spread of an independent iteration, with and without resampling", {
  skip_on_cran()
  expected <- list(c(0.64, 1.08, 2.3), c(0.66, 1.27, 2.8))
  for (threshold in 0:1) {
    last <- paper_table(6, seed = 1, ess_threshold = threshold)[14, ]
    points <- unlist(last[c("ratio_10", "ratio_50", "ratio_90")])
    errors <- unlist(last[c("ratio_10_se", "ratio_50_se", "ratio_90_se")])
    # The other iteration also had 300 data sets.
    expect_within_error(points, errors, expected[[threshold + 1]], errors, c(0.005, 0.005, 0.05))
  }
})

test_that("table 6 starts from ten times the truth, and from the truth", {
  table <- paper_table(6, seed = 1, repeats = 3)
  expect_identical(table$iteration, 0:13)
  expect_equal(c(table$ratio[1], table$ratio_50[1], table$ratio_from_truth[1]), c(10, 10, 1))
  expect_lt(table$ratio_50[14], 10)
  expect_identical(paper_table(6, seed = 1, repeats = 2)$ratio, table$ratio)
  expect_equal(table$paper_ratio[c(2, 14)], c(0.819, 1.18))
})

test_that("the standard errors of quantiles and variances match their spread", {
  withr::local_seed(1)
  samples <- matrix(rexp(400 * 1000), 1000)
  # For a unit exponential these are sqrt(p / (1 - p) / n) and sqrt(8 / n).
  expect_equal(mean(apply(samples, 2, quantile_error, 0.9)), sqrt(9 / 1000), tolerance = 0.05)
  expect_equal(mean(apply(samples, 2, variance_error)), sqrt(8 / 1000), tolerance = 0.05)
})

test_that("printed values follow their rows, and other sizes have none", {
  table <- paper_table(1, seed = 1, n_particles = c(1, 7, 20), repeats = 2)
  expect_identical(class(table), "data.frame")
  expect_identical(table$paper_variance, c(0.038, NA, 0.023))
  expect_equal(paper_table(1, seed = 1, repeats = 2)$n_particles, c(100, 50, 20, 10, 5, 1))
})

test_that("a seed fixes each table, quietly, and leaves R's stream alone", {
  small <- function(number, ...) {
    paper_table(number, ..., n_particles = 20, repeats = if (!number %in% c(2, 4)) 3)
  }
  withr::local_seed(1)
  for (number in 1:6) {
    stream <- .Random.seed
    table <- expect_silent(small(number, seed = 1))
    expect_identical(.Random.seed, stream)
    expect_identical(small(number, seed = 1), table)
    other <- small(number, seed = 2)
    expect_false(identical(other, table))
    printed <- startsWith(names(table), "paper_")
    expect_identical(other[printed], table[printed])
    expect_identical(withr::with_seed(3, small(number)), withr::with_seed(3, small(number)))
  }
})

test_that("bad arguments are refused by name", {
  refused <- function(code, text) expect_error(code, text, class = "implicitpf_error_argument")
  refused(paper_table(), "`number` is missing")
  for (number in list(0, 7, 1.5, "II", 1:2, NA)) refused(paper_table(number), "from 1 to 6")
  refused(paper_table(2, repeats = 10), "Table 2 does not use `repeats`")
  refused(paper_table(1, repeat_count = 10), "`repeats`")
  refused(paper_table(3, repeats = 1), "at least 2")
  refused(paper_table(3, n_particles = c(10, 20)), "n_particles")
  refused(paper_table(1, n_particles = c(10, 0)), "n_particles")
  refused(paper_table(4, chord_start = 0), "below 0")
  refused(paper_table(6, ess_threshold = 2), "ess_threshold")
  refused(paper_table(2, seed = "a"), "seed")
  expect_error(paper_table(5, n_particles = 1e9), class = "implicitpf_error_limit")
  for (number in list(4, numeric(), "1", NA)) refused(paper_figure(number), "from 1 to 3")
  refused(paper_figure(1, n_particles = 10), "figure 2 only")
  refused(paper_figure(2, chord_start = -1), "figure 3 only")
  refused(paper_figure(2, 1, 50), "full names")
})

test_that("figure 1 is the potential whose slope drives the model", {
  frame <- on_null_device(expect_invisible(paper_figure(1)))
  start <- 0.5
  moved <- simulate(double_well_model(sigma = 0, start = start), times = 0.01, seed = 1)$x
  slope <- splinefun(frame$x, frame$potential)(start, deriv = 1)
  expect_equal((moved - start) / 0.01, -slope, tolerance = 1e-6)
})

test_that("figure 2 is closer to the path than the data are", {
  frame <- on_null_device(paper_figure(2, seed = 1, main = "A title"))
  expect_named(frame, c("time", "state", "observation", "estimate"))
  expect_equal(frame$time, 1:100 / 100)
  expect_lt(mean((frame$estimate - frame$state)^2), mean((frame$observation - frame$state)^2) / 2)
  expect_identical(on_null_device(paper_figure(1:3, seed = 1))[[2]], frame)
})

test_that("figure 3 has an F with two minima, and a substitute with only the lower", {
  frame <- on_null_device(paper_figure(3))
  turns <- function(values) sum(diff(sign(diff(values))) != 0)
  expect_equal(frame$objective, frame$x^2 / 0.2 + (frame$x^3 - 1)^2 / 0.2)
  expect_identical(c(turns(frame$objective), turns(frame$substitute)), c(3L, 1L))
  expect_equal(min(frame$substitute), min(frame$objective))
  expect_equal(frame$substitute[frame$x <= -0.3], frame$objective[frame$x <= -0.3])
})

test_that("the script writes every table and figure", {
  skip_on_cran()
  skip_if_not_installed("callr")
  folder <- file.path(withr::local_tempdir(), "100% of the results")
  script <- system.file("scripts", "reproduce-paper.R", package = "implicitpf")
  callr::rscript(script, c(folder, "--quick"), show = FALSE)
  files <- c(sprintf("table-%d.csv", 1:6), sprintf("figure-%d.pdf", 1:3))
  expect_true(all(file.size(file.path(folder, files)) > 0))
  expect_equal(read.csv(file.path(folder, "table-4.csv")), paper_table(4, seed = 1))
})

test_that("citation() gives the paper and the package", {
  entries <- citation("implicitpf")
  expect_length(entries, 2)
  expect_identical(entries[[1]]$doi, "10.2140/camcos.2010.5.221")
})
