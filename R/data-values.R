# Checks the numbers in a design against what the model does with them.

# Returns the design, with the rounding error taken out of counts.
check_values <- function(design, model, earlier, plan) {
  compiled <- model$compiled
  if (!plan) design$rows <- check_support(design$rows, compiled)
  for (kind in if (length(compiled$covariates) > 0) c("rows", "covariates")) {
    check_sizes(design[[kind]], compiled, plan || kind != "rows")
  }
  for (event in compiled$events[compiled$acts_at_zero]) {
    past <- earlier$design$rows[[event]]
    if (!any(is.na(past) & !is.nan(past))) check_zeros(design$rows, event, "rows", compiled)
    check_zeros(design$events, event, "events", compiled)
  }
  design
}

# A censored datum may lie anywhere past its limit.
check_support <- function(rows, compiled) {
  for (part in compiled$observations) {
    family <- if (!is.null(part$spec)) family_from(part$spec)
    support <- family$support
    if (is.null(support) || support == "real") next
    for (name in compiled$series[part$place]) {
      value <- rows[[name]]
      excused <- is.na(value) | ifelse(value <= 0, "lower", "upper") %in% colnames(part$limits)
      refuse_first(!excused & !ranges[[support]]$holds(value), c(
        "{.field {name}} is {value[k]} in row {rows$.row[k]}.",
        i = "A value from {.fn {part$family}} must be {ranges[[support]]$says}."
      ))
      if (support %in% c("count", "whole")) rows[[name]] <- round(value)
      if (is.null(family$categories)) next
      refuse_first(
        rows[[name]] < 1 | rows[[name]] > family$categories,
        "{.field {name}} is {value[k]} in row {rows$.row[k]}, and its categories run from 1 to
         {family$categories}."
      )
    }
  }
  rows
}

# A size that the model computes may be any number, but one in a column counts trials.
check_sizes <- function(table, compiled, everywhere) {
  graph <- compiled$graph
  has_trials <- function(part) any(c("binomial", "beta_binomial") %in% unlist(part$spec))
  for (part in Filter(has_trials, compiled$observations)) {
    sizes <- part$arguments[, "size"]
    for (j in which(graph$op[sizes] == "covariate")) {
      name <- compiled$covariates[graph$value[sizes[j]] + 1]
      size <- as.double(table[[name]])
      is_read <- if (everywhere) TRUE else !is.na(table[[compiled$series[part$place[j]]]])
      refuse_first(is_read & !is.na(size) & !ranges$count$holds(size), c(
        "{.field {name}} is {size[k]} at time {show_time(table$time[k])}, in row {table$.row[k]}.",
        i = "The size of {.fn binomial} must be {ranges$count$says}."
      ))
    }
  }
}

# Where an amount of 0 would change the state, a 0 is an event only if it plainly does not stand
# for none: the column has NAs for that, or the row has no other reason to be there.
check_zeros <- function(table, event, kind, compiled) {
  amounts <- table[[event]]
  if (is.null(amounts) || anyNA(amounts)) {
    return(invisible())
  }
  unclear <- amounts == 0
  if (kind == "events" && sum(compiled$events %in% names(table)) == 1) {
    keys <- id_keys(table$.id)
    unclear <- if (is.null(table$.id)) FALSE else !keys %in% keys[amounts != 0]
  }
  refuse_first(unclear, c(
    "{.field {event}} is 0 in row {table$.row[k]} of {.arg {table_arguments[[kind]]}}, which
     could be an event of that amount, or none.",
    i = "Write NA where there is no event. If every row has one, add a row in which it is NA."
  ))
}

warn_of_empty_sums <- function(data, model) {
  first <- which(!duplicated(data$subject) & data$clock == data$start[data$subject])
  series <- summed_series(model$compiled)
  values <- data$values[series, data$row_of %in% first, drop = FALSE]
  met <- rowSums(!is.na(values) & (is.null(model$t0) | values != 0)) > 0
  if (any(met)) {
    caution("data", c(
      "The first value of {.field {model$compiled$series[series[met]]}} meets an empty sum, as the
       model starts at that time.",
      i = "Set {.arg t0} to the start of the interval that it covers."
    ))
  }
}
