#' Simulate states and observations from a model
#'
#' @param object A model from [sde_model()] or [function_model()].
#' @param nsim A whole number, how many independent paths to draw.
#' @param times A vector of distinct numbers, `Date`s or `POSIXct`s, at which to report. It may be
#'   left out if `data` is given.
#' @param data A data frame with the model's covariates at each of the times, or `NULL`. Its rows
#'   at other times are not used.
#' @inheritParams implicit_filter
#' @return A data frame with a row for each path and time, and the columns `sim`, `time`, each
#'   state, each observation and each covariate. One path is ready to be filtered. A path that
#'   stops being finite is `NA` from there on, with a warning.
#' @examples
#' model <- sde_model(
#'   dynamics = list(dx ~ v * dt, dv ~ (-x - 0.3 * v) * dt + 0.7 * dw),
#'   observations = list(position ~ normal(x, 0.2)),
#'   initial = list(x ~ 0, v ~ 1), step = 0.1, t0 = 0
#' )
#' simulate(model, nsim = 2, times = 1:3, seed = 1)
#' @importFrom stats simulate
#' @export
simulate.implicitpf_model <- function(object, nsim = 1, seed = NULL, ..., times, data = NULL,
                                      params = NULL, time = "time", threads = 1,
                                      progress = interactive()) {
  check_dots()
  model <- check_model(object)
  check_given(missing(times) && is.null(data), "times")
  schedule <- validate_schedule(if (!missing(times)) times, data, model, time)
  nsim <- check_count(nsim, "nsim")
  settings <- particle_settings(sir_method, nsim, "systematic", 0, threads, seed)
  # Filters count replicates from 1, so one with the same seed never redraws the hidden path.
  settings$replicate <- 0L
  bound <- bind_model(model, params)
  compiled <- bound$compiled
  timeline <- make_timeline(schedule, bound, model$step)
  count <- length(schedule$clock)
  width <- 2 + length(compiled$states) + length(compiled$series)
  check_limit("stored", width * settings$n_particles * count, "simulated numbers")
  result <- core_simulate(bound, timeline, settings, progress_reporter(progress, "Simulating"))

  rows <- rep(seq_len(count), each = nsim)
  states <- stats::setNames(result$states, compiled$states)
  points <- do.call(cbind, result$states)
  observations <- draw_observations(bound, points, schedule, rows, settings$seed)
  warn_of_lost_paths(result$reports, nsim, model, schedule)
  warn_of_undefined(observations, !is.na(states[[1]]), model, schedule$times[rows])
  covariates <- lapply(seq_along(model$covariates), function(i) schedule$covariates[i, rows])
  columns <- c(
    list(sim = rep(seq_len(nsim), count), time = schedule$times[rows]),
    states, observations, stats::setNames(covariates, model$covariates)
  )
  new_frame(lapply(columns, `[`, order(columns$sim)))
}

# Times without observations, in the form that validate_data() gives.
validate_schedule <- function(times, data, model, time) {
  if (is.null(data) && length(model$covariates) > 0) {
    fail("data", "The covariate{?s} {.field {model$covariates}} must be given in {.arg data}.")
  }
  known <- if (!is.null(data)) validate_data(data, model, time, "replicates", series = character())
  if (is.null(times)) {
    return(known %||% refuse_argument("times", "a vector of times", times))
  }
  times <- read_times(times, "times", model$time_unit)
  sorted <- sort(as_clock(times, model$time_unit))
  if (length(times) == 0 || anyNA(times) || any(same_time(sorted[-1], sorted[-length(sorted)]))) {
    fail("argument", "{.arg times} must hold one or more times, with none missing or repeated.")
  }
  columns <- list(time = times)
  if (length(model$covariates) > 0) {
    clock <- as_clock(times, model$time_unit)
    row <- pmax(findInterval(clock + rounding_error(clock, clock), known$clock), 1)
    absent <- match(FALSE, same_time(clock, known$clock[row]))
    if (!is.na(absent)) {
      fail("data", "{.arg data} does not give {.field {model$covariates}} for time
                    {show_some(times[absent])}, which is row {absent} of {.arg times}.")
    }
    columns[model$covariates] <- asplit(known$covariates[, row, drop = FALSE], 1)
  }
  validate_data(new_frame(columns), model, series = character())
}

# A column for each series, NA where the states are or where an argument is out of range. Drawing
# by inversion keeps this off R's random stream.
draw_observations <- function(bound, states, data, rows, seed) {
  compiled <- bound$compiled
  values <- evaluate_arguments(bound, states, data, rows)
  columns <- lapply(seq_along(values), function(index) {
    part <- compiled$observations[[index]]
    arguments <- values[[index]]
    size <- length(part$series)
    uniforms <- core_uniforms(seed, index, length(rows) * size)
    if (part$family == "mvnormal") {
      block <- match(part$series, compiled$series)
      normals <- matrix(stats::qnorm(uniforms), ncol = size, byrow = TRUE)
      draws <- arguments + normals %*% chol(bound$covariance[block, block])
    } else {
      draws <- as.matrix(draw_scalar(observation_families[[part$family]], uniforms, arguments))
    }
    draws[!is.finite(draws) | is.na(states[, 1])] <- NA
    lapply(seq_len(size), function(j) draws[, j])
  })
  stats::setNames(do.call(c, columns), compiled$series)
}

# Whether each row of arguments is one that the family takes. mvnormal() has no `family`.
in_range <- function(family, arguments) {
  allowed <- sub("count", "non_negative", family$arguments %||% rep("real", ncol(arguments)))
  Reduce(`&`, lapply(seq_along(allowed), function(j) ranges[[allowed[j]]]$holds(arguments[, j])))
}

draw_scalar <- function(family, uniforms, arguments) {
  columns <- lapply(seq_len(ncol(arguments)), function(j) arguments[, j])
  valid <- in_range(family, arguments)
  draws <- rep(NA_real_, length(uniforms))
  draws[valid] <- do.call(family$draw, lapply(c(list(uniforms), columns), `[`, valid))
  draws
}

show_share <- function(share) paste0(format(100 * share, digits = 3), "%")

warn_of_lost_paths <- function(reports, paths, model, data) {
  lost <- sum(reports$columns$failures)
  if (lost > 0) {
    caution("failures", c(
      "{lost} of {paths} path{?s} ({show_share(lost / paths)}) stopped being finite.",
      describe_failure(reports$first_failure, model, data)
    ))
  }
}

warn_of_undefined <- function(observations, alive, model, times) {
  for (index in seq_along(model$observations)) {
    series <- model$compiled$observations[[index]]$series
    undefined <- alive & !stats::complete.cases(observations[series])
    if (any(undefined)) {
      return(caution("failures", c(
        "{show_share(mean(undefined))} of the draws of {.field {series}} are NA, the first at time
         {show_some(times[undefined][1])}.",
        x = "An argument was out of range in {.code {show_code(model$observations[[index]])}}."
      )))
    }
  }
}
