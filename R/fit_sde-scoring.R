# Fisher's scoring on the filter's likelihood, where a fitted surface would take too many runs.
#
# The log-likelihood is a sum of terms, one for each subject or row, whose scores are uncorrelated.
# Their outer products estimate the information (Berndt, Hall, Hall and Hausman 1974), so the two
# runs a parameter that give the slope give the curvature too.
#
# A `scorer` has `terms(point, replicate)`, which is NULL where the likelihood is 0. Besides those
# of any optimum, its `optimum` has the `scores`: a row for each term, averaged over recent rounds.

scoring_limits <- c(
  # Steps of blind particles that a fit aims to stay within, what a guided step costs in them, and
  # what its guides cost to plan, however few the particles.
  work = 2e10, guided_cost = 10, planning_cost = 1e4,
  # The runs that the ascent and the surface take, over the square of the number of parameters.
  surface_runs = 15,
  # The terms, in all and for each parameter, below which their products say too little.
  terms = 100, terms_each = 10,
  # The sd of a run above which its bias would mislead.
  noise = 4,
  # Near the top: the rounds, how many of them only forget the approach, and the share of a step.
  rounds = 24, forgetting = 8, gain = 0.5,
  # The Monte Carlo error that is aimed for, in standard errors.
  error = 0.04
)

# With `groups`, the term that each row belongs to.
new_scorer <- function(search, settings, groups) {
  search$problem$settings <- settings
  space <- free_space(search)
  terms <- function(point, replicate) {
    search$tick()
    reports <- try_likelihood(search$problem, to_values(space, point), replicate)$reports
    if (is.null(reports)) {
      return(NULL)
    }
    sums <- rowsum(reports$columns$log_lik, groups[reports$row])
    replace(numeric(max(groups)), as.integer(rownames(sums)), sums)
  }
  c(objective_of(search), list(terms = terms, settings = settings, groups = groups))
}

# The `height` and `noise` at a point. The terms are nearly independent, so two runs measure both.
measure_terms <- function(scorer, point, replicate) {
  runs <- cbind(scorer$terms(point, replicate), scorer$terms(point, replicate + 1))
  if (length(runs) < 2 * max(scorer$groups)) {
    return(list(height = -Inf, noise = Inf))
  }
  list(height = sum(runs) / 2, noise = sqrt(sum((runs[, 1] - runs[, 2])^2) / 2))
}

# The term of each row, or NULL. Random effects tie a subject's rows together.
term_groups <- function(problem, size) {
  data <- problem$data
  least <- max(scoring_limits[["terms"]], scoring_limits[["terms_each"]] * size)
  if (length(data$start) >= least) {
    return(data$subject)
  }
  has_rows <- length(unique(data$row_of)) >= least
  if (has_rows && length(problem$model$compiled$effects) == 0) seq_along(data$subject)
}

# NULL unless the surface is out of reach and scoring is not. Blind particles stand in for the
# default's where guides do not repay their cost.
scorer_for <- function(search) {
  problem <- search$problem
  settings <- problem$settings
  point <- search$optimum$point
  work <- scoring_limits[["surface_runs"]] * length(point)^2 * run_steps(problem) *
    settings$n_particles * scoring_limits[["guided_cost"]]
  groups <- term_groups(problem, length(point))
  if (!method_of(settings)$particles || work < scoring_limits[["work"]] || is.null(groups)) {
    return(NULL)
  }
  # A filter that looks ahead moves each row's part of the likelihood to earlier rows.
  if (!identical(groups, problem$data$subject)) settings$lag <- 0L
  choices <- list(settings)
  if (method_of(settings)$chooses_lag) choices[[2]] <- replace(settings, "method", "sir")
  scorers <- lapply(choices, new_scorer, search = search, groups = groups)
  noises <- vapply(scorers, function(scorer) measure_terms(scorer, point, 1)$noise, 0)
  counts <- vapply(choices, affordable_particles, 0, search = search)
  variances <- noises^2 * settings$n_particles / counts
  costs <- mapply(step_cost, choices, counts)
  # The noise at a start can be several times that at the top.
  suits <- costs <= step_budget(search) & variances < (4 * scoring_limits[["noise"]])^2
  if (min(noises) < Inf) scorers[[order(!suits, variances * costs)[1]]]
}

# Of one step of a run, in steps of blind particles.
step_cost <- function(settings, count) {
  if (!method_of(settings)$guided) {
    return(count)
  }
  scoring_limits[["planning_cost"]] + scoring_limits[["guided_cost"]] * count
}

