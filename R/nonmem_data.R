#' Read a table in NONMEM's layout
#'
#' Converts dosing and observation records into data for a model with `dose()` events (see
#' [sde_model()]). Column names may be in any case, and `"."` is missing. Only `TIME` is required,
#' and other columns are kept as covariates.
#'
#' | Column | Meaning |
#' |---|---|
#' | `ID` | The subject. |
#' | `EVID` | 0 observes, 1 doses, 2 only reports, 3 resets, and 4 resets and doses. |
#' | `AMT`, `CMT` | The amount and its event. Without `EVID`, a row with an amount is a dose. |
#' | `DV`, `MDV`, `DVID` | `DV` is used only in observation records whose `MDV` is 0. |
#' | `ADDL`, `II` | Additional doses, with their record's covariates. A reset cancels them. |
#' | `RATE` | 0 is a bolus, and above 0 a rate. -1 and -2 use the model's `rate` and `duration`. |
#' | `SS` | 1 starts from steady state, and 2 adds it. With `AMT` 0 it is a constant infusion. |
#'
#' With a positive `RATE`, `fraction` scales the infusion's duration. A reset returns the states to
#' `initial` and keeps the random effects. If `TIME` restarts there, it is shifted to continue from
#' the last time. A steady state needs linear dynamics without noise.
#'
#' @param data A data frame.
#' @param ... Must be empty.
#' @param doses A named vector that gives each event's `CMT`, such as `c(oral = 1, vein = 2)`, or a
#'   string that names the only event.
#' @param observations A named vector that gives each series' `DVID` (or `CMT` without that column),
#'   or a string that names the only series.
#' @return A data frame as from [sde_data()].
#' @examples
#' model <- sde_model(
#'   list(dgut ~ -gut * dt, dblood ~ (gut - 0.1 * blood) * dt), DV ~ normal(blood / 20, 0.2),
#'   list(gut ~ 0, blood ~ 0),
#'   events = list(oral = gut ~ dose(fraction = 0.8, delay = 0.5))
#' )
#' table <- data.frame(
#'   ID = 1, TIME = c(0, 2, 26, 60), AMT = c(100, 0, 0, 0), II = c(12, 0, 0, 0),
#'   ADDL = c(3, 0, 0, 0), DV = c(NA, 2.9, 4.2, 0.5)
#' )
#' kalman_filter(model, nonmem_data(table, doses = "oral"))
#' @export
nonmem_data <- function(data, ..., doses, observations = "DV") {
  check_dots()
  check_given(missing(data), "data")
  check_given(missing(doses), "doses")
  if (!is.data.frame(data)) refuse_argument("data", "a data frame", data)
  check_routes(doses, "doses")
  check_routes(observations, "observations")
  columns <- lapply(data, function(column) {
    is_dot <- (is.character(column) || is.factor(column)) && any(trim(as_utf8(column)) %in% ".")
    if (is_dot) replace(column, trim(as_utf8(column)) %in% ".", NA) else column
  })
  part <- suppressMessages(find_columns(columns, nonmem_columns, nonmem_columns[-1], "data"))
  id <- names(columns)[plain_name(names(columns)) == "id"][1]
  records <- read_records(part$used, if (!is.na(id)) read_ids(columns[[id]], id))
  check_records(records, names(part$unused))
  records$TIME <- running_clock(records)
  own <- c(
    list(time = records$TIME), by_route(records, doses, "AMT", "CMT", records$is_dose),
    list(.reset = ifelse(records$EVID >= 3, 1, NA), .rate = records$RATE)
  )
  series <- by_route(
    records, observations, "DV", if (is.null(part$used$DVID)) "CMT" else "DVID", records$is_seen
  )
  others <- part$unused[!names(part$unused) %in% c(names(own), names(series))]
  for (name in setdiff(names(part$unused), names(others))) {
    fail("data", "{.arg data} already has a column {.field {name}}. Use another name, or drop it.")
  }
  sde_data(
    new_frame(c(own, series, list(.ss = records$SS, .ii = records$II), others)),
    id = if (!is.na(id)) id, repeated = "replicates",
    events = further_doses(records, c(own, others), names(doses) %||% doses)
  )
}

nonmem_columns <- c("TIME", "EVID", "AMT", "DV", "MDV", "CMT", "DVID", "ADDL", "II", "RATE", "SS")

check_routes <- function(routes, name) {
  is_map <- is.atomic(routes) && has_own_names(routes) && !anyNA(routes) && !anyDuplicated(routes)
  if (!is_map && !(rlang::is_string(routes) && is.null(names(routes)))) {
    refuse_argument(name, "one name, or distinct numbers that each have a name", routes)
  }
}

