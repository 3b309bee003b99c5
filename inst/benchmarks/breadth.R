# Times every exported function and method on each kind of model, at a small size and at ten times
# the rows, subjects, states or draws. No other benchmark has these models.
# Rscript inst/benchmarks/breadth.R [pattern of kinds] [pattern of verbs] [most seconds for a call]
#
# `over` is a verb's time at the large size over that of the verb which it rests on, and `excess` is
# that over the number of such runs that its work needs. `growth` is large over small. The bars are
# 5 for the excess and 13 for the growth, though methods with dense matrices must grow faster in the
# states. `net_growth` leaves out R's garbage collection, as a large result can set off a full one,
# whose cost depends on the session. `megabytes` is the peak of R's own heap in the large call.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))

arguments <- c(kinds = ".", verbs = ".", seconds = "120")
arguments[seq_along(commandArgs(TRUE))] <- commandArgs(TRUE)

# Each gives the arguments of sde_model() at a `scale` of 1 or 10, and the size of its data. Its
# own parameter is estimated, and all have an `error`.
kinds <- list(
  linear = function(scale) {
    list(rows = 200 * scale, model = list(
      list(droom ~ (leak * (wall - room) + 0.4) * dt + 0.3 * dw1,
           dwall ~ 0.1 * (room - 2 * wall) * dt + 0.1 * dw2),
      y ~ normal(room, error), list(room ~ normal(2, 1), wall ~ normal(1, 1)),
      params = c(leak = 0.4)
    ))
  },
  nonlinear = function(scale) {
    list(rows = 50 * scale, model = list(
      list(dsugar ~ (1 - uptake * sugar * yeast / (1 + sugar)) * dt + 0.1 * sugar * dw1,
           dyeast ~ yeast * (sugar / (1 + sugar) - 0.5) * dt + 0.1 * yeast * dw2),
      y ~ lognormal(log(yeast), error), list(sugar ~ lognormal(0, 0.2), yeast ~ lognormal(0, 0.2)),
      params = c(uptake = 2)
    ))
  },
  counts = function(scale) {
    list(rows = 20 * scale, model = list(
      list(dwaiting ~ arrivals - seen, dward ~ seen - home), y ~ poisson(ward + error),
      list(waiting ~ poisson(10), ward ~ poisson(25)),
      increments = list(
        arrivals ~ poisson(demand * dt), seen ~ euler_multinomial(waiting, 0.8),
        home ~ euler_multinomial(ward, 0.3)
      ),
      params = c(demand = 8), step = 0.5, scheme = "discrete"
    ))
  },
  subjects = function(scale) {
    list(rows = 8, subjects = 10 * scale, model = list(
      dsize ~ 0.4 * size * (1 - size / limit) * dt + 0.1 * dw, y ~ normal(size, error),
      size ~ normal(2, 0.1),
      random = limit ~ lognormal(log(typical), 0.2), params = c(typical = 8)
    ))
  },
  indexed = function(scale) {
    list(rows = 20, model = list(
      dx[i] ~ (flow * (x[i - 1] - x[i]) - 0.2 * tanh(x[i])) * dt + 0.3 * dw[i],
      y[i] ~ normal(x[i], error), x[i] ~ normal(0, 0.5),
      index = list(i = seq_len(8 * scale)), periodic = "i", params = c(flow = 0.5), step = 0.5
    ))
  },
  own_code = function(scale) {
    list(rows = 20 * scale, model = list(
      list(dheight ~ 0, dinflow ~ 0.2 * dw), y ~ normal(height, error),
      list(height ~ normal(2, 0.2), inflow ~ normal(0, 0.2)),
      advance = function(x, t, dt, params) {
        outflow <- params[["valve"]] * sqrt(pmax(x[, 1], 0))
        cbind(x[, 1] + dt * (exp(x[, 2]) - outflow), x[, 2] * exp(-0.3 * dt))
      },
      params = c(valve = 0.7), step = 0.5
    ))
  }
)

# The `call` is timed. Its work needs so many `runs` of the verb that it `rests_on`. Later calls can
# use its value under the name in `gives`. It serves the kinds that match `kinds`.
verb <- function(call, rests_on = "implicit_filter", runs = 1, gives = NULL, kinds = ".") {
  list(call = substitute(call), rests_on = rests_on, runs = runs, gives = gives, kinds = kinds)
}
smooth <- "^(linear|nonlinear|subjects|indexed|own_code)$"

