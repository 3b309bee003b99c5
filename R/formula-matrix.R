# The vectors and matrices of mvnormal(), as arrays of nodes.

# Base R code in the model's constants and in `variables`.
evaluate_code <- function(code, model, variables = list()) {
  used <- intersect(all.vars(code), names(model$constants))
  dense <- lapply(model$constants[used], function(value) {
    if (is.list(value)) replace(array(0, value$dim), value$place, value$value) else value
  })
  suppressWarnings(eval(code, c(variables, dense), baseenv()))
}

model_variables <- function(code, model) setdiff(all.vars(code), names(model$constants))

multiply_nodes <- function(graph, a, b) {
  shape <- dim(array(0, dim(as.matrix(a))) %*% array(0, dim(as.matrix(b))))
  a <- matrix(a, shape[1])
  b <- matrix(b, ncol = shape[2])
  cells <- arrayInd(seq_len(length(a) * shape[2]), c(dim(a), shape[2]))
  products <- graph$node("mul", a[cells[, 1:2, drop = FALSE]], b[cells[, 2:3, drop = FALSE]])
  array(sum_by(graph, products, cells[, 1] + shape[1] * (cells[, 3] - 1), prod(shape)), shape)
}

matrix_functions <- c("c", "matrix", "diag", "rbind", "cbind", "t", "rep", "%*%")

# R's own functions arrange the nodes. Code that needs any other is a plain error.
parse_array <- function(code, scope) {
  graph <- scope$graph
  if (length(model_variables(code, scope$model)) == 0) {
    value <- evaluate_code(code, scope$model)
    stopifnot(is.numeric(value) || is.logical(value))
    return(structure(graph$leaf("constant", as.double(value)), dim = dim(value)))
  }
  axes <- if (is.name(code)) scope$model$shapes[[as.character(code)]]
  if (!is.null(axes)) {
    nodes <- scope$lookup(all_elements(as.character(code), axes), scope)
    return(structure(nodes, dim = if (length(axes) == 2) lengths(axes)))
  }
  if (is_leaf(code, scope)) {
    return((scope$parse_leaf %||% parse_plain)(code, scope))
  }
  name <- as.character(code[[1]])
  if (name %in% c("matrix", "diag", "rep")) {
    shape <- lapply(as.list(code)[-(1:2)], evaluate_code, scope$model)
    first <- parse_array(code[[2]], scope)
    stopifnot(name != "diag" || length(first) > 1 || length(shape) > 0)
    nodes <- do.call(name, c(list(first), shape))
    return(replace(nodes, nodes == 0, zero_node))
  }
  stopifnot(name %in% c(matrix_functions, names(user_functions)))
  given <- if (name %in% matrix_functions) as.list(code)[-1] else call_arguments(code, scope)
  parts <- unname(lapply(given, parse_array, scope))
  if (name %in% matrix_functions) {
    return(do.call(if (name == "%*%") function(a, b) multiply_nodes(graph, a, b) else name, parts))
  }
  shape <- dim(Reduce(`+`, parts))
  structure(do.call(user_functions[[name]], c(list(graph), lapply(parts, c))), dim = shape)
}

# The `mean` and `cov` of an mvnormal() in `size` variables. A `cov` that the graph cannot express
# stays R code in the parameters, whose values become further inputs: see `context$derive()`.
parse_mvnormal <- function(scope, size, context) {
  graph <- scope$graph
  code <- match_arguments(scope$formula[[3]], c("mean", "cov"), scope$formula)
  mean <- unlist(lapply(elements(code[[1]]), function(part) {
    if (is.name(part)) parse_array(part, scope) else parse_plain(part, scope)
  }), use.names = FALSE)
  if (length(mean) != size) {
    refuse_formula(scope$formula, "{.fn mvnormal} has {length(mean)} mean{?s} for {size}
                                   column{?s}.")
  }
  cov <- tryCatch(parse_array(code[[2]], scope), error = function(error) NULL)
  if (NROW(cov) != size || length(cov) != size^2) {
    names <- model_variables(code[[2]], scope$model)
    variables <- vapply(names, function(name) parse_plain(as.name(name), scope), 0L)
    if (any(graph$reads(variables))) {
      refuse_formula(scope$formula, c(
        "{.arg cov} must be a matrix with {size} rows and columns.",
        i = "With more than parameters in it, it can use the functions of formulas, and
             {.code {matrix_functions}}."
      ))
    }
    cov <- context$derive(code[[2]], variables, size, scope$formula)
  }
  list(mean = mean, cov = matrix(as.integer(cov), size))
}

# mean + L u, where L L' = cov. A pivot of 0, up to rounding, gives a column of zeros.
correlate <- function(graph, mean, cov, u) {
  variances <- diag(cov)
  for (j in seq_along(mean)) {
    rest <- seq(j, length(mean))
    column <- parse_template(
      quote(ifelse(abs(pivot) <= 1e-12 * whole, 0, entry / sqrt(pivot))),
      list(entry = cov[rest, j], pivot = cov[j, j], whole = variances[j]), graph
    )
    mean[rest] <- graph$node("add", mean[rest], graph$node("mul", column, u[j]))
    products <- graph$node("mul", column, rep(column, each = length(rest)))
    cov[rest, rest] <- graph$node("sub", cov[rest, rest], products)
  }
  mean
}
