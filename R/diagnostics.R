#' Diagnostics of a filter at each time
#'
#' Reports effective sample sizes and other checks of a run. For the diagnostics of an estimator,
#' see [summary.implicitpf_mle()] and [sample_posterior()].
#'
#' @param fit The result of a filter or a smoother.
#' @param ... Must be empty.
#' @return A data frame with a row for each `time` and any id, and these columns:
#'   * `log_lik` is that time's contribution to the log-likelihood.
#'   * `ess` is the effective sample size, which is `NA` for the Kalman filters.
#'   * `predictive_ess` is the effective sample size after weighting the particles by how well they
#'     predict the data. It decides whether to resample.
#'   * `resampled` says whether the particles were resampled.
#'   * `failures` counts the particles that became non-finite and got weight 0.
#'   * `lag` is the number of earlier rows redrawn, or for a smoother of later rows in view.
#'   * `ancestors` is the effective number of initial particles with descendants. It falls in any
#'     long run, which matters only for states without noise.
#'   * `surprise` measures how badly the data fit. It is usually negative.
#'
#'   `map = "auto"` adds the following, and [other maps][implicitpf_maps] add their own:
#'   * `modes` is the number of modes in the proposal.
#'   * `defensive` is the fraction of particles drawn from the dynamics alone.
#'   * `tries` is the number of candidate draws for each particle.
#'   * `neighbours`, for a sparse proposal, is the most states linked to any one.
#'   * `approximate`, with an automatic lag, is 1 where the filter was
#'     [regularised][implicit_filter].
#'
#'   A smoother adds `distinct`, the effective number of different values among its paths, and
#'   `lean`, which measures runs of residuals with one sign. Its other columns describe its forward
#'   pass, and only the sum of its `log_lik` is meaningful.
#' @seealso `vignette("default-filter")` explains the warnings that are based on these.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' head(diagnostics(implicit_filter(model, Nile, seed = 1)))
#' @export
diagnostics <- function(fit, ...) UseMethod("diagnostics")

#' @export
diagnostics.default <- function(fit, ...) {
  check_dots()
  new_frame(run_of(fit)$diagnostics)
}

#' @export
diagnostics.implicitpf_filter <- diagnostics.default

# deSolve's generic of the same name may mask ours.
#' @rawNamespace S3method(deSolve::diagnostics, implicitpf_filter, diagnostics_for_desolve)
#' @rawNamespace S3method(deSolve::diagnostics, implicitpf_mle, diagnostics_for_desolve)
#' @rawNamespace S3method(deSolve::diagnostics, implicitpf_draws, diagnostics_for_desolve)
diagnostics_for_desolve <- function(obj, ...) diagnostics(obj, ...)
