# Results are data frames. The rest of a fit, a forecast or an estimation is a record in an
# attribute, which also holds the columns as they were returned.

# Skips the checks of data.frame(), which take longer than a small filter.
new_frame <- function(columns, class = NULL) {
  check_distinct(names(columns))
  attributes(columns) <- list(
    names = names(columns), class = c(class, "data.frame"),
    row.names = .set_row_names(length(columns[[1]]))
  )
  columns
}

# Users' names meet the package's own only in some results, so they clash only there.
check_distinct <- function(names) {
  for (name in names[anyDuplicated(names)]) {
    fail("argument", c(
      "The result would have two columns called {.code {name}}.",
      i = "Give the model's variable, or the id, another name."
    ))
  }
}

matrix_columns <- function(values, names = NULL) {
  stats::setNames(lapply(seq_len(ncol(values)), function(j) values[, j]), names)
}

new_estimation <- function(columns, class, ..., problem = NULL) {
  result <- new_frame(columns, c(class, "implicitpf_estimation"))
  record <- list(format_version = format_version, columns = columns, ...)
  attr(result, "estimation") <- c(record, problem)
  result
}

# rbind() and assignment keep attributes, so the columns are compared with those of the record.
is_intact <- function(result, kind) {
  columns <- if (is.list(attr(result, kind))) attr(result, kind)$columns
  !is.null(columns) && identical(unclass(result)[names(columns)], columns)
}

record_of <- function(result, kind) {
  record <- attr(result, kind)
  if (!is.null(record)) record <- migrate(record, kind)
  if (!is_intact(result, kind)) {
    what <- if (kind == "estimation") "an estimator's whole result" else "a whole fit or forecast"
    fail("fit", c(
      paste0("This is not ", what, ": its rows were changed, subset or combined."),
      i = "Use the object as it was returned."
    ))
  }
  record
}

run_of <- function(fit) record_of(fit, "run")

open_run <- function(fit) reopen(run_of(fit))

estimation_of <- function(result) record_of(result, "estimation")

# The `model` in an estimator's record has the estimates and the fixed values for its parameters.
record_with_model <- function(result) {
  record <- check_holds(estimation_of(result), "model")
  if (is.null(record$model)) {
    fail("fit", "This result does not hold a model and data. Only fits and draws do.")
  }
  for (table in record$data[!names(record$data) %in% c("names", "levels")]) {
    check_stored_table(table)
  }
  record
}

as_plain_frame <- function(x, ...) {
  attr(x, "run") <- attr(x, "forecast") <- attr(x, "estimation") <- NULL
  class(x) <- "data.frame"
  as.data.frame(x, ...)
}

subset_plainly <- function(x, ...) {
  x <- as_plain_frame(x)
  NextMethod()
}

#' @export
as.data.frame.implicitpf_filter <- as_plain_frame

#' @export
as.data.frame.implicitpf_forecast <- as_plain_frame

#' @export
as.data.frame.implicitpf_estimation <- as_plain_frame

#' @export
`[.implicitpf_filter` <- subset_plainly

#' @export
`[.implicitpf_forecast` <- subset_plainly

#' @export
`[.implicitpf_estimation` <- subset_plainly

#' @export
`[.implicitpf_residuals` <- subset_plainly

#' @export
`[.implicitpf_summary` <- subset_plainly

#' @export
`[.implicitpf_radon_nikodym` <- subset_plainly
