#' Continue a fit with later data
#'
#' A filter goes on from where it stopped, with its own model, parameters, settings and seed. The
#' result is identical to one run over all the rows, and only the new rows are filtered. That holds
#' after [saveRDS()] too, so a daily job can read a fit, update it and save it again.
#'
#' New data revise all of a smoother's estimates, so it is run again over all the rows.
#'
#' @param object The result of a filter or a smoother, as it was returned.
#' @param data A data frame of new rows, all later than the last time in `object`. See
#'   [implicitpf_input] for the other forms that it may take.
#' @inheritParams implicit_filter
#' @return The fit, over the old rows and the new.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' fit <- implicit_filter(model, window(Nile, end = 1960), seed = 1)
#' fit <- update(fit, window(Nile, start = 1961))
#' identical(fit, implicit_filter(model, Nile, seed = 1))
#' @importFrom stats update
#' @export
update.implicitpf_filter <- function(object, data, ..., time = "time", repeated = "error",
                                     threads = 1, progress = interactive()) {
  check_dots()
  run <- run_with_rows(object)
  later <- validate_data(data, run$model, time, repeated)
  data <- join_data(run$data, later, "data", "Pass only the rows that are new.")
  continue_run(run, data, check_count(threads, "threads"), progress)
}

# The run of a fit, ready to go on with.
run_with_rows <- function(fit) {
  run <- run_of(fit)
  if (length(run$columns$time) == 0) fail("fit", "This result has no rows.")
  reopen(run)
}

# A smoother has no state to go on from, nor has a filter that stopped. They start again.
continue_run <- function(run, data, threads, progress) {
  settings <- run$settings
  past <- if (!is.null(run$state)) run
  if (!method_of(settings)$particles) {
    return(fit_kalman(run$model, data, NULL, settings$level, progress, past))
  }
  settings$threads <- threads
  if (!is.null(settings$smoother)) {
    return(run_smoother(run$model, data, NULL, settings, progress))
  }
  run_particle_filter(run$model, data, NULL, settings, progress, past)
}

describe_times <- function(times) {
  if (inherits(times, "Date")) "dates" else if (is_dated(times)) "date-times" else "numbers"
}

# Both come from validate_data(). `name` is the argument that gave the later times.
join_data <- function(earlier, later, name, advice) {
  kinds <- c(describe_times(earlier$times), describe_times(later$times))
  if (kinds[1] != kinds[2]) {
    fail("data", "The fit's times are {kinds[1]}, but those in {.arg {name}} are {kinds[2]}.")
  }
  count <- length(earlier$clock)
  end <- earlier$clock[count]
  if (later$clock[1] < end || same_time(later$clock[1], end)) {
    fail("data", c(
      "{.arg {name}} has the time {show_some(later$times[1])}, which is not after the fit's last
       time, {show_some(earlier$times[count])}.",
      i = advice
    ))
  }
  times <- c(unclass(earlier$times), unclass(later$times))
  attributes(times) <- attributes(earlier$times)
  list(
    times = times, clock = c(earlier$clock, later$clock), start = earlier$start,
    covariates = unname(cbind(earlier$covariates, later$covariates)),
    values = unname(cbind(earlier$values, later$values)),
    row_of = c(earlier$row_of, later$row_of + count)
  )
}
