# One chain of sample_posterior().
#
# A `target` has the `parameters`, whose prior is on the scale of the search, the `likelihood`, the
# `filter`'s, and any `surrogate` for them that takes many values at once. A `state` has a `point`,
# its `values`, `log_lik` and `log_density`. A `proposal` has the `shape` of the posterior, which is
# a mixture of one component, the `scale` of the random walk, and the `share` of the steps that are
# fresh draws instead. It may have a `screen` for those.

# For this process. The surrogate's start is fixed from here on, so it is one function. It
# `is_final` if it is the likelihood itself.
open_target <- function(problem, parameters, values, convex = TRUE) {
  plan <- plan_for(problem)
  own <- replace(problem, "settings", list(problem$chain_settings %||% problem$settings))
  filter <- filter_likelihood(own, problem$most_particles)
  target <- list(parameters = parameters, likelihood = filter, filter = filter, is_final = FALSE)
  laplace <- if ("exact" %in% plan) new_laplace(problem, values)
  is_final <- isTRUE(laplace$exact) || "laplace" %in% plan
  if (isTRUE(laplace$in_lanes) && (is_final || "convex" %in% plan) &&
        restart_laplace(laplace, values) > -Inf) {
    target$laplace <- laplace
    target$surrogate <- laplace_likelihood(laplace, convex && !is_final)
    if (is_final) target[c("likelihood", "is_final")] <- list(target$surrogate, TRUE)
  }
  if (!is_final && "quadrature" %in% plan && problem$most_particles > 0) {
    grid <- smooth_quadrature(problem, values)
    if (isTRUE(grid$error < tuning$run_noise[["fit"]])) target$likelihood <- grid
  }
  target
}

# The default filter's plan costs the same for however few particles, and makes it far more precise
# than a chain needs. Gives the settings of a bootstrap filter that is precise enough for less work,
# and that misses no mode of the states, or else NULL.
cheaper_settings <- function(problem, values) {
  if (problem$settings$method != "auto" || problem$most_particles == 0) {
    return(NULL)
  }
  # A solver of the user's may be so dear that only its steps count.
  count <- tuning$particles[["least"]] * method_table$auto$step_cost +
    if (calls_user_code(problem$model$compiled)) 0 else method_table$auto$plan_cost / 2
  plain <- problem
  plain$settings[c("method", "lag")] <- list("sir", 0L)
  runs <- replicate_values(filter_likelihood(with_particles(plain, count)), values)
  noise <- tuning$run_noise[["chain"]]
  is_precise <- isTRUE(stats::sd(runs) < noise)
  if (is_precise && try_likelihood(problem, values, 1)$log_lik < mean(runs) + noise) plain$settings
}

# The `values`, `log_lik` and `log_density` for each column of `points`. Quadrature and the filter
# are both unbiased, so the filter can serve where the grids would be too fine.
posterior_at <- function(target, likelihood, points, key = 1) {
  values <- unpack(target$parameters, points)
  result <- evaluate_values(likelihood, target$parameters, values, NULL, key)
  if (isTRUE(result$is_declined) && !identical(likelihood, target$filter)) {
    return(posterior_at(target, target$filter, points, key))
  }
  list(values = values, log_lik = result$log_lik, log_density = result$value)
}

state_at <- function(target, point, key) {
  state <- posterior_at(target, target$likelihood, point, key)
  c(replace(state, "values", list(column_of(state$values, 1))), list(point = point))
}

# The peak and the curvature there. At the edge of the prior's support the curvature says nothing,
# so each coordinate's own spread bounds it.
find_peak <- function(problem, parameters) {
  target <- open_target(problem, parameters, parameters$values)
  peak <- list(screen = new_screen(target), needs_particles = target$likelihood$name == "filter")
  if (!is.null(peak$screen)) {
    return(c(peak, list(shape = peak$screen$mixture[1], noise = 0)))
  }
  likelihood <- replace(target$likelihood, c("is_noisy", "most_effort"), list(TRUE, 0))
  start <- find_finite_start(likelihood, parameters)
  if (is.null(start)) refuse_hopeless_start(problem, parameters$values)
  likelihood <- with_less_effort(with_noise(likelihood, start$values), tuning$run_noise[["chain"]])
  objective <- new_objective(likelihood, start, NULL)
  optimum <- maximise_noisy(objective, pack(start), NULL, new_limits(30, "lead"))
  lengths <- vapply(seq_along(optimum$point), free_length, 0, objective, optimum)
  covariance <- optimum$covariance %||% diag(0, length(lengths))
  covariance <- covariance + tcrossprod(optimum$flat) + diag(lengths^2 / 4, length(lengths))
  c(peak, list(shape = list(new_component(1, optimum$point, covariance)), noise = optimum$noise))
}

