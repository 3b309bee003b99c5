# Finds the columns that a model needs, and reads them as numbers.

is_single_series <- function(data) (stats::is.ts(data) || inherits(data, "zoo")) && NCOL(data) == 1

# A list of columns, which says whether it is a `single` series that may serve under any name.
as_columns <- function(data, time, name, single = FALSE) {
  if (is.data.frame(data)) {
    return(`attr<-`(unclass(data), "single", single))
  }
  single <- is_single_series(data)
  if (!single && !(is.matrix(data) && !is.null(colnames(data)))) {
    fail("data", "{.arg {name}} must be a data frame, a matrix with column names or a time series,
                  not {describe(data)}.")
  }
  is_zoo <- inherits(data, "zoo")
  index <- if (is_zoo) zoo::index(data) else if (stats::is.ts(data)) stats::time(data)
  values <- matrix(as.vector(if (is_zoo) zoo::coredata(data) else data), ncol = NCOL(data))
  columns <- matrix_columns(values, colnames(data) %||% "value")
  if (!is.null(index) && !plain_name(time) %in% plain_name(names(columns))) columns[[time]] <- index
  structure(columns, single = single)
}

# Gives a single series the name that the model `needs`, and spreads each matrix column that holds
# some of the `wanted` ones.
spread_columns <- function(columns, model, wanted, needs) {
  if (attr(columns, "single") && length(needs) > 0 && !names(columns)[1] %in% needs) {
    if (length(needs) > 1) {
      fail("data", "A single {.cls ts} cannot hold all that the model needs: {.field {needs}}.")
    }
    names(columns)[1] <- needs
  }
  absent <- wanted[!wanted %in% names(columns)]
  for (name in if (length(absent) > 0) names(columns)[lengths(lapply(columns, dim)) == 2]) {
    values <- columns[[name]]
    elements <- absent[plain_name(model$compiled$bases[absent]) == plain_name(name)]
    labels <- matrix_labels(values, name, elements, absent)
    if (length(labels) > 0) columns <- c(columns, matrix_columns(values, labels))
  }
  columns
}

# The columns of a matrix `y` are the `elements` y1, y2, ..., whose names may leave out the `y`.
matrix_labels <- function(values, name, elements, wanted) {
  given <- colnames(values)
  if (any(plain_name(given) %in% plain_name(wanted))) {
    return(given)
  }
  if (any(paste0(name, given) %in% elements)) {
    return(paste0(name, given))
  }
  if (length(elements) == 0) {
    return(NULL)
  }
  labels <- if (ncol(values) == length(elements)) elements else paste0(name, seq_len(ncol(values)))
  if (!is.null(given)) notify("Using the columns {.val {given}}, in order, for {.field {labels}}.")
  labels
}

# Drops letter case, a byte-order mark and outer spaces, also as read.csv() mangles them.
plain_name <- function(names) {
  names <- as_utf8(names)
  mark <- "^(\ufeff|\u00ef\u00bb\u00bf|\u00ef\\.\\.|<ef><bb><bf>|X\\.U\\.FEFF\\.|X\\.+(?=.))"
  tolower(sub("\\.+$", "", trim(sub(mark, "", names, perl = TRUE))))
}

# Bytes that are no text stay distinct, as <fc>.
as_utf8 <- function(text) iconv(enc2utf8(as.character(text)), "UTF-8", "UTF-8", sub = "byte")

trim <- function(text) trimws(text, whitespace = "[\\h\\v]")

# The first that is `wanted` is the time. `table` is the argument that the columns came from.
find_columns <- function(columns, wanted, optional, table) {
  found <- match(wanted, names(columns))
  twice <- wanted %in% names(columns)[duplicated(names(columns))]
  refuse_first(twice, "{.arg {table}} has more than one column called {.field {wanted[k]}}.")
  plain <- if (anyNA(found)) lapply(list(given = names(columns), wanted = wanted), plain_name)
  for (i in which(is.na(found))) {
    near <- setdiff(which(plain$given == plain$wanted[i]), found)
    if (length(near) == 0 && wanted[i] %in% optional) next
    if (length(near) != 1) refuse_column(wanted[i], columns, near, i == 1, table)
    notify("Using the column {.val {names(columns)[near]}} for {.field {wanted[i]}}.")
    found[i] <- near
  }
  list(
    used = stats::setNames(columns[found], wanted)[!is.na(found)],
    unused = columns[!seq_along(columns) %in% found]
  )
}

refuse_column <- function(name, columns, near, is_time, table) {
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
    "{.arg {table}} has no column {.field {name}}.",
    i = if (length(labels) > 0) "Its columns are {.val {labels}}.",
    advice
  ))
}

