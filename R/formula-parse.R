# Turns R expressions into nodes of the graph.
#
# The result is a "form". Without `dt` or a noise it is one unnamed node. Otherwise it is a vector
# of coefficients named after their differentials, with ".plain" for any term that has none.

# `lookup` gives the form of a name, and `formula` is what errors show.
new_scope <- function(graph, lookup, formula, functions = user_functions) {
  list(graph = graph, lookup = lookup, formula = formula, functions = functions)
}

refuse_formula <- function(formula, message, .envir = parent.frame()) {
  where <- c(x = verbatim(sprintf("In `%s`.", show_code(formula))))
  fail("model", c(message[1], where, message[-1]), .envir = .envir)
}

# The arguments of `call` in the order of `expected`, matched by position or by exact name.
match_arguments <- function(call, expected, formula, needed = length(expected)) {
  given <- as.list(call)[-1]
  labels <- names(given)
  named <- nzchar(labels)
  unknown <- setdiff(labels[named], expected)
  if (length(unknown) > 0) {
    refuse_formula(formula, c(
      "{.fn {call[[1]]}} has no argument {.arg {unknown[1]}}.",
      suggest(unknown[1], setdiff(expected, "..."))
    ))
  }
  place <- seq_along(given)
  if (any(named)) {
    place[named] <- match(labels[named], expected)
    place[!named] <- setdiff(seq_along(given), place[named])[seq_len(sum(!named))]
  }
  too_many <- length(given) > length(expected) && expected[1] != "..."
  empty <- vapply(given, identical, NA, rlang::missing_arg())
  if (too_many || length(given) < needed || any(empty) || !setequal(place, seq_along(given))) {
    refuse_formula(formula, "{.fn {call[[1]]}} takes the argument{?s} {.arg {expected}}.")
  }
  if (any(named)) given[order(place)] else given
}

call_arguments <- function(call, scope) {
  name <- if (is.name(call[[1]])) as.character(call[[1]]) else show_code(call[[1]])
  spec <- scope$functions[[name]]
  if (is.null(spec)) {
    known <- c(grep("^[a-z]", names(user_functions), value = TRUE), "&", "|")
    refuse_formula(scope$formula, c(
      "Formulas cannot use the function {.fn {name}} here.",
      suggest(if (name == "if") "ifelse" else name, known)
    ))
  }
  if (spec$arguments[1] == "e1" && length(call) == 3) {
    return(list(call[[2]], call[[3]]))
  }
  match_arguments(call, spec$arguments, scope$formula, spec$needed)
}

parse_leaf <- function(leaf, scope) {
  if (is.name(leaf)) {
    return(scope$lookup(as.character(leaf), scope$formula))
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
    if (!is.call(parts[[i]])) next
    arguments <- call_arguments(parts[[i]], scope)
    children[[i]] <- length(parts) + seq_along(arguments)
    parts[children[[i]]] <- arguments
  }
  forms <- vector("list", length(parts))
  for (i in rev(seq_along(parts))) {
    part <- parts[[i]]
    forms[[i]] <- if (is.call(part)) {
      apply_function(as.character(part[[1]]), forms[children[[i]]], scope)
    } else {
      parse_leaf(part, scope)
    }
  }
  forms[[1]]
}

parse_plain <- function(expression, scope) {
  form <- parse_form(expression, scope)
  if (!is_plain(form)) {
    refuse_formula(scope$formula, "Only {.arg dynamics} can use {.code dt} and noises.")
  }
  form
}

# One of the package's own expressions, in the nodes of the named list `bindings`.
parse_template <- function(template, bindings, graph) {
  lookup <- function(name, formula) {
    bindings[[name]] %||% graph$leaf("constant", c(pi = pi, undefined = NaN)[[name]])
  }
  parse_form(template, new_scope(graph, lookup, template, internal_functions))
}

is_plain <- function(form) is.null(names(form))

apply_function <- function(name, forms, scope) {
  build <- function(nodes) scope$functions[[name]]$build(scope$graph, unname(nodes))
  nodes <- unlist(forms)
  if (is_plain(nodes)) {
    return(build(nodes))
  }
  plain <- vapply(forms, is_plain, NA)
  linear_in <- switch(name,
    "(" = , "+" = , "-" = seq_along(forms),
    "*" = if (any(plain)) which(!plain),
    "/" = if (plain[2]) 1,
    ifelse = if (plain[1]) 2:3
  )
  if (is.null(linear_in)) {
    refuse_formula(scope$formula, c(
      "The equation is not linear in {.code dt} and the noises.",
      i = "Write it as {.code drift * dt + diffusion * dw}; {.code dw} already has variance dt."
    ))
  }
  apply_by_term(name, forms, linear_in, build, scope$graph)
}

# Applies a function that is linear in some of its arguments to each differential's coefficients.
apply_by_term <- function(name, forms, linear_in, build, graph) {
  forms[linear_in] <- lapply(forms[linear_in], function(form) {
    if (!is_plain(form)) form else if (graph$is_zero(form)) integer() else c(.plain = form)
  })
  if (name == "+" && !anyDuplicated(names(unlist(forms)))) {
    return(unlist(forms))
  }
  terms <- unique(names(unlist(forms[linear_in])))
  vapply(terms, function(term) {
    forms[linear_in] <- lapply(forms[linear_in], function(form) {
      if (term %in% names(form)) form[[term]] else graph$leaf("constant", 0)
    })
    build(unlist(forms))
  }, 0L)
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
