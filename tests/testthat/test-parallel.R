on_workers <- local_workers()

test_that("runs go to the workers of a plan, and stay here without one", {
  where <- function() unique(unlist(map_runs(1:4, function(i) Sys.getpid())))
  expect_identical(where(), Sys.getpid())
  expect_length(setdiff(on_workers(where()), Sys.getpid()), 2)
})

test_that("workers give the likelihoods of a sequential run", {
  model <- walk_model(dx ~ a * dw, params = c(a = 1))
  for (filter in c("implicit", "sir", "kalman")) {
    run <- function() {
      log_likelihood(
        model, walk_data, 200,
        filter = filter, replicates = 3, params = data.frame(a = 1:3)
      )
    }
    here <- withr::with_seed(1, list(run(), runif(1)))
    expect_identical(on_workers(withr::with_seed(1, list(run(), runif(1)))), here)
  }
})

test_that("workers leave R's random stream alone, even where it has not started", {
  withr::local_seed(1)
  on_workers({
    before <- .Random.seed
    map_runs(1:2, identity)
    expect_identical(.Random.seed, before)
    rm(".Random.seed", envir = globalenv())
    map_runs(1:2, identity)
    expect_false(exists(".Random.seed", globalenv()))
  })
})

test_that("errors and warnings come back with their classes, and limits travel", {
  run <- function(i) if (i == 3) fail("data", "Run {i}.") else caution("collapse", "Run {i}.")
  outcome <- on_workers(hold_warnings(expect_refusal(map_runs(1:4, run), "data", "Run 3.")))
  expect_length(outcome$warnings, 2)
  expect_s3_class(expect_says(outcome$warnings[[2]], "Run 2."), "implicitpf_warning_collapse")

  withr::local_options(implicitpf.max_steps = 2)
  error <- on_workers(
    expect_refusal(log_likelihood(walk_model(), walk_data, replicates = 2), "limit")
  )
  expect_identical(error$call, quote(log_likelihood()))
})

test_that("a user's function takes the workspace variables that it reads", {
  assign("shift_for_workers", 10, globalenv())
  withr::defer(rm("shift_for_workers", envir = globalenv()))
  user <- list(shift = eval(quote(function(i) i + shift_for_workers), globalenv()))
  expect_identical(on_workers(map_runs(1:2, function(i, user) user$shift(i), user)), list(11, 12))
})

test_that("a model of functions runs on workers", {
  assign("sd_for_workers", 2, globalenv())
  withr::defer(rm("sd_for_workers", envir = globalenv()))
  model <- eval(quote(implicitpf::function_model(
    function(x, t, params) -x / 2, function(x, t, params) sd_for_workers,
    function(x, t, params) cbind(y = x[, 1]), function(x, t, params) 1, x ~ 0,
    step = 1
  )), globalenv())
  run <- function() log_likelihood(model, walk_data, 200, replicates = 2, seed = 1)
  expect_identical(on_workers(run()), run())
})
