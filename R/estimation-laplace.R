# Laplace's approximation at many parameter values at once.
#
# A `laplace` says whether it is `exact`, and whether it runs `in_lanes`, where many values cost
# little more than one. It remembers a path to start from, and cannot be sent to another process.
# If it is marked `convex` it takes the Gauss-Newton determinant, which has no spikes.

new_laplace <- function(problem, values) {
  problem$settings$method <- "laplace_path"
  task <- task_at(problem, values)
  c(call_core(core_laplace(task, problem$settings$threads)), list(problem = problem, task = task))
}

# Where a fit gains by it. The functions of a model are too slow to call for one path at a time.
laplace_for <- function(problem, values) {
  method <- method_of(problem$settings)
  if (!method$approximate && (!method$exact_if_linear || !is.null(problem$model$functions))) {
    return(NULL)
  }
  laplace <- new_laplace(problem, values)
  if (method$approximate || method$particles || laplace$exact) laplace
}

# The core's form of the columns of `values` that are `valid`.
bind_sets <- function(laplace, values) {
  model <- laplace$problem$model
  compiled <- model$compiled
  if (length(c(compiled$derived, compiled$covariances, compiled$functions)) > 0) {
    sets <- lapply(seq_len(ncol(values)), function(k) {
      set <- stats::setNames(values[, k], rownames(values))
      tryCatch(suppressWarnings(bind_model(model, set)), implicitpf_error_params = function(e) NULL)
    })
    return(list(sets = sets[lengths(sets) > 0], valid = lengths(sets) > 0))
  }
  inputs <- matrix(laplace$task$inputs, length(model$params), ncol(values))
  inputs[match(rownames(values), names(model$params)), ] <- values
  checked <- core_constants_at(laplace$task$core, inputs, compiled$checks$node)
  valid <- colSums(!is.finite(values)) == 0
  for (range in unique.default(compiled$checks$range)) {
    rows <- checked[compiled$checks$range == range, , drop = FALSE]
    valid <- valid & colSums(!ranges[[range]]$holds(rows)) == 0
  }
  list(sets = inputs[, valid, drop = FALSE], valid = valid)
}

# The log-likelihood from a fresh search for the paths, of which each subject keeps the better.
restart_laplace <- function(laplace, values) {
  bound <- bind_sets(laplace, as.matrix(values))
  if (!bound$valid) {
    return(-Inf)
  }
  sum(without_nan_warnings(call_core(core_laplace_restart(laplace$core, bound$sets)))[, 1])
}

# The log-likelihood for each column of `values`. It is `rough` where it only ranks them. With
# `keep`, later calls start from the best one's path.
laplace_at <- function(laplace, values, rough = FALSE, keep = FALSE) {
  draw_laplace(laplace, values, 0L, if (rough) "rough" else "full", keep)$log_liks[, 1]
}

# As laplace_at(), but it gives `errands` that a run of the filter may take on, and a function for
# the `result`. With a `start` the paths are first found there, from any of `coarse`.
laplace_later <- function(laplace, values, start = NULL, coarse = NULL) {
  bound <- bind_sets(laplace, values)
  start <- if (is.null(start)) list() else bind_sets(laplace, as.matrix(start))$sets
  errand <- call_core(
    core_laplace_errand(laplace$core, bound$sets, isTRUE(laplace$convex), start, coarse$core)
  )
  list(errands = list(errand), result = function() {
    found <- without_nan_warnings(call_core(core_errand_result(errand)))
    replace(rep(-Inf, ncol(values)), bound$valid, found)
  })
}

# Whether each column of `values` gives the data a density above 0, which needs no best path.
laplace_allows <- function(laplace, values) {
  draw_laplace(laplace, values, 0L, "none")$log_liks[, 1] > -Inf
}

# The approximation is the first column of `log_liks`. With `pairs` of paths in each batch, the
# second is the importance sampling estimate, and the rest leave out one batch each.
draw_laplace <- function(laplace, values, pairs, effort = "full", keep = FALSE) {
  if (length(values) == 0) {
    return(list(log_liks = matrix(0, 0, 1)))
  }
  bound <- bind_sets(laplace, as.matrix(values))
  seed <- laplace$problem$settings$seed
  result <- without_nan_warnings(call_core(
    core_laplace_at(laplace$core, bound$sets, effort, isTRUE(laplace$convex), keep, pairs, seed)
  ))
  log_liks <- matrix(-Inf, length(bound$valid), ncol(result$log_liks))
  log_liks[bound$valid, ] <- result$log_liks
  list(log_liks = log_liks, ess = result$ess)
}

# In the form of the core's entry points, with each subject's part at its first row.
run_laplace <- function(task, settings, report) {
  core <- core_laplace(task, settings$threads)$core
  found <- without_nan_warnings(core_laplace_restart(core, list(task)))
  none <- rep(NA_real_, nrow(found))
  rows <- task$schedule$first_row[task$subjects] + 1L
  list(reports = list(
    columns = list(log_lik = found[, 1], ess = none, predictive_ess = none),
    row = rows, variance = none, unconverged = rows[found[, 2] == 0]
  ))
}

warn_of_unconverged <- function(runs, data) {
  rows <- unique(unlist(lapply(runs, `[[`, "unconverged")))
  if (length(rows) == 0) {
    return(invisible())
  }
  caution("convergence", c(
    "The search for the most probable path did not converge, so Laplace's approximation is
     unreliable from {show_rows(data, rows)} on.",
    i = 'A kink or a jump in a formula can cause this. The default {.code filter = "implicit"}
         bears both.'
  ))
}
