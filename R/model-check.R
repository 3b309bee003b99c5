# Checks a model's fields, whether they come from sde_model() or from a model that may have been
# edited since, and compiles it.

check_fields <- function(fields) {
  if (is.list(fields$dynamics)) check_limit("states", length(fields$dynamics), "states")
  time_unit <- fields[["time_unit"]]
  if (!is.null(time_unit)) check_choice(time_unit, "time_unit", names(unit_seconds))
  index <- check_index(fields[["index"]])
  params <- check_params(fields[["params"]], finite = FALSE)
  scheme <- check_choice(fields[["scheme"]], "scheme", names(schemes))
  advance <- check_advance(fields[["advance"]])
  scheme <- scheme_for_advance(advance, scheme, fields[["step"]])
  list(
    dynamics = check_formulas(fields[["dynamics"]], "dynamics"),
    observations = check_formulas(fields[["observations"]], "observations"),
    initial = check_formulas(fields[["initial"]], "initial", optional = TRUE),
    definitions = check_formulas(fields[["definitions"]], "definitions", optional = TRUE),
    increments = check_increments_scheme(
      check_formulas(fields[["increments"]], "increments", optional = TRUE), scheme
    ),
    params = params,
    shapes = check_shapes(shapes_of(fields[["params"]]) %||% fields[["shapes"]], params),
    step = check_step(fields[["step"]], scheme),
    t0 = check_t0(fields[["t0"]], time_unit),
    covariates = check_covariates(fields[["covariates"]]),
    reset = check_names(fields[["reset"]], "reset", keep_names = TRUE),
    time_unit = time_unit,
    scheme = scheme,
    events = check_events(fields[["events"]]),
    random = check_formulas(fields[["random"]], "random", optional = TRUE),
    index = index,
    periodic = check_periodic(fields[["periodic"]], index),
    constants = check_constants(fields[["constants"]]),
    advance = advance,
    functions = check_functions(fields[["functions"]])
  )
}

check_step <- function(step, scheme) {
  if (is.null(step) && scheme != "auto") {
    fail("argument", c(
      "The scheme {.val {scheme}} needs a {.arg step}.",
      i = "Leave out both, and the package chooses them."
    ))
  }
  if (!is.null(step)) check_number(step, "step", lower = 0, open = TRUE)
}

