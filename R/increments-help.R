#' Counts, jumps and regimes
#'
#' An increment is a named random variable that is drawn anew in each step. Give `increments` and a
#' `step` to [sde_model()], and use their names in `dynamics`, without `dt`. They can be mixed with
#' terms in `dt` and `dw`. `vignette("counts")` has examples.
#'
#' Their arguments may use `dt`, parameters, random effects, definitions, indices and other
#' increments, as well as the states, covariates and `t` at the start of the step. Those definitions
#' may use `dt` too. A particle with an argument out of range gets weight 0, with a warning.
#'
#' The Kalman filters, Laplace's approximation, the named maps and backward sampling refuse these
#' models. `exact()` of a value that no continuous noise affects contributes a probability to the
#' likelihood, not a density.
#'
#' @section Families:
#' | Family | Notes |
#' |---|---|
#' | `poisson(lambda)`, `binomial(size, prob)` | `size` must be whole. |
#' | `neg_binomial(mu = , size = )` | Both names are required. A `size` of 0 gives 0. |
#' | `c(a, b) ~ euler_multinomial(size, c(rate_a, rate_b))` | Exits from a compartment. |
#' | `categorical(c(p1, p2, ...))` | Gives 1, 2, ... The probabilities must sum to 1. |
#' | `normal(mean, sd)`, `lognormal(meanlog, sdlog)` | The sd may be 0. |
#' | `student_t(df, location, scale)`, `uniform(min, max)` | |
#' | `gamma(shape, rate)`, `beta(shape1, shape2)` | A `shape` of 0 gives 0. |
#'
#' In `euler_multinomial()`, each individual leaves with probability `1 - exp(-sum(rates) * dt)`,
#' and takes a route in proportion to its rate. The other families can also be used in `initial`
#' and, except for `neg_binomial()`, in `random`.
#'
#' @section Regimes:
#' A regime is a state that is set to a draw: `dr ~ to - r`, with `to ~ categorical(...)`. It can be
#' a subscript, as in `mu[r]`. A step uses the regime at its start, and an observation uses the
#' regime after the last step.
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
