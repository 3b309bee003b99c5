# Chooses the values of a profile. See profile-ridge.R for a `ridge` and a `node`.

# The node at the estimate. Its `slope` is how the ridge leaves it, by the normal approximation.
top_node <- function(ridge, i) {
  covariance <- ridge$covariance
  slope <- replace(covariance[, i] / if (ridge$unknown[i]) 1 else covariance[i, i], i, 1)
  axes <- first_optimum(ridge$point[-i], ridge$space$bounded[-i])$axes
  if (length(slope) > 1 && !any(ridge$unknown)) {
    given <- (covariance - covariance[i, i] * tcrossprod(slope))[-i, -i, drop = FALSE]
    axes <- covariance_root(given) * sqrt(2 * depth_for(ridge$noise))
  }
  c(list(point = ridge$point, axes = axes, slope = slope), ridge$top)
}

# The root of the deviance, which is the distance in standard errors where the likelihood is normal.
root_deviance <- function(log_lik, top) sqrt(2 * pmax(top - log_lik, 0))

# The `nodes` on one `side` of the estimate, about `spacing` apart in the root of the deviance,
# until that is past `reach`. They end `at_bound` if the profile levels off there first.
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
  guesses <- lapply(guesses, replace, i, target)
  if (is.null(ridge$fit)) {
    return(solve_node(ridge, i, guesses, from$axes))
  }
  refit_node(ridge, i, guesses[[1]], from$axes) %||%
    solve_node(with_noise(ridge), i, guesses, from$axes)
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
