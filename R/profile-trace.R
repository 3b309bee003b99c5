# Follows the ridge of the likelihood as one parameter moves.
#
# A `ridge` has the `likelihood`, its `peak` and the function that should `see` its evaluations. A
# `node` is the maximum with one parameter held: its `parameters`, the `point` that all their values
# make, the `curvature` in the free ones, its `log_lik` and its `se`. The peak has none held.

# From a fit's `record`. `purpose` is "profile" or "interval", which needs fewer digits. A parameter
# that cannot be negative is followed on the log scale.
new_ridge <- function(likelihood, record, see, purpose = "profile") {
  values <- stats::setNames(record$columns$estimate, record$columns$parameter)
  space <- new_space(record$scale_lower, record$upper)
  parameters <- with_implied_bounds(
    new_parameters(values, space, prior_function(record$prior, space)), likelihood
  )
  free <- parameters$free <- !names(values) %in% record$on_bound
  slopes <- exp(log_slopes(free_space(parameters), pack(parameters)))
  curvature <- invert_definite(unname(record$covariance)[free, free] / tcrossprod(slopes))
  runs <- ceiling(likelihood$is_noisy * (likelihood$error / tuning$node_error[[purpose]])^2)
  ridge <- list(
    likelihood = likelihood, see = see, limits = new_limits(30, purpose),
    runs = min(max(runs, 1), tuning$profile_runs)
  )
  ridge$peak <- new_node(
    replace(ridge, "runs", 2 * ridge$runs), parameters, if (!anyNA(curvature)) curvature
  )
  ridge
}

# For each column of `values`.
ridge_values <- function(ridge, parameters, values, use = "value") {
  keys <- if (ridge$likelihood$is_noisy) 1e6 + seq_len(ridge$runs) else 1
  runs <- vapply(keys, function(key) {
    evaluate_values(ridge$likelihood, parameters, values, ridge$see, key, use)$value
  }, numeric(ncol(values)))
  log_row_sums(matrix(runs, ncol(values))) - log(length(keys))
}

# A noisy value is from runs that no search has seen, since the best of many is too high.
new_node <- function(ridge, parameters, curvature, value = NULL) {
  if (is.null(value) || ridge$likelihood$is_noisy) {
    value <- ridge_values(ridge, parameters, as.matrix(parameters$values))
  }
  list(
    parameters = parameters, point = to_point(parameters$space, parameters$values),
    curvature = curvature, log_lik = value, se = ridge$likelihood$error / sqrt(ridge$runs)
  )
}

# How the ridge leaves the peak, for a unit of coordinate `i`, and that coordinate's standard error.
ridge_tangent <- function(peak, i) {
  free <- peak$parameters$free
  slope <- replace(0 * peak$point, i, 1)
  covariance <- if (free[i] && !is.null(peak$curvature)) invert_definite(peak$curvature)
  if (length(covariance) == 0 || anyNA(covariance)) {
    return(list(slope = slope, se = Inf))
  }
  own <- sum(free[seq_len(i)])
  list(
    slope = replace(slope, free, covariance[, own] / covariance[own, own]),
    se = sqrt(covariance[own, own])
  )
}

# The node at coordinate `i` of `guess`, searched from there or from the node `from`.
solve_node <- function(ridge, i, guess, from) {
  parameters <- from$parameters
  kept <- (seq_along(guess) != i)[parameters$free]
  parameters$free[i] <- FALSE
  guess[!parameters$free] <- replace(from$point, i, guess[i])[!parameters$free]
  guesses <- to_values(parameters$space, cbind(guess, replace(from$point, i, guess[i])))
  if (!any(parameters$free) || !identical(from$point, ridge$peak$point)) {
    values <- evaluate_values(ridge$likelihood, parameters, guesses, ridge$see)$value
    guesses <- guesses[, which.max(values), drop = FALSE]
  }
  limits <- replace(ridge$limits, "fixed", i)
  solve_from <- function(k) {
    parameters$values <- column_of(guesses, k)
    maximise(
      ridge$likelihood, parameters, limits, ridge$see, from$curvature[kept, kept, drop = FALSE]
    )
  }
  optimum <- solve_from(1)
  if (optimum$value == -Inf) {
    restart <- ridge$likelihood$restart %||% identity
    restart(column_of(guesses, ncol(guesses)))
    optimum <- solve_from(ncol(guesses))
  }
  new_node(ridge, optimum$parameters, optimum$curvature, optimum$value)
}

# The root of the deviance, which is the distance in standard errors where the likelihood is normal.
root_deviance <- function(log_lik, peak) sqrt(2 * pmax(peak - log_lik, 0))

# The `nodes` on one `side` of the peak, in order, among which each of the `depths` is within
# `slack` of a root of the deviance. It `is_open` if the profile levels off before that.
trace_side <- function(ridge, i, side, depths, slack) {
  trace <- list(nodes = list(ridge$peak), is_open = FALSE)
  for (attempt in seq_len(tuning$profile_points)) {
    nodes <- trace$nodes
    places <- vapply(nodes, function(node) side * (node$point[i] - ridge$peak$point[i]), 0)
    reached <- root_deviance(vapply(nodes, `[[`, 0, "log_lik"), ridge$peak$log_lik)
    wanted <- depths[vapply(depths, function(depth) all(abs(reached[-1] - depth) > slack), NA)][1]
    if (is.na(wanted)) break
    inner <- max(which(reached < wanted))
    if (inner == length(nodes) && is_level(ridge, i, side, places, nodes)) {
      trace$is_open <- TRUE
      break
    }
    place <- next_place(ridge, i, places, reached, inner, wanted)
    if (is.na(place)) {
      depths <- setdiff(depths, wanted)
      next
    }
    node <- node_beside(ridge, i, ridge$peak$point[i] + side * place, nodes, inner)
    trace$nodes <- mend_jump(ridge, i, append(nodes, list(node), inner), inner + 1)
  }
  trace
}

