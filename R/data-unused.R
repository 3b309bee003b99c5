# Columns that the model does not read, but that the user could have meant.

# `unused` has the lines of the table of this `kind`, or NULL for a column of another shape.
check_unused <- function(tables, kind, unused, source, model, earlier, plan) {
  compiled <- model$compiled
  if (kind == "events") check_has_events(tables$events, compiled)
  unused <- unused[lengths(unused) > 0]
  if (length(unused) == 0) {
    return(invisible())
  }
  check_lost_events(tables, kind, unused, compiled, earlier)
  table <- tables[[kind]]
  is_design <- plan || kind != "rows"
  if (!is.null(table$.id) || (!is_design && !any(has_event(table, compiled)))) {
    return(invisible())
  }
  unused <- unused[!plain_name(names(unused)) %in% c(dosing_columns, "dvid")]
  subjects <- if (!is.null(tables$rows$.id)) unique(tables$rows$.id) else earlier$ids
  for (k in seq_along(unused)) {
    name <- names(unused)[k]
    ids <- read_ids(unused[[k]], name)
    is_id <- if (is.null(subjects)) {
      splits_paths(ids, name, table, compiled, is_design, source$repeated == "replicates")
    } else {
      names_subjects(ids, name, subjects, kind == "events" || anyDuplicated(table$time) > 0)
    }
    if (is_id) refuse_subject_column(name, kind, source$id, is.null(earlier))
  }
}

is_id_name <- function(names) {
  words <- "u?subj(ect)?|pat(ient)?|participant|person|indiv(idual)?|animal"
  grepl(sprintf("^(p?id|(%s)[._ ]?(id|no|nr|number)?)$", words), plain_name(names))
}

# Whether a column holds the `subjects`. A flag that is always 1 does not. A table with other
# subjects too shows itself only where it `could_hold_others`, as a count of hours would match.
names_subjects <- function(ids, name, subjects, could_hold_others) {
  values <- unique(tolower(id_keys(adopt_ids(unique(ids[!is.na(ids)]), subjects))))
  keys <- unique(tolower(id_keys(subjects)))
  shared <- sum(values %in% keys)
  if (identical(values, keys) && length(keys) == 1) {
    return(FALSE)
  }
  is_id_name(name) || (shared > length(values) / 2 && !identical(values, "1")) ||
    (shared == length(keys) && shared > 1 && could_hold_others)
}

# Whether a column tells paths apart, by its name or because their times start again.
splits_paths <- function(ids, name, table, compiled, is_design, has_replicates) {
  is_label <- !anyNA(ids) && (!is.numeric(ids) || all(ids == round(ids)))
  group <- if (is_label) match(ids, unique(ids))
  if (max(0, group) < 2) {
    return(FALSE)
  }
  time <- as.double(table$time)
  acts <- !is.na(event_amounts(table, compiled))
  acting <- apply(acts, 1, function(lines) length(unique(group[lines])))
  if (is_id_name(name)) {
    return(is_design || (any(acting > 1) && groups_overlap(group, time)))
  }
  changes <- which(diff(group) != 0)
  restarts <- all(tapply(time, group, min) == min(time)) ||
    (length(changes) == max(group) - 1 && all(diff(time)[changes] < 0))
  restarts && (any(acting > 1) || (!any(acts) && !has_replicates))
}

refuse_subject_column <- function(name, kind, id, may_add_id) {
  fail("data", c(
    "The column {.field {name}} of {.arg {table_arguments[[kind]]}} seems to name subjects, but the
     table is read without them.",
    i = if (!is.null(id)) {
      "If it does, rename it {.field {id}}. As it is, each row would serve every subject."
    } else if (may_add_id) {
      "If it does, set {.code id = \"{name}\"}. As it is, all the rows would be of one path."
    } else {
      "The fit has no subjects, so give the rows of one path."
    },
    i = "If it does not, leave it out."
  ))
}

# Groups that follow one another, such as years, may well be one path.
groups_overlap <- function(group, time) {
  spans <- vapply(split(time, group), range, numeric(2))
  spans <- spans[, order(spans[1, ]), drop = FALSE]
  any(spans[1, -1] <= spans[2, -ncol(spans)])
}

