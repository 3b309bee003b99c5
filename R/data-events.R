# Accounts for each event of a table that goes on from a fit's: it repeats one that the fit has
# had, or it is applied, or it is refused.

# The `line`, the `event` and a `key` for each event in each of some tables. Two have the same key
# if they agree in subject, time, name and amount.
list_events <- function(tables, keys, model) {
  Map(function(table, moments) {
    amounts <- event_amounts(table, model$compiled)
    at <- which(!is.na(amounts), arr.ind = TRUE)
    key <- paste(moments[at[, 2]], at[, 1], signif(amounts[at], 12))
    list(line = at[, 2], event = model$compiled$events[at[, 1]], key = key)
  }, tables, shared_moments(tables, keys, model))
}

# Each of `known` vouches for one of `keys`.
is_repeat <- function(keys, known) make.unique(keys, "#") %in% make.unique(known, "#")

blank_events <- function(table, events, chosen) {
  for (name in unique(events$event[chosen])) {
    table[[name]][events$line[chosen & events$event == name]] <- NaN
  }
  table
}

# The table, without the events that the fit has had. A new one may be at its last time.
drop_past_events <- function(table, argument, earlier, model) {
  side <- against_end(table, earlier, model)
  if (!any(side <= 0 & has_event(table, model$compiled))) {
    return(table)
  }
  tables <- c(list(table), Filter(length, unname(earlier$design[c("rows", "events")])))
  events <- list_events(lapply(tables, for_each_subject, earlier$ids), earlier$keys, model)
  new <- events[[1]]
  repeats <- side[new$line] <= 0 & is_repeat(new$key, unlist(lapply(events[-1], `[[`, "key")))
  refuse_first(side[new$line] < 0 & !repeats, c(
    "{.arg {argument}} has the event {.field {new$event[k]}} at time
     {show_time(table$time[new$line[k]])}, which the fit has already passed without it. That is
     before {show_end(table, new$line[k], earlier)}.",
    i = "Give only what is later, or filter all the data again with that event."
  ))
  blank_events(table, new, repeats)
}

# A `new` table of events replaces those of the fit's that are still to come, from its own first
# time on.
continue_events <- function(earlier, new, model, ids) {
  old <- earlier$design$events
  if (is.null(new)) {
    return(old)
  }
  is_later <- all(as.double(new$time) > max(as.double(earlier$times)))
  if (!is_later || !is.null(old$.id) || !is.null(new$.id)) {
    new <- for_each_subject(new, ids)
    if (!is.null(old)) old <- for_each_subject(old, ids)
  }
  fresh <- if (is_later) new else drop_past_events(new, "events", earlier, model)
  if (is.null(old)) {
    return(fresh)
  }
  to_come <- function(table) {
    if (is_later && is.null(table$.id)) TRUE else against_end(table, earlier, model) > 0
  }
  replaced <- is_overtaken(old, new, model) & to_come(old)
  if (any(replaced)) {
    tell_of_replaced(take_lines(old, replaced), new, id_keys(ids), model)
    for (name in intersect(model$compiled$events, names(new))) {
      if (name %in% names(old)) old[[name]][replaced] <- NaN
    }
    old <- take_lines(old, !replaced | has_event(old, model$compiled))
  }
  join_tables(old, take_lines(fresh, to_come(fresh) | has_event(fresh, model$compiled)))
}

# The joined table of events, with an empty line for each subject who came in data that had no such
# table, and whose events stand in the rows.
admit_subjects <- function(design, later, model) {
  rows <- design$rows
  served <- c(id_keys(design$events$.id), if (!is.null(later$events)) id_keys(later$rows$.id))
  lines <- which(has_event(rows, model$compiled) & !id_keys(rows$.id) %in% served)
  lines <- lines[!duplicated(rows$.id[lines])]
  join_tables(design$events, if (length(lines) > 0) take_lines(rows[c("time", ".id")], lines))
}

tell_of_replaced <- function(old, new, keys, model) {
  events <- list_events(list(old, new), keys, model)
  lost <- !is_repeat(events[[1]]$key, events[[2]]$key) & events[[1]]$event %in% names(new)
  if (any(lost)) {
    notify("The new {.arg events} replace {sum(lost)} of the fit's that {?was/were} still to come,
            from time {show_time(min(old$time[events[[1]]$line[lost]]))} on.")
  }
}
