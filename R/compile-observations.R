# Compiles the observation formulas. See src/model/equations.h for what `seen` holds.
#
# Each of `observations` has a `family`, the `place` of its series among all, and a matrix of
# `arguments` with a row for each. The `limits` of a censored one are in that form too.

compile_observations <- function(context) {
  graph <- context$graph
  section <- context$sections$observations
  whitening <- new_inputs(graph, "whitening")
  states <- new_inputs(graph, "state", length(context$state_nodes))
  parts <- context$each_formula(section, function(scope, places) {
    y <- graph$leaf("datum", places - 1)
    right <- scope$formula[[3]]
    check_left(scope, places)
    part <- switch(if (is.call(right)) show_code(right[[1]]) else "",
      mvnormal = compile_mvnormal(scope, y, whitening$take, context),
      exact = compile_exact(scope, y, states$take, places, context),
      log_density = compile_own_density(scope, stats::setNames(y, section$name[places])),
      censored = compile_censored(scope, y, context),
      compile_scalar(right, scope, y, context)
    )
    part$log_density <- part$seen$log_density
    part$seen$formula <- rep(section$owner[places[1]], length(part$seen$log_density))
    part$families <- rep(part[["family"]], length(y))
    c(part, list(place = places, formula = scope$formula))
  })
  places <- unlist(lapply(parts, `[[`, "place"))
  by_series <- function(field, from = parts) unlist(lapply(from, `[[`, field))[order(places)]
  seen <- gather(lapply(parts, `[[`, "seen"))
  seen[setdiff(c("own_density", "exact_value", "exact_series"), names(seen))] <- list(NULL)
  views <- lapply(parts, `[[`, "gaussian")
  is_gaussian <- all(lengths(views) > 0)
  if (is_gaussian) {
    seen[c("residual", "spread")] <- lapply(c("residual", "spread"), by_series, views)
    seen$log_jacobian <- gather(views)$log_jacobian
  }
  expected <- stats::setNames(by_series("expected"), section$name)
  list(
    observations = lapply(parts, function(part) part[!names(part) %in% c("seen", "gaussian")]),
    seen = seen, is_gaussian = is_gaussian, state_count = states$count(),
    spread_varies = is_gaussian && any(graph$reads(seen$spread, moving_kinds)),
    families = by_series("families"),
    centres = by_series("centre"), expected = expected[!is.na(expected)],
    correlated = lapply(Filter(function(part) !is.null(part$cov), parts), function(part) {
      list(place = part$place, covariance = c(part$cov))
    })
  )
}

unless_missing <- function(nodes, y, graph) {
  graph$node("select", graph$node("missing", y), zero_node, nodes)
}

# The part of `seen` for series that are independent. `informed` and `information` are lists.
independent_series <- function(graph, y, log_density, deviance, informed = NULL,
                               information = NULL) {
  informed <- as.integer(unlist(informed))
  varies <- graph$reads(informed, moving_kinds)
  list(
    log_density = unless_missing(log_density, y, graph),
    deviance = unless_missing(deviance, y, graph),
    data_count = unless_missing(one_node, y, graph), informed = informed[varies],
    information = unless_missing(unlist(information), y, graph)[varies]
  )
}

other_families <- c("mvnormal", "exact", "censored", "log_density")

# `alter(nodes, build)` may change the `log_density`, `deviance` and `information`.
compile_scalar <- function(code, scope, y, context, alter = function(nodes, build) nodes) {
  graph <- scope$graph
  read <- read_family(code, scope)
  family <- family_from(read$spec)
  arguments <- parse_arguments(read$given, family$arguments, scope, context)
  bindings <- c(arguments, list(y = y))
  for (label in names(which(family$arguments == "unbounded"))) {
    bindings[[label]] <- graph$node("min", arguments[[label]], graph$leaf("constant", 1e100))
  }
  build <- function(template, ...) parse_template(template, c(bindings, list(...)), graph)
  informed <- lapply(informed_of(family), build)
  varies <- vapply(informed, function(nodes) any(graph$reads(nodes, moving_kinds)), NA)
  nodes <- alter(list(
    log_density = build(family$log_density), deviance = build(family$deviance),
    information = lapply(family$information[varies], build)
  ), build)
  list(
    family = read$spec$name, spec = read$spec, arguments = do.call(cbind, arguments),
    centre = build(family$centre), expected = build(family$expected %||% family$centre),
    seen = independent_series(
      graph, y, nodes$log_density, nodes$deviance, informed[varies], nodes$information
    ),
    gaussian = lapply(family$gaussian, function(part) unless_missing(build(part), y, graph))
  )
}

# Whether `y` is at or past a `limit`, to within rounding. A file may hold it in single precision,
# and a limit of 0 may come from a difference.
past_limit <- lapply(list(lower = quote(y - limit), upper = quote(limit - y)), function(inside) {
  bquote(.(inside) <= ifelse(limit == 0, 1e-15, pmin(abs(limit), abs(y)) * 2^-24))
})

