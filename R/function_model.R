#' Write a model as R functions
#'
#' Defines the model `dx = drift dt + diffusion dw`, with an independent noise for each state and
#' normal observations. Use it for dynamics that the formulas of [sde_model()] cannot express, such
#' as a table look-up. Formulas are much faster. For other noises or families, see
#' [implicitpf_advance].
#'
#' @section The functions:
#' Each is a `function(x, t, params)`. `x` is a matrix with a row for each particle and a named
#' column for each state, `t` is a number, and `params` is a named vector of the parameters and
#' covariates. Each returns a matrix with the same rows, or a vector for one column.
#'
#' * **Columns are matched by position.** `drift` and `diffusion` follow the order of `initial`, and
#'   `observation_sd` that of `observe`.
#' * A function that does not depend on `x` may return one number, or one for each column, which is
#'   much faster.
#' * The rules in [implicitpf_advance] apply. Rows must be independent, so use [pmax()] and
#'   [ifelse()] in place of `max()` and `if`.
#'
#' @param drift A function that gives each state's drift.
#' @param diffusion A function that gives each state's noise coefficient, which may be 0.
#' @param observe A function that gives the observations' means, in columns named as in the data.
#' @param observation_sd A function that gives the observations' standard deviations.
#' @param initial A list of formulas as in [sde_model()], which names and orders the states.
#' @param drift_jacobian,observe_jacobian Functions that take a one-row `x` and return the Jacobian
#'   matrix, with a column for each state. `NULL` uses finite differences.
#' @param step A positive number, the longest step.
#' @param time_unit,covariates,events,reset As in [sde_model()].
#' @param scheme A string: `"euler"`, `"discrete"` or `"rk4"`. The last ignores `drift_jacobian`.
#' @inheritParams sde_model
#' @return An object of class `implicitpf_model`.
#' @examples
#' pull <- splinefun(c(-2, -1, 0, 1, 2), c(6, 0.5, 0, -0.5, -6), method = "natural")
#' model <- function_model(
#'   drift = function(x, t, params) cbind(x[, "v"], pull(x[, "x"]) - params[["drag"]] * x[, "v"]),
#'   diffusion = function(x, t, params) c(0, 0.7),
#'   observe = function(x, t, params) cbind(position = x[, "x"]),
#'   observation_sd = function(x, t, params) 0.2,
#'   initial = list(x ~ normal(0, 1), v ~ 1),
#'   params = c(drag = 0.3), step = 0.1, t0 = 0
#' )
#' data <- simulate(model, times = 1:20 / 2, seed = 1)
#' plot(implicit_filter(model, data, 200, seed = 1))
#' @export
function_model <- function(drift, diffusion, observe, observation_sd, initial, ..., step,
                           params = NULL, t0 = NULL, time_unit = NULL, drift_jacobian = NULL,
                           observe_jacobian = NULL, covariates = NULL, events = NULL, reset = NULL,
                           scheme = "euler") {
  check_dots()
  for (name in c(function_roles, "initial", "step")) {
    check_given(eval(call("missing", as.name(name))), name)
  }
  optional <- list(drift_jacobian = drift_jacobian, observe_jacobian = observe_jacobian)
  functions <- check_functions(c(mget(function_roles), Filter(Negate(is.null), optional)))
  for (name in names(functions)) warn_of_argument_order(functions[[name]], name)
  initial <- check_formulas(initial, "initial")
  states <- unique(expand_section(initial, NULL, "x ~ normal(0, 1)", several = TRUE)$name)

  # Formulas with the same states check everything else, and give a point to try the functions at.
  fields <- mget(c("initial", "step", "params", "t0", "time_unit", "covariates", "events"))
  fields$scheme <- "euler"
  taken <- c(states, names(params), names(events), names(covariates), covariates)
  fields$dynamics <- lapply(states, function(state) call("~", as.name(paste0("d", state)), 0))
  unused <- utils::tail(make.unique(c(as.character(taken), "y")), 1)
  fields$observations <- call("~", as.name(unused), quote(normal(0, 1)))
  plain <- check_model(new_model(fields))
  probe <- probe_points(bind_model(plain), plain)
  fields[c("dynamics", "observations")] <- function_formulas(states, find_series(observe, probe))
  fields[c("reset", "scheme", "functions")] <- list(reset, scheme %||% "euler", functions)
  new_model(fields, probe)
}

function_roles <- c("drift", "diffusion", "observe", "observation_sd")

check_functions <- function(functions) {
  if (!is.null(functions) && !is.list(functions)) refuse_argument("functions", "a list", functions)
  for (name in if (!is.null(functions)) union(function_roles, names(functions))) {
    check_model_function(functions[[name]], name)
  }
  functions
}

check_model_function <- function(value, name, expected = "a `function(x, t, params)`", count = 3) {
  arguments <- if (is.function(value)) names(formals(args(value)))
  if (length(arguments) < count && !"..." %in% arguments) refuse_argument(name, expected, value)
}

# Arguments count by position, and deSolve's begin with the time.
warn_of_argument_order <- function(f, name) {
  expected <- c("x", "t", if (name == "advance") "dt", "params")
  arguments <- utils::head(names(formals(args(f))), length(expected))
  places <- match(sub("^time$", "t", sub("^parms$", "params", arguments)), expected)
  if (any(places != seq_along(places), na.rm = TRUE)) {
    caution("function", c(
      "{.arg {name}} names its arguments {show_some(arguments)}, but they are given by position.",
      i = "Write {.code function({toString(expected)})}, with the states first."
    ))
  }
}

