#' Counts, jumps and regimes
#'
#' An increment is a named draw that is made afresh in each step. Give them to [sde_model()] as
#' `increments`, with a `step`, and use their names in `dynamics`. A term in increments needs no
#' `dt`, and may stand beside terms in `dt` and `dw`. `vignette("counts")` has examples.
#'
#' The arguments of an increment may use the states, `t` and covariates as they are at the start of
#' the step, its length `dt`, parameters, random effects, definitions and other increments. The
#' definitions that they use may hold `dt` too. Increments take indices, as the other formulas do.
#'
#' @section Families:
#' | Family | Notes |
#' |---|---|
#' | `poisson(lambda)`, `binomial(size, prob)` | The `size` must be whole. |
#' | `neg_binomial(mu = , size = )` | Both names are required. A `size` of 0 gives 0. |
#' | `c(a, b) ~ euler_multinomial(size, c(rate_a, rate_b))` | Exits from a compartment: see below. |
#' | `categorical(c(p1, p2, ...))` | 1, 2 and so on. The probabilities must add up to 1. |
#' | `normal(mean, sd)`, `lognormal(meanlog, sdlog)` | An sd may be 0. |
#' | `student_t(df, location, scale)`, `uniform(min, max)` | |
#' | `gamma(shape, rate)`, `beta(shape1, shape2)` | A `shape` of 0 gives 0. |
#'
#' In `euler_multinomial()`, each of `size` leaves with probability
#' `1 - exp(-sum(rates) * dt)`, by each route in proportion to its rate, so no count falls below 0.
#' The other families serve in `initial` too, and all but the negative binomial in `random`.
#'
#' A particle that meets an argument out of range gets weight 0, with a warning.
#'
#' @section Regimes and exact counts:
#' A regime is a state that is set to a draw: `dr ~ to - r`, with `to ~ categorical()`. It can be a
#' subscript, as in `mu[r]`. A step uses the regime at its start, and an observation that after the
#' last step.
#'
#' `exact()` of a value that no continuous noise reaches is a probability, and not a density.
#'
#' @section Methods:
#' The Kalman filters, Laplace's approximation, the named maps and the paper's backward sampling
#' refuse these models. Everything else serves them, and the likelihood stays unbiased.
#'
#' @examples
#' outbreak <- sde_model(
#'   list(dS ~ -infections, dI ~ infections - recoveries), in_bed ~ poisson(I),
#'   list(S ~ 762, I ~ 1),
#'   increments = list(
#'     infections ~ euler_multinomial(S, beta * I / 763), recoveries ~ euler_multinomial(I, gamma)
#'   ),
#'   params = c(beta = 1.9, gamma = 0.5), step = 0.25, scheme = "discrete", t0 = 0
#' )
#' school <- data.frame(
#'   time = 1:14, in_bed = c(1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4)
#' )
#' log_likelihood(outbreak, school, seed = 1)
#' @name implicitpf_increments
NULL
