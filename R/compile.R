# Compiles a model's formulas into a graph, and says what its nodes are for. src/r/task.cpp reads
# the result. The core's states are the user's, then the random effects as standard normals, then
# the past values that lag() reads, then two for each exact series.

compile_model <- function(model, depths = NULL) {
  context <- new_context(model, depths)
  graph <- context$graph
  sections <- context$sections
  states <- sections$dynamics$name
  named <- define_all(context)
  dynamics <- compile_dynamics(context)
  initial <- compile_initial(context)
  events <- compile_events(context)
  context$is_discrete <- if (context$is_smooth) {
    function(nodes) logical(length(nodes))
  } else {
    sources <- cbind(dynamics$change, initial$initial, events$after_events)
    new_discreteness(graph, sources, dynamics$diffusion$row)
  }
  observations <- compile_observations(context)
  lags <- context$model$history$found()
  if (is.null(depths) && length(lags) > 0) {
    return(compile_model(model, lags))
  }
  categories <- context$model$categories$found()
  compiled <- c(
    list(
      states = states, effects = sections$random$name, series = sections$observations$name,
      covariates = covariate_names(model),
      held = (nzchar(rlang::names2(model$covariates)) & model$covariates == "constant") |
        covariate_names(model) %in% c(names(categories$labels), names(categories$allowed)),
      categories = categories, history = history_names(depths),
      state_nodes = context$state_nodes, dynamics = dynamics, effect_values = named$effects,
      owners = lapply(sections, `[[`, "owner"),
      bases = stats::setNames(context$declared$base, context$declared$name),
      reportable = c(
        stats::setNames(context$state_nodes[seq_along(states)], states), named$effects,
        named$definitions, observations$expected
      ),
      functions = context$functions, increments = context$increments,
      is_smooth = context$is_smooth, whole = which(context$is_discrete(context$state_nodes)),
      unmoved = integer() # until bind_functions() has tried the user's code
    ),
    initial, observations, events, context$conditions(),
    list(graph = graph$table())
  )
  if (!is.null(context$functions)) compiled$graph$functions <- list(state_count = length(states))
  compiled$needs <- covariate_needs(compiled)
  compiled
}

# Turns a list of records into a list of vectors, joining each field.
gather <- function(records) {
  fields <- unique(unlist(lapply(records, names)))
  lapply(stats::setNames(nm = fields), function(field) {
    unlist(lapply(records, `[[`, field), use.names = FALSE)
  })
}

# The core's `Scheme`.
schemes <- c(euler = 0L, rk4 = 1L, exponential = 2L, discrete = 3L, auto = 4L)

# The drift of each state, and the diffusion as a sparse matrix with a column for each noise.
# The terms with neither are its `jumps`, and any solver gives the `advanced` states. Its `change`
# reads all that those and the drift do.
compile_dynamics <- function(context) {
  graph <- context$graph
  section <- context$sections$dynamics
  terms <- gather(context$each_formula(section, function(scope, places) {
    terms <- as_terms(parse_form(scope$formula[[3]], scope), graph, scope$size)
    # Beside increments, an equation without a differential may keep a record, as dlast ~ x - last.
    is_map <- length(context$model$increments) > 0 && context$model$scheme == "discrete" &&
      all(terms$name == ".plain")
    plain <- terms$node[terms$name == ".plain"]
    if (!is_map && !all(graph$reads(plain, stepping_kinds))) {
      refuse_formula(scope$formula, c(
        "The equation has a term with neither {.code dt} nor a noise.",
        i = "Multiply the drift by {.code dt}, as in {.code dx ~ (a - x) * dt + dw}."
      ))
    }
    terms$copy <- places[terms$copy]
    terms
  }))
  terms <- lapply(terms, `[`, order(terms$copy))
  bare <- terms$copy[terms$name == "dw"]
  if (length(bare) > 1) {
    refuse_formula(section$formulas[[section$owner[bare[2]]]], c(
      "A bare {.code dw} stands in two equations, for {.code {section$name[bare[1:2]]}}.",
      i = "Write {.code dw1} and {.code dw2} for independent noises, or {.code dw1} in both to
           share one."
    ))
  }
  noisy <- !terms$name %in% c("dt", ".plain")
  noises <- unique(terms$name[noisy])
  still <- rep(zero_node, length(context$state_nodes))
  model <- context$model
  past <- model$history$nodes
  if (length(past) > 0) {
    sources <- history_sources(context)$source
    if (any(graph$reads(sources, stepping_kinds))) {
      fail("model", "{.fn lag} cannot take an increment. Keep it in a state, and lag that.")
    }
    shifts <- graph$node("sub", sources, past)
    still[match(past, context$state_nodes)] <- graph$node(
      "div", shifts, graph$leaf("constant", model$step)
    )
  }
  by_state <- function(name, others) {
    replace(others, terms$copy[terms$name == name], terms$node[terms$name == name])
  }
  drift <- by_state("dt", still)
  jumps <- if (".plain" %in% terms$name) by_state(".plain", rep(zero_node, length(still)))
  drawn <- context$step_noises$count()
  advanced <- if (!is.null(model$advance)) graph$call(TRUE, seq_along(section$name) - 1)
  parts <- list(jumps, if (!is.null(advanced)) replace(drift, seq_along(advanced), advanced))
  list(
    drift = drift, jumps = jumps, advanced = advanced,
    change = Reduce(function(a, b) graph$node("add", a, b), parts[lengths(parts) > 0], drift),
    diffusion = list(
      nodes = terms$node[noisy], row = terms$copy[noisy],
      column = drawn + match(terms$name[noisy], noises)
    ),
    increment_noise_count = drawn, noise_count = drawn + length(noises),
    scheme = schemes[[model$scheme]],
    discrete_step = if (model$scheme == "discrete") model$step else 0,
    noise_varies = any(graph$reads(terms$node[noisy], moving_kinds))
  )
}

find_family <- function(code, families, formula, also = NULL) {
  name <- show_code(if (is.call(code)) code[[1]] else code)
  if (!is.call(code) || !name %in% names(families)) {
    valid <- c(names(families), also)
    refuse_formula(formula, c(
      "{.code {name}} is not a distribution that can stand here.",
      if (is.call(code) && grepl("^[A-Za-z]", name)) suggest(name, valid),
      i = "The choices are {.fn {valid}}."
    ))
  }
  families[[name]]
}
