# Compiles the observation formulas. They read a datum for each series. An mvnormal() formula also
# reads the precision matrix of the part that is present, and its log constant.

compile_observations <- function(model, scope_of) {
  graph <- scope_of(NULL)$graph
  observed <- lapply(model$observations, observed_names)
  used <- c(datum = 0, precision = 0)
  take <- function(kind, count) {
    slots <- used[[kind]] + seq_len(count) - 1
    used[[kind]] <<- used[[kind]] + count
    vapply(slots, function(slot) graph$leaf(kind, slot), 0L)
  }

  parts <- lapply(seq_along(observed), function(index) {
    scope <- scope_of(model$observations[[index]])
    data <- take("datum", length(observed[[index]]))
    part <- if (is_call_to(scope$formula[[3]], "mvnormal")) {
      compile_mvnormal(scope, data, take("precision", length(data)^2 + 1))
    } else {
      compile_scalar(scope, data, index)
    }
    c(part, list(series = observed[[index]]))
  })
  field <- function(name) lapply(parts, `[[`, name)
  all_gaussian <- !any(vapply(field("gaussian"), is.null, NA))
  list(
    parts = lapply(parts, `[`, c("family", "series", "arguments", "centres", "covariance")),
    log_densities = unlist(field("log_density")),
    deviances = unlist(field("deviance")),
    data_counts = unlist(field("data_count")),
    information = join_information(field("information")),
    gaussian = if (all_gaussian) gather(field("gaussian")),
    checks = do.call(c, field("checks"))
  )
}

# Each formula numbers its own arguments from 1.
join_information <- function(parts) {
  before <- cumsum(c(0L, lengths(lapply(parts, `[[`, "arguments"))))
  gather(Map(function(part, shift) {
    part[c("row", "column")] <- lapply(part[c("row", "column")], `+`, shift)
    part
  }, parts, before[seq_along(parts)]))
}

unless_missing <- function(node, datum, graph) {
  graph$node("select", graph$node("missing", datum), graph$leaf("constant", 0), node)
}

compile_scalar <- function(scope, datum, index) {
  graph <- scope$graph
  right <- scope$formula[[3]]
  family <- find_family(right, observation_families, scope$formula, also = "mvnormal")
  labels <- names(family$arguments)
  if (length(datum) > 1) {
    refuse_formula(scope$formula, "Only {.fn mvnormal} takes several columns on the left.")
  }
  code <- match_arguments(right, labels, scope$formula)
  if (isTRUE(family$needs_names) && !identical(names(code), labels)) {
    refuse_formula(scope$formula, c(
      "{.fn {right[[1]]}} needs the names of its arguments, {.arg {labels}}.",
      i = "R's own functions take them in another order."
    ))
  }
  arguments <- stats::setNames(vapply(code, parse_plain, 0L, scope), labels)
  build <- function(template) parse_template(template, c(as.list(arguments), y = datum), graph)
  masked <- function(template) unless_missing(build(template), datum, graph)
  varying <- labels[graph$level(arguments) == depends[["state"]]]
  fixed <- labels[graph$level(arguments) == depends[["params"]]]
  list(
    family = as.character(right[[1]]),
    arguments = arguments,
    centres = build(family$centre),
    covariance = NULL,
    log_density = masked(family$log_density),
    deviance = masked(family$deviance),
    data_count = masked(1),
    information = list(
      arguments = arguments[varying], nodes = vapply(family$information[varying], masked, 0L),
      row = seq_along(varying), column = seq_along(varying)
    ),
    gaussian = if (!is.null(family$gaussian)) {
      list(
        residuals = build(family$gaussian$residual), spreads = build(family$gaussian$spread),
        log_jacobians = masked(family$gaussian$log_jacobian)
      )
    },
    checks = lapply(fixed, function(label) {
      range_check(arguments[[label]], family$arguments[[label]], label, "observations", index)
    })
  )
}

compile_mvnormal <- function(scope, data, extras) {
  graph <- scope$graph
  size <- length(data)
  code <- match_arguments(scope$formula[[3]], c("mean", "cov"), scope$formula)
  means <- vapply(elements(code[[1]]), parse_plain, 0L, scope, USE.NAMES = FALSE)
  if (length(means) != size) {
    refuse_formula(scope$formula, "{.fn mvnormal} has {length(means)} mean{?s} for {size}
                                   column{?s}.")
  }
  residuals <- mapply(function(y, mean) graph$node("sub", y, mean), data, means)
  present <- mapply(unless_missing, residuals, data, MoreArgs = list(graph = graph))
  precision <- matrix(extras[seq_len(size^2)], size)
  dot <- function(a, b) {
    products <- mapply(function(x, y) graph$node("mul", x, y), a, b)
    Reduce(function(x, y) graph$node("add", x, y), products)
  }
  square <- dot(present, apply(precision, 2, dot, present))
  zero <- graph$leaf("constant", 0)
  list(
    family = "mvnormal",
    arguments = means,
    centres = means,
    covariance = compile_covariance(code[[2]], scope),
    log_density = parse_template(
      quote(constant - 0.5 * square), list(constant = extras[size^2 + 1], square = square), graph
    ),
    deviance = square,
    data_count = vapply(data, unless_missing, 0L, node = graph$leaf("constant", 1), graph = graph),
    information = list(
      arguments = means, nodes = c(precision), row = c(row(precision)), column = c(col(precision))
    ),
    gaussian = list(residuals = residuals, spreads = rep(zero, size), log_jacobians = zero)
  )
}

# The covariance stays R code. Its variables are nodes that depend on the parameters alone.
compile_covariance <- function(code, scope) {
  variables <- vapply(all.vars(code), function(name) parse_plain(as.name(name), scope), 0L)
  if (any(scope$graph$level(variables) > depends[["params"]])) {
    refuse_formula(scope$formula, "{.arg cov} can depend on the parameters only.")
  }
  list(code = code, variables = variables)
}
