# Whether the defaults are right, or warn, on varied models with exact answers. The measures are
# defined in extdata/reference/score.R.
# Rscript inst/benchmarks/battery.R [pattern] [seeds]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(reference_file("score.R"))

# Some runs on the breakers stop with an error, which is as good as a warning. They are scored on
# the rows that they got through.
until_stopped <- function(method) {
  function(...) {
    tryCatch(method(...), implicitpf_error_stopped = function(error) {
      warning(conditionMessage(error))
      error$results
    })
  }
}
implicit_filter <- until_stopped(implicitpf::implicit_filter)
implicit_smoother <- until_stopped(implicitpf::implicit_smoother)

smoother_over_filter <- function(make_case, seeds = 1:5) {
  case <- make_case()
  cpu <- function(method) {
    system.time(for (seed in seeds) {
      suppressWarnings(method(case$model, case$data, seed = seed))
    })[[1]]
  }
  cpu(implicit_smoother) / cpu(implicit_filter)
}

seeds <- seq_len(as.integer(c(commandArgs(TRUE)[-1], 10)[1]))
options(width = 100)
describe_setup()
for (name in battery_names) {
  known <- read_batteries(name)
  chosen <- known$battery[grep(c(commandArgs(TRUE), ".")[1], names(known$battery))]
  if (length(chosen) == 0) next
  scores <- score_battery(chosen, known$answers, known$states, seeds)
  show_table(name, list(scores))
  str(tally_battery(scores), vec.len = 20)
  ratios <- vapply(chosen, smoother_over_filter, 0)
  cat(sprintf(
    "The smoother's time over the filter's: median %.2f, and at worst %.2f, on %s\n",
    median(ratios), max(ratios), names(which.max(ratios))
  ))
}