# For data without an id. The `model` is NULL where it is not yet known.
warn_of_groups <- function(source, model = NULL) {
  rows <- source$rows
  if (inherits(rows, "grouped_df")) {
    groups <- attr(rows, "groups")
    name <- names(groups)[1]
    group <- rep(seq_len(nrow(groups)), lengths(groups$.rows))[order(unlist(groups$.rows))]
  } else {
    others <- setdiff(colnames(rows), names(model$compiled$bases))
    name <- if (length(others) > 1) others[is_id_name(others)][1] else NA
    if (is.na(name) || is.null(model) || source$repeated == "replicates") {
      return(invisible())
    }
    group <- as_columns(rows, source$time, "data")[[name]]
  }
  columns <- as_columns(rows, source$time, "data")
  time <- xtfrm(suppressMessages(find_columns(columns, source$time, NULL, "data"))$used[[1]])
  known <- !is.na(time) & !is.na(group)
  if (groups_overlap(as.character(group[known]), as.double(time[known]))) {
    caution("data", c(
      "{.arg data} has groups that overlap in time, and they are pooled as one path.",
      i = "If they are subjects, set {.code id = \"{name}\"}. If not, ungroup the table, or leave
           that column out."
    ))
  }
}

check_has_events <- function(table, compiled) {
  if (length(table$time) > 0 && !any(compiled$events %in% names(table))) {
    fail("data", c(
      "{.arg events} has no column for any event of the model, so its rows would be lost, from time
       {show_time(min(table$time))} on.",
      i = if (length(compiled$events) > 0) {
        "Name the amounts {.field {setdiff(compiled$events, '.reset')}}."
      } else {
        "Give the model its {.arg events}, or leave the table out."
      }
    ))
  }
}

# Any amounts may be those of an event that has no column. For one that has a column elsewhere,
# they must be so named or stand in a row that does nothing else.
check_lost_events <- function(tables, kind, unused, compiled, earlier) {
  table <- tables[[kind]]
  given <- c(names(tables$rows), names(tables$events))
  absent <- setdiff(compiled$events, c(".reset", if (kind == "events") names(table) else given))
  others <- c(setdiff(names(compiled$bases), absent), "sim", if (kind == "events") names(table))
  unused <- unused[!names(unused) %in% others]
  is_idle <- if (kind == "events") {
    !has_event(table, compiled)
  } else {
    length(value_columns(table)) == 0
  }
  for (event in absent) {
    is_homeless <- kind != "covariates" && !event %in% c(given, names(earlier$design$events))
    for (j in seq_along(unused)) {
      name <- names(unused)[j]
      is_named <- utils::adist(plain_name(name), plain_name(event)) <= min(2, nchar(event) / 2) ||
        plain_name(name) %in% c("amt", "amount", "dose")
      refuse_first(loose_numbers(unused[[j]]) != 0 & (is_homeless | is_named | is_idle), c(
        "{.arg {table_arguments[[kind]]}} gives no event {.field {event}}, but has a value of
         {.field {name}} at time {show_time(table$time[k])}, which is not used.",
        i = "If that is the event, give it as {.field {event}} in {.arg data} or {.arg events}. If
             not, leave the column out."
      ))
    }
  }
}

# NA for what is no number.
loose_numbers <- function(column) {
  suppressWarnings(as.double(if (is.logical(column)) column else as_text(column, "")))
}

dosing_columns <- c("addl", "ii", "ss", "rate", "evid", "mdv", "cmt")

# NONMEM's columns, where passing over them would change a dose or an observation. `part` is from
# find_columns().
check_dosing_columns <- function(part, argument, compiled) {
  for (name in intersect(c(".reset", ".rate", ".ss"), names(part$unused))) {
    refuse_first(part$unused[[name]] != 0, c(
      "Row {k} of {.arg {argument}} is an infusion, a steady state or a reset.",
      i = "For those, write the model's events as {.code dose()}."
    ))
  }
  unused <- part$unused[plain_name(names(part$unused)) %in% dosing_columns]
  codes <- lapply(stats::setNames(unused, plain_name(names(unused))), loose_numbers)
  is_set <- function(column) !loose_numbers(column) %in% c(0, NA)
  any_of <- function(wanted, test) {
    Reduce(`|`, lapply(part$used[names(part$used) %in% wanted], test), FALSE)
  }
  for (j in seq_along(codes)) {
    code <- codes[[j]]
    set <- !code %in% c(0, NA)
    acts <- any_of(compiled$events, is_set)
    seen <- any_of(compiled$series, function(y) !is.na(loose_numbers(y)))
    matters <- switch(names(codes)[j],
      evid = code > 2 | (set & seen) | (code != 1 & acts),
      mdv = set & seen,
      cmt = any_of(compiled$events, function(dose) is_set(dose) & code != code[is_set(dose)][1]),
      ii = set & acts & !any(c("addl", "ss") %in% names(codes)),
      # A heart's rate is measured on other rows too.
      rate = set & acts & (names(unused)[j] == "RATE" || !any(set & !acts)),
      set
    )
    refuse_first(matters, c(
      "{.field {names(unused)[j]}} is {code[k]} in row {k} of {.arg {argument}}. That is a dosing
       record in NONMEM's layout.",
      i = "Read the table with {.fn nonmem_data}, or leave the column out."
    ))
  }
}
