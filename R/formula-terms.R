# Forms, which are what expressions are parsed to.
#
# Without `dt` or a noise a form is plain: one node, or one for each copy of the formula. Otherwise
# it is a table of terms. Each has the `copy` that it belongs to, the `name` of its differential,
# or ".plain" if it has none, and the `node` of its coefficient.

is_plain <- function(form) !is.list(form)

new_terms <- function(copy, name, node) {
  list(copy = copy, name = rep_len(name, length(copy)), node = rep_len(node, length(copy)))
}

as_terms <- function(form, graph, size) {
  if (!is_plain(form)) {
    return(form)
  }
  form <- rep_len(form, size)
  copies <- which(!graph$is_zero(form))
  new_terms(copies, ".plain", form[copies])
}

# One form from a list of them, each of a single copy.
join_copies <- function(forms, graph, size) {
  if (all(lengths(forms) == 1)) {
    return(unlist(forms, use.names = FALSE))
  }
  forms <- rep_len(lapply(forms, as_terms, graph, 1L), size)
  terms <- gather(forms)
  terms$copy <- rep(seq_len(size), lengths(lapply(forms, `[[`, "copy")))
  terms
}

# The inverse.
split_copies <- function(form, size) {
  if (is_plain(form)) {
    return(as.list(rep_len(form, size)))
  }
  lapply(split(seq_along(form$copy), factor(form$copy, seq_len(size))), function(k) {
    new_terms(rep(1L, length(k)), form$name[k], form$node[k])
  })
}

# The distinct pairs of a copy and a name, and which of them each term has.
group_terms <- function(copy, name) {
  key <- match(name, name) * as.double(max(copy, 0)) + copy
  first <- !duplicated(key)
  list(copy = copy[first], name = name[first], group = match(key, key[first]))
}

# Increments and the definitions that they use take `dt` as any other number.
with_dt_as_number <- function(form, scope) {
  takes_number <- isTRUE(scope$in_step) && length(scope$model$increments) > 0
  if (is_plain(form) || !takes_number || !all(form$name %in% c("dt", ".plain"))) {
    return(form)
  }
  graph <- scope$graph
  timed <- form$name == "dt"
  form$node[timed] <- graph$node("mul", form$node[timed], graph$leaf("step_length", 0))
  sum_by(graph, form$node, form$copy, scope$size)
}

apply_function <- function(name, forms, scope) {
  build <- function(nodes) do.call(scope$functions[[name]], c(list(scope$graph), unname(nodes)))
  plain <- !vapply(forms, is.list, NA)
  if (all(plain)) {
    return(build(forms))
  }
  linear_in <- switch(name,
    "(" = , "+" = , "-" = seq_along(forms),
    "*" = if (any(plain)) which(!plain),
    "/" = if (plain[2]) 1,
    ifelse = if (plain[1]) 2:3
  )
  if (is.null(linear_in)) {
    forms <- lapply(forms, with_dt_as_number, scope)
    if (all(vapply(forms, is_plain, NA))) {
      return(build(forms))
    }
    refuse_formula(scope$formula, c(
      "The equation is not linear in {.code dt} and the noises.",
      i = "Write it as {.code drift * dt + diffusion * dw}; {.code dw} already has variance dt."
    ))
  }
  apply_by_term(name, forms, linear_in, build, scope)
}

# Applies a function that is linear in some of its arguments to each differential's coefficients.
apply_by_term <- function(name, forms, linear_in, build, scope) {
  forms[linear_in] <- lapply(forms[linear_in], as_terms, scope$graph, scope$size)
  terms <- gather(forms[linear_in])
  groups <- group_terms(terms$copy, terms$name)
  count <- length(groups$copy)
  if (count == 0 || (name == "+" && count == length(terms$copy))) {
    return(terms)
  }
  owner <- rep(linear_in, lengths(lapply(forms[linear_in], `[[`, "copy")))
  arguments <- lapply(seq_along(forms), function(k) {
    if (!k %in% linear_in) {
      return(rep_len(forms[[k]], scope$size)[groups$copy])
    }
    replace(rep(zero_node, count), groups$group[owner == k], forms[[k]]$node)
  })
  new_terms(groups$copy, groups$name, build(arguments))
}

# Adds up the copies of a form that have the same `owner`, from 1 to `size`.
sum_copies <- function(form, owner, graph, size) {
  if (is_plain(form)) {
    return(sum_by(graph, rep_len(form, length(owner)), owner, size))
  }
  groups <- group_terms(owner[form$copy], form$name)
  new_terms(groups$copy, groups$name, sum_by(graph, form$node, groups$group, length(groups$copy)))
}
