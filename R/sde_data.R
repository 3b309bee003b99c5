#' Describe data with subjects, covariates or events
#'
#' Records which columns hold the time and the subject, and attaches tables of covariates and events
#' that have their own times. Pass the result as `data` to any function.
#'
#' @section Subjects:
#' Subjects are independent. Each has its own path, events and random effects, and their
#' log-likelihoods add. Results begin with the id column, and are sorted by it. A subject-level
#' covariate is a column that is constant within each subject.
#'
#' @section Separate tables:
#' The tables use the same time and id names as `data`. One without the id column applies to every
#' subject, and one with it must include every subject. Nothing is reported or reset at their times.
#'
#' A column in `covariates` takes precedence over `data`. It must begin by the start time and, if it
#' is `"linear"`, reach the last time. Events may be in `data`, in `events` or in both. A covariate
#' column in `events` gives each event its own value.
#'
#' Rows for subjects who are not yet in `data` are kept for [update()][update.implicitpf_filter]. A
#' subject added later may instead have events in its own rows.
#'
#' @param covariates A data frame with the time and some of the model's covariates.
#' @param events A data frame with the time and the amounts of some of the model's events.
#' @inheritParams implicit_filter
#' @return A data frame of class `implicitpf_data`. Subsetting, assignment, [transform()], [merge()]
#'   and [cbind()] keep its tables if it is their first argument. To combine subjects use [rbind()],
#'   as other ways of binding rows are refused.
#' @examples
#' model <- sde_model(
#'   dx ~ (rate - 0.3 * x) * dt + 0.4 * dw, y ~ normal(x, 0.3), x ~ 0,
#'   covariates = c(rate = "constant"), events = list(amount = x ~ x + amount),
#'   t0 = 0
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
  check_given(missing(data), "data")
  if (inherits(data, "implicitpf_data") && !is.null(c(covariates, events))) {
    attr(data, "source")$count <- NULL
  }
  source <- as_source(data, time, id, repeated)
  source[c("covariates", "events")] <- list(
    covariates %||% source$covariates, events %||% source$events
  )
  source$single <- source$single || is_single_series(data)
  ids <- list()
  for (kind in names(table_arguments)) {
    if (is.null(source[[kind]])) next
    columns <- as_columns(source[[kind]], source$time, table_arguments[[kind]])
    used <- suppressMessages(find_columns(
      columns, c(source$time, source$id), if (kind != "rows") source$id, table_arguments[[kind]]
    ))$used
    if (length(used) == 2) ids[[kind]] <- read_ids(used[[2]], source$id)
    if (!is.data.frame(source[[kind]])) source[[kind]] <- new_frame(columns)
  }
  if (!is.null(events) && !is.null(ids$events)) tell_of_absent_subjects(ids$events, ids$rows)
  if (is.null(source$id)) warn_of_groups(source)
  # Subsetting would take its class from the index of a ts.
  if (stats::is.ts(data) && stats::is.ts(source$rows[[source$time]])) {
    source$frequency <- stats::frequency(data)
    source$rows[[source$time]] <- c(source$rows[[source$time]])
  }
  with_source(as.data.frame(source$rows), source[names(source) != "rows"])
}

# The count of rows shows when another function has bound more to them.
with_source <- function(table, source) {
  source$count <- nrow(table)
  structure(table, class = c("implicitpf_data", "data.frame"), source = source)
}

tell_of_absent_subjects <- function(ids, known) {
  absent <- setdiff(id_keys(adopt_ids(unique(ids[!is.na(ids)]), known)), id_keys(known))
  if (length(absent) > 0) {
    notify(
      "The events of subject{?s} {.val {absent}} are not used, as {.arg data} has no such rows."
    )
  }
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
    if (has_grown(data) && !is.null(c(own$covariates, own$events))) {
      fail("data", c(
        "Rows have been bound to {.arg data} since {.fn sde_data} made it, and any tables of their
         own are lost.",
        i = "Bind them with {.fn rbind}, or give {.fn sde_data} the tables for all the rows."
      ))
    }
    given <- c(time = time != "time", id = !is.null(id), repeated = repeated != "error")
    source <- replace(own, names(which(given)), source[names(which(given))])
  }
  source$rows <- data %||% refuse_argument("data", "a data frame", data)
  source
}

has_grown <- function(data) isTRUE(nrow(data) > attr(data, "source")$count)
