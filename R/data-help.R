#' What data may look like
#'
#' Every function that takes `data` reads it in the same way. It needs a column of times, and a
#' column for each observation, covariate and event in the model. Other columns are ignored, unless
#' they could have been meant. [sde_data()] adds subjects, and tables with times of their own.
#'
#' @section Accepted:
#' * A data frame, tibble or data.table; a matrix with column names; a `ts`, `mts`, `zoo` or `xts`,
#'   whose own times are used. A single series serves a model with one observation.
#' * Rows in any order. Rows that are empty in every column used are dropped.
#' * A column name that differs only in letter case, outer spaces or a byte-order mark, if there is
#'   one such and no exact match. A message says so. The columns of a matrix column are matched by
#'   name, or by position if they have none of the model's.
#' * Numbers stored as text or as a factor, which are read by their printed value. `""`, `"NA"` and
#'   whatever `is.na()` says, such as an SPSS missing code, are missing. `TRUE` and `FALSE` are 1
#'   and 0.
#' * Ids as numbers, text or factors. Outer spaces do not count, and the number 7 in one table is
#'   the `"007"` of another.
#' * Missing observations. The state is still reported at those times, and the part of an
#'   `mvnormal()` that is present is used.
#' * Repeated times, with `repeated = "replicates"`. Their densities multiply. Times that differ
#'   only by rounding, such as `0.3` and `0.1 + 0.2`, are the same time.
#'
#' @section Times:
#' | Times | On the model's clock |
#' |---|---|
#' | Numbers | As they are. |
#' | `Date`, or text such as `"2020/04/03"` | In days, or in the model's `time_unit`. |
#' | `POSIXct`, or text such as `"2020-04-03T12:30+02:00"` | Elapsed time, in `time_unit`. |
#' | `difftime`, `ITime`, `units` | Numbers in `time_unit`. |
#' | `yearmon`, `yearqtr`, a `ts` in years | Years, or with another `time_unit` their dates. |
#'
#' Results keep the class of the data's times. Beside date-times, a date is the midnight and text
#' the time of day in their time zone, whether it stands in another table, in `times` or in `t0`.
#' Other text without an offset is in UTC. A `ts` is in years if it starts between 1000 and 3000, or
#' if it is monthly or quarterly and so is the `time_unit`.
#'
#' `"month"` and `"quarter"` follow the calendar. Each subject's months are counted from the day of
#' its first observation, so dates on one day of each month, or on the last, are whole months apart.
#' Under `scheme = "discrete"` a day on which the clocks change is one day.
#'
#' @section Refused:
#' The error has the class `implicitpf_error_data`, and names the column, the row and the remedy.
#'
#' * Decimal commas, a file read with the wrong separator or header, and text such as `"n/a"` or
#'   `"<0.1"`.
#' * Dates such as `"03/04/2020"`, which can be read in two ways, and a column of any other class
#'   that may have a unit of its own.
#' * Monthly, quarterly or yearly dates under `scheme = "discrete"`, without a `time_unit`.
#' * A missing or duplicated column, no rows, a value without a time or an id, an infinite value, or
#'   a row or event before the model's `t0`.
#' * A covariate that is missing where it is needed, or whose table does not cover the data. A
#'   constant one that changes, and is first given after the start, unless as 0.
#' * A value that its family cannot produce, such as a count of 2.5, and a binomial `size` in a
#'   column that is not whole.
#' * A column that seems to name the subjects, in a design or a table that is read without ids.
#' * An event that would be lost: one before a forecast's start that the fit did not have, or one
#'   that seems to stand under another name.
#' * Dosing columns in NONMEM's style that would change the doses or the observations: `ADDL`, `II`,
#'   `SS`, `RATE`, `EVID`, `MDV` and `CMT`. [nonmem_data()] reads those.
#'
#' @section Accepted with a warning:
#' Its class is `implicitpf_warning_data`.
#'
#' * Times that all look like `20200131`, and ids that differ only in letter case.
#' * Without `id`, a grouped data frame or a column such as `subject`, whose groups overlap in time.
#' * A first observation of a sum in `reset`, at the very time when that sum starts.
#'
#' @seealso [implicitpf_conditions] for the limits on size.
#' @name implicitpf_input
NULL
