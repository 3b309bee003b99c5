# Newton's method by differences, for a smooth objective. It takes many points in each call, which
# nlminb() cannot, and in lanes those cost little more than one.
#
# A `local` expansion has the `value` at its `point`, and the `slope` and `curvature` in units of
# its `widths`, which are the steps of the differences. Its curvature `is_measured`, or else carried
# from the last by the BFGS update.

maximise_smooth <- function(objective, point, curvature, limits) {
  size <- length(point)
  batches <- ceiling(c(1 + size * (size + 3) / 2, size + 1) / objective$likelihood$batch)
  is_dear <- objective$likelihood$batch == 1 && size > 1
  # Where each subject reads a few parameters, their curvature is little dearer than their slopes.
  always_measures <- !all(objective$links) ||
    (limits$measures && !is_dear && batches[1] <= tuning$curvature_cost * batches[2])
  local <- first_expansion(
    objective, point, curvature, always_measures && !objective$likelihood$draws
  )
  optimum_at <- function(local, status) {
    new_optimum(objective, local$point, local$value, status, in_coordinates(local))
  }
  last <- local %||% list(point = point, value = objective$at(point)$value)
  for (iteration in 0:limits$iterations) {
    last <- local %||% last
    if (!is.null(local)) local$shape <- correlation_shape(local)
    newton <- if (!is.null(local)) damped_steps(local, tuning$dampings[1])
    if (!isTRUE(newton$gain < Inf) || (limits$measures && is_wild(objective, local))) {
      return(stalled_optimum(objective, last))
    }
    is_done <- newton$gain < max(limits$tolerance * size, negligible_gain(objective, local))
    if (is_done && !limits$measures) {
      if (!limits$leads) local$value <- local$value + newton$gain
      return(optimum_at(local, "converged"))
    }
    if (is_done && local$is_measured) {
      finish <- if (is.null(local$left_out)) describe_peak else settle_draws
      return(finish(objective, local))
    }
    if (iteration < limits$iterations) {
      local <- step_uphill(objective, local, newton, always_measures || is_done)
    }
  }
  optimum_at(local, "unfinished")
}

# Where values are dear, a last step is taken unseen. A ridge bends by about 1 on the scale of a
# bound, so the slope across it changes the curvature along it, and must stay too slight to.
negligible_gain <- function(objective, local) {
  likelihood <- objective$likelihood
  each <- tuning$unseen_gain[c(likelihood$batch == 1, likelihood$draws)]
  if (length(each) == 0) {
    return(likelihood$error)
  }
  shape <- correlation_shape(local)
  sds <- (shape$scales * local$widths)[objective$bounded]
  variances <- drop(
    shape$vectors^2 %*% (1 / pmax(abs(shape$values), 1e-12))
  )[objective$bounded] * sds^2
  slope <- tuning$accepted_error * min(sds, Inf) / max(variances, 0)
  max(likelihood$error, min(each * length(local$point), slope^2 / 2))
}

# A row for each pair of coordinates that `links` joins.
stencil_pairs <- function(size, links) {
  places <- if (is.null(links)) seq_len(size^2) else which(links)
  pairs <- arrayInd(places, c(size, size))
  pairs[pairs[, 1] < pairs[, 2], , drop = FALSE]
}

# The centre, each coordinate either way, and a corner for each of those pairs.
stencil_points <- function(point, widths, links = NULL) {
  size <- length(point)
  pairs <- stencil_pairs(size, links)
  points <- matrix(point, size, 1 + 2 * size + nrow(pairs))
  rows <- c(seq_len(size), seq_len(size), pairs)
  columns <- 1 + c(seq_len(2 * size), rep(2 * size + seq_len(nrow(pairs)), 2))
  points[cbind(rows, columns)] <- point[rows] + c(widths, -widths, widths[c(pairs)])
  points
}

stencil_derivatives <- function(values, size, links = NULL) {
  rises <- values[-1] - values[1]
  up <- rises[seq_len(size)]
  down <- rises[size + seq_len(size)]
  pairs <- stencil_pairs(size, links)
  curvature <- diag(-up - down, size)
  curvature[rbind(pairs, pairs[, 2:1])] <- up[pairs[, 1]] + up[pairs[, 2]] -
    rises[-seq_len(2 * size)]
  list(slope = (up - down) / 2, curvature = curvature)
}

in_coordinates <- function(local) local$curvature / tcrossprod(local$widths)

wanted_difference <- function(objective, value) {
  rough <- min(tuning$errors_in_difference * objective$likelihood$error, 1)
  max(tuning$second_difference, 1e-9 * abs(value), rough)
}

