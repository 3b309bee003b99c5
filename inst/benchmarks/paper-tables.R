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

# Table 1 is 10,000 calls of each size. A call on one row of data is nearly all checks and set-up.
model <- double_well_model()
data <- simulate(model, times = 1:100 / 100, seed = 1)[c("time", "y")]
sizes <- data.frame(rows = c(1, rep(100, 6)), n_particles = c(1, 1, 5, 10, 20, 50, 100))
calls <- Map(function(rows, n_particles) {
  part <- data[seq_len(rows), ]
  function() {
    implicit_filter(
      model, part, n_particles,
      map = "algorithm_a", resampling = "multinomial", ess_threshold = 1, seed = 1, progress = FALSE
    )
  }
}, sizes$rows, sizes$n_particles)
sizes$microseconds <- 1e6 * time_in_turns(calls)
show_table("One call of table 1's filter", list(sizes))
