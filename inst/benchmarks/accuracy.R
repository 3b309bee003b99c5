# The default filter, likelihood and smoother against the reference answers.
# Rscript inst/benchmarks/accuracy.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))

exact_states <- read.csv(reference_file("exact_states.csv"))

likelihood_row <- function(name) {
  run <- function(seed) log_likelihood(cases[[name]]$model, cases[[name]]$data, 1000, seed = seed)
  seconds <- system.time(runs <- do.call(rbind, lapply(1:20, run)))[["elapsed"]] / 20
  answer <- answers[name, ]
  error <- mean(runs$log_lik) - answer$log_lik
  smooth <- answer$kind == "smooth"
  most_sd <- switch(name, discoveries = 0.03, lorenz63 = 0.005, if (smooth) 0.08 else 0.5)
  most_error <- if (smooth) 0.05 + answer$uncertainty else 0.3
  data.frame(
    case = name, error = round(error, 4), sd = round(sd(runs$log_lik), 4),
    min_ess = min(runs$min_ess), seconds,
    met = abs(error) <= most_error && sd(runs$log_lik) <= most_sd && (smooth || seconds < 2)
  )
}

# The worst of five seeds. Errors are in exact standard deviations.
state_row <- function(name, method, columns) {
  exact <- exact_states[exact_states$case == name, columns]
  errors <- vapply(1:5, function(seed) {
    fit <- method(cases[[name]]$model, cases[[name]]$data, 2000, seed = seed)
    c(sqrt(mean(((fit$mean - exact[[1]]) / exact[[2]])^2)), mean(abs(fit$sd / exact[[2]] - 1)))
  }, numeric(2))
  worst <- apply(errors, 1, max)
  data.frame(case = name, mean_error = worst[1], sd_error = worst[2], met = all(worst <= 0.1))
}

lorenz96_row <- function(seed) {
  data <- cases$lorenz96$data
  seconds <- system.time(fit <- implicit_filter(cases$lorenz96$model, data, 200, seed = seed))
  truth <- c(t(data[startsWith(names(data), "true_")]))
  error <- mean(sqrt(tapply((fit$mean - truth)^2, fit$time, mean)))
  cover <- mean(fit$lower <= truth & truth <= fit$upper)
  data.frame(
    seed, error, cover, mean_lag = mean(diagnostics(fit)$lag), seconds = seconds[["elapsed"]],
    met = error <= 0.29 && cover >= 0.9 && cover <= 0.98
  )
}

# The effective number of positions at the first time, among 1,000 paths.
backward_row <- function(depth) {
  case <- cases$double_well
  fit <- implicit_smoother(case$model, case$data, method = "backward", depth = depth, seed = 1)
  data.frame(depth, distinct = diagnostics(fit)$distinct[1])
}

describe_setup()
one_state <- unique(exact_states$case)
show_table("log_likelihood(), 1,000 particles, 20 seeds", lapply(rownames(answers), likelihood_row))
show_table(
  "implicit_filter(), 2,000 particles",
  lapply(one_state, state_row, implicit_filter, c("filter_mean", "filter_sd"))
)
show_table(
  "implicit_smoother(), 2,000 particles",
  lapply(one_state, state_row, implicit_smoother, c("smooth_mean", "smooth_sd"))
)
show_table("implicit_filter(), lorenz96, 200 particles", lapply(1:3, lorenz96_row))
show_table("Backward sampling, double_well", lapply(c(0, 1, 5), backward_row))