# Widths that would give the wanted second differences.
suit_widths <- function(objective, local) {
  excess <- pmax(abs(diag(local$curvature)) / local$wanted, (local$slope / local$wanted / 1e4)^2)
  excess[!is.finite(excess)] <- 1e4
  bounded <- tuning$bounded_width * (local$wanted / tuning$second_difference)^(1 / 4)
  widest <- ifelse(objective$bounded, bounded, 1e12 * pmax(abs(local$point), 1))
  pmin(local$widths * pmin(1 / sqrt(excess), 1e3), widest)
}

new_expansion <- function(objective, point, widths, value, derivatives, is_measured) {
  local <- c(derivatives, list(
    point = point, widths = widths, value = value, is_measured = is_measured,
    wanted = wanted_difference(objective, value),
    owners = if (!all(objective$links)) objective$owners
  ))
  c(local, list(next_widths = suit_widths(objective, local)))
}

first_expansion <- function(objective, point, curvature, measures) {
  widths <- first_lengths(point, objective$bounded) / 100
  if (is.null(curvature) || !all(is.finite(curvature))) {
    scored <- if (!measures) expand_by_scores(objective, point, widths)
    return(scored %||% expand_fully(objective, point, widths))
  }
  guess <- list(slope = 0 * point, curvature = curvature * tcrossprod(widths))
  guess <- new_expansion(objective, point, widths, 0, guess, FALSE)
  local <- if (!measures) expand_slope(objective, point, guess)
  local %||% expand_fully(objective, point, guess$next_widths)
}

# NULL if no widths keep the values finite. Near an inflection a width can swing to and fro, and
# among many coordinates one will, so each reversal after the first halves its changes.
expand_fully <- function(objective, point, widths) {
  changes <- reversals <- 0
  for (attempt in 1:12) {
    result <- objective$at(stencil_points(point, widths, objective$links), use = "stencil")
    values <- result$value
    if (values[1] == -Inf) {
      return(NULL)
    }
    derivatives <- stencil_derivatives(values, length(point), objective$links)
    local <- new_expansion(objective, point, widths, values[1], derivatives, TRUE)
    slack <- if (local$wanted > 100 * tuning$second_difference) 3 else tuning$width_slack
    is_finite <- all(is.finite(values))
    asked <- log(local$next_widths / widths)
    reversals <- reversals + (is_finite & asked * changes < 0 & abs(asked) >= log(slack))
    changes <- if (is_finite) asked / 2^pmax(reversals - 1, 0) else 0
    if (is_finite && all(abs(changes) < log(slack))) {
      return(c(local, if (all(is.finite(result$left_out))) result[c("left_out", "uncorrected")]))
    }
    widths <- if (is_finite) widths * exp(changes) else pmin(local$next_widths, widths / 4)
  }
  NULL
}

# A likelihood with many terms shows its curvature in the outer products of their slopes (Berndt,
# Hall, Hall and Hausman 1974). `changes` has a row for each term. NULL if they are too few.
score_products <- function(changes) {
  changes <- changes[rowSums(changes != 0) > 0, , drop = FALSE]
  least <- tuning$terms_each[["step"]] * ncol(changes)
  if (nrow(changes) >= least) crossprod(scale(changes, scale = FALSE))
}

# The `value` at the point and after each width, and any `curvature` that their terms show.
forward_differences <- function(objective, point, widths) {
  result <- objective$at(point + widths * cbind(0, diag(length(point))), use = "stencil")
  terms <- result$terms
  is_known <- length(terms) > 0 && all(is.finite(terms))
  curvature <- if (is_known) score_products(terms[, -1, drop = FALSE] - terms[, 1])
  list(value = result$value, curvature = if (isTRUE(all(diag(curvature) > 0))) curvature)
}

expand_by_scores <- function(objective, point, widths) {
  found <- forward_differences(objective, point, widths)
  if (length(found$curvature) > 0) {
    slope <- found$value[-1] - found$value[1]
    new_expansion(
      objective, point, widths, found$value[1], list(slope = slope, curvature = found$curvature),
      FALSE
    )
  }
}

