# One chain of sample_posterior().
#
# A `target` has the `parameters`, whose prior is on the scale of the search, the `likelihood`, the
# `filter`'s, and any `surrogate` for them that takes many values at once. A `state` has a `point`,
# its `values`, `log_lik` and `log_density`. A `proposal` has the `centre` and a `root` of the
# covariance of the posterior, the `scale` of the random walk, and the `share` of the steps that are
# fresh draws instead. It may have a `screen` for those.

# For this process. The surrogate's start is fixed from here on, so it is one function. It
# `is_final` if it is the likelihood itself.
open_target <- function(problem, parameters, values, convex = TRUE) {
  plan <- plan_for(problem)
  filter <- filter_likelihood(problem, problem$most_particles)
  target <- list(
    parameters = parameters, likelihood = filter, filter = filter, is_final = FALSE,
    chooses_particles = problem$most_particles > 0
  )
  laplace <- if ("exact" %in% plan) new_laplace(problem, values)
  is_final <- isTRUE(laplace$exact) || "laplace" %in% plan
  if (isTRUE(laplace$in_lanes) && (is_final || "convex" %in% plan) &&
        restart_laplace(laplace, values) > -Inf) {
    target$laplace <- laplace
    target$surrogate <- laplace_likelihood(laplace, convex && !is_final)
    if (is_final) target[c("likelihood", "is_final")] <- list(target$surrogate, TRUE)
  }
  if (!is_final && "quadrature" %in% plan && target$chooses_particles) {
    grid <- smooth_quadrature(problem, values)
    if (isTRUE(grid$error < tuning$run_noise[["fit"]])) target$likelihood <- grid
  }
  target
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
  screen <- new_screen(target)
  if (!is.null(screen)) {
    return(c(screen$mixture[[1]][c("centre", "root")], list(noise = 0, screen = screen)))
  }
  likelihood <- replace(target$likelihood, c("is_noisy", "most_effort"), list(TRUE, 0))
  start <- find_finite_start(likelihood, parameters)
  if (is.null(start)) refuse_hopeless_start(problem, parameters$values)
  objective <- new_objective(likelihood, start, NULL)
  optimum <- maximise_noisy(objective, pack(start), NULL, new_limits(30, "lead"))
  lengths <- vapply(seq_along(optimum$point), free_length, 0, objective, optimum)
  covariance <- optimum$covariance %||% diag(0, length(lengths))
  covariance <- covariance + tcrossprod(optimum$flat) + diag(lengths^2 / 4, length(lengths))
  list(centre = optimum$point, root = t(chol(covariance)), noise = optimum$noise)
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
first_state <- function(target, peak, normals) {
  for (attempt in 1:50) {
    point <- peak$centre + drop(peak$root %*% normals) * 2 * (-0.7)^(attempt - 1)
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
  mixture <- list(list(share = 1, centre = proposal$centre, root = 1.1 * proposal$root))
  point <- if (fresh) {
    drop(draw_mixture(mixture, as.matrix(uniforms[-3])))
  } else {
    state$point + proposal$scale * drop(proposal$root %*% stats::qnorm(uniforms[-(1:3)]))
  }
  candidate <- state_at(target, point, 1000 + iteration)
  log_ratio <- candidate$log_density - state$log_density
  if (fresh) log_ratio <- log_ratio - diff(mixture_log_density(mixture, cbind(state$point, point)))
  chance <- min(1, exp(log_ratio))
  accepted <- uniforms[3] < chance
  if (accepted) state <- candidate
  list(state = state, accepted = accepted, chance = chance, fresh = fresh)
}

# Noise alone rejects some proposals, however short, and the rate to aim for falls with it.
adapt_scale <- function(proposal, chance, iteration) {
  wanted <- tuning$walk_acceptance * 2 * stats::pnorm(-min(proposal$noise, 2) / sqrt(2))
  proposal$scale <- proposal$scale * exp((chance - wanted) / (1 + iteration / 10)^0.6)
  proposal
}

# Moves the centre and covariance towards those of `points`, as far as the distinct ones warrant.
adapt_shape <- function(proposal, points) {
  moves <- sum(rowSums(diff(points) != 0) > 0)
  trust <- moves / (moves + 10 + 5 * ncol(points))
  covariance <- trust * stats::cov(points) + (1 - trust) * tcrossprod(proposal$root)
  proposal$centre <- trust * colMeans(points) + (1 - trust) * proposal$centre
  proposal$root <- t(chol(covariance))
  proposal
}

# The sd of the log-likelihood, from pairs of runs at points where the chain has been.
noise_along <- function(target, points, round, pairs = 8) {
  rows <- round(seq(1, nrow(points), length.out = pairs))
  gaps <- vapply(seq_len(pairs), function(i) {
    keys <- 100 * round + 2 * i + 0:1
    diff(vapply(keys, function(key) state_at(target, points[rows[i], ], key)$log_lik, 0))
  }, 0)
  sqrt(mean(ifelse(is.finite(gaps), gaps^2 / 2, 4)))
}

# Gives the `target`, `state` and `proposal` to go on with. The last window only measures. Any
# `guide` stands for the target until the last tenth.
warm_up <- function(target, state, proposal, steps, report, guide = NULL) {
  points <- matrix(0, steps, length(state$point))
  fresh_chances <- rep(NA_real_, steps)
  variances <- NULL
  ends <- if (steps >= 20) round(steps * tuning$warmup_windows)
  guided <- if (!is.null(guide)) steps - steps %/% 10 else 0
  first <- state
  for (iteration in seq_len(steps)) {
    step <- metropolis_step(if (iteration <= guided) guide else target, state, proposal, iteration)
    state <- step$state
    if (iteration == guided) state <- state_at(target, state$point, 1)
    if (state$log_density == -Inf && iteration == guided) state <- first
    points[iteration, ] <- state$point
    if (step$fresh) {
      fresh_chances[iteration] <- step$chance
    } else {
      proposal <- adapt_scale(proposal, step$chance, iteration)
    }
    report(iteration)
    round <- match(iteration, ends)
    if (is.na(round)) next
    recent <- points[ceiling(iteration / 4):iteration, , drop = FALSE]
    proposal <- adapt_shape(proposal, recent)
    if (target$is_final) next
    proposal$noise <- noise_along(target, recent, round)
    if (iteration == steps || !target$chooses_particles || !target$likelihood$is_noisy) next
    # One window's runs are few, so the variance of a single particle is pooled over them all.
    variances <- c(variances, proposal$noise^2 * target$likelihood$effort)
    noise <- sqrt(mean(variances) / target$likelihood$effort)
    count <- effort_for(target$likelihood, noise / tuning$run_noise[["chain"]])
    target$likelihood$effort <- max(count, tuning$particles[["least"]])
    # A lucky estimate from fewer particles would hold the chain still.
    renewed <- state_at(target, state$point, 100 * round)
    if (renewed$log_density > -Inf) state <- renewed
  }
  fresh_rate <- mean(utils::tail(fresh_chances, steps %/% 2), na.rm = TRUE)
  if (!is.nan(fresh_rate)) proposal$share <- min(max(2 * fresh_rate, 0.1), max(proposal$share, 0.8))
  list(target = target, state = state, proposal = proposal)
}

run_chain <- function(chain, problem, parameters, peak, lengths, report, chains) {
  report <- part_of(report, chain, chains)
  check_in <- function(iteration) if (!is.null(report)) report(iteration / sum(lengths))
  seed <- floor(2^52 * core_fit_uniforms(problem$settings$seed, 0, chain)[chain])
  problem$settings$seed <- seed
  centre <- column_of(unpack(parameters, peak$centre), 1)
  target <- open_target(problem, parameters, centre, !isFALSE(peak$screen$convex))
  size <- length(peak$centre)
  state <- first_state(target, peak, stats::qnorm(core_fit_uniforms(seed, 0, size)))
  proposal <- c(peak, list(scale = 2.38 / sqrt(size), share = 0.5))
  if (!is.null(target$surrogate) && !is.null(peak$screen)) {
    proposal[c("share", "screened")] <- list(0.9, screened_proposals(target, peak$screen))
  }
  # Without particles to choose, most of the warm-up needs only the surrogate.
  is_quick <- !is.null(proposal$screened) && !target$likelihood$is_noisy && !target$is_final
  guide <- if (is_quick) replace(target, c("likelihood", "is_final"), list(target$surrogate, TRUE))
  warm <- warm_up(target, state, proposal, lengths[["warmup"]], check_in, guide)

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
