# The covariates at each moment, and the check that each is known wherever it is needed.

# `level` and `slope` have a row for each covariate and a column for each moment. `own` has a column
# for each line, where a covariate that the steps do not read may differ between replicates.
# `acting` has one for each action, which takes the value of its own line if that has one.
lay_covariates <- function(plan, data, model) {
  compiled <- model$compiled
  needs <- compiled$needs
  lines <- plan$lines
  own <- as_numbers(lines$table, compiled$covariates)
  level <- slope <- matrix(0, nrow(own), length(plan$moments$clock))
  acting <- matrix(0, nrow(own), length(plan$actions$line))
  for (k in seq_len(nrow(own))) {
    name <- compiled$covariates[k]
    knots <- covariate_knots(plan, name)
    is_path <- needs$dynamics[k] || needs$initial[k]
    if (is_path && !needs$fixed[k]) check_one_value(knots, name)
    path <- if (needs$fixed[k]) {
      fixed_path(knots, plan, data, name)
    } else {
      covariate_path(knots, plan$moments, compiled$held[k], !is.null(data$ids))
    }
    open <- if (is_path || needs$fixed[k]) is.na(own[k, ]) else is.nan(own[k, ])
    own[k, open] <- path$level[lines$moment[open]]
    if (compiled$held[k] && needs$dynamics[k]) check_held_start(knots, plan, data, name)
    of_events <- event_covariate(plan, path, k, compiled)
    acting[k, ] <- c(own[k, ], of_events)[plan$actions$line]
    unknown <- unknown_moments(plan, path, own[k, ], acting[k, ], k, needs)
    if (length(unknown) > 0) refuse_covariate(name, knots, min(unknown), plan, data)
    level[k, ] <- path$level
    slope[k, ] <- replace(path$slope, is.na(path$slope), 0)
  }
  list(level = level, slope = slope, own = own, acting = acting)
}

# A covariate's value on each line of the table of events. Only events can take it from there.
event_covariate <- function(plan, path, k, compiled) {
  events <- plan$events
  name <- compiled$covariates[k]
  usual <- path$level[events$moment]
  own <- events$table[[name]] %||% usual
  is_unread <- compiled$needs$dynamics[k] && !any(compiled$needs$events[k, ]) &&
    is.null(events$table$.rate)
  refuse_first(is_unread & abs(own - usual) > 1e-8 * abs(own), c(
    "{.field {name}} is {own[k]} at time {show_time(events$table$time[k])} in {.arg events},
     but no event reads it, and it is {usual[k]} there otherwise.",
    i = "Give its changes in {.arg data} or {.arg covariates}, and leave it out of {.arg events}."
  ))
  ifelse(is.na(own), usual, own)
}

# Before its first value, an input that changes may have been the same or off. The two agree only at
# 0. A fit's rows have no number, so what it assumed stands.
check_held_start <- function(knots, plan, data, name) {
  changes <- knots$subject[which(knot_changes(knots))]
  first <- !duplicated(knots$subject) & !is.na(knots$row) & !knots$in_table & knots$value != 0
  refuse_first(first & knots$subject %in% changes & knots$moment > plan$start[knots$subject], c(
    "The covariate {.field {name}}{of_subject(data, knots$subject[k])} changes, and is first given
     at time {show_time(plan$moments$time[knots$moment[k]])}.",
    i = "Add a row with its value at the start,
         {show_time(plan$moments$time[plan$start[knots$subject[k]]])}."
  ))
}

# The lines of both tables that give a covariate, in order, with known values first at a moment.
covariate_knots <- function(plan, name) {
  knots <- gather(Map(function(part, is_table) {
    value <- part$table[[name]]
    given <- which(!is.nan(value))
    list(
      moment = part$moment[given], value = as.double(value[given]),
      row = (part$table$.row %||% rep(NA, length(value)))[given],
      in_table = rep(is_table, length(given))
    )
  }, list(plan$lines, plan$knots %||% list(moment = integer())), c(FALSE, TRUE)))
  knots$subject <- plan$moments$subject[knots$moment]
  take_lines(knots, order(knots$moment, is.na(knots$value)))
}

show_knot <- function(knots, k) {
  name <- if (knots$in_table[k]) "covariates" else "data"
  if (is.na(knots$row[k])) "the earlier data" else sprintf("row %d of `%s`", knots$row[k], name)
}

check_one_value <- function(knots, name) {
  refuse_first(
    knots$value != knots$value[match(knots$moment, knots$moment)],
    "The covariate {.field {name}} has two values at the time of {show_knot(knots, k)}."
  )
}

