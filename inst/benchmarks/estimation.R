# How close, and how fast, the estimators come to known answers. Name the parts to run, or none for
# all: Rscript inst/benchmarks/estimation.R [fit] [coverage] [identify] [paper] [posterior]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(file.path(folder, "estimation-answers.R"))
describe_setup()
options(warn = 1, width = 120)

# Fits from each corner of the box that is a factor of 3 from `answer`, with and without bounds by
# turns. Distances are in `errors`, or without those in the fit's own standard errors.
fit_from_corners <- function(name, answer, errors = NULL, lower = 0) {
  corners <- as.matrix(expand.grid(rep(list(c(1 / 3, 3)), length(answer))))
  runs <- vapply(seq_len(nrow(corners)), function(i) {
    run <- timed(fit_sde(
      cases[[name]]$model, cases[[name]]$data, answer * unname(corners[i, ]),
      lower = if (i %% 2 == 0) lower, seed = i
    ))
    fit <- run$value
    c(
      max(abs(fit$estimate - answer) / (if (is.null(errors)) fit$std_error else errors)),
      if (is.null(errors)) NA else max(abs(fit$std_error / errors - 1)), run$seconds
    )
  }, numeric(3))
  data.frame(
    case = name, starts = ncol(runs), worst_distance = max(runs[1, ]),
    worst_error_in_se = max(runs[2, ]), median_seconds = median(runs[3, ]),
    most_seconds = max(runs[3, ])
  )
}

parts <- list()

parts$fit <- function() {
  show_table("fit_sde(): distance in standard errors from the maximum (lorenz63: the truth)", list(
    fit_from_corners("nile", c(q = 1463.9, s = 15105), c(1278, 3148)),
    fit_from_corners(
      "discoveries", c(rate = 0.127, mu = 0.997, sd_x = 0.22), c(0.121, 0.183, 0.092),
      lower = c(rate = 0, sd_x = 0)
    ),
    fit_from_corners("lorenz63", c(r = 28, q = 2, s = 0.1)),
    fit_from_corners("growth", c(sd_x = 2.869, sd_y = 0.845), c(0.273, 0.135))
  ))
}

# An estimate without an interval counts as a miss.
parts$coverage <- function(sets = 400) {
  model <- cases$double_well$model
  run <- timed(vapply(seq_len(sets), function(seed) {
    data <- simulate(model, times = 1:100 / 100, seed = seed)
    fit <- suppressWarnings(fit_sde(model, data, model$params, lower = 0, seed = seed))
    fit$conf_low <= model$params & model$params <= fit$conf_high
  }, logical(2)))
  show_table("fit_sde(): coverage of 95% intervals on the double well", list(data.frame(
    parameter = names(model$params), sets = sets, covered = rowSums(run$value, na.rm = TRUE) / sets,
    no_interval = rowSums(is.na(run$value)), seconds_each = run$seconds / sets
  )))
}

parts$identify <- function(sets = 5) {
  well <- cases$double_well$model
  well$params[["s"]] <- 0.001
  models <- list(random_walk = paper_walk, double_well = well)
  settings <- expand.grid(factor = c(10, 0.1), model = names(models), stringsAsFactors = FALSE)
  show_table("identify_params(): over the truth, 5,000 rows", Map(function(name, factor) {
    truth <- models[[name]]$params["sigma"]
    run <- timed(vapply(seq_len(sets), function(seed) {
      data <- simulate(models[[name]], times = 1:5000 / 100, seed = seed)
      coef(identify_params(models[[name]], data, factor * truth, seed = seed)) / truth
    }, 0))
    data.frame(
      model = name, start = factor, sets = sets, least = min(run$value), most = max(run$value),
      seconds_each = run$seconds / sets
    )
  }, settings$model, settings$factor))
}

parts$paper <- function(sets = 300) {
  data <- split(simulate(paper_walk, sets, times = 1:100 / 100, seed = 1), ~sim)
  show_table("identify_params(): the paper's 13 steps", lapply(0:1, function(threshold) {
    run <- timed(vapply(seq_len(sets), function(seed) {
      coef(suppressWarnings(classes = "implicitpf_warning_collapse", identify_params(
        paper_walk, data[[seed]], c(sigma = 0.1),
        n_particles = 50, gain = 1, n_iter = 13, ess_threshold = threshold, seed = seed
      ))) / 0.01
    }, 0))
    points <- t(quantile(run$value, c(0.1, 0.5, 0.9)))
    data.frame(ess_threshold = threshold, sets, points, seconds = run$seconds, check.names = FALSE)
  }))
}

# `z` is the miss in Monte Carlo standard errors. It needs the posterior package.
compare_posterior <- function(name, medians, grids, log_lik, ...) {
  log_prior <- function(params) sum(dlnorm(params, log(medians), 1, log = TRUE))
  exact <- grid_moments(grids, log_lik, log_prior)
  run <- timed(sample_posterior(
    cases[[name]]$model, cases[[name]]$data, medians, log_prior,
    lower = 0, seed = 1, ...
  ))
  draws <- posterior::subset_draws(posterior::as_draws_df(run$value), names(medians))
  found <- posterior::summarise_draws(draws, "mean", "sd", "mcse_mean", "mcse_sd", "ess_bulk")
  found <- lapply(found[-1], as.double)
  data.frame(
    case = name, parameter = names(medians),
    mean = found$mean, exact_mean = exact$mean,
    z_mean = (found$mean - exact$mean) / found$mcse_mean,
    sd = found$sd, exact_sd = exact$sd, z_sd = (found$sd - exact$sd) / found$mcse_sd,
    ess = found$ess_bulk, seconds = run$seconds
  )
}

parts$posterior <- function() {
  show_table("sample_posterior() against quadrature", list(
    compare_posterior(
      "nile", c(q = 1000, s = 1e4), list(log_grid(10, 3e4, 40), log_grid(3e3, 5e4, 40)),
      nile_log_liks
    ),
    compare_posterior(
      "growth", c(sd_x = 2, sd_y = 2), list(log_grid(1.8, 4.6, 13), log_grid(0.4, 2.2, 17)),
      growth_log_liks,
      chains = 2
    )
  ))
}

run_parts(parts)
