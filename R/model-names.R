# The one namespace that a model's states, parameters, covariates, definitions and observations
# share.

is_noise <- function(name) grepl("^dw([0-9]+|_.+)?$", name)

left_name <- function(formula, example) {
  if (!is.name(formula[[2]])) {
    refuse_formula(formula, "The left side must be one name, as in {.code {example}}.")
  }
  as.character(formula[[2]])
}

state_name <- function(formula) {
  name <- left_name(formula, "dx ~ -x * dt + dw")
  if (!startsWith(name, "d") || nchar(name) < 2) {
    refuse_formula(formula, "The left side must be a differential, such as {.code d{name}}.")
  }
  substring(name, 2)
}

is_call_to <- function(code, name) is.call(code) && identical(code[[1]], as.name(name))

# The elements of c(...), or the one thing that stands in its place.
elements <- function(code) if (is_call_to(code, "c")) as.list(code)[-1] else list(code)

observed_names <- function(formula) {
  left <- elements(formula[[2]])
  if (length(left) == 0 || !all(vapply(left, is.name, NA))) {
    refuse_formula(formula, "The left side must name a data column, or several in {.fn c}.")
  }
  vapply(left, as.character, "", USE.NAMES = FALSE)
}

# A table of the declared names, with the role of each and the code that declares it.
declare_names <- function(model) {
  observed <- lapply(model$observations, observed_names)
  by_role <- list(
    state = vapply(model$dynamics, state_name, ""),
    parameter = names(model$params),
    covariate = model$covariates,
    definition = vapply(model$definitions, left_name, "", "force ~ beta * I"),
    observation = unlist(observed)
  )
  declared <- list(
    name = unlist(by_role, use.names = FALSE),
    role = rep(names(by_role), lengths(by_role)),
    source = c(
      model$dynamics,
      rep(list(quote(params)), length(model$params)),
      rep(list(quote(covariates)), length(model$covariates)),
      model$definitions,
      rep(model$observations, lengths(observed))
    )
  )
  check_declared(declared, by_role$state)
  declared
}

check_declared <- function(declared, states) {
  name <- declared$name
  columns <- c("time", "sim", "particle", "weight", "log_weight", "log_lik")
  reasons <- list(
    "it is the time or its step" = name %in% c("t", "dt"),
    "it is the name of a noise" = is_noise(name),
    "its differential would be a noise" = declared$role == "state" & is_noise(paste0("d", name)),
    "it is the differential of a state" = name %in% paste0("d", states),
    "results have a column of that name" = name %in% columns,
    "it begins with a dot" = startsWith(name, ".")
  )
  for (reason in names(reasons)) {
    i <- match(TRUE, reasons[[reason]])
    if (!is.na(i)) {
      refuse_formula(declared$source[[i]], c(
        "The name {.code {name[i]}} is reserved: {reason}.",
        i = "Give the {declared$role[i]} another name."
      ))
    }
  }
  i <- anyDuplicated(name)
  if (i > 0) {
    refuse_formula(declared$source[[i]], c(
      "The name {.code {name[i]}} is used twice, as {declared$role[name == name[i]][1:2]}.",
      i = "Give one of them another name."
    ))
  }
}

refuse_name <- function(name, formula, declared) {
  if (name %in% declared$name[declared$role == "observation"]) {
    refuse_formula(formula, c(
      "A right side cannot use the observation {.code {name}}.",
      i = "To drive the model with data, name a column in {.arg covariates}."
    ))
  }
  refuse_formula(formula, c(
    "{.code {name}} is not a state, parameter, covariate or definition.",
    suggest(name, c(declared$name[declared$role != "observation"], "dt", "dw", "t", "pi")),
    i = "Nothing is read from the workspace: give constants in {.arg params}."
  ))
}

# The definitions, each after those that it uses, so that parsing a long chain of them does not
# recurse. Any in a circle come last.
order_definitions <- function(declared) {
  waiting <- declared$name[declared$role == "definition"]
  uses <- lapply(declared$source[declared$role == "definition"], function(f) all.vars(f[[3]]))
  user <- rep(waiting, lengths(uses))
  used <- unlist(uses)
  ordered <- character()
  repeat {
    ready <- setdiff(waiting, user[used %in% waiting])
    if (length(ready) == 0) {
      return(c(ordered, waiting))
    }
    ordered <- c(ordered, ready)
    waiting <- setdiff(waiting, ready)
  }
}

# A function that gives the form of a name.
new_lookup <- function(graph, declared) {
  known <- list2env(list(t = graph$leaf("time", 0)), parent = emptyenv())
  inputs <- c(state = "state", parameter = "param", covariate = "covariate")
  for (role in names(inputs)) {
    names <- declared$name[declared$role == role]
    for (i in seq_along(names)) known[[names[i]]] <- graph$leaf(inputs[[role]], i - 1)
  }
  unfinished <- character()

  define <- function(name, formula) {
    definition <- declared$source[declared$role == "definition" & declared$name == name]
    if (length(definition) == 0) {
      if (name != "pi" || name %in% declared$name) refuse_name(name, formula, declared)
      return(graph$leaf("constant", pi))
    }
    if (name %in% unfinished) {
      refuse_formula(formula, "The definition of {.code {name}} depends on itself.")
    }
    unfinished <<- c(unfinished, name)
    parse_form(definition[[1]][[3]], new_scope(graph, lookup, definition[[1]]))
  }

  lookup <- function(name, formula) {
    if (is.null(known[[name]])) {
      differential <- name == "dt" || is_noise(name)
      known[[name]] <- if (differential) {
        stats::setNames(graph$leaf("constant", 1), name)
      } else {
        define(name, formula)
      }
    }
    known[[name]]
  }
  for (name in order_definitions(declared)) lookup(name, NULL)
  lookup
}
