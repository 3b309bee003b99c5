# Maximises a noisy objective by rounds of runs around a moving centre, to which a surface is
# fitted.
#
# A `frame` has the centre as its `point`, the `noise` of a run near it, and `axes`: columns along
# which the objective drops by about `depth` either way. Its `prior` is a guess at the curvature,
# and its `key` the last that was used. A `design` has the `points`, `values`, `keys` and
# `efforts` of the runs.

maximise_noisy <- function(objective, point, curvature, limits) {
  if (objective$at(point)$value == -Inf) {
    return(new_optimum(objective, point, -Inf, "unfinished"))
  }
  frame <- first_frame(objective, point, curvature, limits)
  design <- surface <- NULL
  rounds <- walls <- spent <- 0
  for (iteration in seq_len(limits$iterations)) {
    likelihood <- objective$likelihood
    runs <- run_round(objective, frame, rounds)
    frame$key <- max(runs$keys)
    share <- length(runs$keys) * likelihood$effort / likelihood$budget
    spent <- spent + share
    if (mean(runs$values == -Inf) > 1 / 8) {
      if ((walls <- walls + 1) > 4) break
      frame[c("axes", "depth")] <- list(frame$axes / 2, frame$depth / 4)
      next
    }
    frame <- with_scores(frame, runs$scores, rounds)
    design <- join_runs(design, runs, frame)
    surface <- fit_surface(design, frame, likelihood, surface$sizes)
    frame$noise <- surface$sizes[4] * frame$depth
    step <- surface_step(surface)
    if (sqrt(sum(step^2)) > 1) {
      frame <- approach(objective, frame, surface, step)
      rounds <- 0
      next
    }
    move <- drop(frame$axes %*% step)
    frame <- move_frame(objective, frame, surface, step)
    frame <- suit_depth(frame, surface, length(design$keys), likelihood$draws)
    surface <- fit_surface(design, frame, likelihood, surface$sizes, 1)
    optimum <- replace(describe_surface(objective, frame, surface, move), "spent", spent)
    rounds <- rounds + 1
    if (!limits$measures && sum(step^2) < 0.25) {
      return(optimum)
    }
    demand <- judge_precision(optimum, likelihood, rounds, share)
    if (demand$effort > likelihood$effort) {
      frame$noise <- frame$noise * (likelihood$effort / demand$effort)^likelihood$rate
      objective <- with_effort(objective, demand$effort)
      rounds <- 0
    } else if (demand$is_met) {
      # Against a wall, what looks flat is only too short to show a curvature.
      if (walls > 0 && ncol(optimum$flat) > 0) break
      return(optimum)
    }
  }
  value <- objective$at(frame$point)$value
  new_optimum(objective, frame$point, value, "unfinished", noise = frame$noise)
}

# The `effort` to go on with after so many `rounds` around the maximum, each of which takes a
# `share` of the budget, and whether the demand for precision `is_met`. Each round gains less than
# the last, so the demand eases as they and the budget are used up.
judge_precision <- function(optimum, likelihood, rounds, share) {
  spent <- optimum$spent
  most_ease <- tuning$accepted_error / tuning$target_error - 1
  allowed <- 1 + max(rounds / tuning$most_rounds, min(2 * spent, 1) * most_ease)
  is_slow <- rounds == tuning$patient_rounds && (optimum$excess > 1.5 * allowed || optimum$doubtful)
  excess <- if (is_slow) Inf else optimum$noise / tuning$run_noise[["fit"]]
  affordable <- sqrt(max(1 - spent, 0) / (tuning$most_rounds / 2 * share))
  # The noise falls towards the maximum, so effort that cannot be given up again waits for that.
  is_early <- rounds == 1 && affordable < excess
  raised <- if (!is_early) with_more_effort(likelihood, min(excess, affordable))
  is_poor <- optimum$doubtful || optimum$excess > tuning$warning_error / tuning$target_error
  is_done <- (!is_poor && optimum$excess < allowed) || rounds >= tuning$most_rounds ||
    (spent >= 1 + is_poor * tuning$overdraft && rounds >= tuning$patient_rounds)
  # The error of a flat direction is in no excess, and a few rounds can miss its slope.
  least <- if (ncol(optimum$flat) > 0) tuning$patient_rounds else tuning$least_rounds
  list(effort = (raised %||% likelihood)$effort, is_met = is_done && rounds >= least)
}

