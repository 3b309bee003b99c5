#' Write a stochastic differential equation and its observations as formulas
#'
#' Nothing is compiled and no derivative is written by hand: the package derives what it needs
#' from the formulas. The model is the Euler discretisation of the equations.
#'
#' @section Dynamics:
#' There is one Ito equation for each state, `d<state> ~ ...`. It is linear in `dt` and in the
#' Brownian increments, which are called `dw`, `dw1`, `dw2`, `dw_name` and so on. One name is one
#' noise, so equations may share a noise, have several, or have none. A bare `dw` may stand in one
#' equation only. Coefficients may depend on states, parameters, covariates and the time `t`, and
#' are taken at the start of each step.
#'
#' With `step = 1`, `dx ~ (g(x) - x) * dt + a * dw` is the discrete-time model `x' = g(x) + a e`.
#'
#' @section Observations:
#' Each formula is `<column> ~ family(...)`. The families are notation, not R functions. Their
#' arguments match by position or by exact name.
#'
#' | Family | Notes |
#' |---|---|
#' | `normal(mean, sd)` | |
#' | `lognormal(meanlog, sdlog)` | |
#' | `student_t(df, location, scale)` | For errors with outliers. |
#' | `wrapped_normal(mean, sd)` | For angles in radians. |
#' | `poisson(lambda)` | |
#' | `binomial(size, prob)` | A `size` that varies is rounded at random, keeping its mean. |
#' | `neg_binomial(mu = , size = )` | Both names are required. |
#' | `c(y1, y2) ~ mvnormal(c(h1, h2), cov)` | `cov` is base R code in the parameters. |
#'
#' @section Expressions:
#' Formulas may use arithmetic, comparisons, `&`, `|`, `!`, `pi`, [ifelse()], [pmin()], [pmax()],
#' [abs()], [sqrt()], [exp()], [log()], [log1p()], [expm1()], [plogis()], [atan2()], and the
#' trigonometric and hyperbolic functions with their inverses. Declared names win over R's, so a
#' parameter may be called `gamma`. Any other name is an error: nothing is read from the workspace.
#'
#' A branch that `ifelse()`, `pmin()` or `pmax()` does not select affects neither the value nor its
#' derivatives, so `sqrt(pmax(v, 0))` guards a square-root diffusion. The package never clamps a
#' state itself.
#'
#' States, parameters, covariates, definitions and observations share one namespace. These names
#' are reserved: `t`, `dt`, the noises, `d<state>`, states such as `w` whose differential would be
#' a noise, `time`, `sim`, `particle`, `weight`, `log_weight`, `log_lik`, and any that begins with
#' a dot.
#'
#' @param dynamics,observations A list of formulas, or one formula. See below.
#' @param initial A list of formulas, one for each state. The right side is a number, an expression
#'   of the parameters, `normal(mean, sd)`, `lognormal(meanlog, sdlog)` or `uniform(min, max)`.
#' @param ... Must be empty. The arguments after it need their full names.
#' @param step A positive number, the longest Euler step. The gap between two rows of the data is
#'   cut into the fewest equal steps no longer than this.
#' @param params A named numeric vector or list, or `NULL`: the parameters' values.
#' @param t0 A number, `Date` or `POSIXct`, like the data's times: when `initial` holds. `NULL` is
#'   the first time in the data.
#' @param covariates A character vector, or `NULL`: columns of the data that the formulas use. They
#'   must be known in every row, and are interpolated linearly between rows. Before the first row
#'   they keep its value.
#' @param definitions A list of formulas such as `force ~ beta * I / N`, or `NULL`: subexpressions
#'   that the other formulas can use by name.
#' @param reset A character vector, or `NULL`: states that are set to 0 after every row, for counts
#'   that accumulate between rows.
#' @param time_unit `NULL`, or one of `"second"`, `"minute"`, `"hour"`, `"day"`, `"week"` and
#'   `"year"` (365.25 days): the unit of `t` and `step`. With dates, `t` counts from 1970-01-01
#'   UTC. `Date`s are in days by default, and date-times need a unit.
#' @return An object of class `implicitpf_model`. It is plain R data, and [saveRDS()] keeps it.
#' @seealso [implicit_filter()], [simulate()][simulate.implicitpf_model], [function_model()]
#' @examples
#' double_well <- sde_model(
#'   dynamics = list(dx ~ -10 * x * (x^2 - 0.5) * dt + sqrt(sigma) * dw),
#'   observations = list(y ~ normal(x, sqrt(s))),
#'   initial = list(x ~ 0),
#'   params = c(sigma = 0.1, s = 0.025), step = 0.01, t0 = 0
#' )
#' double_well
#'
#' # Formulas can be made by code.
#' formulas <- function(...) lapply(sprintf(...), as.formula)
#' i <- 1:5
#' sde_model(
#'   dynamics = formulas("dx%d ~ (x%d - x%d) * dt + dw%d", i, i %% 5 + 1, i, i),
#'   observations = formulas("y%d ~ poisson(exp(x%d))", i, i),
#'   initial = formulas("x%d ~ normal(0, 1)", i),
#'   step = 0.1
#' )
#' @export
sde_model <- function(dynamics, observations, initial, ..., step, params = NULL, t0 = NULL,
                      covariates = NULL, definitions = NULL, reset = NULL, time_unit = NULL) {
  check_dots()
  check_given(missing(dynamics), "dynamics")
  check_given(missing(observations), "observations")
  check_given(missing(initial), "initial")
  check_given(missing(step), "step")
  if (is.list(dynamics)) check_limit("states", length(dynamics), "states")
  model <- list(
    format_version = format_version,
    dynamics = check_formulas(dynamics, "dynamics"),
    observations = check_formulas(observations, "observations"),
    initial = check_formulas(initial, "initial", optional = TRUE),
    definitions = check_formulas(definitions, "definitions", optional = TRUE),
    params = check_params(params),
    step = check_number(step, "step", lower = 0, open = TRUE),
    t0 = check_t0(t0),
    covariates = check_names(covariates, "covariates"),
    reset = unique(check_names(reset, "reset")),
    time_unit = if (!is.null(time_unit)) check_choice(time_unit, "time_unit", names(unit_seconds))
  )
  model$compiled <- compile_model(model)
  bind_model(model)
  structure(model, class = "implicitpf_model")
}

# Formulas lose their environments, which saveRDS() would otherwise store with the model.
check_formulas <- function(formulas, name, optional = FALSE) {
  if (is_call_to(formulas, "~")) formulas <- list(formulas)
  if (optional && length(formulas) == 0) {
    return(list())
  }
  if (!is.list(formulas) || length(formulas) == 0) {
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

# The model, with a graph that this build can run.
check_model <- function(model) {
  check_given(missing(model), "model")
  if (!inherits(model, "implicitpf_model")) {
    refuse_argument("model", "made by `sde_model()` or `function_model()`", model)
  }
  model <- migrate(unclass(model), "model")
  model$params <- check_params(model$params)
  if (!identical(model$compiled$source, model_source(model))) {
    model$compiled <- compile_model(model)
  }
  model
}
