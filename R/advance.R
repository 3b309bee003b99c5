#' Step a model with your own solver
#'
#' `sde_model(advance = )` takes an R function, or a routine in C or Fortran, that moves the states
#' over one `step`. The terms in `dynamics` are added to what it returns. The rest of the notation,
#' and all the filters and estimators, serve such a model.
#'
#' @section An R function:
#' It is a `function(x, t, dt, params)`, which returns the states at `t + dt` in the shape of `x`.
#'
#' * `x` is a matrix with a row for each of a block of particles, and a named column for each state,
#'   in the order of `dynamics`. A state without noise has `dx ~ 0`. One that is also returned as it
#'   came is filtered as an unknown constant.
#' * `dt` is `step`, or less where a gap is no multiple of that. If the function does not use `dt`,
#'   the scheme is `"discrete"`, and each gap must be a whole number of steps.
#' * `params` is a named numeric vector: the parameters, with vectors and matrices as their
#'   elements, and then the covariates at `t`. A covariate that only observations or events use is
#'   `NA`, unless the function names it. Random effects differ among particles, so they are not
#'   there: hold one in a state that the solver leaves as it is.
#' * A row of the result must depend on that row of `x` alone, to within the solver's tolerance, and
#'   not on random numbers. Noise belongs in `dynamics`.
#' * Return `NaN` for a state that is out of range: that particle gets weight 0, with a warning. An
#'   error stops the run.
#'
#' It is first tried when the model is made, around the initial mean and at `t0`, or at 0 if there
#' is none, with every covariate 1. [saveRDS()] stores it with its environment, but not the
#' variables that it reads from the workspace.
#'
#' @section A compiled routine:
#' `advance = c(name, PACKAGE)` names a routine, and the package or shared library that holds it.
#' It is called as by [.C()] or [.Fortran()]:
#'
#' ```
#' void name(int *n, double *t, double *dt, double *x, double *params)
#' ```
#'
#' `x` holds the matrix above by columns, so state `j` of particle `i` is `x[i + j * *n]`, and the
#' routine overwrites it. `params` is in the order of the model's `params` and `covariates`. To give
#' it a covariate that observations use too, put that in `dynamics`, as `0 * wind * dt`. The model
#' stores only the two names, so load the library in each session and on each `future` worker.
#'
#' @section Cost:
#' The code runs on one thread. [sir_filter()] and [ensemble_kalman_filter()] step each particle
#' once. The default filter takes several times as many steps, and far more where they are very
#' nonlinear or the data are improbable.
#'
#' [kalman_filter()], Laplace's approximation, the named maps and the smoother take differences in
#' each state. They allow for code in single precision or with a tolerance.
#'
#' The schemes other than `"euler"` and `"discrete"`, `stationary()` and steady-state doses need the
#' dynamics in formulas, and are refused.
#'
#' @name implicitpf_advance
#' @seealso [function_model()] takes the drift and the observations as functions.
#'   `vignette("twin-experiments")` has a spectral solver with moving sensors.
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
