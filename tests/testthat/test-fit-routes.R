test_that("a linear model draws no particles, so the seed plays no part", {
  fit <- function(seed) fit_sde(nile_model(), Nile, c(q = 500, s = 5000), seed = seed)
  expect_identical(c(fit(1)), c(fit(2)))
  expect_output(print(fit(1)), "needs no particles")
})

test_that("draws correct an approximation that is poor", {
  local_no_quadrature()
  fit <- function(...) {
    fit_sde(pairs_model, pairs_data, c(a = 1, b = 0), lower = c(a = 0), id = "id", seed = 1, ...)
  }
  corrected <- fit()
  expect_identical(stages_of(corrected), c("convex", "paths"))
  expect_peak(corrected, pairs_log_lik, 0.1, 0.1)
  expect_identical(fit(threads = 2), corrected)
  rough <- fit(filter = "laplace")
  expect_gt(abs(coef(rough) - coef(corrected))[["a"]] / corrected$std_error[1], 0.3)
  expect_output(print(rough), "Laplace's approximation")
})

test_that("a nonlinear fit knows how far half the step would move it, on any threads", {
  local_no_quadrature()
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
  expect_identical(stages_of(coarse), c("convex", "paths"))
  expect_identical(summary(fit(0.5, threads = 2)), summary(coarse))
  moved <- (fit(0.25)$estimate - coarse$estimate) / coarse$std_error
  expect_equal(summary(coarse)$step_bias, moved, tolerance = 0.15)
})

test_that("the filter takes over where the path has modes that the draws miss", {
  skip_on_cran()
  local_no_quadrature()
  # Each row's state is fresh, and only its square is seen.
  model <- sde_model(
    dx ~ (m - x) * dt + dw, y ~ normal(x^2, 0.3), x ~ 0,
    params = c(m = 1), scheme = "discrete", step = 1, t0 = 0
  )
  data <- simulate(model, times = 1:12, seed = 1)
  x <- seq(-7, 8, by = 0.005)
  log_lik <- function(m) sum(log(outer(data$y, x^2, dnorm, 0.3) %*% dnorm(x, m) * 0.005))
  fit <- fit_sde(model, data, c(m = 2), lower = 0, seed = 1)
  expect_identical(tail(stages_of(fit), 1), "filter")
  expect_peak(fit, log_lik, 0.15, 0.2)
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
  maxima <- 3 + c(optimize(mean_at, c(-2, 0))$minimum, optimize(mean_at, c(0, 2))$minimum)
  expect_equal(diagnostics(fit())$b, maxima[2], tolerance = 1e-3)
  several <- fit(n_starts = 8)
  peaks <- diagnostics(several)
  expect_named(peaks, c(".peak", ".starts", ".converged", "b", "log_lik"))
  expect_equal(peaks$b, maxima, tolerance = 1e-3)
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
  expect_identical(estimation_of(corrected)$likelihood$name, "paths")
  around <- corrected$estimate + corrected$std_error * c(-0.2, 0, 0.2)
  log_liks <- vapply(around, function(sd_k) case$exact(c(others, sd_k = sd_k)), 0)
  expect_lt(abs(log_liks[3] - log_liks[1]) / 0.4, 0.1)
  expect_equal(0.2 / sqrt(-diff(log_liks, differences = 2)), 1, tolerance = 0.1)
})

test_that("a long series is weighted by blocks, which agree with quadrature", {
  skip_on_cran()
  model <- sde_model(
    dx ~ -k * x * dt + s * dw, y ~ binomial(1, plogis(x)), x ~ normal(0, 1),
    params = c(k = 0.2, s = 1), scheme = "discrete", step = 1
  )
  data <- simulate(model, times = 1:1500, seed = 1)
  exact <- fit_sde(model, data, model$params, lower = 0, seed = 1)
  expect_identical(stages_of(exact), c("grids", "quadrature"))
  local_no_quadrature()
  blocked <- fit_sde(model, data, model$params, lower = 0, seed = 1)
  record <- estimation_of(blocked)
  expect_gt(record$likelihood$block, 0)
  expect_lt(max(abs(coef(blocked) - coef(exact)) / exact$std_error), 0.15)
  expect_equal(blocked$std_error, exact$std_error, tolerance = 0.1)
  expect_lt(abs(record$log_lik - logLik(exact)), 4 * record$log_lik_se)
  expect_lt(record$log_lik_se, 0.5)
})

test_that("the rows' terms give the standard filter its curvature", {
  skip_on_cran()
  model <- sde_model(
    dx ~ k * (m - x) * dt + a * dw, y ~ normal(x, 1), x ~ normal(0, 1),
    params = c(k = 0.3, m = 1, a = 0.7), scheme = "discrete", step = 1
  )
  data <- simulate(model, times = 1:300, seed = 1)
  fit <- function(...) {
    fit_sde(model, data, c(k = 0.9, m = -1, a = 0.3), lower = c(k = 0, a = 0), seed = 1, ...)
  }
  exact <- fit()
  noisy <- fit(filter = "sir")
  expect_lt(max(abs(coef(noisy) - coef(exact)) / summary(noisy)$mc_error), 4)
  expect_lt(max(summary(noisy)$mc_error / exact$std_error), 0.15)
  expect_lt(max(abs(noisy$std_error / exact$std_error - 1)), 0.15)
})