# The row in which a column's name stands, as it does when a file has a title. Or NA.
header_row <- function(name, columns, most = 20) {
  rows <- vapply(c(Filter(is.atomic, columns), list(rownames_of(columns))), function(column) {
    match(plain_name(name), plain_name(as.character(utils::head(column, most))))
  }, 0L)
  unname(sort(rows)[1])
}

# read.csv() makes row names of the first column when the first line has one field too few.
rownames_of <- function(columns) utils::head(as.character(attr(columns, "row.names")), 3)

# A column's printed values, with NA for the blank ones.
as_text <- function(column, name) {
  if (!is.atomic(column) || NCOL(column) != 1) {
    fail("data", "The column {.field {name}} must hold one value in each row.")
  }
  text <- trim(as_utf8(column))
  replace(text, text %in% c("", "NA") | is.na(column), NA)
}

looks_numeric <- function(text) {
  grepl("^[-+]?(([0-9]+\\.?[0-9]*|\\.[0-9]+)([eE][-+]?[0-9]+)?|Inf)$", text)
}

# A class whose values do not print as the numbers that they hold may have a unit of its own.
check_class <- function(column, name) {
  known <- c("AsIs", "ts", "labelled", "haven_labelled", "units", "difftime", "factor", "integer64")
  if (inherits(column, known) || is.character(column) || !is.atomic(column)) {
    return(invisible())
  }
  first <- utils::head(column[!is.na(column)])
  shown <- suppressWarnings(as.double(chartr(getOption("OutDec"), ".", format(first))))
  has_unit <- isS4(column) || any(c("unit", "units") %in% names(attributes(column)))
  if (has_unit || !isTRUE(all.equal(shown, as.double(first), tolerance = 0.01))) {
    fail("data", c(
      "The column {.field {name}} has the class {.cls {class(column)[1]}}, whose unit is unknown.",
      i = "Convert it to plain numbers, in the unit of the model."
    ))
  }
}

# The result shares no memory with the column, which data.table may change in place.
read_numbers <- function(column, name) {
  if (is.object(column)) check_class(column, name)
  direct <- (is.numeric(column) || is.logical(column)) && !inherits(column, "integer64")
  if (!direct || (!is.null(dim(column)) && NCOL(column) != 1)) {
    column <- gsub("\u2212", "-", as_text(column, name)) # a typeset minus
    row <- match(TRUE, !is.na(column) & !looks_numeric(column))
    if (!is.na(row)) refuse_text(column[row], name, row, "a number")
  }
  numbers <- as.double(column) + 0
  if (is.object(column) || anyNA(numbers)) numbers[is.na(column)] <- NA
  refuse_first(is.infinite(numbers), c(
    "{.field {name}} is infinite in row {k}.",
    i = "Write NA for a value that is missing."
  ))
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
    converter <- if (grepl(":", text)) "as.POSIXct(format = , tz = )" else "as.Date(format = )"
    sprintf("Write times as in 2020-04-03 12:30, or convert them with `%s`.", converter)
  }
  fail("data", c(
    "{.field {name}} is {.val {text}} in row {row}, which is not {expected}.",
    i = advice
  ))
}
