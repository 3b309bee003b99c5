# Compiles lag(). Each name that is lagged has a hidden state for each step back, after the random
# effects. A first pass finds how many, so `depths` is NULL in that.

new_history <- function(depths, first, graph) {
  nodes <- graph$leaf("state", first + seq_len(sum(depths)) - 1)
  found <- integer()
  list(
    depths = depths, nodes = nodes, found = function() found,
    back = function(names, steps) {
      found <<- vapply(split(c(found, steps), c(names(found), names)), max, 0)
      if (is.null(depths)) {
        return(graph$leaf("state", numeric(length(names))))
      }
      nodes[(cumsum(depths) - depths)[names] + steps]
    }
  )
}

history_names <- function(depths) sprintf(".%s.%d", rep(names(depths), depths), sequence(depths))

parse_lag <- function(code, scope) {
  model <- scope$model
  arguments <- match_arguments(code, c("x", "d"), scope$formula)
  x <- arguments[[1]]
  if (model$scheme != "discrete") {
    refuse_formula(scope$formula, '{.fn lag} needs {.code scheme = "discrete"}, and a {.arg step}.')
  }
  is_known <- all(vapply(c(arguments[2], as.list(x)[-(1:2)]), is_known_subscript, NA, scope))
  if (!(is.name(x) || is_call_to(x, "[")) || !is_known) {
    refuse_formula(scope$formula, "{.fn lag} takes a state or a definition, and a constant time.")
  }
  ago <- eval(arguments[[2]], c(scope$frame, model$constants), baseenv())
  steps <- rep_len(if (is.numeric(ago)) ago / model$step else NA, scope$size)
  if (!isTRUE(all(steps >= 0 & abs(steps - round(steps)) < 1e-6))) {
    refuse_formula(
      scope$formula, "The time in {.fn lag} must be a whole number of steps, and not below 0."
    )
  }
  check_limit("states", max(steps), "steps in a lag")
  names <- rep_len(if (is.name(x)) as.character(x) else known_elements(x, scope), scope$size)
  for (name in setdiff(names, model$names)) scope$lookup(name, scope)
  is_now <- steps < 0.5
  nodes <- integer(scope$size)
  if (any(is_now)) nodes[is_now] <- plain_values(names[is_now], scope)
  replace(nodes, !is_now, model$history$back(names[!is_now], round(steps[!is_now])))
}

known_elements <- function(code, scope) {
  base <- as.character(code[[2]])
  axes <- axes_for(base, length(code) - 2, scope)
  element_names(base, Map(subscript_on, as.list(code)[-(1:2)], axes, list(scope)))
}

plain_values <- function(names, scope) {
  scope$size <- length(names)
  form <- scope$lookup(names, scope)
  if (!is_plain(form)) refuse_formula(scope$formula, "{.fn lag} cannot take a differential.")
  form
}

# For each hidden state: the `source` that it takes in a step, the `value` that it is a past one of,
# and how long `ago` that was.
history_sources <- function(context) {
  history <- context$model$history
  if (length(history$nodes) == 0) {
    return(NULL)
  }
  scope <- new_scope(context$graph, context$lookup, quote(lag()), model = context$model)
  back <- sequence(history$depths)
  value <- rep(plain_values(names(history$depths), scope), history$depths)
  source <- ifelse(back == 1, value, c(NA, history$nodes)[seq_along(back)])
  list(source = source, value = value, ago = back * context$model$step)
}

# The hidden states at the start: each value at the `initial` states, as they were that long ago.
initial_history <- function(context, initial) {
  graph <- context$graph
  past <- history_sources(context)
  if (is.null(past)) {
    return(NULL)
  }
  if (any(inputs_of(graph$table(), past$value) > length(initial))) {
    fail("model", c(
      "A definition in {.fn lag} itself has a lag, so its past before {.arg t0} is not known.",
      i = "Make it a state, with a formula in {.arg initial}."
    ))
  }
  nodes <- substitute_states(graph, past$value, initial)
  for (ago in unique(past$ago[graph$reads(nodes, "time")])) {
    then <- graph$node("sub", graph$leaf("time", 0), graph$leaf("constant", ago))
    own <- past$ago == ago
    nodes[own] <- substitute_leaves(graph, nodes[own], "time", function(op, value) then)
  }
  nodes
}
