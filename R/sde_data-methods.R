# What base R does with a result of sde_data(), so that each subject keeps its own tables.

# A `part` that was made from `x`. One that is bound to other rows stays marked as such.
keep_source <- function(part, x) {
  if (!is.data.frame(part)) {
    return(part)
  }
  source <- attr(x, "source")
  part <- with_source(as.data.frame(part), source)
  if (has_grown(x)) attr(part, "source")$count <- 0L
  part
}

#' @export
`[.implicitpf_data` <- function(x, ...) keep_source(NextMethod(), x)

#' @export
`[<-.implicitpf_data` <- function(x, ..., value) keep_source(NextMethod(), x)

#' @export
transform.implicitpf_data <- function(`_data`, ...) { # nolint: object_name_linter. R's own name.
  keep_source(NextMethod(), `_data`)
}

#' @export
merge.implicitpf_data <- function(x, y, ...) keep_source(NextMethod(), x)

# nolint start: object_name_linter. The argument is R's own.

#' @export
cbind.implicitpf_data <- function(..., deparse.level = 1) {
  keep_source(
    cbind.data.frame(...), Find(function(part) inherits(part, "implicitpf_data"), list(...))
  )
}

#' @export
rbind.implicitpf_data <- function(..., deparse.level = 1) {
  parts <- Filter(function(part) inherits(part, "implicitpf_data"), list(...))
  sources <- lapply(parts, as_source, "time", NULL, "error")
  source <- sources[[1]]
  each <- function(field) lapply(sources, `[[`, field)
  for (field in c("time", "id")[lengths(lapply(lapply(c("time", "id"), each), unique)) > 1]) {
    fail("data", "The parts cannot be bound, as they differ in {.arg {field}}.")
  }
  if ("replicates" %in% each("repeated")) source$repeated <- "replicates"
  for (kind in c("covariates", "events")) {
    if (length(unique(each(kind))) > 1) source[[kind]] <- bind_tables(sources, kind)
  }
  with_source(as.data.frame(rbind.data.frame(...)), source[names(source) != "rows"])
}

# nolint end

# One table with ids, from the different ones of some parts whose subjects are their own.
bind_tables <- function(sources, kind) {
  labels <- c(sources[[1]]$time, sources[[1]]$id)
  open <- function(table) {
    found <- suppressMessages(find_columns(as.list(table), labels, labels[-1], kind))
    c(found$used, found$unused)
  }
  subjects <- lapply(sources, function(source) {
    if (length(labels) == 2) unique(read_ids(open(source$rows)[[2]], labels[2]))
  })
  is_absent <- vapply(sources, function(source) is.null(source[[kind]]), NA)
  if (length(labels) == 1 || anyDuplicated(unlist(lapply(subjects, id_keys))) ||
        (any(is_absent) && kind == "covariates")) {
    fail("data", c(
      "The parts have different tables of {kind}, which cannot be shared out among their subjects.",
      i = "Bind the plain tables, and give the results to {.fn sde_data}."
    ))
  }
  tables <- lapply(sources, function(source) if (!is.null(source[[kind]])) open(source[[kind]]))
  # Subjects without events have a row in which there are none.
  tables[is_absent] <- list(take_lines(tables[!is_absent][[1]][1], 1))
  tables <- Map(own_lines, tables, subjects, labels[2])
  columns <- unique(unlist(lapply(tables, names)))
  do.call(rbind, lapply(tables, function(table) {
    table[setdiff(columns, names(table))] <- list(rep(NA, length(table[[1]])))
    new_frame(table[columns])
  }))
}

# The lines of a user's table that serve the subjects `ids`, with their keys in the column `id`.
own_lines <- function(table, ids, id) {
  if (is.null(table[[id]])) {
    count <- length(table[[1]])
    table <- take_lines(table, rep(seq_len(count), length(ids)))
    table[[id]] <- rep(ids, each = count)
  }
  table[[id]] <- id_keys(adopt_ids(read_ids(table[[id]], id), ids))
  take_lines(table, table[[id]] %in% c(id_keys(ids), NA))
}

#' @export
as.data.frame.implicitpf_data <- function(x, ...) {
  attr(x, "source") <- NULL
  as_plain_frame(x, ...)
}

#' @export
print.implicitpf_data <- function(x, ..., n = 10) {
  source <- attr(x, "source")
  writeLines(paste0("Time: ", source$time, sprintf("; subjects: %s", source$id)))
  print_first_rows(as.data.frame(x), n, ...)
  for (kind in c("covariates", "events")) {
    if (is.null(source[[kind]])) next
    writeLines(sprintf("Table of %s:", kind))
    print_first_rows(as.data.frame(source[[kind]]), n, ...)
  }
  invisible(x)
}
