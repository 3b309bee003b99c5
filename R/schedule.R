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

# The core's `StepKind`.
step_kinds <- c(initial = 0L, time = 1L)

# See src/model/schedule.h. The initial draw is the first segment, and each gap between rows is one.
make_schedule <- function(model, data) {
  counts <- count_steps(data, model$step)
  rows <- seq_along(counts)[counts > 0]
  from <- c(data$start, data$clock)[rows]
  gaps <- data$clock[rows] - from
  before <- data$covariates[, c(1L, rows - (rows > 1L)), drop = FALSE]
  after <- data$covariates[, c(1L, rows), drop = FALSE]
  patterns <- missing_patterns(data$values, model$compiled)
  list(
    times = data$clock,
    first_segment = c(0L, 1L + cumsum(counts > 0)),
    first_record = cumsum(c(0L, tabulate(data$row_of, length(data$clock)))),
    segments = list(
      kind = rep.int(step_kinds, c(1L, length(rows))), count = c(1L, counts[rows]),
      start = c(data$start, from), step_length = c(0, gaps / counts[rows]),
      resets = rbind(c(0, rows > 1)), covariates = before,
      covariate_slopes = (after - before) / rep(c(1, gaps), each = nrow(before))
    ),
    records = list(
      values = data$values, covariates = data$covariates[, data$row_of, drop = FALSE],
      pattern = patterns$index
    ),
    present = patterns$present
  )
}

# The steps that lead to each row, the initial draw included.
steps_by_row <- function(schedule) {
  diff(cumsum(c(0, schedule$segments$count))[schedule$first_segment + 1L])
}

# The `index` of each record's pattern of missing data, and a column for each pattern that says
# which series are `present`. Only mvnormal() formulas need them told apart.
missing_patterns <- function(values, compiled) {
  if (length(values) == 0 || length(compiled$correlated) == 0) {
    return(list(index = rep.int(1L, ncol(values))))
  }
  present <- !is.na(values)
  keys <- do.call(paste0, asplit(present + 0L, 1))
  distinct <- !duplicated(keys)
  list(index = match(keys, keys[distinct]), present = present[, distinct, drop = FALSE])
}
