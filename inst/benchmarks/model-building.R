# How long sde_model() takes: Rscript inst/benchmarks/model-building.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
describe_setup()

lorenz96 <- function(size) {
  i <- seq_len(size)
  ring <- function(shift) (i + shift - 1) %% size + 1
  seen <- seq(1, size, by = 2)
  formulas <- function(...) lapply(sprintf(...), as.formula)
  list(
    dynamics = formulas(
      "dx%d ~ ((x%d - x%d) * x%d - x%d + forcing) * dt + sqrt(q) * dw%d",
      i, ring(1), ring(-2), ring(-1), i, i
    ),
    observations = formulas("y%d ~ normal(x%d, sqrt(s))", seen, seen),
    initial = formulas("x%d ~ normal(8, 1)", i),
    params = c(forcing = 8, q = 0.5, s = 0.1), step = 0.005
  )
}

arguments <- list(
  "Lorenz-63" = cases$lorenz63$model[c("dynamics", "observations", "initial", "params", "step")],
  "Lorenz-96, 40 states" = lorenz96(40),
  "Lorenz-96, 1,000 states" = lorenz96(1000)
)
seconds <- time_in_turns(lapply(arguments, function(given) function() do.call(sde_model, given)))
print(data.frame("CPU seconds" = signif(seconds, 3), check.names = FALSE))
