# The functions that formulas may call. Each has the names of its arguments, how many of them it
# needs, and a builder that takes the graph and a list of the arguments' nodes.

formula_function <- function(arguments, build, needed = length(arguments)) {
  list(arguments = arguments, needed = needed, build = build)
}

direct <- function(op, arguments = "x") {
  force(op)
  formula_function(arguments, function(graph, x) do.call(graph$node, c(op, x)))
}

each_direct <- function(ops) lapply(stats::setNames(nm = ops), direct)

operator <- function(op, order = 1:2) {
  formula_function(c("e1", "e2"), function(graph, x) graph$node(op, x[[order[1]]], x[[order[2]]]))
}

signed_operator <- function(binary, unary) {
  formula_function(c("e1", "e2"), needed = 1, function(graph, x) {
    if (length(x) == 2) graph$node(binary, x[[1]], x[[2]]) else graph$node(unary, x[[1]])
  })
}

parallel_extreme <- function(op) {
  formula_function("...", function(graph, x) Reduce(function(a, b) graph$node(op, a, b), x))
}

log_to_base <- function(graph, x, base) {
  graph$node("div", graph$node("log", x), graph$node("log", base))
}

user_functions <- c(
  list(
    "(" = formula_function("x", function(graph, x) x[[1]]),
    "+" = signed_operator("add", "add"),
    "-" = signed_operator("sub", "neg"),
    "*" = operator("mul"),
    "/" = operator("div"),
    "^" = operator("pow"),
    "%/%" = operator("quotient"),
    "%%" = operator("modulo"),
    "<" = operator("less"),
    "<=" = operator("less_equal"),
    ">" = operator("less", 2:1),
    ">=" = operator("less_equal", 2:1),
    "==" = operator("equal"),
    "!=" = formula_function(c("e1", "e2"), function(graph, x) {
      graph$node("equal", graph$node("equal", x[[1]], x[[2]]), zero_node)
    }),
    "&" = operator("both"),
    "|" = operator("either"),
    "!" = formula_function("x", function(graph, x) graph$node("equal", x[[1]], zero_node)),
    ifelse = direct("select", c("test", "yes", "no")),
    pmin = parallel_extreme("min"),
    pmax = parallel_extreme("max"),
    plogis = direct("plogis", "q"),
    pnorm = formula_function(c("q", "mean", "sd"), needed = 1, function(graph, x) {
      x <- c(x, list(zero_node, one_node)[seq_len(2) >= length(x)])
      sd <- graph$node("select", graph$node("less", x[[3]]), graph$leaf("constant", NaN), x[[3]])
      graph$node("normal_cdf", graph$node("div", graph$node("sub", x[[1]], x[[2]]), sd))
    }),
    round = direct("nearest"),
    atan2 = direct("atan2", c("y", "x")),
    log = formula_function(c("x", "base"), needed = 1, function(graph, x) {
      if (length(x) == 1) graph$node("log", x[[1]]) else log_to_base(graph, x[[1]], x[[2]])
    }),
    log10 = formula_function("x", function(graph, x) {
      log_to_base(graph, x[[1]], graph$leaf("constant", 10))
    })
  ),
  each_direct(c(
    "abs", "sqrt", "exp", "log1p", "expm1", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "floor", "lgamma"
  ))
)

# The package's own expressions, such as the families' densities, have a few more.
internal_functions <- c(
  user_functions, each_direct(c("copy", "missing", "trigamma", "log_normal_cdf")),
  list(
    log_gamma_below = direct("log_gamma_below", c("shape", "x")),
    log_gamma_above = direct("log_gamma_above", c("shape", "x")),
    log_beta_below = direct("log_beta_below", c("a", "b", "x")),
    poisson_quantile = direct("poisson_quantile", c("z", "mean")),
    binomial_quantile = direct("binomial_quantile", c("z", "size", "prob")),
    log_gamma_quantile = direct("log_gamma_quantile", c("z", "shape")),
    logit_beta_quantile = direct("logit_beta_quantile", c("z", "a", "b"))
  )
)
