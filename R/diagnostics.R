#' How a filter fared at each time
#'
#' @param fit The result of a filter, as it was returned.
#' @param ... Must be empty.
#' @return A data frame with a row for each time:
#'   * any id, and `time`;
#'   * `log_lik`, what that time's data add to the log-likelihood, so a subject's rows sum to its
#'     part;
#'   * `ess`, the effective sample size of the weights there;
#'   * `resampled`, whether the particles were resampled on the way there;
#'   * `failures`, how many particles stopped being finite on the way, and got weight 0;
#'   * `predictive_ess`, the effective sample size that decided on resampling. The implicit filter
#'     first weights each particle by how well it predicts the data, so this can be small even
#'     where `ess` is not;
#'   * `lag`, how many rows were drawn again with this one. For a smoother, how many later rows
#'     its forward pass could see;
#'   * `ancestors`, the effective number of the first row's particles that have descendants here. It
#'     falls in any long run, which matters only for a state that gets no noise;
#'   * `surprise`, how badly the data fit the estimate. It is mostly below 0, and a run of values
#'     well above gives a warning: see `vignette("default-filter")`.
#'
#'   For the Kalman filters the sample sizes are `NA`. The named maps add columns of their own
#'   (see [implicitpf_maps]). `map = "auto"` adds what it did on the way to that time:
#'   * `modes`, how many distinct ways to reach the data it found, or 0 if it used none;
#'   * `defensive`, the share of the particles that followed the dynamics alone. It is 0 where one
#'     Gaussian guide was found to serve;
#'   * `tries`, how many draws each particle chose from;
#'   * `neighbours`, with many states, the most others that a state's guide kept;
#'   * `approximate`, in a filter that chooses its lag: 1 where too little noise made it renew its
#'     particles (see [implicit_filter()]), and 0 where it is exact.
#'
#'   A smoother adds `distinct`, the effective number of different positions among its paths, and
#'   `lean`, how one-sided the residuals have been (see `vignette("default-filter")`). Its
#'   other columns describe its forward pass, and only the sum of its `log_lik` is meaningful.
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
