# Each keeps its functions inside their domains, and its values moderate.
templates <- alist(
  A + B, A - B, A * B, A / (1 + B^2), -A, A^2, tanh(A)^3, (1 + A^2)^-2, (1 + A^2)^0.5,
  (1 + A^2)^sin(B), 2^cos(A), abs(A), sqrt(1 + A^2), exp(sin(A)), log(1 + A^2), log(2 + A^2, 3),
  log1p(A^2), expm1(cos(A)), plogis(A), sin(A), cos(A), tan(sin(A)), asin(sin(A) / 2),
  acos(cos(A) / 2), atan(A), sinh(sin(A)), cosh(sin(A)), tanh(A), asinh(A), acosh(2 + A^2),
  atanh(sin(A) / 2), atan2(A, 1 + B^2), pmin(A, B), pmax(A, B, 0.3), ifelse(u < v, A, B),
  ifelse(u >= 0 & !(v > 0.2), A, B), (u <= v | v == 1) * A, (u != v) + A, u %% 0.7 + A,
  A * (v %/% 0.6), A * B + u, v - A * B, A / 4, A / 10
)

random_expression <- function(depth, template = sample(templates, 1)[[1]]) {
  if (depth == 0) {
    return(sample(c(alist(u, v, u, v, a, t, pi, 0, 1), round(rnorm(1), 2)), 1)[[1]])
  }
  parts <- list(A = random_expression(depth - 1), B = random_expression(sample(depth, 1) - 1))
  do.call(substitute, list(template, parts))
}

evaluate_in_r <- function(code, points, a = 0.7) {
  rep_len(as.double(eval(code, c(as.data.frame(points), a = a, t = 1.5))), nrow(points))
}

differences <- function(f, points, h = 1e-6) {
  lapply(1:2, function(j) {
    shift <- h * (col(points) == j)
    (f(points + shift) - f(points - shift)) / (2 * h)
  })
}

test_that("random formulas have R's values, and the derivatives of finite differences", {
  withr::local_seed(1)
  for (template in rep(templates, 2)) {
    code <- random_expression(3, template)
    points <- cbind(u = rnorm(131), v = rnorm(131))
    label <- deparse1(code)
    for (kernels in core_kernels()) {
      values <- with_kernels(kernels, evaluate_formula(code, points))
      expect_equal(c(values), evaluate_in_r(code, points), tolerance = 1e-12, label = label)
    }
    slopes <- do.call(cbind, differences(function(at) evaluate_in_r(code, at), points))
    expect_close <- function(by, wanted) {
      misses <- abs(evaluate_formula(code, points, by) - wanted)
      expect_lt(max(misses / (1 + abs(wanted))), 1e-6, label)
    }
    expect_close("state", slopes)
    bends <- do.call(cbind, differences(function(at) evaluate_formula(code, at, "state"), points))
    expect_close(c("state", "state"), bends)
    at_param <- function(a) evaluate_in_r(code, points, a)
    expect_close("param", (at_param(0.7 + 1e-6) - at_param(0.7 - 1e-6)) / 2e-6)
  }
})

# R's sine and cosine on Windows may take whole turns off with a pi of 66 bits. Elsewhere this is 0.
error_of_r <- function(code, u) {
  for_each_half_turn <- abs(sin(pi) - 0x1.1a62633145c07p-53)
  if (deparse1(code) %in% c("sin(u)", "cos(u)")) for_each_half_turn * abs(u) / 3 else 0
}

expect_kernels_follow_r <- function(codes, points, relative, absolute = 0) {
  for (kernels in core_kernels()) {
    for (code in codes) {
      got <- c(with_kernels(kernels, evaluate_formula(code, points)))
      wanted <- suppressWarnings(evaluate_in_r(code, points))
      expect_identical(is.na(got), is.na(wanted), label = deparse1(code))
      allowed <- relative * abs(wanted) + absolute + error_of_r(code, points[, "u"])
      close <- got == wanted | abs(got - wanted) <= allowed
      expect_true(all(close, na.rm = TRUE), label = deparse1(code))
    }
  }
}

