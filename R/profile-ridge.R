# Follows the ridge of the likelihood along one parameter.
#
# A `ridge` has the `problem`, the `space`, the `point` of the estimates and their `covariance`
# there, the `noise` of one run, how many `replicates` give a height, and the height at the `top`.
# A `node` is one solved value: its whole `point`, the `axes` of the other parameters' ascent, and
# its `log_lik` and `se`.

new_ridge <- function(record, settings, tick, wanted_error = 0.05, most_replicates = 20) {
  values <- record$model$params[record$columns$parameter]
  problem <- new_problem(record$model, record$data, NULL, values, settings)
  # As in the fit, a parameter that cannot be negative is followed on the log scale.
  for (i in which(record$lower == -Inf & values > 0)) {
    below <- replace(values, i, -1e-3 * values[i])
    if (try_likelihood(problem, below, 1)$log_lik == -Inf) record$lower[i] <- 0
  }
  ridge <- c(normal_approximation(record), list(problem = problem, tick = tick))
  ridge$noise <- if (method_of(settings)$particles) {
    measure_noise(list(height = height_of(ridge)), ridge$point, 8)
  } else {
    0
  }
  ridge$replicates <- min(max(ceiling((ridge$noise / wanted_error)^2), 1), most_replicates)
  ridge$top <- fresh_height(ridge, ridge$point, 2 * ridge$replicates)
  if (ridge$top[["log_lik"]] == -Inf) {
    fail("stopped", "The likelihood is 0 at the estimates. Try a higher {.arg n_particles}.")
  }
  ridge
}

run_on_ridge <- function(ridge, point, replicate) {
  if (!is.null(ridge$tick)) ridge$tick()
  try_likelihood(ridge$problem, to_values(ridge$space, point), replicate)
}

# The log-likelihood as a function that makes no run twice.
height_of <- function(ridge) {
  known <- new.env()
  function(point, replicate) {
    key <- paste(sprintf("%a", c(point, replicate)), collapse = " ")
    if (is.null(known[[key]])) known[[key]] <- run_on_ridge(ridge, point, replicate)$log_lik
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

# The node at the estimate. Its `slope` is how the ridge leaves it, by the normal approximation.
top_node <- function(ridge, i) {
  covariance <- ridge$covariance
  slope <- if (ridge$unknown[i]) replace(0 * ridge$point, i, 1) else covariance[, i] / covariance[i, i]
  axes <- first_optimum(ridge$point[-i], ridge$space$bounded[-i])$axes
  if (length(slope) > 1 && !any(ridge$unknown)) {
    given <- (covariance - covariance[i, i] * tcrossprod(slope))[-i, -i, drop = FALSE]
    axes <- covariance_root(given) * sqrt(2 * depth_for(ridge$noise))
  }
  c(list(point = ridge$point, axes = axes, slope = slope), ridge$top)
}

# The root of the deviance, which is the distance in standard errors where the likelihood is normal.
root_deviance <- function(log_lik, top) sqrt(2 * pmax(top - log_lik, 0))

# The `nodes` on one `side` of the estimate, about `spacing` apart in the root of the deviance, until
# that is past `reach`. They end `at_bound` if the profile levels off there first.
trace_side <- function(ridge, i, side, reach, spacing = 0.6, most_nodes = 30) {
  nodes <- list(top_node(ridge, i))
  bounded <- ridge$space$bounded[i]
  nears_bound <- is.finite(if (side < 0) ridge$space$lower[i] else ridge$space$upper[i])
  step <- spacing * sqrt(ridge$covariance[i, i])
  if (step == 0) step <- if (bounded) 1 else 0.1 * max(abs(ridge$point[i]), 1e-3)
  at_bound <- FALSE
  while (length(nodes) < most_nodes && !at_bound) {
    places <- vapply(nodes, function(node) side * (node$point[i] - ridge$point[i]), 0)
    depths <- root_deviance(vapply(nodes, `[[`, 0, "log_lik"), ridge$top[["log_lik"]])
    last <- length(nodes)
    inner <- match(TRUE, diff(depths) > 1.7 * spacing & depths[-last] < reach, last)
    if (inner < last) {
      place <- mean(places[inner + 0:1])
    } else if (depths[last] < reach + spacing / 2) {
      if (last > 1) {
        step <- diff(places)[last - 1] * spacing / max(diff(depths)[last - 1], spacing / 2)
      }
      place <- places[last] + if (bounded) min(step, 4) else step
    } else {
      break
    }
    node <- node_at(ridge, i, ridge$point[i] + side * place, nodes, inner)
    nodes <- append(nodes, list(node), inner)
    # Ten units of the log scale are over four orders of magnitude nearer to the bound.
    past <- if (ridge$space$both[i]) min(place, side * node$point[i]) else place
    at_bound <- nears_bound && inner == last && past > 10 &&
      abs(node$log_lik - nodes[[last]]$log_lik) < 0.01 + 4 * node$se
  }
  list(nodes = nodes[-1], at_bound = at_bound)
}

# Solves at `target`, which lies just beyond node `inner`. The guesses are that node's optimum, and
# the line through it and a neighbour.
node_at <- function(ridge, i, target, nodes, inner) {
  from <- nodes[[inner]]
  slope <- from$slope
  if (length(nodes) > 1) {
    chord <- nodes[[if (inner < length(nodes)) inner + 1 else inner - 1]]$point - from$point
    slope <- chord / chord[i]
  }
  guesses <- list(from$point + slope * (target - from$point[i]), from$point)
  solve_node(ridge, i, lapply(guesses, replace, i, target), from$axes)
}

trace_profile <- function(name, ridge, reach) {
  i <- match(name, names(ridge$values))
  sides <- lapply(c(-1, 1), function(side) trace_side(ridge, i, side, reach))
  nodes <- c(rev(sides[[1]]$nodes), list(top_node(ridge, i)), sides[[2]]$nodes)
  value <- vapply(nodes, function(node) to_values(ridge$space, node$point)[[i]], 0)
  log_lik <- vapply(nodes, `[[`, 0, "log_lik")
  inside <- ridge$space$lower[i] < value & value < ridge$space$upper[i]
  curve <- list(value = value, log_lik = log_lik, se = vapply(nodes, `[[`, 0, "se"))
  c(
    take_lines(curve, log_lik > -Inf & inside & !duplicated(value)),
    list(at_bound = vapply(sides, `[[`, NA, "at_bound"))
  )
}