# From forward differences, with the curvature that `before` had unless the terms show one. NULL if
# they fail.
expand_slope <- function(objective, point, before) {
  widths <- before$next_widths
  found <- forward_differences(objective, point, widths)
  values <- found$value
  if (!all(is.finite(values))) {
    return(NULL)
  }
  ratios <- widths / before$widths
  shape <- correlation_shape(before)
  curvature <- tcrossprod(ratios / shape$scales * t(t(shape$vectors) * sqrt(abs(shape$values))))
  # After a short step, what the updates have learnt is worth more.
  is_far <- sum(before$slope * (point - before$point) / before$widths) > tuning$scoring_gain
  if (is_far) curvature <- found$curvature %||% curvature
  slope <- values[-1] - values[1] + diag(curvature) / 2
  step <- (point - before$point) / widths
  change <- before$slope * ratios - slope
  pushed <- drop(curvature %*% step)
  if (sum(step * change) > 0.01 * sum(step * pushed)) {
    curvature <- curvature + tcrossprod(change) / sum(step * change) -
      tcrossprod(pushed) / sum(step * pushed)
  }
  derivatives <- list(slope = slope, curvature = curvature)
  if (all(is.finite(curvature))) {
    new_expansion(objective, point, widths, values[1], derivatives, FALSE)
  }
}

# The axes of the curvature, with each coordinate in `scales` of its conditional sd.
correlation_shape <- function(local) {
  scales <- 1 / sqrt(pmax(abs(diag(local$curvature)), 1e-4 * local$wanted))
  local$shape %||%
    c(conjugate_axes(local$curvature * tcrossprod(scales), local$owners), list(scales = scales))
}

# Newton's step with Marquardt's damping, a column for each, and the gain that the first predicts.
# Absolute values make a saddle repel.
damped_steps <- function(local, dampings) {
  shape <- correlation_shape(local)
  slopes <- drop(crossprod(shape$vectors, local$slope * shape$scales))
  moves <- slopes / outer(abs(shape$values), dampings, `+`)
  list(
    steps = local$widths * shape$scales * shape$vectors %*% moves,
    gain = sum(slopes * moves[, 1]) / 2
  )
}

# The best of a batch of steps, or NULL if none gains. Far from the maximum Newton's step would let
# one noise parameter explain all the misfit, so some move each coordinate uphill at one pace.
search_steps <- function(objective, local) {
  steps <- damped_steps(local, tuning$dampings)$steps
  paced <- sign(local$slope) *
    ifelse(objective$bounded, tuning$bounded_length, abs(local$point) / 3)
  clipped <- pmax(pmin(steps, abs(paced)), -abs(paced))
  steps <- cbind(steps, clipped[, 1:2, drop = FALSE], paced)
  steps <- limit_own_steps(objective, local, steps)
  if (objective$likelihood$batch == 1) steps <- steps[, c(1, 3, 5), drop = FALSE]
  at_once <- max(1, objective$likelihood$batch %/% ncol(steps))
  multiples <- tuning$step_multiples
  # A curvature that is only a guess is better measured than searched along.
  if (!local$is_measured && at_once == 1) multiples <- multiples[c(1, 4, 5)]
  all_tried <- NULL
  for (lengths in split(multiples, ceiling(seq_along(multiples) / at_once))) {
    tried <- limit_own_steps(objective, local, do.call(cbind, lapply(lengths, `*`, steps)))
    longest <- 2 * tuning$bounded_length
    tried[objective$bounded, ] <- pmax(pmin(tried[objective$bounded, ], longest), -longest)
    values <- objective$at(local$point + tried, use = "rank")$value
    all_tried <- cbind(all_tried, tried)
    if (max(values) > local$value) {
      return(step_by_subject(objective, local, tried[, which.max(values)], all_tried))
    }
  }
  NULL
}

# The expansion after one step, or NULL if there is none to take.
step_uphill <- function(objective, local, newton, measures) {
  expand_at <- function(point) {
    if (is.null(point)) {
      return(NULL)
    }
    reached <- if (!measures) expand_slope(objective, point, local)
    reached %||% expand_fully(objective, point, local$next_widths)
  }
  is_near <- newton$gain < tuning$newton_gain &&
    all(abs(newton$steps[objective$bounded]) < tuning$newton_length)
  if (is_near) {
    reached <- expand_at(local$point + drop(newton$steps))
    if (isTRUE(reached$value > local$value - 1e-7 - 2 * objective$likelihood$error)) {
      return(reached)
    }
  }
  # With draws a search costs about as much as the curvature, which also shows if they are rough.
  searches <- local$is_measured || !(is_near && objective$likelihood$draws)
  reached <- if (searches) expand_at(search_steps(objective, local))
  if (is.null(reached) && !local$is_measured) {
    reached <- expand_fully(objective, local$point, local$next_widths)
  }
  reached
}
