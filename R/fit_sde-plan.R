# The stages of a fit. Each opens a likelihood, has it maximised, and judges the result.
#
# A `search` has the `problem`, the `start` and its `parameters`, the most `iterations`, a
# `monitor`, and any `laplace`. Once a stage has run it has that `likelihood`, its `optimum` and its
# `verdict`, and a row in `stages`. `lead` is the maximum that its first stage reached.
# `open(search)` gives NULL where a stage does not apply, and `judge(search)` gives the search with
# a verdict. One that is "accepted" ends the plan.

fit_stages <- list(
  exact = list(
    open = function(search) if (isTRUE(search$laplace$exact)) laplace_likelihood(search$laplace),
    judge = function(search) judge_smooth(search)
  ),
  # A rough ascent, as only near the peak can it be known how fine the grids must be.
  grids = list(
    open = function(search) {
      # Laplace's lanes take all the differences of a subject's own parameters in one pass.
      if (!is.null(search$problem$sharing)) return(NULL)
      quadrature_likelihood(search$problem, search$parameters$values, tuning$grid_lead_work)
    },
    tolerance = "lead", judge = function(search) judge_grids(search)
  ),
  quadrature = list(
    open = function(search) open_quadrature(search),
    judge = function(search) judge_quadrature(search)
  ),
  # Laplace's approximation without its spikes, which only shows the way.
  convex = list(
    open = function(search) {
      if (!is.null(search$laplace)) laplace_likelihood(search$laplace, convex = TRUE)
    },
    tolerance = "lead", judge = function(search) with_verdict(search, "approximate")
  ),
  laplace = list(
    open = function(search) laplace_likelihood(search$laplace),
    judge = function(search) judge_laplace(search)
  ),
  paths = list(
    open = function(search) open_paths(search), judge = function(search) judge_paths(search)
  ),
  # The last likelihood again, by the maximiser that bears kinks, walls and slight noise.
  rough = list(
    open = function(search) {
      if (identical(search$verdict, "rough")) replace(search$likelihood, "is_noisy", TRUE)
    },
    judge = function(search) {
      if (search$likelihood$draws) judge_paths(search) else with_verdict(search, "accepted")
    }
  ),
  filter = list(
    open = function(search) {
      search_filter(search$problem, search$parameters$values, length(search$start))
    },
    judge = function(search) judge_filter(search)
  )
)

plan_for <- function(problem) {
  method <- method_of(problem$settings)
  if (method$approximate) {
    return(c("exact", "rough", "convex", "laplace", "rough"))
  }
  # The functions of a model are too slow to call for one path at a time.
  if (!method$exact_if_linear || calls_user_code(problem$model$compiled)) {
    is_default <- method$exact_if_linear && method$particles
    return(c(if (is_default) c("grids", "quadrature"), "filter", "rough"))
  }
  if (!method$particles) {
    return(c("exact", "rough", "filter", "rough"))
  }
  c(
    "exact", "rough", "grids", "quadrature", "convex", "quadrature", "quadrature", "paths", "rough",
    "filter"
  )
}

# Runs the plan from `values`, or with `leads_only` a rough ascent of its first stage. NULL if the
# likelihood is 0 all around them.
run_plan <- function(search, values, leads_only = FALSE) {
  plan <- plan_for(search$problem)
  search$parameters$values <- values
  search$first_values <- values
  if (plan[1] == "exact") search$laplace <- new_laplace(search$problem, values)
  for (name in plan) {
    likelihood <- fit_stages[[name]]$open(search)
    tolerance <- if (leads_only) "lead" else fit_stages[[name]]$tolerance %||% "answer"
    result <- if (!is.null(likelihood)) run_stage(search, name, likelihood, tolerance, !leads_only)
    search <- result %||% search
    if (!is.null(result) && (leads_only || search$verdict == "accepted")) break
  }
  if (!is.null(search$optimum)) search
}

