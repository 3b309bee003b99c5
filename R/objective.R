# The F of implicit_sample() and radon_nikodym(), in the form that the core takes.

check_start <- function(start) {
  start <- spread_params(start)
  if (is.list(start) && all(vapply(start, is_number, NA))) start <- unlist(lapply(start, unname))
  if (!is_named_point(start)) {
    refuse_argument("start", "a vector or a list of finite numbers, each with its own name", start)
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

# `name` is the argument that errors blame. `shapes` are those of the variables.
compile_objective <- function(objective, start, params, name = "objective", shapes = NULL,
                              gradient = NULL, vectorised = FALSE) {
  if (is.function(check_objective(objective, name))) {
    return(list(
      start = start, evaluate = checked_function(objective, name, start, params, vectorised),
      gradient = if (!is.null(gradient)) checked_gradient(gradient, start, params)
    ))
  }
  for (label in intersect(c(names(start), names(shapes)), names(params))) {
    fail("argument", "{.code {label}} is both a variable and one of {.arg params}.")
  }
  constants <- as.list(params)
  params <- check_params(Filter(is_number, constants))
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
  called <- setdiff(all.names(objective), all.vars(objective))
  has_arrays <- length(shapes) > 0 || length(params) < length(constants) ||
    any(called %in% c("sum", "[", matrix_functions))
  node <- if (!has_arrays) {
    parse_form(objective[[2]], new_scope(graph, lookup, objective))
  } else {
    each <- function(labels, scope) vapply(labels, lookup, 0L, scope, USE.NAMES = FALSE)
    model <- list(shapes = shapes, constants = constants)
    parse_with_arrays(new_scope(graph, each, objective, model = model))
  }
  table <- graph$table()
  for (label in setdiff(names(start), names(start)[table$value[table$op == "state"] + 1])) {
    refuse_formula(objective, "F does not use the variable {.code {label}}.")
  }
  list(start = start, graph = table, inputs = params, functions = NULL, node = node)
}

# Vectors and matrices have the meaning that they have in R.
parse_with_arrays <- function(scope) {
  scope$parse_leaf <- function(code, scope) {
    if (is_call_to(code, "sum")) {
      nodes <- unlist(lapply(as.list(code)[-1], parse_array, scope))
      return(sum_by(scope$graph, nodes, rep(1L, length(nodes)), 1))
    }
    if (!is_call_to(code, "[")) {
      return(parse_plain(code, scope))
    }
    nodes <- evaluate_code(replace(code, 2, list(parse_array(code[[2]], scope))), scope$model)
    if (anyNA(nodes)) stop("subscript out of bounds")
    nodes
  }
  formula <- scope$formula
  refuse <- function(condition) {
    if (inherits(condition, "implicitpf_error")) stop(condition)
    refuse_formula(formula, c(
      "F cannot be evaluated: {conditionMessage(condition)}",
      i = "Vectors and matrices of variables can use the functions of formulas, subscripts,
           {.code sum}, and {.code {matrix_functions}}."
    ))
  }
  node <- tryCatch(c(parse_array(formula[[2]], scope)), error = refuse, warning = refuse)
  if (length(node) != 1) {
    refuse_formula(formula, "F must be one number, not {length(node)}. Add them with {.fn sum}.")
  }
  node
}

takes_params <- function(f) is.function(f) && "params" %in% names(formals(args(f)))[-1]

# As a list of numbers, vectors and matrices.
check_objective_params <- function(params, objectives) {
  params <- gather_params(check_params(params), shapes_of(params))
  is_used <- vapply(objectives, function(f) is_one_sided(f) || takes_params(f), NA)
  if (length(params) > 0 && !any(is_used)) {
    fail("argument", "{.arg params} serves formulas only, unless a function has an argument of that
                      name.")
  }
  params
}

with_params <- function(f, params) if (takes_params(f)) function(x) f(x, params = params) else f

check_returned <- function(value, count, name, expected, x) {
  if (length(value) != count || !(is.numeric(value) || (is.logical(value) && all(is.na(value))))) {
    fail("argument", c(
      "{.arg {name}} must return {expected}, not {describe(value)}.",
      i = if (is.matrix(x)) {
        "It was given a matrix with {nrow(x)} row{?s}."
      } else {
        "It was called at {show_params(x)}."
      }
    ))
  }
  as.double(value)
}

# A function of a matrix with a column for each point.
checked_function <- function(objective, name, start, params, vectorised) {
  f <- with_params(objective, params)
  function(points) {
    rownames(points) <- names(start)
    if (vectorised) {
      x <- t(points)
      return(check_returned(f(x), nrow(x), name, "a number for each row", x))
    }
    vapply(seq_len(ncol(points)), function(k) {
      x <- points[, k]
      check_returned(f(x), 1, name, "one number", x)
    }, 0)
  }
}

checked_gradient <- function(gradient, start, params) {
  f <- with_params(gradient, params)
  function(x) {
    names(x) <- names(start)
    check_returned(f(x), length(x), "gradient", "a number for each variable", x)
  }
}

# Finds the slips that would cost precision in silence. Some step must suit F's unknown scale.
try_objective <- function(objective) {
  start <- objective$start
  way <- sin(seq_along(start)) * ifelse(start == 0, 1, abs(start))
  steps <- 10^-(2:8)
  points <- start + outer(way, steps)
  values <- objective$evaluate(points)
  if (!isTRUE(all.equal(values[1], objective$evaluate(points[, 1, drop = FALSE])))) {
    fail("argument", "{.arg objective} gives a point another value when it is alone, or called
                      again.")
  }
  if (is.null(objective$gradient)) {
    return(invisible())
  }
  terms <- way * vapply(steps, function(step) objective$gradient(start + step * way / 2), start)
  dim(terms) <- c(length(start), length(steps))
  slopes <- (values - objective_at_start(objective)) / steps
  misses <- abs(slopes - colSums(terms)) > 0.01 * sqrt(colSums(terms^2))
  if (all(misses, na.rm = TRUE) && !all(is.na(misses))) {
    fail("argument", c(
      "{.arg gradient} does not agree with differences of {.arg objective} at {.arg start}.",
      i = "It must be the gradient of F, which is minus the log density."
    ))
  }
}

objective_at_start <- function(objective) {
  if (is.null(objective$graph)) {
    return(without_nan_warnings(objective$evaluate(as.matrix(objective$start))))
  }
  point <- matrix(objective$start, 1)
  c(evaluate_nodes(objective, objective$node, point, list(clock = 0, covariates = matrix(0, 0, 1))))
}