verbs <- list(
  implicit_filter = verb(implicit_filter(model, data, 1000, seed = 1), gives = "filtered"),
  sir_filter = verb(sir_filter(model, data, 1000, seed = 1), gives = "standard"),
  kalman_filter = verb(kalman_filter(model, data), gives = "kalman", kinds = smooth),
  ensemble = verb(ensemble_kalman_filter(model, data, 100, seed = 1), gives = "members",
                  kinds = smooth),
  log_likelihood = verb(log_likelihood(model, data, 1000, seed = 1)),
  implicit_smoother = verb(implicit_smoother(model, data, 1000, seed = 1), runs = 2),
  sde_model = verb(update(model, t0 = -runif(1))),
  sde_data = verb({
    both <- cbind(transform(rbind(data, last), note = 1), place = 1)
    both[1, "note"] <- 2
    print(merge(both, data.frame(note = 1:2, label = c("a", "b"))))
  }),
  # It draws the observations too, and returns every path.
  simulate = verb(simulate(model, 1000, seed = 1, data = data), "sir_filter", 3),
  update = verb(update(filtered, last)),
  update_sir = verb(update(standard, last), "sir_filter"),
  update_kalman = verb(update(kalman, last), "kalman_filter", kinds = smooth),
  # Ten times the particles for a fifth of the rows, and as much again to draw the observations.
  predict = verb(predict(filtered, later), "sir_filter", 2 * 10 / 5, gives = "forecast"),
  predict_kalman = verb(predict(kalman, later), "kalman_filter", kinds = smooth),
  # 25 paths for each member.
  predict_ensemble = verb(predict(members, later), "ensemble", 25 / 5, kinds = smooth),
  # The filter again, and one more step and a tail probability for each particle.
  residuals = verb(residuals(filtered), runs = 3, gives = "errors"),
  residuals_sir = verb(residuals(standard), "sir_filter", 3),
  residuals_kalman = verb(residuals(kalman), "kalman_filter", kinds = smooth),
  residuals_ensemble = verb(residuals(members), "ensemble", 3, kinds = smooth),
  forecast_scores = verb(forecast_scores(filtered, n_particles = 1000), runs = 2),
  fitted = verb(fitted(filtered)),
  particles = verb(particles(filtered)),
  particles_forecast = verb(particles(forecast), "predict"),
  ranef = verb(ranef(filtered), kinds = "subjects"),
  accessors = verb(list(
    print(model), print(filtered), print(summary(filtered)), logLik(filtered), nobs(filtered),
    coef(filtered), diagnostics(filtered), as.data.frame(filtered), generics::tidy(filtered),
    generics::glance(filtered)
  )),
  augment = verb(generics::augment(filtered), runs = 4),
  plot = verb(plot(filtered)),
  plot_forecast = verb(plot(forecast)),
  plot_residuals = verb(plot(errors)),
  autoplot = verb(ggplot2::autoplot(filtered)),
  # Two dozen steps of a search in one parameter.
  fit_sde = verb(fit_sde(model, data, start, lower = 0, seed = 1), "log_likelihood", 25, "fit"),
  fit_two = verb(
    fit_sde(model, data, c(start, error = 0.3), lower = 0, seed = 1), "fit_sde", 2, "wider"
  ),
  profile = verb(profile(fit), "fit_sde", 2),
  confint = verb(confint(fit, level = 0.9), "fit_sde"),
  accessors_fit = verb(list(
    print(fit), summary(fit), vcov(fit), generics::tidy(fit), generics::glance(fit),
    diagnostics(fit), anova(fit, wider), derive(wider, variance = error^2)
  ), "fit_sde"),
  fitted_fit = verb(fitted(fit), "implicit_smoother", 2),
  predict_fit = verb(predict(fit, later), "fitted_fit", 2),
  simulate_fit = verb(simulate(fit, 1000, seed = 1), "simulate"),
  residuals_fit = verb(residuals(fit), "residuals"),
  ranef_fit = verb(ranef(fit), "implicit_smoother", kinds = "subjects"),
  plot_fit = verb(plot(fit), "fitted_fit", 2),
  plot_predictive = verb(plot(fit, which = "predictive"), "simulate_fit"),
  # A run for each iteration, and as many again to warm up.
  sample_posterior = verb(
    sample_posterior(model, data, start, log_prior = function(params) -params[[1]] / start[[1]],
                     lower = 0, n_iter = 100, warmup = 100, chains = 1, seed = 1),
    "log_likelihood", 200, "draws"
  ),
  accessors_draws = verb(list(
    print(draws), summary(draws), confint(draws), as.array(draws), coda::as.mcmc(draws),
    coda::as.mcmc.list(draws), plot(draws)
  ), "sample_posterior"),
  predict_draws = verb(predict(draws, later), "predict_fit")
)

# Those that take no model of ours rest on nothing, so only their growth counts.
free <- function(call) list(call = substitute(call), rests_on = "", runs = 1, kinds = "other")
verbs <- c(verbs, list(
  implicit_sample = free(implicit_sample(~ x^4 / 4 - x^2, c(x = 1), 1e4 * scale, seed = 1)),
  radon_nikodym = free(plot(radon_nikodym(rnorm(1e4 * scale), ~ x^2 / 2))),
  identify_params = free(identify_params(
    random_walk_model(), walk, c(sigma = 0.02), n_iter = 10, tolerance = 1e-9, seed = 1
  )),
  function_model = free(function_model(
    function(x, t, params) -x, function(x, t, params) 1, function(x, t, params) cbind(y = x[, 1]),
    function(x, t, params) 1, lapply(sprintf("x%d ~ 0", seq_len(10 * scale)), as.formula),
    step = runif(1)
  )),
  nonmem_data = free(nonmem_data(records, doses = "amt")),
  example_models = free(list(lorenz96_model(40 * scale), lorenz63_model(), double_well_model())),
  paper_table = free(paper_table(1, repeats = 10 * scale, seed = 1)),
  paper_figure = free(paper_figure(1))
))

