# The functions that formulas may call. Each is an R function of the graph and of its arguments'
# nodes, and a formula's call is matched to those arguments.

# One of the core's operations.
operation <- function(op, arguments = "x", operands = arguments) {
  body <- as.call(c(quote(graph$node), op, lapply(operands, as.name)))
  required <- rlang::rep_named(c("graph", arguments), list(rlang::missing_arg()))
  rlang::new_function(required, body, baseenv())
}

operations <- function(ops, ...) lapply(stats::setNames(nm = ops), operation, ...)

user_functions <- c(
  lapply(c(
    "*" = "mul", "/" = "div", "^" = "pow", "%/%" = "quotient", "%%" = "modulo", "<" = "less",
    "<=" = "less_equal", "==" = "equal", "&" = "both", "|" = "either"
  ), operation, c("e1", "e2")),
  lapply(c(">" = "less", ">=" = "less_equal"), operation, c("e1", "e2"), c("e2", "e1")),
  operations(c(
    "abs", "sqrt", "exp", "log1p", "expm1", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "floor", "lgamma"
  )),
  ifelse = operation("select", c("test", "yes", "no")), plogis = operation("plogis", "q"),
  round = operation("nearest"), atan2 = operation("atan2", c("y", "x")),
  "(" = function(graph, x) x,
  "+" = function(graph, e1, e2 = NULL) graph$node("add", e1, e2 %||% zero_node),
  "-" = function(graph, e1, e2 = NULL) {
    if (is.null(e2)) graph$node("neg", e1) else graph$node("sub", e1, e2)
  },
  "!" = function(graph, x) graph$node("equal", x, zero_node),
  "!=" = function(graph, e1, e2) graph$node("equal", graph$node("equal", e1, e2), zero_node),
  pmin = function(graph, ...) Reduce(function(a, b) graph$node("min", a, b), list(...)),
  pmax = function(graph, ...) Reduce(function(a, b) graph$node("max", a, b), list(...)),
  pnorm = function(graph, q, mean = 0, sd = 1) {
    sd <- graph$node("select", graph$node("less", sd), graph$leaf("constant", NaN), sd)
    graph$node("normal_cdf", graph$node("div", graph$node("sub", q, mean), sd))
  },
  log = function(graph, x, base = NULL) {
    natural <- graph$node("log", x)
    if (is.null(base)) natural else graph$node("div", natural, graph$node("log", base))
  },
  log10 = function(graph, x) user_functions$log(graph, x, graph$leaf("constant", 10))
)

# The package's own expressions, such as the families' densities, have a few more.
internal_functions <- c(
  user_functions, operations(c("copy", "missing", "trigamma", "log_normal_cdf")),
  operations(c("log_gamma_below", "log_gamma_above"), c("shape", "x")),
  operations("log_beta_below", c("a", "b", "x")),
  operations(c("poisson_quantile", "log_gamma_quantile"), c("z", "a")),
  operations(c("binomial_quantile", "logit_beta_quantile"), c("z", "a", "b"))
)
