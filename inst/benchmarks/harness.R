# What the benchmarks share. They time the installed package, and compare within one run.
# Each sets `folder` to this one first.

# In a checkout, the package is first installed if it never was.
setup <- file.path(folder, "..", "..", "tools", "setup.R")
if (file.exists(setup)) {
  source(setup)
  use_writable_library()
  if (!nzchar(system.file(package = "implicitpf"))) {
    root <- dirname(dirname(normalizePath(setup)))
    install_missing(package_requirements(root))
    install_package(root)
  }
}
library(implicitpf)

reference_file <- function(name) {
  system.file("extdata", "reference", name, package = "implicitpf", mustWork = TRUE)
}

source(reference_file("cases.R"), chdir = TRUE)
answers <- read.csv(reference_file("answers.csv"), row.names = "case")

# The seconds that a call takes, from as many calls as fill `least` seconds. CPU time is hardly
# changed by other work on the machine; threads need the clock "elapsed".
time_call <- function(f, clock = "cpu", least = 0.25) {
  now <- function() sum(proc.time()[if (clock == "cpu") c("user.self", "sys.self") else "elapsed"])
  gc()
  start <- now()
  calls <- 0
  while (now() - start < least) {
    f()
    calls <- calls + 1
  }
  (now() - start) / calls
}

timed <- function(code) {
  seconds <- sum(system.time(value <- code)[c("user.self", "sys.self")])
  list(value = value, seconds = seconds)
}

# Calls the functions that the command line names, or all of them.
run_parts <- function(parts) {
  chosen <- commandArgs(trailingOnly = TRUE)
  if (length(chosen) == 0) chosen <- names(parts)
  for (name in chosen) parts[[match.arg(name, names(parts))]]()
}

# The median seconds for each of a named list of functions, or another `summary` of the rounds. They
# take turns, so that a slow spell falls on them all.
time_in_turns <- function(functions, rounds = 3, summary = median, ...) {
  times <- lapply(seq_len(rounds), function(round) vapply(functions, time_call, 0, ...))
  apply(do.call(cbind, times), 1, summary)
}

# The seconds on the clock for run(case, threads), and the gain from a second thread. Virtual cores
# may share a real one, so two processes of one thread each show what gain is `possible`, and the
# fastest rounds show the times that were least disturbed.
thread_gain <- function(run, case, rounds) {
  processes <- parallel::makeCluster(2)
  on.exit(parallel::stopCluster(processes))
  parallel::clusterCall(processes, function(at) library(implicitpf, lib.loc = at), .libPaths())
  parallel::clusterExport(processes, c("run", "case"), environment())
  runs <- list(
    function() run(case, 1), function() run(case, 2),
    function() parallel::clusterEvalQ(processes, run(case, 1))
  )
  first <- lapply(runs, function(one) one())
  stopifnot(identical(first[[1]], first[[2]]))
  times <- time_in_turns(runs, rounds, function(x) c(median(x), min(x)), clock = "elapsed")
  data.frame(
    round = c("median", "fastest"), one = times[, 1], two = times[, 2],
    gain = times[, 1] / times[, 2], possible = 2 * times[, 1] / times[, 3]
  )
}

# Stops unless two samples of log-likelihoods have the same mean, within four standard errors,
# and are sharp enough for that to mean something.
check_agreement <- function(ours, theirs, label) {
  error <- sqrt(var(ours) / length(ours) + var(theirs) / length(theirs))
  cat(sprintf(
    "%s: mean log-likelihoods %.3f and %.3f, standard error of the difference %.3f\n",
    label, mean(ours), mean(theirs), error
  ))
  agree <- abs(mean(ours) - mean(theirs)) <= 4 * error && 4 * error < 0.5
  if (!isTRUE(agree)) stop("The two disagree on ", label)
}

# The most memory that this process has held, which only Linux reports.
peak_megabytes <- function() {
  if (!file.exists("/proc/self/status")) {
    return(NA)
  }
  as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

describe_setup <- function(packages = character()) {
  packages <- c("implicitpf", packages)
  versions <- vapply(packages, function(name) format(packageVersion(name)), "")
  cpu <- if (file.exists("/proc/cpuinfo")) readLines("/proc/cpuinfo")
  cpu <- grep("^model name", cpu, value = TRUE)
  writeLines(c(
    toString(c(R.version.string, paste(packages, versions))),
    toString(c(sub(".*: ", "", head(cpu, 1)), paste(implicitpf:::core_kernels()[1], "kernels"))), ""
  ))
}

show_table <- function(title, rows) {
  cat("\n", title, "\n", sep = "")
  print(do.call(rbind, rows), digits = 3, row.names = FALSE)
}

battery_names <- c("battery", "breakers", "trials", "held_out")

# The `battery` of functions that each make a case, its `answers` and its exact `states`.
read_batteries <- function(names = battery_names) {
  made <- new.env()
  for (file in c("battery.R", "breakers.R", "trials.R")) sys.source(reference_file(file), made)
  read <- function(suffix) {
    do.call(rbind, lapply(paste0(names, suffix), function(file) read.csv(reference_file(file))))
  }
  list(
    battery = do.call(c, unname(mget(names, made))),
    answers = read("_answers.csv"), states = read("_states.csv")
  )
}
