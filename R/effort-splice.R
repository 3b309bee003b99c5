# Puts parts of further runs in the place of a first run's. See effort.R.

# Each of `verdicts` has a `subject`, its last `rows`, and the `best` trial, which is to supply
# them. The first run's faults stay, as the wide filter loses particles on purpose.
splice_runs <- function(result, verdicts, settings) {
  if (length(verdicts) == 0) {
    return(result)
  }
  reports <- result$reports
  rows <- unlist(lapply(verdicts, `[[`, "rows"))
  subjects <- vapply(verdicts, `[[`, 0L, "subject")
  added <- join_results(lapply(verdicts, spliced_columns, reports))
  kept <- !reports$row %in% rows
  ranks <- order(c(reports$row[kept], rows))
  columns <- Map(function(old, new) c(old[kept], new)[ranks], reports$columns, added)
  reports[c("columns", "row")] <- list(columns, c(reports$row[kept], rows)[ranks])
  parts <- lapply(verdicts, function(verdict) verdict$best$result)
  reports$variance[subjects] <- vapply(parts, function(part) part$reports$variance, 0)
  result$reports <- reports
  if (is.null(result$summaries)) {
    return(result)
  }
  # `blocks` of `size` take the last values of each part's column.
  put <- function(column, values, blocks, counts, size) {
    replace(column, block_places(blocks, size), unlist(Map(utils::tail, values, counts * size)))
  }
  put_all <- function(name, ...) {
    lapply(seq_along(result[[name]]), function(k) {
      put(result[[name]][[k]], lapply(parts, function(part) part[[name]][[k]]), ...)
    })
  }
  counts <- lengths(lapply(verdicts, `[[`, "rows"))
  result$summaries <- put_all("summaries", rows, counts, settings$variable_count)
  if (!settings$keep_particles) {
    rows <- subjects
    counts <- 1
  }
  size <- settings$n_particles
  result$particles <- put_all("particles", rows, counts, size)
  result$weight <- put(result$weight, lapply(parts, `[[`, "weight"), rows, counts, size)
  result$state <- NULL
  result
}

# The best run's diagnostics, in the first's columns. The first of its rows also makes up the gap
# between their log-likelihoods so far.
spliced_columns <- function(verdict, first) {
  best <- verdict$best$result$reports
  lines <- match(verdict$rows, best$row)
  columns <- lapply(names(first$columns), function(name) {
    best$columns[[name]][lines] %||% rep(NA_real_, length(lines))
  })
  names(columns) <- names(first$columns)
  earlier <- best$row[seq_len(lines[1] - 1)]
  columns$log_lik[1] <- columns$log_lik[1] + sum(best$columns$log_lik[seq_along(earlier)]) -
    sum(first$columns$log_lik[match(earlier, first$row)])
  failures <- first$columns$failures[match(verdict$rows, first$row)]
  columns$failures <- replace(failures, is.na(failures), 0L)
  columns
}