# About the conditional sd of one coordinate, from how far it can go on its longer side.
free_length <- function(j, objective, optimum) {
  point <- optimum$point
  depth <- max(tuning$first_depth, tuning$depth_in_noise * optimum$noise)
  here <- objective$at(point)$value
  for (length in longest_moves(objective, point, 1)[j] / 2^(0:40)) {
    move <- replace(0 * point, j, length)
    if (max(objective$at(point + cbind(move, -move))$value) > here - depth) break
  }
  length / sqrt(2 * depth)
}

# A state about twice as far out as a draw from the posterior, so that R-hat can see a failure.
first_state <- function(target, part, normals) {
  for (attempt in 1:50) {
    point <- part$centre + drop(part$root %*% normals) * 2 * (-0.7)^(attempt - 1)
    state <- state_at(target, point, attempt)
    if (state$log_density > -Inf) {
      return(state)
    }
  }
  fail("stopped", c(
    "A chain could not start: the likelihood was 0 in every run near the posterior's peak.",
    i = "Try more particles."
  ))
}

# One Metropolis-Hastings step. The state keeps the estimate with which it was accepted: drawing it
# again would change the chain's limit.
metropolis_step <- function(target, state, proposal, iteration) {
  uniforms <- core_fit_uniforms(target$filter$seed, iteration, length(state$point) + 3)
  fresh <- uniforms[1] < proposal$share
  if (fresh && !is.null(proposal$screened)) {
    return(screened_step(target, state, proposal, iteration, uniforms))
  }
  # A little wider than the posterior, to cover its tails.
  root <- proposal$shape[[1]]$root
  mixture <- list(replace(proposal$shape[[1]], "root", list(1.1 * root)))
  point <- if (fresh) {
    drop(draw_mixture(mixture, as.matrix(uniforms[-3])))
  } else {
    state$point + proposal$scale * drop(root %*% stats::qnorm(uniforms[-(1:3)]))
  }
  candidate <- state_at(target, point, 1000 + iteration)
  log_ratio <- candidate$log_density - state$log_density
  if (fresh) log_ratio <- log_ratio - diff(mixture_log_density(mixture, cbind(state$point, point)))
  chance <- min(1, exp(log_ratio))
  accepted <- uniforms[3] < chance
  if (accepted) state <- candidate
  list(state = state, accepted = accepted, chance = chance, fresh = fresh)
}

# The variance of the log-likelihood at an effort of 1, from pairs of runs where the chain has been.
noise_along <- function(target, points, round, pairs = 8) {
  places <- round(seq(1, ncol(points), length.out = pairs))
  gaps <- vapply(seq_len(pairs), function(i) {
    keys <- 1e6 + 100 * round + 2 * i + 0:1
    diff(vapply(keys, function(key) state_at(target, points[, places[i]], key)$log_lik, 0))
  }, 0)
  mean(ifelse(is.finite(gaps), gaps^2 / 2, 4)) * target$likelihood$effort
}

# Takes the chain through some `iterations` of its warm-up, and adapts the scale of its random walk.
# Noise alone rejects some proposals, however short, so the rate to aim for is lower with it.
run_window <- function(chain, target, iterations, report) {
  # A lucky estimate from fewer particles would hold the chain still.
  state <- state_at(target, chain$state$point, 50 + iterations[1])
  if (state$log_density == -Inf) state <- chain$sound
  noise <- if (target$is_final) 0 else min(chain$proposal$noise, 2)
  wanted <- tuning$walk_acceptance * 2 * stats::pnorm(-noise / sqrt(2))
  for (iteration in iterations) {
    step <- metropolis_step(target, state, chain$proposal, iteration)
    state <- step$state
    chain$points[, iteration] <- state$point
    chain$fresh_chances[iteration] <- if (step$fresh) step$chance else NA
    change <- if (step$fresh) 0 else (step$chance - wanted) / (1 + iteration / 10)^0.6
    chain$proposal$scale <- chain$proposal$scale * exp(change)
    report(iteration)
  }
  replace(chain, "state", list(state))
}

