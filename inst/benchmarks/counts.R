# Counts, jumps and regimes: errors, fits, and speed beside pomp. The parts on measles need the
# folder of its data. Name the parts to run, or none for all:
# MEASLES=folder Rscript inst/benchmarks/counts.R [likelihoods] [fits] [standard] [towns] [london]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(reference_file("counts.R"))
small <- names(counts)
measles_folder <- Sys.getenv("MEASLES")
towns <- NULL
if (nzchar(measles_folder)) {
  source(file.path(folder, "fitting", "measles.R"))
  towns <- names(measles_answers)
}
describe_setup()
options(width = 120, warn = -1)

# The log-likelihoods that `run(seed)` gives, and the seconds for each.
repeated <- function(run, seeds) {
  runs <- timed(vapply(seeds, run, 0))
  list(values = runs$value, seconds = runs$seconds / length(seeds))
}

parts <- list()

parts$likelihoods <- function(seeds = 1:20) {
  show_table("The default log-likelihood", lapply(small, function(name) {
    case <- counts[[name]]()
    model <- case$model()
    runs <- timed(do.call(rbind, lapply(seeds, function(seed) {
      log_likelihood(model, case$data(), seed = seed)
    })))
    data.frame(
      case = name, bias = mean(runs$value$log_lik) - case$exact(), sd = sd(runs$value$log_lik),
      stated = sqrt(mean(runs$value$se^2)), seconds = runs$seconds / length(seeds)
    )
  }))
}

parts$fits <- function(seeds = 1:3) {
  show_table("Fits, at their worst over the seeds", lapply(small, function(name) {
    case <- counts[[name]]()
    if (is.null(case$mle)) {
      return(NULL)
    }
    worst <- apply(MARGIN = 1, FUN = max, vapply(seeds, function(seed) {
      fit <- timed(fit_sde(
        case$model(), case$data(), case$start, lower = case$lower, upper = case$upper, seed = seed
      ))
      errors <- case$mle$std_error
      c(
        estimates = max(abs(coef(fit$value) - case$mle$estimate) / errors),
        std_errors = max(abs(fit$value$std_error / errors - 1)), seconds = fit$seconds
      )
    }, numeric(3)))
    data.frame(case = name, t(worst))
  }))
}

parts$standard <- function() {
  cases <- c(list(school = counts$school()), sapply(towns, counts$measles, simplify = FALSE))
  show_table("The standard filter, times as fast as pomp", lapply(names(cases), function(name) {
    peer <- cases[[name]]$peer()
    model <- cases[[name]]$model()
    data <- cases[[name]]$data()
    size <- if (name == "school") 1e4 else 1000
    times <- time_in_turns(list(
      function() log_likelihood(model, data, size, filter = "sir"),
      function() pomp::pfilter(peer, Np = size)
    ))
    data.frame(case = name, ours = times[1], pomp = times[2], ratio = times[2] / times[1])
  }))
}

parts$towns <- function(seeds = 1:12) {
  show_table("Measles: variance times CPU time", lapply(towns, function(town) {
    case <- counts$measles(town)
    peer <- case$peer()
    model <- case$model()
    data <- case$data()
    ours <- repeated(function(seed) log_likelihood(model, data, seed = seed)$log_lik, seeds)
    set.seed(1)
    theirs <- repeated(function(seed) pomp::logLik(pomp::pfilter(peer, Np = 2000)), seeds)
    data.frame(
      town, mean = mean(ours$values), sd = sd(ours$values), seconds = ours$seconds,
      pomp_sd = sd(theirs$values), pomp_seconds = theirs$seconds,
      ratio = var(theirs$values) * theirs$seconds / (var(ours$values) * ours$seconds)
    )
  }))
}

# Each parameter starts a fifth above or below its published value.
parts$london <- function(seed = 1) {
  if (is.null(towns)) {
    return(invisible())
  }
  case <- counts$measles()
  model <- case$model()
  start <- case$params[!names(case$params) %in% c("mu", "R_0")]
  set.seed(seed)
  start <- start * sample(c(0.8, 1.2), length(start), TRUE)
  upper <- c(amplitude = 1, cohort = 1, rho = 1)
  fit <- timed(fit_sde(model, case$data(), start, lower = 0, upper = upper, seed = seed))
  print(fit$value)
  at <- function(params) log_likelihood(model, case$data(), params = params, seed = 2)$log_lik
  show_table("London's fit", list(data.frame(
    fitted = at(coef(fit$value)), published = at(NULL), minutes = fit$seconds / 60
  )))
}

run_parts(parts)