# A datum past a limit has the probability P of that tail. It says little where P is near 1, and as
# much as a datum at the limit where P is near 0.
compile_censored <- function(scope, y, context) {
  graph <- scope$graph
  call <- scope$formula[[3]]
  sides <- c("lower", "upper")
  if (length(call) < 4) sides <- intersect(sides, names(call))
  if (length(sides) == 0) {
    refuse_formula(
      scope$formula, "{.fn censored} needs {.code lower = }, {.code upper = } or both."
    )
  }
  code <- match_arguments(call, c("distribution", sides), scope$formula)
  family <- find_family(
    code[[1]], Filter(function(family) !is.null(family$tails), observation_families), scope$formula
  )
  limits <- stats::setNames(lapply(code[-1], parse_plain, scope), sides)
  if (any(graph$reads(unlist(limits), moving_kinds))) {
    refuse_formula(scope$formula, "A limit cannot depend on a state or a random effect.")
  }
  if (length(sides) == 2) {
    gap <- graph$node("sub", limits$upper, limits$lower)
    context$check(gap, "unbounded", "upper - lower", scope$formula)
  }
  clamped <- y
  for (side in sides) {
    bindings <- list(y = clamped, limit = limits[[side]])
    clamped <- parse_template(bquote(ifelse(.(past_limit[[side]]), limit, y)), bindings, graph)
  }
  part <- compile_scalar(code[[1]], scope, clamped, context, function(nodes, build) {
    for (side in sides) {
      past <- graph$node("equal", clamped, limits[[side]])
      # A tail is slow to compute, except at NaN.
      tail <- build(family$tails[[side]], q = build(quote(ifelse(past, y, undefined)), past = past))
      choose <- function(old, new) {
        build(bquote(ifelse(past, .(new), old)), past = past, tail = tail, old = old)
      }
      nodes <- list(
        log_density = choose(nodes$log_density, quote(tail)),
        deviance = choose(nodes$deviance, quote(-2 * tail)),
        information = lapply(nodes$information, choose, quote(-expm1(tail) * old))
      )
    }
    nodes
  })
  part$gaussian <- NULL
  c(part, list(limits = do.call(cbind, limits)))
}

# A discrete value has a probability. For guides it has the slope and the information of a rounding
# error. For any other value, see src/model/landing.h.
compile_exact <- function(scope, y, take, places, context) {
  graph <- scope$graph
  value <- parse_plain(match_arguments(scope$formula[[3]], "value", scope$formula)[[1]], scope)
  part <- list(family = "exact", arguments = cbind(value), centre = value, expected = value)
  is_discrete <- context$is_discrete(value)
  if (all(is_discrete)) {
    template <- quote(ifelse(abs(y - h) <= 1e-9 * (1 + abs(y)), 0, -Inf) - 6 * (y - h)^2)
    log_density <- parse_template(template, list(y = y, h = value), graph)
    information <- graph$leaf("constant", 12)
    seen <- independent_series(graph, y, log_density, zero_node, value, information)
    return(c(part, list(seen = seen, is_discrete = TRUE)))
  }
  if (any(is_discrete)) {
    refuse_formula(scope$formula, "Some of these values are discrete and some not. Give each kind a
                                   formula of its own.")
  }
  hidden <- matrix(take(2 * length(y)), 2)
  build <- function(template) {
    parse_template(
      template, list(z = hidden[1, ], log_slope = hidden[2, ], y = y, h = value), graph
    )
  }
  seen <- independent_series(
    graph, y, build(quote(-0.5 * z^2 - log_slope - 0.5 * log(2 * pi))), build(quote(z^2)),
    hidden[1, ], one_node
  )
  c(part, list(
    seen = c(seen, list(exact_value = value, exact_series = places)),
    gaussian = lapply(list(residual = quote(y - h), spread = 0, log_jacobian = 0), build)
  ))
}

compile_own_density <- function(scope, y) {
  code <- match_arguments(scope$formula[[3]], "expression", scope$formula)[[1]]
  seen <- independent_series(scope$graph, y, parse_plain(code, c(scope, list(own = y))), zero_node)
  unknown <- rep(NA_integer_, length(y))
  list(
    family = "log_density", arguments = matrix(0L, length(y), 0), centre = unknown,
    expected = unknown, density = seen$log_density,
    seen = c(seen, list(own_density = seen$log_density))
  )
}

# The core supplies a triangle that makes the errors which are present independent.
compile_mvnormal <- function(scope, y, take, context) {
  graph <- scope$graph
  size <- length(y)
  parts <- parse_mvnormal(scope, size, context)
  if (any(graph$reads(parts$cov, c(moving_kinds, "time")))) {
    refuse_formula(scope$formula, "{.arg cov} can depend on covariates and parameters only.")
  }
  context$check_covariance(parts$cov, TRUE, scope$formula)
  errors <- unless_missing(graph$node("sub", y, parts$mean), y, graph)
  products <- graph$node("mul", take(size * (size + 1) / 2), errors[sequence(1:size)])
  z <- sum_by(graph, products, rep(1:size, 1:size), size)
  log_jacobian <- take(1)
  build <- function(template) parse_template(template, list(z = z), graph)
  seen <- independent_series(
    graph, y, build(quote(-0.5 * z^2 - 0.5 * log(2 * pi))), build(quote(z^2)), z, one_node
  )
  seen$log_density <- sum_by(graph, c(seen$log_density, log_jacobian), rep(1L, size + 1), 1)
  list(
    family = "mvnormal", arguments = cbind(parts$mean), centre = parts$mean, expected = parts$mean,
    cov = parts$cov, seen = seen,
    gaussian = list(residual = z, spread = rep(one_node, size), log_jacobian = log_jacobian)
  )
}
