# The reference cases and their known answers.

# testthat's workers read the helpers before R has attached its default packages.
library(stats)
library(utils)

reference_file <- function(name) {
  system.file("extdata", "reference", name, package = "implicitpf", mustWork = TRUE)
}

source_reference <- function(name) {
  contents <- new.env(parent = asNamespace("implicitpf"))
  sys.source(reference_file(name), contents, chdir = TRUE)
  contents
}

# Each has a `model` and its `data`.
cases <- source_reference("cases.R")$cases

# Models with many states or no noise, and score_states() for a fit to one.
fields <- source_reference("fields.R")

# grid_filter() and linear_filter(), which share no code with the package.
exact <- source_reference("exact.R")

# Its `log_lik`, the `uncertainty` of that, and its `kind`.
reference_answer <- function(case) {
  answers <- utils::read.csv(reference_file("answers.csv"))
  as.list(answers[match(case, answers$case), ])
}

# `time`, `filter_mean`, `filter_sd`, `smooth_mean` and `smooth_sd`, for a case with one state.
exact_states <- function(case) {
  states <- utils::read.csv(reference_file("exact_states.csv"))
  states[states$case == case, -1]
}

# `kind` is "filter" or "smooth".
expect_exact_states <- function(method, kind) {
  for (name in names(cases)) {
    truth <- exact_states(name)[paste0(kind, c("_mean", "_sd"))]
    if (nrow(truth) == 0) next
    fit <- method(cases[[name]]$model, cases[[name]]$data, 2000, seed = 1)
    expect_lt(relative_error(fit, truth[[1]], truth[[2]]), 0.1, label = name)
    expect_lt(mean(abs(fit$sd / truth[[2]] - 1)), 0.1, label = name)
  }
}

# A hard model with its data and exact answers, from breakers.R or trials.R.
breaker <- function(name, list = "breakers") {
  made <- source_reference("battery.R")
  for (file in c("breakers.R", "trials.R")) sys.source(reference_file(file), made)
  answers <- read.csv(reference_file(paste0(list, "_answers.csv")), row.names = "case")
  states <- read.csv(reference_file(paste0(list, "_states.csv")))
  c(
    made[[list]][[name]](),
    list(log_lik = answers[name, "log_lik"], states = states[states$case == name, ])
  )
}
