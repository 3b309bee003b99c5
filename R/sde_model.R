#' Write a stochastic differential equation and its observations as formulas
#'
#' The package differentiates the formulas and steps them in time, with no compiler.
#'
#' @section Dynamics:
#' There is one Ito equation for each state, `d<state> ~ ...`. It is linear in `dt` and in the
#' Brownian increments, which are called `dw`, `dw1`, `dw2`, `dw_name` and so on. One name is one
#' noise, so equations may share a noise, have several, or have none. A bare `dw` may stand in one
#' equation only. Coefficients may depend on states, parameters, covariates and the time `t`.
#'
#' @section Time:
#' With no `step`, the package chooses steps whose error is slight beside that of the estimates, and
#' `print()` of a result says what it chose. Linear dynamics take one exact step from row to row. A
#' stiff drift needs few steps, unless it couples many states.
#'
#' A small pilot run chooses the steps for all the particles, so it can miss a sharp event that few
#' paths meet. If those matter, give a `step` well below the event's length, with `scheme = "auto"`.
#'
#' A `step` alone is Euler's scheme. There is a warning where its steps are unstable, or bias a fit.
#'
#' | `scheme` | One step |
#' |---|---|
#' | `"auto"` | Of weak order 2, or 1 where some noises change the size of others. |
#' | `"euler"` | The drift and the noise's coefficients are taken at the start of the step. |
#' | `"discrete"` | The same, but the step is the model, so nothing checks its size. |
#' | `"rk4"` | The classical Runge-Kutta step of the drift, plus Euler's noise. |
#' | `"exponential"` | The drift's linear terms are integrated exactly, with the noise. |
#'
#' With `"discrete"` and `step = 1`, `dx ~ (g(x) - x) * dt + a * dw` is the model `x' = g(x) + a e`.
#' Each gap must then be a whole number of steps.
#'
#' For `"exponential"` a term is linear if it is one state times anything free of the states. The
#' other terms keep their states from the start of the step. Linear terms can couple hundreds of
#' states, but only a dozen if their rates have a random effect, a covariate or `t`.
#'
#' Under every scheme but `"discrete"`:
#'
#' * A comparison such as `t > 12` or `t %% 7 < 5` switches when it should, and may hold parameters
#'   and random effects.
#' * A root in the noise, as in `sqrt(v) * dw`, needs no guard: it is 0 where its argument is below
#'   that. Under `"auto"` the noise does not take `v` there. Under the others `v` may dip below 0.
#'
#' @section Observations:
#' Each formula is `<column> ~ family(...)`. The families are notation, not R functions. Their
#' arguments match by position or by exact name.
#'
#' | Family | Notes |
#' |---|---|
#' | `normal(mean, sd)`, `lognormal(meanlog, sdlog)` | |
#' | `student_t(df, location, scale)` | For errors with outliers. |
#' | `wrapped_normal(mean, sd)` | For angles in radians. |
#' | `poisson(lambda)` | |
#' | `binomial(size, prob)` | A computed `size` is rounded at random, keeping its mean. |
#' | `neg_binomial(mu = , size = )` | Both names are required. |
#' | `beta_binomial(size, prob, concentration)` | Its `size` is rounded. |
#' | `categorical(c(p1, p2, ...))` | 1, 2 and so on, or an ordered factor. |
#' | `ordinal(location, cuts)` | The same, with `P(y <= k) = plogis(cuts[k] - location)`. |
#' | `zero_inflated(family(...), prob)` | A count or a positive family, or with `prob` a 0. |
#' | `rounded(family(...), lower = )` | A continuous family, rounded and at least `lower`. |
#' | `gamma(shape, rate)`, `beta(shape1, shape2)` | |
#' | `c(y1, y2) ~ mvnormal(c(h1, h2), cov)` | `cov` is R code in parameters and covariates. |
#' | `censored(family(...), lower = , upper = )` | A datum at or past a limit is censored there. |
#' | `exact(value)` | No error. The likelihood is the density of `value` at the datum. |
#' | `log_density(expression)` | Your own. It may use its column, and cannot be simulated. |
#'
#' `censored()` takes any continuous family but the wrapped one. Its limits may be covariates, and a
#' datum within rounding error of one is at it.
#' With covariates in it, `cov` can use `c()`, `matrix()`, `diag()`, `rbind()`, `cbind()`, `t()`,
#' `rep()`, `%*%` and the functions below. `df` and the negative binomial's `size` may be `Inf`.
#'
#' The value in `exact()` must be strictly monotone in some noise of one step, or be a count, which
#' has a probability. At `t0` it scores the initial density, and a fixed start must match it.
#'
#' @section Covariates and events:
#' A covariate is a column of the data, or of a table of its own in [sde_data()]. A `"linear"` one
#' is interpolated between its times. A `"constant"` one holds each value until the next, and a
#' change ends a step. One in the data keeps its first value before the first row, except that a
#' constant one that changes must be given at the start, or first as 0. One that only observations
#' or events use is needed only where they are present, and may differ between rows at one time.
#'
#' An event such as `list(dose = gut ~ gut + f * dose)` happens wherever the column `dose` is
#' neither `NA` nor 0. Where an amount of 0 changes the state, as in `x ~ level`, a 0 is an event
#' too and only `NA` is none. An event ends a step. At one time:
#'
#' * An observation comes before an event in its own row or in another table. The rows of one table
#'   act in their order, so an observation, a dose and another observation are legal.
#' * The formulas of one event act together, and different events in the order of `events`.
#' * A row with an event and no observation is not a repeated time. If a sum is reset after every
#'   row, give such events a table of their own.
#' * The state that is reported is the one that the last observation saw, or without any, the state
#'   before the events.
#'
#' @section Doses:
#' The event `gut ~ dose(fraction = 1, delay = 0, duration = NULL, rate = NULL)` adds `fraction`
#' times its amount to `gut`, `delay` later: at once, or evenly over a `duration` or at a `rate`.
#' Each argument may use parameters, random effects and the covariates of the dose's own row. A
#' delayed dose that arrives with an observation comes first. Up to six doses of one event can be on
#' their way together. [nonmem_data()] reads further doses, infusions, steady states and resets.
#'
#' @section Indices:
#' With `index = list(i = 1:100)`, a formula with `dx[i]`, `y[i]` or `x[i]` on the left stands for
#' one for each value. The states and columns are called `x1`, `x2` and so on, or `x3_4` with two
#' indices, of which the first runs fastest. A matrix column `y` in the data serves too.
#'
#' * On the right an index is also a number. A subscript may be any whole number in indices and
#'   constants. One out of range is an error, unless it uses a `periodic` index, and then it wraps.
#' * An index may hold labels: `index = list(age = c("child", "adult"))` gives `S_child`. They are
#'   matched to those of a parameter or a constant, and as a number such an index counts from 1.
#' * A parameter may be a vector or a matrix. Its elements are called `k1`, `L2_1` or, by their
#'   labels, `rho_London`. In `params`, `start`, `lower`, `upper`, `prior` and
#'   [profile()][profile.implicitpf_mle], the name of the whole stands for every element. For
#'   `u[i]`, declare each column, as in `covariates = paste0("u", 1:2)`.
#' * A subscript may be a covariate or a state with whole values, as in `effect[day]`, `x[site]` or
#'   `mu[r]`. A factor or text matches labels, and is held between rows. The id column serves if it
#'   is named in `covariates`. A covariate can also be compared with text, as in `sex == "male"`.
#' * A formula with a number or a label for its index, as in `dx[1] ~`, overrides the general one.
#' * `sum(K[i, j] * x[j], j)` sums over `j`, and skips the zeros of a constant. It may hold noises.
#'
#' @section Expressions:
#' Formulas may use arithmetic, comparisons, `&`, `|`, `!`, `pi`, [ifelse()], [pmin()], [pmax()],
#' [abs()], [sqrt()], [exp()], [log()], [log1p()], [expm1()], [plogis()], [atan2()], [floor()],
#' [round()] to a whole number, [log10()], [lgamma()], [pnorm()], and the trigonometric and
#' hyperbolic functions with their inverses. Declared names win over R's, so a parameter may be
#' called `gamma`. Any other name is an error: nothing is read from the workspace.
#'
#' Under `"discrete"`, `lag(x, d)` is a state or a definition `d` units of time ago, where `d` is a
#' constant and a whole number of steps. Before `t0` it follows from the `initial` formulas at that
#' `t`, with the same random draws as the start. The past is not reported.
#'
#' A branch that `ifelse()`, `pmin()` or `pmax()` does not select affects neither the value nor its
#' derivatives, so `log(pmax(x, 1e-9))` is a sound guard.
#'
#' Each name has one meaning in a model. These are reserved: `t`, `dt`, the noises, `d<state>`,
#' states such as `w` whose differential would be a noise, any that begins with a dot, and for a
#' column `time`. [particles()] refuses a state called `weight`.
#'
#' @param dynamics,observations A list of formulas, or one formula. See below.
#' @param initial A list of formulas, one for each state. The right side is an expression,
#'   or a family such as `normal(mean, sd)` or `poisson(lambda)`: see [implicitpf_increments]. Or
#'   `c(x, v) ~ mvnormal(mean, cov)` gives several states. They may use parameters, covariates,
#'   `t`, random effects and other states, as in `S ~ N - I`. `c(x, v) ~ stationary()` is the
#'   stationary law of linear dynamics.
#' @param ... Must be empty. The arguments after it need their full names.
#' @param step A positive number, the longest step, or `NULL` to leave it to the package. Under a
#'   named scheme, each gap in the data is cut into the fewest equal steps no longer than this.
#' @param params A named numeric vector, a named list of numbers, vectors and matrices, or `NULL`:
#'   the parameters' values.
#' @param t0 A number, `Date` or `POSIXct`, like the data's times: when `initial` holds. `NULL` is
#'   the first time in the data.
#' @param covariates A character vector such as `c("wind", heater = "constant")`, or `NULL`: the
#'   columns of the data that the formulas use. A name that stands alone is `"linear"`.
#' @param definitions A list of formulas such as `force ~ beta * I / N`, or `NULL`: subexpressions
#'   that the other formulas can use by name.
#' @param reset A character vector, or `NULL`: states that are set to 0 after every row, for counts
#'   that accumulate between rows. An entry such as `c(C = "cases")` empties `C` only after rows in
#'   which `cases` is observed. Set `t0` to where the first sum begins.
#' @param time_unit `NULL`, or one of `"second"`, `"minute"`, `"hour"`, `"day"`, `"week"`,
#'   `"month"`, `"quarter"` and `"year"` (365.25 days): the unit of `t` and `step`. With dates, `t`
#'   counts from 1970-01-01. `Date`s are in days by default, and date-times need a unit. Months and
#'   quarters follow the calendar: see [implicitpf_input].
#' @param scheme A string: `"auto"`, `"euler"`, `"discrete"`, `"rk4"` or `"exponential"`.
#' @param events A named list, or `NULL`. Each element is a formula such as `x ~ x + dose` or
#'   `x ~ dose()`, or a list of them, under the name of the column that holds its amount.
#' @param random A list of formulas such as `k ~ lognormal(log_k, sd_k)`, or `NULL`: effects that
#'   are drawn once for each subject, and that any formula can use. They take the distributions of
#'   `initial`, whose arguments may use a subject's covariates. See [sde_data()] and [ranef()].
#' @param index A named list of vectors of whole numbers or of labels, or `NULL`.
#' @param periodic A character vector, or `NULL`: the indices that wrap around.
#' @param constants A named list of numeric vectors, matrices and sparse matrices, or `NULL`.
#' @param increments A list of formulas such as `births ~ poisson(rate * dt)`, or `NULL`: draws that
#'   are made afresh in each step, for counts, jumps and regimes. See [implicitpf_increments].
#' @param advance A `function(x, t, dt, params)`, a compiled routine as `c(name, PACKAGE)`, or
#'   `NULL`: your own solver for one step, to which `dynamics` is added. See [implicitpf_advance].
#' @return An object of class `implicitpf_model`, which [saveRDS()] keeps.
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