test_that("a search leaves the guides where planning them would pass its limit on the work", {
  skip_on_cran()
  method_for <- function(sd) {
    model <- sde_model(
      dx ~ -k * x * dt + a * dw, y ~ normal(x, sd), x ~ normal(0, 1),
      params = c(k = 1, a = 1, sd = sd), step = 1 / 250
    )
    problem <- problem_of(model, simulate(model, times = 1:100, seed = 1))
    search_filter(problem, model$params, 3)$settings$method
  }
  expect_identical(method_for(0.3), "sir")
  # The bootstrap would miss such sharp data.
  expect_identical(method_for(1e-4), "auto")
})

test_that("a search that ends on a plateau finds the peak beyond it", {
  # The mean is level for all large b, and dips only near 0.2.
  model <- walk_model(
    dx ~ 0, y ~ normal(x + a + t * exp(-2 * (log(b) + 1.6)^2), 1), params = c(a = 0, b = 500)
  )
  fit <- expect_silent(
    fit_sde(model, data.frame(time = 1:6, y = 2:7), model$params, lower = c(b = 0))
  )
  expect_equal(log(coef(fit)[["b"]]), -1.6, tolerance = 0.05)
})

test_that("an interrupted fit gives its best point, and another goes on from it", {
  calls <- 0
  evaluate <- evaluate_values
  start <- c(q = 10, s = 100)
  local_replacement("evaluate_values", function(...) {
    if ((calls <<- calls + 1) == 5) rlang::interrupt()
    evaluate(...)
  })
  stopped <- expect_one_warning(
    fit_sde(nile_model(), Nile, start, lower = 0), "convergence", "interrupted"
  )
  expect_identical(diagnostics(stopped, which = "stages")$verdict, "interrupted")
  expect_equal(c(logLik(stopped)), do.call(nile_log_lik, as.list(coef(stopped))))
  expect_gt(c(logLik(stopped)), nile_log_lik(10, 100))
  resumed <- fit_sde(stopped)
  expect_equal(coef(resumed), coef(fit_sde(nile_model(), Nile, start, lower = 0)), tolerance = 1e-3)
  expect_identical(estimation_of(resumed)$lower, c(q = 0, s = 0))
})

test_that("the progress line has the stage and the log-likelihood", {
  withr::local_options(cli.progress_show_after = 0, cli.progress_handlers_only = "cli")
  shown <- capture_messages(fit_sde(nile_model(), Nile, c(q = 500, s = 5000), progress = TRUE))
  expect_match(shown, "Fitting \\(exact\\): log-likelihood -6[0-9]{2}\\.", all = FALSE)
})

test_that("a flat direction leaves other parameters, and a sharp product, their errors", {
  model <- sde_model(
    dx ~ 0, y ~ normal(x + m + a * b * t, 1), x ~ 0,
    params = c(m = 0, a = 1, b = 1), scheme = "discrete", step = 1
  )
  data <- data.frame(time = 1:8, y = c(1.2, 4.1, 5.6, 8.3, 9.5, 12.4, 14.2, 15.7))
  fit <- expect_one_warning(fit_sde(model, data, model$params, lower = c(a = 0, b = 0)), "flat")
  errors <- sqrt(diag(solve(crossprod(cbind(1, data$time)))))
  expect_equal(fit$std_error, c(errors[1], NA, NA), tolerance = 1e-3)
  expect_equal(derive(fit, slope = a * b)$std_error, errors[2], tolerance = 1e-3)
})

test_that("grids that are rougher at the maximum than at their start are chosen again", {
  skip_on_cran()
  model <- sde_model(
    dx ~ -k * x * dt + s * dw, y ~ student_t(df, x, e), x ~ normal(0, 3),
    params = c(k = 0.04, s = 0.65, e = 0.33, df = 1.3), scheme = "discrete", step = 1
  )
  data <- simulate(model, times = 1:300, seed = 1)
  fit <- function() fit_sde(model, data, c(k = 0.2, s = 0.25, e = 1, df = 5), lower = 0, seed = 1)
  direct <- fit()
  # As for a long series, Laplace's approximation leads.
  local_replacement("tuning", replace(tuning, "grid_lead_work", 0))
  led <- expect_silent(fit())
  expect_identical(stages_of(led), c("convex", "quadrature", "quadrature"))
  expect_equal(led$std_error, direct$std_error, tolerance = 0.01)
})

test_that("a poor lead by Laplace's approximation does not replace that of the grids", {
  skip_on_cran()
  # One jump, which Laplace's approximation puts down to a wide normal error.
  case <- source_reference("battery.R")$case(
    105, 1:60, dx ~ s * dw, y ~ student_t(df, x, e), x ~ normal(0, 1),
    params = c(s = 0.1, e = 0.3, df = 3), shift = c(30, 3)
  )()
  # The grids are refused at their own lead.
  smooth <- smooth_quadrature
  calls <- 0
  local_replacement("smooth_quadrature", function(...) if ((calls <<- calls + 1) > 1) smooth(...))
  local_replacement("search_intervals", function(search, record, level) {
    list(ends = wald_limits(record, level), is_normal = FALSE, unchecked = record$columns$parameter)
  })
  fit <- fit_sde(case$model, case$data, c(s = 0.1, e = 0.5, df = 4), lower = 0, seed = 1) |>
    suppressWarnings(classes = "implicitpf_warning_step")
  expect_identical(stages_of(fit)[1:2], c("grids", "convex"))
  expect_lt(max(abs(coef(fit) - c(0.3802, 0.0655, 1.284)) / c(0.0639, 0.0777, 0.804)), 0.2)
})
