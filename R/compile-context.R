# What the parts of the compiler share: the graph, the names, and the conditions on parameters.

new_context <- function(model, depths) {
  index <- model$index <- numbered_index(model$index)
  sections <- list(
    dynamics = expand_dynamics(model$dynamics, index),
    observations = expand_section(model$observations, index, "y ~ normal(x, 1)", several = TRUE),
    initial = expand_section(model$initial, index, "x ~ normal(0, 1)", several = TRUE),
    definitions = expand_section(model$definitions, index, "force ~ beta * I"),
    random = expand_section(model$random, index, "k ~ lognormal(0, 1)", several = TRUE),
    increments = expand_increments(model$increments, index)
  )
  for (name in c("dynamics", "definitions", "increments")) sections[[name]]$in_step <- TRUE
  states <- sections$dynamics$name
  check_limit("states", length(states), "states")
  graph <- new_graph()
  declared <- declare_names(model, sections)
  # What subscripts need to know.
  model[c("names", "axes", "categories")] <- list(
    declared$name, c(model$shapes, do.call(c, unname(lapply(sections, `[[`, "axes")))),
    new_categories()
  )
  forms <- input_forms(model, graph, declared)
  functions <- if (!is.null(model$functions)) {
    describe_functions(model, states, sections$observations$name)
  } else if (!is.null(model$advance)) {
    describe_advance(model, states)
  }
  effects <- graph$leaf("state", length(states) + seq_along(sections$random$name) - 1, "effect")
  model$history <- new_history(depths, length(states) + length(effects), graph)
  context <- list2env(c(
    list(
      model = model, graph = graph, sections = sections, declared = declared, functions = functions,
      state_nodes = c(unlist(forms[states], use.names = FALSE), effects, model$history$nodes),
      step_noises = new_inputs(graph, "noise", length(sections$increments$name)),
      increments = list(), is_smooth = length(model$increments) == 0
    ),
    new_conditions(graph, length(model$params))
  ))
  if (!is.null(model$functions)) forms <- c(forms, call_forms(graph, functions))
  lookup <- context$lookup <- new_lookup(forms, declared, new_definer(context))
  # Calls f(scope, places) for each formula of a section that is not wholly overridden.
  context$each_formula <- function(section, f, chosen = seq_along(section$formulas)) {
    lapply(chosen[lengths(section$places[chosen]) > 0], function(k) {
      frame <- section$frames[[k]]
      size <- max(1L, lengths(frame))
      scope <- new_scope(graph, lookup, section$formulas[[k]], user_functions, model, frame, size)
      f(c(scope, in_step = isTRUE(section$in_step)), section$places[[k]])
    })
  }
  context
}

# Definitions, effects and increments are made when they are first needed: see new_lookup().
new_definer <- function(context) {
  begun <- character()
  function(name, scope) {
    kind <- Find(function(kind) name %in% context$sections[[kind]]$name, c("random", "increments"))
    kind <- kind %||% "definitions"
    section <- context$sections[[kind]]
    owner <- section$owner[match(name, section$name)]
    if (is.na(owner)) {
      return(NULL)
    }
    if (paste(kind, owner) %in% begun) {
      refuse_formula(scope$formula, "The definition of {.code {name}} depends on itself.")
    }
    begun <<- c(begun, paste(kind, owner))
    context$each_formula(section, chosen = owner, function(scope, places) {
      form <- switch(kind,
        random = compile_effect(scope, places, context),
        increments = compile_increment(scope, places, context),
        parse_form(scope$formula[[3]], scope)
      )
      stats::setNames(split_copies(form, length(places)), section$name[places])
    })[[1]]
  }
}

# The nodes of the random effects, and of the definitions that have a value between steps.
define_all <- function(context) {
  lapply(c(effects = "random", definitions = "definitions", "increments"), function(kind) {
    section <- context$sections[[kind]]
    nodes <- stats::setNames(rep(NA_integer_, length(section$name)), section$name)
    context$each_formula(section, chosen = order_formulas(section), function(scope, places) {
      form <- scope$lookup(section$name[places], scope)
      if (is_plain(form)) nodes[places] <<- form
    })
    nodes <- nodes[!is.na(nodes)]
    nodes[!context$graph$reads(nodes, stepping_kinds)]
  })
}

# Collects what bind_model() must do with each run's parameters.
new_conditions <- function(graph, param_count) {
  checks <- formulas <- covariances <- derived <- list()
  params <- new_inputs(graph, "param", param_count)
  list(
    # Only nodes that depend on the parameters alone can be checked.
    check = function(nodes, range, what, formula) {
      nodes <- unique(nodes[!graph$reads(nodes)])
      formulas[[length(formulas) + 1]] <<- formula
      check <- list(node = nodes, range = range, what = what, formula = length(formulas))
      checks[[length(formulas)]] <<- lapply(check, rep_len, length(nodes))
    },
    check_covariance = function(nodes, definite, formula) {
      check <- list(nodes = nodes, definite = definite, formula = formula)
      if (!any(graph$reads(nodes))) covariances[[length(covariances) + 1]] <<- check
    },
    derive = function(code, variables, size, formula) {
      part <- list(code = code, variables = variables, size = size, formula = formula)
      derived[[length(derived) + 1]] <<- part
      params$take(size^2)
    },
    conditions = function() {
      list(
        checks = gather(checks), checked = formulas, covariances = covariances, derived = derived
      )
    }
  )
}