# Gives the `target`, `state` and `proposal` to go on with. A surrogate that screens the proposals
# stands for the target in all the windows but the last, which only measures the noise.
warm_up <- function(target, state, proposal, steps, report) {
  chain <- list(
    state = state, sound = state, proposal = proposal, fresh_chances = rep(NA_real_, steps),
    points = matrix(0, length(state$point), steps)
  )
  quick <- replace(target, c("likelihood", "is_final"), list(target$surrogate, TRUE))
  ends <- if (steps >= 20) round(steps * tuning$warmup_windows) else steps[steps > 0]
  variances <- NULL
  for (round in seq_along(ends)) {
    end <- ends[round]
    is_quick <- !is.null(proposal$screened) && end < steps
    chain <- run_window(chain, if (is_quick) quick else target, (c(0, ends)[round] + 1):end, report)
    if (is_quick) chain$fresh_chances[] <- NA else chain$sound <- chain$state
    recent <- chain$points[, ceiling(end / 4):end, drop = FALSE]
    stays <- rle(colSums(recent))$lengths
    chain$proposal$shape <- refit_mixture(
      chain$proposal$shape, recent[, cumsum(stays), drop = FALSE], stays
    )
    if (target$is_final) next
    # One window's runs are few, so the variance is pooled over them all.
    variances <- c(variances, noise_along(target, recent, round))
    noise <- function() sqrt(mean(variances) / target$likelihood$effort)
    if (end < steps && target$likelihood$is_noisy) {
      effort <- effort_for(target$likelihood, noise() / tuning$run_noise[["chain"]])
      target$likelihood$effort <- max(effort, target$likelihood$least_effort)
    }
    chain$proposal$noise <- noise()
  }
  rate <- mean(utils::tail(chain$fresh_chances, steps %/% 2), na.rm = TRUE)
  if (!is.nan(rate)) chain$proposal$share <- min(max(2 * rate, 0.1), max(proposal$share, 0.8))
  c(chain, list(target = target))
}

run_chain <- function(chain, problem, parameters, peak, lengths, report, chains) {
  report <- part_of(report, chain, chains)
  check_in <- function(iteration) if (!is.null(report)) report(iteration / sum(lengths))
  seed <- floor(2^52 * core_fit_uniforms(problem$settings$seed, 0, chain)[chain])
  problem$settings$seed <- seed
  centre <- column_of(unpack(parameters, peak$shape[[1]]$centre), 1)
  target <- open_target(problem, parameters, centre, !isFALSE(peak$screen$convex))
  size <- length(centre)
  state <- first_state(target, peak$shape[[1]], stats::qnorm(core_fit_uniforms(seed, 0, size)))
  proposal <- c(peak, list(scale = 2.38 / sqrt(size), share = 0.5))
  if (!is.null(target$surrogate) && !is.null(peak$screen)) {
    proposal[c("share", "screened")] <- list(0.9, screened_proposals(target, peak$screen))
  }
  warm <- warm_up(target, state, proposal, lengths[["warmup"]], check_in)
  state <- warm$state
  draws <- matrix(0, lengths[["kept"]], size + 1)
  accepted <- 0
  for (i in seq_len(nrow(draws))) {
    step <- metropolis_step(warm$target, state, warm$proposal, lengths[["warmup"]] + i)
    state <- step$state
    accepted <- accepted + step$accepted
    draws[i, ] <- c(state$values, state$log_lik)
    check_in(lengths[["warmup"]] + i)
  }
  likelihood <- warm$target$likelihood
  count <- if (likelihood$is_noisy) as.integer(likelihood$effort) else NA_integer_
  list(
    draws = draws, acceptance = accepted / nrow(draws), noise = warm$proposal$noise,
    n_particles = count, likelihood = likelihood$name,
    reports = if (!is.na(count)) runs_at(with_particles(problem, count), state$values, 1)[[1]]
  )
}