# NULL if it finds no likelihood above 0. Unless it is `whole`, it is only a rough ascent.
run_stage <- function(search, name, likelihood, tolerance, whole) {
  search$monitor$begin(name)
  from <- stage_start(search, likelihood)
  if (is.null(from)) {
    return(NULL)
  }
  likelihood <- with_rounding_error(likelihood, search$problem$model, from$parameters$values)
  limits <- new_limits(search$iterations, tolerance, measures = !whole || tolerance == "answer")
  if (!whole) {
    limits[c("iterations", "fixed")] <- list(min(limits$iterations, tuning$lead_iterations), TRUE)
  }
  optimum <- maximise_from(from, likelihood, limits, search)
  if (optimum$value == -Inf) {
    return(NULL)
  }
  likelihood$effort <- optimum$effort
  search$before <- search$optimum
  search <- with_optimum(search, likelihood, optimum)
  search <- if (whole) fit_stages[[name]]$judge(search) else with_verdict(search, "approximate")
  row <- list(stage = name, log_lik = search$log_lik[1], verdict = search$verdict)
  search$stages <- gather(list(search$stages, row))
  search
}

# The `parameters` to start from, and any `curvature` there. A likelihood that builds on the last
# goes on from its optimum. For another, that may be a spurious peak, and its bounds are no guide.
stage_start <- function(search, likelihood) {
  last <- search$optimum
  if (!is.null(last) && (likelihood$name %in% c("laplace", "paths", search$likelihood$name))) {
    return(last)
  }
  first <- replace(search$parameters, "values", list(search$first_values))
  if (!is.null(last)) {
    free <- last$parameters$free
    led <- replace(last$parameters, "free", list(rep(TRUE, length(free))))
    led$values[!free] <- first$values[!free]
    if (isTRUE(diff(log_lik_at(likelihood, cbind(first$values, led$values))) >= 0)) {
      if (!is.null(likelihood$restart)) likelihood$restart(led$values)
      return(list(parameters = led, curvature = if (all(free)) last$curvature))
    }
  }
  first <- find_finite_start(likelihood, first)
  if (!is.null(first)) list(parameters = with_implied_bounds(first, likelihood), given = first)
}

# Where a parameter's range ends can depend on the others, so a bound that was implied is tried
# again.
maximise_from <- function(from, likelihood, limits, search) {
  optimum <- maximise(likelihood, from$parameters, limits, search$monitor$see, from$curvature)
  given <- from$given
  reached <- optimum$parameters
  implied <- reached$space$lower > search$parameters$space$lower
  held <- if (!is.null(given)) implied & !reached$free & reached$values < given$values else FALSE
  if (any(held & !ends_at_zero(likelihood, reached$values, held, given$values))) {
    from$parameters <- with_implied_bounds(given, likelihood, implied & !held)
    return(maximise_from(from, likelihood, limits, search))
  }
  if (likelihood$is_noisy) likelihood$effort <- optimum$effort
  restore_signs(likelihood, optimum, search$first_values)
}

with_optimum <- function(search, likelihood, optimum) {
  values <- search$parameters$values <- optimum$parameters$values
  log_lik <- optimum$value - prior_at(search$prior, as.matrix(values))
  search$lead <- search$lead %||% optimum$value
  replace(search, c("likelihood", "optimum", "log_lik"), list(likelihood, optimum, c(log_lik, 0)))
}

with_verdict <- function(search, verdict) replace(search, "verdict", verdict)

judge_smooth <- function(search) {
  with_verdict(search, if (search$optimum$status == "stalled") "rough" else "accepted")
}

# Grids, however rough, give the true likelihood. So later stages return to their maximum, and not
# to the start, if Laplace's approximation leads somewhere worse.
judge_grids <- function(search) {
  free <- search$optimum$parameters$free
  search$first_values[free] <- search$parameters$values[free]
  with_verdict(search, "approximate")
}

# After a lead, unless it has failed before. Where no grids are smooth, as at a kink, they count as
# noisy.
open_quadrature <- function(search) {
  if (!identical(search$verdict, "approximate") || "too costly" %in% search$stages$verdict) {
    return(NULL)
  }
  likelihood <- smooth_quadrature(search$problem, search$parameters$values)
  if (isTRUE(likelihood$error < tuning$run_noise[["chain"]])) {
    replace(likelihood, "is_noisy", likelihood$error > tuning$grid_error[["rough"]])
  }
}

