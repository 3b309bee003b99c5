# Lays validated data out for the core.

count_steps <- function(data, step) {
  to <- data$clock
  from <- c(data$start, to[-length(to)])
  counts <- ceiling((to - from - rounding_error(from, to)) / step - 1e-9)
  counts[counts < 1] <- 1
  if (to[1] == from[1]) counts[1] <- 0
  check_limit(
    "steps", sum(counts), "Euler steps",
    "Check that {.arg step}, {.arg t0} and the times are in the same unit."
  )
  if (sum(counts) > 2e9) fail("limit", "A run cannot take more than {show_count(2e9)} steps.")
  as.integer(counts)
}

make_schedule <- function(data, bound, step) {
  list(
    start = data$start,
    times = data$clock,
    step_counts = count_steps(data, step),
    covariates = data$covariates,
    records = add_precisions(data$values, bound),
    first_record = cumsum(c(0L, tabulate(data$row_of, length(data$clock))))
  )
}

# Appends what the mvnormal() formulas read; see compile_observations().
add_precisions <- function(values, bound) {
  if (length(bound$covariance) == 0 || length(values) == 0) {
    return(values)
  }
  records <- values
  for (part in bound$compiled$observations) {
    if (part$family != "mvnormal") next
    block <- match(part$series, bound$compiled$series)
    check_limit("stored", length(block)^2 * ncol(values), "numbers in precision matrices")
    present <- !is.na(values[block, , drop = FALSE])
    pattern <- do.call(paste0, asplit(present + 0L, 1))
    distinct <- which(!duplicated(pattern))
    covariance <- bound$covariance[block, block, drop = FALSE]
    extras <- vapply(
      distinct, function(j) precision_entries(covariance, present[, j]),
      numeric(length(block)^2 + 1)
    )
    records <- rbind(records, extras[, match(pattern, pattern[distinct]), drop = FALSE])
  }
  records
}

precision_entries <- function(covariance, present) {
  precision <- 0 * covariance
  if (!any(present)) {
    return(c(precision, 0))
  }
  root <- chol(covariance[present, present, drop = FALSE])
  precision[present, present] <- chol2inv(root)
  c(precision, -sum(log(diag(root))) - sum(present) * log(2 * pi) / 2)
}
