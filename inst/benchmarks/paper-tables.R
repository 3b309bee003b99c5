# How long the paper's tables take at full size: Rscript inst/benchmarks/paper-tables.R [numbers]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
describe_setup()

numbers <- as.numeric(commandArgs(trailingOnly = TRUE))
if (length(numbers) == 0) numbers <- 1:6

show_table("Seconds on one core", lapply(numbers, function(number) {
  seconds <- time_call(function() paper_table(number, seed = 1, progress = FALSE))
  data.frame(table = number, cpu = seconds, target = if (number == 1) 45 else 10)
}))
