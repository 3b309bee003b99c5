# The maps against rnorm() and the standard filter: Rscript inst/benchmarks/maps.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
describe_setup()
set.seed(1)

# Each function's time over that of the first.
time_ratios <- function(functions) {
  seconds <- time_in_turns(functions)
  signif(seconds[-1] / seconds[1], 3)
}

for_maps <- function(maps, run) lapply(setNames(nm = maps), function(map) function() run(map))

cat("\nA million draws of the x^3 problem, in multiples of rnorm(1e6). The bar is 20.\n")
cubic <- ~ x^2 / 0.2 + (x^3 - b)^2 / 0.2
sample_maps <- c("auto", "substitute", "piecewise", "algorithm_b", "laplace")
print(sapply(c("b = 0.5" = 0.5, "b = 1.5" = 1.5), function(b) {
  samplers <- for_maps(sample_maps, function(map) {
    # The last two rightly object at b = 1.5.
    suppressWarnings(implicit_sample(cubic, c(x = 0), 1e6, map = map, params = c(b = b)))
  })
  time_ratios(c(rnorm = function() rnorm(1e6), samplers))
}))

likelihood <- function(case, n_particles, ...) {
  suppressWarnings(log_likelihood(case$model, case$data, n_particles, ...))
}

against_sir <- function(case, n_particles, maps) {
  time_ratios(c(
    sir = function() likelihood(case, n_particles, filter = "sir"),
    for_maps(maps, function(map) likelihood(case, n_particles, map = map))
  ))
}

cat("\nThe paper's filter on double_well, in multiples of the standard filter. The bar is 1.5.\n")
print(vapply(c("1,000 particles" = 1e3, "10,000" = 1e4, "100,000" = 1e5), function(n_particles) {
  against_sir(cases$double_well, n_particles, "algorithm_a")
}, 0))

cat("\nWith a solve for each of 128 particles, in microseconds for each particle and row.\n")
maps <- c("algorithm_a", "algorithm_b", "laplace", "trace")
each_solve <- function(case, maps) {
  seconds <- time_in_turns(for_maps(maps, function(map) likelihood(case, 128, map = map)))
  signif(1e6 * seconds / (128 * nrow(case$data)), 3)
}
print(each_solve(cases$ar_exp, c(maps, "substitute", "piecewise")))

cat("\nThe same on 10 rows of lorenz63, by the number of steps between rows.\n")
print(sapply(c("10" = 0.01, "100" = 0.001), function(step) {
  case <- cases$lorenz63
  arguments <- case$model[c("dynamics", "observations", "initial", "params", "t0")]
  model <- do.call(sde_model, c(arguments, step = step))
  each_solve(list(model = model, data = head(case$data, 10)), maps)
}))
