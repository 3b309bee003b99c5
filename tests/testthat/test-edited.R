# Nothing that R code can put into a model or a result reaches the core unchecked.

test_that("a model's edited fields are refused as sde_model() would refuse them", {
  edited <- function(...) utils::modifyList(walk_model(), list(...))
  for (run in data_functions) {
    expect_refusal(run(edited(step = NULL), walk_data), "argument", "`step`")
    expect_refusal(run(edited(step = -0.1), walk_data), "argument", "`step`")
    expect_refusal(run(edited(time_unit = "moon"), walk_data), "argument", "`time_unit`")
  }
  expect_identical(
    kalman_filter(edited(step = 0.5), walk_data), kalman_filter(walk_model(step = 0.5), walk_data)
  )
})

# Replaces one part of a nested list, or of an attribute of it.
edit_at_random <- function(object) {
  if (is.list(object) && length(object) > 0 && runif(1) < 0.9) {
    k <- sample(length(object), 1)
    part <- edit_at_random(object[[k]])
    if (is.null(part)) object[[k]] <- NULL else object[k] <- list(part)
    return(object)
  }
  numbers <- if (is.numeric(object) && !is.object(object)) {
    list(
      -object, object[-1], rep(object, 2), replace(object, 1, NA), object + 1, object * 0,
      object / 0
    )
  }
  sample(c(list(NULL, NA, -1, 0, 1e10, "a", list(), TRUE, sum, diag(2)), numbers, numbers), 1)[[1]]
}

test_that("edits at random give a result or an error of R's, and never crash or hang", {
  skip_on_cran()
  model <- sde_model(
    list(dx ~ (u - k * x) * dt + dw, dC ~ x * dt), list(y ~ normal(C, s)),
    list(x ~ normal(0, 1), C ~ 0),
    random = k ~ lognormal(0, 0.1), covariates = c(u = "constant"),
    events = list(dose = x ~ x + dose),
    reset = "C", params = c(s = 1), step = 0.5, t0 = 0
  )
  rows <- data.frame(id = rep(1:2, 4), time = rep(1:4, each = 2), y = 1, u = 1, dose = 0:1)
  data <- sde_data(rows[1:6, ], id = "id")
  fits <- list(
    implicit_filter(model, data, 20, seed = 1), kalman_filter(model, data),
    sir_filter(model, data, 20, keep_particles = TRUE, seed = 1),
    implicit_smoother(model, data, 20, seed = 1)
  )
  forecast <- predict(fits[[1]], data = rows[7:8, ], n_paths = 20)
  verbs <- list(
    function(fit) update(fit, rows[7:8, ]),
    function(fit) predict(fit, data = rows[7:8, ], n_paths = 20),
    residuals, particles, ranef
  )
  outcome <- function(code) {
    tryCatch(suppressWarnings(class(code)[1]), error = function(error) class(error)[1])
  }
  withr::local_seed(1)
  withr::local_options(implicitpf.max_stored = 1e6)
  outcomes <- replicate(250, {
    fit <- sample(fits, 1)[[1]]
    attr(fit, "run") <- edit_at_random(attr(fit, "run"))
    attr(forecast, "forecast")$paths <- edit_at_random(attr(forecast, "forecast")$paths)
    c(
      model = outcome(implicit_filter(edit_at_random(model), data, 20)),
      fit = outcome(sample(verbs, 1)[[1]](fit)), forecast = outcome(particles(forecast))
    )
  })
  expect_match(outcomes["model", ], "^implicitpf_")
  expect_no_match(outcomes, "^(std|Rcpp)::")
  expect_gt(mean(outcomes["fit", ] == "implicitpf_error_fit"), 0.3)
})

test_that("a failed allocation is our own error, and leaves R usable", {
  skip_on_cran()
  classes <- callr::r(function() {
    library(implicitpf)
    mem.maxVSize(300)
    data <- data.frame(time = 1:100 / 100, y = 0)
    caught <- function(code) tryCatch(class(code)[1], error = function(error) class(error)[1])
    c(
      caught(sir_filter(random_walk_model(), data, 5e5, keep_particles = TRUE)),
      caught(log_likelihood(random_walk_model(), data, replicates = 1e9)),
      caught(kalman_filter(random_walk_model(), data))
    )
  })
  expect_equal(classes, c("implicitpf_error_limit", "implicitpf_error_limit", "implicitpf_filter"))
})

test_that("a forked child can use threads after another package has, if it loads this one first", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("data.table")
  run <- function(threads) {
    model <- implicitpf::double_well_model()
    data <- stats::simulate(model, times = 1:20 / 10, seed = 1)
    implicitpf::log_likelihood(model, data, 5000, filter = "sir", threads = threads, seed = 1)
  }
  environment(run) <- baseenv()
  there <- callr::r(timeout = 120, args = list(run), function(run) {
    data.table::setDTthreads(2)
    data.table::setorderv(data.table::data.table(a = runif(1e6)), "a")
    parallel::mccollect(parallel::mcparallel(run(2)))[[1]]
  })
  expect_identical(there, run(1))
})

test_that("the Kalman filters take thousands of independent series", {
  model <- sde_model(
    dx ~ dw, y[i] ~ normal(x, 1), x ~ normal(0, 1), index = list(i = 1:2000), step = 1
  )
  data <- data.frame(time = 1, y = I(matrix(1, 1, 2000)))
  expect_equal(kalman_filter(model, data)$mean, 2000 / 2001)
  expect_equal(ensemble_kalman_filter(model, data, 100, seed = 1)$mean, 1, tolerance = 0.02)
})

test_that("data that are used again are checked again wherever the answer could differ", {
  model <- walk_model()
  data <- data.frame(time = 1:3, y = c(1, 2, 3))
  value <- function(...) log_likelihood(..., filter = "kalman")$log_lik
  first <- value(model, data)
  expect_identical(value(model, data), first)
  expect_false(value(update(model, t0 = -5), data) == first)
  expect_identical(value(model, data), first)
  withr::with_options(list(implicitpf.max_steps = 1), {
    expect_refusal(value(model, data), "limit", "steps")
  })
  summed <- update(model, initial = x ~ 0, reset = c(x = "y"))
  for (turn in 1:2) expect_warning(value(summed, data), "empty sum")

  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(data)
  copy <- data.table::copy(table)
  expect_identical(value(model, table), first)
  data.table::set(table, 3L, "time", 9L)
  expect_identical(value(model, copy), first)
  data.table::set(copy, 3L, "time", 9L)
  expect_identical(value(model, copy), value(model, transform(data, time = c(1, 2, 9))))
})
