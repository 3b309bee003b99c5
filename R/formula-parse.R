# Turns R expressions into forms: see formula-terms.R.

# `lookup(names, scope)` gives the form of some names, and `formula` is what errors show. The
# formula stands for `size` copies, and `frame` has the value of each index in each.
new_scope <- function(graph, lookup, formula, functions = user_functions, model = NULL,
                      frame = list(), size = 1L) {
  list(
    graph = graph, lookup = lookup, formula = formula, functions = functions, model = model,
    frame = frame, size = size
  )
}

refuse_formula <- function(formula, message, .envir = parent.frame()) {
  where <- c(x = verbatim(sprintf("In `%s`.", show_code(formula))))
  fail("model", c(message[1], where, message[-1]), .envir = .envir)
}

# The arguments of `call` in the order of `expected`, matched by position or by exact name. Those
# with `defaults` may be left out, and a default of NULL stays out.
match_arguments <- function(call, expected, formula, defaults = NULL) {
  given <- as.list(call)[-1]
  labels <- names(given) %||% character(length(given))
  for (label in labels[!labels %in% c("", expected)]) {
    refuse_formula(formula, c(
      "{.fn {call[[1]]}} has no argument {.arg {label}}.", suggest(label, setdiff(expected, "..."))
    ))
  }
  slots <- if (identical(expected, "...")) seq_len(max(length(given), 1)) else expected
  labels[labels == ""] <- slots[!slots %in% labels][seq_len(sum(labels == ""))]
  is_empty <- vapply(given, identical, NA, rlang::missing_arg())
  if (anyNA(labels) || anyDuplicated(labels) || any(is_empty) ||
        !all(slots %in% c(labels, names(defaults)))) {
    refuse_formula(formula, "{.fn {call[[1]]}} takes the {cli::qty(expected)}argument{?s}
                             {.arg {expected}}.")
  }
  names(given) <- labels
  given <- c(given, defaults[lengths(defaults) > 0])
  given[match(slots, names(given), 0L)]
}

call_arguments <- function(call, scope) {
  name <- if (is.name(call[[1]])) as.character(call[[1]]) else show_code(call[[1]])
  if (is.null(scope$functions[[name]])) {
    known <- c(grep("^[a-z]", names(user_functions), value = TRUE), "&", "|")
    refuse_formula(scope$formula, c(
      "Formulas cannot use the function {.fn {name}} here.",
      suggest(if (name == "if") "ifelse" else name, known)
    ))
  }
  arguments <- formals(scope$functions[[name]])[-1]
  # Most calls need no matching: an operator's two arguments, or a lone one without a name.
  is_lone <- length(arguments) == 1 && length(call) == 2 && is.null(names(call))
  if (is_lone || (names(arguments)[1] == "e1" && length(call) == 3)) {
    return(as.list(call)[-1])
  }
  match_arguments(call, names(arguments), scope$formula, arguments[as.character(arguments) != ""])
}

is_leaf <- function(code, scope) {
  if (!is.call(code) || is.null(scope$model)) {
    return(!is.call(code))
  }
  is_call_to(code, "[") || is_call_to(code, "sum") || is_call_to(code, "lag") ||
    is_text_comparison(code)
}

parse_leaf <- function(leaf, scope) {
  if (is.name(leaf)) {
    name <- as.character(leaf)
    index <- scope$frame[[name]]
    return(if (is.null(index)) scope$lookup(name, scope) else scope$graph$leaf("constant", index))
  }
  if (is.call(leaf)) {
    parse <- switch(as.character(leaf[[1]]),
      "[" = parse_element, sum = parse_sum, lag = parse_lag, parse_text_comparison
    )
    return(parse(leaf, scope))
  }
  if (!(is.numeric(leaf) || is.logical(leaf)) || length(leaf) != 1 || is.na(leaf)) {
    refuse_formula(scope$formula, "{.code {show_code(leaf)}} is not a number.")
  }
  scope$graph$leaf("constant", as.double(leaf))
}

# Lists the parts of the expression level by level and builds them in reverse. Recursion would
# overflow R's stack on a sum of a thousand states.
parse_form <- function(expression, scope) {
  parts <- list(expression)
  children <- list()
  i <- 0L
  while (i < length(parts)) {
    i <- i + 1L
    arguments <- if (!is_leaf(parts[[i]], scope)) call_arguments(parts[[i]], scope)
    children[[i]] <- length(parts) + seq_along(arguments)
    if (length(arguments) > 0) parts[children[[i]]] <- arguments
  }
  forms <- vector("list", length(parts))
  for (i in rev(seq_along(parts))) {
    part <- parts[[i]]
    forms[[i]] <- if (length(children[[i]]) > 0) {
      apply_function(as.character(part[[1]]), forms[children[[i]]], scope)
    } else {
      parse_leaf(part, scope)
    }
  }
  forms[[1]]
}

# A node for each copy of the formula.
parse_plain <- function(expression, scope) {
  form <- with_dt_as_number(parse_form(expression, scope), scope)
  if (!is_plain(form)) {
    refuse_formula(scope$formula, "Only {.arg dynamics} can use {.code dt} and noises.")
  }
  if (isFALSE(scope$in_step) && any(scope$graph$reads(form, stepping_kinds))) {
    refuse_formula(scope$formula, c(
      "An increment, or a term in {.code dt}, has a value only within a step.",
      i = "Add it up in a state, as in {.code dC ~ infections}, with {.code reset = \"C\"}."
    ))
  }
  rep_len(form, scope$size)
}

# One of the package's own expressions, in the nodes of the named list `bindings`.
parse_template <- function(template, bindings, graph) {
  lookup <- function(name, scope) {
    bindings[[name]] %||% graph$leaf("constant", c(pi = pi, undefined = NaN)[[name]])
  }
  size <- max(lengths(bindings))
  parse_plain(template, new_scope(graph, lookup, template, internal_functions, size = size))
}

# Counted level by level, and before anything recursive can meet the formula.
formula_depth <- function(formula) {
  level <- list(unclass(formula))
  depth <- 0
  while (length(level) > 0) {
    level <- do.call(c, lapply(level, as.list))
    level <- level[vapply(level, is.call, NA)]
    depth <- depth + 1
  }
  depth
}

# The nodes of the code that is `given` for some arguments, each with a check of its range.
parse_arguments <- function(given, ranges, scope, context) {
  nodes <- stats::setNames(lapply(given, parse_plain, scope), names(ranges))
  for (name in names(ranges)) context$check(nodes[[name]], ranges[[name]], name, scope$formula)
  nodes
}
