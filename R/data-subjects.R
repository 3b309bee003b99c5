# Subjects: their ids as the user gave them, and the keys by which they are matched and seeded.

read_ids <- function(column, name) {
  column[is.na(as_text(column, name))] <- NA
  unname(column)[seq_along(column)]
}

check_id_name <- function(id, compiled) {
  taken <- c(
    "time", "variable", summary_names, "residual", "sim", "particle", "weight", "log_lik",
    carried_names(compiled)
  )
  if (id %in% taken) {
    fail("argument", c(
      "The id cannot be called {.code {id}}: results have a column of that name.",
      i = "Give the column another name."
    ))
  }
}

# The number 7 and the text "7" are one subject.
id_keys <- function(ids) {
  if (!is.numeric(ids) || inherits(ids, "integer64")) {
    return(enc2utf8(as.character(ids)))
  }
  numbers <- as.double(ids) + 0
  distinct <- unique(numbers)
  sprintf(ifelse(distinct == round(distinct), "%.0f", "%.15g"), distinct)[match(numbers, distinct)]
}

# The distinct `ids` in an order that no locale changes, and their `keys`. There are none without
# an id.
find_subjects <- function(ids) {
  if (is.null(ids)) {
    return(list(ids = NULL, keys = character()))
  }
  ids <- ids[!duplicated(id_keys(ids))]
  ids <- ids[order(ids, method = "radix")]
  list(ids = ids, keys = id_keys(ids))
}

join_ids <- function(earlier, later) {
  if (identical(class(earlier), class(later)) && !is.factor(earlier)) {
    return(c(earlier, later))
  }
  keys <- c(id_keys(earlier), id_keys(later))
  if (is.factor(earlier)) {
    return(
      factor(keys, unique(c(levels(earlier), levels(later), keys)), ordered = is.ordered(earlier))
    )
  }
  if (is.numeric(earlier) && all(looks_numeric(keys))) as.double(keys) else keys
}

# A table without ids, with its lines once for each of `ids`.
for_each_subject <- function(table, ids) {
  if (is.null(ids) || !is.null(table$.id)) {
    return(table)
  }
  count <- length(table$time)
  table <- take_lines(table, rep(seq_len(count), length(ids)))
  append(table, list(.id = rep(ids, each = count)), 1)
}

subject_of <- function(table, keys) {
  if (is.null(table$.id)) rep.int(1L, length(table$time)) else match(id_keys(table$.id), keys)
}

keep_subjects <- function(design, keys) {
  design$rows <- take_lines(design$rows, !is.na(subject_of(design$rows, keys)))
  design
}

# The words " of subject 3", or none.
of_subject <- function(data, subject) {
  if (length(data$keys) > 0) paste(" of subject", data$keys[subject]) else ""
}

# Where some rows are, in words.
show_rows <- function(data, rows) {
  rows <- sort(unique(rows))
  if (length(data$keys) == 0) {
    return(paste(if (length(rows) > 1) "times" else "time", show_some(data$times[rows])))
  }
  rows <- rows[!duplicated(data$subject[rows])]
  shown <- utils::head(rows, 5)
  places <- vapply(shown, function(row) {
    paste0("time ", show_some(data$times[row]), of_subject(data, data$subject[row]))
  }, "")
  more <- length(rows) - length(shown)
  paste0(toString(places), if (more > 0) sprintf(" and in %d more subjects", more))
}

# The columns that a result begins with.
label_rows <- function(data, rows) {
  time <- list(time = data$times[rows])
  if (is.null(data$ids)) {
    return(time)
  }
  c(stats::setNames(list(data$ids[data$subject[rows]]), data$design$names$id), time)
}

# Each row's number within its subject.
rank_in_subject <- function(subject) seq_along(subject) - match(subject, subject) + 1L

last_of_each <- function(subject) which(!duplicated(subject, fromLast = TRUE))
