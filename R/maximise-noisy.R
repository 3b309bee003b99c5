# Maximises a noisy objective by rounds of runs around a moving centre, to which a surface is
# fitted.
#
# A `frame` has the centre as its `point`, the `noise` of a run there, and `axes`: columns along
# which the objective falls by about `depth` either way. Its `prior` is a guess at the curvature,
# and its `key` the last that was used. A `design` has the `points`, `values` and `keys` of the
# runs.

maximise_noisy <- function(objective, point, curvature, limits) {
  if (objective$at(point)$value == -Inf) {
    return(new_optimum(objective, point, -Inf, "unfinished"))
  }
  frame <- first_frame(objective, point, curvature)
  design <- surface <- NULL
  rounds <- walls <- spent <- 0
  for (iteration in seq_len(limits$iterations)) {
    runs <- run_round(objective, frame)
    frame$key <- max(runs$keys)
    share <- length(runs$keys) * objective$likelihood$effort / objective$likelihood$budget
    spent <- spent + share
    if (mean(runs$values == -Inf) > 1 / 8) {
      if ((walls <- walls + 1) > 4) break
      frame[c("axes", "depth")] <- list(frame$axes / 2, frame$depth / 4)
      next
    }
    frame <- with_scores(frame, runs, rounds)
    design <- join_runs(design, runs, frame)
    surface <- fit_surface(design, frame, surface)
    step <- surface_step(surface)
    if (sqrt(sum(step^2)) > 1) {
      frame <- approach(objective, frame, surface, step)
      rounds <- 0
      next
    }
    # The higher terms grow as the cube of the radius. Axes that cannot grow leave it shallow.
    deeper <- min(
      (surface$sizes[3] / surface$sizes[2])^(2 / 3), max(1, mean(diag(surface$curvature)) / 1.6)
    )
    # The noise of draws with one key shrinks with the design, so a smaller one is no better.
    deeper <- min(max(deeper, if (objective$likelihood$draws) 1 else 0.5), 2)
    frame <- with_depth(move_frame(objective, frame, surface, step), deeper * frame$depth)
    # A guess that is this far off says less than the axes do.
    if (surface$sizes[1] > 4) frame$prior <- 2 * frame$depth * crossprod(solve(frame$axes, tol = 0))
    rounds <- rounds + 1
    if (rounds == 1 && iteration > 1) frame <- with_noise(objective, frame)
    is_centred <- sqrt(sum(step^2)) < 0.5
    optimum <- describe_surface(objective, frame, fit_surface(design, frame, surface, FALSE))
    optimum$spent <- spent
    if (!limits$measures && is_centred) {
      return(optimum)
    }
    # Each round gains less than the last, so the demand eases as they and the budget are used up.
    allowed <- 1 + max(
      rounds / tuning$most_rounds, spent * (tuning$warning_error / tuning$target_error - 1)
    )
    is_precise <- !optimum$doubtful && optimum$excess < allowed
    is_slow <- rounds == tuning$patient_rounds && (
      optimum$excess > 1.5 * allowed || optimum$doubtful
    )
    excess <- if (is_slow) Inf else frame$noise / tuning$run_noise[["fit"]]
    affordable <- sqrt(max(1 - spent, 0) / (tuning$most_rounds / 2 * share))
    # The noise falls on the way up, so effort that cannot be given up again waits for the top.
    is_early <- rounds == 1 && affordable < excess
    raised <- if (!is_early) with_more_effort(objective$likelihood, min(excess, affordable))
    if (!is.null(raised)) {
      objective <- with_effort(objective, raised$effort)
      frame <- with_noise(objective, frame)
      design <- NULL
      rounds <- 0
      next
    }
    is_spent <- rounds >= tuning$most_rounds || spent >= 1 + optimum$doubtful * tuning$overdraft
    if ((is_centred || spent >= 1) && rounds >= tuning$least_rounds && (is_precise || is_spent)) {
      # Against a wall, what looks flat is only too short to show a curvature.
      if (walls > 0 && ncol(optimum$flat) > 0) break
      return(optimum)
    }
  }
  value <- objective$at(frame$point)$value
  new_optimum(objective, frame$point, value, "unfinished", noise = frame$noise)
}

# The radius grows with the dimension, as each coordinate has less of it.
with_depth <- function(frame, depth) {
  root <- sqrt(length(frame$point))
  least <- max(tuning$depth_limits[1], tuning$depth_in_noise * frame$noise)
  depth <- min(max(depth, least * root), tuning$depth_limits[2] * root)
  frame$axes <- frame$axes * sqrt(depth / frame$depth)
  replace(frame, "depth", depth)
}

# Measures the noise at the centre. Draws with one key share most of theirs, which does no harm.
with_noise <- function(objective, frame) {
  frame$noise <- if (objective$likelihood$draws) {
    drawn <- objective$at(frame$point + cbind(0, frame$axes), frame$key)
    sqrt(mean(jackknife_variances(left_out_rises(drawn$left_out)) / 2, na.rm = TRUE))
  } else {
    measure_noise(objective$likelihood, unpack(objective$parameters, frame$point), frame$key)
  }
  frame$key <- frame$key + tuning$noise_runs
  with_depth(frame, frame$depth)
}

