# Where the elements of an indexed variable lie.

# The names among `names` that are numbered elements, such as x12, with their bases, such as x.
element_bases <- function(compiled, names) {
  bases <- compiled$bases[names]
  bases[!is.na(bases) & grepl("^[0-9]+(_[0-9]+)?$", substring(names, nchar(bases) + 1))]
}

# A row for each element, with its two subscripts. The second is NA where there is only one.
element_subscripts <- function(bases) {
  parts <- strsplit(substring(names(bases), nchar(bases) + 1), "_", fixed = TRUE)
  cbind(as.integer(vapply(parts, `[`, "", 1)), as.integer(vapply(parts, `[`, "", 2)))
}

# The values of the periodic index that the dynamics have as this subscript on their left, or NULL.
axis_ring <- function(model, axis) {
  used <- unlist(lapply(model$dynamics, function(formula) {
    left <- formula[[2]]
    if (is_call_to(left, "[") && length(left) >= 2 + axis) all.vars(left[[2 + axis]])
  }))
  unlist(model$index[intersect(used, model$periodic)], use.names = FALSE)
}

# The core's `Grid`. A state's place is its subscripts, whatever its base.
state_grid <- function(model) {
  states <- model$compiled$states
  bases <- element_bases(model$compiled, states)
  if (length(bases) == 0) {
    fail("argument", c(
      "{.arg localise} needs states that lie on a grid, and this model has none.",
      i = "Write them with an {.arg index}, as in {.code dx[i] ~ ...}."
    ))
  }
  places <- element_subscripts(bases)
  if (length(unique(is.na(places[, 2]))) > 1) {
    fail("argument", "{.arg localise} needs as many subscripts on each indexed state, but
                      {.code {unique(bases[is.na(places[, 2])])}} {?has/have} one and others two.")
  }
  places[is.na(places)] <- 0L
  rings <- lapply(1:2, axis_ring, model = model)
  ends <- vapply(1:2, function(axis) as.integer(range(places[, axis], rings[[axis]])), integer(2))
  points <- matrix(-1L, length(states), 2)
  points[match(names(bases), states), ] <- sweep(places, 2, ends[1, ])
  list(points = points, extents = ends[2, ] - ends[1, ] + 1L, periodic = lengths(rings) > 0)
}
