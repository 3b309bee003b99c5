route_of <- function(fit) estimation_of(fit)$route

expect_peak <- function(fit, log_lik, distance, share) {
  top <- optim(coef(fit), log_lik, control = list(fnscale = -1, reltol = 1e-12), hessian = TRUE)
  errors <- sqrt(diag(solve(-top$hessian)))
  expect_lt(max(abs(coef(fit) - top$par) / errors), distance)
  expect_lt(max(abs(fit$std_error / errors - 1)), share)
}

test_that("a linear model draws no particles, so the seed plays no part", {
  fit <- function(seed) fit_sde(nile_model(), Nile, c(q = 500, s = 5000), seed = seed)
  expect_identical(c(fit(1)), c(fit(2)))
  expect_output(print(fit(1)), "needs no particles")
})

test_that("draws correct an approximation that is poor", {
  fit <- function(...) {
    fit_sde(pairs_model, pairs_data, c(a = 1, b = 0), lower = c(a = 0), id = "id", seed = 1, ...)
  }
  corrected <- fit()
  expect_identical(route_of(corrected), "corrected")
  expect_peak(corrected, pairs_log_lik, 0.1, 0.1)
  expect_identical(fit(threads = 2), corrected)
  rough <- fit(filter = "laplace")
  expect_gt(abs(coef(rough) - coef(corrected))[["a"]] / corrected$std_error[1], 0.3)
  expect_output(print(rough), "Laplace's approximation")
})

test_that("a nonlinear fit knows how far half the step would move it, on any threads", {
  fit <- function(step, ...) {
    model <- sde_model(
      dx ~ -k * sinh(x) * dt + s * dw, y ~ poisson(exp(4 + x)), x ~ normal(0, 0.3),
      events = list(dose = x ~ x + dose), params = c(k = 0.5, s = 0.3), step = step
    )
    data <- data.frame(time = 1:120, dose = c(NA, NA, NA, NA, 0.5))
    data$y <- withr::with_seed(1, rpois(120, exp(4 + filter(rnorm(120, 0.1, 0.3), 0.6, "r"))))
    fit_sde(model, data, model$params, lower = 0, seed = 1, ...) |>
      suppressWarnings(classes = "implicitpf_warning_step")
  }
  coarse <- fit(0.5)
  expect_identical(route_of(coarse), "corrected")
  expect_identical(summary(fit(0.5, threads = 2)), summary(coarse))
  moved <- (fit(0.25)$estimate - coarse$estimate) / coarse$std_error
  expect_equal(summary(coarse)$step_bias, moved, tolerance = 0.15)
})

test_that("the filter takes over where the path has modes that the draws miss", {
  skip_on_cran()
  # Each row's state is fresh, and only its square is seen.
  model <- sde_model(
    dx ~ (m - x) * dt + dw, y ~ normal(x^2, 0.3), x ~ 0,
    params = c(m = 1), scheme = "discrete", step = 1, t0 = 0
  )
  data <- simulate(model, times = 1:12, seed = 1)
  x <- seq(-7, 8, by = 0.005)
  log_lik <- function(m) sum(log(outer(data$y, x^2, dnorm, 0.3) %*% dnorm(x, m) * 0.005))
  fit <- fit_sde(model, data, c(m = 2), lower = 0, seed = 1)
  expect_identical(route_of(fit), "filter")
  suppressWarnings(expect_peak(fit, log_lik, 0.15, 0.2))
})

test_that("many parameters give the estimates and errors of a regression", {
  withr::local_seed(1)
  labels <- paste0("z", 1:20)
  data <- data.frame(time = 1:150, matrix(rnorm(3000), 150, dimnames = list(NULL, labels)))
  data$y <- rpois(150, exp(1 + 0.2 * data$z1))
  start <- setNames(numeric(21), paste0("b", 0:20))
  terms <- paste0("b", 1:20, " * ", labels, collapse = " + ")
  model <- sde_model(
    dx ~ 0, formulas("y ~ poisson(exp(b0 + x + %s))", terms), x ~ 0,
    covariates = labels, params = start, scheme = "discrete", step = 1
  )
  fit <- fit_sde(model, data, start, seed = 1)
  peer <- coef(summary(glm(y ~ . - time, poisson, data)))
  expect_lt(max(abs(fit$estimate - peer[, 1]) / peer[, 2]), 0.01)
  expect_equal(fit$std_error, unname(peer[, 2]), tolerance = 0.01)
})

