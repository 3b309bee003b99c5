# Finds the columns that a model needs, and reads them as numbers.

as_columns <- function(data, time, used) {
  if (is.data.frame(data)) {
    return(unclass(data))
  }
  single <- stats::is.ts(data) && NCOL(data) == 1 && !isTRUE(colnames(data) %in% used)
  if (single && length(used) > 1) {
    fail("data", "A single {.cls ts} cannot hold all that the model needs: {.field {used}}.")
  }
  if (single) {
    columns <- stats::setNames(rep(list(as.vector(data)), length(used)), used)
  } else if (is.matrix(data) && !is.null(colnames(data))) {
    columns <- lapply(seq_len(ncol(data)), function(j) as.vector(data[, j]))
    names(columns) <- colnames(data)
  } else {
    fail("data", "{.arg data} must be a data frame, a matrix with column names or a {.cls ts},
                  not {describe(data)}.")
  }
  if (stats::is.ts(data) && !plain_name(time) %in% plain_name(names(columns))) {
    columns[[time]] <- as.vector(stats::time(data))
  }
  columns
}

# Drops letter case, a byte-order mark and outer spaces, also as read.csv() mangles them.
plain_name <- function(names) {
  names <- iconv(enc2utf8(names), "UTF-8", "UTF-8", sub = "?")
  mark <- "^(\ufeff|\u00ef\u00bb\u00bf|\u00ef\\.\\.|<ef><bb><bf>|X\\.U\\.FEFF\\.|X\\.+(?=.))"
  tolower(sub("\\.+$", "", trim(sub(mark, "", names, perl = TRUE))))
}

trim <- function(text) trimws(text, whitespace = "[\\h\\v]")

find_columns <- function(columns, wanted, time) {
  found <- match(wanted, names(columns))
  if (anyDuplicated(names(columns))) {
    for (name in intersect(wanted, names(columns)[duplicated(names(columns))])) {
      fail("data", "{.arg data} has more than one column called {.field {name}}.")
    }
  }
  for (i in which(is.na(found))) {
    near <- setdiff(which(plain_name(names(columns)) == plain_name(wanted[i])), found)
    if (length(near) != 1) refuse_column(wanted[i], columns, near, wanted[i] == time)
    cli::cli_inform(
      "Using the column {.val {names(columns)[near]}} for {.field {wanted[i]}}.",
      class = "implicitpf_message"
    )
    found[i] <- near
  }
  columns[found]
}

refuse_column <- function(name, columns, near, is_time) {
  labels <- names(columns)
  if (length(near) > 1) {
    fail("data", c(
      "The columns {.val {labels[near]}} could each be {.field {name}}.",
      i = "Give the right one that exact name."
    ))
  }
  first_values <- if (length(columns) > 0) c(labels, as.character(utils::head(columns[[1]], 3)))
  joined <- function(mark) length(columns) == 1 && any(grepl(mark, first_values, useBytes = TRUE))
  header <- header_row(name, columns)
  advice <- if (joined(";") || any(grepl(";", rownames_of(columns), useBytes = TRUE))) {
    c(i = "The columns seem to be separated by semicolons. Read the file with {.fn read.csv2}.")
  } else if (joined("\t")) {
    c(i = "The columns seem to be separated by tabs. Read the file with {.fn read.delim}.")
  } else if (!is.na(header)) {
    c(i = "That name stands in row {header}. Pass over the lines above the header with
           {.code read.csv(skip = )}.")
  } else {
    c(i = if (is_time) "Name the column of times with the argument {.arg time}.")
  }
  fail("data", c(
    "{.arg data} has no column {.field {name}}.",
    i = if (length(labels) > 0) "Its columns are {.val {labels}}.",
    advice
  ))
}

# The row in which a column's name stands, as it does when a file has a title. Or NA.
header_row <- function(name, columns, most = 20) {
  rows <- vapply(Filter(is.atomic, columns), function(column) {
    match(plain_name(name), plain_name(as.character(utils::head(column, most))))
  }, 0L)
  unname(sort(rows)[1])
}

# read.csv() makes row names of what precedes a decimal comma, when the header has no comma.
rownames_of <- function(columns) utils::head(as.character(attr(columns, "row.names")), 3)

# A column's printed values, with NA for the blank ones.
as_text <- function(column, name) {
  if (!is.atomic(column) || NCOL(column) != 1) {
    fail("data", "The column {.field {name}} must hold one value in each row.")
  }
  text <- trim(iconv(enc2utf8(as.character(column)), "UTF-8", "UTF-8", sub = "?"))
  replace(text, text %in% c("", "NA"), NA)
}

looks_numeric <- function(text) {
  grepl("^[-+]?(([0-9]+\\.?[0-9]*|\\.[0-9]+)([eE][-+]?[0-9]+)?|Inf)$", text)
}

read_numbers <- function(column, name) {
  direct <- (is.numeric(column) || is.logical(column)) && !inherits(column, "integer64")
  if (!direct || (!is.null(dim(column)) && NCOL(column) != 1)) {
    column <- gsub("\u2212", "-", as_text(column, name)) # a typeset minus
    row <- match(TRUE, !is.na(column) & !looks_numeric(column))
    if (!is.na(row)) refuse_text(column[row], name, row, "a number")
  }
  numbers <- as.double(column)
  if (any(is.infinite(numbers))) {
    fail("data", c(
      "{.field {name}} is infinite in row {which(is.infinite(numbers))[1]}.",
      i = "Write NA for a value that is missing."
    ))
  }
  numbers
}

refuse_text <- function(text, name, row, expected) {
  advice <- if (grepl("^[-+]?[0-9.]*,[0-9.,]+([eE][-+]?[0-9]+)?$", text)) {
    "If that is a decimal comma, read the file with {.fn read.csv2} or {.code dec = \",\"}.
     If commas mark thousands, remove them."
  } else if (expected != "a number" && !grepl("[0-9]", text)) {
    "Remove any row that is not data, such as units or totals."
  } else if (expected == "a number") {
    "Write NA for a value that is missing, or list its spelling in {.code read.csv(na.strings = )}."
  } else {
    "Write dates as in 2020-04-03, or convert them with {.code as.Date(format = )}."
  }
  fail("data", c(
    "{.field {name}} is {.val {text}} in row {row}, which is not {expected}.",
    i = advice
  ))
}
