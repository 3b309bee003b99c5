# Which states bear on which, as the table of nodes shows.

# The numbers of the inputs of one kind that any of `nodes` depends on.
inputs_of <- function(graph, nodes, kind = "state") {
  seen <- logical(length(graph$op))
  while (length(nodes) > 0) {
    seen[nodes] <- TRUE
    nodes <- unique(c(graph$a[nodes], graph$b[nodes], graph$c[nodes]))
    nodes <- nodes[nodes > 0][!seen[nodes]]
  }
  if (kind == "state" && any(graph$op[seen] == "call")) {
    return(seq_along(graph$functions$scales)) # a function may read any state
  }
  unique(graph$value[seen & graph$op == kind]) + 1
}

# `states`, and those that bear on them through `nodes_of(states)`, however indirectly.
upstream <- function(graph, states, nodes_of) {
  fresh <- states
  while (length(fresh) > 0) {
    fresh <- setdiff(inputs_of(graph, nodes_of(fresh)), states)
    states <- c(states, fresh)
  }
  states
}

# The states that are uncertain at the start, and that no noise reaches at these parameters.
frozen_states <- function(model) {
  compiled <- model$compiled
  dynamics <- compiled$dynamics
  sizes <- core_constants(core_of(compiled), model$params, dynamics$diffusion$nodes)
  noisy <- dynamics$diffusion$row[is.na(sizes) | sizes != 0]
  is_frozen <- function(state) {
    sources <- upstream(compiled$graph, state, function(states) dynamics$drift[states])
    !any(sources %in% noisy) &&
      length(inputs_of(compiled$graph, compiled$initial[state], "noise")) > 0
  }
  # A few make the point, and a model can have thousands.
  quiet <- utils::head(setdiff(seq_along(compiled$states), noisy), 20)
  compiled$states[Filter(is_frozen, quiet)]
}

# The uncertain states that set an sd of the data or of a noise, and bear on no mean.
unlearnt_states <- function(model) {
  compiled <- model$compiled
  graph <- compiled$graph
  dynamics <- compiled$dynamics
  if (!compiled$gaussian$spread_varies && !dynamics$noise_varies) {
    return(NULL)
  }
  drift_of <- function(states) dynamics$drift[states]
  learnt <- upstream(graph, inputs_of(graph, compiled$gaussian$residuals), drift_of)
  sds <- c(compiled$gaussian$spreads, dynamics$diffusion$nodes[dynamics$diffusion$row %in% learnt])
  is_uncertain <- function(state) {
    sources <- upstream(graph, state, drift_of)
    any(sources %in% dynamics$diffusion$row) ||
      length(inputs_of(graph, compiled$initial[sources], "noise")) > 0
  }
  compiled$states[Filter(is_uncertain, sort(setdiff(inputs_of(graph, sds), learnt)))]
}
