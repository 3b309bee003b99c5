#' Errors, warnings and limits
#'
#' Every error has the class `implicitpf_error`, and every warning `implicitpf_warning`. A subclass
#' gives the cause, for use with [tryCatch()].
#'
#' | Class | Cause |
#' |---|---|
#' | `implicitpf_error_argument` | An argument is unknown or invalid. |
#' | `implicitpf_error_model` | A formula cannot be understood. |
#' | `implicitpf_error_function` | A function that you supplied failed. |
#' | `implicitpf_error_params` | The parameter values make the model invalid. |
#' | `implicitpf_error_data`, `implicitpf_warning_data` | See [implicitpf_input]. |
#' | `implicitpf_error_limit` | The request exceeds a limit or the memory. |
#' | `implicitpf_error_fit` | The object is not an intact result, or lacks what was asked for. |
#' | `implicitpf_error_version` | The object was saved by a newer version of the package. |
#' | `implicitpf_error_stopped` | A filter could not continue. Its output so far is in `results`. |
#' | `implicitpf_warning_stopped` | The same in [log_likelihood()], which gives `-Inf`. |
#' | `implicitpf_error_map`, `implicitpf_warning_map` | See [implicitpf_maps]. |
#' | `implicitpf_warning_collapse` | Too few particles carry the weight. |
#' | `implicitpf_warning_track` | The data stay improbable, or a better path was missed. |
#' | `implicitpf_warning_step` | The time steps are unstable or too coarse. |
#' | `implicitpf_warning_model` | An increment changes no state. |
#' | `implicitpf_warning_function` | A function that you supplied looks mistaken. |
#' | `implicitpf_warning_convergence`, `_bound`, `_flat`, `_noise` | See [fit_sde()]. |
#' | `implicitpf_warning_parallel` | A `future::plan()` is set, but future.apply is not installed. |
#' | `implicitpf_warning_failures` | Some particles became non-finite and got weight 0. |
#'
#' `vignette("default-filter")` explains the checks behind `_collapse` and `_track`.
#'
#' @section Limits:
#' Larger requests are refused. You can raise a limit with [options()].
#'
#' | Option | Default | Limits |
#' |---|---|---|
#' | `implicitpf.max_steps` | 1e8 | The steps in one run. |
#' | `implicitpf.max_stored` | 5e8 | The numbers stored in particles or matrices. |
#' | `implicitpf.max_states` | 10000 | The states of a model, or the values of an index. |
#' | `implicitpf.max_depth` | 5000 | The nesting of a formula, where a sum of n terms counts n. |
#' @examples
#' tryCatch(
#'   sde_model(dx ~ -rat * x * dt + dw, y ~ normal(x, 1), x ~ 0, params = c(rate = 1)),
#'   implicitpf_error_model = function(error) cat(conditionMessage(error))
#' )
#' @name implicitpf_conditions
NULL

# `message` is a cli template, filled in from `.envir`. The call shown is the user's own.
fail <- function(cause, message, ..., .envir = parent.frame(), .call = NULL) {
  .call <- .call %||% entry_call()
  cli::cli_abort(
    message, ...,
    class = c(paste0("implicitpf_error_", cause), "implicitpf_error"),
    call = .call, .envir = .envir
  )
}

# Refuses the data if any of `is_wrong` is TRUE. In the `message`, `k` is the place of the first.
refuse_first <- function(is_wrong, message, .envir = parent.frame()) {
  if (any(is_wrong, na.rm = TRUE)) {
    fail("data", message, .envir = rlang::env(.envir, k = which(is_wrong)[[1]]))
  }
}

caution <- function(cause, message, ..., .envir = parent.frame()) {
  cli::cli_warn(
    message, ...,
    class = c(paste0("implicitpf_warning_", cause), "implicitpf_warning"), .envir = .envir
  )
}

notify <- function(message, .envir = parent.frame()) {
  cli::cli_inform(message, class = "implicitpf_message", .envir = .envir)
}

# The outermost function of this package among the callers. It follows parents, not the stack, so
# that a model made inside a filter's argument is not blamed on the filter.
entry_call <- function() {
  parents <- sys.parents()
  frame <- entry <- sys.nframe()
  while (frame > 0) {
    if (identical(environment(sys.function(frame)), topenv())) entry <- frame
    frame <- if (parents[frame] < frame) parents[frame] else 0
  }
  sys.call(entry)[1]
}

# Makes finished text safe to use as a cli template.
verbatim <- function(text) gsub("([{}])", "\\1\\1", text)

# A bullet that offers the valid name nearest to a misspelt one.
suggest <- function(name, valid) {
  if (length(valid) == 0) {
    return(NULL)
  }
  distance <- utils::adist(name, valid, ignore.case = TRUE) + utils::adist(name, valid) / 100
  lengthens <- nchar(name) > 2 & startsWith(valid, name)
  nearest <- valid[which.min(distance - lengthens * (distance - 1.5) * (distance > 1.5))]
  c(i = verbatim(sprintf("The nearest valid name is `%s`.", nearest)))
}

# Solvers try points outside a function's domain on purpose, and R warns of each NaN there.
muffle_nan <- function(warning) {
  if (identical(conditionMessage(warning), gettext("NaNs produced", domain = "R"))) {
    invokeRestart("muffleWarning")
  }
}

without_nan_warnings <- function(code) withCallingHandlers(code, warning = muffle_nan)

# The `value` of `code`, and the `warnings` that it would have given.
hold_warnings <- function(code) {
  warnings <- list()
  value <- withCallingHandlers(code, warning = function(warning) {
    warnings <<- c(warnings, list(warning))
    invokeRestart("muffleWarning")
  })
  list(value = value, warnings = warnings)
}