# Formulas lose their environments, which saveRDS() would otherwise store with the model.
check_formulas <- function(formulas, name, optional = FALSE) {
  if (is_call_to(formulas, "~")) formulas <- list(formulas)
  if (if (length(formulas) == 0) !optional else !is.list(formulas)) {
    refuse_argument(name, "a list of formulas", formulas)
  }
  lapply(seq_along(formulas), function(i) {
    formula <- formulas[[i]]
    if (!is_call_to(formula, "~") || length(unclass(formula)) != 3) {
      fail("model", "Element {i} of {.arg {name}} must be a formula with two sides, not
                     {.code {show_code(formula)}}.")
    }
    check_limit("depth", formula_depth(formula), sprintf("levels in formula %d of `%s`", i, name))
    rlang::new_formula(formula[[2]], formula[[3]], baseenv())
  })
}

check_covariates <- function(covariates) {
  covariates <- check_names(covariates, "covariates", keep_names = TRUE)
  for (name in setdiff(names(covariates), "")) {
    check_choice(covariates[[name]], sprintf('covariates["%s"]', name), c("constant", "linear"))
  }
  covariates
}

check_named_list <- function(value, name, expected) {
  if (length(value) > 0 && (!is.list(value) || !all(nzchar(rlang::names2(value))))) {
    refuse_argument(name, expected, value)
  }
  as.list(value)
}

# A list of formulas for each event.
check_events <- function(events) {
  events <- check_named_list(events, "events", "a named list, as in `list(dose = x ~ x + dose)`")
  lapply(stats::setNames(nm = unique(names(events))), function(name) {
    do.call(c, lapply(unname(events[names(events) == name]), check_formulas, "events"))
  })
}

check_index <- function(index) {
  index <- check_named_list(index, "index", "a named list, as in `list(i = 1:10)`")
  lapply(index, function(values) {
    if (is.factor(values)) values <- as.character(values)
    if (is.character(values) && has_own_names(stats::setNames(nm = values))) {
      return(unname(values))
    }
    if (is.numeric(values)) check_limit("states", length(values), "values of an index")
    whole <- is.numeric(values) && isTRUE(all(values == round(values) & abs(values) < 2^26))
    if (!whole || length(values) == 0 || anyDuplicated(values)) {
      refuse_argument("index", "a list of vectors of distinct whole numbers or labels", values)
    }
    as.integer(values)
  })
}

check_periodic <- function(periodic, index) {
  periodic <- check_names(periodic, "periodic")
  for (name in periodic) {
    check_choice(name, "periodic", as.character(names(index)))
    if (is.numeric(index[[name]]) && diff(range(index[[name]])) >= length(index[[name]])) {
      fail("argument", "The index {.code {name}} has gaps, so it cannot be {.arg periodic}.")
    }
  }
  periodic
}

# A sparse matrix becomes plain data: its `dim`, and the `place` and `value` of each nonzero.
check_constants <- function(constants) {
  expected <- "a named list of finite numeric vectors, matrices and sparse matrices"
  lapply(check_named_list(constants, "constants", expected), function(value) {
    if (inherits(value, "Matrix")) {
      cells <- Matrix::which(value != 0 | is.na(value), arr.ind = TRUE)
      place <- cells[, 1] + nrow(value) * (cells[, 2] - 1)
      value <- list(dim = dim(value), place = unname(place), value = as.double(value[cells]))
    }
    sparse <- is.list(value) && identical(names(value), c("dim", "place", "value"))
    numbers <- if (sparse) unlist(value, use.names = FALSE) else value
    valid <- (is.numeric(numbers) || is.logical(numbers)) && length(dim(numbers)) <= 2
    if (!valid || length(numbers) == 0 || !all(is.finite(numbers))) {
      refuse_argument("constants", expected, value)
    }
    if (sparse) {
      value
    } else if (is.matrix(value)) {
      matrix(as.double(value), nrow(value), dimnames = unname(dimnames(value)))
    } else {
      stats::setNames(as.double(value), names(value))
    }
  })
}

# The model as a list, with what it is `compiled` to.
check_model <- function(model) {
  check_given(missing(model), "model")
  open_model(fields_of(model))
}

fields_of <- function(model) {
  if (!inherits(model, "implicitpf_model") || !is.list(model)) {
    refuse_argument("model", "made by `sde_model()` or `function_model()`", model)
  }
  migrate(unclass(model), "model")
}

store_model <- function(model) {
  model[c("compiled", "estimated")] <- NULL
  class(model) <- "implicitpf_model"
  model
}

# Models that differ only in their parameters' values are checked and compiled once.
open_model <- function(model) {
  params <- check_params(model[["params"]], finite = FALSE)
  model$compiled <- NULL
  model$params <- params
  opened <- recall("model", replace(model, "params", list(names(params))), {
    model <- c(list(format_version = format_version), check_fields(model))
    model$compiled <- compile_model(model)
    model$compiled$acts_at_zero <- acts_at_zero(model$compiled, length(params))
    check_reached(model)
    model
  })
  opened$params <- params
  opened
}

check_reached <- function(model) {
  compiled <- model$compiled
  facts <- core_facts(core_of(compiled))
  if (length(compiled$stationary) > 0 && !is.null(model$advance)) {
    fail("model", "{.fn stationary} needs the dynamics in formulas, and not in {.arg advance}.")
  }
  if (!facts$has_stationary_law) {
    refuse_formula(model$initial[[compiled$initial_owners[compiled$stationary[1]]]], c(
      "{.fn stationary} needs linear dynamics, and noise that is free of the states.",
      i = "It must name every moving state that bears on those it names, and at most 12 that
           are coupled."
    ))
  }
  for (series in facts$unreached) {
    refuse_formula(model$observations[[compiled$owners$observations[series]]], c(
      "No noise of one step reaches {.code {compiled$series[series]}}, so it has no density.",
      i = "Give it a small error with {.fn normal}, or give its state a noise.",
      i = if (!model$scheme %in% c("exponential", "auto")) {
        "Without a {.arg step} and a {.arg scheme}, noise also passes through the drift."
      }
    ))
  }
}
