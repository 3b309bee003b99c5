# Models without a step: their errors, and their time beside Euler's scheme and deSolve.
# Name the parts to run, or none for all: Rscript inst/benchmarks/steps.R [errors] [fits] [linear]
# [stiff]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(reference_file("exact.R"))
source(file.path(folder, "fitting", "continuous.R"))
describe_setup()
options(width = 120, warn = -1)

# So that each call pays for its pilot.
afresh <- function(f) {
  function() {
    assign("steps", NULL, asNamespace("implicitpf")$recalled)
    f()
  }
}

parts <- list()

# Euler's steps are halved until its error, as a root mean square over the data sets, is within ours
# or 0.1.
parts$errors <- function(seeds = 1:4) {
  show_table("The log-likelihood", lapply(setdiff(names(continuous), "enzyme"), function(name) {
    cases <- lapply(seeds, continuous[[name]])
    exact <- vapply(cases, function(case) case$exact(), 0)
    errors <- function(model) {
      run <- function(case) log_likelihood(model, case$data(), replicates = 4, seed = 1)$log_lik
      vapply(cases, run, 0) - exact
    }
    model <- cases[[1]]$model()
    data <- cases[[1]]$data()
    ours <- errors(model)
    for (steps in 2^(4:9)) {
      euler <- update(model, step = data$time[1] / steps, scheme = "euler")
      if (mean(errors(euler)^2) < max(mean(ours^2), 0.1^2)) break
    }
    times <- time_in_turns(lapply(list(model, euler), function(one) {
      afresh(function() log_likelihood(one, data, seed = 1))
    }))
    data.frame(
      case = name, worst = max(abs(ours)), euler_steps = steps, ratio = times[1] / times[2]
    )
  }))
}

parts$fits <- function(seeds = 1:3) {
  show_table("Fits, in exact standard errors", lapply(c("square_root", "compound"), function(name) {
    misses <- vapply(seeds, function(seed) {
      case <- continuous[[name]](seed)
      lower <- 0 * case$start[names(case$start) != "mu"]
      fit <- timed(fit_sde(case$model(), case$data(), case$start, lower = lower, seed = 1))
      exact <- case$mle()
      c(
        estimates = max(abs(fit$value$estimate - exact$estimate) / exact$std_error),
        errors = max(abs(fit$value$std_error / exact$std_error - 1)), seconds = fit$seconds
      )
    }, numeric(3))
    data.frame(case = name, t(apply(misses, 1, max)))
  }))
}

parts$linear <- function() {
  model <- sde_model(
    list(dx ~ v * dt, dv ~ (-k * x - 0.4 * v) * dt + a * dw), y ~ normal(x, 0.1),
    list(x ~ normal(0, 1), v ~ normal(0, 1)), params = c(k = 2, a = 0.5)
  )
  data <- simulate(model, times = cumsum(0.1 + sin(1:500)^2), seed = 1)
  models <- list(model, update(model, scheme = "exponential", step = 2))
  verbs <- list(
    filter = function(one) implicit_filter(one, data, seed = 1),
    fit = function(one) fit_sde(one, data, c(k = 1, a = 1), lower = 0, seed = 1)
  )
  show_table("Over the exponential scheme", lapply(names(verbs), function(verb) {
    times <- time_in_turns(lapply(models, function(one) afresh(function() verbs[[verb]](one))))
    data.frame(verb, ratio = times[1] / times[2])
  }))
}

stiff_cases <- list(
  enzyme = list(
    model = continuous$enzyme()$model(), times = c(0.5, 1, 2, 4, 6, 8, 10, 14), seen = 3,
    start = c(10, 0, 0), slopes = function(t, y, params) {
      binding <- 1000 * y[1] * (1 - y[2])
      list(c(5000 * y[2] - binding, binding - 5002 * y[2], 2 * y[2]))
    }
  ),
  van_der_pol = list(
    model = sde_model(
      list(dx ~ v * dt, dv ~ (1000 * (1 - x^2) * v - x) * dt), y ~ normal(x, 0.1),
      list(x ~ 2, v ~ 0), t0 = 0
    ),
    times = 1:30 * 100, seen = 1, start = c(2, 0),
    slopes = function(t, y, params) list(c(y[2], 1000 * (1 - y[1]^2) * y[2] - y[1]))
  )
)

# lsoda() gets the loosest tolerance at which it is as accurate.
parts$stiff <- function() {
  show_table("Over lsoda() with an R function", lapply(names(stiff_cases), function(name) {
    case <- stiff_cases[[name]]
    solve <- function(tolerance) {
      deSolve::lsoda(
        case$start, c(0, case$times), case$slopes, NULL, tolerance, tolerance, maxsteps = 1e6
      )[-1, 1 + case$seen]
    }
    data <- data.frame(time = case$times, y = solve(1e-11))
    error <- max(abs(simulate(case$model, times = case$times)[[2 + case$seen]] - data$y))
    tolerance <- Find(function(one) max(abs(solve(one) - data$y)) <= error, 10^-(3:10))
    times <- time_in_turns(list(
      afresh(function() log_likelihood(case$model, data)),
      afresh(function() simulate(case$model, times = case$times)), function() solve(tolerance)
    ))
    data.frame(case = name, error, likelihood = times[1] / times[3], simulate = times[2] / times[3])
  }))
}

run_parts(parts)
