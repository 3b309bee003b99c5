# Binds a compiled model to parameter values, and checks that they are valid for it.

# With a model's `shapes`, a value for a whole stands for its elements.
check_params <- function(params, finite = TRUE, shapes = NULL) {
  params <- spread_params(for_elements(params, shapes))
  if (is.list(params) && all(lengths(params) == 1) && !any(vapply(params, is.object, NA))) {
    params <- unlist(lapply(params, unname))
  }
  labels <- rlang::names2(params)
  numbers <- length(params) == 0 || is.numeric(params) || (is.logical(params) && all(is.na(params)))
  if (!numbers || !all(nzchar(labels))) {
    refuse_argument(
      "params", "a vector of numbers or a list of numbers, vectors and matrices, each with a name",
      params
    )
  }
  if (anyDuplicated(labels)) {
    fail("params", "The name {.code {labels[anyDuplicated(labels)]}} is twice in {.arg params}.")
  }
  params <- stats::setNames(as.double(params), labels)
  wrong <- if (finite) !is.finite(params) else is.na(params)
  if (any(wrong)) fail("params", "Parameters must be finite numbers: {show_params(params[wrong])}.")
  params
}

override_params <- function(model, params) {
  values <- model$params
  if (is.null(params)) {
    return(values)
  }
  params <- check_params(params, finite = FALSE, model$shapes)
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

# The values of nodes that depend on the parameters alone, and NaN for others.
constants_of <- function(bound, nodes) core_constants(bound$core, bound$inputs, nodes)

# A parameter may be infinite only where it stands for a limit, such as `df`.
check_ranges <- function(bound) {
  compiled <- bound$compiled
  checks <- compiled$checks
  if (!all(is.finite(bound$params))) {
    limits <- checks$node[checks$range %in% c("unbounded", "dispersion")]
    limits <- c(limits, unlist(lapply(compiled$observations, `[[`, "limits")))
    allowed <- seq_along(bound$params) %in% inputs_of(compiled$graph, limits, "param")
    check_params(bound$params[!allowed])
  }
  values <- constants_of(bound, checks$node)
  for (range in unique.default(checks$range)) {
    wrong <- checks$range == range & !ranges[[range]]$holds(values)
    if (any(wrong)) {
      i <- which(wrong)[1]
      refuse_params(
        sprintf("`%s` must be %s, but it is %s.", checks$what[i], ranges[[range]]$says, values[i]),
        compiled$checked[[checks$formula[i]]], bound$params
      )
    }
  }
}

derive_inputs <- function(part, bound, model) {
  refuse <- function(problem) refuse_params(problem, part$formula, bound$params)
  variables <- stats::setNames(as.list(constants_of(bound, part$variables)), names(part$variables))
  value <- tryCatch(
    evaluate_code(part$code, model, variables),
    error = function(error) refuse(paste("`cov` cannot be evaluated:", conditionMessage(error)))
  )
  if (!is.numeric(value) || NROW(value) != part$size || length(value) != part$size^2) {
    refuse(sprintf("`cov` must be a numeric matrix with %d rows and columns.", part$size))
  }
  as.double(value)
}

not_definite <- "The covariance `cov` must be symmetric and positive definite"

# A start or a random effect may have directions without variance, and an error may not.
check_covariance <- function(check, bound) {
  cov <- matrix(constants_of(bound, check$nodes), nrow(check$nodes))
  if (!check$definite) diag(cov) <- diag(cov) * (1 + 1e-12) + 1e-300
  symmetric <- isTRUE(all(abs(cov - t(cov)) <= 1e-10 * max(abs(cov))))
  if (!symmetric || anyNA(root_or_missing(cov))) {
    refuse_params(paste0(not_definite, "."), check$formula, bound$params)
  }
}

# The core's tapes for a compiled model. They hold no parameter's value, and stand apart from it, as
# a pointer cannot be sent to another process.
core_of <- function(compiled) recall("core", compiled, call_core(core_compile(compiled)))

# The core's `inputs` are the parameters, and then what R derives from them.
new_binding <- function(compiled, params) {
  core <- core_of(compiled)
  list(compiled = compiled, core = core, params = params, inputs = params, functions = NULL)
}

bind_model <- function(model, params = NULL) {
  compiled <- model$compiled
  bound <- new_binding(compiled, override_params(model, params))
  for (part in compiled$derived) bound$inputs <- c(bound$inputs, derive_inputs(part, bound, model))
  check_ranges(bound)
  for (check in compiled$covariances) check_covariance(check, bound)
  if (calls_user_code(compiled)) bind_functions(bound, model) else bound
}

# The core's form of the columns of `values` that are `valid`. `task` is any of the model's.
bind_sets <- function(model, task, values) {
  compiled <- model$compiled
  if (length(c(compiled$derived, compiled$covariances, compiled$functions)) > 0) {
    sets <- lapply(seq_len(ncol(values)), function(k) {
      tryCatch(
        suppressWarnings(bind_model(model, column_of(values, k))),
        implicitpf_error_params = function(error) NULL
      )
    })
    return(list(sets = sets[lengths(sets) > 0], valid = lengths(sets) > 0))
  }
  inputs <- with_rows(model$params, values, match(rownames(values), names(model$params)))
  checked <- core_constants_at(task$core, inputs, compiled$checks$node)
  valid <- is.finite(colSums(values))
  wild <- values[, !valid, drop = FALSE]
  has_overflowed <- is.infinite(wild) & wild != model$params[rownames(values)]
  valid[!valid] <- colSums(is.na(wild) | has_overflowed) == 0
  for (range in unique.default(compiled$checks$range)) {
    rows <- checked[compiled$checks$range == range, , drop = FALSE]
    valid <- valid & colSums(!ranges[[range]]$holds(rows)) == 0
  }
  list(sets = if (all(valid)) inputs else inputs[, valid, drop = FALSE], valid = valid)
}

# The same for values that must all be valid, beside the other parameters of `task`.
valid_sets <- function(model, task, values) {
  model$params <- task$params
  bound <- bind_sets(model, task, values)
  for (k in which(!bound$valid)) bind_model(model, column_of(values, k))
  bound$sets
}

# All that the core needs for one run. The option is for benchmarks: see src/base/control.inc.
prepare_run <- function(model, data, params = NULL, settings = NULL, progress = FALSE) {
  compiled <- model$compiled
  task <- c(bind_model(model, params), list(
    schedule = data$schedule, subjects = seq_along(data$start), keys = data$keys,
    lands = is.null(settings) || method_of(settings)$weighted,
    variables = if (!is.null(settings$variables)) compiled$reportable[settings$variables],
    state_count = length(compiled$states), control = getOption("implicitpf.control")
  ))
  if (!is.null(settings)) check_method(settings, model)
  if (!is.null(settings$sets)) task$sets <- valid_sets(model, task, settings$sets)
  if (task$schedule$is_draft) {
    task$schedule <- choose_steps(task, data, settings$fineness %||% 1, progress)
  }
  if (any(compiled$needs$covariances)) {
    for (record in data$schedule$examples[!core_valid_patterns(task)]) {
      place <- show_rows(data, data$row_of[record])
      formula <- Find(function(part) !is.null(part$cov), compiled$observations)$formula
      refuse_params(sprintf("%s, and is not at %s.", not_definite, place), formula, task$params)
    }
  }
  task
}

only_subjects <- function(task, chosen) {
  task$subjects <- task$subjects[chosen]
  if (length(task$keys) > 0) task$keys <- task$keys[chosen]
  task
}

# The times and covariates of some rows, for evaluate_nodes().
row_occasions <- function(data, rows) {
  list(clock = data$clock[rows], covariates = data$schedule$covariates[, rows, drop = FALSE])
}

# The same for one record, with its data.
record_occasion <- function(data, k) {
  covariates <- data$schedule$records[-seq_len(nrow(data$values)), k, drop = FALSE]
  list(clock = data$clock[data$row_of[k]], covariates = covariates, y = data$values[, k])
}

# The values of nodes, with a column for each and a row for each point. `states` is a matrix of the
# points, or a list of its columns. They come in equal runs, one for each occasion in `when`, whose
# `set` may say which of `bound$sets` serves each point of a run. With `by = "state"` each node
# gives its gradient instead. With `sizes` the result is a list of vectors, of so many columns each.
evaluate_nodes <- function(bound, nodes, states, when, by = character(), sizes = NULL) {
  if (is.integer(states)) storage.mode(states) <- "double"
  call_core(core_evaluate(
    bound, nodes, states, when$clock, when$covariates, by, as.integer(when$set), as.double(when$y),
    sizes
  ))
}

# The same for a matrix of nodes, with a vector of values for each of its columns.
evaluate_columns <- function(bound, nodes, states, when) {
  values <- evaluate_nodes(bound, c(nodes), states, when, sizes = rep(nrow(nodes), ncol(nodes)))
  stats::setNames(values, colnames(nodes))
}
