# Compiles the initial state and the random effects, as functions of standard normals.

check_left <- function(scope, places) {
  if (is_call_to(scope$formula[[3]], "mvnormal")) {
    if (length(scope$frame) > 0) refuse_formula(scope$formula, "{.fn mvnormal} cannot be indexed.")
  } else if (length(places) > scope$size) {
    refuse_formula(scope$formula, "Only {.fn mvnormal} takes several columns on the left.")
  }
}

# The `value` of a distribution at the normals `u`, that of a normal with `matched` moments, and
# its `sd`. One that is discrete, or has a shape that is random, leaves the model with no
# derivatives.
compile_distribution <- function(scope, u, context, take_noises = NULL) {
  graph <- scope$graph
  check_left(scope, u)
  if (is_call_to(scope$formula[[3]], "mvnormal")) {
    parts <- parse_mvnormal(scope, length(u), context)
    context$check_covariance(parts$cov, FALSE, scope$formula)
    context$check(parts$mean, "real", "mean", scope$formula)
    value <- correlate(graph, parts$mean, parts$cov, u)
    return(list(value = value, matched = value, sd = graph$node("sqrt", diag(parts$cov))))
  }
  draws <- compile_draws(scope, u, take_noises, context, c("mvnormal", "stationary"))
  family <- draws$family
  shapes <- unlist(draws$arguments[grepl("^(shape|df)", names(draws$arguments))])
  if (isTRUE(family$is_discrete) || any(graph$reads(shapes, random_kinds))) {
    context$is_smooth <- FALSE
    return(list(value = draws$value, matched = draws$value, sd = rep(zero_node, length(u))))
  }
  list(
    value = draws$value, matched = draws$build(bquote(.(family$mean) + .(family$sd) * u)),
    sd = draws$build(family$sd)
  )
}

compile_effect <- function(scope, places, context) {
  u <- context$state_nodes[length(context$sections$dynamics$name) + places]
  value <- compile_distribution(scope, u, context)$value
  if (any(scope$graph$reads(value, c("state", "time")))) {
    refuse_formula(scope$formula, "A random effect cannot depend on a state or on {.code t}.")
  }
  value
}

compile_initial <- function(context) {
  graph <- context$graph
  section <- context$sections$initial
  dynamics <- context$sections$dynamics
  states <- dynamics$name
  target <- match_states(section, states, "initial values")
  for (i in setdiff(seq_along(states), target)) {
    refuse_formula(dynamics$formulas[[dynamics$owner[i]]], c(
      "The state {.code {states[i]}} has no initial value.",
      i = "Add a formula such as {.code {states[i]} ~ 0} to {.arg initial}."
    ))
  }
  noises <- new_inputs(graph, "noise")
  stationary <- integer()
  parts <- gather(context$each_formula(section, function(scope, places) {
    right <- scope$formula[[3]]
    if (is_call_to(right, "stationary")) {
      match_arguments(right, character(), scope$formula)
      u <- noises$take(length(places))
      stationary <<- c(stationary, target[places])
      return(list(value = u, matched = u, sd = rep(one_node, length(u)), state = target[places]))
    }
    if (!is_leaf(right, scope) && !show_code(right[[1]]) %in% names(user_functions)) {
      u <- noises$take(length(places))
      return(c(compile_distribution(scope, u, context, noises$take), list(state = target[places])))
    }
    check_left(scope, places)
    value <- parse_plain(right, scope)
    context$check(value, "real", "initial value", scope$formula)
    list(value = value, matched = value, sd = rep(zero_node, scope$size), state = target[places])
  }))
  parts <- lapply(parts, `[`, order(parts$state))
  effects <- noises$take(length(context$sections$random$name))
  owner <- section$owner[order(target)]
  own_count <- length(states) + length(effects)
  has_history <- length(context$state_nodes) > own_count
  if (has_history && any(inputs_of(graph$table(), parts$value) > own_count)) {
    fail("model", "An initial value cannot use {.fn lag}.")
  }
  resolve <- function(nodes) {
    nodes <- resolve_initial(graph, c(nodes, effects), section$formulas[owner])
    c(nodes, initial_history(context, nodes))
  }
  initial <- resolve(parts$value)
  # What a reset returns to, with the effects as they are.
  can_reset <- !any(graph$reads(parts$value, "noise"))
  own <- context$state_nodes[-seq_along(states)]
  if (has_doses(context$model)) {
    restarts <- (if (can_reset) initial else context$state_nodes)[seq_along(states)]
    as_they_are <- function(op, value) own[value + 1]
    context$restarts <- substitute_leaves(graph, restarts, "noise", as_they_are)
  }
  list(
    stationary = stationary, can_reset = can_reset, initial = initial,
    matched_initial = resolve(parts$matched), initial_sds = parts$sd,
    initial_noise_count = noises$count(), initial_owners = owner
  )
}

# Puts the initial values in place of the states that they use. Each round doubles the length of
# the chains that are resolved, so what is left at the end is a circle.
resolve_initial <- function(graph, nodes, formulas) {
  for (round in seq_len(ceiling(log2(length(nodes))) + 2)) {
    waiting <- graph$reads(nodes, moving_kinds)
    if (!any(waiting)) {
      return(nodes)
    }
    nodes <- substitute_states(graph, nodes, nodes)
  }
  refuse_formula(formulas[[which(waiting)[1]]], "The initial value depends on itself.")
}
