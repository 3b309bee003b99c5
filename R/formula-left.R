# What the left sides of a list of formulas name, once their indices are expanded.

is_call_to <- function(code, name) is.call(code) && identical(code[[1]], as.name(name))

# The elements of c(...), or the one thing that stands in its place.
elements <- function(code) if (is_call_to(code, "c")) as.list(code)[-1] else list(code)

# `literals` counts the subscripts that are numbers, and `rank` orders the elements of one base.
expand_left <- function(formula, index, example, several) {
  left <- formula[[2]]
  if (!is_call_to(left, "[") || !is.name(left[[2]])) {
    names <- if (several) unname(elements(left)) else list(left)
    if (length(names) == 0 || !all(vapply(names, is.name, NA))) {
      refuse_formula(formula, "The left side must be one name, as in {.code {example}}.")
    }
    name <- vapply(names, as.character, "")
    none <- numeric(length(name))
    return(list(name = name, base = name, literals = none + NA, rank = none, frame = list()))
  }
  subscripts <- as.list(left)[-(1:2)]
  labels <- vapply(subscripts, show_code, "")
  literal <- grepl("^[0-9]{1,9}L?$", labels) | vapply(subscripts, is.character, NA)
  known <- all(literal | labels %in% names(index)) && !anyDuplicated(labels[!literal])
  if (length(labels) > 2 || !known) {
    refuse_formula(formula, "The left side takes one or two subscripts, each a whole number, a label
                             or a different name from {.arg index}.")
  }
  subscripts[!literal] <- index[labels[!literal]]
  tags <- lapply(subscripts, attr, "labels")
  for (k in which(vapply(subscripts, is.character, NA))) {
    tags[[k]] <- Find(function(own) subscripts[[k]] %in% own, lapply(index, attr, "labels")) %||%
      refuse_formula(formula, "No {.arg index} has the label {.val {subscripts[[k]]}}.")
    subscripts[[k]] <- match(subscripts[[k]], tags[[k]])
  }
  check_limit("states", prod(lengths(subscripts)), sprintf("elements of `%s`", show_code(left)))
  grid <- as.list(expand.grid(stats::setNames(subscripts, labels), KEEP.OUT.ATTRS = FALSE))
  if (min(unlist(grid)) < 0) refuse_formula(formula, "An index on the left cannot be negative.")
  base <- as.character(left[[2]])
  count <- length(grid[[1]])
  shown <- Map(function(values, own) own[values] %||% values, grid, tags)
  list(
    name = element_names(base, shown), base = rep(base, count), literals = rep(sum(literal), count),
    rank = grid[[1]] + 2^26 * grid[[length(grid)]], frame = grid[!literal],
    axes = if (any(lengths(tags) > 0)) {
      stats::setNames(list(unname(Map(`%||%`, tags, lapply(grid, unique)))), base)
    }
  )
}

# Gives each `name` in order, its `base` and the formula that is its `owner`. Each formula has the
# `places` of its names, and a `frame` for new_scope(). One with more literal subscripts wins. Bases
# with labels have their `axes`.
expand_section <- function(formulas, index, example, several = FALSE) {
  lefts <- lapply(formulas, expand_left, index, example, several)
  all <- gather(lapply(lefts, `[`, c("name", "base", "literals", "rank")))
  owner <- rep(seq_along(lefts), lengths(lapply(lefts, `[[`, "name")))
  kept <- seq_along(owner)
  if (!all(is.na(all$literals))) {
    best <- order(-all$literals)
    beaten <- all$literals < all$literals[best][match(all$name, all$name[best])]
    kept <- setdiff(order(match(all$base, all$base), all$rank), which(beaten))
  }
  places <- split(match(seq_along(owner), kept), factor(owner, seq_along(lefts)))
  list(
    formulas = formulas, name = as.character(all$name[kept]), base = as.character(all$base[kept]),
    owner = owner[kept], places = lapply(unname(places), function(place) place[!is.na(place)]),
    axes = do.call(c, lapply(lefts, `[[`, "axes")),
    frames = Map(function(left, place) lapply(left$frame, `[`, !is.na(place)), lefts, places)
  )
}

expand_dynamics <- function(formulas, index) {
  section <- expand_section(formulas, index, "dx ~ -x * dt + dw")
  for (i in which(!startsWith(section$base, "d") | nchar(section$base) < 2)) {
    refuse_formula(formulas[[section$owner[i]]], "The left side must be a differential, such as
                                                  {.code d{section$base[i]}}.")
  }
  section[c("name", "base")] <- lapply(section[c("name", "base")], substring, 2)
  if (!is.null(section$axes)) names(section$axes) <- substring(names(section$axes), 2)
  section
}

# Which of `states` each name of a section is. `what` says what a state must not get twice.
match_states <- function(section, states, what) {
  given <- section$name
  for (i in which(!given %in% states | duplicated(given))) {
    refuse_formula(section$formulas[[section$owner[i]]], if (given[i] %in% states) {
      "The state {.code {given[i]}} has two {what}."
    } else {
      c("{.code {given[i]}} is not a state.", suggest(given[i], states))
    })
  }
  match(given, states)
}
