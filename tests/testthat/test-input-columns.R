# Matrix columns, the names that users may take, and values on the edge of what a family allows.

test_that("a matrix column is matched by name", {
  three <- sde_model(
    dx[i] ~ 0, y[i] ~ normal(x[i], 1), x[i] ~ 10 * i,
    index = list(i = 1:3), step = 1
  )
  score <- function(y) log_lik_of(kalman_filter(three, new_frame(list(time = 1, y = y))))
  exact <- 3 * dnorm(0, log = TRUE)
  expect_equal(score(cbind(y3 = 30, y1 = 10, y2 = 20)), exact)
  expect_equal(score(cbind(`3` = 30, `1` = 10, `2` = 20)), exact)
  expect_equal(score(data.frame(y3 = 30, other = 0, y1 = 10, y2 = 20)), exact)
  expect_equal(expect_silent(score(cbind(10, 20, 30))), exact)
  expect_message(expect_equal(score(cbind(a = 10, b = 20, c = 30)), exact), "in order")
  expect_refusal(score(cbind(y3 = 30, y1 = 10, y9 = 20)), "data", "y2")
})

test_that("a name clashes only in a result that would hold it twice", {
  for (name in c("weight", "particle", "sim", "log_lik", "log_weight")) {
    model <- walk_model(observations = formulas("%s ~ normal(x, 1)", name))
    fit <- sir_filter(model, stats::setNames(walk_data, c("time", name)), seed = 1)
    expect_identical(fit$mean, sir_filter(walk_model(), walk_data, seed = 1)$mean)
    expect_equal(sum(particles(fit)$weight), 1)
    expect_equal(nrow(predict(fit, 6, n_paths = 10)), 2)
    if (name != "sim") expect_named(simulate(model, times = 1), c("sim", "time", "x", name))
  }
  growth <- walk_model(dweight ~ dw, y ~ normal(weight, 1), weight ~ normal(0, 1))
  run <- function(rows) sir_filter(growth, walk_data[rows, ], keep_particles = TRUE, seed = 1)
  expect_identical(update(run(1:2), walk_data[3:4, ]), run(1:4))
  expect_refusal(particles(run(1:4)), "argument", "two columns called `weight`")
  paths <- simulate(walk_model(), 3, times = 1:2, seed = 1)
  expect_equal(kalman_filter(walk_model(), paths, id = "sim")$sim, rep(1:3, each = 2))
  expect_refusal(simulate(walk_model(), data = paths, id = "sim"), "argument", "`sim`")
  expect_refusal(
    kalman_filter(walk_model(), cbind(walk_data, sd = 1), id = "sd"), "argument", "`sd`"
  )
  expect_refusal(walk_model(covariates = "time"), "model", "reserved")
})

test_that("a datum within rounding of its limit is at the limit", {
  single <- function(x) readBin(writeBin(x, raw(), size = 4), "double", size = 4)
  for (side in c(1, -1)) {
    model <- walk_model(
      dx ~ 0, formulas("y ~ censored(normal(x, 0.5), %s = a)", if (side > 0) "lower" else "upper"),
      x ~ 0, params = c(a = 0)
    )
    run <- function(y, a) {
      sir_filter(model, data.frame(time = 1, y = side * y), 1, params = c(a = side * a), seed = 1)
    }
    for (pair in list(c(log(0.1 * 3), log(0.3)), c(single(0.3), 0.3), c(0.1 + 0.2 - 0.3, 0))) {
      expect_equal(log_lik_of(run(pair[1], pair[2])), pnorm(pair[2], 0, 0.5, log.p = TRUE))
      expect_equal(residuals(run(pair[1], pair[2])), residuals(run(pair[2], pair[2])))
    }
    expect_equal(log_lik_of(run(0.300001, 0.3)), dnorm(0.300001, 0, 0.5, log = TRUE))
  }
})

test_that("a binomial size in a column must be whole", {
  trials <- walk_model(observations = y ~ binomial(n, 0.5), covariates = "n")
  rows <- data.frame(time = 0:1, y = 3, n = c(7, 7.5))
  expect_refusal(log_likelihood(trials, rows), "data", c("n is 7.5", "time 1"))
  expect_refusal(log_likelihood(trials, sde_data(rows[1:2], covariates = rows[-2])), "data", "7.5")
  expect_refusal(simulate(trials, data = rows), "data", "7.5")
  expect_equal(
    log_likelihood(trials, transform(rows, y = c(3, NA)))$log_lik, dbinom(3, 7, 0.5, TRUE)
  )
})

test_that("a dosing file gives one result in each form that readers can decode", {
  clean <- data.frame(
    id = rep(c("007", "010", "9"), each = 3), time = as.Date("2024-02-27") + c(0, 2, 5),
    dose = c(10.5, NA, NA), y = c(NA, 10.25, 11)
  )
  exact <- 3 * sum(dnorm(c(10.25, 11), 10.5, log = TRUE))
  model <- tank_model(t0 = NULL)
  path <- withr::local_tempfile()
  readers <- list(read.csv, function(path) read.csv(path, stringsAsFactors = TRUE))
  if (requireNamespace("readr", quietly = TRUE)) {
    readers <- c(readers, function(path) readr::read_csv(path, show_col_types = FALSE))
  }
  write.csv(clean, path, row.names = FALSE, quote = FALSE, na = "")
  lines <- readLines(path)
  forms <- list(
    lines, paste0(lines, "\r"), gsub(",", " , ", lines), c(lines, ",,,", ""), gsub("-", "/", lines),
    c(paste0("\ufeff", toupper(lines[1])), rev(lines[-1])), gsub("([^,]+)", '"\\1"', lines)
  )
  for (form in forms) {
    writeLines(form, path, useBytes = TRUE)
    for (read in readers) {
      expect_equal(suppressMessages(log_likelihood(model, read(path), id = "id"))$log_lik, exact)
    }
  }
})