step_budget <- function(search) {
  runs <- scoring_limits[["rounds"]] * 2 * (length(search$values) + 1)
  scoring_limits[["work"]] / (runs * run_steps(search$problem))
}

# As many as the limit on the work allows, but no fewer than it has.
affordable_particles <- function(settings, search) {
  fixed <- step_cost(settings, 0)
  count <- floor((step_budget(search) - fixed) / (step_cost(settings, 1) - fixed))
  max(min(count, search$most_particles), settings$n_particles)
}

# The scorer with the particles that would bring its `noise` to what is `wanted`, if affordable.
with_particles <- function(scorer, search, noise, wanted) {
  settings <- scorer$settings
  count <- min(settings$n_particles * (noise / wanted)^2, affordable_particles(settings, search))
  settings$n_particles <- as.integer(max(signif(count, 2), settings$n_particles))
  replace(new_scorer(search, settings, scorer$groups), "reach", scorer["reach"])
}

# How many standard errors a difference must span to stand clear of the noise.
radius_for <- function(noise) max(0.3, sqrt(2 * noise), noise)

# Each term's slope in each coordinate, from differences along the columns of `axes`. An axis
# shrinks until both its ends are valid.
difference_terms <- function(scorer, point, axes, replicate) {
  do.call(cbind, lapply(seq_along(point), function(j) {
    for (length in 4^-(0:5)) {
      ends <- lapply(c(length, -length), function(side) {
        scorer$terms(point + side * axes[, j], replicate + j)
      })
      if (all(lengths(ends) > 0)) {
        return((ends[[1]] - ends[[2]]) / (2 * length))
      }
    }
    numeric(max(scorer$groups))
  })) %*% solve(axes, tol = 0)
}

# Marquardt's damping of a step, until it is within the reach. `moves` has each axis in those units.
# Merely shortened, a step would be spent on the coordinate of which the scores say least.
damp_step <- function(step, moves) {
  for (damping in c(0, 2^(-4:60))) {
    damped <- solve(diag(length(step)) + damping * crossprod(moves), step, tol = 0)
    if (max(abs(moves %*% damped)) <= 1) break
  }
  damped
}

# Measures the scores again, which take this `share` in their average, and gives the optimum with
# new axes and Newton's `step` along them. The axes are turned at random in each round, which
# cancels most of the error that skewness gives to wide differences.
score_round <- function(scorer, optimum, share) {
  size <- length(optimum$point)
  optimum$round <- optimum$round + 1
  replicate <- 100 + optimum$round * (size + 2)
  normals <- stats::qnorm(core_fit_uniforms(scorer$settings$seed, replicate, size^2))
  axes <- optimum$axes %*% qr.Q(qr(matrix(normals, size)))
  optimum$fresh <- difference_terms(scorer, optimum$point, axes, replicate + 1)
  optimum$scores <- share * optimum$fresh + (1 - share) * (optimum$scores %||% optimum$fresh)
  radius <- radius_for(optimum$noise)
  # No axis more than doubles, or passes the reach.
  within <- radius * axes / scorer$reach(optimum$point)
  centred <- scale(optimum$scores, scale = FALSE)
  shape <- eigen(crossprod(rbind(centred %*% axes, within)), symmetric = TRUE)
  optimum$axes <- axes %*% t(t(shape$vectors) * pmin(radius / sqrt(pmax(shape$values, 0)), 2))
  optimum$step <- damp_step(
    drop(colSums(optimum$fresh) %*% optimum$axes) / radius^2,
    optimum$axes / scorer$reach(optimum$point)
  )
  optimum
}

# Climbs by line searches until two of them gain no more than the noise could. They are kept
# short, as a long one can land on the level ground near a bound.
approach_top <- function(scorer, optimum, max_iterations) {
  short <- list(height = scorer$height, reach = function(point) scorer$reach(point) / 3)
  calm <- 0
  for (iteration in seq_len(max_iterations)) {
    optimum <- score_round(scorer, optimum, if (calm == 0) 1 else 0.5)
    step <- drop(optimum$axes %*% optimum$step)
    best <- search_line(short, optimum$point, optimum$height, step / 2)
    reached <- measure_terms(scorer, best$point, 2 * iteration)
    gain <- reached$height - optimum$height
    if (gain > -optimum$noise) optimum[c("point", "height", "noise")] <- c(best["point"], reached)
    calm <- if (gain < max(optimum$noise, 0.5)) calm + 1 else 0
    if (calm == 2) break
  }
  optimum$settled <- calm == 2
  optimum
}

