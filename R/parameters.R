# The parameters that are estimated: their bounds, and the scale on which they are searched.
#
# `parameters` have their `values`, their `space`, which of them are `free`, and any `log_prior`: a
# function of a matrix of values. A `point` has a coordinate for each free one.

new_parameters <- function(values, space, log_prior = NULL) {
  list(values = values, space = space, free = rep(TRUE, length(values)), log_prior = log_prior)
}

part_of_space <- function(space, chosen) lapply(space, `[`, chosen)

free_space <- function(parameters) part_of_space(parameters$space, parameters$free)

pack <- function(parameters) to_point(free_space(parameters), parameters$values[parameters$free])

# A column of all the values for each column of `points`.
unpack <- function(parameters, points) {
  free <- to_values(free_space(parameters), as.matrix(points))
  with_rows(parameters$values, free, parameters$free)
}

# A column of `values` for each of `columns`, which replace the elements at some `places`.
with_rows <- function(values, columns, places) {
  if (identical(rownames(columns), names(values))) {
    return(columns)
  }
  whole <- matrix(values, length(values), ncol(columns), dimnames = list(names(values), NULL))
  whole[places, ] <- columns
  whole
}

set_value <- function(parameters, i, value, free) {
  parameters$values[i] <- value
  parameters$free[i] <- free
  parameters
}

# A value for each parameter, with `open` for those that have none.
check_bound <- function(bound, name, start, open, shapes) {
  bound <- spread_params(for_elements(bound, shapes, names(start)))
  values <- stats::setNames(rep(open, length(start)), names(start))
  if (is.list(bound) && all(lengths(bound) == 1)) bound <- unlist(bound)
  if (is.null(bound)) {
    return(values)
  }
  labels <- names(bound)
  fits <- if (is.null(labels)) length(bound) %in% c(1, length(start)) else all(nzchar(labels))
  if (!is.numeric(bound) || anyNA(bound) || !fits || anyDuplicated(labels)) {
    refuse_argument(name, "one number, one for each of `start`, or numbers with its names", bound)
  }
  for (label in setdiff(labels, names(start))) {
    fail("argument", c(
      "{.arg {name}} names {.code {label}}, which is not in {.arg start}.",
      suggest(label, names(start))
    ))
  }
  values[labels %||% names(start)] <- bound
  values
}

check_space <- function(start, lower, upper, shapes = NULL) {
  lower <- check_bound(lower, "lower", start, -Inf, shapes)
  upper <- check_bound(upper, "upper", start, Inf, shapes)
  for (name in names(start)[!(lower < start & start < upper)]) {
    fail("argument", c(
      "{.arg start} must lie strictly between {.arg lower} and {.arg upper}.",
      x = "{.code {name}} is {start[[name]]}, and its bounds are {lower[[name]]} and
           {upper[[name]]}."
    ))
  }
  new_space(lower, upper)
}

# Maps the whole line onto each parameter's range: by a log for one bound, and a logit for two. A
# `point` is on the line, and `values` are the parameters themselves. A matrix has a column
# for each.
new_space <- function(lower, upper) {
  below <- is.finite(lower)
  above <- is.finite(upper)
  list(
    lower = lower, upper = upper, bounded = below | above,
    both = below & above, only_lower = below & !above, only_upper = above & !below
  )
}

to_point <- function(space, values) {
  point <- unname(values)
  point[space$only_lower] <- log((values - space$lower)[space$only_lower])
  point[space$only_upper] <- -log((space$upper - values)[space$only_upper])
  point[space$both] <- log(((values - space$lower) / (space$upper - values))[space$both])
  point
}

to_values <- function(space, point) {
  values <- point
  labels <- names(space$lower)
  if (is.matrix(point)) rownames(values) <- labels else names(values) <- labels
  below <- space$only_lower
  above <- space$only_upper
  both <- space$both
  if (any(below)) values[below] <- space$lower[below] + exp(point[below])
  if (any(above)) values[above] <- space$upper[above] - exp(-point[above])
  if (any(both)) {
    # Measured from the nearer bound, so that rounding cannot pass it.
    gap <- (space$upper - space$lower)[both] * stats::plogis(-abs(point[both]))
    values[both] <- ifelse(point[both] < 0, space$lower[both] + gap, space$upper[both] - gap)
  }
  values
}

# The log of the derivative of each value.
log_slopes <- function(space, point) {
  slopes <- point * (space$only_lower - space$only_upper)
  both <- space$both
  slopes[both] <- log(space$upper - space$lower)[both] + stats::dlogis(point[both], log = TRUE)
  unname(slopes)
}

# A first guess at the length over which each coordinate matters.
first_lengths <- function(point, bounded) {
  tuning$first_length * ifelse(bounded | point == 0, 1, abs(point))
}
