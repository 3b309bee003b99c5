# Maximises the likelihood with one parameter held.
#
# A `ridge` has the `problem`, the `space`, the `point` of the estimates and their `covariance`
# there, the `noise` of one run, how many `replicates` give a height, and the height at the `top`.
# It has the `fit` too if fit_sde() is the faster way to solve a value.
# A `node` is one solved value: its whole `point`, the `axes` of the other parameters' ascent, and
# its `log_lik` and `se`.

new_ridge <- function(fit, record, settings, tick) {
  values <- record$model$params[record$columns$parameter]
  problem <- new_problem(record$model, record$data, NULL, values, settings)
  # As in the fit, a parameter that cannot be negative is followed on the log scale.
  for (i in which(record$lower == -Inf & values > 0)) {
    below <- replace(values, i, -1e-3 * values[i])
    if (try_likelihood(problem, below, 1)$log_lik == -Inf) record$lower[i] <- 0
  }
  ridge <- c(normal_approximation(record), list(problem = problem, tick = tick))
  if (length(values) > 1 && has_fast_route(record)) {
    top <- c(log_lik = record$log_lik, se = record$log_lik_se)
    return(c(ridge, list(fit = fit, noise = 0, top = top)))
  }
  ridge <- with_noise(ridge)
  ridge$top <- fresh_height(ridge, ridge$point, 2 * ridge$replicates)
  if (ridge$top[["log_lik"]] == -Inf) {
    fail("stopped", "The likelihood is 0 at the estimates. Try a higher {.arg n_particles}.")
  }
  ridge
}

has_fast_route <- function(record) {
  record$route != "filter" && method_of(record$settings)$weighted
}

with_noise <- function(ridge, wanted_error = 0.05, most_replicates = 20) {
  is_random <- method_of(ridge$problem$settings)$particles
  objective <- list(height = height_of(ridge))
  ridge$noise <- if (is_random) measure_noise(objective, ridge$point, 8) else 0
  ridge$replicates <- min(max(ceiling((ridge$noise / wanted_error)^2), 1), most_replicates)
  ridge
}

run_on_ridge <- function(ridge, point, replicate) {
  if (!is.null(ridge$tick)) ridge$tick()
  try_likelihood(ridge$problem, to_values(ridge$space, point), replicate)
}

# The log-likelihood as a function that makes no run twice.
height_of <- function(ridge) {
  known <- list()
  function(point, replicate) {
    key <- paste(sprintf("%a", c(point, replicate)), collapse = " ")
    if (is.null(known[[key]])) known[[key]] <<- run_on_ridge(ridge, point, replicate)$log_lik
    known[[key]]
  }
}

# From runs that no search has seen, since the best of noisy heights is too high.
fresh_height <- function(ridge, point, count = ridge$replicates) {
  runs <- lapply(100 + seq_len(count), function(i) run_on_ridge(ridge, point, i)$reports)
  runs <- runs[lengths(runs) > 0]
  if (length(runs) == 0) {
    return(c(log_lik = -Inf, se = 0))
  }
  pooled <- pool_runs(runs, ridge$problem$data)
  se <- if (length(runs) > 1) pooled[[2]] else ridge$noise
  c(log_lik = pooled[[1]] + log(length(runs) / count), se = se)
}

# Near a bound the transformed scale is level, and an ascent would stay there. This walks each
# bounded coordinate inward until the height falls, and takes any clear gain.
leave_bounds <- function(height, point, space, slack) {
  inward <- ifelse(space$both, -sign(point), space$only_lower - space$only_upper)
  for (j in which(inward != 0)) {
    from <- point[j]
    for (distance in c(1:12, seq(14, 50, by = 2))) {
      trial <- replace(point, j, from + inward[j] * distance)
      gain <- height(trial, 1) - height(point, 1)
      if (gain < -slack) break
      if (gain > slack) point <- trial
    }
  }
  point
}

# The node with parameter `i` as in the `guesses`, the best of which starts the ascent.
solve_node <- function(ridge, i, guesses, axes, most_steps = 30) {
  whole <- height_of(ridge)
  point <- guesses[[which.max(vapply(guesses, whole, 0, 1))]]
  if (length(point) > 1 && whole(point, 1) > -Inf) {
    height <- function(others, replicate) whole(replace(point, -i, others), replicate)
    space <- new_space(ridge$space$lower[-i], ridge$space$upper[-i])
    objective <- new_objective(height, space$bounded)
    slack <- max(1e-3, 3 * ridge$noise)
    optimum <- list(point = point[-i], axes = axes, noise = ridge$noise)
    for (step in seq_len(most_steps)) {
      before <- height(optimum$point, 1)
      inside <- leave_bounds(height, optimum$point, space, slack)
      if (!identical(inside, optimum$point)) optimum <- first_optimum(inside, space$bounded)
      optimum <- newton_ascent(objective, optimum, 1)
      if (height(optimum$point, 1) - before < slack) break
    }
    point[-i] <- optimum$point
    axes <- optimum$axes
  }
  c(list(point = point, axes = axes), fresh_height(ridge, point))
}

# The same by fit_sde(), or NULL if that finds no maximum.
refit_node <- function(ridge, i, guess, axes) {
  if (!is.null(ridge$tick)) ridge$tick()
  settings <- ridge$problem$settings
  values <- to_values(ridge$space, guess)
  arguments <- c(settings[c("resampling", "ess_threshold", "threads", "seed")], list(
    ridge$fit,
    start = values[-i], params = values[i], n_particles = settings$n_particles, lag = settings$lag,
    lower = ridge$space$lower[-i], upper = ridge$space$upper[-i],
    filter = if (method_of(settings)$particles) "implicit" else "laplace", progress = FALSE
  ))
  fit <- tryCatch(
    suppressWarnings(do.call(fit_sde, arguments), classes = "implicitpf_warning"),
    implicitpf_error = function(error) NULL
  )
  record <- if (!is.null(fit)) estimation_of(fit)
  if (isTRUE(record$converged)) {
    point <- replace(to_point(ridge$space, replace(values, -i, coef(fit))), i, guess[i])
    list(point = point, axes = axes, log_lik = record$log_lik, se = record$log_lik_se)
  }
}