# Takes partial steps without looking, and keeps the `points` and their scores as `history`. The
# count starts again after a step that shows the top to lie beyond the axes.
hover_at_top <- function(scorer, optimum, max_iterations) {
  forgetting <- scoring_limits[["forgetting"]]
  history <- list()
  round <- restarts <- 0
  while (round < scoring_limits[["rounds"]]) {
    round <- round + 1
    optimum <- score_round(scorer, optimum, max(1 / (round + 1), 1 / forgetting))
    if (round <= forgetting && mean(optimum$step^2) > 1 && restarts < max_iterations) {
      restarts <- restarts + 1
      round <- 0
    }
    if (round > forgetting) history <- c(history, list(optimum[c("point", "fresh")]))
    step <- scoring_limits[["gain"]] * optimum$step
    point <- optimum$point + drop(optimum$axes %*% (step / max(1, abs(step))))
    reached <- measure_terms(scorer, point, 100 + (optimum$round + 1) * (length(point) + 2))
    if (reached$height == -Inf) next
    optimum$point <- point
    optimum$noise <- sqrt(0.75 * optimum$noise^2 + 0.25 * min(reached$noise, 2 * optimum$noise)^2)
  }
  c(optimum, list(history = history))
}

# The mean of the points (Polyak and Juditsky 1992), in the form that refine() gives. The noise's
# part in the outer products is measured between the rounds, and taken out.
average_rounds <- function(optimum) {
  count <- length(optimum$history)
  root <- optimum$axes / radius_for(optimum$noise)
  scores <- lapply(optimum$history, function(round) round$fresh %*% root)
  mean <- Reduce(`+`, scores) / count
  noise <- Reduce(`+`, lapply(scores, function(one) crossprod(one - mean))) / count / (count - 1)
  shape <- eigen(crossprod(mean) - noise, symmetric = TRUE)
  # The root was scaled to make these 1, unless the reach or the noise set its length.
  flat <- shape$values < 0.1
  firm <- t(t(shape$vectors[, !flat, drop = FALSE]) / sqrt(shape$values[!flat]))
  covariance <- tcrossprod(root %*% firm)
  gain <- root %*% tcrossprod(firm)
  error <- gain %*% noise %*% t(gain)
  slopes <- colSums(mean) %*% firm
  list(
    point = Reduce(`+`, lapply(optimum$history, `[[`, "point")) / count, axes = optimum$axes,
    noise = optimum$noise, covariance = covariance, error = error,
    flat = root %*% shape$vectors[, flat, drop = FALSE], doubtful = FALSE,
    imprecise = optimum$noise > scoring_limits[["noise"]] ||
      any(diag(error) > 0.2^2 * diag(covariance)),
    settled = all(abs(slopes) < 0.5 + 4 * sqrt(colSums(firm * (noise %*% firm))))
  )
}

# The search keeps its own filter. Its `scoring` has the settings of the one that placed the top.
fit_by_scoring <- function(search, scorer, max_iterations) {
  start <- search$values
  optimum <- search$optimum
  optimum[c("height", "noise")] <- measure_terms(scorer, optimum$point, 1)
  scorer <- with_particles(scorer, search, optimum$noise, scoring_limits[["noise"]] / 2)
  optimum$round <- 0
  scorer$reach <- with_units(scorer, optimum$point)$reach
  for (j in seq_along(optimum$point)) {
    optimum$axes[, j] <- fit_axis(
      scorer, optimum$point, optimum$height, optimum$axes[, j], depth_for(optimum$noise)
    )$axis
  }
  optimum <- approach_top(scorer, optimum, max_iterations)
  if (!optimum$settled) {
    search$scoring <- scorer$settings
    return(move_to(search, optimum))
  }
  # A round places the top to within noise / radius / sqrt(2) standard errors.
  averaged <- scoring_limits[["rounds"]] - scoring_limits[["forgetting"]]
  wanted <- 4 * averaged * scoring_limits[["error"]]^2
  count <- scorer$settings$n_particles
  scorer <- with_particles(scorer, search, optimum$noise, wanted)
  optimum$noise <- optimum$noise * sqrt(count / scorer$settings$n_particles)
  optimum <- average_rounds(hover_at_top(scorer, optimum, max_iterations))
  if (!optimum$settled) optimum$covariance <- NULL
  search$scoring <- scorer$settings
  restore_signs(move_to(search, optimum), start)
}
