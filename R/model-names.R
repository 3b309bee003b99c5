# The one namespace that all of a model's names share.

is_noise <- function(name) grepl("^dw([0-9]+|_.+)?$", name)

# An entry such as `heater = "constant"` has its column for a name.
covariate_names <- function(model) {
  labels <- rlang::names2(model$covariates)
  as.character(ifelse(nzchar(labels), labels, model$covariates))
}

# A table of the declared names, with the role and base of each, and the code that declares it.
declare_names <- function(model, sections) {
  listed <- function(names, argument) {
    list(
      name = names, base = names, formulas = list(as.name(argument)), owner = rep(1, length(names))
    )
  }
  bases <- names(model$params)
  for (base in names(model$shapes)) {
    bases[bases %in% all_elements(base, model$shapes[[base]])] <- base
  }
  by_role <- list(
    state = sections$dynamics,
    parameter = replace(listed(names(model$params), "params"), "base", list(bases)),
    covariate = listed(covariate_names(model), "covariates"), definition = sections$definitions,
    observation = sections$observations, "random effect" = sections$random,
    increment = sections$increments,
    event = listed(names(model$events), "events"), index = listed(names(model$index), "index"),
    constant = listed(names(model$constants), "constants")
  )
  names <- lapply(by_role, `[[`, "name")
  declared <- list(
    name = unlist(names, use.names = FALSE), role = rep(names(by_role), lengths(names)),
    base = unlist(lapply(by_role, `[[`, "base"), use.names = FALSE),
    source = do.call(c, lapply(unname(by_role), function(part) part$formulas[part$owner]))
  )
  check_declared(declared, names$state)
  taken <- c(declared$name, declared$base[declared$role != "parameter"])
  for (name in intersect(names(model$shapes), taken)) {
    refuse_formula(quote(params), "The name {.code {name}} is used twice.")
  }
  for (i in which(declared$base != declared$name & declared$base %in% names$constant)) {
    refuse_formula(declared$source[[i]], "The name {.code {declared$base[i]}} is used twice, as
                                          {declared$role[i]} and constant.")
  }
  declared
}

check_declared <- function(declared, states) {
  name <- declared$name
  is_column <- declared$role %in% c("observation", "covariate", "event")
  reasons <- list(
    "it is the time or its step" = name %in% c("t", "dt"),
    "it is the name of a noise" = is_noise(name),
    "its differential would be a noise" = declared$role == "state" & is_noise(paste0("d", name)),
    "it is the differential of a state" = name %in% paste0("d", states),
    "results keep the times in that column" = name == "time" & is_column,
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

refuse_name <- function(name, scope, declared) {
  role <- declared$role[match(name, declared$name)]
  base <- if (!is.null(scope$element)) show_code(scope$element[[2]])
  if (is.na(role) && isTRUE(base %in% declared$base)) {
    refuse_element(name, scope, declared$role[match(base, declared$name)])
  }
  if (is.na(role) && name %in% declared$base) role <- "constant"
  usable <- declared$base[!declared$role %in% c("observation", "event")]
  refuse_formula(scope$formula, switch(role,
    observation = c(
      "A right side cannot use the observation {.code {name}}.",
      i = "To drive the model with data, name a column in {.arg covariates}."
    ),
    event = "Only the formulas of the event {.code {name}} can use its amount.",
    index = "The index {.code {name}} must stand on the left too, or be summed over.",
    constant = "{.code {name}} has several elements, so it needs a subscript.",
    c(
      "{.code {name}} is not a state, parameter, covariate or definition.",
      suggest(name, c(unique(usable), "dt", "dw", "t", "pi")),
      i = "Nothing is read from the workspace: give constants in {.arg params}."
    )
  ))
}

# The formulas of a section, each after those that it uses, so that parsing a long chain of them
# does not recurse. Any in a circle come last.
order_formulas <- function(section) {
  waiting <- seq_along(section$formulas)
  uses <- lapply(section$formulas, function(formula) all.vars(formula[[3]]))
  user <- rep(waiting, lengths(uses))
  used <- rep(section$owner, 2)[match(unlist(uses), c(section$name, section$base))]
  ordered <- integer()
  repeat {
    ready <- setdiff(waiting, user[used %in% waiting])
    if (length(ready) == 0) {
      return(c(ordered, waiting))
    }
    ordered <- c(ordered, ready)
    waiting <- setdiff(waiting, ready)
  }
}

# The forms of the names that need no formula.
input_forms <- function(model, graph, declared) {
  forms <- list(t = graph$leaf("time", 0))
  inputs <- c(state = "state", parameter = "param", covariate = "covariate")
  for (role in names(inputs)) {
    names <- declared$name[declared$role == role]
    forms[names] <- graph$leaf(inputs[[role]], seq_along(names) - 1)
  }
  single <- Filter(function(constant) length(constant) == 1, model$constants)
  forms[names(single)] <- graph$leaf("constant", as.double(single))
  if (!"pi" %in% declared$name) forms$pi <- graph$leaf("constant", pi)
  forms
}

# A function that gives the form of some names. `define(name)` gives a named list of the forms of
# that name and of the others in its formula, or NULL. A scope's `own` nodes come first.
new_lookup <- function(forms, declared, define) {
  known <- list2env(forms, parent = emptyenv())
  find <- function(name, scope) {
    if (name == "dt" || is_noise(name)) {
      return(new_terms(1L, name, one_node))
    }
    if (is.null(known[[name]])) list2env(define(name, scope) %||% list(), known)
    known[[name]] %||% refuse_name(name, scope, declared)
  }
  function(names, scope) {
    forms <- mget(names, known, ifnotfound = list(NULL))
    own <- names %in% names(scope$own)
    forms[own] <- scope$own[names[own]]
    for (i in which(lengths(forms) == 0)) forms[[i]] <- find(names[i], scope)
    join_copies(forms, scope$graph, scope$size)
  }
}
