# Values as text, for messages and printing.

describe <- function(value) {
  is_plain <- is.atomic(value) && !is.object(value)
  if (is.matrix(value)) {
    sprintf("a %d by %d %s matrix", nrow(value), ncol(value), mode(value))
  } else if (is.null(value) || (is_plain && length(value) == 1)) {
    show_code(value)
  } else {
    kind <- if (is_plain) "a %s vector of length %d" else "an object of class %s and length %d"
    sprintf(kind, if (is_plain) mode(value) else class(value)[1], length(value))
  }
}

show_code <- function(code, width = 200) {
  text <- paste(trimws(deparse(code, width.cutoff = 500, nlines = 20)), collapse = " ")
  if (nchar(text) > width) paste0(substr(text, 1, width), " ...") else text
}

param_phrases <- function(params) {
  shown <- utils::head(params, 24)
  more <- if (length(params) > 24) sprintf("and %s more", show_count(length(params) - 24))
  c(sprintf("%s = %s", names(shown), vapply(shown, format, "", digits = 7)), more)
}

show_params <- function(params) toString(param_phrases(params))

show_count <- function(count) {
  format(count, big.mark = ",", decimal.mark = ".", scientific = count >= 1e15)
}

# The first few of many values.
show_some <- function(values, most = 5) {
  text <- vapply(seq_len(min(length(values), most)), function(i) format(values[i], digits = 10), "")
  more <- length(values) - most
  paste0(paste(text, collapse = ", "), if (more > 0) sprintf(" and %d more", more))
}

show_share <- function(share) paste0(format(100 * share, digits = 3), "%")

print_first_rows <- function(table, n, ...) {
  print(utils::head(table, check_number(n, "n", lower = 0, finite = FALSE)), ...)
  if (nrow(table) > n) cat(sprintf("... and %s more rows\n", show_count(nrow(table) - n)))
}

# A table with a row for each parameter. Past `n` rows, each of their `wholes` shows its first few.
print_parameters <- function(table, wholes, n, ...) {
  n <- check_number(n, "n", lower = 0, finite = FALSE)
  counts <- table(wholes)
  most <- if (length(wholes) > n) max(n - sum(counts == 1), 1) / sum(counts > 1) else Inf
  is_shown <- stats::ave(seq_along(wholes), wholes, FUN = seq_along) <= max(most, 1)
  print(if (all(is_shown)) table else table[is_shown, ], ...)
  if (!all(is_shown)) {
    cat(sprintf(
      "... and %s more elements of %s, which `n = Inf` shows\n", show_count(sum(!is_shown)),
      show_some(unique(wholes[!is_shown]))
    ))
  }
}