test_that("the steps follow the units of the problem", {
  fit_in <- function(unit, ...) {
    model <- sde_model(
      dx ~ b * dt + 38 * unit * dw, y ~ normal(x, 123 * unit), x ~ normal(1000 * unit, 500 * unit),
      params = c(b = 0, unit = unit), step = 1
    )
    data <- data.frame(time = 1:100, y = c(Nile) * unit)
    unlist(expect_silent(fit_sde(model, data, c(b = 0), seed = 1, ...))[2:3]) / unit
  }
  plain <- fit_in(1)
  expect_equal(plain[["estimate"]], -3.324, tolerance = 1e-3)
  for (unit in c(1e-9, 1e5, 1e12)) expect_equal(fit_in(unit), plain, tolerance = 1e-3)
  noisy <- fit_in(1e5, map = "laplace", n_particles = 200)
  expect_lt(max(abs(noisy - plain)) / plain[["std_error"]], 0.2)
})

test_that("several starts find the higher of two peaks, and list both", {
  # The mean has two dips, on either side of b = 3.
  mean_at <- function(b) (b^2 - 1)^2 + (b + 2) / 4
  model <- walk_model(dx ~ 0, y ~ normal(x + ((b - 3)^2 - 1)^2 + (b - 1) / 4, 1), params = c(b = 4))
  data <- data.frame(time = 1:4, y = -2)
  fit <- function(...) fit_sde(model, data, c(b = 4), lower = 0, seed = 1, ...)
  tops <- 3 + c(optimize(mean_at, c(-2, 0))$minimum, optimize(mean_at, c(0, 2))$minimum)
  expect_equal(diagnostics(fit())$b, tops[2], tolerance = 1e-3)
  several <- fit(n_starts = 8)
  peaks <- diagnostics(several)
  expect_named(peaks, c(".peak", ".starts", ".converged", "b", "log_lik"))
  expect_equal(peaks$b, tops, tolerance = 1e-3)
  expect_identical(sum(peaks$.starts), 8L)
  expect_identical(peaks$b[1], several$estimate)
  expect_refusal(fit(n_starts = 0), "argument", "`n_starts`")

  on_workers <- local_workers()
  expect_identical(on_workers(fit(n_starts = 8)), several)
})

test_that("draws free a spread that the approximation holds on its bound", {
  skip_on_cran()
  case <- applied_case("diaries", 5)
  others <- c(lk = -0.63, base = 5.1, effect = -1, sd_level = 0.77, a = 0.7, s = 0.28)
  fit <- function(...) {
    fit_sde(case$model, case$data, c(sd_k = 0.4), lower = 0, params = others, seed = 1, ...)
  }
  expect_one_warning(fit(filter = "laplace"), "bound")
  corrected <- expect_silent(fit())
  expect_identical(route_of(corrected), "corrected")
  around <- corrected$estimate + corrected$std_error * c(-0.2, 0, 0.2)
  heights <- vapply(around, function(sd_k) case$exact(c(others, sd_k = sd_k)), 0)
  expect_lt(abs(heights[3] - heights[1]) / 0.4, 0.1)
  expect_equal(0.2 / sqrt(-diff(heights, differences = 2)), 1, tolerance = 0.1)
})

