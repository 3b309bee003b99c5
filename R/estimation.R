# What the estimators share: their parameters, their likelihood and the class of their results.

check_estimated <- function(start, model, params) {
  check_given(missing(start), "start")
  start <- tryCatch(check_params(start), implicitpf_error = function(error) start)
  labels <- names(start)
  named <- !is.null(labels) && !anyNA(labels) && all(nzchar(labels)) && !anyDuplicated(labels)
  if (!is.numeric(start) || length(start) == 0 || !named || !all(is.finite(start))) {
    refuse_argument("start", "finite numbers, each with the name of a different parameter", start)
  }
  override_params(model, start)
  for (name in intersect(labels, names(params))) {
    fail("argument", c(
      "{.code {name}} is in both {.arg start} and {.arg params}.",
      i = "Those in {.arg start} are estimated, and those in {.arg params} are held fixed."
    ))
  }
  start
}

# A value for each parameter, with `open` for those that have none.
check_bound <- function(bound, name, start, open) {
  values <- stats::setNames(rep(open, length(start)), names(start))
  if (is.list(bound) && all(lengths(bound) == 1)) bound <- unlist(bound)
  if (is.null(bound)) {
    return(values)
  }
  labels <- names(bound)
  fits <- if (is.null(labels)) length(bound) %in% c(1, length(start)) else all(nzchar(labels))
  if (!is.numeric(bound) || anyNA(bound) || !fits || anyDuplicated(labels)) {
    refuse_argument(name, "one number, one for each of `start`, or numbers with its names", bound)
  }
  for (label in setdiff(labels, names(start))) {
    fail("argument", c(
      "{.arg {name}} names {.code {label}}, which is not in {.arg start}.",
      suggest(label, names(start))
    ))
  }
  values[labels %||% names(start)] <- bound
  values
}

check_space <- function(start, lower, upper) {
  lower <- check_bound(lower, "lower", start, -Inf)
  upper <- check_bound(upper, "upper", start, Inf)
  for (name in names(start)[!(lower < start & start < upper)]) {
    fail("argument", c(
      "{.arg start} must lie strictly between {.arg lower} and {.arg upper}.",
      x = "{.code {name}} is {start[[name]]}, and its bounds are {lower[[name]]} and
           {upper[[name]]}."
    ))
  }
  new_space(lower, upper)
}

# Maps the whole line onto each parameter's range: by a log for one bound, and a logit for two. A
# `point` is on the line, and `values` are the parameters themselves.
new_space <- function(lower, upper) {
  below <- is.finite(lower)
  above <- is.finite(upper)
  list(
    lower = lower, upper = upper, bounded = below | above,
    both = below & above, only_lower = below & !above, only_upper = above & !below
  )
}

to_point <- function(space, values) {
  from_lower <- ifelse(is.finite(space$lower), log(values - space$lower), 0)
  from_upper <- ifelse(is.finite(space$upper), log(space$upper - values), 0)
  unname(ifelse(space$bounded, from_lower - from_upper, values))
}

to_values <- function(space, point) {
  values <- stats::setNames(point, names(space$lower))
  values[space$only_lower] <- (space$lower + exp(point))[space$only_lower]
  values[space$only_upper] <- (space$upper - exp(-point))[space$only_upper]
  if (any(space$both)) {
    # Measured from the nearer bound, so that rounding cannot pass it.
    gap <- (space$upper - space$lower) * stats::plogis(-abs(point))
    values[space$both] <- ifelse(point < 0, space$lower + gap, space$upper - gap)[space$both]
  }
  values
}

# The log of the derivative of each value.
log_slopes <- function(space, point) {
  slopes <- point * (space$only_lower - space$only_upper)
  both <- space$both
  slopes[both] <- log(space$upper - space$lower)[both] + stats::dlogis(point[both], log = TRUE)
  unname(slopes)
}

# Binds the model and lays out the data for one run.
prepare_run <- function(problem, values) {
  bound <- bind_model(problem$model, values)
  list(bound = bound, timeline = make_timeline(problem$data, bound, problem$model$step))
}

# A model, its data and a filter. Faults that do not depend on the estimate are raised here.
new_problem <- function(model, data, params, start, settings) {
  model$params <- override_params(model, params)
  problem <- list(model = model, data = data, settings = settings)
  parts <- prepare_run(problem, start)
  if (settings$method != "kalman") check_storage(parts$bound$compiled, parts$timeline, settings)
  problem
}

