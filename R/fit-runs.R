# Runs with the model, the data and the settings that a fit or draws hold.

# The record, with a model that this build can run and its data laid out.
open_fit <- function(fit) {
  record <- record_with_model(fit)
  record[c("model", "data")] <- reopen(record[c("model", "data")])
  # An estimator reports no states, and each chain of draws has its own number of particles.
  unused <- list(level = 0.5, keep_particles = FALSE, n_particles = 1L)
  check_stored_settings(c(record$settings, unused), record$model)
  record
}

estimated_names <- function(record) record$parameters %||% record$columns$parameter

draws_matrix <- function(record) do.call(cbind, record$columns[record$parameters])

fixed_values <- function(record) {
  params <- record$model$params
  params[setdiff(names(params), estimated_names(record))]
}

describe_fixed <- function(record) {
  fixed <- fixed_values(record)
  if (length(fixed) > 0) {
    strwrap(paste("Fixed:", show_params(fixed)), getOption("width"), exdent = 2)
  }
}

# The estimator's own filter, if it was the Kalman or the standard one, and otherwise the default.
filter_fit <- function(fit, n_particles, threads, seed, progress, ...) {
  settings <- record_with_model(fit)$settings
  method <- method_of(settings)
  if (!method$weighted) {
    return(kalman_filter(fit, ..., progress = progress))
  }
  filter <- if (method$particles && !method$guided) sir_filter else implicit_filter
  filter(
    fit, ...,
    n_particles = n_particles, threads = threads, seed = seed %||% settings$seed,
    progress = progress
  )
}

smooth_fit <- function(fit, variables, n_particles, level, threads, seed, progress, ...) {
  implicit_smoother(
    fit, ...,
    n_particles = n_particles, variables = variables, level = level, keep_particles = FALSE,
    threads = threads, seed = seed %||% record_with_model(fit)$settings$seed, progress = progress
  )
}
