#' implicitpf: implicit particle filters for stochastic differential equations
#'
#' Estimates the hidden state of a stochastic differential equation, and its likelihood, from
#' noisy data.
#'
#' * [sde_model()] writes a model as formulas, and [simulate()][simulate.implicitpf_model] draws
#'   data from it.
#' * [implicit_filter()] estimates the state. [sir_filter()] and [kalman_filter()] are baselines.
#' * [implicit_smoother()] estimates it from all the data, earlier and later.
#' * [log_likelihood()] gives the likelihood alone, with its Monte Carlo error.
#' * [diagnostics()], [particles()] and [plot()][plot.implicitpf_filter] look into a result.
#' * [implicitpf_input] says what data may look like, and [implicitpf_conditions] what can go
#'   wrong.
#'
#' @section Promises:
#' 1. Every particle filter's estimate of the likelihood (not of its logarithm) is unbiased for the
#'    Euler-discretised model, constants included.
#' 2. A filter is causal: with the same seed, changing or dropping later rows leaves earlier
#'    results identical.
#' 3. On one version and instruction set, [set.seed()] or `seed` fixes the result, whatever
#'    `threads` is. `seed` leaves R's own random stream untouched.
#' 4. Nothing fails silently.
#'
#' Models and results are plain R data, so they can be saved and sent to other processes.
#'
#' @references Chorin, A. J., Morzfeld, M. and Tu, X. (2010). Implicit particle filters for data
#'   assimilation. *Communications in Applied Mathematics and Computational Science* 5(2),
#'   221-240. \doi{10.2140/camcos.2010.5.221}
#' @keywords internal
#' @useDynLib implicitpf, .registration = TRUE
#' @importFrom Rcpp sourceCpp
#' @importFrom rlang %||%
"_PACKAGE"
