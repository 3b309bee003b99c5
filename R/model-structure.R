# What bears on what in a model, as the table of nodes shows.

# The numbers of the inputs of one kind that any of `nodes` depends on.
inputs_of <- function(graph, nodes, kind = "state") {
  seen <- reached_from(graph, nodes)
  # A function may read any of the user's states.
  called <- if (kind == "state" && any(graph$op[seen] == "call")) graph$functions$state_count
  unique(c(seq_len(called %||% 0), graph$value[seen & graph$op == kind] + 1))
}

# Which covariates each part of the model reads, as logical vectors, or a column for each series or
# event. Any of those read the ones `by_rows`. Those that random effects read are `fixed` for a
# subject. R functions may read any.
covariate_needs <- function(compiled) {
  count <- length(compiled$covariates)
  reads <- function(nodes) {
    if (count == 0) logical() else seq_len(count) %in% inputs_of(compiled$graph, nodes, "covariate")
  }
  series <- matrix(FALSE, count, length(compiled$series))
  for (part in if (count > 0) compiled$observations) {
    nodes <- cbind(part$arguments, part$limits, part$cov, part$density)
    if (any(reads(nodes))) series[, part$place] <- apply(nodes, 1, reads)
  }
  dynamics <- compiled$dynamics
  events <- matrix(
    vapply(compiled$event_parts, function(part) reads(part$value), logical(count)), count
  )
  solver <- compiled$functions$advance
  called <- calls_user_code(compiled)
  by_rows <- rowSums(cbind(series, events)) > 0
  if (!is.null(solver)) called <- advance_covariates(solver, by_rows)
  list(
    dynamics = reads(c(dynamics$change, dynamics$diffusion$nodes)) | called,
    fixed = reads(compiled$effect_values), initial = reads(compiled$initial), series = series,
    events = events, by_rows = by_rows,
    covariances = reads(unlist(lapply(compiled$correlated, `[[`, "covariance")))
  )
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

calls_user_code <- function(compiled) !is.null(compiled$functions)

carried_names <- function(compiled) c(compiled$states, compiled$effects, compiled$history)

# The states and effects that are uncertain at the start, and that no noise reaches at these
# parameters.
frozen_states <- function(model) {
  compiled <- model$compiled
  dynamics <- compiled$dynamics
  sizes <- constants_of(bind_model(model), dynamics$diffusion$nodes)
  noisy <- dynamics$diffusion$row[is.na(sizes) | sizes != 0]
  is_frozen <- function(state) {
    sources <- upstream(compiled$graph, state, function(states) dynamics$change[states])
    is_drawn <- function(nodes) length(inputs_of(compiled$graph, nodes, "noise")) > 0
    !any(sources %in% noisy) && !is_drawn(dynamics$change[sources]) &&
      is_drawn(compiled$initial[state])
  }
  # A few make the point, and a model can have thousands.
  quiet <- utils::head(setdiff(seq_along(compiled$initial), noisy), 20)
  carried_names(compiled)[Filter(is_frozen, quiet)]
}

# The uncertain states that set an sd of the data or of a noise, and bear on no mean.
unlearnt_states <- function(model) {
  compiled <- model$compiled
  graph <- compiled$graph
  dynamics <- compiled$dynamics
  if (!compiled$spread_varies && !dynamics$noise_varies) {
    return(NULL)
  }
  drift_of <- function(states) c(dynamics$change[states], compiled$after_events[states])
  learnt <- upstream(graph, inputs_of(graph, compiled$seen$residual), drift_of)
  sds <- c(compiled$seen$spread, dynamics$diffusion$nodes[dynamics$diffusion$row %in% learnt])
  is_uncertain <- function(state) {
    sources <- upstream(graph, state, drift_of)
    any(sources %in% dynamics$diffusion$row) ||
      length(inputs_of(graph, compiled$initial[sources], "noise")) > 0
  }
  carried_names(compiled)[Filter(is_uncertain, sort(setdiff(inputs_of(graph, sds), learnt)))]
}

# The series that read a sum which starts empty.
summed_series <- function(compiled) {
  graph <- compiled$graph
  starts <- compiled$initial[compiled$reset_states]
  empty <- compiled$reset_states[graph$op[starts] == "constant" & graph$value[starts] == 0]
  unlist(lapply(compiled$observations, function(part) {
    if (any(inputs_of(graph, c(part$arguments, part$density)) %in% empty)) part$place
  }))
}
