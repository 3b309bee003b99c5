# Many states, and no model noise, on one thread:
# Rscript inst/benchmarks/many-states.R [pattern] [seeds for the twins]
#
# A pattern picks some of the sections named at the end. `largest` and `vast` need about 2 GB, and
# `threads` two idle cores. Memory is the peak so far, so run a section alone for its own. The
# comparison with bssm on the 40 states of lorenz96 is in speed.R.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
pattern <- c(commandArgs(trailingOnly = TRUE), ".")[1]
source(file.path(folder, "harness.R"))
source(reference_file("fields.R"), chdir = TRUE)

# A row of a table for one filter on one case.
scored <- function(label, case, filter, ..., burn_in = -Inf, seed = 1) {
  run <- timed(filter(case$model, case$data, ..., seed = seed))
  data.frame(label, t(score_states(run$value, case, burn_in)), seconds = run$seconds)
}

local_filter <- function(model, data, seed) {
  ensemble_kalman_filter(model, data, 10, localise = 4, inflation = 1.04, seed = seed)
}

# The peak of memory only rises, so the rings must come in order of size, and before all else.
ring_likelihoods <- function(copies, runs) {
  rows <- Map(function(copies, runs) {
    case <- ring(copies)
    run <- timed(do.call(rbind, lapply(seq_len(runs), function(seed) {
      log_likelihood(case$model, case$data, seed = seed)
    })))
    data.frame(
      states = 40 * copies, error = mean(run$value$log_lik) - case$log_lik,
      sd = sd(run$value$log_lik), own_se = mean(run$value$se), seconds = run$seconds / runs,
      megabytes = peak_megabytes()
    )
  }, copies, runs)
  show_table("The default likelihood on the repeated ring", rows)
}

# The last column is the dense value less the sparse one, where the dense is affordable.
ring_laplace <- function(copies) {
  laplace <- function(case) log_likelihood(case$model, case$data, filter = "laplace")$log_lik
  dense <- function(case) {
    old <- options(implicitpf.control = c(many_states = 1e6))
    on.exit(options(old))
    laplace(case)
  }
  rows <- lapply(copies, function(copies) {
    case <- ring(copies)
    run <- timed(laplace(case))
    data.frame(
      states = 40 * copies, error = run$value - case$log_lik, seconds = run$seconds,
      megabytes = peak_megabytes(), cut = if (copies <= 3) dense(case) - run$value else NA
    )
  })
  show_table("Laplace's approximation on the repeated ring", rows)
}

ring_threads <- function() {
  run <- function(case, threads) {
    log_likelihood(case$model, case$data, filter = case$filter, threads = threads, seed = 1)$log_lik
  }
  rows <- lapply(c("implicit", "laplace"), function(filter) {
    cbind(filter, thread_gain(run, c(ring(25), filter = filter), rounds = 9))
  })
  show_table("Seconds on the clock for the ring of 1,000 states, by threads", rows)
}

ring_filters <- function() {
  case <- ring(25)
  show_table("The ring of 1,000 states, and new data from its model", list(
    scored("filter, 200 particles", case, implicit_filter, 200),
    scored("smoother, 200 particles", case, implicit_smoother, 200),
    scored("smoother, new data", simulated(case$model, case$data$time), implicit_smoother, 200)
  ))
}

new_ring <- function() {
  case <- simulated(ring(25)$model, 1:50 / 20)
  runs <- lapply(1:4, function(seed) log_likelihood(case$model, case$data, seed = seed))
  show_table("The default likelihood of new data on 1,000 states, by seed", runs)
}

twins <- function(count = as.integer(c(commandArgs(trailingOnly = TRUE)[-1], 5)[1])) {
  over_seeds <- function(label, make, ...) {
    rows <- lapply(seq_len(count), function(seed) scored(label, make(seed), ..., seed = seed))
    scores <- do.call(rbind, rows)[-1]
    data.frame(label, t(colMeans(scores)), worst = max(scores[[1]]))
  }
  show_table(paste("Twin experiments without noise; the mean of", count), list(
    over_seeds("Lorenz-63, default", lorenz63_twin, implicit_filter, burn_in = 16),
    over_seeds("Lorenz-96, 100 particles", lorenz96_twin, implicit_filter, 100, burn_in = 20),
    over_seeds("Lorenz-96, 10 local members", lorenz96_twin, local_filter, burn_in = 20)
  ))
}

local_scaling <- function() {
  show_table("Ten local members over 100 rows, by states", lapply(10^(2:4), function(size) {
    model <- update(lorenz96_twin(rows = 1, size = size)$model, initial = x[i] ~ normal(2, 1))
    scored(size, simulated(model, 1:100 / 20), local_filter, burn_in = 2.5)
  }))
}

# Each filter's distance from the Kalman filter's means, in its sds, and the likelihoods.
beside_kalman <- function(title, case, localise, inflation) {
  kalman <- timed(kalman_filter(case$model, case$data))
  runs <- list(
    kalman = kalman,
    implicit = timed(implicit_filter(case$model, case$data, 200, seed = 1)),
    local = timed(ensemble_kalman_filter(
      case$model, case$data, 40,
      localise = localise, inflation = inflation, seed = 1
    ))
  )
  show_table(title, Map(function(run, filter) {
    apart <- sqrt(mean(((run$value$mean - kalman$value$mean) / kalman$value$sd)^2))
    data.frame(
      filter, t(score_states(run$value, case)), apart,
      log_lik = sprintf("%.2f", logLik(run$value)), seconds = run$seconds
    )
  }, runs, names(runs)))
  run <- timed(log_likelihood(case$model, case$data, seed = 1))
  with(run$value, cat(sprintf("log_likelihood(): %.3f (%.3f), %.1f s\n", log_lik, se, run$seconds)))
}

sections <- list(
  likelihood = function() ring_likelihoods(c(3, 25, 30), runs = c(8, 8, 1)),
  largest = function() ring_likelihoods(250, runs = 1),
  laplace = function() ring_laplace(c(3, 25, 30)),
  vast = function() ring_laplace(250), threads = ring_threads,
  filters = ring_filters, simulated = new_ring, twins = twins, local = local_scaling,
  advection = function() {
    beside_kalman("Advection and diffusion, 32 by 32; Kalman is exact", advection_diffusion(), 3, 1)
  },
  kuramoto = function() {
    beside_kalman("Kuramoto-Sivashinsky on 128 points", kuramoto_sivashinsky(), 8, 1.03)
  }
)
describe_setup()
for (section in sections[grep(pattern, names(sections))]) section()
