#' implicitpf: implicit particle filters for stochastic differential equations
#'
#' Estimates the hidden state and the parameters of a stochastic differential equation from noisy
#' data. Start with `vignette("getting-started", package = "implicitpf")`.
#'
#' @section Models:
#' * [sde_model()] writes a model as formulas, and [function_model()] as R functions. It can take
#'   your own solver: see [implicitpf_advance]. For counts, jumps and regimes, see
#'   [implicitpf_increments].
#' * [double_well_model()], [random_walk_model()], [lorenz63_model()] and [lorenz96_model()] are
#'   ready made.
#' * [sde_data()] describes subjects, and tables of covariates and events.
#'   [nonmem_data()] reads dosing records.
#' * [simulate()][simulate.implicitpf_model] draws data from a model.
#'
#' @section States:
#' * [implicit_filter()] estimates the state from the data so far, and [implicit_smoother()] from
#'   all of them.
#' * [sir_filter()], [kalman_filter()] and [ensemble_kalman_filter()] are the baselines.
#' * [plot()][plot.implicitpf_filter], [summary()][summary.implicitpf_filter], [diagnostics()] and
#'   [particles()] look into a result.
#' * [predict()][predict.implicitpf_filter] forecasts, [update()][update.implicitpf_filter] takes in
#'   new rows, and [residuals()][residuals.implicitpf_filter] checks the model.
#'
#' @section Parameters:
#' * [log_likelihood()] gives the likelihood, with its Monte Carlo error.
#' * [fit_sde()] maximises it, and [sample_posterior()] draws from the posterior.
#' * [identify_params()] is the paper's stochastic approximation.
#'
#' @section From a fit or from draws:
#' * The filters, the smoother and [log_likelihood()] take one in place of a model and its data.
#' * [plot()][plot.implicitpf_mle], [fitted() and residuals()][fitted.implicitpf_mle] and
#'   [simulate()][simulate.implicitpf_mle] check it.
#' * [profile()][profile.implicitpf_mle], [derive()] and [anova()][anova.implicitpf_mle] give
#'   intervals and tests, and [ranef()] each subject's random effects.
#' * [predict()][predict.implicitpf_mle] forecasts with
#'   [uncertain parameters][implicitpf_uncertainty], and [forecast_scores()] scores forecasts.
#' * It goes into [broom][implicitpf_tidiers], [ggplot2][implicitpf_autoplot], and
#'   [posterior, bayesplot and coda][as.array.implicitpf_draws].
#'
#' @section The method and the paper:
#' * [implicitpf_maps] describes each implicit map.
#' * [implicit_sample()] uses them on any density, and [radon_nikodym()] shows how well.
#' * [paper_table()] and [paper_figure()] recompute the paper's results.
#'
#' @section Input and failure:
#' [implicitpf_input] says what data may look like, and [implicitpf_conditions] what can go wrong.
#'
#' @section Promises:
#' 1. Every particle filter's estimate of the likelihood (not of its logarithm) is unbiased for the
#'    discretised model, constants included. A filter that has to renew its particles gives this
#'    up, and says so.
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