new_case <- function(kind, scale) {
  if (kind == "other") {
    records <- data.frame(
      ID = rep(seq_len(100 * scale), each = 10), TIME = 0:9, AMT = c(5, numeric(9)), DV = 1
    )
    walk <- simulate(random_walk_model(), times = seq_len(20 * scale) / 100, seed = 1)
    return(list2env(list(scale = scale, records = records, walk = walk)))
  }
  case <- kinds[[kind]](scale)
  case$model$params[["error"]] <- 0.2
  model <- do.call(sde_model, c(case$model, t0 = 0))
  table <- simulate(model, max(case$subjects, 1), seed = 1, times = seq_len(case$rows + 1))
  table <- cbind(id = table$sim, table[grepl("^(time|y[0-9]*)$", names(table))])
  if (is.null(case$subjects)) table$id <- NULL
  rows <- function(kept) sde_data(table[kept, ], id = if (!is.null(case$subjects)) "id")
  list2env(list(
    model = model, data = rows(table$time <= case$rows), last = rows(table$time > case$rows),
    start = 1.2 * coef(model)[1], later = case$rows + seq_len(case$rows %/% 5)
  ))
}

# The seconds, the megabytes, and the seconds without garbage collection. One that runs out of time
# takes Inf, and gives no value to others.
measure <- function(verb, case) {
  if (!all(intersect(all.names(verb$call), unlist(lapply(verbs, `[[`, "gives"))) %in% ls(case))) {
    return(c(NA, NA, NA))
  }
  collecting <- NULL
  run <- function() {
    setTimeLimit(cpu = as.numeric(arguments[["seconds"]]))
    start <- sum(gc.time()[1:2])
    on.exit({
      setTimeLimit()
      collecting <<- c(collecting, sum(gc.time()[1:2]) - start)
    })
    suppressMessages(suppressWarnings(eval(verb$call, case)))
  }
  sink(nullfile())
  on.exit(sink())
  before <- sum(gc(reset = TRUE)[, 2])
  first <- timed(tryCatch(run(), error = identity))
  if (inherits(first$value, "error")) {
    message(strtrim(deparse1(verb$call), 30), ": ", conditionMessage(first$value))
    return(c(Inf, NA, Inf))
  }
  megabytes <- sum(gc()[, 6]) - before
  if (!is.null(verb$gives)) case[[verb$gives]] <- first$value
  seconds <- first$seconds
  if (seconds < 0.3) {
    collecting <- NULL
    seconds <- time_call(run, least = 0.1)
  }
  c(seconds, megabytes, seconds - mean(collecting))
}

# A verb brings in those that it rests on, and those whose values it uses.
with_sources <- function(chosen) {
  used <- unlist(lapply(verbs[chosen], function(verb) c(verb$rests_on, all.names(verb$call))))
  is_source <- vapply(verbs, function(verb) any(verb$gives %in% used), NA)
  more <- names(verbs)[is_source | names(verbs) %in% c(chosen, used)]
  if (setequal(more, chosen)) more else with_sources(more)
}

time_kind <- function(kind) {
  own <- verbs[with_sources(grep(arguments[["verbs"]], names(verbs), value = TRUE))]
  serves <- function(verb) grepl(verb$kinds, kind) && (kind != "other" || verb$rests_on == "")
  own <- Filter(serves, own)
  if (length(own) == 0) {
    return(NULL)
  }
  small <- vapply(own, measure, numeric(3), new_case(kind, 1))
  large <- vapply(own, measure, numeric(3), new_case(kind, 10))
  over <- large[1, ] / large[1, ][vapply(own, `[[`, "", "rests_on")]
  data.frame(
    kind, verb = names(own), seconds = large[1, ], over,
    excess = over / vapply(own, `[[`, 0, "runs"), growth = large[1, ] / small[1, ],
    net_growth = large[3, ] / small[3, ], megabytes = large[2, ]
  )
}

describe_setup()
grDevices::pdf(NULL)
options(width = 100)
invisible(gc.time(TRUE))
exported <- c(getNamespaceExports("implicitpf"), getNamespaceInfo("implicitpf", "S3methods")[, 1])
called <- unlist(lapply(verbs, function(verb) all.names(verb$call)))
for (name in setdiff(exported, c(called, names(verbs), "[<-"))) warning("No verb calls ", name)
chosen <- grep(arguments[["kinds"]], c(names(kinds), "other"), value = TRUE)
times <- do.call(rbind, lapply(chosen, time_kind))
worst <- pmax(times$excess / 5, times$growth / 13, na.rm = TRUE)
times[-(1:2)] <- lapply(times[-(1:2)], function(column) as.character(signif(column, 2)))
show_table("Worst first", list(times[order(-worst), ]))
