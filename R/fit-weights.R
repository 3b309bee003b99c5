# Values of a fit's parameters, weighted by its likelihood, for when that is far from normal.

# The `values` and their `masses`, or NULL if the normal approximation is the best that can be had.
# They depend on the fit alone, so all that is made from it shares them.
weigh_parameters <- function(record, progress = FALSE) {
  normal <- normal_approximation(record)
  record$settings[c("threads", "seed")] <- list(1L, record$settings$seed %||% 0)
  problem <- new_problem(record$model, record$data, NULL, NULL, record$settings)
  surrogate <- cheap_likelihood(problem, record, normal)
  enough <- tuning$weighted_size[[if (surrogate$name == "exact") "exact" else "dear"]]
  count <- max(sum(tuning$weighted_draws * c(1, length(normal$point))), enough / 2)
  rounds <- min(surrogate$budget / surrogate$effort / (4 * count), tuning$mixture_rounds)
  report <- progress_reporter(progress, "Weighing the parameters")
  if (progress) surrogate <- with_progress(surrogate, report, count * floor(rounds))
  ranges <- likely_ranges(record, normal)
  prior <- prior_function(record$prior, normal$space, TRUE)
  within_ranges <- function(values) {
    points <- suppressWarnings(to_point(normal$space, values))
    dim(points) <- dim(values)
    ifelse(colSums(points < ranges$box[, 1] | points > ranges$box[, 2]) %in% 0, prior(values), -Inf)
  }
  target <- list(
    parameters = new_parameters(normal$values, normal$space, within_ranges), surrogate = surrogate,
    filter = surrogate
  )
  fitted <- if (rounds >= 1 && length(normal$point) <= tuning$most_weighted) {
    fit_mixture(target, first_mixture(normal, ranges), count, rounds, enough)
  }
  if (isTRUE(effective_size(fitted$masses) >= tuning$weighted_size[["least"]])) {
    kept <- fitted$masses > 0
    values <- to_values(normal$space, fitted$points[, kept, drop = FALSE])
    return(list(values = values, masses = fitted$masses[kept]))
  }
  if (length(c(record$flat, record$on_bound)) > 0) {
    caution("noise", c(
      "The bands leave out some of the uncertainty of {.code {c(record$flat, record$on_bound)}},
       whose likelihood is far from normal and too dear to weigh.",
      i = "Draws from {.fn sample_posterior} have it all."
    ))
  }
  NULL
}

# The same likelihood, which takes a batch of values at a time and reports their share of `total`.
with_progress <- function(likelihood, report, total) {
  at <- likelihood$at
  done <- 0
  likelihood$at <- function(values, ...) {
    value <- lapply(in_batches(seq_len(ncol(values)), likelihood$batch), function(batch) {
      report(done / total)
      done <<- done + length(batch)
      at(values[, batch, drop = FALSE], ...)$value
    })
    list(value = as.double(unlist(value)))
  }
  likelihood
}

# The fit's own, unless Laplace's approximation is far cheaper. That is then tilted near the
# estimates to have the same peak.
cheap_likelihood <- function(problem, record, normal) {
  values <- normal$values
  name <- record$likelihood$name
  own <- if (name != "paths") reopen_likelihood(problem, record)
  is_dear <- name == "paths" || (name == "quadrature" && own$budget < tuning$cheap_budget)
  laplace <- if (is_dear) started_laplace(problem, values)
  if (!isTRUE(laplace$in_lanes)) {
    return(with_less_effort(own, tuning$run_noise[["fit"]]))
  }
  likelihood <- laplace_likelihood(laplace, convex = TRUE)
  shape <- eigen(normal$covariance, symmetric = TRUE)
  firm <- shape$values > 1e-12 * max(shape$values)
  axes <- t(t(shape$vectors[, firm, drop = FALSE]) * sqrt(shape$values[firm]))
  near <- to_values(normal$space, normal$point + 0.01 * cbind(axes, -axes))
  log_densities <- log_lik_at(likelihood, near) + prior_at(record$prior, near)
  slopes <- matrix(log_densities, ncol = 2) %*% c(50, -50)
  slopes[!is.finite(slopes)] <- 0
  at <- likelihood$at
  likelihood$at <- function(values, effort, key, use) {
    points <- matrix(suppressWarnings(to_point(normal$space, values)), nrow(values))
    offsets <- crossprod(axes, points - normal$point) / shape$values[firm]
    tilt <- colSums(c(slopes) * tuning$tilt_radius * tanh(offsets / tuning$tilt_radius))
    list(value = at(values, effort, key, use)$value - replace(tilt, is.na(tilt), 0))
  }
  likelihood
}

# On the scale of the search: a `centre` and an `sd` that suit each interval, and the `box` that
# keeps values finite where the data set no limit.
likely_ranges <- function(record, normal) {
  space <- normal$space
  ends <- cbind(
    pmax(record$columns$conf_low, space$lower), pmin(record$columns$conf_high, space$upper)
  )
  ends <- matrix(to_point(space, ends), ncol = 2)
  is_open <- !is.finite(ends)
  anchor <- ifelse(!is_open[, 1], ends[, 1], ifelse(!is_open[, 2], ends[, 2], normal$point))
  unit <- ifelse(space$bounded, tuning$bounded_length, pmax(abs(anchor), 1) / 4)
  sides <- matrix(c(-1, 1), nrow(ends), 2, byrow = TRUE)
  filled <- ifelse(is_open, anchor + 3 * sides * unit, ends)
  is_endless <- is_open & !is.finite(cbind(space$lower, space$upper))
  list(
    centre = rowMeans(filled),
    sd = (filled[, 2] - filled[, 1]) / (2 * stats::qnorm((1 + record$level) / 2)),
    box = ifelse(is_endless, anchor + tuning$endless_length * sides * unit, sides * Inf)
  )
}

# One component as the curvature has it, and one as the intervals do. Both follow any flat ridge.
first_mixture <- function(normal, ranges) {
  flat <- normal$flat / rep(apply(abs(normal$flat) / ranges$sd, 2, max), each = nrow(normal$flat))
  covariance <- normal$covariance + tcrossprod(flat) + tcrossprod(normal$held * ranges$sd)
  sd <- sqrt(diag(covariance))
  correlation <- covariance / tcrossprod(sd) + diag(1e-8, length(sd))
  is_sound <- sd < 2 * ranges$sd & rowSums(normal$held) == 0
  list(
    new_component(
      1, ifelse(is_sound, normal$point, ranges$centre),
      correlation * tcrossprod(ifelse(is_sound, sd, ranges$sd))
    ),
    new_component(1, ranges$centre, correlation * tcrossprod(ranges$sd))
  )
}
