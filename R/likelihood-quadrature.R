# The likelihood by quadrature, for models with one random number at a time: see
# src/methods/quadrature. Its effort is the work, which is the square of how much finer the grids
# are than the usual.

# NULL if the model does not suit it, or if it takes over `most_work` at `values`, or fails there.
quadrature_likelihood <- function(problem, values, most_work) {
  task <- task_at(problem, values)
  core <- call_core(core_quadrature(task))
  if (is.null(core)) {
    return(NULL)
  }
  integrate <- function(values, effort, key, use = "value") {
    bound <- bind_sets(problem$model, task, values)
    result <- call_core(core_quadrature_at(
      core, bound$sets, sqrt(effort), core_fit_uniforms(problem$settings$seed, key, 1),
      tuning$grid_step_work * effort^2, problem$settings$threads
    ))
    value <- replace(rep(-Inf, ncol(values)), bound$valid, result$log_liks)
    list(
      value = replace(value, is.na(value), -Inf), terms = if (all(is.finite(value))) result$terms,
      is_declined = is.na(value), work = result$work
    )
  }
  pilot <- integrate(as.matrix(values), 1, 1)
  if (pilot$value == -Inf || pilot$work > most_work) {
    return(NULL)
  }
  likelihood <- new_likelihood(
    "quadrature", integrate, problem$settings$seed,
    most_effort = tuning$grid_step_work * run_steps(problem) / pilot$work, rate = 1,
    budget = tuning$grid_work / pilot$work, sharing = problem$sharing
  )
  with_grid_error(likelihood, values)
}

# Other phases show its noise, and a finer grid any bias.
with_grid_error <- function(likelihood, values) {
  at <- function(effort, key) likelihood$at(as.matrix(values), effort, key, "value")$value
  gaps <- c(at(likelihood$effort, 2), at(2 * likelihood$effort, 3)) - at(likelihood$effort, 1)
  gaps <- gaps[is.finite(gaps)]
  replace(likelihood, "error", if (length(gaps) > 0) sqrt(mean(gaps^2)) else Inf)
}

# With finer grids, where those make it far smoother at `values`.
smooth_quadrature <- function(problem, values) {
  likelihood <- quadrature_likelihood(problem, values, Inf)
  if (is.null(likelihood) || likelihood$error < tuning$grid_error[["smooth"]]) {
    return(likelihood)
  }
  finer <- with_grid_error(replace(likelihood, "effort", tuning$finer_grid), values)
  if (finer$error < min(likelihood$error / 10, tuning$grid_error[["rough"]])) finer else likelihood
}
