# Proposals that Laplace's approximation has screened, so that the filter runs only where it is
# likely to accept (delayed acceptance; Christen and Fox 2005).
#
# A `screen` has a `mixture` that is fitted to the posterior under that surrogate, and the number of
# `tries` from which a proposal is picked. It says whether the surrogate is the `convex` one.

# A component for each clear peak that a few searches find, the highest first.
surrogate_peaks <- function(target) {
  parameters <- target$parameters
  surrogate <- target$surrogate
  others <- scatter_starts(parameters, tuning$posterior_starts - 1, surrogate$seed)
  objective <- new_objective(surrogate, parameters, NULL)
  optima <- lapply(c(list(parameters$values), others), function(values) {
    surrogate$restart(values)
    maximise_smooth(
      objective, to_point(parameters$space, values), NULL, new_limits(50, "profile", TRUE)
    )
  })
  optima <- Filter(
    function(optimum) !is.null(optimum$covariance) && ncol(optimum$flat) == 0, optima
  )
  log_densities <- vapply(optima, `[[`, 0, "value")
  mixture <- list()
  for (optimum in optima[order(-log_densities)]) {
    is_near <- function(part) sum(forwardsolve(part$root, optimum$point - part$centre)^2) < 1
    is_low <- optimum$value < max(log_densities) - tuning$negligible_peak
    if (is_low || any(vapply(mixture, is_near, NA))) {
      next
    }
    mixture <- c(mixture, list(new_component(1, optimum$point, optimum$covariance)))
  }
  mixture
}

# NULL if the surrogate has no clear peak, or no mixture comes near it.
new_screen <- function(target) {
  mixture <- if (!is.null(target$surrogate)) surrogate_peaks(target)
  if (length(mixture) == 0) {
    return(NULL)
  }
  centre <- mixture[[1]]$centre
  target$surrogate$restart(column_of(unpack(target$parameters, centre), 1))
  convex <- target$is_final || is_convex_closer(target, mixture)
  if (!convex) target$surrogate <- laplace_likelihood(target$laplace)
  count <- sum(tuning$mixture_draws * c(1, length(centre)))
  fitted <- fit_mixture(target, mixture, count, tuning$mixture_rounds, count)
  if (is.null(fitted)) {
    return(NULL)
  }
  mixture <- widen_mixture(fitted$mixture)
  tries <- min(ceiling(tuning$effective_tries / fitted$share), lane_group)
  list(mixture = mixture, tries = tries, convex = convex)
}

# Newton's determinant can have spikes. Where it has none, it follows the likelihood far better.
is_convex_closer <- function(target, mixture) {
  drawn <- draw_candidates(target, mixture, lane_group, 100)
  values <- drawn$values[, drawn$log_density > -Inf, drop = FALSE]
  wanted <- log_lik_at(target$likelihood, values)
  miss <- function(convex) {
    gaps <- log_lik_at(laplace_likelihood(target$laplace, convex), values) - wanted
    stats::sd(gaps[wanted > -Inf])
  }
  !isTRUE(miss(FALSE) < miss(TRUE) / 2)
}

# A function of the iteration that gives one of its tries, picked by weight, with the `log_rest` of
# the others' weights. They owe nothing to the chain, so many iterations are drawn together.
screened_proposals <- function(target, screen, block_size = 128) {
  block <- -1
  drawn <- NULL
  function(iteration, uniform) {
    if (iteration %/% block_size != block) {
      block <<- iteration %/% block_size
      drawn <<- draw_candidates(target, screen$mixture, block_size * screen$tries, 10 + block)
    }
    own <- iteration %% block_size * screen$tries + seq_len(screen$tries)
    largest <- max(drawn$log_weight[own])
    if (largest == -Inf) {
      return(NULL)
    }
    weights <- exp(drawn$log_weight[own] - largest)
    pick <- findInterval(uniform * sum(weights), cumsum(weights)) + 1
    k <- own[pick]
    list(
      point = drawn$points[, k], values = drawn$values[, k], log_lik = drawn$log_lik[k],
      log_density = drawn$log_density[k], log_weight = drawn$log_weight[k],
      log_rest = largest + log(sum(weights[-pick]))
    )
  }
}

# The pick replaces the state by the multiple-try rule (Liu, Liang and Wong 2000), which leaves the
# surrogate unchanged. The filter then accepts it by the ratio of the two posteriors.
screened_step <- function(target, state, proposal, iteration, uniforms) {
  if (is.null(state$log_weight)) {
    point <- as.matrix(state$point)
    state$surrogate <- (if (target$is_final) state else surrogate_at(target, point))$log_density
    state$log_weight <- state$surrogate - mixture_log_density(proposal$screen$mixture, point)
  }
  refused <- list(state = state, accepted = FALSE, chance = 0, fresh = TRUE)
  pick <- proposal$screened(iteration, uniforms[2])
  if (is.null(pick) || state$surrogate == -Inf) {
    return(refused)
  }
  logs <- c(pick$log_rest, pick$log_weight, state$log_weight)
  weights <- exp(logs - max(logs))
  if (uniforms[4] * (weights[1] + weights[3]) >= weights[1] + weights[2]) {
    return(refused)
  }
  candidate <- if (target$is_final) pick else state_at(target, pick$point, 1000 + iteration)
  candidate[c("surrogate", "log_weight")] <- pick[c("log_density", "log_weight")]
  gain <- candidate$log_density - candidate$surrogate - (state$log_density - state$surrogate)
  accepted <- uniforms[3] < exp(gain)
  if (accepted) state <- candidate
  list(state = state, accepted = accepted, chance = min(1, exp(gain)), fresh = TRUE)
}
