# Times without observations, in the form that validate_data() gives.
validate_times <- function(times, data, model, time) {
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