read_records <- function(used, ids) {
  count <- length(used$TIME)
  records <- list(subject = if (is.null(ids)) rep(1L, count) else match(ids, unique(ids)))
  for (name in c("CMT", "DVID")) {
    records[[name]] <- label_text(used[[name]] %||% rep(NA, count), name)
  }
  read <- function(name) read_numbers(used[[name]] %||% rep(NA, count), name)
  for (name in c("AMT", "MDV", "ADDL", "II", "RATE", "SS")) {
    records[[name]] <- replace(read(name), is.na(read(name)), 0)
  }
  records$TIME <- read("TIME")
  records$EVID <- ifelse(is.na(read("EVID")), records$AMT != 0 | records$SS != 0, read("EVID")) + 0
  records$is_dose <- records$EVID %in% c(1, 4)
  counts <- records$EVID == 0 & records$MDV == 0
  records$DV <- read_numbers(replace(used$DV %||% rep(NA, count), !counts, NA), "DV")
  records$is_seen <- !is.na(records$DV)
  records$is_constant <- records$SS > 0 & records$AMT == 0
  records$lacks_amount <- is.na(read("AMT"))
  records
}

check_records <- function(records, others) {
  for (name in others[plain_name(others) %in% c("date", "dat1", "dat2", "dat3")]) {
    fail("data", "Dates in {.field {name}} are not read. Add them to {.field TIME}, and drop it.")
  }
  faults <- with(records, list(
    "`TIME` is missing" = is.na(TIME),
    "`EVID` is not 0, 1, 2, 3 or 4" = !EVID %in% 0:4,
    "`SS` is not 0, 1 or 2" = !SS %in% 0:2,
    "`AMT` or `II` is below 0" = AMT < 0 | II < 0,
    "`ADDL` is not a count" = !ranges$count$holds(ADDL),
    "`RATE` is below 0, and not -1 or -2" = RATE < 0 & !RATE %in% c(-1, -2),
    "`EVID` gives no dose, but `AMT`, `RATE`, `ADDL` or `SS` does" =
      !is_dose & (AMT != 0 | RATE != 0 | ADDL != 0 | SS != 0),
    "a constant infusion needs `RATE` above 0, and neither `II` nor `ADDL`" =
      is_constant & (RATE <= 0 | II > 0 | ADDL > 0),
    "`ADDL` and `SS` need an interval, `II`" = (ADDL > 0 | SS > 0) & II == 0 & !is_constant,
    "the dose has a `RATE` and no `AMT`" = RATE != 0 & AMT == 0 & !is_constant,
    "`EVID` gives a dose, but `AMT` is missing" = is_dose & lacks_amount & !is_constant
  ))
  for (fault in names(faults)) refuse_first(faults[[fault]], "In row {k} of {.arg data}, {fault}.")
}

running_clock <- function(records) {
  by_subject <- function(values, f) stats::ave(values, records$subject, FUN = f)
  falls <- by_subject(records$TIME, function(times) pmax(-diff(c(times[1], times)), 0))
  refuse_first(falls > 0 & records$EVID < 3, c(
    "{.field TIME} goes back in row {k} of {.arg data}, which is no reset.",
    i = "Sort each subject's rows by time, and give each subject an {.field ID} of their own."
  ))
  by_subject(records$TIME + by_subject(falls, cumsum), cummax)
}

# A column for each of `routes`, with the `value` of the `chosen` records that have its `key`.
by_route <- function(records, routes, value, key, chosen) {
  values <- ifelse(chosen, records[[value]], NA)
  if (value == "AMT") values[records$is_constant] <- 1
  if (is.null(names(routes))) {
    return(stats::setNames(list(as.double(values)), routes))
  }
  keys <- id_keys(routes)
  refuse_first(
    chosen & !records[[key]] %in% keys,
    "{.field {key}} is {records[[key]][k]} in row {k} of {.arg data}, which
     {.arg {if (value == 'AMT') 'doses' else 'observations'}} does not name."
  )
  stats::setNames(
    lapply(keys, function(own) ifelse(records[[key]] %in% own, values, NA_real_)), names(routes)
  )
}

# The table of events for `ADDL`, or NULL. Each subject has a row in it.
further_doses <- function(records, columns, events) {
  if (all(records$ADDL == 0)) {
    return(NULL)
  }
  check_limit("stored", sum(records$ADDL) * length(columns), "numbers in further doses")
  resets <- ifelse(records$EVID >= 3, records$TIME, Inf)
  until <- stats::ave(
    resets, records$subject, FUN = function(times) rev(cummin(rev(c(times[-1], Inf))))
  )
  line <- rep(seq_along(records$ADDL), records$ADDL)
  times <- records$TIME[line] + sequence(records$ADDL) * records$II[line]
  kept <- times < until[line] & !same_time(times, pmin(until[line], 1e300))
  idle <- which(!duplicated(records$subject))
  table <- new_frame(lapply(columns[names(columns) != ".reset"], take_rows, c(line[kept], idle)))
  table$time <- c(times[kept], records$TIME[idle])
  table[sum(kept) + seq_along(idle), events] <- NA
  table
}
