# Time and memory for the derivatives of deep formulas: Rscript inst/benchmarks/deep-formulas.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(reference_file("deep.R"))
describe_setup()

measure <- function(what, code) {
  data.frame(what, seconds = system.time(code)[["elapsed"]], peak_megabytes = peak_megabytes())
}

show_table("Ten Runge-Kutta steps of a 32-state Lorenz-96 as definitions, and three rows", list(
  measure("sde_model()", model <- deep_lorenz96()$model()),
  measure("simulate()", data <- simulate(model, times = 1:3, seed = 1)),
  measure("kalman_filter()", kalman_filter(model, data)),
  measure("log_likelihood()", log_likelihood(model, data, seed = 1))
))
