# Subscripts: those that are known when a model is compiled, by number or by label, and those that
# a covariate or a state gives as it runs.

# An index with labels counts from 1, and keeps them as an attribute.
numbered_index <- function(index) {
  lapply(index, function(values) {
    if (is.character(values)) structure(seq_along(values), labels = values) else values
  })
}

# Collects what the data must give for each covariate that picks an element or is compared with
# text: its `labels`, whose positions are its numbers, and for each base the numbers that have an
# element.
new_categories <- function() {
  labels <- allowed <- list()
  list(
    codes = function(name, text) {
      labels[[name]] <<- union(labels[[name]], text)
      match(text, labels[[name]])
    },
    allow = function(name, base, codes) allowed[[name]][[base]] <<- codes,
    found = function() list(labels = labels, allowed = allowed)
  )
}

is_covariate <- function(code, scope) {
  is.name(code) && as.character(code) %in% covariate_names(scope$model)
}

is_known_subscript <- function(code, scope) {
  all(all.vars(code) %in% c(names(scope$frame), names(scope$model$constants)))
}

# A whole number for each copy of the formula. One that uses a periodic index wraps in its range.
subscript_values <- function(code, scope) {
  model <- scope$model
  known <- c(scope$frame, model$constants)
  for (name in setdiff(all.vars(code), names(known))) {
    refuse_formula(scope$formula, c(
      "This subscript cannot use {.code {name}}.",
      i = "It may use constants, and the indices of the left side or of a {.fn sum}."
    ))
  }
  known[["["]] <- function(x, ...) x[cbind(...)]
  value <- tryCatch(eval(code, known, baseenv()), error = function(error) NA)
  valid <- is.numeric(value) && length(value) %in% c(1, scope$size) &&
    isTRUE(all(value == round(value) & abs(value) < 2e9))
  if (!valid) {
    refuse_formula(scope$formula, "The subscript {.code {show_code(code)}} is not a whole number.")
  }
  ring <- model$index[intersect(all.vars(code), model$periodic)]
  if (length(ring) > 0) value <- min(ring[[1]]) + (value - min(ring[[1]])) %% length(ring[[1]])
  rep_len(as.vector(value), scope$size)
}

# The same in the terms of an `axis`. Labels are matched where both have them, and otherwise
# positions.
subscript_on <- function(code, axis, scope) {
  if (is.character(code)) {
    return(rep_len(code, scope$size))
  }
  values <- subscript_values(code, scope)
  if (!is.character(axis)) {
    return(values)
  }
  own <- if (is.name(code)) attr(scope$model$index[[as.character(code)]], "labels")
  labels <- (own %||% axis)[replace(values, values < 1, NA)]
  ifelse(is.na(labels), as.character(values), labels)
}

# The axes of a base that has `count` subscripts. Elements that were declared one by one show theirs
# in their names.
axes_for <- function(base, count, scope) {
  axes <- scope$model$axes[[base]]
  if (length(axes) == count) {
    return(axes)
  }
  names <- scope$model$names
  ends <- substring(names[startsWith(names, base)], nchar(base) + 1)
  numbered <- grepl(paste0("^", paste(rep("[0-9]{1,9}", count), collapse = "_"), "$"), ends)
  if (!any(numbered) && count == 1) {
    return(list(if (any(startsWith(ends, "_"))) substring(ends[startsWith(ends, "_")], 2)))
  }
  parts <- strsplit(ends[numbered], "_", fixed = TRUE)
  lapply(seq_len(count), function(k) sort(unique(as.integer(vapply(parts, `[`, "", k)))))
}

# For a subscript that is known only as the model runs: its `node`, and the number that it takes for
# each place on the `axis`.
running_subscript <- function(code, axis, base, scope) {
  categories <- scope$model$categories
  codes <- if (is.character(axis)) seq_along(axis) else axis
  if (is_covariate(code, scope)) {
    if (is.character(axis)) codes <- categories$codes(as.character(code), axis)
    categories$allow(as.character(code), base, codes)
  }
  node <- parse_plain(code, scope)
  if (length(axis) == 0 || !all(scope$graph$reads(node))) {
    refuse_formula(scope$formula, c(
      "The subscript {.code {show_code(code)}} of {.code {base}} picks no element.",
      i = "A subscript may use indices, constants, covariates and states. Its base needs elements,
           as {.code params = list(k = c(1, 2))} gives."
    ))
  }
  list(node = node, codes = codes, is_checked = is_covariate(code, scope))
}

# For each copy, the column of `nodes` whose code the subscript is, by halving. It is NaN for none,
# unless the data have been checked for that.
pick_by_code <- function(graph, subscript, nodes) {
  codes <- sort(subscript$codes)
  nodes <- nodes[, order(subscript$codes), drop = FALSE]
  constants <- function(values) rep(graph$leaf("constant", values), each = nrow(nodes))
  if (!subscript$is_checked) {
    found <- graph$node("equal", subscript$node, constants(codes))
    nodes[] <- graph$node("select", found, nodes, graph$leaf("constant", NaN))
  }
  while (length(codes) > 1) {
    upper <- seq(2, length(codes), by = 2)
    is_lower <- graph$node("less", subscript$node, constants(codes[upper]))
    nodes[, upper - 1] <- graph$node("select", is_lower, nodes[, upper - 1], nodes[, upper])
    nodes <- nodes[, -upper, drop = FALSE]
    codes <- codes[-upper]
  }
  c(nodes)
}

# `fetch(subscripts)` gives the form for a list with a vector along each of the `axes`.
subscripted <- function(code, axes, scope, fetch) {
  parts <- as.list(code)[-(1:2)]
  runs <- !vapply(parts, is_known_subscript, NA, scope)
  subscripts <- vector("list", length(parts))
  subscripts[!runs] <- Map(subscript_on, parts[!runs], axes[!runs], list(scope))
  resolve <- function(subscripts) {
    k <- match(0L, lengths(subscripts))
    if (is.na(k)) {
      return(fetch(subscripts))
    }
    running <- running_subscript(parts[[k]], axes[[k]], as.character(code[[2]]), scope)
    count <- length(axes[[k]])
    check_limit("stored", 50 * scope$size * count, "numbers in the choices of a subscript")
    choices <- lapply(axes[[k]], function(place) {
      resolve(replace(subscripts, k, list(rep(place, scope$size))))
    })
    if (!all(vapply(choices, is_plain, NA))) {
      refuse_formula(
        scope$formula, "A covariate or a state cannot pick a term with a differential."
      )
    }
    pick_by_code(scope$graph, running, matrix(unlist(choices), scope$size, count))
  }
  resolve(subscripts)
}

is_text_comparison <- function(code) {
  (is_call_to(code, "==") || is_call_to(code, "!=")) && length(code) == 3 &&
    (is.character(code[[2]]) || is.character(code[[3]]))
}

# As in sex == "male", for a covariate or an index with labels.
parse_text_comparison <- function(code, scope) {
  side <- if (is.character(code[[3]])) 3 else 2
  other <- code[[5 - side]]
  labels <- if (is.name(other)) attr(scope$model$index[[as.character(other)]], "labels")
  if (!is_covariate(other, scope) && !code[[side]] %in% labels) {
    refuse_formula(scope$formula, "{.val {code[[side]]}} can be compared only with a covariate, or
                                   with an index that has that label.")
  }
  code[[side]] <- if (is.null(labels)) {
    scope$model$categories$codes(as.character(other), code[[side]])
  } else {
    match(code[[side]], labels)
  }
  parse_form(code, scope)
}
