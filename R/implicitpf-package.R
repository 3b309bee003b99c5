#' implicitpf: implicit particle filters for stochastic differential equations
#'
#' Estimates the hidden state and the parameters of a stochastic differential equation from noisy
#' data. Start with `vignette("getting-started", package = "implicitpf")`.
#'
#' @section Models and data:
#' * [sde_model()] writes a model as formulas, and [function_model()] as R functions. See also
#'   [counts, jumps and regimes][implicitpf_increments], [your own solver][implicitpf_advance] and
#'   [ready-made models][implicitpf_models].
#' * [sde_data()] describes subjects, covariates and events, and [nonmem_data()] reads dosing
#'   records. [implicitpf_input] lists the forms that data may take.
#' * [simulate()][simulate.implicitpf_model] draws data from a model.
#'
#' @section States:
#' * [implicit_filter()] estimates the state from the data so far, and [implicit_smoother()] from
#'   all the data. The alternatives are [sir_filter()], [kalman_filter()] and
#'   [ensemble_kalman_filter()].
#' * Their results work with [plot()][plot.implicitpf_filter], [summary() and
#'   logLik()][summary.implicitpf_filter], [diagnostics()], [particles()],
#'   [predict()][predict.implicitpf_filter], [update()][update.implicitpf_filter] and
#'   [residuals()][residuals.implicitpf_filter].
#'
#' @section Parameters:
#' * [log_likelihood()] estimates the likelihood, [fit_sde()] maximises it, and [sample_posterior()]
#'   draws from the posterior. The filters, the smoother and `log_likelihood()` take either result
#'   as their `model`.
#' * [plot()][plot.implicitpf_mle], [fitted() and residuals()][fitted.implicitpf_mle] and
#'   [simulate()][simulate.implicitpf_mle] check a fit.
#' * [profile()][profile.implicitpf_mle], [derive()] and [anova()][anova.implicitpf_mle] give
#'   intervals and tests, and [ranef()] gives random effects.
#' * [predict()][predict.implicitpf_mle] forecasts, and [forecast_scores()] scores forecasts.
#' * There are methods for [broom][implicitpf_tidiers], [ggplot2][implicitpf_autoplot], and
#'   [posterior, bayesplot and coda][as.array.implicitpf_draws].
#'
#' @section The paper:
#' "The paper" in these pages is the reference below. [implicitpf_maps], [implicit_sample()],
#' [radon_nikodym()] and [identify_params()] cover its methods, and [paper_table()] and
#' [paper_figure()] recompute its results.
#'
#' @section Results:
#' Models and results can be saved with [saveRDS()]. Subsetting a result gives a plain data frame,
#' so pass the original to functions that need the fit. [implicitpf_conditions] lists the errors and
#' warnings.
#'
#' With a given `n_particles`, a particle filter's estimate of the likelihood is unbiased for the
#' discretised model, and later rows never change its earlier estimates. Without one, later data can
#' trigger larger runs: see [implicit_filter()]. For a model with little or no noise, that filter
#' may also switch to an approximation, and says so.
#'
#' @section Seeds and parallel runs:
#' [set.seed()] or `seed` fixes a result for one package version and processor instruction set.
#' `seed` leaves R's random stream untouched. Neither `threads` nor parallel workers change a
#' result.
#'
#' With future.apply installed, a `future::plan()` runs subjects, replicates, rows of `params`,
#' starts, profiles and chains on its workers, without a progress bar. Workers get the package's
#' options and the workspace variables that your functions name. They cannot see objects reached
#' indirectly, as by `get()`, nor connections, pointers or code compiled in your session.
#'
#' @references Chorin, A. J., Morzfeld, M. and Tu, X. (2010). Implicit particle filters for data
#'   assimilation. *Communications in Applied Mathematics and Computational Science* 5(2), 221-240.
#'   \doi{10.2140/camcos.2010.5.221}
#' @keywords internal
#' @useDynLib implicitpf, .registration = TRUE
#' @importFrom Rcpp sourceCpp
#' @importFrom rlang %||%
"_PACKAGE"