# The name under which a formula reads one column of a function's result.
column_symbol <- function(role, column) as.name(paste0(".", role, "_", column))

function_formulas <- function(states, series) {
  dynamics <- lapply(states, function(state) {
    rlang::new_formula(as.name(paste0("d", state)), bquote(
      .(column_symbol("drift", state)) * dt +
        .(column_symbol("diffusion", state)) * .(as.name(paste0("dw_", state)))
    ), baseenv())
  })
  observations <- lapply(series, function(name) {
    arguments <- lapply(c("observe", "observation_sd"), column_symbol, name)
    rlang::new_formula(as.name(name), as.call(c(quote(normal), arguments)), baseenv())
  })
  list(dynamics, observations)
}

# Three distinct states near the initial mean, with every covariate 1.
probe_points <- function(bound, model) {
  compiled <- model$compiled
  ones <- stats::setNames(rep(1, length(compiled$covariates)), compiled$covariates)
  when <- list(
    clock = as_clock(start_time(model) %||% 0, model$time_unit), covariates = as.matrix(ones)
  )
  means <- c(evaluate_nodes(bound, compiled$matched_initial, matrix(0, 1, 0), when))
  own <- means[seq_along(compiled$states)]
  x <- outer(1 + 0:2 / 100, own) + outer(0:2 / 1000, ifelse(own == 0, seq_along(own), 0))
  colnames(x) <- compiled$states
  list(x = x, t = when$clock, params = c(bound$params, ones), means = means, when = when)
}

find_series <- function(observe, probe) {
  value <- call_guarded(observe, "observe", probe$x, probe$t, probe$params)
  constant <- is.null(dim(value)) && !reads_argument(observe, 1)
  series <- if (constant) names(value) else colnames(value)
  if (length(series) == 0 || anyNA(series) || !all(nzchar(series))) {
    fail("function", c(
      "{.arg observe} must return a matrix whose columns are named after the data's.",
      x = "It returned {describe(value)} without a name for each column.",
      i = "Write, for instance, {.code cbind(y = x[, 1])}."
    ))
  }
  for (name in intersect(series, colnames(probe$x))) {
    fail("function", c(
      "{.arg observe} returned a column {.field {name}}, which is the name of a state.",
      i = "Name the columns after the data's, as in {.code cbind(y = x[, 1])}."
    ))
  }
  series
}

# A solver's tolerance lets its rows differ a little with their company.
mixes_rows <- function(part, x, probe) {
  at <- function(rows) c(call_model_function(part, x[rows, ], probe$t, probe$params))
  together <- if (part$reads_state) at(1:3) else rep(at(1), each = 3)
  alone <- c(do.call(rbind, lapply(1:3, at)))
  slack <- if (part$name == "advance") 1e-3 * max(0, abs(together[is.finite(together)])) else 0
  is_off <- !isTRUE(all.equal(alone, together)) && !isTRUE(all(abs(alone - together) <= slack))
  is_off || (part$reads_state && !isTRUE(all.equal(at(1:3), together)))
}

# Finds the slips that would otherwise give a wrong answer in silence. A threshold shows only among
# states that lie far apart, but a function need not serve those, and a solver might not return.
try_function <- function(part, probe) {
  mixing <- c(
    "{.arg {part$name}} gives a particle another value when it is alone, or called again.",
    i = "Each row of the result must depend on that row of {.arg x} only: use {.fn pmax} for
         {.fn max} and {.fn rowSums} for {.fn sum}, and draw no random numbers."
  )
  if (mixes_rows(part, probe$x, probe)) fail("function", mixing)
  apart <- probe$x + outer(c(0, -3, 3), pmax(abs(probe$x[1, ]), 1))
  if (part$name != "advance" &&
        tryCatch(suppressWarnings(mixes_rows(part, apart, probe)), error = function(error) FALSE)) {
    caution("function", mixing)
  }
  f <- function_of(part)
  value <- call_guarded(f, part$name, probe$x, probe$t, probe$params)
  labels <- if (is.null(dim(value))) names(value) else colnames(value)
  if (length(labels) > 0 && all(labels %in% part$columns) && !anyDuplicated(labels) &&
        !identical(labels, part$columns)) {
    caution("function", c(
      "{.arg {part$name}} names its columns {show_some(labels)}, but they are taken by position, as
       {show_some(part$columns)}.",
      i = "Give them all, in that order. If only the names are off, drop them with {.fn unname}."
    ))
  }
  if (!is.null(part$jacobian)) try_jacobian(part, probe)
}

try_jacobian <- function(part, probe) {
  x <- probe$x[2, ]
  at <- function(part, x) c(call_model_function(part, x, probe$t, probe$params))
  differences <- vapply(seq_along(x), function(j) {
    h <- replace(0 * x, j, 1e-4 * abs(x[[j]]))
    (at(part, x + h) - at(part, x - h)) / (2 * h[[j]])
  }, numeric(part$width))
  given <- at(part$jacobian, x)
  if (isTRUE(max(abs(given - differences)) > 1e-2 * max(abs(differences)) + 1e-6)) {
    caution("function", c(
      "{.arg {part$jacobian$name}} does not agree with differences of {.arg {part$name}}.",
      i = "It needs a row for each column of {.arg {part$name}}, and a column for each state."
    ))
  }
}
