# Each of these would run for hours, so that returning at all shows that it was interrupted. They
# run in a child process, which is killed if they do not.
endless_calls <- alist(
  sir_filter(model, data.frame(time = 1:2e4 * 100, y = 0), 1e6, threads = 2),
  sir_filter(model, data.frame(time = 9e7, y = 0), 1e5, threads = 2),
  implicit_filter(model, data.frame(time = 1:2e4 * 100, y = 0), 1e6, threads = 2),
  log_likelihood(model, data.frame(time = 1:2e4 * 100, y = 0), 1e6),
  simulate(model, 1e5, times = 9e7),
  kalman_filter(wide, data.frame(time = 9e7, y = 0)),
  kalman_filter(lorenz96_model(2000), simulate(lorenz96_model(2000), times = 1:500 / 10))
)

start_session <- function(env = parent.frame()) {
  session <- callr::r_session$new(wait_timeout = 60000)
  withr::defer(session$kill(), env)
  session$run(function(objects) {
    library(implicitpf)
    list2env(objects, globalenv())
    NULL
  }, list(list(
    model = sde_model(dx ~ -x / 2 * dt + dw, y ~ normal(x, 1), x ~ 0, step = 1, t0 = 0),
    wide = sde_model(
      formulas("dx%d ~ dw%d", 1:100, 1:100), y ~ normal(x1, 1), formulas("x%d ~ 0", 1:100),
      step = 1, t0 = 0
    )
  )))
  session
}

await <- function(session) {
  if (session$poll_process(60000) != "ready") stop("The child process did not come back.")
  session$read()$result
}

small_run <- function(session) {
  session$run(eval, list(
    quote(sir_filter(model, data.frame(time = 1:5 * 20, y = 0), 5000, threads = 2, seed = 1)$mean),
    globalenv()
  ))
}

test_that("a time limit stops a run, and R stays usable", {
  skip_on_cran()
  session <- start_session()
  before <- small_run(session)
  for (code in endless_calls) {
    session$call(function(code) {
      on.exit(setTimeLimit())
      setTimeLimit(elapsed = 0.3)
      tryCatch(eval(code, globalenv()), error = conditionMessage)
    }, list(code))
    outcome <- await(session)
    expect_match(outcome, "time limit", label = deparse1(code))
  }
  expect_identical(small_run(session), before)
})

test_that("an interrupt stops a run, and R stays usable", {
  skip_on_cran()
  skip_on_os("windows")
  session <- start_session()
  before <- small_run(session)
  for (code in endless_calls) {
    started <- withr::local_tempfile()
    session$call(function(code, started) {
      tryCatch(
        {
          file.create(started)
          eval(code, globalenv())
        },
        interrupt = function(condition) "interrupted"
      )
    }, list(code, started))
    for (attempt in 1:1200) if (!file.exists(started)) Sys.sleep(0.05)
    Sys.sleep(0.3)
    session$interrupt()
    expect_identical(await(session), "interrupted", label = deparse1(code))
  }
  expect_identical(small_run(session), before)
})

test_that("forked children give the same result after a threaded run", {
  skip_on_cran()
  skip_on_os("windows")
  session <- start_session()
  session$call(eval, list(quote({
    run <- function(i) {
      implicit_filter(model, data.frame(time = 1:5 * 20, y = 0), 5000, threads = 2, seed = 1)
    }
    c(list(run()), parallel::mclapply(1:2, run, mc.cores = 2))
  }), globalenv()))
  fits <- await(session)
  expect_s3_class(fits[[1]], "implicitpf_filter")
  expect_identical(fits[2:3], fits[c(1, 1)])
})

test_that("a progress bar opens and closes on request, and changes nothing", {
  withr::local_options(cli.progress_handlers_only = "logger", cli.progress_show_after = 0)
  simulation <- function(model, data, ...) simulate(model, times = data$time, seed = 1, ...)
  for (run in c(data_functions, simulation)) {
    expect_silent(quiet <- run(walk_model(), walk_data, progress = FALSE))
    expect_output(shown <- run(walk_model(), walk_data, progress = TRUE), "created.*terminated")
    expect_identical(shown, quiet)
    expect_equal(cli::cli_progress_num(), 0)
  }
})

test_that("the choice of steps and the draws of observations show progress too", {
  heard <- list()
  local_replacement("progress_reporter", function(progress, label) {
    if (progress) function(fraction) heard[[label]] <<- c(heard[[label]], fraction)
  })
  model <- sde_model(dx ~ -x^3 * dt + 0.37 * dw, y ~ normal(x, 1), x ~ 0, t0 = 0)
  draw <- function(progress) simulate(model, 6e5, times = 1:2 / 10, seed = 1, progress = progress)
  expect_identical(draw(TRUE), draw(FALSE))
  expect_equal(max(heard[["Drawing observations"]]), 1e6 / 1.2e6, tolerance = 1e-5)
  skip_on_cran()
  simulate(model, times = 1:100 * 1000, seed = 1, progress = TRUE)
  expect_gt(max(heard[["Choosing steps"]]), 0)
})

test_that("a long run reports its progress, and an error in the report ends it", {
  skip_on_cran()
  model <- check_model(walk_model())
  task <- prepare_run(model, validate_data(data.frame(time = 1:1e5, y = 0), model))
  fractions <- numeric()
  report <- function(fraction) {
    fractions <<- c(fractions, fraction)
    if (length(unique(fractions)) == 3) stop("Seen enough.")
  }
  settings <- particle_settings(plain_method("sir"), 1e5, "systematic", 0.5, 2, 1)
  expect_error(core_likelihood(task, settings, report), "Seen enough")
  expect_true(!is.unsorted(fractions) && all(fractions >= 0 & fractions < 1))
})
