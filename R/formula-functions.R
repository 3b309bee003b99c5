# The functions that formulas may call. Each has the names of its arguments, how many of them it
# needs, and a builder that takes the graph and the arguments' nodes.

formula_function <- function(arguments, build, needed = length(arguments)) {
  list(arguments = arguments, needed = needed, build = build)
}

direct <- function(op, arguments = "x") {
  force(op)
  formula_function(arguments, function(graph, x) graph$node(op, x))
}

each_direct <- function(ops) lapply(stats::setNames(nm = ops), direct)

operator <- function(op, order = 1:2) {
  formula_function(c("e1", "e2"), function(graph, x) graph$node(op, x[order]))
}

signed_operator <- function(binary, unary) {
  formula_function(c("e1", "e2"), needed = 1, function(graph, x) {
    if (length(x) == 2) graph$node(binary, x) else if (is.null(unary)) x else graph$node(unary, x)
  })
}

parallel_extreme <- function(op) {
  formula_function("...", function(graph, x) Reduce(function(a, b) graph$node(op, a, b), x))
}

negate <- function(graph, x) graph$node("equal", x, graph$leaf("constant", 0))

quotient <- function(graph, x) graph$node("floor", graph$node("div", x))

user_functions <- c(
  list(
    "(" = formula_function("x", function(graph, x) x),
    "+" = signed_operator("add", NULL),
    "-" = signed_operator("sub", "neg"),
    "*" = operator("mul"),
    "/" = operator("div"),
    "^" = operator("pow"),
    "%/%" = formula_function(c("e1", "e2"), quotient),
    "%%" = formula_function(c("e1", "e2"), function(graph, x) {
      graph$node("sub", x[1], graph$node("mul", x[2], quotient(graph, x)))
    }),
    "<" = operator("less"),
    "<=" = operator("less_equal"),
    ">" = operator("less", 2:1),
    ">=" = operator("less_equal", 2:1),
    "==" = operator("equal"),
    "!=" = formula_function(c("e1", "e2"), function(graph, x) {
      negate(graph, graph$node("equal", x))
    }),
    "&" = operator("both"),
    "|" = operator("either"),
    "!" = formula_function("x", negate),
    ifelse = direct("select", c("test", "yes", "no")),
    pmin = parallel_extreme("min"),
    pmax = parallel_extreme("max"),
    plogis = direct("plogis", "q"),
    atan2 = direct("atan2", c("y", "x")),
    log = formula_function(c("x", "base"), needed = 1, function(graph, x) {
      natural <- graph$node("log", x[1])
      if (length(x) == 1) natural else graph$node("div", natural, graph$node("log", x[2]))
    })
  ),
  each_direct(c(
    "abs", "sqrt", "exp", "log1p", "expm1", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"
  ))
)

# The package's own expressions, such as the families' densities, have a few more.
internal_functions <- c(
  user_functions, each_direct(c("floor", "missing", "lgamma")), list(pnorm = direct("normal_cdf"))
)
