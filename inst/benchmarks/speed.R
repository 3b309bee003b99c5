# Speed and memory, against pomp, bssm and ourselves: Rscript inst/benchmarks/speed.R [pattern]
#
# The peers are installed into a cache of their own if they are missing; bssm and what it needs
# take ten to twenty minutes to build. A pattern picks some of the sections named at the end.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
pattern <- c(commandArgs(trailingOnly = TRUE), ".")[1]

# This comes before any package is loaded, as a peer may bring newer versions of those we import.
peers <- grep(pattern, c("pomp", "bssm"), value = TRUE)
cache <- file.path(tools::R_user_dir("implicitpf-peers", "cache"), getRversion()[, 1:2])
dir.create(cache, recursive = TRUE, showWarnings = FALSE)
.libPaths(c(cache, .libPaths()))
for (peer in peers[!nzchar(vapply(peers, function(name) system.file(package = name), ""))]) {
  if ("@CRAN@" %in% getOption("repos", "@CRAN@")) chooseCRANmirror(ind = 1, local.only = TRUE)
  install.packages(peer, lib = cache)
}

source(file.path(folder, "harness.R"))
source(file.path(folder, "pomp-models.R"))
source(file.path(folder, "bssm-models.R"))

quietly <- function(code) suppressWarnings(code, classes = implicitpf:::trust_classes)

# A function that runs our likelihood once.
ours <- function(case, n_particles, ...) {
  function() quietly(log_likelihood(case$model, case$data, n_particles, ...))$log_lik
}

sir <- function(case, n_particles, ...) ours(case, n_particles, filter = "sir", ...)

first_rows <- function(case, count) list(model = case$model, data = head(case$data, count))

# The median, over rounds in which the two take turns, of the first's time over the second's.
time_ratio <- function(measure, first, second, clock = "cpu") {
  rounds <- if (clock == "cpu") 7 else 31 # the clock feels all other work on the machine
  seconds <- replicate(rounds, c(time_call(first, clock), time_call(second, clock)))
  data.frame(
    measure,
    first = median(seconds[1, ]), second = median(seconds[2, ]),
    ratio = median(seconds[1, ] / seconds[2, ])
  )
}

# The same for the variance of the log-likelihood times the CPU time.
work_ratio <- function(measure, first, second, runs) {
  samples <- Map(function(f, count) replicate(count, f()), list(first, second), runs)
  spread <- vapply(samples, sd, 0)
  times <- time_ratio(measure, first, second)
  row <- cbind(times[1:3], first_sd = spread[1], second_sd = spread[2])
  structure(cbind(row, ratio = times$ratio * (spread[1] / spread[2])^2), samples = samples)
}

time_by_kernels <- function(run) {
  kernels <- implicitpf:::core_kernels()
  on.exit(implicitpf:::core_use_kernels(kernels[1]))
  vapply(kernels, function(name) {
    implicitpf:::core_use_kernels(name)
    time_call(run)
  }, 0)
}

# pfilter() resamples at every row, so we do too.
against_pomp <- function() {
  pfilter <- function(peer, n) function() pomp::logLik(pomp::pfilter(peer, Np = n))
  rows <- lapply(names(pomp_models), function(name) {
    # Over all of lorenz96 both filters collapse, and any two models would seem to agree.
    short <- first_rows(cases[[name]], if (name == "lorenz96") 1 else 20)
    check_agreement(
      replicate(40, sir(short, 5000, ess_threshold = 1)()),
      replicate(40, pfilter(pomp_models[[name]](short), 5000)()), paste("The start of", name)
    )
    peer <- pomp_models[[name]](cases[[name]])
    sizes <- c(10000, if (name == "double_well") 100)
    do.call(rbind, lapply(sizes, function(n) {
      run <- sir(cases[[name]], n, ess_threshold = 1)
      seconds <- replicate(7, c(time_call(pfilter(peer, n)), time_by_kernels(run)))
      ratios <- apply(seconds[-1, , drop = FALSE], 1, function(own) median(seconds[1, ] / own))
      data.frame(case = name, particles = n, pomp = median(seconds[1, ]), as.list(ratios))
    }))
  })
  show_table("CPU seconds of pomp, and our SIR's speed over its, by kernel set", rows)
}

