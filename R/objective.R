# The F of implicit_sample() and radon_nikodym(), in the form that the core takes.

check_start <- function(start) {
  if (is.list(start) && all(vapply(start, is_number, NA))) start <- unlist(lapply(start, unname))
  if (!is_named_point(start)) {
    refuse_argument("start", "a vector of finite numbers, each with its own name", start)
  }
  for (label in intersect(names(start), c("weight", "log_weight"))) {
    fail("argument", "A variable cannot be called {.code {label}}: the result has that column.")
  }
  check_limit("stored", 8 * length(start)^2, "numbers in matrices")
  stats::setNames(as.double(start), names(start))
}

is_one_sided <- function(objective) inherits(objective, "formula") && length(objective) == 2

check_objective <- function(objective, name) {
  if (!is.function(objective) && !is_one_sided(objective)) {
    refuse_argument(name, "a one-sided formula, such as `~ x^2 / 2`, or a function", objective)
  }
  if (!is.function(objective)) check_limit("depth", formula_depth(objective), "levels of nesting")
  objective
}

# `name` is the argument that errors blame.
compile_objective <- function(objective, start, params, name = "objective") {
  if (is.function(check_objective(objective, name))) {
    return(list(start = start, evaluate = checked_function(objective, name)))
  }
  for (label in intersect(names(start), names(params))) {
    fail("argument", "{.code {label}} is both a variable and one of {.arg params}.")
  }
  graph <- new_graph()
  lookup <- function(label, scope) {
    if (label %in% names(start)) {
      return(graph$leaf("state", match(label, names(start)) - 1))
    }
    if (label %in% names(params)) {
      return(graph$leaf("param", match(label, names(params)) - 1))
    }
    if (label != "pi") {
      refuse_formula(scope$formula, c(
        "{.code {label}} is not a variable or a parameter.",
        suggest(label, c(names(start), names(params))),
        i = "Nothing is read from the workspace: give constants in {.arg params}."
      ))
    }
    graph$leaf("constant", pi)
  }
  node <- parse_form(objective[[2]], new_scope(graph, lookup, objective))
  table <- graph$table()
  for (label in setdiff(names(start), names(start)[table$value[table$op == "state"] + 1])) {
    refuse_formula(objective, "F does not use the variable {.code {label}}.")
  }
  list(start = start, graph = table, inputs = params, functions = NULL, node = node)
}

check_objective_params <- function(params, objectives) {
  params <- check_params(params)
  if (length(params) > 0 && !any(vapply(objectives, is_one_sided, NA))) {
    fail("argument", "{.arg params} serves formulas only. A function holds its own constants.")
  }
  params
}

checked_function <- function(objective, name) {
  force(objective)
  function(x) {
    value <- objective(x)
    if (length(value) != 1 || !(is.numeric(value) || identical(value, NA))) {
      fail("argument", c(
        "{.arg {name}} must return one number, not {describe(value)}.",
        i = "It was called at {show_params(x)}."
      ))
    }
    as.double(value)
  }
}

objective_at_start <- function(objective) {
  if (is.null(objective$graph)) {
    return(without_nan_warnings(objective$evaluate(objective$start)))
  }
  point <- matrix(objective$start, 1)
  c(evaluate_nodes(objective, objective$node, point, list(clock = 0, covariates = matrix(0, 0, 1))))
}
