# The estimators need a parameter and a few rows, so they cannot join `data_functions`.

estimators <- list(
  fit_sde = function(...) fit_sde(..., n_particles = 32),
  identify_params = function(...) identify_params(..., n_particles = 32, gain = 1, n_iter = 2),
  sample_posterior = function(...) {
    suppressWarnings(classes = "implicitpf_warning_convergence", sample_posterior(
      ...,
      log_prior = function(params) -sum(params),
      n_particles = 32, n_iter = 5, warmup = 0, chains = 1
    ))
  }
)

noisy_walk <- function(...) {
  walk_model(dx ~ a * dw, y ~ normal(x, s), params = c(a = 1, s = 0.5), ...)
}

for (name in names(estimators)) {
  run <- function(data = walk_data, ..., model = noisy_walk(), start = c(a = 1), seed = 1) {
    result <- estimators[[name]](model, data, start, ..., seed = seed)
    attr(result, "estimation")$data <- NULL # which keeps the times' name and class
    result
  }
  clean <- run()

  test_that(paste(name, "gives the same result for every form of the data"), {
    tables <- list(
      structure(walk_data, class = c("tbl_df", "tbl", "data.frame")), as.matrix(walk_data),
      data.frame(note = "a", walk_data[2:1]), walk_data[c(3, NA, 1, 4, 2), ],
      data.frame(lapply(walk_data, factor)),
      transform(walk_data, time = as.Date("2020-02-27") + time)
    )
    for (data in tables) expect_identical(run(data), clean)
    expect_identical(run(stats::setNames(walk_data, c("year", "y")), time = "year"), clean)
    expect_message(expect_identical(run(stats::setNames(walk_data, c("time", "Y"))), clean))
    expect_identical(run(ts(walk_data$y)), run(transform(walk_data, time = 1:4)))
    expect_identical(run(start = list(a = 1L)), clean)
    expect_false(identical(run(walk_data[c(1:4, 4), ], repeated = "replicates"), clean))
  })

  test_that(paste(name, "refuses bad data"), {
    refused <- function(data, ...) expect_refusal(run(data), "data", c(...))
    refused(transform(walk_data, y = c("1", "1,5", "2", "3")), "row 2", "read.csv2")
    refused(transform(walk_data, y = c(1, Inf, 0, 0)), "infinite in row 2")
    refused(walk_data["time"], "no column y")
    refused(walk_data[0, ], "no rows")
    refused(walk_data[c(1:4, 4), ], "replicates")
    if (name != "sample_posterior") refused(transform(walk_data, y = NA), "bservation")
    expect_refusal(run(model = noisy_walk(step = 1e-9)), "limit", "Euler steps")
  })

  test_that(paste(name, "refuses a bad start or bounds"), {
    for (start in list(1, c(a = NA), c(a = 1, a = 2), "a", list(a = 1:2), NULL)) {
      expect_refusal(run(start = start), "argument", "`start`")
    }
    expect_refusal(estimators[[name]](noisy_walk(), walk_data), "argument", "`start` is missing")
    expect_refusal(run(start = c(A = 1)), "params", c("`A`", "`a`"))
    expect_refusal(run(params = c(s = 0)), "params", "s = 0")
    expect_refusal(run(params = c(a = 2)), "argument", "both")
    expect_refusal(run(lower = 1), "argument", c("strictly between", "`a` is 1"))
    expect_refusal(run(upper = c(s = 1)), "argument", c("`upper` names `s`"))
    for (lower in list(NA, "0", c(0, 0))) expect_refusal(run(lower = lower), "argument", "`lower`")
    expect_refusal(run(lowr = 0), "argument", "`lower`")
  })

  test_that(paste(name, "is fixed by its seed, and survives saving"), {
    withr::local_seed(1)
    before <- .Random.seed
    expect_identical(run(threads = 2), clean)
    expect_identical(.Random.seed, before)
    expect_identical(withr::with_seed(2, run(seed = NULL)), withr::with_seed(2, run(seed = NULL)))
    expect_identical(suppressMessages(run(progress = TRUE)), clean)
    expect_identical(coef(unserialize(serialize(clean, NULL))), coef(clean))
  })
}

test_that("a model made of R functions gives the estimates of the same formulas", {
  by_functions <- function_model(
    drift = function(x, t, params) 0 * x,
    diffusion = function(x, t, params) 0 * x + params[["a"]],
    observe = function(x, t, params) cbind(y = x[, "x"]),
    observation_sd = function(x, t, params) 0 * cbind(y = x[, "x"]) + params[["s"]],
    initial = x ~ normal(0, 1), params = c(a = 1, s = 0.5), step = 1
  )
  for (estimator in estimators) {
    # The default's chain takes other steps where it has formulas to screen them with.
    same_steps <- if (identical(estimator, estimators$sample_posterior)) list(filter = "sir")
    estimate <- function(model) {
      coef(do.call(estimator, c(list(model, walk_data, c(a = 1), lower = 0, seed = 1), same_steps)))
    }
    expect_equal(estimate(by_functions), estimate(noisy_walk()), tolerance = 0.01)
  }
})