test_that("scoring finds the peak and the standard errors from the rows' terms", {
  skip_on_cran()
  model <- sde_model(
    dx ~ k * (m - x) * dt + a * dw, y ~ normal(x, 1), x ~ normal(0, 1),
    params = c(k = 0.3, m = 1, a = 0.7), scheme = "discrete", step = 1
  )
  data <- simulate(model, times = 1:300, seed = 1)
  start <- c(k = 0.9, m = -1, a = 0.3)
  exact <- fit_sde(model, data, start, lower = c(k = 0, a = 0))
  inputs <- open_inputs(model, data, "time", NULL, "error")
  search_with <- function(n_particles) {
    settings <- particle_settings(plain_method("sir"), n_particles, "systematic", 0.5, 1, 1)
    restart(list(
      problem = new_problem(inputs$model, inputs$data, NULL, start, settings), values = start,
      space = check_space(start, c(k = 0, a = 0), NULL), pinned = logical(3), most_particles = 0,
      tick = function() NULL
    ))
  }
  search <- search_with(1000)
  expect_null(scorer_for(search))
  expect_identical(scorer_for(search_with(60000))$groups, 1:300)
  scored <- fit_by_scoring(search, new_scorer(search, search$problem$settings, 1:300), 100)
  spread <- value_covariance(scored)
  expect_lt(max(abs(scored$values - coef(exact)) / spread$mc_error), 4)
  expect_lt(max(spread$mc_error / exact$std_error), 0.15)
  terms <- function(values) diagnostics(kalman_filter(model, data, params = values))$log_lik
  scores <- apply(diag(1e-4, 3), 2, function(h) terms(coef(exact) + h) - terms(coef(exact) - h))
  errors <- sqrt(diag(solve(crossprod(scores / 2e-4))))
  expect_lt(max(abs(sqrt(diag(spread$covariance)) / errors - 1)), 0.1)
})

test_that("a fit by scoring names the filter that placed its peak", {
  skip_on_cran()
  model <- sde_model(
    dx ~ -k * x * dt + dw, y ~ normal(x, 1), x ~ normal(0, 1), params = c(k = 0.3), step = 1
  )
  inputs <- open_inputs(model, simulate(model, times = 1:100, seed = 1), "time", NULL, "error")
  settings_of <- function(name, count) {
    particle_settings(plain_method(name), count, "systematic", 0.5, 1, 1)
  }
  search <- restart(list(
    problem = new_problem(inputs$model, inputs$data, NULL, model$params, settings_of("auto", 200)),
    values = model$params, space = check_space(model$params, 0, NULL), pinned = FALSE,
    most_particles = 0, tick = function() NULL, route = "filter", log_lik = c(0, 0), starts = 1L
  ))
  scored <- fit_by_scoring(search, new_scorer(search, settings_of("sir", 2000), 1:100), 100)
  fit <- new_mle(list(scored), search$space, 0.95)
  shown <- capture_output_lines(print(fit))
  expect_match(shown[1], "by scoring with the standard filter, particles: 2,000$")
  expect_match(shown[3], "log-likelihood is from the implicit filter, particles: 200$")
  expect_warning(
    warn_of_fit(estimation_of(fit), list(imprecise = TRUE, noise = 5)), "more than 2000 particles"
  )
})

test_that("scoring leaves the guides where planning them would pass its limit on the work", {
  skip_on_cran()
  method_for <- function(sd) {
    model <- sde_model(
      dx ~ -k * x * dt + a * dw, y ~ normal(x, sd), x ~ normal(0, 1),
      params = c(k = 1, a = 1, sd = sd), step = 1 / 250
    )
    inputs <- open_inputs(model, simulate(model, times = 1:100, seed = 1), "time", NULL, "error")
    start <- model$params
    settings <- particle_settings(plain_method("auto"), 600, "systematic", 0.5, 1, 1)
    scorer_for(restart(list(
      problem = new_problem(inputs$model, inputs$data, NULL, start, settings), values = start,
      space = check_space(start, 0, NULL), pinned = logical(3), most_particles = 20000,
      tick = function() NULL
    )))$settings$method
  }
  expect_identical(method_for(0.3), "sir")
  # Blind particles would miss such sharp data.
  expect_identical(method_for(1e-4), "auto")
})
