# How the core calls the functions of a function_model().

# Whether a function can depend on the values in one of its arguments. The shape of `x` is no value.
reads_argument <- function(f, position) {
  arguments <- formals(f)
  if (length(arguments) < position || "..." %in% names(arguments)[seq_len(position)]) {
    return(TRUE)
  }
  name <- names(arguments)[position]
  indirect <- c(
    "environment", "eval", "get", "get0", "mget", "match.call", "sys.call", "parent.frame",
    "UseMethod", "standardGeneric"
  )
  shapes <- c("nrow", "ncol", "NROW", "NCOL", "dim", "colnames", "dimnames")
  code <- as.call(c(quote(list), body(f), unname(as.list(arguments))))
  words <- all.names(code)
  # all.names() does not look into the defaults of a function within.
  any(words %in% c(indirect, "function")) || sum(words == name) > count_calls(code, shapes, name)
}

# How many times `name` is the only argument of one of `functions`.
count_calls <- function(code, functions, name) {
  parts <- Filter(is.call, as.list(code))
  hit <- length(code) == 2 && identical(code[[2]], as.name(name)) &&
    is.name(code[[1]]) && as.character(code[[1]]) %in% functions
  hit + sum(vapply(parts, count_calls, 0, functions, name))
}

# What the core needs to know of each function, in the order in which it numbers their columns.
describe_functions <- function(model, states, series) {
  describe_one <- function(name, columns) {
    f <- model$functions[[name]]
    list(
      name = name, f = f, states = states, columns = columns, width = length(columns),
      reads_state = reads_argument(f, 1), reads_time = reads_argument(f, 2)
    )
  }
  Map(function(role, columns) {
    part <- describe_one(role, columns)
    derivative <- paste0(role, "_jacobian")
    jacobian <- if (!is.null(model$functions[[derivative]])) {
      c(describe_one(derivative, states), list(rows = length(columns)))
    }
    c(part, list(jacobian = jacobian))
  }, function_roles, list(states, states, series, series))
}

# Adds a node for each column of each function to the names that formulas can use.
with_calls <- function(lookup, graph, parts) {
  if (is.null(parts)) {
    return(lookup)
  }
  known <- new.env(parent = emptyenv())
  for (part in parts) {
    for (column in part$columns) {
      node <- graph$call(part$reads_state, length(known))
      known[[as.character(column_symbol(part$name, column))]] <- node
    }
  }
  function(name, formula) known[[name]] %||% lookup(name, formula)
}

# `scales` are the sizes of the initial states, which set the least step of a finite difference.
call_table <- function(parts, model, initial, graph) {
  size <- function(mean, sd) graph$node("add", graph$node("abs", mean), sd)
  scales <- mapply(size, initial$mean, initial$sd)
  list(parts = parts, param_names = as.character(names(model$params)), scales = scales)
}

call_guarded <- function(f, name, x, t, params) {
  withCallingHandlers(
    f(x, t, params),
    error = function(error) {
      fail("function", c(
        "The function {.arg {name}} failed at {.code t = {show_some(t)}}.",
        x = verbatim(conditionMessage(error)),
        i = "It was given a matrix {.arg x} with {nrow(x)} row{?s} and the column{?s}
             {.field {colnames(x)}}, and {.arg params} as a named vector."
      ), .call = call(name))
    },
    warning = muffle_nan
  )
}

# The core's way in. `points` holds the matrix of states, which is one row of NaN for a function
# that does not read them.
call_model_function <- function(part, points, t, params) {
  count <- length(points) %/% length(part$states)
  attributes(points) <- list(
    dim = c(count, length(part$states)), dimnames = list(NULL, part$states)
  )
  value <- call_guarded(part$f, part$name, points, t, params)
  shape <- c(part$rows %||% count, part$width)
  exact <- is.numeric(value) && identical(dim(value), shape)
  if (exact) value else reshape_result(value, shape, part)
}

# The other forms that leave no doubt.
reshape_result <- function(value, shape, part) {
  if (is.data.frame(value)) value <- as.matrix(value)
  fits <- if (length(dim(value)) > 1) {
    identical(unname(dim(value)), shape)
  } else {
    (length(value) == prod(shape) && any(shape == 1)) ||
      (length(value) == 1 && !part$reads_state && is.null(part$rows))
  }
  if (!fits || !(is.numeric(value) || is.logical(value))) {
    fail("function", c(
      "{.arg {part$name}} must return a numeric matrix with {shape[1]} row{?s} and {shape[2]}
       column{?s}, not {describe_shape(value)}.",
      i = if (is.null(part$rows)) "It needs a row for each row of {.arg x}.",
      i = "The columns are for {show_some(part$columns)}."
    ), .call = call(part$name))
  }
  rep_len(as.double(value), prod(shape))
}

describe_shape <- function(value) {
  if (is.matrix(value)) {
    return(sprintf("a %d by %d %s matrix", nrow(value), ncol(value), mode(value)))
  }
  if (!is.atomic(value) || is.null(value)) {
    return(describe(value))
  }
  sprintf("a %s vector of length %d", class(value)[1], length(value))
}