likelihood_method <- function(filter, map) {
  switch(check_choice(filter, "filter", c("implicit", "sir", "kalman")),
    implicit = map,
    sir = sir_method,
    kalman = list(name = "kalman", options = numeric())
  )
}

# One run's `log_lik` and `reports`. Runs with the same `replicate` share their random numbers.
run_likelihood <- function(problem, values, replicate) {
  if (problem$settings$method == "kalman") {
    bound <- bind_model(problem$model, values)
    terms <- run_kalman(problem$model, bound, problem$data, NULL)$log_lik
    whole <- length(terms) == length(problem$data$clock)
    return(list(log_lik = if (whole) sum(terms) else -Inf, done = length(terms)))
  }
  parts <- prepare_run(problem, values)
  problem$settings$replicate <- as.integer(replicate)
  reports <- core_likelihood(parts$bound, parts$timeline, problem$settings, NULL)
  list(log_lik = sum(reports$columns$log_lik), reports = reports)
}

# The same at a trial point, where invalid parameters mean a likelihood of 0.
try_likelihood <- function(problem, values, replicate) {
  run <- tryCatch(
    suppressWarnings(run_likelihood(problem, values, replicate)),
    implicitpf_error_params = function(error) NULL
  )
  if (isTRUE(is.finite(run$log_lik))) run else list(log_lik = -Inf)
}

refuse_hopeless_start <- function(problem, start) {
  run <- run_likelihood(problem, start, 1)
  fail("stopped", c(
    "The likelihood is 0 at {.arg start} ({show_params(start)}), and all around it.",
    if (is.null(run$reports)) {
      describe_kalman_stop(problem$data, run$done)
    } else {
      describe_stop(run$reports, problem$model, problem$data)
    }
  ))
}

# The most particles that an estimator chooses by itself.
most_particles <- function(problem, most = 20000) {
  room <- get_limit("stored") / (length(problem$model$compiled$states) + 1)
  as.integer(min(most, room))
}

# `count` uniform numbers, from a stream that no filter uses.
uniform_draws <- function(seed, stream, count) core_estimation_draws(seed, stream, count)

# A function to call after each run, when their number is not known ahead.
run_counter <- function(progress, label, env = parent.frame()) {
  if (!check_flag(progress, "progress")) {
    return(function() NULL)
  }
  format <- paste0("{cli::pb_spin} ", label, ": {cli::pb_current} runs of the filter")
  bar <- cli::cli_progress_bar(format = format, auto_terminate = FALSE, .envir = env)
  function() cli::cli_progress_update(id = bar)
}

# Calls a function of the user's, and names it if it fails.
call_argument <- function(f, name, where, ...) {
  withCallingHandlers(f(...), error = function(error) {
    fail("argument", "{.arg {name}} failed at {where}.", parent = error)
  })
}

# For runs whose weights may collapse without harm, so that warn_of_trouble() passes over that.
excuse_collapse <- function(reports) {
  reports$columns[c("ess", "predictive_ess")] <- Inf
  reports
}

# Calls `draw(name)` in a panel for each parameter.
draw_by_parameter <- function(labels, draw) {
  if (length(labels) > 1) {
    old <- graphics::par("mfrow", "cex", "mar", "mgp")
    on.exit(graphics::par(old))
    columns <- ceiling(length(labels) / 4)
    graphics::par(
      mfrow = c(ceiling(length(labels) / columns), columns),
      mar = c(3, 3.5, 1.5, 1), mgp = c(2, 0.6, 0)
    )
  }
  for (name in labels) draw(name)
}

new_estimation <- function(columns, class, ...) {
  result <- new_frame(columns, c(class, "implicitpf_estimation"))
  attr(result, "estimation") <- list(format_version = format_version, columns = columns, ...)
  result
}

is_whole_estimation <- function(result) {
  columns <- attr(result, "estimation")$columns
  !is.null(columns) && identical(unclass(result)[names(columns)], columns)
}

estimation_of <- function(result) {
  record <- attr(result, "estimation")
  if (!is.null(record)) check_format(record, "result")
  if (!is_whole_estimation(result)) {
    fail("fit", c(
      "This is not an estimator's whole result: its rows were changed, subset or combined.",
      i = "Use the object as it was returned."
    ))
  }
  record
}

#' @export
as.data.frame.implicitpf_estimation <- function(x, ...) {
  attr(x, "estimation") <- NULL
  class(x) <- "data.frame"
  as.data.frame(x, ...)
}

#' @export
`[.implicitpf_estimation` <- function(x, ...) {
  x <- as.data.frame(x)
  NextMethod()
}
