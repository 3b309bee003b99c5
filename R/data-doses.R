# The inputs that tell each step of the doses on their way, as compile-doses.R lays them out.

# A row for each input, and a column for each moment and then each action. `acting` has the
# covariates of the actions.
dose_inputs <- function(plan, acting, data, model) {
  compiled <- model$compiled
  actions <- plan$actions
  of_actions <- function(name, usual) {
    tables <- list(plan$lines$table, plan$events$table)
    values <- unlist(lapply(tables, function(table) c(as_numbers(table, name))))[actions$line]
    replace(values, is.na(values), usual)
  }
  records <- list(
    action = seq_along(actions$line), moment = actions$moment,
    subject = plan$moments$subject[actions$moment], time = plan$moments$clock[actions$moment],
    code = of_actions(".rate", rate_codes[["model"]]), steady = of_actions(".ss", 0),
    interval = of_actions(".ii", 0), row = of_actions(".row", NA), event = actions$phase - 1L,
    rank = order(order(actions$moment, actions$stage, actions$phase))
  )
  records$amount <- colSums(
    actions$flags[length(compiled$events) + seq_along(compiled$events), , drop = FALSE]
  )
  records <- take_lines(records, order(records$rank))
  # A reset, and a steady state that replaces the states, leave no dose on its way.
  starts_afresh <- !duplicated(records$subject) | records$event == 1 | records$steady == 1
  records$spell <- cumsum(starts_afresh)
  check_dose_records(records, data, model)
  blocks <- lapply(compiled$dosing, slot_inputs, records, acting, plan$moments)
  by_action <- rbind(records$steady, records$interval)[, order(records$action), drop = FALSE]
  do.call(rbind, c(list(cbind(matrix(0, 2, length(plan$moments$clock)), by_action)), blocks))
}

takes_slot <- function(records, dosing) {
  is_spread <- records$code != 0 & (records$code != rate_codes[["model"]] | dosing$spreads)
  is_constant <- records$steady > 0 & records$interval == 0
  records$event == dosing$event & (dosing$is_delayed | is_spread) & !is_constant
}

# For one event. At an action, the first slot is its own dose, and the second any that it displaces.
slot_inputs <- function(dosing, records, acting, moments) {
  fields <- function(doses) {
    is_constant <- doses$steady > 0 & doses$interval == 0
    rbind(
      doses$time, ifelse(is_constant, doses$code, doses$amount),
      ifelse(is_constant, rate_codes[["constant"]], doses$code),
      acting[dosing$read, doses$action, drop = FALSE]
    )
  }
  # A steady state has had doses before, which may still be on their way.
  copies <- takes_slot(records, dosing) * (1 + dose_slots * (records$steady > 0))
  queue <- take_lines(records, rep(seq_along(copies), copies))
  queue$time <- queue$time - queue$interval * (rep(copies, copies) - sequence(copies))
  values <- cbind(0, fields(queue))
  earlier <- function(last, spell, back) {
    place <- pmax(last - back, 0)
    values[, 1 + place * (c(0, queue$spell)[place + 1] == spell), drop = FALSE]
  }
  at <- seq_along(moments$clock)
  latest <- findInterval(at, records$moment) + 1
  spell <- ifelse(c(0, records$subject)[latest] == moments$subject, c(0, records$spell)[latest], -1)
  last <- findInterval(at, queue$moment)
  slots <- do.call(
    rbind, lapply(seq_len(dose_slots) - 1, function(back) earlier(last, spell, back))
  )
  own <- take_lines(records, records$event == dosing$event)
  displaced <- earlier(cumsum(copies)[own$rank] * (copies[own$rank] > 0), own$spell, dose_slots)
  at_actions <- matrix(0, nrow(slots), length(records$action))
  at_actions[seq_len(2 * nrow(values)), own$action] <- rbind(fields(own), displaced)
  cbind(slots, at_actions)
}

check_dose_records <- function(records, data, model) {
  compiled <- model$compiled
  refuse <- function(is_wrong, fault, advice) {
    refuse_first(is_wrong, c(
      "The record{if (is.na(records$row[k])) '' else paste(' in row', records$row[k])}\\
       {of_subject(data, records$subject[k])}, at time {show_time(records$time[k])}, {fault}",
      i = advice
    ))
  }
  events <- vapply(compiled$dosing, `[[`, 0L, "event")
  refuse(
    !records$event %in% c(0, 1, events) &
      (!records$code %in% rate_codes[c("bolus", "model")] | records$steady > 0),
    "is an infusion or a steady state, which its event cannot give.",
    "Write that as {.code dose()}."
  )
  refuse(
    records$event == 1 & !compiled$can_reset, "resets the states, but they start at random.",
    "Give the rows after it to a new subject."
  )
  refuse(
    records$steady > 0 & !core_facts(core_of(compiled))$has_steady_state,
    "asks for a steady state, which is known only for up to 8 linear states without noise.",
    "Give the doses that lead up to it, with {.field ADDL}."
  )
  for (dosing in compiled$dosing) {
    is_own <- records$event == dosing$event
    for (name in names(which(!dosing$gives))) {
      refuse(
        is_own & records$code == rate_codes[[name]],
        sprintf("takes its %s from the model, which has none.", name),
        sprintf("Give {.fn dose} a {.arg %s}.", name)
      )
    }
    takes <- takes_slot(records, dosing)
    refuse(
      takes & records$steady == 2 & duplicated(ifelse(takes, records$spell, -records$rank)),
      "adds a steady state to earlier doses that may still be on their way.",
      "Give the doses that lead up to it, with {.field ADDL}."
    )
  }
}
