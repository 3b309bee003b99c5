# Halves and doubles each setting of the default, and shows what that does to the battery.
# Rscript inst/benchmarks/settings.R [pattern of settings] [seeds]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))

arguments <- commandArgs(trailingOnly = TRUE)
seeds <- seq_len(if (length(arguments) > 1) as.integer(arguments[2]) else 4)
known <- read_batteries("battery")
problems <- c(lapply(known$battery, function(make) make()), cases[answers$kind != "smooth"])
truths <- c(setNames(known$answers$log_lik, known$answers$case), t(answers["log_lik"])[1, ])
exact_states <- known$states[which(known$states$filter_sd > 0), ]

likelihood_error <- function(name, seed) {
  case <- problems[[name]]
  log_likelihood(case$model, case$data, seed = seed)$log_lik - truths[[name]]
}

# The worst error in the filter's mean, in exact sds.
filter_error <- function(name, seed) {
  case <- problems[[name]]
  fit <- as.data.frame(implicit_filter(case$model, case$data, seed = seed))
  fit <- merge(fit, exact_states[exact_states$case == name, ])
  max(abs(fit$mean - fit$filter_mean) / fit$filter_sd)
}

# A row for each case: its `first` error, the root mean square of them all, and the seconds. A case
# whose first error is as in `base` does not exercise the setting, and is not run again.
measure <- function(error, names, seeds, control = NULL, base = NULL) {
  old <- options(implicitpf.control = control)
  on.exit(options(old))
  t(vapply(names, function(name) {
    began <- proc.time()[[1]]
    run <- function(seed) suppressWarnings(error(name, seed))
    first <- run(seeds[1])
    if (!is.null(base) && identical(first, base[name, "first"])) {
      return(base[name, ])
    }
    errors <- c(first, vapply(seeds[-1], run, 0))
    c(first = first, error = sqrt(mean(errors^2)), seconds = proc.time()[[1]] - began)
  }, numeric(3)))
}

# Errors count from 0.05, so that the exact cases do not swamp the rest.
report <- function(label, varied, base) {
  changed <- which(varied[, "first"] != base[, "first"])
  ratios <- (varied[, "error"] + 0.05) / (base[, "error"] + 0.05)
  worst <- which.max(ratios)
  cat(sprintf(
    "%-42s %5d %5.2f %5.2f %7.1f %s\n", label, length(changed), exp(mean(log(ratios))),
    sum(varied[, "seconds"]) / sum(base[, "seconds"]), ratios[worst],
    if (ratios[worst] > 1) names(worst) else ""
  ))
  flush(stdout())
}

describe_setup()
cat("Cases changed; over the default's, the geometric mean error, the time and the worst error\n")
settings <- implicitpf:::core_control()
base <- measure(likelihood_error, names(problems), seeds)
report("other seeds, for the noise", measure(likelihood_error, names(problems), seeds + 100), base)

# The filter is dear, so it is run once, and only for the settings that it alone uses.
of_filter <- c("settled_information", "longest_lag", "most_rows_fixed_at_once", "anchor_gap")
delayedAssign("filter_base", measure(filter_error, unique(exact_states$case), 1))

for (name in grep(c(arguments, ".")[1], names(settings), value = TRUE)) {
  for (factor in c(0.5, 2)) {
    control <- setNames(settings[[name]] * factor, name)
    label <- paste(name, "x", factor)
    if (name %in% of_filter) {
      report(label, measure(filter_error, rownames(filter_base), 1, control), filter_base)
    } else {
      report(label, measure(likelihood_error, names(problems), seeds, control, base), base)
    }
  }
}
