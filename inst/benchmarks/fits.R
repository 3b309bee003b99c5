# Ordinary fits beside a likelihood written for each in C or R under nlminb(), and some hard ones.
# Name the parts to run, or none for all: Rscript inst/benchmarks/fits.R [ordinary] [heavy]
# [threads] [coverage] [posterior]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
setwd(file.path(folder, "fitting", "fits"))
for (file in c("fits.R", "peer.R", "heavy.R")) source(file)
describe_setup()
options(width = 120, warn = -1)

fit_of <- function(case, ...) {
  suppressWarnings(fit_sde(
    case$model, case$data, case$start,
    lower = case$lower, upper = case$upper, seed = 1, ...
  ))
}

parts <- list()

parts$ordinary <- function() {
  answers <- read.csv("answers.csv")
  rows <- lapply(names(fits), function(name) {
    case <- open_case(name)
    ours <- timed(fit_of(case))
    peer <- timed(peer_fit(case))$seconds
    data.frame(
      case = name, seconds = ours$seconds, peer, ratio = max(ours$seconds, 0.1) / max(peer, 0.1),
      judge_fit(ours$value, case, answers[answers$case == name, ]),
      stages = toString(diagnostics(ours$value, which = "stages")$stage)
    )
  })
  show_table("With any time under 0.1 s counted as that", rows)
  cat("Geometric mean of the ratios:", exp(mean(log(vapply(rows, `[[`, 0, "ratio")))), "\n")
}

parts$heavy <- function() {
  unit <- timed(peer_fit(open_case("sp500")))$seconds
  show_table("In peer fits of sp500", lapply(setdiff(names(heavy), "house"), function(name) {
    case <- heavy[[name]]()
    ours <- timed(fit_of(case))
    least <- case$least
    if (length(least) > 1) {
      least <- log_likelihood(case$model, case$data, params = least, filter = "laplace")$log_lik
    }
    data.frame(
      case = name, seconds = ours$seconds, ratio = ours$seconds / unit,
      above_least = c(logLik(ours$value)) - least
    )
  }))
}

# It needs two idle cores.
parts$threads <- function() {
  show_table("The gain from a second thread", lapply(c("pk_oral", "mood"), function(name) {
    case <- fits[[name]]()
    runs <- lapply(1:2, function(threads) function() fit_of(case, threads = threads))
    times <- time_in_turns(runs, clock = "elapsed")
    data.frame(case = name, gain = times[1] / times[2])
  }))
}

small_models <- list(
  ricker = list(
    model = sde_model(
      dx ~ r * (1 - exp(x) / 50) * dt + a * dw, y ~ poisson(exp(x)), x ~ normal(3, 0.3),
      params = c(r = 0.5, a = 0.3), step = 1, scheme = "discrete", t0 = 0
    ),
    times = 1:65
  ),
  pendulum = list(
    model = sde_model(
      list(dx ~ v * dt, dv ~ (-k * sin(x) - 0.3 * v) * dt + a * dw), y ~ normal(x, 0.2),
      list(x ~ normal(1.5, 0.1), v ~ normal(0, 0.1)),
      params = c(k = 2, a = 0.4), step = 0.25, scheme = "rk4", t0 = 0
    ),
    times = 1:65 / 2
  ),
  saturating = list(
    model = sde_model(
      dx ~ (2 - top * x / (3 + x)) * dt + a * x * dw, y ~ lognormal(log(x), s), x ~ 8,
      params = c(top = 4, a = 0.2, s = 0.15), step = 0.25, scheme = "discrete", t0 = 0
    ),
    times = 1:65 / 2
  )
)

# The last five rows of each study are held out. Bands are judged at every row.
parts$coverage <- function(studies = 300) {
  holds <- function(lower, truth, upper) mean(lower <= truth & truth <= upper)
  one_study <- function(seed, case) {
    whole <- simulate(case$model, times = case$times, seed = seed)
    known <- head(whole, -5)
    later <- tail(whole, 5)
    truth <- coef(case$model)
    fit <- fit_sde(case$model, known[c("time", "y")], truth, lower = 0, seed = seed)
    band <- implicit_smoother(fit, variables = "x", seed = seed)
    ahead <- predict(fit, later$time, variables = "y", n_paths = 2000, seed = seed)
    c(
      intervals = holds(fit$conf_low, truth, fit$conf_high),
      bands = holds(band$lower, known$x, band$upper),
      forecasts = holds(ahead$lower, later$y, ahead$upper)
    )
  }
  show_table("The cover of 95% limits", lapply(names(small_models), function(name) {
    covers <- suppressWarnings(
      vapply(seq_len(studies), one_study, numeric(3), small_models[[name]])
    )
    data.frame(case = name, t(rowMeans(covers)))
  }))
}

parts$posterior <- function() {
  case <- open_case("sp500")
  filter <- time_call(function() log_likelihood(case$model, case$data, 1000, filter = "sir"))
  flat <- function(values) 0
  draws <- timed(sample_posterior(fit_of(case), log_prior = flat, seed = 1))
  effective <- min(summary(draws$value)$ess_bulk)
  show_table("Draws for a long series, in standard filters of 1,000 particles", list(data.frame(
    seconds = draws$seconds, effective, each = draws$seconds / effective / filter
  )))
}

run_parts(parts)
