# Ordinary fits beside a likelihood written for each in C or R under nlminb(), and some hard ones.
# Name the parts to run, or none for all: Rscript inst/benchmarks/fits.R [ordinary] [heavy]
# [threads]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
setwd(file.path(folder, "fitting", "fits"))
for (file in c("fits.R", "peer.R", "heavy.R")) source(file)
describe_setup()
options(width = 120)

fit_of <- function(case, ...) {
  suppressWarnings(fit_sde(
    case$model, case$data, case$start,
    lower = case$lower, upper = case$upper, seed = 1, ...
  ))
}

parts <- list()

parts$ordinary <- function() {
  answers <- read.csv("answers.csv")
  rows <- lapply(names(fits), function(name) {
    case <- open_case(name)
    ours <- timed(fit_of(case))
    peer <- timed(peer_fit(case))$seconds
    data.frame(
      case = name, seconds = ours$seconds, peer, ratio = max(ours$seconds, 0.1) / max(peer, 0.1),
      judge_fit(ours$value, case, answers[answers$case == name, ]),
      stages = toString(diagnostics(ours$value, which = "stages")$stage)
    )
  })
  show_table("With any time under 0.1 s counted as that", rows)
  cat("Geometric mean of the ratios:", exp(mean(log(vapply(rows, `[[`, 0, "ratio")))), "\n")
}

parts$heavy <- function() {
  unit <- timed(peer_fit(open_case("sp500")))$seconds
  show_table("In peer fits of sp500", lapply(setdiff(names(heavy), "house"), function(name) {
    case <- heavy[[name]]()
    ours <- timed(fit_of(case))
    least <- case$least
    if (length(least) > 1) {
      least <- log_likelihood(case$model, case$data, params = least, filter = "laplace")$log_lik
    }
    data.frame(
      case = name, seconds = ours$seconds, ratio = ours$seconds / unit,
      above_least = c(logLik(ours$value)) - least
    )
  }))
}

# It needs two idle cores.
parts$threads <- function() {
  show_table("The gain from a second thread", lapply(c("pk_oral", "mood"), function(name) {
    case <- fits[[name]]()
    runs <- lapply(1:2, function(threads) function() fit_of(case, threads = threads))
    times <- time_in_turns(runs, clock = "elapsed")
    data.frame(case = name, gain = times[1] / times[2])
  }))
}

run_parts(parts)
