# Compiles a model's formulas into a graph, and says what its nodes are for.

# Evaluated when the package is built.
build_id <- format(Sys.time(), "%Y%m%d%H%M%OS6")

# All that the graph depends on. It is a cache, and is rebuilt if any of this has changed.
model_source <- function(model) {
  parts <- c("dynamics", "observations", "initial", "definitions", "covariates", "reset")
  list(build_id, names(model$params), model[parts], model$functions)
}

compile_model <- function(model) {
  declared <- declare_names(model)
  named <- function(role) declared$name[declared$role == role]
  states <- named("state")
  graph <- new_graph()
  parts <- if (!is.null(model$functions)) describe_functions(model, states, named("observation"))
  lookup <- with_calls(new_lookup(graph, declared), graph, parts)
  scope_of <- function(formula) new_scope(graph, lookup, formula)

  dynamics <- compile_dynamics(model, states, scope_of)
  initial <- compile_initial(model, states, scope_of)
  observations <- compile_observations(model, scope_of)
  gaussian <- observations$gaussian
  calls <- if (!is.null(parts)) list(functions = call_table(parts, model, initial, graph))
  list(
    source = model_source(model),
    states = states,
    series = named("observation"),
    dynamics = dynamics,
    noise_count = max(0L, dynamics$diffusion$column),
    initial = initial$value,
    initial_noise_count = initial$noise_count,
    observations = observations$parts,
    correlated = which(vapply(observations$parts, `[[`, "", "family") == "mvnormal"),
    log_densities = observations$log_densities,
    deviances = observations$deviances,
    data_counts = observations$data_counts,
    information = observations$information,
    gaussian = if (!is.null(gaussian)) {
      c(gaussian, list(
        initial_means = initial$mean, initial_sds = initial$sd,
        spread_varies = any(graph$level(gaussian$spreads) == depends[["state"]])
      ))
    },
    checks = gather(c(initial$checks, observations$checks)),
    graph = c(graph$table(), calls)
  )
}

# Turns a list of records into a list of vectors, joining each field.
gather <- function(records) {
  fields <- unique(unlist(lapply(records, names)))
  lapply(stats::setNames(nm = fields), function(field) {
    unlist(lapply(records, `[[`, field), use.names = FALSE)
  })
}

# A condition on a node that depends on the parameters alone, to be checked at each run.
range_check <- function(node, range, what, section, index) {
  list(node = node, range = range, what = what, section = section, index = index)
}

# For each state, the number of the schedule's flag that empties it, or 0.
reset_flags <- function(model, states) {
  for (name in setdiff(model$reset, states)) {
    fail("model", c("{.code {name}} in {.arg reset} is not a state.", suggest(name, states)))
  }
  as.integer(states %in% model$reset)
}

parse_equation <- function(scope) {
  form <- parse_form(scope$formula[[3]], scope)
  if (is_plain(form) && scope$graph$is_zero(form)) {
    return(integer())
  }
  if (is_plain(form) || ".plain" %in% names(form)) {
    refuse_formula(scope$formula, c(
      "The equation has a term with neither {.code dt} nor a noise.",
      i = "Multiply the drift by {.code dt}, as in {.code dx ~ (a - x) * dt + dw}."
    ))
  }
  form
}

# The drift of each state, and the diffusion as a sparse matrix with a column for each noise.
compile_dynamics <- function(model, states, scope_of) {
  forms <- lapply(model$dynamics, function(formula) parse_equation(scope_of(formula)))
  bare <- which(vapply(forms, function(form) "dw" %in% names(form), NA))
  if (length(bare) > 1) {
    refuse_formula(model$dynamics[[bare[2]]], c(
      "A bare {.code dw} stands in two equations, for {.code {states[bare[1:2]]}}.",
      i = "Write {.code dw1} and {.code dw2} for independent noises, or {.code dw1} in both to
           share one."
    ))
  }
  terms <- unlist(forms)
  state <- rep(seq_along(forms), lengths(forms))
  noisy <- names(terms) != "dt"
  noises <- unique(names(terms)[noisy])
  graph <- scope_of(NULL)$graph
  drift <- rep(graph$leaf("constant", 0), length(states))
  drift[state[!noisy]] <- terms[!noisy]
  list(
    drift = drift,
    diffusion = list(
      nodes = unname(terms[noisy]), row = state[noisy], column = match(names(terms)[noisy], noises)
    ),
    noise_varies = any(graph$level(terms[noisy]) == depends[["state"]]),
    reset_by = reset_flags(model, states)
  )
}

compile_initial <- function(model, states, scope_of) {
  given <- vapply(model$initial, left_name, "", "x ~ normal(0, 1)")
  for (i in which(!given %in% states | duplicated(given))) {
    refuse_formula(model$initial[[i]], if (given[i] %in% states) {
      "The state {.code {given[i]}} has two initial values."
    } else {
      c("{.code {given[i]}} is not a state.", suggest(given[i], states))
    })
  }
  for (i in which(!states %in% given)) {
    refuse_formula(model$dynamics[[i]], c(
      "The state {.code {states[i]}} has no initial value.",
      i = "Add a formula such as {.code {states[i]} ~ 0} to {.arg initial}."
    ))
  }
  noise_count <- 0L
  parts <- lapply(match(states, given), function(index) {
    part <- compile_start(scope_of(model$initial[[index]]), index, noise_count)
    noise_count <<- noise_count + part$random
    part
  })
  nodes <- function(field) vapply(parts, `[[`, 0L, field)
  list(
    value = nodes("value"), mean = nodes("mean"), sd = nodes("sd"), noise_count = noise_count,
    checks = do.call(c, lapply(parts, `[[`, "checks"))
  )
}

# One state's initial value, which takes the noise numbered `noise` if it is random.
compile_start <- function(scope, index, noise) {
  graph <- scope$graph
  right <- scope$formula[[3]]
  parse_fixed <- function(code) {
    node <- parse_plain(code, scope)
    if (graph$level(node) > depends[["params"]]) {
      refuse_formula(scope$formula, "An initial value can depend on the parameters only.")
    }
    node
  }
  check <- function(node, range, what) range_check(node, range, what, "initial", index)
  if (!is.call(right) || show_code(right[[1]]) %in% names(user_functions)) {
    value <- parse_fixed(right)
    return(list(
      value = value, mean = value, sd = graph$leaf("constant", 0), random = FALSE,
      checks = list(check(value, "real", "initial value"))
    ))
  }
  family <- find_family(right, initial_families, scope$formula)
  bindings <- lapply(match_arguments(right, family$arguments, scope$formula), parse_fixed)
  names(bindings) <- family$arguments
  bindings$u <- graph$leaf("noise", noise)
  nodes <- lapply(family[c("value", "mean", "sd", "spread")], parse_template, bindings, graph)
  c(nodes, list(random = TRUE, checks = list(
    check(nodes$spread, "non_negative", show_code(family$spread)),
    check(bindings[[1]], "real", family$arguments[1])
  )))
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
