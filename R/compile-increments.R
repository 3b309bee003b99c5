# Compiles the increments, which are drawn afresh in each step, and finds the states that stay
# discrete. The noise of increment i is the step's i-th. Any further ones follow, and then dw.

# c(a, b) ~ euler_multinomial() becomes a formula for each exit, which knows those `before` it.
expand_increments <- function(formulas, index) {
  exits <- lapply(formulas, function(formula) {
    if (!is_call_to(formula[[3]], "euler_multinomial")) {
      return(list(formula))
    }
    lefts <- unname(elements(formula[[2]]))
    lapply(seq_along(lefts), function(k) {
      exit <- call("~", lefts[[k]], formula[[3]])
      structure(exit, written = formula, before = lefts[seq_len(k - 1)])
    })
  })
  expand_section(do.call(c, exits), index, "births ~ poisson(rate * dt)")
}

compile_increment <- function(scope, places, context) {
  exit <- scope$formula
  scope$formula <- attr(exit, "written") %||% exit
  u <- scope$graph$leaf("noise", places - 1)
  if (is_call_to(exit[[3]], "euler_multinomial")) {
    draws <- compile_exit(scope, u, attr(exit, "before"), context)
  } else {
    draws <- compile_draws(scope, u, context$step_noises$take, context, "euler_multinomial")
    valid <- draws$build(draws$family$valid %||% 1)
    if (any(scope$graph$reads(valid))) {
      draws$value <- scope$graph$node("select", valid, draws$value, draws$build(quote(undefined)))
    }
  }
  # Each increment is recorded after those that it reads.
  arguments <- do.call(cbind, draws$arguments)
  shared <- list(formula = scope$formula, owner = deparse1(scope$formula[[2]]))
  context$increments <- c(context$increments, Map(function(name, k) {
    c(list(name = name, value = draws$value[k], arguments = arguments[k, ]), shared)
  }, context$sections$increments$name[places], seq_along(places), USE.NAMES = FALSE))
  draws$value
}

# An exit is binomial among those who took none `before` it. A negative rate gives a chance out of
# range.
compile_exit <- function(scope, u, before, context) {
  formula <- scope$formula
  given <- match_arguments(formula[[3]], c("size", "rates"), formula)
  rates <- vector_elements(given[[2]], scope)
  count <- length(elements(formula[[2]]))
  if (length(rates) != count) {
    refuse_formula(formula, "The left side names {count} exit{?s}, and there must be a rate for
                             each, not {length(rates)}.")
  }
  labels <- numbered("rate", count)
  ranges <- c(size = "count", stats::setNames(rep("non_negative", count), labels))
  arguments <- parse_arguments(c(given[1], rates), ranges, scope, context)
  k <- length(before) + 1
  total <- fold_with("+", labels)
  leaves <- bquote(-expm1(.(total) * -dt))
  share <- function(rate) bquote(.(rate) * ifelse(.(total) == 0, dt, .(leaves) / .(total)))
  chance <- if (count == 1) leaves else bquote(pmin(.(share(labels[[k]])), 1))
  if (k > 1) {
    left <- bquote(pmax(1 - .(leaves) + .(share(fold_with("+", labels[k:count]))), 1e-300))
    chance <- bquote(pmin(.(share(labels[[k]])) / .(left), 1))
  }
  bindings <- c(arguments, list(
    u = u, dt = scope$graph$leaf("step_length", 0),
    gone = parse_plain(fold_with("+", c(0, before)), scope)
  ))
  template <- bquote(binomial_quantile(u, size - gone, .(chance)))
  list(arguments = arguments, value = parse_template(template, bindings, scope$graph))
}

check_increments_scheme <- function(increments, scheme) {
  if (length(increments) > 0 && !scheme %in% c("discrete", "euler")) {
    fail("argument", c(
      "A model with {.arg increments} needs a {.arg step}, and the scheme {.val discrete} or
       {.val euler}.",
      i = "Each increment is drawn once in each step."
    ))
  }
  increments
}

# It goes by whole formulas, as an exit that is not read still competes with the rest.
warn_of_unused_increments <- function(compiled) {
  dynamics <- compiled$dynamics
  is_read <- reached_from(compiled$graph, c(dynamics$change, dynamics$diffusion$nodes))
  parts <- gather(lapply(compiled$increments, `[`, c("name", "value", "owner")))
  unused <- parts$name[!parts$owner %in% parts$owner[is_read[parts$value]]]
  if (length(unused) > 0) {
    caution("model", c(
      "No state changes by the {cli::qty(unused)}increment{?s} {show_some(unused)}.",
      i = "Use each in {.arg dynamics}, as in {.code dn ~ {unused[1]}}, or remove it."
    ))
  }
}

# Operations whose value is discrete, whatever noise they read.
discrete_ops <- c(
  "poisson_quantile", "binomial_quantile", "floor", "nearest", "quotient", "less", "less_equal",
  "equal", "both", "either"
)

# A function that says of some nodes whether no continuous noise reaches them. `sources` has a row
# for each state, of the nodes that make its next value, and the states `noisy` have a diffusion.
new_discreteness <- function(graph, sources, noisy) {
  states <- seq_len(nrow(sources)) %in% noisy
  reached <- logical()
  # Carries continuous noise on to the nodes that have been added since the last time.
  spread <- function() {
    table <- graph$table()
    table$a[table$op == "select"] <- zero_node
    open <- !table$op %in% discrete_ops
    leaves <- which(table$op == "state")
    reached <<- reached[seq_along(open)] %in% TRUE | table$op == "noise"
    repeat {
      states <<- states | rowSums(matrix(reached[sources], length(states))) > 0
      now <- reached | (open & (reached[table$a] | reached[table$b] | reached[table$c]))
      now[leaves] <- states[table$value[leaves] + 1] %in% TRUE
      now[table$op == "call"] <- any(states)
      if (identical(now, reached)) break
      reached <<- now
    }
  }
  function(nodes) {
    if (any(nodes > length(reached))) spread()
    !reached[nodes]
  }
}