# The higher terms grow as the cube of the radius, and can be borne as far as there are `runs` to
# fit them. Axes that cannot grow leave the design shallow. The noise of `draws` with one key
# shrinks with the design, so a smaller one is no better.
suit_depth <- function(frame, surface, runs, draws) {
  sizes <- surface$sizes
  size <- length(frame$point)
  # A guess that is this far off says less than the axes do.
  if (sizes[1] > 4) frame$prior <- curvature_in_coordinates(frame, diag(2, size))
  borne <- min(sqrt(2 * runs / choose(size + 2, 3)), tuning$skew_in_noise)
  deeper <- (borne * sizes[4] / sqrt(sum(sizes[2:3]^2)))^(2 / 3)
  deeper <- min(max(deeper, if (draws) 1 else 0.5), max(1, mean(diag(surface$curvature)) / 1.6), 2)
  with_depth(frame, deeper * frame$depth)
}

# The radius grows with the dimension, as each coordinate has less of it.
with_depth <- function(frame, depth) {
  root <- sqrt(length(frame$point))
  least <- max(tuning$depth_limits[1], tuning$depth_in_noise * frame$noise)
  depth <- min(max(depth, least * root), tuning$depth_limits[2] * root)
  frame$axes <- frame$axes * sqrt(depth / frame$depth)
  replace(frame, "depth", depth)
}

# Without a curvature, each coordinate finds its own scale. A profile begins with its peak's noise.
first_frame <- function(objective, point, curvature, limits) {
  size <- length(point)
  if (is.null(curvature)) point <- pace_coordinates(objective, point)
  noise <- objective$likelihood$error
  if (limits$measures || limits$leads) {
    noise <- with_noise(objective$likelihood, unpack(objective$parameters, point))$error
  }
  frame <- list(point = point, noise = noise, key = 1 + tuning$noise_runs, depth = 1, axes = 0)
  frame <- with_depth(frame, tuning$first_depth)
  frame$lengths <- first_lengths(point, objective$bounded)
  if (is.null(curvature)) {
    frame$value <- objective$at(point)$value
    for (j in seq_len(size)) frame <- fit_length(objective, frame, j)
    curvature <- diag(2 * frame$drops / frame$lengths^2, size)
  }
  frame$axes <- principal_axes(
    diag(frame$lengths, size), curvature * tcrossprod(frame$lengths) / (2 * frame$depth),
    longest_moves(objective, frame$point, frame$lengths), c(1e-6, 1e6)
  )
  c(frame, list(prior = curvature))
}

# Steps in one coordinate at a time. Far from the maximum, Newton's method would let one noise
# parameter explain all the misfit, which can be a peak of its own. This moves them all at one pace,
# which begins short, lest the first make up for what is wrong with a later one.
pace_coordinates <- function(objective, point) {
  value <- objective$at(point)$value
  paces <- rep(tuning$first_pace, length(point))
  for (sweep in 1:30) {
    before <- point
    for (j in seq_along(point)) {
      tried <- c(paces[j], -sign(paces[j]) * tuning$first_pace)
      paces[j] <- -tried[2]
      for (pace in tried) {
        trial <- point
        trial[j] <- if (objective$bounded[j]) trial[j] + pace else trial[j] * 1.5^pace
        reached <- if (trial[j] != before[j]) objective$at(trial)$value
        if (!isTRUE(reached > value + tuning$first_depth * sqrt(length(point)))) next
        point <- trial
        value <- reached
        paces[j] <- clamp(2 * pace, tuning$bounded_length)
        break
      }
    }
    if (identical(point, before)) break
  }
  point
}

# Finds a length along coordinate `j` over which the objective clearly `drops`, and moves to a side
# that is clearly higher. It keeps the `value` at the frame's point.
fit_length <- function(objective, frame, j) {
  length <- frame$lengths[j]
  longest <- if (objective$bounded[j]) tuning$bounded_length else 1e30
  for (attempt in 1:40) {
    points <- frame$point + (seq_along(frame$point) == j) %o% c(length, -length)
    values <- objective$at(points)$value
    decrease <- abs(frame$value - mean(values))
    excess <- decrease / max(frame$depth, tuning$drop_in_noise * frame$noise)
    if (excess > 3) longest <- length / 1.5
    if (excess <= 3 && (excess > 1 / 3 || length >= longest)) break
    length <- min(length * if (excess == Inf) 0.25 else min(max(excess^-0.5, 0.02), 10), longest)
  }
  is_found <- length < 1e30 && decrease < Inf
  frame$drops[j] <- if (is_found) decrease else 0
  if (is_found) frame$lengths[j] <- length
  if (max(values) > frame$value + frame$depth) {
    frame[c("point", "value")] <- list(points[, which.max(values)], max(values))
  }
  frame
}

