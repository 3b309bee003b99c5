# Covariates that hold labels, or that pick an element. A design has each label as its position
# among that covariate's `levels`, which begin with the model's own.

label_text <- function(column, name) {
  if (is.numeric(column)) id_keys(read_numbers(column, name)) else as_text(column, name)
}

# The `earlier` levels, and any others in the `found` tables.
find_levels <- function(found, compiled, earlier) {
  levels <- earlier$design$levels %||% compiled$categories$labels
  for (name in names(levels)) {
    for (column in Filter(length, lapply(found, function(part) part$used[[name]]))) {
      known <- compiled$categories$labels[[name]]
      levels[[name]] <- union(levels[[name]], stats::na.omit(as_labels(column, name, known)))
    }
  }
  if (length(levels) > 0) levels
}

# Numbers count along labels that are not numerals, as in R.
as_labels <- function(column, name, known) {
  text <- replace(label_text(column, name), is.na(column), NA)
  if (is.numeric(column) && !any(looks_numeric(known))) {
    text <- ifelse(column %in% seq_along(known), known[match(column, seq_along(known))], text)
  }
  refuse_first(!text %in% known & tolower(text) %in% tolower(known), c(
    "{.field {name}} is {.val {text[k]}} in row {k}, and the model has
     {.val {known[match(tolower(text[k]), tolower(known))]}}.",
    i = "Write them alike."
  ))
  text
}

read_covariate <- function(column, name, levels, compiled) {
  if (!name %in% names(levels)) {
    return(read_numbers(column, name))
  }
  text <- as_labels(column, name, compiled$categories$labels[[name]])
  as.double(match(text, levels[[name]]))
}

# An ordered factor's ranks, if it is a series of categories.
as_ranks <- function(column, name, compiled) {
  place <- match(name, compiled$series)
  spec <- Find(function(part) place %in% part$place, compiled$observations)$spec
  count <- if (!is.null(spec)) family_from(spec)$categories
  if (!is.null(count) && nlevels(column) != count) {
    fail("data", "{.field {name}} has {nlevels(column)} levels, and the model {count} categories.")
  }
  if (is.null(count)) column else as.integer(column)
}

# `place(k)` says where the kth of some `values` stands.
check_picks <- function(values, name, levels, compiled, place) {
  allowed <- compiled$categories$allowed[[name]]
  for (base in names(allowed)) {
    refuse_first(
      !is.na(values) & !values %in% allowed[[base]],
      "{.field {name}} is {.val {levels[[name]][values[k]] %||% values[k]}} {place(k)},
       and {.code {base}} has no such element."
    )
  }
}

# For each subject, the value of the covariate that is the id column.
id_covariate <- function(ids, name, compiled) {
  levels <- find_levels(list(list(used = stats::setNames(list(ids), name))), compiled, NULL)
  values <- read_covariate(ids, name, levels, compiled)
  check_picks(values, name, levels, compiled, function(k) "for a subject")
  values
}

# Columns for a user, with factors in place of the numbers of labels.
with_labels <- function(columns, levels) {
  for (name in intersect(names(levels), names(columns))) {
    columns[[name]] <- factor(levels[[name]][columns[[name]]], levels[[name]])
  }
  columns
}
