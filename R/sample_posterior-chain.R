# One chain of sample_posterior().
#
# A `target` has the `problem`, its `space`, the `prior`, and `most_particles` unless their
# number is fixed. A `state` has a `point`, its `values`, `log_lik` and `log_density`. A `proposal`
# has the `centre` and a `root` of the covariance of the posterior, the `scale` of the random walk,
# and the `share` of the steps that are fresh draws instead. It may have a `screen` for those.

# On the scale of the points, which are columns.
log_priors <- function(target, points, values) {
  inside <- colSums(target$space$lower < values & values < target$space$upper) %in% nrow(values)
  priors <- colSums(matrix(log_slopes(target$space, points), nrow(points)))
  priors[inside] <- priors[inside] + prior_at(target$prior, values[, inside, drop = FALSE])
  replace(priors, !inside, -Inf)
}

log_lik_of <- function(target, values, replicate) {
  if (isTRUE(target$is_final)) {
    return(list(log_lik = laplace_at(target$laplace, values)))
  }
  try_likelihood(target$problem, values, replicate)
}

state_at <- function(target, point, replicate) {
  values <- to_values(target$space, point)
  prior <- log_priors(target, as.matrix(point), as.matrix(values))
  run <- if (prior > -Inf) log_lik_of(target, values, replicate) else list(log_lik = 0)
  c(run, list(point = point, values = values, log_density = prior + run$log_lik))
}

# How far one coordinate can go, on its longer side, before the height has fallen by `depth`.
free_length <- function(objective, optimum, j) {
  height <- objective$height(optimum$point, 1)
  for (length in objective$reach(optimum$point)[j] / 2^(0:40)) {
    ends <- vapply(optimum$point[j] + c(-length, length), function(value) {
      objective$height(replace(optimum$point, j, value), 1)
    }, 0)
    if (max(ends) > height - optimum$depth) break
  }
  length
}

# The peak and the curvature there. At the edge of the prior's support the curvature says nothing,
# so a little of each coordinate's own spread is added.
find_peak <- function(target, start) {
  screen <- new_screen(add_surrogate(target, start), start)
  if (!is.null(screen)) {
    return(c(screen$mixture[[1]][c("centre", "root")], list(noise = 0, screen = screen)))
  }
  space <- target$space
  height <- function(point, replicate) state_at(target, point, replicate)$log_density
  objective <- new_objective(height, space$bounded)
  optimum <- first_optimum(to_point(space, start), space$bounded)
  optimum <- find_finite_start(objective, optimum, target$problem$settings$seed)
  if (is.null(optimum)) refuse_hopeless_start(target$problem, start)
  optimum <- newton_ascent(objective, coordinate_search(objective, optimum$point), 30)
  objective <- with_units(objective, optimum$point)
  lengths <- vapply(seq_along(start), function(j) free_length(objective, optimum, j), 0)
  covariance <- (tcrossprod(optimum$axes) + diag(lengths^2 / 4, length(start))) /
    (2 * optimum$depth)
  list(centre = optimum$point, root = t(chol(covariance)), noise = optimum$noise)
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
  uniforms <- core_fit_uniforms(target$problem$settings$seed, iteration, length(state$point) + 3)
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
  wanted <- 0.33 * 2 * stats::pnorm(-min(proposal$noise, 2) / sqrt(2))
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
    values <- to_values(target$space, points[rows[i], ])
    replicates <- 100 * round + 2 * i + 0:1
    diff(vapply(replicates, function(r) log_lik_of(target, values, r)$log_lik, 0))
  }, 0)
  sqrt(mean(ifelse(is.finite(gaps), gaps^2 / 2, 4)))
}

particles_for <- function(target, noise, wanted = 0.5) {
  count <- target$problem$settings$n_particles
  if (is.null(target$most_particles)) {
    return(count)
  }
  factor <- min(max((noise / wanted)^2, if (noise < 0.1) 0.25 else 0.5), 6)
  as.integer(min(max(signif(count * factor, 2), 128), target$most_particles))
}

# Gives the `target`, `state` and `proposal` to go on with. The last window only measures.
warm_up <- function(target, state, proposal, steps, report) {
  points <- matrix(0, steps, length(state$point))
  fresh_chances <- rep(NA_real_, steps)
  ends <- if (steps >= 20) round(steps * c(0.15, 0.35, 0.65, 1))
  for (iteration in seq_len(steps)) {
    step <- metropolis_step(target, state, proposal, iteration)
    state <- step$state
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
    if (isTRUE(target$is_final)) next
    proposal$noise <- noise_along(target, recent, round)
    count <- particles_for(target, proposal$noise)
    if (iteration == steps || count == target$problem$settings$n_particles) next
    target$problem$settings$n_particles <- count
    # A lucky estimate from fewer particles would hold the chain still.
    renewed <- state_at(target, state$point, 100 * round)
    if (renewed$log_density > -Inf) state <- renewed
  }
  fresh_rate <- mean(utils::tail(fresh_chances, steps %/% 2), na.rm = TRUE)
  if (!is.nan(fresh_rate)) proposal$share <- min(max(2 * fresh_rate, 0.1), max(proposal$share, 0.8))
  list(target = target, state = state, proposal = proposal)
}

run_chain <- function(chain, target, peak, lengths, report, chains) {
  report <- part_of(report, chain, chains)
  check_in <- function(iteration) if (!is.null(report)) report(iteration / sum(lengths))
  seed <- floor(2^52 * core_fit_uniforms(target$problem$settings$seed, 0, chain)[chain])
  target$problem$settings$seed <- seed
  if (!is.null(peak$screen)) target <- add_surrogate(target, peak$screen$values)
  size <- length(peak$centre)
  state <- first_state(target, peak, stats::qnorm(core_fit_uniforms(seed, 0, size)))
  proposal <- c(peak, list(scale = 2.38 / sqrt(size), share = 0.5))
  if (!is.null(target$laplace)) {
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
  settings <- warm$target$problem$settings
  has_particles <- method_of(settings)$particles && !isTRUE(target$is_final)
  list(
    draws = draws, acceptance = accepted / nrow(draws), noise = warm$proposal$noise,
    n_particles = if (has_particles) settings$n_particles else NA_integer_,
    reports = state$reports
  )
}