test_that("every kernel follows R at the ends of the number line", {
  sizes <- c(0, 5e-324, 1e-310, 1e-200, 1e-9, 0.5, 1, 2, 700, 709.7, 710, 745, 1e300, Inf)
  points <- as.matrix(expand.grid(u = c(sizes, -sizes[-1], NaN), v = c(-1, 0, 2, NaN)))
  codes <- alist(
    exp(u), log(u), sqrt(u), abs(u), u * v, 0 * u, pmin(u, v), pmax(u, v), u < v, u == v,
    u & v, u | v, !u, ifelse(v, u, 1), u^0, log1p(u), expm1(u), tanh(u), sin(u), cos(u), atan(u),
    atan2(u, v), atan2(v, u)
  )
  expect_kernels_follow_r(codes, points, relative = 1e-15, absolute = 1e-323)
})

test_that("every kernel's functions keep their digits over a wide range", {
  withr::local_seed(1)
  wide <- function() c(sample(c(-1, 1), 4000, TRUE) * 10^runif(4000, -8, 6), -200:200 * pi / 2)
  points <- cbind(u = wide(), v = c(rnorm(4000, 0, 3), -200:200))
  codes <- alist(
    log1p(u), expm1(u), tanh(u), sin(u), cos(u), atan(u), atan2(u, v), u^v, abs(u)^0.3, u %/% 1
  )
  expect_kernels_follow_r(codes, points, relative = 1e-14)
})

test_that("every kernel's log gamma function gives R's negative binomial", {
  for (kernels in core_kernels()) {
    for (size in c(1e-6, 0.3, 1, 2, 9.99, 10.01, 500)) {
      model <- sde_model(
        dx ~ 0, y ~ neg_binomial(mu = 3, size = x), x ~ size,
        params = c(size = size), step = 1
      )
      data <- data.frame(time = 1:3, y = c(0, 4, 25))
      got <- with_kernels(kernels, log_likelihood(model, data, 1, filter = "sir"))$log_lik
      expect_equal(got, sum(dnbinom(data$y, size, mu = 3, log = TRUE)), tolerance = 1e-12)
    }
  }
})

test_that("every kernel's matrix products are right for any number of states", {
  withr::local_seed(1)
  for (size in c(8, 11, 13, 38)) {
    i <- seq_len(size)
    after <- i %% size + 1
    model <- sde_model(
      formulas("dx%d ~ (x%d - 2 * x%d) * dt + dw%d + 0.5 * dw%d", i, after, i, i, after),
      formulas("y%d ~ normal(x%d + x%d, 0.3)", i, i, after), formulas("x%d ~ 0", i),
      step = 0.5, t0 = 0
    )
    y <- matrix(rnorm(2 * size), 2, dimnames = list(NULL, paste0("y", i)))
    # Two rows of two steps each, as one linear function of all the noises.
    shift <- diag(size)[after, ]
    noise <- sqrt(0.5) * (diag(size) + 0.5 * shift)
    carried <- lapply(3:0, function(k) Reduce(`%*%`, rep(list(shift / 2), k), diag(size)) %*% noise)
    second <- do.call(cbind, carried)
    states <- rbind(cbind(carried[[3]], carried[[4]], 0 * noise, 0 * noise), second)
    root <- chol(tcrossprod((diag(2) %x% (diag(size) + shift)) %*% states) + 0.09 * diag(2 * size))
    wanted <- sum(dnorm(backsolve(root, c(t(y)), transpose = TRUE), log = TRUE) - log(diag(root)))
    data <- cbind(time = 1:2, y)
    for (kernels in core_kernels()) {
      for (filter in c("implicit", "kalman")) {
        got <- with_kernels(kernels, log_likelihood(model, data, 40, filter = filter))
        expect_equal(got$log_lik, wanted, tolerance = 1e-10)
      }
    }
  }
})

test_that("a branch that is not selected affects neither value nor derivative", {
  points <- cbind(u = c(-1, 4))
  for (code in alist(sqrt(pmax(u, 0)), ifelse(u > 0, sqrt(u), 0), sqrt(-pmin(-u, 0)))) {
    expect_equal(c(evaluate_formula(code, points)), c(0, 2))
    expect_equal(c(evaluate_formula(code, points, "state")), c(0, 1 / 4))
    expect_equal(c(evaluate_formula(code, points, c("state", "state"))), c(0, -1 / 32))
  }
})

test_that("the vector and portable kernels give the same fits", {
  case <- cases$oscillator
  for (filter in filters[names(particle_filters)]) {
    run <- function() as.data.frame(without_alarm(filter(case$model, case$data[1:8, ])))
    portable <- with_kernels("portable", run())
    for (kernels in core_kernels()) expect_equal(with_kernels(kernels, run()), portable)
  }
})
