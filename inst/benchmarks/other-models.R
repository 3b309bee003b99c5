# The default likelihood on models that are not reference cases, beside SIR with many particles.
# Rscript inst/benchmarks/other-models.R [SIR particles] [pattern]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))

arguments <- commandArgs(trailingOnly = TRUE)
many <- if (length(arguments) > 0) as.numeric(arguments[1]) else 1e5

case <- function(times, ...) list(model = sde_model(..., t0 = 0), times = times)

others <- list(
  van_der_pol = case(
    1:60 / 2, list(dx ~ v * dt, dv ~ (2 * (1 - x^2) * v - x) * dt + 0.8 * dw),
    y ~ normal(x, 0.15), list(x ~ normal(1, 0.5), v ~ normal(0, 0.5)),
    step = 0.02
  ),
  bearings = case(
    1:30, list(dx ~ u * dt, du ~ 0.02 * dw1, dz ~ v * dt, dv ~ 0.02 * dw2),
    angle ~ wrapped_normal(atan2(z, x), 0.03),
    list(x ~ normal(-3, 0.5), u ~ normal(0.05, 0.03), z ~ normal(2, 0.4), v ~ normal(-0.15, 0.03)),
    step = 1
  ),
  predator_prey = case(
    1:40 / 2,
    list(
      dprey ~ prey * (1 - 0.03 * hunter) * dt + 0.15 * prey * dw1,
      dhunter ~ hunter * (0.02 * prey - 1) * dt + 0.15 * hunter * dw2
    ),
    list(seen ~ poisson(prey), caught ~ neg_binomial(mu = hunter, size = 20)),
    list(prey ~ lognormal(log(80), 0.3), hunter ~ lognormal(log(20), 0.3)),
    step = 0.05
  ),
  square_root = case(
    1:80 / 2, dv ~ (0.3 - v) * dt + 0.7 * sqrt(pmax(v, 0)) * dw, y ~ normal(v, 0.05),
    v ~ uniform(0.1, 1),
    step = 0.05
  ),
  three_wells = case(
    1:60 / 2, dx ~ -2 * x * (x^2 - 1) * (x^2 - 4) / (1 + x^4) * dt + 1.1 * dw, y ~ normal(x, 0.1),
    x ~ 0,
    step = 0.02
  ),
  heavy_tails = case(
    1:150, dx ~ -0.1 * x * dt + 0.5 * dw, y ~ student_t(2, x, 0.2), x ~ normal(0, 1),
    step = 1
  ),
  faint_wells = case(
    1:400 / 20, dx ~ 4 * x * (1 - x^2) * dt + dw, y ~ normal(x, 2.5), x ~ normal(0, 0.5),
    step = 0.05
  ),
  hidden_sign = case(
    1:100, dx ~ (0.05 - 0.1 * x) * dt + 0.4 * dw, y ~ normal(x^2, 0.3), x ~ normal(0, 1),
    step = 1
  ),
  pendulum = case(
    1:60 / 4, list(da ~ v * dt, dv ~ -9.81 * sin(a) * dt + 0.8 * dw), y ~ normal(sin(a), 0.1),
    list(a ~ normal(1.5, 0.3), v ~ normal(0, 0.3)),
    step = 0.0125
  ),
  epidemic = case(
    1:16,
    list(
      dS ~ -force * dt - sqrt(force) * dw1,
      dI ~ (force - pmax(I, 0)) * dt + sqrt(force) * dw1 - sqrt(pmax(I, 0)) * dw2,
      dC ~ force * dt + sqrt(force) * dw1
    ),
    cases ~ binomial(pmax(C, 0), 0.5), list(S ~ 5000, I ~ 20, C ~ 0),
    definitions = force ~ 1.6 * pmax(S * I, 0) / 5000, reset = "C", step = 1 / 7
  )
)
if (length(arguments) > 1) others <- others[grep(arguments[2], names(others))]

compare <- function(name, data_seed) {
  model <- others[[name]]$model
  data <- simulate(model, times = others[[name]]$times, seed = data_seed)
  run <- function(seed, ...) suppressWarnings(log_likelihood(model, data, ..., seed = seed))
  truth <- run(1, many, filter = "sir", replicates = 3)
  seconds <- system.time(ours <- do.call(rbind, lapply(1:20, run)))[["user.self"]] / 20
  sir <- vapply(1:20, function(seed) run(seed, filter = "sir")$log_lik, 0)
  data.frame(
    model = name, data_seed, log_lik = truth$log_lik, se = truth$se,
    error = mean(ours$log_lik) - truth$log_lik, sd = sd(ours$log_lik), sir_sd = sd(sir),
    min_ess = min(ours$min_ess), seconds
  )
}

describe_setup()
runs <- expand.grid(data_seed = 1:2, name = names(others), stringsAsFactors = FALSE)
print(do.call(rbind, Map(compare, runs$name, runs$data_seed)), digits = 3, row.names = FALSE)
