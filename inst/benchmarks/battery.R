# Whether the defaults are right, or warn, on varied models with exact answers. The measures are
# defined in extdata/reference/score.R.
# Rscript inst/benchmarks/battery.R [pattern]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(reference_file("score.R"))

describe_setup()
for (name in battery_names) {
  known <- read_batteries(name)
  chosen <- known$battery[grep(c(commandArgs(TRUE), ".")[1], names(known$battery))]
  if (length(chosen) == 0) next
  scores <- score_battery(chosen, known$answers, known$states)
  show_table(name, list(scores))
  str(tally_battery(scores))
}
