# Each map, as a function of its reference draw.

# Five steps of three states, one without noise. One noise is shared and one depends on the state,
# the start is random, and two replicates are observed, one of them in part.
tangled <- list(
  model = sde_model(
    dynamics = list(
      dx ~ v * dt,
      dv ~ (-sin(x) - 0.3 * v * z) * dt + 0.5 * dw1,
      dz ~ (x^2 - z) * dt + 0.2 * dw1 + 0.3 * sqrt(1 + z^2 / 4) * dw2
    ),
    observations = list(
      c(a, b) ~ mvnormal(c(x + v^2 / 8, x * z / 4 + v), matrix(c(0.2, 0.05, 0.05, 0.3), 2)),
      c ~ lognormal(z + sin(z) / 4, 0.5)
    ),
    initial = list(x ~ normal(0.5, 0.2), v ~ 0.3, z ~ lognormal(0, 0.15)), step = 0.2, t0 = 0
  ),
  data = data.frame(time = 1, a = c(0.7, NA), b = c(0.1, 0.3), c = c(2, 2.5)),
  size = 12
)

scalar_path <- list(
  model = sde_model(dx ~ 0.4 * dw, y ~ normal(exp(x), 0.5), x ~ 0, step = 1, t0 = 0),
  data = data.frame(time = 1, y = 1.4),
  size = 1
)

test_that("each map's Jacobian on a density agrees with its finite differences", {
  for (size in c(1, 2, 10)) {
    for (coupled in unique(c(FALSE, size > 1))) {
      target <- skewed_target(size, coupled)
      for (map in c("algorithm_b", "laplace", "trace", if (!coupled) named_maps[5:6])) {
        label <- paste(map, size, coupled)
        expect_jacobian(density_map(target$objective, target$start, map), size, label)
      }
    }
  }
})

test_that("a Jacobian agrees with differences on an R function, and where F has two minima", {
  target <- skewed_target(2, coupled = TRUE)
  for (map in c("algorithm_b", "laplace")) {
    expect_jacobian(density_map(as_function(target$objective), target$start, map), 2, map)
  }
  for (map in c("substitute", "piecewise")) {
    expect_jacobian(density_map(cubic, c(x = 0), map, c(b = 1)), 1, map, count = 20, step = 1e-6)
  }
})

test_that("each map's Jacobian on a path agrees with its finite differences", {
  for (map in named_maps) {
    expect_jacobian(path_map(scalar_path$model, scalar_path$data, map), 1, map)
  }
  for (map in named_maps[1:4]) {
    expect_jacobian(path_map(tangled$model, tangled$data, map), tangled$size, map)
  }
})

test_that("Algorithm A's two ways to its Jacobian agree, and it is not the linearised one", {
  for (case in list(scalar_path, tangled)) {
    references <- normal_matrix(case$size, 5)
    implicit <- path_map(case$model, case$data, "algorithm_a")(references)
    perturbed <- path_map(case$model, case$data, "algorithm_a", jacobian = "perturb")(references)
    expect_identical(perturbed$position, implicit$position)
    expect_lt(max(abs(perturbed$log_jacobian - implicit$log_jacobian)), 1e-5)
    expect_false(identical(perturbed$log_jacobian, implicit$log_jacobian))
  }
  # With x = 0.4 u, the fixed point is xi = F'(u) / sqrt(H(u)).
  xi <- quote(
    (u + (exp(0.4 * u) - 1.4) * 0.4 * exp(0.4 * u) / 0.25) / sqrt(1 + 0.64 * exp(0.8 * u))
  )
  references <- normal_matrix(1, 20)
  solved <- path_map(scalar_path$model, scalar_path$data, "algorithm_a")(references)
  at <- list(u = c(solved$position))
  expect_equal(eval(xi, at), c(references), tolerance = 1e-9)
  expect_equal(-log(eval(stats::D(xi, "u"), at)), solved$log_jacobian, tolerance = 1e-9)
})

test_that("Algorithms A and B solve F(X) - phi = |xi|^2 / 2 on a path", {
  for (case in list(scalar_path, tangled)) {
    references <- normal_matrix(case$size, 50)
    for (map in c("algorithm_a", "algorithm_b")) {
      solved <- path_map(case$model, case$data, map)(references)
      expect_false(anyNA(solved$iterations))
      expect_lt(max(abs(solved$value - solved$phi - colSums(references^2) / 2)), 1e-8)
    }
  }
})

