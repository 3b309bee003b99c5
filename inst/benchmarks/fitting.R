# Fits beside TMB, and other measures of the estimators' speed. Name the parts to run, or none for
# all: Rscript inst/benchmarks/fitting.R [tmb] [parameters] [vectors] [sampler] [problems]
#
# TMB is installed into a cache of its own if it is missing. Its model is compiled there once, which
# takes minutes and is not counted.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
cache <- file.path(tools::R_user_dir("implicitpf-peers", "cache"), getRversion()[, 1:2])
dir.create(cache, recursive = TRUE, showWarnings = FALSE)
.libPaths(c(cache, .libPaths()))

source(file.path(folder, "harness.R"))
source(reference_file("battery.R"))
source(file.path(folder, "fitting", "estimation.R"))
source(file.path(folder, "fitting", "fitting.R"), chdir = TRUE)
options(warn = 1, width = 120)

quiet_fit <- function(..., seed = 1) {
  suppressWarnings(fit_sde(..., seed = seed), classes = "implicitpf_warning_step")
}

# The worst miss in standard errors, and the worst relative miss in those.
misses <- function(fit, answer) {
  list(
    distance = max(abs(coef(fit) - answer$estimate) / answer$std_error),
    error_in_se = max(abs(fit$std_error / answer$std_error - 1))
  )
}

load_tmb_peer <- function() {
  if (!nzchar(system.file(package = "TMB"))) {
    if ("@CRAN@" %in% getOption("repos", "@CRAN@")) chooseCRANmirror(ind = 1, local.only = TRUE)
    install.packages("TMB", lib = cache)
  }
  code <- file.path(folder, "fitting", "tmb_peer.cpp")
  home <- file.path(cache, paste0("tmb-peer-", packageVersion("TMB"), "-", tools::md5sum(code)))
  timing <- file.path(home, "seconds")
  if (!file.exists(timing)) {
    dir.create(home, showWarnings = FALSE)
    file.copy(code, home)
    taken <- system.time(TMB::compile(file.path(home, basename(code)), framework = "TMBad"))
    writeLines(format(sum(taken[c("user.child", "sys.child")])), timing)
  }
  cat("TMB's model took", readLines(timing), "CPU seconds to compile.\n")
  dyn.load(TMB::dynlib(file.path(home, "tmb_peer")))
}

parts <- list()

parts$tmb <- function() {
  load_tmb_peer()
  describe_setup("TMB")
  rows <- lapply(names(fitting), function(name) {
    case <- fitting[[name]]
    runs <- lapply(c(implicit = "implicit", laplace = "laplace"), function(filter) {
      function() quiet_fit(case$model, case$data, case$start, filter = filter)
    })
    peer <- tmb_fit(name)
    found <- do.call(rbind, lapply(runs, function(run) data.frame(misses(run(), peer))))
    times <- time_in_turns(c(runs, tmb = function() tmb_fit(name)))
    data.frame(
      case = name, filter = names(runs), seconds = times[1:2], tmb_seconds = times[["tmb"]],
      ratio = times[1:2] / times[["tmb"]], found
    )
  })
  show_table("fit_sde() beside TMB, with distances in TMB's standard errors", rows)
}

# Counts whose log mean has a hidden autoregression, an intercept and `size - 3` covariates.
count_regression <- function(size, rows = 500) {
  set.seed(size)
  labels <- paste0("z", seq_len(size - 3))
  slopes <- setNames(rnorm(size - 3, 0, 0.1), paste0("b_", labels))
  terms <- paste(names(slopes), "*", labels, collapse = " + ")
  model <- sde_model(
    dx ~ -k * x * dt + s * dw, as.formula(sprintf("y ~ poisson(exp(b + x + %s))", terms)),
    x ~ normal(0, 0.3),
    covariates = labels, params = c(k = 0.2, s = 0.2, b = 2, slopes), step = 1
  )
  design <- matrix(rnorm(rows * (size - 3)), rows, dimnames = list(NULL, labels))
  design <- data.frame(time = seq_len(rows), design)
  data <- cbind(design, y = simulate(model, data = design, times = design$time, seed = 1)$y)
  function() quiet_fit(model, data, c(k = 0.4, s = 0.4, b = 1, 0 * slopes), lower = c(k = 0, s = 0))
}

parts$parameters <- function() {
  times <- time_in_turns(lapply(c(4, 40), count_regression))
  show_table("A regression of counts", list(
    data.frame(parameters = c(4, 40), seconds = times, ratio = times / times[1])
  ))
}

# Two rates and a vector of `size - 2` effects, in a model that takes the given `stage`.
vector_fit <- function(stage, size, rows = 2000) {
  set.seed(size)
  effect <- setNames(rnorm(size - 2, 2, 0.3), paste0("g", seq_len(size - 2)))
  dynamics <- list(dx ~ -k * x * dt + s * dw1, dz ~ -0.7 * z * dt + 0.1 * dw2)
  states <- seq_len(if (stage == "paths") 2 else 1)
  observation <- switch(stage,
    exact = y ~ normal(x + effect[g], 0.3), quadrature = y ~ poisson(exp(x + effect[g])),
    paths = y ~ poisson(exp(x + z + effect[g]))
  )
  model <- sde_model(
    dynamics[states], observation, list(x ~ normal(0, 0.3), z ~ normal(0, 0.1))[states],
    covariates = "g", params = list(k = 0.2, s = 0.2, effect = effect), step = 1,
    scheme = "discrete"
  )
  data <- data.frame(time = seq_len(rows), g = sample(rep_len(names(effect), rows)))
  data$y <- simulate(model, data = data, times = data$time, seed = 1)$y
  timed(quiet_fit(model, data, c(k = 0.4, s = 0.4, effect = 1.5), lower = c(k = 0, s = 0)))$seconds
}

parts$vectors <- function(sizes = c(15, 40, 100, 200)) {
  show_table("Seconds for a vector of parameters", lapply(sizes, function(size) {
    stages <- c("exact", "paths", "quadrature")
    data.frame(parameters = size, t(vapply(stages, vector_fit, 0, size)))
  }))
}

# It needs the posterior package.
parts$sampler <- function() {
  known <- names(Filter(function(answer) !is.null(answer$posterior_mean), estimation_answers))
  show_table("sample_posterior(), with misses in sds", lapply(known, function(name) {
    problem <- problems[[name]]
    case <- problem$make()
    answer <- estimation_answers[[name]]
    run <- timed(sample_posterior(
      case$model, case$data, problem$start, problem$log_prior,
      lower = problem$lower, seed = 1
    ))
    draws <- as.matrix(run$value[names(problem$start)])
    draws[, problem$positive] <- log(draws[, problem$positive])
    ess <- min(summary(run$value)$ess_bulk)
    data.frame(
      case = name, seconds = run$seconds, least_ess = ess, ess_a_second = ess / run$seconds,
      distance = max(abs(colMeans(draws) - answer$posterior_mean) / answer$posterior_sd),
      error_in_sd = max(abs(apply(draws, 2, sd) / answer$posterior_sd - 1))
    )
  }))
}

parts$problems <- function() {
  show_table("fit_sde() against exact answers", lapply(names(problems), function(name) {
    problem <- problems[[name]]
    case <- problem$make()
    run <- timed(quiet_fit(
      case$model, case$data, problem$start,
      lower = problem$lower, n_starts = if (name == "absorption") 10 else 1
    ))
    data.frame(case = name, seconds = run$seconds, misses(run$value, estimation_answers[[name]]))
  }))
}

run_parts(parts)
