# Newton's method by differences, for a smooth objective. It takes many points in each call, which
# nlminb() cannot, and in lanes those cost little more than one.
#
# A `local` expansion has the `value`, `slope` and `curvature` at its `point`, from differences of
# some `widths`. Its curvature `is_measured`, or else comes from scores and the BFGS update. That is
# diagonal along its `axes`, with the values `bends`, which are 1 where nothing is correlated.

maximise_smooth <- function(objective, point, curvature, limits) {
  likelihood <- objective$likelihood
  size <- length(point)
  batches <- ceiling(c(1 + size * (size + 3) / 2, size + 1) / likelihood$batch)
  is_cheap <- (likelihood$batch > 1 || size == 1) &&
    batches[1] <= tuning$curvature_cost * batches[2]
  # Where each subject reads a few parameters, their curvature is little dearer than their slopes.
  always_measures <- !is.null(objective$owners) || (limits$measures && is_cheap)
  local <- first_expansion(objective, point, curvature, always_measures && !likelihood$draws)
  last <- local %||% list(point = point, value = objective$at(point)$value)
  least_gain <- max(
    size * c(limits$tolerance, likelihood$draws * tuning$drawn_gain), likelihood$error
  )
  slack <- if (always_measures) 1 else min(2 * size, tuning$gain_slack)
  for (iteration in 0:limits$iterations) {
    last <- local %||% last
    gain <- if (!is.null(local)) newton_gain(local)
    if (!isTRUE(gain < Inf) || (limits$measures && is_wild(objective, local))) {
      return(stalled_optimum(objective, last))
    }
    if (!limits$measures && gain < least_gain) {
      value <- local$value + if (limits$leads) 0 else gain
      return(new_optimum(objective, local$point, value, "converged", local$curvature))
    }
    if (local$is_measured && gain < least_gain * slack) {
      return((if (is.null(local$left_out)) describe_peak else settle_draws)(objective, local))
    }
    if (iteration < limits$iterations) {
      local <- step_uphill(objective, local, always_measures || gain < least_gain)
    }
  }
  new_optimum(objective, local$point, local$value, "unfinished", local$curvature)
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

stencil_derivatives <- function(values, widths, links = NULL) {
  size <- length(widths)
  rises <- values[-1] - values[1]
  up <- rises[seq_len(size)]
  down <- rises[size + seq_len(size)]
  pairs <- stencil_pairs(size, links)
  curvature <- diag(-up - down, size)
  curvature[rbind(pairs, pairs[, 2:1])] <- up[pairs[, 1]] + up[pairs[, 2]] -
    rises[-seq_len(2 * size)]
  slope <- (up - down) / (2 * widths)
  list(value = values[1], slope = slope, curvature = curvature / tcrossprod(widths))
}

# From the value, slope and curvature that were `found`. Its `next_widths` would give the second
# difference that is `wanted`, and its `scales` are the conditional sds.
new_expansion <- function(objective, point, widths, found, is_measured = FALSE) {
  rough <- min(tuning$errors_in_difference * objective$likelihood$error, 1)
  wanted <- max(tuning$second_difference, 1e-9 * abs(found$value), rough)
  diagonal <- abs(diag(found$curvature))
  excess <- widths^2 * pmax(diagonal / wanted, (found$slope / wanted / 1e4)^2)
  excess[!is.finite(excess)] <- 1e4
  bounded <- tuning$bounded_width * (wanted / tuning$second_difference)^(1 / 4)
  widest <- ifelse(objective$bounded, bounded, 1e12 * pmax(abs(point), 1))
  local <- c(found, list(
    point = point, widths = widths, is_measured = is_measured, wanted = wanted,
    next_widths = pmin(widths * pmin(1 / sqrt(excess), 1e3), widest),
    scales = 1 / sqrt(pmax(diagonal, 1e-4 * wanted / widths^2))
  ))
  correlations <- found$curvature * tcrossprod(local$scales)
  if (all(is.finite(correlations))) {
    shape <- conjugate_axes(correlations, objective$owners)
    local[c("axes", "bends")] <- list(local$scales * shape$vectors, shape$values)
  }
  local
}

first_expansion <- function(objective, point, curvature, measures) {
  before <- list(next_widths = first_lengths(point, objective$bounded) / 100)
  if (length(curvature) > 0 && all(is.finite(curvature))) {
    guess <- list(value = 0, slope = 0 * point, curvature = curvature)
    before <- new_expansion(objective, point, before$next_widths, guess)
  }
  expand_at(objective, point, before, measures)
}

expand_at <- function(objective, point, before, measures) {
  local <- if (!measures) expand_slope(objective, point, before)
  local %||% expand_fully(objective, point, before$next_widths)
}

# NULL if no widths keep the values finite. Near an inflection a width can swing to and fro, and
# among many coordinates one will, so each reversal after the first halves its changes.
expand_fully <- function(objective, point, widths) {
  changes <- reversals <- 0
  for (attempt in 1:12) {
    result <- objective$at(stencil_points(point, widths, objective$links), use = "stencil")
    if (result$value[1] == -Inf) break
    found <- stencil_derivatives(result$value, widths, objective$links)
    local <- new_expansion(objective, point, widths, found, TRUE)
    slack <- if (local$wanted > 100 * tuning$second_difference) 3 else tuning$width_slack
    is_finite <- !is.null(local$axes)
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
# Hall, Hall and Hausman 1974). `scores` has a row for each term. NULL if they are too few.
score_products <- function(scores) {
  if (length(scores) == 0 || !all(is.finite(scores))) {
    return(NULL)
  }
  scores <- scores[rowSums(scores != 0) > 0, , drop = FALSE]
  if (nrow(scores) >= tuning$terms_each[["step"]] * ncol(scores) && all(colSums(scores != 0) > 0)) {
    crossprod(scale(scores, scale = FALSE))
  }
}

# From forward differences, with the curvature that `before` had, or after a long step that of the
# scores. NULL if there is neither, or the differences fail.
expand_slope <- function(objective, point, before) {
  widths <- before$next_widths
  result <- objective$at(point + widths * cbind(0, diag(length(point))), use = "stencil")
  step <- point - before$point
  is_far <- is.null(before$axes) || sum(before$slope * step) > tuning$scoring_gain
  curvature <- if (is_far && length(result$terms) > 0) {
    score_products(t(t(result$terms[, -1, drop = FALSE] - result$terms[, 1]) / widths))
  }
  if (is.null(curvature) && !is.null(before$axes)) {
    curvature <- crossprod(sqrt(abs(before$bends)) * t(before$axes / before$scales^2))
  }
  if (is.null(curvature) || !all(is.finite(result$value))) {
    return(NULL)
  }
  slope <- (result$value[-1] - result$value[1]) / widths + diag(curvature) * widths / 2
  change <- before$slope - slope
  pushed <- if (length(step) > 0) drop(curvature %*% step)
  if (isTRUE(sum(step * change) > 0.01 * sum(step * pushed))) {
    curvature <- curvature + tcrossprod(change) / sum(step * change) -
      tcrossprod(pushed) / sum(step * pushed)
  }
  found <- list(value = result$value[1], slope = slope, curvature = curvature)
  local <- new_expansion(objective, point, widths, found)
  if (!is.null(local$axes)) local
}

# Newton's step with Marquardt's damping, a column for each. Absolute values make a saddle repel.
damped_steps <- function(local, dampings = tuning$dampings[1]) {
  local$axes %*% (drop(local$slope %*% local$axes) / outer(abs(local$bends), dampings, `+`))
}

newton_gain <- function(local) sum(local$slope * damped_steps(local)) / 2

# The point after the best of a batch of steps, or NULL if none gains. Far from the maximum Newton's
# step would let one noise parameter explain all the misfit, so some move each coordinate uphill at
# one pace.
search_steps <- function(objective, local) {
  steps <- damped_steps(local, tuning$dampings)
  paced <- sign(local$slope) *
    ifelse(objective$bounded, tuning$bounded_length, abs(local$point) / 3)
  steps <- cbind(steps, clamp(steps[, 1:2, drop = FALSE], abs(paced)), paced)
  steps <- limit_own_steps(objective, local, steps)
  if (objective$likelihood$batch == 1) steps <- steps[, c(1, 3, 5), drop = FALSE]
  at_once <- max(1, objective$likelihood$batch %/% ncol(steps))
  multiples <- tuning$step_multiples
  # A curvature that is only a guess is better measured than searched along.
  if (!local$is_measured && at_once == 1) multiples <- multiples[c(1, 4, 5)]
  for (lengths in in_batches(multiples, at_once)) {
    tried <- limit_own_steps(objective, local, do.call(cbind, lapply(lengths, `*`, steps)))
    tried <- clamp(tried, ifelse(objective$bounded, 2 * tuning$bounded_length, Inf))
    values <- objective$at(local$point + tried, use = "rank")$value
    if (max(values) > local$value) {
      return(local$point + tried[, which.max(values)])
    }
  }
  NULL
}

# The expansion after one step, or NULL if there is none to take.
step_uphill <- function(objective, local, measures) {
  step <- drop(damped_steps(local))
  is_near <- newton_gain(local) < tuning$newton_gain &&
    all(abs(step[objective$bounded]) < tuning$newton_length)
  reached <- if (is_near) expand_at(objective, local$point + step, local, measures)
  # A curvature that has just been measured is worth more than a slight loss.
  borne <- if (measures && !local$is_measured) tuning$peak_gap else 1e-7
  if (isTRUE(reached$value > local$value - borne - 2 * objective$likelihood$error)) {
    return(reached)
  }
  # With draws a search costs about as much as the curvature, which also shows if they are rough.
  searches <- local$is_measured || !(is_near && objective$likelihood$draws)
  point <- if (searches) search_steps(objective, local)
  reached <- if (!is.null(point)) expand_at(objective, point, local, measures)
  reached %||% if (!local$is_measured) expand_fully(objective, local$point, local$next_widths)
}
