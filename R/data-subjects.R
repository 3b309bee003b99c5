# Subjects: their ids as the user gave them, and the keys by which they are matched and seeded.

read_ids <- function(column, name) {
  if (is.numeric(column) && NCOL(column) == 1) {
    column[is.na(column)] <- NA
  } else if (is.factor(column)) {
    levels(column) <- as_text(levels(column), name)
  } else {
    text <- as_text(column, name)
    if (is.character(column)) column[] <- text else column[is.na(text)] <- NA
  }
  unname(column)[seq_along(column)]
}

# The number 7 and the text "7" are one subject, and so are 100000 and R's label for it, "1e+05".
id_keys <- function(ids) {
  is_number <- is.numeric(ids) && !inherits(ids, "integer64")
  ids <- if (is_number) as.double(ids) + 0 else as.character(ids)
  distinct <- unique(ids)
  keys <- if (is_number) {
    sprintf(c("%.15g", "%.0f")[1 + (distinct == round(distinct)) %in% TRUE], distinct)
  } else {
    enc2utf8(distinct)
  }
  powers <- which(!is_number & grepl("^[1-9](\\.[0-9]+)?e\\+[0-9]{2}$", keys, useBytes = TRUE))
  replace(keys, powers, sprintf("%.0f", as.double(keys[powers])))[match(ids, distinct)]
}

# Respells the `ids` that stand for `known` ones. A reader that took a column for numbers has
# dropped its leading zeros, but two texts such as "1.1" and "1.10" stay apart.
adopt_ids <- function(ids, known) {
  if (is.null(known)) {
    return(ids)
  }
  keys <- id_keys(ids)
  known_keys <- unique(id_keys(known))
  strange <- which(!keys %in% known_keys)
  spelling <- if (is.numeric(ids) == is.numeric(known)) trim else function(keys) {
    id_keys(as.double(replace(keys, !looks_numeric(trim(keys)), NA)))
  }
  spelt <- spelling(known_keys)
  found <- match(spelling(keys[strange]), spelt, incomparables = c(NA, spelt[duplicated(spelt)]))
  is_found <- !is.na(found)
  if (any(is_found)) replace(keys, strange[is_found], known_keys[found[is_found]]) else ids
}

warn_of_letter_case <- function(columns) {
  keys <- unique(unlist(lapply(Filter(Negate(is.numeric), columns), id_keys)))
  folded <- tolower(keys)
  for (twin in folded[anyDuplicated(folded)]) {
    caution("data", c(
      "The ids {.val {keys[folded == twin]}} differ only in letter case, and are taken for different
       subjects.",
      i = "If they are one subject, spell them alike, as {.fn toupper} does."
    ))
  }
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
  if (is.null(earlier)) {
    return(later)
  }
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

# What a run holds at its peak for each line, besides copies of its columns.
numbers_per_line <- 90

# A table without ids, with its lines once for each of `ids`.
for_each_subject <- function(table, ids) {
  if (is.null(ids) || !is.null(table$.id)) {
    return(table)
  }
  count <- length(table$time)
  check_limit(
    "stored", (numbers_per_line + 4 * length(table)) * count * length(ids),
    "numbers in the subjects' tables",
    "Each of {length(ids)} subjects takes all {count} rows of a table without ids, or of
     {.arg times}. Give each only the times that it needs."
  )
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

# Each row's number within its subject. For both, the subjects' numbers are in order.
rank_in_subject <- function(subject) sequence(tabulate(subject))

last_of_each <- function(subject) {
  counts <- tabulate(subject)
  cumsum(counts)[counts > 0]
}