against_bssm <- function() {
  rows <- lapply(names(bssm_models), function(name) {
    peer <- bssm_models[[name]](cases[[name]])
    psi <- function() {
      stats::logLik(peer, particles = 1000, method = "psi", seed = sample.int(1e9, 1))
    }
    runs <- c(if (name == "lorenz96") 30 else 100, 100)
    row <- work_ratio(name, psi, ours(cases[[name]], 1000), runs)
    samples <- attr(row, "samples")
    errors <- vapply(samples, mean, 0) - answers[name, "log_lik"]
    allowed <- 4 * sd(samples[[2]]) / sqrt(runs[2]) + answers[name, "uncertainty"]
    if (abs(errors[2]) > allowed) stop("Our likelihood is wrong on ", name)
    cbind(row, first_error = errors[1], second_error = errors[2])
  })
  show_table("Variance times CPU seconds of bssm, then of our default; 1,000 particles", rows)
}

hard_cases <- function() {
  rows <- lapply(rownames(answers)[answers$kind == "hard"], function(name) {
    work_ratio(name, ours(cases[[name]], 1000), sir(cases[[name]], 1000), c(200, 400))
  })
  show_table("Variance times CPU seconds of our default, then of our SIR; 1,000 particles", rows)
}

overheads <- function() {
  well <- cases$double_well
  lorenz <- cases$lorenz63
  summaries <- function() quietly(sir_filter(lorenz$model, lorenz$data, 10000))
  one <- sir(lorenz, 1e5, seed = 1)
  two <- sir(lorenz, 1e5, seed = 1, threads = 2)
  stopifnot(identical(one(), two()))
  paper <- function(n) {
    time_ratio(paste("algorithm_a, SIR;", n), ours(well, n, map = "algorithm_a"), sir(well, n))
  }
  show_table("Seconds of the first, then of the second", list(
    paper(100), paper(1000), paper(10000),
    time_ratio("sir_filter(), its likelihood", summaries, sir(lorenz, 10000)),
    time_ratio("one thread, two; SIR", one, two, clock = "elapsed"),
    time_ratio(
      "one thread, two; default", ours(lorenz, 1e5), ours(lorenz, 1e5, threads = 2),
      clock = "elapsed"
    )
  ))
}

lorenz96 <- function(size) {
  model <- lorenz96_model(size, s = 1, start = 2, start_sd = 1)
  list(model = model, data = simulate(model, times = 1:20 / 20, seed = 1))
}

scaling <- function() {
  base <- cases$lorenz63
  long <- within(base, data <- simulate(model, times = 1:1000 / 10, seed = 1))
  fine <- within(base, model$step <- model$step / 10)
  rows <- lapply(c("sir", "implicit"), function(filter) {
    run <- function(case, n = 2000) ours(case, n, filter = filter)
    rbind(
      time_ratio(paste("particles,", filter), run(base, 20000), run(base)),
      time_ratio(paste("observations,", filter), run(long), run(first_rows(long, 100))),
      time_ratio(paste("steps,", filter), run(fine), run(base))
    )
  })
  states <- time_ratio("states, sir", sir(lorenz96(400), 2000), sir(lorenz96(40), 2000))
  show_table("CPU seconds with ten times as many, then without", c(rows, list(states)))
}

# Peak resident memory of a new process.
memory <- function() {
  peak <- function(code) {
    lines <- c(
      paste("folder <-", deparse(folder)), "source(file.path(folder, 'harness.R'))", code,
      "cat(peak_megabytes())"
    )
    report <- system2(file.path(R.home("bin"), "Rscript"), "-", input = lines, stdout = TRUE)
    as.numeric(report[length(report)])
  }
  if (is.na(peak_megabytes())) {
    return(cat("\nMemory is not measured on this system.\n"))
  }
  idle <- peak("")
  run <- "x <- with(cases$lorenz63, log_likelihood(model, data, 1e6, filter = '%s'))"
  rows <- lapply(c("sir", "implicit"), function(filter) {
    data.frame(filter, megabytes = peak(sprintf(run, filter)) - idle)
  })
  show_table("Memory above an idle R, for a million particles on lorenz63", rows)
}

sections <- list(
  pomp = against_pomp, bssm = against_bssm, hard = hard_cases, overheads = overheads,
  scaling = scaling, memory = memory
)
describe_setup(peers)
set.seed(1)
for (section in sections[grep(pattern, names(sections))]) section()
