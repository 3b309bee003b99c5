#' What data may look like
#'
#' `data` needs a column of times, and a column for each observation, covariate and event in the
#' model. Other columns are ignored, except as listed below. Use [sde_data()] to add subjects or
#' separate tables.
#'
#' @section Accepted:
#' * Data may be a data frame, tibble, data.table, matrix with column names, `ts`, `mts`, `zoo` or
#'   `xts`. A single series needs no name if the model has one observation.
#' * Rows may be in any order. Empty rows are dropped.
#' * A column name may differ in case, surrounding spaces or a byte-order mark, if the match is
#'   unique. A matrix column is matched by its column names, or failing that by position.
#' * Numbers may be text, factors or logicals. `""`, `"NA"` and anything for which `is.na()` is true
#'   are missing.
#' * Ids may be numbers, text or factors. Surrounding spaces are ignored, and 7 matches `"007"`.
#' * Observations may be missing, including part of an `mvnormal()`. The state is still reported
#'   there.
#' * Times may repeat with `repeated = "replicates"`. Times that differ only by rounding error are
#'   equal.
#'
#' @section Times:
#' | Class | Read as |
#' |---|---|
#' | Numbers | The model's time `t`. |
#' | `Date`, or text such as `"2020/04/03"` | Days, or the model's `time_unit`. |
#' | `POSIXct`, or text such as `"2020-04-03T12:30+02:00"` | Elapsed time in `time_unit`. |
#' | `difftime`, `ITime`, `units` | Numbers in `time_unit`. |
#' | `yearmon`, `yearqtr`, a `ts` in years | Years, or dates under another `time_unit`. |
#'
#' Results keep the class of the data's times. If those are date-times, any dates or text in other
#' tables, `times` or `t0` are read in their time zone. Other text without an offset is in UTC. A
#' `ts` is in years if its times lie between 1000 and 3000, or if both it and `time_unit` are
#' monthly or quarterly.
#'
#' `"month"` and `"quarter"` follow the calendar from each subject's first observation, so dates on
#' the same day of each month, or on the last, are whole months apart. Under `scheme = "discrete"`,
#' a day on which the clocks change is one day.
#'
#' @section Refused:
#' These give an `implicitpf_error_data` that names the column, the row and the remedy:
#'
#' * decimal commas, a misread separator or header, or text such as `"n/a"` and `"<0.1"`;
#' * ambiguous dates such as `"03/04/2020"`, or another class of column that may carry a unit;
#' * monthly, quarterly or yearly dates under `scheme = "discrete"` without a `time_unit`;
#' * a missing or duplicated column, time or id, no rows, an infinite value, or a time before `t0`;
#' * a covariate that is not known wherever it is needed;
#' * a value that its family cannot produce, or a fractional binomial `size` in a column;
#' * what looks like an id column in a table that is read without ids;
#' * an event that would be lost, because it seems misnamed or precedes a forecast's start;
#' * NONMEM columns that would change the data's meaning, such as `ADDL`. Use [nonmem_data()].
#'
#' @section Accepted with a warning:
#' These give an `implicitpf_warning_data`:
#'
#' * times that all look like `20200131`, or ids that differ only in case;
#' * data that seem to hold several subjects, when no `id` is given;
#' * an observation of a sum in `reset` at the time when that sum starts.
#'
#' @seealso [implicitpf_conditions] for the limits on size.
#' @name implicitpf_input
NULL