test_that("Algorithm A's phi is the minimum of the linearised F", {
  references <- normal_matrix(1, 20)
  solved <- path_map(scalar_path$model, scalar_path$data, "algorithm_a")(references)
  x <- 0.4 * c(solved$position)
  linearised <- (1.4 - exp(x) + exp(x) * x)^2 / (2 * (0.25 + 0.16 * exp(2 * x)))
  expect_equal(solved$phi, linearised + log(0.5 * sqrt(2 * pi)), tolerance = 1e-10)
})

test_that("Algorithm B solves the equation with phi = min F, and never crosses the minimum", {
  one <- stats::optimize(function(x) x^2 / 2 + 0.6 * log1p(exp(2 * x + 1)), c(-3, 3), tol = 1e-10)
  for (size in c(1, 2, 10)) {
    for (coupled in unique(c(FALSE, size > 1))) {
      target <- skewed_target(size, coupled)
      references <- cbind(normal_matrix(size, 50), 1e-9, -1e-4, 8)
      solved <- density_map(target$objective, target$start, "algorithm_b")(references)
      expect_lt(max(abs(solved$value - size * one$objective - colSums(references^2) / 2)), 1e-8)
    }
  }
  # Just below the threshold F is nearly flat on one side, where plain Newton steps leap far.
  references <- matrix(seq(-5, 5, length.out = 1000), 1)
  solved <- density_map(cubic, c(x = 2), "algorithm_b", c(b = 0.769))(references)
  expect_lt(max(abs(solved$value - 0.769^2 / 0.2 - references^2 / 2)), 1e-8)
  expect_identical(sign(solved$position), sign(references))
})

test_that("the trace map is the minimum plus xi over the root of trace(A) / m", {
  references <- normal_matrix(2, 3)
  solved <- density_map(~ (x - 1)^2 + 1.5 * y^2 + (x - 1) * y / 2, c(x = 0, y = 0), "trace")
  expect_equal(solved(references)$position, c(1, 0) + references / sqrt(2.5))

  # Three steps of a nonlinear drift, whose Hessian is found here by differences.
  model <- sde_model(dx ~ sin(x) * dt + 0.5 * dw, y ~ normal(x^2, 2), x ~ 1, step = 1, t0 = 0)
  cost <- function(u) sum(u^2) / 2 + (Reduce(function(x, e) x + sin(x) + e / 2, u, 1)^2 - 8)^2 / 8
  solved <- path_map(model, data.frame(time = 3, y = 8), "trace")(cbind(numeric(3), 1))$position
  curvature <- mean(diag(stats::optimHess(solved[, 1], cost)))
  expect_equal(solved[, 2] - solved[, 1], rep(1 / sqrt(curvature), 3), tolerance = 1e-4)
})

test_that("the substitute is U-shaped about the global minimum", {
  references <- matrix(seq(-4, 4, by = 0.01), 1)
  for (b in c(0.76, 1, 1.5)) {
    grid <- seq(-2, 2, by = 1e-5)
    lowest <- grid[which.min(grid^2 + (grid^3 - b)^2)]
    position <- density_map(cubic, c(x = 0), "substitute", c(b = b))(references)$position
    expect_true(all(diff(c(position)) > 0))
    expect_lt(abs(position[abs(references) < 1e-9] - lowest), 1e-5)
  }
})

test_that("Aitken's step lowers the iteration count where convergence is slow", {
  sparse <- cases$double_well_sparse
  slow <- list(
    list(model = cubic_model, data = data.frame(time = 1, y = 0.4), size = 1),
    list(model = sparse$model, data = sparse$data[1, ], size = 20)
  )
  for (case in slow) {
    references <- normal_matrix(case$size, 200)
    solve <- function(...) path_map(case$model, case$data, "algorithm_a", ...)(references)
    plain <- solve(max_iterations = 2000)
    fast <- solve(aitken = TRUE)
    done <- which(plain$iterations > 10)
    expect_gt(length(done), 20)
    expect_lt(mean(fast$iterations[done]), 0.8 * mean(plain$iterations[done]))
    expect_equal(fast$position[, done], plain$position[, done], tolerance = 1e-7)
  }
})