# About how many runs a round takes among so many parameters.
round_runs <- function(size) 2.5 * size + 3

# Turns of the axes, each with a key of its own, until there are enough pairs.
run_round <- function(objective, frame, rounds) {
  count <- max(round(tuning$least_pairs / length(frame$point)), 1)
  keys <- frame$key + seq_len(count)
  shells <- tuning$shells[1 + (rounds * count + seq_len(count) - 1) %% length(tuning$shells)]
  turns <- Map(run_turn, keys, shells, list(objective), list(frame))
  runs <- gather(turns)
  dim(runs$points) <- c(length(frame$point), length(runs$keys))
  runs$scores <- if (length(runs$scores) > 0 && all(runs$values > -Inf)) {
    matrix(rowMeans(matrix(runs$scores, ncol = count)), ncol = length(frame$point))
  }
  runs
}

# Mirrored pairs along axes that are turned at random, and some runs near the centre. The `scores`
# are the slopes of the likelihood's terms, if it has any.
run_turn <- function(key, shell, objective, frame) {
  size <- length(frame$point)
  pairs <- seq_len(size)
  uniforms <- core_fit_uniforms(objective$likelihood$seed, key, size * ceiling(1.5 * size))
  normals <- matrix(stats::qnorm(uniforms), size)
  moves <- frame$axes %*% qr.Q(qr(normals[, pairs])) * shell
  near <- frame$axes %*% normals[, -pairs, drop = FALSE] * tuning$inner_shell / sqrt(size)
  points <- frame$point + cbind(near, moves, -moves)
  result <- objective$at(points, key, "design")
  ahead <- ncol(near) + pairs
  changes <- result$terms[, ahead, drop = FALSE] - result$terms[, size + ahead, drop = FALSE]
  list(
    points = points, values = result$value, keys = rep(key, ncol(points)),
    efforts = rep(objective$likelihood$effort, ncol(points)),
    scores = if (length(changes) > 0) changes %*% solve(moves, tol = 0) / 2
  )
}

# The prior becomes their outer products. They are averaged over the rounds, which takes out most of
# the noise.
with_scores <- function(frame, scores, rounds) {
  if (is.null(scores)) {
    return(frame)
  }
  share <- 1 / min(rounds + 2, tuning$patient_rounds)
  frame$scores <- share * scores + (1 - share) * (frame$scores %||% scores)
  replace(frame, "prior", list(score_products(frame$scores) %||% frame$prior))
}

offsets_in <- function(frame, points) solve(frame$axes, points - frame$point, tol = 0)

# The latest runs that are finite and near enough.
join_runs <- function(design, runs, frame) {
  points <- cbind(design$points, runs$points)
  values <- c(design$values, runs$values)
  is_near <- colSums(offsets_in(frame, points)^2) < tuning$kept_radius^2
  kept <- utils::tail(
    which(is_near & values > -Inf), max(tuning$most_runs, 2 * length(runs$values))
  )
  list(
    points = points[, kept, drop = FALSE], values = values[kept],
    keys = c(design$keys, runs$keys)[kept], efforts = c(design$efforts, runs$efforts)[kept]
  )
}

# With axes that suit the surface's curvature, as far as that can be believed.
move_frame <- function(objective, frame, surface, step) {
  frame$point <- frame$point + drop(frame$axes %*% step)
  longest <- longest_moves(objective, frame$point, frame$lengths)
  frame$axes <- principal_axes(frame$axes, surface$curvature / 2, longest, c(0.5, 2))
  frame
}

# Towards a maximum beyond the design: doubles a step while that gains. The surface is then all that
# is left of the runs so far.
approach <- function(objective, frame, surface, step) {
  unit <- step / sqrt(sum(step^2))
  longest <- min(
    2 * sqrt(sum(step^2)),
    2 / max(abs(frame$axes %*% unit) / longest_moves(objective, frame$point, frame$lengths))
  )
  value_at <- function(length) {
    objective$at(frame$point + frame$axes %*% (length * unit), frame$key)$value
  }
  best <- list(length = 0.5, value = surface$value)
  for (length in unique(pmin(2^(0:20), longest))) {
    value <- value_at(length)
    if (value < best$value - frame$noise * (length == 1)) break
    best <- list(length = length, value = value)
  }
  # A saddle on the way is no guess for the maximum.
  shape <- eigen(surface$curvature, symmetric = TRUE)
  concave <- shape$vectors %*% (pmax(shape$values, 0) * t(shape$vectors))
  frame$prior <- curvature_in_coordinates(frame, concave)
  move_frame(objective, frame, surface, best$length * unit)
}
