#' Pass posterior draws to other packages
#'
#' These conversions keep the chains separate.
#'
#' | Package | Use |
#' |---|---|
#' | posterior | `as_draws_df()` and its relatives, or `summarise_draws()` |
#' | bayesplot | `mcmc_trace(as.array(draws))`, and likewise other plots |
#' | coda | `as.mcmc.list()`, or `as.mcmc()` for one chain |
#'
#' @param x The result of [sample_posterior()].
#' @param ... Not used.
#' @return `as.array()` gives an array of iterations by chains by parameters, and the coda methods
#'   give coda's objects. Only posterior's formats include `log_lik`.
#' @examplesIf requireNamespace("coda", quietly = TRUE)
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, 120), x ~ normal(1000, 500),
#'   params = c(sd_x = 50)
#' )
#' draws <- sample_posterior(
#'   model, Nile, start = c(sd_x = 50), log_prior = function(params) -params[[1]] / 100,
#'   lower = 0, n_iter = 300, chains = 2, filter = "kalman", seed = 1
#' )
#' dim(as.array(draws))
#' coda::gelman.diag(coda::as.mcmc.list(draws))
#' @export
as.array.implicitpf_draws <- function(x, ...) {
  record <- estimation_of(x)
  chains <- record$chains$.chain
  array(
    unlist(record$columns[record$parameters], use.names = FALSE),
    c(nrow(x) / length(chains), length(chains), length(record$parameters)),
    list(iteration = NULL, chain = chains, parameter = record$parameters)
  )
}

# nolint start: object_name_linter. The generics are coda's.

#' @rdname as.array.implicitpf_draws
#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.implicitpf_draws <- function(x, ...) {
  draws <- as.array(x)
  coda::mcmc.list(lapply(seq_len(ncol(draws)), function(chain) {
    coda::mcmc(matrix(draws[, chain, ], nrow(draws), dimnames = list(NULL, dimnames(draws)[[3]])))
  }))
}

#' @rdname as.array.implicitpf_draws
#' @exportS3Method coda::as.mcmc
as.mcmc.implicitpf_draws <- function(x, ...) {
  chains <- as.mcmc.list.implicitpf_draws(x)
  if (length(chains) > 1) {
    fail("fit", "These draws have {length(chains)} chains, so use {.fn coda::as.mcmc.list}.")
  }
  chains[[1]]
}

# nolint end
