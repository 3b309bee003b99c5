# Binds a compiled model to parameter values, and checks that they are valid for it.

empty_matrix <- matrix(0, 0, 0)

check_params <- function(params) {
  if (is.list(params) && all(lengths(params) == 1) && !any(vapply(params, is.object, NA))) {
    params <- unlist(lapply(params, unname))
  }
  if (length(params) == 0) {
    return(stats::setNames(numeric(), character()))
  }
  labels <- names(params)
  numbers <- is.numeric(params) || (is.logical(params) && all(is.na(params)))
  if (!numbers || is.null(labels) || anyNA(labels) || !all(nzchar(labels))) {
    refuse_argument("params", "a vector or list of single numbers, each with a name", params)
  }
  if (anyDuplicated(labels)) {
    fail("params", "The name {.code {labels[anyDuplicated(labels)]}} is twice in {.arg params}.")
  }
  if (!all(is.finite(params))) {
    fail("params", "Parameters must be finite numbers: {show_params(params[!is.finite(params)])}.")
  }
  params <- as.double(params)
  names(params) <- labels
  params
}

override_params <- function(model, params) {
  values <- model$params
  if (is.null(params)) {
    return(values)
  }
  params <- check_params(params)
  for (name in setdiff(names(params), names(values))) {
    fail("params", c("The model has no parameter {.code {name}}.", suggest(name, names(values))))
  }
  values[names(params)] <- params
  values
}

refuse_params <- function(problem, formula, params) {
  fail("params", c(
    verbatim(problem),
    x = "In {.code {show_code(formula)}}.",
    i = if (length(params) > 0) "The parameters are {show_params(params)}."
  ))
}

check_ranges <- function(model, core, params) {
  checks <- model$compiled$checks
  values <- core_constants(core, params, checks$node)
  for (range in unique.default(checks$range)) {
    wrong <- checks$range == range & !ranges[[range]]$holds(values)
    if (any(wrong)) {
      i <- which(wrong)[1]
      refuse_params(
        sprintf("`%s` must be %s, but it is %s.", checks$what[i], ranges[[range]]$says, values[i]),
        model[[checks$section[i]]][[checks$index[i]]], params
      )
    }
  }
}

evaluate_covariance <- function(model, core, index, params) {
  part <- model$compiled$observations[[index]]
  size <- length(part$series)
  refuse <- function(problem) refuse_params(problem, model$observations[[index]], params)
  variables <- part$covariance$variables
  values <- as.list(core_constants(core, params, variables))
  names(values) <- names(variables)
  covariance <- tryCatch(
    suppressWarnings(eval(part$covariance$code, values, baseenv())),
    error = function(error) refuse(paste("`cov` cannot be evaluated:", conditionMessage(error)))
  )
  if (!is.numeric(covariance) || NROW(covariance) != size || length(covariance) != size^2) {
    refuse(sprintf("`cov` must be a numeric matrix with %d rows and columns.", size))
  }
  covariance <- matrix(as.double(covariance), size)
  valid <- all(is.finite(covariance)) && isSymmetric(covariance) &&
    tryCatch(is.matrix(chol(covariance)), error = function(error) FALSE)
  if (!valid) refuse("The covariance `cov` must be symmetric and positive definite.")
  covariance
}

# The core's tapes for a compiled model. They hold no parameter's value, so those of the last model
# are kept: a fit, or a user's own loop, builds them once. A model itself stays plain data.
core_of <- local({
  last <- NULL
  function(compiled) {
    if (!identical(last$compiled, compiled, num.eq = FALSE)) {
      last <<- list(compiled = compiled, core = core_compile(compiled))
    }
    last$core
  }
})

# `covariance` is over all the series, with zeros outside the blocks of mvnormal() formulas. It is
# empty if there are none.
bind_model <- function(model, params = NULL) {
  params <- override_params(model, params)
  compiled <- model$compiled
  core <- core_of(compiled)
  check_ranges(model, core, params)
  covariance <- empty_matrix
  for (index in compiled$correlated) {
    part <- compiled$observations[[index]]
    if (length(covariance) == 0) covariance <- diag(0, length(compiled$series))
    block <- match(part$series, compiled$series)
    covariance[block, block] <- evaluate_covariance(model, core, index, params)
  }
  list(
    compiled = compiled, core = core, functions = compiled$graph$functions, params = params,
    covariance = covariance
  )
}

# What the mvnormal() formulas read, with a column for each pattern of missing data.
precision_table <- function(bound, present) {
  table <- empty_matrix
  for (part in if (!is.null(present)) bound$compiled$observations[bound$compiled$correlated]) {
    block <- match(part$series, bound$compiled$series)
    check_limit("stored", length(block)^2 * ncol(present), "numbers in precision matrices")
    covariance <- bound$covariance[block, block, drop = FALSE]
    entries <- apply(present[block, , drop = FALSE], 2, precision_entries, covariance)
    table <- if (length(table) == 0) entries else rbind(table, entries)
  }
  table
}

precision_entries <- function(present, covariance) {
  precision <- 0 * covariance
  if (!any(present)) {
    return(c(precision, 0))
  }
  root <- chol(covariance[present, present, drop = FALSE])
  precision[present, present] <- chol2inv(root)
  c(precision, -sum(log(diag(root))) - sum(present) * log(2 * pi) / 2)
}

# All that the core needs for one run. The option is for benchmarks: see src/base/control.inc.
prepare_run <- function(model, data, params = NULL, schedule = make_schedule(model, data)) {
  bound <- bind_model(model, params)
  c(bound, list(
    schedule = schedule, precisions = precision_table(bound, schedule$present),
    control = getOption("implicitpf.control")
  ))
}

# The values of nodes that do not read the data: a column for each, and a row for each row of the
# matrix `states`. `rows` says which row of the data each belongs to. With `by = "state"` each
# node gives its gradient instead.
evaluate_nodes <- function(bound, nodes, states, data, rows, by = character()) {
  covariates <- data$covariates[, rows, drop = FALSE]
  core_evaluate(bound$compiled$graph, bound$params, nodes, states, data$clock[rows], covariates, by)
}

# The same for the arguments of the families, with a matrix for each observation formula.
evaluate_arguments <- function(bound, states, data, rows) {
  nodes <- lapply(bound$compiled$observations, `[[`, "arguments")
  values <- evaluate_nodes(bound, unlist(nodes), states, data, rows)
  owner <- rep(seq_along(nodes), lengths(nodes))
  lapply(seq_along(nodes), function(index) values[, owner == index, drop = FALSE])
}
