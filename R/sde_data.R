#' Describe data with subjects, covariates or events
#'
#' Says once which columns are the time and the subject, and adds tables that have times of their
#' own. The result is accepted wherever `data` is.
#'
#' @section Subjects:
#' With `id`, each subject is a path of its own, with its own start, events and random effects, and
#' the log-likelihoods add. A subject's result does not depend on the others or on their order.
#' Results begin with the id column, sorted. A subject's covariate is a column that does not change.
#'
#' @section Tables with their own times:
#' They use the same names for the time and the id as `data`. A table without the id column serves
#' every subject, and one with it must have every subject. Their times are not rows: nothing is
#' reported or reset there.
#'
#' A covariate in `covariates` is not read from `data`. Its table must begin by the start, and for a
#' linear one reach the last time. A constant one holds its last value to the end. Events may stand
#' in `data`, in `events` or in both. See [sde_model()] for their order at one time.
#'
#' @param data A data frame, or any other form in [implicitpf_input].
#' @param covariates A data frame with the time and some of the model's covariates, or `NULL`.
#' @param events A data frame with the time and the amounts of some of the model's events, or
#'   `NULL`.
#' @inheritParams implicit_filter
#' @return `data` as a data frame of class `implicitpf_data`. Subsetting, assignment and
#'   [transform()] keep the rest. After [merge()] or [cbind()], call `sde_data()` again.
#' @examples
#' model <- sde_model(
#'   dx ~ (rate - 0.3 * x) * dt + 0.4 * dw, y ~ normal(x, 0.3), x ~ 0,
#'   covariates = c(rate = "constant"), events = list(amount = x ~ x + amount),
#'   step = 0.25, t0 = 0
#' )
#' data <- sde_data(
#'   data.frame(time = c(2, 4, 8, 12), y = c(4.1, 2.5, 3.2, 5.9)),
#'   covariates = data.frame(time = c(0, 9), rate = c(0, 2)),
#'   events = data.frame(time = c(0, 6), amount = c(8, 4))
#' )
#' plot(implicit_smoother(model, data, times = 0:48 / 4, seed = 1))
#' @export
sde_data <- function(data, ..., time = "time", id = NULL, covariates = NULL, events = NULL,
                     repeated = "error") {
  check_dots()
  source <- as_source(data, time, id, repeated)
  source[c("covariates", "events")] <- list(
    covariates %||% source$covariates, events %||% source$events
  )
  source$single <- source$single || is_single_series(data)
  for (kind in names(table_arguments)) {
    if (is.null(source[[kind]])) next
    columns <- as_columns(source[[kind]], source$time, table_arguments[[kind]])
    suppressMessages(find_columns(
      columns, c(source$time, source$id), if (kind != "rows") source$id, table_arguments[[kind]]
    ))
    if (!is.data.frame(source[[kind]])) source[[kind]] <- new_frame(columns)
  }
  table <- as.data.frame(source$rows)
  if (is.null(source$id) && inherits(data, "grouped_df")) {
    times <- find_columns(as.list(table), source$time, NULL, "data")[[1]]
    warn_of_groups(
      data, list(time = xtfrm(times), .row = replace(seq_along(times), is.na(times), NA))
    )
  }
  structure(
    table, class = c("implicitpf_data", "data.frame"), source = source[names(source) != "rows"]
  )
}

# The arguments of sde_data(), with `data` as `rows`. Those of the call win over those of an
# sde_data(), unless they are the defaults.
as_source <- function(data, time, id, repeated) {
  check_given(missing(data), "data")
  source <- list(
    time = check_string(time, "time"), id = if (!is.null(id)) check_string(id, "id"),
    repeated = check_choice(repeated, "repeated", c("error", "replicates")), single = FALSE
  )
  if (inherits(data, "implicitpf_data")) {
    own <- attr(data, "source")
    if (!is.list(own) || !all(names(source) %in% names(own))) {
      fail("data", "{.arg data} has lost what {.fn sde_data} added to it. Call that again.")
    }
    given <- c(time = time != "time", id = !is.null(id), repeated = repeated != "error")
    source <- replace(own, names(which(given)), source[names(which(given))])
  }
  source$rows <- data %||% refuse_argument("data", "a data frame", data)
  source
}

#' @export
`[.implicitpf_data` <- function(x, ...) {
  part <- NextMethod()
  if (is.data.frame(part)) attr(part, "source") <- attr(x, "source")
  part
}

#' @export
transform.implicitpf_data <- function(`_data`, ...) { # nolint: object_name_linter. R's own name.
  structure(NextMethod(), class = class(`_data`), source = attr(`_data`, "source"))
}

#' @export
as.data.frame.implicitpf_data <- function(x, ...) {
  attr(x, "source") <- NULL
  as_plain_frame(x, ...)
}

#' @export
print.implicitpf_data <- function(x, ..., n = 10) {
  source <- attr(x, "source")
  writeLines(paste0("Time: ", source$time, sprintf("; subjects: %s", source$id)))
  print_first_rows(as.data.frame(x), n, ...)
  for (kind in c("covariates", "events")) {
    if (is.null(source[[kind]])) next
    writeLines(sprintf("Table of %s:", kind))
    print_first_rows(as.data.frame(source[[kind]]), n, ...)
  }
  invisible(x)
}
