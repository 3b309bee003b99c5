# Indices on the right of a formula: elements such as x[i + 1], constants, and sums.

parse_element <- function(code, scope) {
  if (!is.name(code[[2]])) {
    refuse_formula(scope$formula, "Only a name can take a subscript, as in {.code x[i]}.")
  }
  base <- as.character(code[[2]])
  if (base %in% names(scope$model$constants)) {
    return(constant_values(code, scope, function(values) scope$graph$leaf("constant", values)))
  }
  if (is_noise(base)) {
    subscripts <- lapply(as.list(code)[-(1:2)], subscript_values, scope)
    # dw[1] is dw1, but dw1[1] is not dw11.
    names <- element_names(if (base == "dw") base else paste0(base, "["), subscripts)
    return(new_terms(seq_len(scope$size), names, one_node))
  }
  scope$element <- code
  fetch <- function(at) scope$lookup(element_names(base, at), scope)
  subscripted(code, axes_for(base, length(code) - 2, scope), scope, fetch)
}

# `single` is the role of the name before the subscript, or NA if that stands for several elements.
refuse_element <- function(name, scope, single) {
  refuse_formula(scope$formula, if (is.na(single)) {
    c(
      "{.code {show_code(scope$element)}} is out of range: there is no {.code {name}}.",
      i = "Make the index {.arg periodic}, or give the edge a formula of its own, with a number for
           its index."
    )
  } else {
    c(
      "{.code {show_code(scope$element[[2]])}} is a single {single}, so it takes no subscript.",
      i = "For {.code {show_code(scope$element)}}, declare each element, such as {.code {name}}."
    )
  })
}

constant_shape <- function(constant) {
  if (is.list(constant)) constant$dim else dim(constant) %||% length(constant)
}

# The elements of a constant that `code` picks, as `wrap()` makes them.
constant_values <- function(code, scope, wrap = identity) {
  constant <- scope$model$constants[[as.character(code[[2]])]]
  shape <- constant_shape(constant)
  axes <- if (is.list(constant)) lapply(shape, seq_len) else axes_of(constant)
  outside <- "{.code {show_code(code)}} is out of range: the constant's size is
              {paste(shape, collapse = ' by ')}."
  if (length(axes) != length(code) - 2) refuse_formula(scope$formula, outside)
  subscripted(code, axes, scope, function(subscripts) {
    at <- Map(match, subscripts, axes)
    if (anyNA(unlist(at))) refuse_formula(scope$formula, outside)
    place <- at[[1]] + if (length(shape) == 2) shape[1] * (at[[2]] - 1) else 0
    if (!is.list(constant)) {
      return(wrap(unname(constant[place])))
    }
    wrap(c(0, constant$value)[match(place, constant$place, 0L) + 1L])
  })
}

# The elements of constants that are factors of an expression.
constant_factors <- function(code, scope) {
  if (!is.call(code)) {
    return(NULL)
  }
  name <- show_code(code[[1]])
  if (name == "[") {
    is_known <- all(all.vars(code) %in% c(names(scope$model$constants), names(scope$model$index)))
    return(if (is_known && show_code(code[[2]]) %in% names(scope$model$constants)) list(code))
  }
  through <- switch(name, "*" = 2:3, "/" = 2, "(" = , "-" = if (length(code) == 2) 2)
  do.call(c, lapply(as.list(code)[through], constant_factors, scope))
}

# The pairs of a copy of the formula and a value of the index `over` that a sum needs. A matrix
# with that index for a subscript gives them by its nonzeros, so that not all pairs are formed.
summed_pairs <- function(factors, over, scope) {
  values <- as.vector(scope$model$index[[over]])
  for (code in factors) {
    constant <- scope$model$constants[[as.character(code[[2]])]]
    shape <- constant_shape(constant)
    side <- which(vapply(as.list(code)[-(1:2)], function(part) over %in% all.vars(part), NA))
    if (length(code) != 4 || length(shape) != 2 || length(side) != 1) next
    if (!is.name(code[[2 + side]]) || !is.null(dimnames(constant))) next
    other <- subscript_values(code[[5 - side]], scope)
    if (min(values, other) < 1 || max(values) > shape[side] || max(other) > shape[3 - side]) next
    cells <- arrayInd(if (is.list(constant)) constant$place else which(constant != 0), shape)
    cells <- cells[cells[, side] %in% values, , drop = FALSE]
    found <- split(cells[, side], factor(cells[, 3 - side], seq_len(shape[3 - side])))[other]
    return(list(copy = rep(seq_along(found), lengths(found)), value = unlist(found, FALSE, FALSE)))
  }
  check_limit("stored", 20 * scope$size * length(values), "numbers in the terms of a sum")
  list(copy = rep(seq_len(scope$size), each = length(values)), value = rep(values, scope$size))
}

parse_sum <- function(code, scope) {
  over <- if (length(code) == 3) show_code(code[[3]])
  if (!isTRUE(over %in% setdiff(names(scope$model$index), names(scope$frame)))) {
    refuse_formula(scope$formula, c(
      "{.fn sum} takes an expression, and an {.arg index} that is not yet in use there.",
      i = "Write, for instance, {.code sum(K[i, j] * x[j], j)}."
    ))
  }
  scope_for <- function(pairs) {
    scope$frame <- lapply(scope$frame, `[`, pairs$copy)
    scope$frame[[over]] <- pairs$value
    scope$size <- length(pairs$copy)
    scope
  }
  factors <- constant_factors(code[[2]], scope)
  pairs <- summed_pairs(factors, over, scope)
  for (factor in factors) {
    if (length(pairs$copy) == 0) break
    pairs <- lapply(pairs, `[`, constant_values(factor, scope_for(pairs)) != 0)
  }
  if (length(pairs$copy) == 0) {
    return(if (any(is_noise(all.vars(code)))) new_terms(integer(), "", zero_node) else zero_node)
  }
  sum_copies(parse_form(code[[2]], scope_for(pairs)), pairs$copy, scope$graph, scope$size)
}
