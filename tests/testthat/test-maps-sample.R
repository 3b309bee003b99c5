# implicit_sample() against quadrature and closed forms.

test_that("each map gives the moments and the integral of skewed targets", {
  for (size in c(1, 2, 10)) {
    for (coupled in unique(c(FALSE, size > 1))) {
      target <- skewed_target(size, coupled)
      for (map in c("auto", named_maps[2:4], if (!coupled) named_maps[5:6])) {
        expect_no_warning(
          draws <- implicit_sample(target$objective, target$start, 20000, map = map, seed = 1)
        )
        expect_sample_of(draws, target, label = paste(map, size, coupled))
      }
    }
  }
})

test_that("an R function serves as well as a formula", {
  for (coupled in c(FALSE, TRUE)) {
    target <- skewed_target(2, coupled)
    objective <- as_function(target$objective)
    for (map in c("auto", named_maps[2:4], if (!coupled) named_maps[5:6])) {
      expect_no_warning(
        draws <- implicit_sample(objective, target$start, 2000, map = map, seed = 1)
      )
      expect_sample_of(draws, target, label = paste(map, coupled))
    }
  }
})

test_that("the cubic problem has the paper's exact means and integrals", {
  means <- c(0, 0.109085, 0.442793, 1.004309, 1.182154, 1.299746)
  log_totals <- c(-0.274100, -1.437853, -4.568125, -7.412218, -9.211465, -10.735945)
  least <- c(substitute = 0.4, piecewise = 0.8, auto = 0.7)
  for (b in seq(-2.5, 2.5, by = 0.5)) {
    i <- abs(b) * 2 + 1
    target <- list(
      mean = sign(b) * means[i], log_total = log_totals[i], variance = cubic_answer(b)$variance
    )
    for (map in names(least)) {
      expect_no_warning(
        draws <- implicit_sample(cubic, c(x = 0), 20000, map = map, params = c(b = b), seed = 1)
      )
      expect_sample_of(draws, target, slack = 1e-6, label = paste(map, b))
      expect_gte(ess_share(draws), least[[map]])
    }
  }
})

test_that("the weights stay even at every b in between", {
  least <- c(substitute = 0.3, piecewise = 0.8, auto = 0.7)
  for (map in names(least)) {
    shares <- vapply(c(seq(-2.5, 2.5, by = 0.05), 0.7697, 0.7699), function(b) {
      ess_share(implicit_sample(cubic, c(x = 0), 1000, map = map, params = c(b = b), seed = 1))
    }, 0)
    expect_gte(min(shares), least[[map]])
  }
})

test_that("both modes of h(x) = x^2 keep their proportions, however narrow they are", {
  for (s in c(0.1, 1e-6)) {
    f <- function(x) (x - 0.3)^2 / 2 + (x^2 - 4)^2 / (2 * s)
    halves <- vapply(c(-2, 2), function(mode) {
      exp(quadrature(f, mode - 5 * sqrt(s), mode + 5 * sqrt(s))$log_total)
    }, 0)
    objective <- ~ (x - 0.3)^2 / 2 + (x^2 - 4)^2 / (2 * s)
    for (start in c(0, 2, -30)) {
      draws <- implicit_sample(objective, c(x = start), 20000, params = c(s = s), seed = 1)
      expect_mc_mean(rbind(draws$x < 0, draws$x > 0) * rep(exp(draws$log_weight), each = 2), halves)
    }
  }
  # From the top of the ridge between them, where the gradient is 0.
  draws <- implicit_sample(~ x^2 / 2 + (x^2 - 4)^2 / 0.2, c(x = 0), 20000, seed = 1)
  expect_mc_mean(as.numeric(draws$x > 0), 0.5)
})

test_that("auto finds every mode of a mixture in the plane", {
  centres <- cbind(c(0, 0), c(9, 9), c(-14, 5), c(3, -40), c(60, 0))
  sds <- c(1, 0.5, 2, 0.3, 1)
  shares <- c(0.1, 0.4, 0.25, 0.2, 0.05)
  terms <- sprintf(
    "%g * exp(-((x - %g)^2 + (y - %g)^2) / %g)",
    shares / sds^2, centres[1, ], centres[2, ], 2 * sds^2
  )
  mixture <- stats::as.formula(sprintf("~ -log((%s) / (2 * pi))", paste(terms, collapse = " + ")))
  for (seed in 1:10) {
    objective <- if (seed == 1) as_function(mixture) else mixture
    expect_no_warning(draws <- implicit_sample(objective, c(x = 0, y = 0), 5000, seed = seed))
    near <- outer(centres[1, ], draws$x, "-")^2 + outer(centres[2, ], draws$y, "-")^2 < 25 * sds^2
    expect_mc_mean(near * rep(exp(draws$log_weight), each = 5), shares, slack = 1e-4)
    expect_gt(ess_share(draws), 0.7)
  }
})