# A search stalls where the grids would grow too fine, as when a noise tends to 0. Grids that were
# chosen at the maximum of Laplace's approximation can be far rougher at their own.
judge_quadrature <- function(search) {
  likelihood <- search$likelihood
  if (likelihood$is_noisy) {
    runs <- replicate_values(likelihood, search$parameters$values)
    search$log_lik <- c(mean(runs), stats::sd(runs) / sqrt(length(runs)))
  } else if (identical(utils::tail(search$stages$stage, 1), "convex")) {
    error <- with_grid_error(likelihood, search$parameters$values)$error
    if (error > max(10 * likelihood$error, tuning$grid_error[["smooth"]])) {
      return(with_verdict(search, "approximate"))
    }
  }
  is_found <- search$optimum$status == "converged" && all(is.finite(search$log_lik))
  with_verdict(search, if (is_found) "accepted" else "too costly")
}

# At a spike, the convex approximation is taken up again.
judge_laplace <- function(search) {
  before <- search$before
  if (is.null(before) || (search$optimum$status != "stalled" &&
                            search$optimum$value < before$value + tuning$spike_gain)) {
    return(judge_smooth(search))
  }
  likelihood <- laplace_likelihood(search$laplace, convex = TRUE)
  likelihood$restart(before$parameters$values)
  optimum <- maximise_from(before, likelihood, new_limits(search$iterations), search)
  search <- with_optimum(search, likelihood, optimum)
  judge_smooth(search)
}

open_paths <- function(search) {
  if (!identical(search$likelihood$name, "convex") || !search$laplace$in_lanes ||
        search$optimum$status != "converged") {
    return(NULL)
  }
  values <- search$parameters$values
  restart_laplace(search$laplace, values)
  even_paths_likelihood(search$laplace, values)
}

# The draws come from around one path, so only the filter can show that another mode has weight.
judge_paths <- function(search) {
  optimum <- search$optimum
  if (optimum$status == "stalled") {
    # The approximation's peak is a better start than where the draws have led.
    search$optimum <- search$before
    is_alike <- identical(optimum$parameters$free, search$before$parameters$free)
    if (is_alike && !is.null(optimum$curvature)) search$optimum$curvature <- optimum$curvature
    return(with_verdict(search, "rough"))
  }
  values <- search$parameters$values
  pairs <- max(search$likelihood$effort, tuning$pairs[["judge"]])
  drawn <- search$likelihood$at(as.matrix(values), pairs, 1, "value")
  if (optimum$status == "unfinished" || !isTRUE(drawn$share >= tuning$effective_share)) {
    return(with_verdict(search, "uneven weights"))
  }
  search$log_lik <- c(drawn$value, sqrt(jackknife_variances(drawn$left_out)))
  with_verdict(search, if (filter_agrees(search)) "accepted" else "the filter disagrees")
}

# Without noise in the steps, plain draws of the constants find another mode for far less than a
# plan costs. Where they are too few to, they fall short, which shows nothing.
filter_agrees <- function(search) {
  problem <- search$problem
  is_plain <- !search$laplace$has_noise
  if (is_plain) {
    count <- min(tuning$plain_work / run_steps(problem), tuning$particles[["most"]])
    problem$settings[c("method", "n_particles")] <- list(
      "sir", as.integer(max(count, problem$settings$n_particles))
    )
  }
  runs <- NULL
  for (replicates in list(1, 2:5)) {
    runs <- c(runs, runs_at(problem, search$parameters$values, replicates))
    pooled <- pool_runs(runs, problem$data)
    gap <- pooled[1] - search$log_lik[1]
    slack <- tuning$peak_gap + 3 * sqrt(pooled[2]^2 + search$log_lik[2]^2)
    is_sure <- length(runs) > 1 || isTRUE(pooled[2] < tuning$filter_gap)
    agrees <- if (is_plain) gap < tuning$filter_gap || gap < slack else is_sure && abs(gap) < slack
    if (isTRUE(agrees)) {
      return(TRUE)
    }
  }
  FALSE
}

# The log-likelihood is from fresh runs of the user's own filter, as the best of many is too high.
judge_filter <- function(search) {
  if (identical(search$likelihood$settings, search$problem$settings)) {
    search$problem <- with_particles(search$problem, search$likelihood$effort)
  }
  search$runs <- runs_at(search$problem, search$parameters$values, seq_len(tuning$noise_runs))
  pooled <- pool_runs(search$runs, search$problem$data)
  search$log_lik <- c(pooled[1], if (search$likelihood$is_noisy) pooled[2] else 0)
  judge_smooth(search)
}
