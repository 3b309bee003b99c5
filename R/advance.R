#' Step a model with your own solver
#'
#' The argument `advance` of [sde_model()] takes an R function, or a C or Fortran routine, that
#' moves the states over one `step`. The terms in `dynamics` are added to its result, so a state
#' without noise has `dx ~ 0`.
#'
#' All the filters and estimators accept such a model. It cannot use `stationary()`, steady-state
#' doses, or schemes other than `"euler"` and `"discrete"`.
#'
#' @section An R function:
#' `function(x, t, dt, params)` must return the states at `t + dt`, in the shape of `x`.
#'
#' * `x` is a matrix with a row for each particle and a named column for each state, in the order of
#'   `dynamics`.
#' * `dt` is at most `step`. If the function does not use `dt`, the scheme is `"discrete"`.
#' * `params` is a named numeric vector of the parameters, element by element, and then the
#'   covariates at `t`. A covariate that only observations or events use is `NA`, unless the
#'   function names it. Random effects are not included, so store one in a state that the solver
#'   leaves unchanged.
#' * Each row of the result must depend only on that row of `x`, to within the solver's tolerance,
#'   and not on random numbers. Single precision is allowed.
#' * Return `NaN` for a state that is out of range. That particle gets weight 0, with a warning,
#'   whereas an error stops the run.
#'
#' The function is tested when the model is made: near the initial mean, at `t0` or 0, with every
#' covariate 1. [saveRDS()] does not store the workspace variables that it reads.
#'
#' @section A compiled routine:
#' `advance = c(name, PACKAGE)` names a routine and its package or shared library, which you must
#' load in each session and on each `future` worker. It is called as by [.C()] or [.Fortran()]:
#'
#' ```
#' void name(int *n, double *t, double *dt, double *x, double *params)
#' ```
#'
#' State `j` of particle `i` is `x[i + j * *n]`, which the routine overwrites. `params` follows the
#' order of the model's `params` and `covariates`. To pass a covariate that observations also use,
#' mention it in `dynamics`, as in `0 * wind * dt`.
#'
#' @section Cost:
#' The solver runs on one thread. [sir_filter()] and [ensemble_kalman_filter()] evaluate it once for
#' each particle and step. The default filter needs several times as many evaluations, and far more
#' for very nonlinear models or improbable data. The other methods take finite differences in each
#' state.
#'
#' @name implicitpf_advance
#' @seealso [function_model()], and `vignette("twin-experiments")` for a spectral solver.
#' @examplesIf requireNamespace("deSolve", quietly = TRUE)
#' # Predators and prey, on the scale of logarithms. One call of deSolve moves all the particles.
#' rates <- function(t, y, params) {
#'   y <- matrix(y, ncol = 2)
#'   list(c(params[["growth"]] - 0.025 * exp(y[, 2]), 0.025 * exp(y[, 1]) - params[["death"]]))
#' }
#' solver <- function(x, t, dt, params) {
#'   path <- deSolve::ode(c(x), c(t, t + dt), rates, params, method = "ode45")
#'   matrix(path[2, -1], nrow(x))
#' }
#' model <- sde_model(
#'   list(dprey ~ 0.1 * dw1, dpredators ~ 0.1 * dw2),
#'   list(hares ~ poisson(exp(prey)), lynxes ~ poisson(exp(predators))),
#'   list(prey ~ normal(3.4, 0.2), predators ~ normal(1.6, 0.2)),
#'   params = c(growth = 0.55, death = 0.8), step = 1, t0 = 0, advance = solver
#' )
#' data <- simulate(model, times = 1:20, seed = 1)
#' plot(implicit_filter(model, data, 100, seed = 1))
NULL

check_advance <- function(advance) {
  expected <- "a `function(x, t, dt, params)`, or a routine as `c(name, PACKAGE)`"
  if (is.character(advance) && length(advance) == 2 && isTRUE(all(nzchar(advance, TRUE)))) {
    return(unname(advance[order(rlang::names2(advance) == "PACKAGE")]))
  }
  if (!is.null(advance)) check_model_function(advance, "advance", expected, 4)
  advance
}

# A solver that does not use `dt` can take only the step that it was written for.
scheme_for_advance <- function(advance, scheme, step) {
  if (is.null(advance)) {
    return(scheme)
  }
  if (is.null(step) || !scheme %in% c("euler", "discrete")) {
    fail("model", c(
      "{.arg advance} needs a {.arg step}, and the scheme {.val euler} or {.val discrete}.",
      i = "The noise is added after each step, and the solver may take shorter ones within it."
    ))
  }
  if (is.function(advance) && !reads_argument(advance, 3)) "discrete" else scheme
}

# As describe_functions().
describe_advance <- function(model, states) {
  advance <- model$advance
  part <- describe_function(model, "advance", advance, states, states)
  part[c("step", "reads_state", "moves")] <- list(model$step, TRUE, TRUE)
  list(advance = c(part, list(jacobian = NULL)))
}

# The covariates that a solver gets: all but those that formulas show to be for something else.
advance_covariates <- function(part, elsewhere) {
  code <- if (is.function(part$f)) deparse(part$f)
  !elsewhere | part$covariates %in% unlist(strsplit(as.character(code), "[^[:alnum:]._]+"))
}

# A part's code as a function(x, t, params). A routine is looked up each time, as an address would
# not outlast its library or reach another process.
function_of <- function(part, dt = part$step) {
  own <- part$f
  if (part$name != "advance") {
    return(own)
  }
  if (is.function(own)) {
    return(function(x, t, params) own(x, t, dt, params))
  }
  interface <- Find(function(type) is.loaded(own[1], own[2], type), c("C", "Fortran"))
  if (is.null(interface)) {
    fail("function", c(
      "The routine {.val {own[1]}} of {.arg advance} is not loaded.",
      i = if (own[2] %in% names(getLoadedDLLs())) {
        "The library {.val {own[2]}} is loaded, but has no such routine for {.fn .C}."
      } else {
        "Load its library with {.code dyn.load(\"{own[2]}{(.Platform$dynlib.ext)}\")}, or with
         {.code library({own[2]})} if it is a package. Do so on each worker too."
      }
    ))
  }
  function(x, t, params) {
    arguments <- list(own[1], nrow(x), as.double(t), dt, x, params, NAOK = TRUE, PACKAGE = own[2])
    do.call(paste0(".", interface), arguments)[[4]]
  }
}
