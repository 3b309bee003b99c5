# An estimator's problem: a model, its data, its fixed values and a filter, checked once.

check_estimated <- function(start, model, params) {
  check_given(missing(start), "start")
  start <- for_elements(start, model$shapes)
  if (all(lengths(start)[names(start) %in% names(model$params)] == 1)) {
    start <- tryCatch(check_params(start), implicitpf_error = function(error) start)
  }
  if (!is_named_point(start)) {
    refuse_argument("start", "finite numbers, each with the name of a different parameter", start)
  }
  override_params(model, start)
  for (name in intersect(names(start), names(check_params(params, FALSE, model$shapes)))) {
    fail("argument", c(
      "{.code {name}} is in both {.arg start} and {.arg params}.",
      i = "Those in {.arg start} are estimated, and those in {.arg params} are held fixed."
    ))
  }
  start
}

# Faults that do not depend on the estimate are raised here. With `chooses_particles`, an estimator
# may take up to `most_particles`. Any steps that are chosen are those for `start`.
new_problem <- function(model, data, params, start, settings, chooses_particles = FALSE) {
  model$params <- override_params(model, params)
  task <- prepare_run(model, data, start, settings)
  check_storage(task, settings)
  data$schedule <- task$schedule
  room <- get_limit("stored") / (model$compiled$state_count + 1)
  most <- if (chooses_particles) min(tuning$particles[["most"]], room) else 0
  list(
    model = model, data = data, settings = settings, most_particles = most,
    sharing = parameter_sharing(task)
  )
}

# `links` says for each pair of parameters whether some subject reads both, and `owners` gives for
# each the one subject that reads it, or NA. NULL if all the subjects may read the same.
parameter_sharing <- function(task) {
  count <- length(task$params)
  is_small <- length(task$subjects) %in% 2:max(count, 2) && length(task$inputs) == count
  uses <- if (is_small) call_core(core_parameter_use(task))
  if (length(uses) > 0) {
    links <- matrix(FALSE, count, count, dimnames = rep(list(names(task$params)), 2))
    for (own in uses) links[own + 1, own + 1] <- TRUE
    read <- unlist(uses) + 1
    owners <- rep(seq_along(uses), lengths(uses))[match(seq_len(count), read)]
    owners[read[duplicated(read)]] <- NA
    list(links = links, owners = stats::setNames(owners, names(task$params)))
  }
}

# The problem with its steps chosen again for other `values`.
with_steps_at <- function(problem, values) {
  problem$data$schedule <- problem$data$schedule$draft %||% problem$data$schedule
  problem$data$schedule <- task_at(problem, values)$schedule
  problem
}

task_at <- function(problem, values) {
  prepare_run(problem$model, problem$data, values, problem$settings)
}

run_steps <- function(problem) as.double(sum(steps_by_row(problem$data$schedule)))

# What an estimator's record keeps of its problem, with `values` for the estimates.
problem_record <- function(problem, values) {
  problem$model$params[names(values)] <- values
  list(model = store_model(problem$model), data = problem$data$design)
}

column_of <- function(values, k) stats::setNames(values[, k], rownames(values))

refuse_hopeless_start <- function(problem, start) {
  run <- run_likelihood(problem, start, 1)
  fail("stopped", c(
    "The likelihood is 0 at {.arg start} ({show_params(start)}), and all around it.",
    describe_stop(run$reports, problem$model, problem$data, problem$settings)
  ))
}

# Calls a function of the user's, and names it if it fails.
call_argument <- function(f, name, where, ...) {
  withCallingHandlers(f(...), error = function(error) {
    fail("argument", "{.arg {name}} failed at {where}.", parent = error)
  })
}

# For runs whose weights may collapse without harm, so that warn_of_runs() passes over that.
excuse_collapse <- function(reports) {
  reports$columns[c("ess", "predictive_ess")] <- Inf
  reports$columns[c("surprise", "ancestors")] <- NULL
  reports[c("variance", "lean")] <- NA
  reports
}

describe_filter <- function(settings, counts = settings$n_particles) {
  method <- method_of(settings)
  if (!method$particles) {
    return(method$phrase)
  }
  shown <- vapply(unique(range(counts)), show_count, "")
  sprintf("%s, particles: %s", method$phrase, paste(shown, collapse = " to "))
}

# `name` is that of the likelihood which an estimator used.
describe_likelihood <- function(name, settings, counts = settings$n_particles) {
  if (!method_of(settings)$particles || !name %in% c("exact", "quadrature")) {
    return(describe_filter(settings, counts))
  }
  paste0(if (name == "exact") "the exact likelihood" else name, ", which needs no particles")
}
