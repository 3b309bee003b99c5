# Halves and doubles each setting of the default, and shows what that does to the battery.
# Rscript inst/benchmarks/settings.R [pattern of settings] [seeds]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))

arguments <- commandArgs(trailingOnly = TRUE)
seeds <- seq_len(if (length(arguments) > 1) as.integer(arguments[2]) else 10)
known <- read_batteries()
problems <- c(lapply(known$battery, function(make) make()), cases[answers$kind != "smooth"])
truths <- c(setNames(known$answers$log_lik, known$answers$case), t(answers["log_lik"])[1, ])

# Each case's root mean square error in the likelihood, its worst error in the filter's mean, in
# exact sds, and the seconds for both.
measure <- function(control) {
  old <- options(implicitpf.control = control)
  on.exit(options(old))
  t(vapply(names(problems), function(name) {
    run <- function(f, seed) {
      suppressWarnings(f(problems[[name]]$model, problems[[name]]$data, seed = seed))
    }
    exact <- known$states[known$states$case == name & known$states$filter_sd > 0, ]
    began <- proc.time()[[1]]
    errors <- vapply(seeds, function(seed) run(log_likelihood, seed)$log_lik - truths[[name]], 0)
    fit <- if (nrow(exact) > 0) merge(as.data.frame(run(implicit_filter, 1)), exact)
    c(
      likelihood = sqrt(mean(errors^2)),
      filter = max(0, abs(fit$mean - fit$filter_mean) / fit$filter_sd, na.rm = TRUE),
      seconds = proc.time()[[1]] - began
    )
  }, numeric(3)))
}

# Errors count from 0.05, so that the exact cases do not swamp the rest.
compare <- function(name, factor, base) {
  varied <- measure(setNames(settings[[name]] * factor, name))
  ratios <- sweep(varied, 2, c(0.05, 0.05, 0), "+") / sweep(base, 2, c(0.05, 0.05, 0), "+")
  worst <- which.max(pmax(ratios[, "likelihood"], ratios[, "filter"]))
  data.frame(
    name, factor, t(exp(colMeans(log(ratios)))),
    worst = max(ratios[worst, 1:2]), worst_case = rownames(ratios)[worst]
  )
}

describe_setup()
settings <- implicitpf:::core_control()
base <- measure(NULL)
varied <- grep(c(arguments, ".")[1], names(settings), value = TRUE)
grid <- expand.grid(factor = c(0.5, 2), name = varied, stringsAsFactors = FALSE)
show_table(
  "Errors and time over the default's: geometric means, and the worst error",
  parallel::mcMap(compare, grid$name, grid$factor, list(base), mc.cores = getOption("mc.cores", 1))
)