# Without a curvature, each coordinate finds its own scale.
first_frame <- function(objective, point, curvature) {
  size <- length(point)
  if (is.null(curvature)) point <- pace_coordinates(objective, point)
  lengths <- first_lengths(point, objective$bounded)
  frame <- list(point = point, axes = diag(lengths, size), depth = tuning$first_depth, key = 1)
  if (is.null(curvature)) {
    frame <- with_noise(objective, frame)
    here <- objective$at(point)$value
    fitted <- vapply(seq_len(size), fit_length, numeric(2), objective, frame, here)
    lengths <- fitted[1, ]
    curvature <- diag(2 * fitted[2, ] / lengths^2, size)
  }
  frame$prior <- curvature
  frame$lengths <- lengths
  longest <- longest_moves(objective, point, frame$lengths)
  frame$axes <- principal_axes(
    diag(lengths, size), curvature * tcrossprod(lengths) / (2 * frame$depth), longest, c(1e-6, 1e6)
  )
  if (is.null(frame$noise)) with_noise(objective, frame) else frame
}

# Long steps in one coordinate at a time. Far from the maximum, Newton's method would let one noise
# parameter explain all the misfit, which can be a peak of its own. This moves them all at one pace.
pace_coordinates <- function(objective, point) {
  value <- objective$at(point)$value
  ways <- rep(1, length(point))
  for (sweep in 1:30) {
    before <- point
    for (j in seq_along(point)) {
      for (way in c(ways[j], -ways[j])) {
        trial <- replace(point, j, if (objective$bounded[j]) point[j] + way else point[j] * 1.5^way)
        reached <- objective$at(trial)$value
        if (reached < value + 2 * tuning$first_depth) next
        point <- trial
        value <- reached
        ways[j] <- way
        break
      }
    }
    if (identical(point, before)) break
  }
  point
}

# A length along coordinate `j` over which the objective clearly falls, and that fall.
fit_length <- function(j, objective, frame, here) {
  first <- length <- frame$axes[j, j]
  longest <- if (objective$bounded[j]) tuning$bounded_length else 1e30
  for (attempt in 1:40) {
    move <- replace(0 * frame$point, j, length)
    fall <- abs(here - mean(objective$at(frame$point + cbind(move, -move))$value))
    if (is.nan(fall)) fall <- Inf
    excess <- fall / max(frame$depth, tuning$fall_in_noise * frame$noise)
    if (excess > 3) longest <- length / 1.5
    if (excess <= 3 && (excess > 1 / 3 || length >= longest)) break
    length <- min(length * if (fall == Inf) 0.25 else min(max(excess^-0.5, 0.02), 10), longest)
  }
  if (length >= 1e30 || fall == Inf) c(first, 0) else c(length, fall)
}

# About how many runs a round takes among so many parameters.
round_runs <- function(size) 2.5 * size + 3

# Turns of the axes, each with a key of its own, until there are enough pairs.
run_round <- function(objective, frame) {
  keys <- frame$key + seq_len(ceiling(tuning$least_pairs / length(frame$point)))
  turns <- lapply(keys, run_turn, objective, frame)
  join <- function(name, by) do.call(by, lapply(turns, `[[`, name))
  list(
    points = join("points", cbind), values = join("values", c), keys = join("keys", c),
    scores = if (!anyNA(join("scores", c))) {
      Reduce(`+`, lapply(turns, `[[`, "scores")) / length(keys)
    }
  )
}

# Mirrored pairs along axes that are turned at random, and some runs near the centre. The `scores`
# are the slopes of the likelihood's terms, or NA.
run_turn <- function(key, objective, frame) {
  size <- length(frame$point)
  pairs <- seq_len(size)
  uniforms <- core_fit_uniforms(objective$likelihood$seed, key, size * ceiling(1.5 * size))
  normals <- matrix(stats::qnorm(uniforms), size)
  shell <- tuning$shells[1 + key %% length(tuning$shells)]
  moves <- frame$axes %*% qr.Q(qr(normals[, pairs])) * shell
  near <- frame$axes %*% normals[, -pairs, drop = FALSE] * tuning$inner_shell / sqrt(size)
  points <- frame$point + cbind(moves, -moves, near)
  result <- objective$at(points, key)
  changes <- result$terms[, pairs, drop = FALSE] - result$terms[, size + pairs, drop = FALSE]
  list(
    points = points, values = result$value, keys = rep(key, ncol(points)),
    scores = if (length(changes) > 0) changes %*% solve(moves, tol = 0) / 2 else NA
  )
}

# The prior becomes their outer products. They are averaged over the rounds, which takes out most of
# the noise.
with_scores <- function(frame, runs, rounds) {
  scores <- runs$scores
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
    keys = c(design$keys, runs$keys)[kept]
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
  inverse <- solve(frame$axes, tol = 0)
  frame$prior <- frame$depth * crossprod(inverse, surface$curvature %*% inverse)
  frame <- move_frame(objective, frame, surface, best$length * unit)
  if (best$value > surface$value + frame$depth) with_noise(objective, frame) else frame
}
