# Real analyses: the default's error on each, its worth against SIR on cholera, and many subjects.
# Rscript inst/benchmarks/applied.R [pattern of the parts]
# The parts are errors, cholera, hard_fit, free_start, fits, scaling and coverage.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(reference_file("applied.R"))

wanted <- function(part) grepl(c(commandArgs(trailingOnly = TRUE), ".")[1], part)
cpu_seconds <- function(code) sum(system.time(code)[c("user.self", "sys.self")])
positive <- function(start) 0 * start[grepl("^(sd_.*|s|a|k|level)$", names(start))]

repeat_runs <- function(case, seeds, ...) {
  model <- case$model()
  data <- case$data()
  seconds <- cpu_seconds(log_liks <- vapply(seeds, function(seed) {
    suppressWarnings(log_likelihood(model, data, ..., seed = seed))$log_lik
  }, 0))
  data.frame(mean = mean(log_liks), sd = sd(log_liks), seconds = seconds / length(seeds))
}

describe_setup()

if (wanted("errors")) {
  names <- c("infusion", "short_rate", "leverage", "theoph", "phenobarb", "diaries")
  show_table("The default log-likelihood over 40 seeds", lapply(names, function(name) {
    case <- applied[[name]]()
    runs <- repeat_runs(case, 1:40)
    data.frame(name, error = runs$mean - case$exact(), runs[-1])
  }))
}

if (wanted("cholera") && requireNamespace("pomp", quietly = TRUE)) {
  show_table("Cholera with 1,000 particles", lapply(c("implicit", "sir"), function(filter) {
    runs <- repeat_runs(applied$cholera(), 1:30, filter = filter)
    data.frame(filter, error = runs$mean + 3748, runs[-1], cost = runs$sd^2 * runs$seconds)
  }))
}

# From starts that are by turns 1.1 times too high and too low, as judged by the standard filter.
fit_cholera <- function(title, model, data) {
  values <- model$params[names(model$params) != "delta"]
  start <- values * rep_len(c(1.1, 1 / 1.1), length(values))
  lower <- 0 * start[!grepl("^log|trend", names(start))]
  seconds <- cpu_seconds(fit <- fit_sde(model, data, start, lower = lower, seed = 1))
  print(summary(fit))
  judged <- log_likelihood(model, data, 1e5, params = coef(fit), filter = "sir", seed = 1)
  show_table(title, list(data.frame(
    parameters = length(start), log_lik = sprintf("%.2f", judged$log_lik), seconds
  )))
}

if (wanted("hard_fit") && requireNamespace("pomp", quietly = TRUE)) {
  case <- applied$cholera()
  fit_cholera("Cholera, whose published maximum is -3748.6", case$model(), case$data())
}

# The susceptible are the rest of the population.
if (wanted("free_start") && requireNamespace("pomp", quietly = TRUE)) {
  case <- applied$cholera()
  people <- pomp::rinit(case$peer)[c("S", "I", "R1", "R2", "R3"), 1]
  counts <- setNames(pmax(people[-1], 1), paste0(names(people)[-1], "_0"))
  model <- update(case$model(), params = counts, initial = c(
    as.formula(sprintf("S ~ %.0f - I - R1 - R2 - R3", sum(people))),
    I ~ I_0, R1 ~ R1_0, R2 ~ R2_0, R3 ~ R3_0, dead ~ 0
  ))
  fit_cholera("Cholera with its initial state free, whose record is -3744.2", model, case$data())
}

if (wanted("fits")) {
  maxima <- list(
    theoph = rbind(
      c(-2.459, 0.481, -3.227, 0.659, 0.1675, 0.708), c(0.051, 0.199, 0.060, 0.153, 0.036, 0.048)
    ),
    phenobarb = rbind(c(-5.174, 0.366, 0.466, 0.448, 2.792), c(0.088, 0.061, 0.078, 0.045, 0.253)),
    diaries = rbind(
      c(-0.803, 0.319, 4.971, -0.978, 0.799, 0.688, 0.233),
      c(0.103, 0.122, 0.213, 0.298, 0.122, 0.044, 0.037)
    )
  )
  peers <- list(
    theoph = function() {
      nlme::nlme(
        conc ~ SSfol(Dose, Time, lKe, lKa, lCl), datasets::Theoph, lKe + lKa + lCl ~ 1,
        nlme::pdDiag(lKa + lCl ~ 1), start = c(-2.4, 0.5, -3.2)
      )
    },
    phenobarb = function() {
      nlme::nlme(
        conc ~ phenoModel(Subject, time, dose, lCl, lV), nlme::Phenobarb, lCl + lV ~ 1,
        nlme::pdDiag(lCl + lV ~ 1), start = c(-5, 0), na.action = NULL, naPattern = ~ !is.na(conc)
      )
    }
  )
  phenoModel <- nlme::phenoModel # nolint: object_name_linter. nlme looks for it by this name.
  show_table("Fits from starts wrong by a factor of 2", lapply(names(maxima), function(name) {
    case <- applied[[name]]()
    factors <- rep_len(c(2, 0.5), length(case$params))
    start <- ifelse(
      startsWith(names(case$params), "l"), case$params + log(factors), case$params * factors
    )
    names(start) <- names(case$params)
    seconds <- cpu_seconds(
      fit <- fit_sde(case$model(), case$data(), start, lower = positive(start), seed = 1)
    )
    best <- maxima[[name]]
    data.frame(
      name, distance = max(abs(fit$estimate - best[1, ]) / best[2, ]),
      se_error = max(abs(fit$std_error / best[2, ] - 1)), seconds,
      nlme_seconds = if (is.null(peers[[name]])) NA else cpu_seconds(peers[[name]]())
    )
  }))
  case <- applied$short_rate()
  title <- "The short rate, whose SDE has k = 1.336 and a = 0.5478"
  show_table(title, lapply(c(8, 24, 96), function(steps) {
    fit <- suppressWarnings(
      fit_sde(case$model(1 / steps), case$data(), case$params, lower = 0, seed = 1)
    )
    data.frame(steps, t(coef(fit)))
  }))
}

if (wanted("scaling")) {
  show_table("The diaries of many subjects", lapply(c(100, 1000, 10000), function(subjects) {
    runs <- repeat_runs(applied$diaries(subjects = subjects), seq_len(max(1, 4000 / subjects)))
    data.frame(subjects, seconds = runs$seconds, peak_megabytes = peak_megabytes())
  }))
}

if (wanted("coverage")) {
  studies <- parallel::mclapply(1:200, mc.cores = getOption("mc.cores", 1), function(seed) {
    case <- applied$diaries(seed)
    seconds <- cpu_seconds(fit <- suppressWarnings(
      fit_sde(case$model(), case$data(), case$params, lower = positive(case$params), seed = seed)
    ))
    covers <- with(fit[fit$parameter == "effect", ], isTRUE(conf_low < -1 && -1 < conf_high))
    message("Study ", seed, ": ", covers, " in ", round(seconds, 1), " s")
    data.frame(covers, seconds)
  })
  show_table("Of 200 studies, those whose 95% interval of `effect` covers the truth", list(with(
    do.call(rbind, studies),
    data.frame(covers = sum(covers), median_seconds = median(seconds), most_seconds = max(seconds))
  )))
}
