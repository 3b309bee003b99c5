# Parameters that are vectors and matrices. A model holds each element as a parameter of its own,
# and in `shapes` the axes of each whole: its labels, or else its numbers.

axes_of <- function(value) {
  sizes <- dim(value) %||% length(value)
  labels <- if (is.null(dim(value))) list(names(value)) else dimnames(value)
  lapply(seq_along(sizes), function(k) {
    given <- as.character(labels[[k]])
    if (length(given) > 0 && all(nzchar(given) & !is.na(given))) given else seq_len(sizes[k])
  })
}

# As in k1, L2_1 and rho_London.
element_names <- function(base, subscripts) {
  joint <- if (is.character(subscripts[[1]])) "_"
  text <- lapply(unname(subscripts), function(one) if (is.character(one)) one else as.integer(one))
  paste0(base, joint, do.call(paste, c(text, sep = "_")))
}

all_elements <- function(base, axes) {
  element_names(base, expand.grid(axes, KEEP.OUT.ATTRS = FALSE, stringsAsFactors = FALSE))
}

is_whole_value <- function(value) is.numeric(value) && length(value) > 1 && length(dim(value)) <= 2

shapes_of <- function(params) {
  if (is.list(params) && !is.null(names(params))) lapply(Filter(is_whole_value, params), axes_of)
}

# A list of numbers, vectors and matrices as a list of numbers. Anything else is left as it is.
spread_params <- function(params) {
  if (!is.list(params) || is.null(names(params))) {
    return(params)
  }
  do.call(c, unname(Map(function(name, value) {
    if (is_whole_value(value)) {
      stats::setNames(as.list(as.double(value)), all_elements(name, axes_of(value)))
    } else {
      stats::setNames(list(value), name)
    }
  }, names(params), params)))
}

check_shapes <- function(shapes, params) {
  for (base in names(shapes)) {
    if (!is.list(shapes[[base]]) || !all(all_elements(base, shapes[[base]]) %in% names(params))) {
      fail("params", "{.arg params} lacks some elements of {.code {base}}.")
    }
  }
  if (length(shapes) > 0) shapes
}

# The inverse of spread_params(), for the wholes whose elements are all there.
gather_params <- function(params, shapes) {
  gathered <- as.list(params)
  for (base in names(shapes)) {
    axes <- shapes[[base]]
    elements <- all_elements(base, axes)
    if (!all(elements %in% names(params))) next
    labels <- lapply(axes, function(axis) if (is.character(axis)) axis)
    whole <- unname(params[elements])
    gathered[[elements[1]]] <- if (length(axes) == 1) {
      stats::setNames(whole, labels[[1]])
    } else {
      matrix(whole, length(axes[[1]]), dimnames = if (any(lengths(labels) > 0)) labels)
    }
    names(gathered)[names(gathered) == elements[1]] <- base
    gathered[elements[-1]] <- NULL
  }
  gathered
}

# The whole of each of some parameters, or else its own name.
wholes_of <- function(names, shapes) {
  elements <- elements_named(names(shapes), shapes)
  wholes <- rep(as.character(names(shapes)), lengths(elements))[match(names, unlist(elements))]
  ifelse(is.na(wholes), names, wholes)
}

# The parameters that each of some names stands for: itself, or the elements of that whole.
elements_named <- function(names, shapes) {
  lapply(names, function(name) {
    if (name %in% names(shapes)) all_elements(name, shapes[[name]]) else name
  })
}

# Named values in which one for a whole stands for each element that has none of its own. A vector
# or a matrix without labels takes those of the model's. Only the elements `among` some are kept.
for_elements <- function(values, shapes, among = NULL) {
  is_whole <- names(values) %in% names(shapes)
  if (!any(is_whole) || is.data.frame(values)) {
    return(values)
  }
  own <- names(spread_params(as.list(values)[!is_whole]))
  do.call(c, unname(Map(function(name, value, elements) {
    is_bare <- !any(vapply(axes_of(value), is.character, NA))
    if (!name %in% names(shapes) || !(length(value) == 1 || is_bare)) {
      return(spread_params(stats::setNames(list(value), name)))
    }
    if (!length(value) %in% c(1, length(elements))) {
      fail("params", "{.code {name}} has {length(elements)} elements, not {length(value)}.")
    }
    kept <- !elements %in% own & (elements %in% among | !any(elements %in% among))
    stats::setNames(as.list(rep_len(value, length(elements))), elements)[kept]
  }, names(values), as.list(values), elements_named(names(values), shapes))))
}