# Whether each knot's value differs from its subject's first.
knot_changes <- function(knots) knots$value != knots$value[match(knots$subject, knots$subject)]

fixed_path <- function(knots, plan, data, name) {
  knots <- take_lines(knots, !is.na(knots$value))
  refuse_first(knot_changes(knots), c(
    "The covariate {.field {name}}{of_subject(data, knots$subject[k])} changes in
     {show_knot(knots, k)}.",
    i = "A random effect uses it, so it must have one value for each subject."
  ))
  level <- knots$value[match(plan$moments$subject, knots$subject)]
  list(level = level, slope = 0 * level)
}

# The knots at or before each moment and after it, or NA if its subject has none.
neighbours <- function(knots, subject, at) {
  before <- findInterval(at, knots$moment)
  lapply(list(before = before, after = before + 1L), function(k) {
    replace(k, c(0L, knots$subject, 0L)[k + 1L] != subject[at], NA)
  })
}

# A covariate in the data keeps its first value before its first row. One that never changes within
# a subject keeps it throughout.
covariate_path <- function(knots, moments, held, has_subjects) {
  knots <- take_lines(knots, !duplicated(knots$moment))
  at <- seq_along(moments$clock)
  near <- neighbours(knots, moments$subject, at)
  clock <- moments$clock[knots$moment]
  level <- knots$value[near$before]
  slope <- (knots$value[near$after] - level) / (clock[near$after] - clock[near$before])
  varies <- knots$in_table | !knot_changes(knots) %in% FALSE
  slope[held | (has_subjects & !moments$subject %in% knots$subject[varies])] <- 0
  between <- which(knots$moment[near$before] != at)
  level[between] <- (level + slope * (moments$clock - clock[near$before]))[between]
  early <- which(is.na(near$before) & !knots$in_table[near$after])
  level[early] <- knots$value[near$after[early]]
  list(level = level, slope = replace(slope, early, 0))
}

is_within <- function(plan, at) {
  subject <- plan$moments$subject[at]
  at >= plan$start[subject] & at < plan$end[subject]
}

unknown_moments <- function(plan, path, own, acting, k, needs) {
  lines <- plan$lines
  actions <- plan$actions
  read_by <- function(readers, flags) any_in_columns(flags[which(readers), , drop = FALSE])
  observes <- lines$role == line_roles[["data"]] & read_by(needs$series[k, ], !is.na(lines$values))
  draws <- lines$role == line_roles[["wanted"]] & any(needs$series[k, ])
  at <- which(is.na(path$level + path$slope))
  c(
    if (needs$dynamics[k]) at[is_within(plan, at)],
    if (needs$initial[k] || needs$fixed[k]) plan$start[is.na(path$level[plan$start])],
    lines$moment[(observes | draws) & is.na(own)],
    if (any(needs$events[k, ])) {
      acts <- read_by(needs$events[k, ], actions$flags != 0) & is_within(plan, actions$moment)
      actions$moment[acts & is.na(acting)]
    }
  )
}

refuse_covariate <- function(name, knots, moment, plan, data) {
  moments <- plan$moments
  near <- neighbours(knots, moments$subject, moment)
  time_at <- function(at) show_time(moments$time[at])
  name <- paste0(name, of_subject(data, moments$subject[moment]))
  for (k in intersect(c(near$before, near$after), which(is.na(knots$value)))) {
    fail("data", c(
      "The covariate {name} is NA at time {time_at(knots$moment[k])}, in
       {show_knot(knots, k)}.",
      i = "It is needed there. Fill it in, or give the covariate a table of its own in
           {.fn sde_data}, without the missing rows."
    ))
  }
  if (!is.na(near$before)) {
    moment <- min(plan$rows$moment[plan$rows$moment > knots$moment[near$before]])
  }
  asked <- plan$lines$moment == moment & plan$lines$role %in% line_roles[c("wanted", "extra")]
  place <- c(time_at(moment), sprintf("which is row %d of `times`", plan$lines$table$.row[asked]))
  fail("data", c(
    verbatim(sprintf("The covariate %s is not given for time %s.", name, toString(place))),
    i = if (!is.na(near$before)) {
      "It is linear, and ends too soon, at {time_at(knots$moment[near$before])}. Give later values,
       or declare it {.val constant} to hold the last."
    } else if (!is.na(near$after)) {
      "Its table starts too late, at {time_at(knots$moment[near$after])}."
    }
  ))
}
