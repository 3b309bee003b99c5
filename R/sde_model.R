#' Write a stochastic differential equation and its observations as formulas
#'
#' Defines a state-space model for the filters and estimators. You need neither a compiler nor
#' derivatives. Below, a *row* is a time in the data, and a *step* is one step of the numerical
#' scheme between rows.
#'
#' @section Dynamics:
#' Write one Ito equation for each state, as in `dx ~ -k * x * dt + s * dw`. It must be linear in
#' `dt` and in the Brownian increments, which are named `dw`, `dw1`, `dw_name` and so on. Equations
#' may share a noise by name, have several, or have none. A bare `dw` may appear in one equation
#' only. Coefficients may depend on states, parameters, covariates and the time `t`.
#'
#' @section Time steps:
#' Without a `step`, the package chooses the steps, and `print()` of a result reports them. Linear
#' dynamics are solved exactly. Stiff dynamics need few steps, unless they couple many states. The
#' choice can miss a very rare spike that no data show, or a pulse shorter than about a thousandth
#' of the time between rows. In that case give a `step` well below its length, with
#' `scheme = "auto"`.
#'
#' A path stops on an absorbing barrier, as in `dx ~ (x < 1) * dw`. It can overshoot one in a model
#' with `exact()` observations, and may fail to stop where a noise such as `sqrt(x)` vanishes.
#'
#' A `step` alone selects Euler's scheme. There is a warning if the steps are unstable or bias a
#' fit.
#'
#' | `scheme` | Method |
#' |---|---|
#' | `"auto"` | Weak order 2, or 1 where one noise changes the size of another. |
#' | `"euler"` | Euler-Maruyama. |
#' | `"discrete"` | A discrete-time model. Rows must be a whole number of steps apart. |
#' | `"rk4"` | Classical Runge-Kutta for the drift, with Euler's noise. |
#' | `"exponential"` | Exact for the drift's linear terms and the noise. |
#'
#' With `"discrete"` and `step = 1`, `dx ~ (g(x) - x) * dt + a * dw` means that the next `x` is
#' `g(x)` plus normal noise with sd `a`.
#'
#' `"exponential"` holds the states in nonlinear terms fixed over a step. Its linear terms can
#' couple hundreds of states, but only a dozen if their rates depend on a random effect, a covariate
#' or `t`.
#'
#' Except under `"discrete"`, a comparison such as `t > 12` or `t %% 7 < 5` switches at the exact
#' time, which may depend on parameters and random effects. A square root in the noise, as in
#' `sqrt(v) * dw`, counts as 0 for negative `v`. Only `"auto"` stops the noise from making `v`
#' negative.
#'
#' @section Observations:
#' Each formula is `column ~ family(...)`. The families are notation, not R functions, and their
#' arguments match by position or exact name.
#'
#' | Family | Notes |
#' |---|---|
#' | `normal(mean, sd)`, `lognormal(meanlog, sdlog)` | |
#' | `student_t(df, location, scale)` | `df` may be `Inf`. |
#' | `gamma(shape, rate)`, `beta(shape1, shape2)` | |
#' | `wrapped_normal(mean, sd)` | For angles in radians. |
#' | `poisson(lambda)` | |
#' | `binomial(size, prob)` | A computed `size` is rounded at random, keeping its mean. |
#' | `neg_binomial(mu = , size = )` | Both names are required. `size` may be `Inf`. |
#' | `beta_binomial(size, prob, concentration)` | `size` is rounded. |
#' | `categorical(c(p1, p2, ...))` | The data are 1, 2, ... or an ordered factor. |
#' | `ordinal(location, cuts)` | Likewise, with `P(y <= k) = plogis(cuts[k] - location)`. |
#' | `zero_inflated(family(...), prob)` | Adds zeros to a count or positive family. |
#' | `rounded(family(...), lower = )` | A continuous family, rounded and at least `lower`. |
#' | `c(y1, y2) ~ mvnormal(c(h1, h2), cov)` | `cov` is R code in parameters and covariates. |
#' | `censored(family(...), lower = , upper = )` | Values at or past a limit are censored. |
#' | `exact(value)` | Observed without error. |
#' | `log_density(expression)` | Your own, which may use the column. It cannot be simulated. |
#'
#' `censored()` takes any continuous family but `wrapped_normal()`, and its limits may be
#' covariates. A value within rounding error of a limit is censored. A `cov` with covariates is
#' limited to `c()`, `matrix()`, `diag()`, `rbind()`, `cbind()`, `t()`, `rep()`, `%*%` and the
#' functions under "Expressions".
#'
#' The value in `exact()` must be a count, or strictly monotone in some noise of one step. The
#' likelihood is its probability or density at the observation. At `t0` that comes from `initial`,
#' and a fixed initial value must match the observation.
#'
#' @section Covariates and events:
#' A covariate is a column of the data, or of a separate table in [sde_data()]. A `"linear"`
#' covariate is interpolated, and a `"constant"` one holds each value until the next. Before the
#' first row, a column of the data keeps its first value. However, a `"constant"` covariate that
#' changes must be given at the start time, or begin at 0. A covariate that only observations or
#' events use is needed only in their rows, and may differ between rows at one time.
#'
#' An event such as `list(dose = gut ~ gut + f * dose)` happens wherever the column `dose` is
#' neither `NA` nor 0. If an amount of 0 would change the state, as in `x ~ level`, then 0 is an
#' event too. An event, or a change in a `"constant"` covariate, ends a step. When several things
#' happen at one time:
#'
#' * An observation precedes an event in the same row or in another table. Rows of one table act in
#'   order.
#' * The formulas of one event act together, and different events act in the order of `events`.
#' * A row with only an event is not a repeated time. If `reset` acts after every row, put such
#'   events in a separate table.
#' * The reported state is that at the last observation, or if there is none, before the events.
#'
#' @section Doses:
#' The event `gut ~ dose(fraction = 1, delay = 0, duration = NULL, rate = NULL)` adds `fraction`
#' times the amount to `gut` after `delay`. It does so at once, or evenly over a `duration` or at a
#' `rate`. The arguments may use parameters, random effects and the covariates of the dose's row. A
#' delayed dose precedes an observation at the same time. At most six doses of one event can be in
#' progress together. See also [nonmem_data()].
#'
#' @section Indices:
#' With `index = list(i = 1:100)`, a formula with `dx[i]`, `y[i]` or `x[i]` on the left is repeated
#' for each `i`. States and columns are named `x1`, `x2` and so on, or `x3_4` with two indices, of
#' which the first varies fastest. The data may instead have a matrix column `y`.
#'
#' * On the right, an index is also a number. Subscripts may be computed from indices and constants,
#'   and must stay in range unless the index is `periodic`.
#' * `index = list(age = c("child", "adult"))` gives names such as `S_child`. Labels are matched to
#'   the names of parameters and constants, and count from 1 as numbers.
#' * The elements of a vector or matrix parameter are named like `k1`, `L2_1` or `rho_London`. In
#'   `params`, `start`, `lower`, `upper`, `prior` and `profile()`, the bare name means every
#'   element.
#' * For a covariate `u[i]`, declare each column, as in `covariates = paste0("u", 1:2)`.
#' * A subscript may be a whole-valued covariate or state, as in `x[site]`. Factors and text match
#'   labels, are held between rows, and can be compared, as in `sex == "male"`. To use the id
#'   column, list it in `covariates`.
#' * A formula for one element, such as `dx[1] ~`, overrides the general one.
#' * `sum(K[i, j] * x[j], j)` sums over `j`, skipping the zeros of a constant. It may contain
#'   noises.
#'
#' @section Expressions:
#' Formulas may use arithmetic, comparisons, `&`, `|`, `!`, `pi`, [ifelse()], [pmin()], [pmax()],
#' [abs()], [sqrt()], [exp()], [log()], [log1p()], [expm1()], [plogis()], [atan2()], [floor()],
#' [round()] without `digits`, [log10()], [lgamma()], [pnorm()], and the trigonometric and
#' hyperbolic functions with their inverses. An unselected branch has no effect, so
#' `log(pmax(x, 1e-9))` is safe.
#'
#' Under `"discrete"`, `lag(x, d)` is a state or definition `d` time units ago, where `d` is a
#' constant whole number of steps. Values before `t0` come from the `initial` formulas at that `t`,
#' with the same random draws, and are not reported.
#'
#' Nothing is read from the workspace. Declared names override R's, so a parameter may be called
#' `gamma`. The reserved names are `t`, `dt`, the noises, `d<state>`, states such as `w` whose
#' differential would be a noise, names that begin with a dot, and `time` for a column.
#' [particles()] refuses a state called `weight`.
#'
#' @param dynamics,observations A formula or a list of formulas. See below.
#' @param initial A list with a formula for each state at `t0`. The right side is an expression or a
#'   [distribution][implicitpf_increments], and may use parameters, covariates, `t`, random effects
#'   and other states. `c(x, v) ~ mvnormal(mean, cov)` is a joint distribution, and
#'   `c(x, v) ~ stationary()` is the stationary one of linear dynamics.
#' @param ... Must be empty.
#' @param step A positive number, the longest step. `NULL` is automatic. Except under `"auto"`, each
#'   interval between rows is cut into equal steps.
#' @param params The parameter values: a named numeric vector, or a named list of numbers, vectors
#'   and matrices.
#' @param t0 A number, `Date` or `POSIXct`: the start time. `NULL` is the first time in the data.
#' @param covariates A character vector of covariate columns, such as
#'   `c("wind", heater = "constant")`. A bare name is `"linear"`.
#' @param definitions A list of formulas such as `force ~ beta * I / N`, which name expressions for
#'   use in other formulas.
#' @param reset A character vector of states that are set to 0 after every row, like pomp's
#'   accumulator variables. `c(C = "cases")` resets `C` only after rows in which `cases` is
#'   observed. Set `t0` to where the first sum begins.
#' @param time_unit A string, the unit of `t` and `step`: `"second"`, `"minute"`, `"hour"`, `"day"`,
#'   `"week"`, `"month"`, `"quarter"` or `"year"` (365.25 days). `Date`s default to days, and
#'   date-times need a unit. With either, `t` counts from 1970-01-01.
#' @param scheme A string. See "Time steps".
#' @param events A list of formulas such as `x ~ x + dose`, or of lists of them, named by the
#'   columns that hold the amounts.
#' @param random A list of formulas such as `k ~ lognormal(log_k, sd_k)`: random effects, drawn once
#'   for each subject. They take the distributions of `initial`, and may use a subject's covariates.
#'   See [ranef()].
#' @param index A named list of vectors of whole numbers or labels.
#' @param periodic A character vector of the indices that wrap around.
#' @param constants A named list of numeric vectors, matrices and sparse matrices.
#' @param increments A list of formulas such as `births ~ poisson(rate * dt)`. See
#'   [implicitpf_increments].
#' @param advance A function or compiled routine that solves one step. See [implicitpf_advance].
#' @return An object of class `implicitpf_model`.
#' @seealso [implicit_filter()], [simulate()][simulate.implicitpf_model], [function_model()]
#' @examples
#' sde_model(
#'   dynamics = list(dx ~ -10 * x * (x^2 - 0.5) * dt + sqrt(sigma) * dw),
#'   observations = list(y ~ normal(x, sqrt(s))),
#'   initial = list(x ~ 0),
#'   params = c(sigma = 0.1, s = 0.025), t0 = 0
#' )
#'
#' # An infusion of 100 in 30 seconds is a constant covariate, and an injection is an event.
#' dosed <- sde_model(
#'   dA ~ rate * dt, y ~ normal(A, 1), A ~ 0,
#'   covariates = c(rate = "constant"), events = list(dose = A ~ A + dose), t0 = 0
#' )
#' plan <- data.frame(time = c(12, 12 + 1 / 120, 18), rate = c(12000, 0, 0), dose = c(0, 0, 50))
#' simulate(dosed, times = c(15, 24), data = rbind(c(0, 0, 0), plan), seed = 1)
#'
#' # A ring of counts.
#' sde_model(
#'   dx[i] ~ (x[i + 1] - x[i]) * dt + dw[i], y[i] ~ poisson(exp(x[i])), x[i] ~ normal(0, 1),
#'   index = list(i = 1:50), periodic = "i"
#' )
#' @export
sde_model <- function(dynamics, observations, initial, ..., step = NULL, params = NULL, t0 = NULL,
                      covariates = NULL, definitions = NULL, reset = NULL, time_unit = NULL,
                      scheme = if (is.null(step)) "auto" else "euler", events = NULL,
                      random = NULL, index = NULL, periodic = NULL, constants = NULL,
                      increments = NULL, advance = NULL) {
  check_dots()
  check_given(missing(dynamics), "dynamics")
  check_given(missing(observations), "observations")
  check_given(missing(initial), "initial")
  scheme <- scheme %||% if (is.null(step)) "auto" else "euler"
  new_model(mget(model_fields))
}

model_fields <- setdiff(names(formals(sde_model)), "...")

# Binding calls a function_model()'s own code, so that comes with a `probe` to try it at first.
new_model <- function(fields, probe = NULL) {
  model <- open_model(c(list(format_version = format_version), check_fields(fields)))
  probe <- probe %||% bind_model(model)$functions$probe
  if (is.function(model$advance)) warn_of_argument_order(model$advance, "advance")
  for (part in model$compiled$functions) try_function(part, probe)
  warn_of_unused_increments(model$compiled)
  store_model(model)
}
