# Fits in which each of many subjects has parameters of its own.

each_town <- function(value, count) stats::setNames(rep(value, count), paste0("t", seq_len(count)))

# The data are independent normals, so the answers are means and mean squares.
town_model <- function(observation, ...) {
  sde_model(
    dx ~ -x * dt + 0.5 * dw, observation, x ~ normal(0, 0.5), covariates = "town",
    params = list(...), step = 1, scheme = "discrete"
  )
}

town_data <- function(count, sds = 1) {
  withr::local_seed(1)
  town <- names(each_town(0, count))
  errors <- t(scale(matrix(rnorm(10 * count), 10))) * sds * sqrt(10 / 9)
  data.frame(town = town, time = rep(1:10, each = count), y = c(10 * sin(seq_len(count)) + errors))
}

test_that("conjugate axes make blocks and a border diagonal, even with an empty pivot", {
  withr::local_seed(1)
  owners <- c(1, 2, NA, 1, 3, 2, NA, 4)
  for (own in list(owners, replace(owners, is.na(owners), 1), rep(NA, 8))) {
    curvature <- diag(8, 8) + crossprod(matrix(rnorm(64), 8)) * !(outer(own, own, "!=") %in% TRUE)
    curvature[8, ] <- curvature[, 8] <- 0
    shape <- conjugate_axes(curvature, own)
    expect_equal(crossprod(shape$vectors, curvature %*% shape$vectors), diag(shape$values))
    expect_equal(colSums(shape$vectors^2), rep(1, 8))
    expect_gt(abs(det(shape$vectors)), 0.01)
  }
})

test_that("a pivot that is too weak for its couplings shows as a saddle, along sound axes", {
  curvature <- rbind(c(1e-9, 0, 0.5), c(0, 1, 0.3), c(0.5, 0.3, 1))
  shape <- conjugate_axes(curvature, c(1, 2, NA))
  expect_lt(min(shape$values), 0)
  expect_gt(abs(det(shape$vectors)), 0.1)
})

test_that("no subject is left on a lower peak for the gain of the others", {
  withr::local_seed(1)
  count <- 150
  level <- seq(-1, 11, length.out = count)
  x <- matrix(5, count, 41)
  for (n in 1:40) x[, n + 1] <- x[, n] + 0.4 * (level - x[, n]) + rnorm(count)
  data <- data.frame(town = names(each_town(0, count)), time = rep(0:40, each = count))
  data$y <- rnorm(length(x), x, 0.5)
  model <- sde_model(
    dx ~ rate[town] * (level[town] - x) * dt + a * dw, y ~ normal(x, s), x ~ normal(5, 1),
    params = list(level = each_town(4, count), rate = each_town(0.3, count), a = 0.5, s = 1),
    covariates = "town", step = 1, scheme = "discrete"
  )
  fit_from <- function(start) fit_sde(model, data, start, lower = c(a = 0, s = 0), id = "town")
  fit <- fit_from(coef(model))
  from_truth <- fit_from(list(level = level, rate = 0.4, a = 1, s = 0.5))
  expect_lt(max(abs(fit$estimate - from_truth$estimate) / fit$std_error), 0.05)
  expect_lt(max(abs(fit$estimate[1:count] - level) / fit$std_error[1:count]), 4.5)

  for (shown in list(capture.output(fit), capture.output(summary(fit)))) {
    expect_lt(length(shown), 60)
    for (name in c("level_t1 ", "rate_t1 ", " a ", "more elements of level, rate")) {
      expect_match(shown, name, all = FALSE)
    }
  }
  expect_gt(length(capture.output(print(fit, n = Inf))), 301)
  expect_identical(drawn(fit, which = "estimates")$panels, 4)
  expect_null(weigh_parameters(open_fit(fit)))
})

test_that("flat directions are found within a subject and across all of them", {
  data <- town_data(30)
  model <- town_model(y ~ normal(x + mu + b[town], s), b = each_town(0, 30), mu = 0, s = 1)
  fit_of <- function(data, start, ...) {
    fit_sde(model, data, start, lower = c(s = 0), id = "town", ...)
  }
  expect_warning(fit <- fit_of(data, coef(model)), class = "implicitpf_warning_flat")
  expect_identical(estimation_of(fit)$flat, setdiff(names(coef(model)), "s"))
  expect_equal(fit$std_error[32], 1 / sqrt(600 * 0.75), tolerance = 1e-3)

  data$y[data$town == "t2"] <- NA
  expect_warning(fit <- fit_of(data, c(b = 0, s = 1)), class = "implicitpf_warning_flat")
  expect_equal(fit$std_error[1:30], replace(rep(sqrt(0.1), 30), 2, NA), tolerance = 1e-3)
})

test_that("a prior on each subject's parameter is its own, and many bounds are met at once", {
  model <- town_model(y ~ normal(x + b[town], sqrt(0.75)), b = each_town(0, 30))
  fit <- fit_sde(model, town_data(30), c(b = 0), prior = list(b ~ normal(0, 1)), id = "town")
  expect_equal(fit$estimate, 100 / 11 * sin(1:30), tolerance = 1e-4)
  expect_equal(fit$std_error, rep(1 / sqrt(11), 30), tolerance = 1e-3)

  model <- town_model(y ~ normal(x + b[town], s[town]), b = each_town(0, 12), s = each_town(1, 12))
  expect_warning(
    fit <- fit_sde(
      model, town_data(12, c(0.3, 1.3)), coef(model), lower = c(s = 0), id = "town"
    ),
    class = "implicitpf_warning_bound"
  )
  expect_identical(estimation_of(fit)$on_bound, paste0("s_t", seq(1, 11, 2)))
  expect_equal(fit$estimate[seq(14, 24, 2)], rep(1.2, 6), tolerance = 1e-3)
})