# Where the root of the deviance should be `wanted`, just beyond node `inner`. NA at a cliff.
next_place <- function(ridge, i, places, reached, inner, wanted) {
  if (inner < length(places)) {
    gap <- places[inner + 1] - places[inner]
    share <- (wanted - reached[inner]) / (reached[inner + 1] - reached[inner])
    return(
      if (gap > 1e-3 * places[inner + 1]) places[inner] + gap * min(max(share, 0.25), 0.9) else NA
    )
  }
  peak <- ridge$peak
  is_bounded <- peak$parameters$space$bounded[i]
  longest <- if (is_bounded) 4 * tuning$bounded_length else Inf
  if (inner == 1) {
    step <- wanted * ridge_tangent(peak, i)$se
    return(
      min(step, longest, if (step == Inf) 10 * first_lengths(peak$point[i], is_bounded) else Inf)
    )
  }
  last <- places[inner] - places[inner - 1]
  rise <- max(reached[inner] - reached[inner - 1], 0)
  ahead <- last * (wanted - reached[inner]) / rise
  places[inner] + min(ahead, 3 * max(last, places[inner] / 2), longest)
}

# Whether the profile has stopped changing, far towards a bound or towards infinity.
is_level <- function(ridge, i, side, places, nodes) {
  last <- length(nodes)
  if (last < 3) {
    return(FALSE)
  }
  space <- part_of_space(ridge$peak$parameters$space, i)
  gone <- if (space$both) min(places[last], side * nodes[[last]]$point[i]) else places[last]
  # A parameter that is held on this bound has come far already.
  bound_side <- if (space$both) sign(ridge$peak$point[i]) else 2 * space$only_upper - 1
  if (!ridge$peak$parameters$free[i] && side == bound_side) gone <- Inf
  nears_bound <- is.finite(if (side < 0) space$lower else space$upper)
  far <- if (nears_bound) tuning$profile_bound else max(tuning$scan_away)
  if (!space$bounded) far <- 100 * places[2]
  change <- abs(nodes[[last]]$log_lik - nodes[[last - 1]]$log_lik)
  gone > far && change < 10 * tuning$least_gain + 4 * nodes[[last]]$se
}

# Solves at `target` from node `from`, along the line through that and a neighbour.
node_beside <- function(ridge, i, target, nodes, from,
                        towards = from + if (from < length(nodes)) 1 else -1) {
  start <- nodes[[from]]
  slope <- if (from == 1 || towards < 1 || nodes[[towards]]$log_lik == -Inf) {
    if (from == 1) ridge_tangent(start, i)$slope else replace(0 * start$point, i, 1)
  } else {
    chord <- nodes[[towards]]$point - start$point
    chord / chord[i]
  }
  slope[!is.finite(slope)] <- 0
  solve_node(ridge, i, replace(start$point + slope * (target - start$point[i]), i, target), start)
}

# A profile that jumps beside the new node `k` has left its ridge, so the lower of the two nodes is
# solved again from the higher.
mend_jump <- function(ridge, i, nodes, k) {
  if (length(nodes[[k]]$point) == 1) {
    return(nodes)
  }
  depth <- function(j) root_deviance(nodes[[j]]$log_lik, ridge$peak$log_lik)
  distance <- function(j) abs(nodes[[j]]$point[i] - ridge$peak$point[i])
  again <- function(j, towards) {
    node <- node_beside(ridge, i, nodes[[j]]$point[i], nodes, k, towards)
    if (node$log_lik > nodes[[j]]$log_lik) nodes[[j]] <<- node
  }
  if (k < length(nodes) && nodes[[k + 1]]$log_lik > -Inf) {
    expected <- depth(k) * distance(k + 1) / distance(k)
    if (depth(k + 1) > tuning$profile_jump * expected + tuning$profile_spacing) again(k + 1, k - 1)
  }
  if (k > 2 && depth(k - 1) > depth(k) + tuning$profile_spacing / 2) again(k - 1, 0)
  nodes
}

trace_profile <- function(name, problem, record, depth, see) {
  ridge <- new_ridge(reopen_likelihood(problem, record), record, see)
  if (ridge$peak$log_lik == -Inf) {
    fail("stopped", "The likelihood is 0 at the estimates. Try a higher {.arg n_particles}.")
  }
  i <- match(name, record$columns$parameter)
  spacing <- tuning$profile_spacing
  depths <- rev(seq(depth + spacing * 2 / 3, spacing / 2, by = -spacing))
  sides <- lapply(c(-1, 1), trace_side, ridge = ridge, i = i, depths = depths, slack = spacing / 2)
  nodes <- c(rev(sides[[1]]$nodes), sides[[2]]$nodes[-1])
  each <- function(f) vapply(nodes, f, 0)
  curve <- list(
    value = each(function(node) node$parameters$values[[i]]),
    log_lik = each(function(node) node$log_lik), se = each(function(node) node$se)
  )
  space <- ridge$peak$parameters$space
  inside <- space$lower[i] < curve$value & curve$value < space$upper[i]
  c(
    take_lines(curve, curve$log_lik > -Inf & inside & !duplicated(curve$value)),
    list(
      at_bound = vapply(sides, `[[`, NA, "is_open"), space = space,
      peak = unlist(ridge$peak[c("log_lik", "se")])
    )
  )
}