test_that("auto is safe with heavy tails", {
  for (freedom in c(0.5, 1, 3)) {
    draws <- implicit_sample(
      ~ (nu + 1) / 2 * log1p(x^2 / nu), c(x = 5), 20000,
      params = c(nu = freedom), seed = 1
    )
    expect_mc_mean(exp(draws$log_weight), sqrt(freedom) * beta(0.5, freedom / 2))
    expect_mc_mean(as.numeric(draws$x > stats::qt(0.99, freedom)), 0.01)
    expect_gt(ess_share(draws), 0.99)
  }
  # A Cauchy in the plane, whose radius is above r with probability 1 / sqrt(1 + r^2).
  expect_no_warning(
    draws <- implicit_sample(~ 1.5 * log1p(x^2 + y^2), c(x = 3, y = 1), 20000, seed = 1)
  )
  ratio <- exp(draws$log_weight) / (2 * pi)
  expect_mc_mean(rbind(ratio, ratio * (draws$x^2 + draws$y^2 > 9999)), c(1, 0.01))
  expect_gt(ess_share(draws), 0.7)
})

test_that("auto copes with curves, kinks, flat minima, edges and odd units", {
  hard <- list(
    list(~ x^2 / 2 + 2 * (y - x^2)^2, pi),
    list(~ abs(x + y) + abs(x - y), 2),
    list(~ (x + y)^4 + (x - y)^4, 2 * gamma(1.25)^2),
    list(~ ifelse(x^2 + y^2 < 1, 0, Inf), pi),
    list(~ ifelse(x > 0, x + log(x) / 2, Inf) + abs(y), 2 * sqrt(pi)),
    list(~ (x - 1e6)^2 / 2e6 + (1e4 * y - x / 1e3)^2 / 2, 0.2 * pi)
  )
  for (case in hard) {
    expect_no_warning(draws <- implicit_sample(case[[1]], c(x = 0.5, y = 0.2), 20000, seed = 1))
    expect_mc_mean(exp(draws$log_weight), case[[2]], label = deparse(case[[1]]))
    expect_gt(ess_share(draws), 0.5)
  }
})

test_that("a constant in F changes the log-weights and nothing else", {
  for (map in c("auto", named_maps[-1])) {
    draw <- function(shift) {
      implicit_sample(~ x^2 + x^4 + k, c(x = 1), 100, map = map, params = c(k = shift), seed = 1)
    }
    expect_equal(draw(-5000)$log_weight - 5000, draw(0)$log_weight, tolerance = 1e-4)
    expect_equal(draw(5000)$x, draw(0)$x, tolerance = 1e-4)
  }
})

test_that("a chord as the substitute gives the paper's fourth table", {
  f <- function(x) x^2 / 0.2 + (x^3 - 1.5)^2 / 0.2
  lowest <- stats::optimize(f, c(0.5, 2), tol = 1e-12)
  slope <- (lowest$objective - f(-0.3)) / (lowest$minimum + 0.3)
  chord <- ~ ifelse(x > -0.3 & x < z, phi + slope * (x - z), x^2 / 0.2 + (x^3 - b)^2 / 0.2)
  params <- c(b = 1.5, z = lowest$minimum, phi = lowest$objective, slope = slope)
  as_r <- function(x) eval(chord[[2]], as.list(c(x, params)))
  table_four <- c(0.088, 0.051, 0.049, 0.055, 0.073, 0.189, 0.112, 0.118, 0.125, 0.140)
  for (own in list(chord, as_r)) {
    n <- if (is.function(own)) 12000 else 50000
    expect_no_warning(
      draws <- implicit_sample(cubic, c(x = 0), n, substitute = own, params = params, seed = 1)
    )
    expect_sample_of(draws, cubic_answer(1.5))
    frequency <- radon_nikodym(draws, cubic, params = params)$frequency
    expect_lt(max(abs(frequency - table_four) / (sqrt(table_four / n) + 0.0005 / 4)), 4)
  }
})

test_that("the result is a plain data frame that the seed fixes", {
  draw <- function(...) implicit_sample(~ (a - b)^2 + b^4, c(b = 1, a = 0), 50, ...)
  withr::local_seed(1)
  before <- get(".Random.seed", globalenv())
  draws <- draw(seed = 7)
  expect_identical(get(".Random.seed", globalenv()), before)
  expect_identical(class(draws), "data.frame")
  expect_named(draws, c("b", "a", "log_weight", "weight"))
  expect_equal(draws$weight, exp(draws$log_weight) / sum(exp(draws$log_weight)))
  expect_identical(draw(seed = 7), draws)
  expect_false(identical(draw(seed = 8), draws))
  expect_identical(withr::with_seed(2, draw()), withr::with_seed(2, draw()))
  expect_identical(implicit_sample(~ x^2, list(x = 1L), 1)$weight, 1)
})

test_that("an inverse problem of 100 unknowns takes few calls, in every form", {
  blur <- outer(1:50 * 2, 1:100, function(i, j) dnorm(i - j, 0, 2))
  params <- list(A = blur, y = sin(1:50), s = 0.02)
  precision <- crossprod(blur) / 0.01 + diag(100)
  centre <- solve(precision, crossprod(blur, params$y) / 0.01)
  calls <- 0
  at_rows <- function(x, params) {
    calls <<- calls + 1
    colSums((params$y - params$A %*% t(x))^2) / params$s + rowSums(x^2) / 2
  }
  gradient <- function(x, params) {
    calls <<- calls + 1
    2 * crossprod(params$A, params$A %*% x - params$y) / params$s + x
  }
  log_total <- 50 * log(2 * pi) - c(determinant(precision)$modulus) / 2 - at_rows(t(centre), params)
  check <- function(most, objective, ...) {
    calls <<- 0
    draws <- implicit_sample(objective, list(x = numeric(100)), ..., params = params, seed = 1)
    expect_lte(calls, most)
    expect_unbiased(draws$log_weight, log_total)
    expect_gt(1 / sum(draws$weight^2), 800)
  }
  check(20000, function(x, params) at_rows(t(x), params), gradient = gradient)
  check(2000, at_rows, vectorised = TRUE)
  check(0, ~ sum((y - A %*% x)^2) / s + sum(x[-1]^2, x[1]^2) / 2)
})

test_that("a gradient, a vectorised function or an array that is amiss is named", {
  run <- function(objective, ...) implicit_sample(objective, list(x = c(1, 2)), 10, ..., seed = 1)
  square <- function(x) sum(x^2)
  expect_refusal(run(square, gradient = function(x) -2 * x), "argument", "does not agree")
  expect_refusal(run(square, gradient = function(x) 1), "argument", "each variable")
  expect_refusal(run(square, gradient = 1), "argument", "gradient")
  expect_refusal(run(square, vectorised = TRUE), "argument", "each row")
  expect_refusal(run(function(x) x[, 1] + sum(x^2), vectorised = TRUE), "argument", "alone")
  expect_refusal(run(~ sum(x^2), vectorised = TRUE), "argument", "formula")
  expect_refusal(run(~ x^2), "model", "one number")
  expect_refusal(run(~ sum(x^2) + x[3]), "model", "out of bounds")
  expect_refusal(run(~ sum((A %*% x)^2), params = list(A = diag(3))), "model", "non-conformable")
  expect_refusal(run(~ sum((x - centre)^2)), "model", "centre")
  by_name <- function(x) x[["a"]]^2
  expect_no_error(implicit_sample(by_name, c(a = 0), 10, gradient = function(x) 2 * x, seed = 1))
})

test_that("a narrow and remote part of a formula's mixture gets its half of the mass", {
  for (size in c(1, 2, 10)) {
    objectives <- list(
      ~ -log(exp(-sum(x^2) / 2) + exp(-sum((x - 7)^2) / (2 * w^2)) / w^size),
      ~ pmin(sum(x^2) / 2, sum((x - 7)^2) / (2 * w^2) + size * log(w))
    )
    for (objective in objectives) {
      params <- c(w = 1e-5, size = size)
      draws <- implicit_sample(objective, list(x = numeric(size)), 4000, params = params, seed = 1)
      masses <- exp(draws$log_weight) / (2 * pi)^(size / 2)
      expect_mc_mean(rbind(masses * (draws[[1]] < 6), masses * (draws[[1]] > 6)), 1)
    }
  }
})
