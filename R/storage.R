# How models and results are stored, and how those of earlier formats are brought up to date.
#
# A model is its arguments. `compiled` is only a cache, which another build makes again.
#
# A filter's record has its `model`, `data`, `nobs`, `settings`, `columns` and `diagnostics`, any
# `particles`, and the `state` that update() goes on from. The data are tables as a user could give
# them, so the way that the validator and the core lay them out can change. Each part is a named
# list, which a later format can add to.

format_version <- 2L

# `rows` has a line for each record, and one for each time without any.
store_data <- function(data, model) {
  bare <- which(tabulate(data$row_of, length(data$clock)) == 0)
  row <- c(data$row_of, bare)
  record <- c(seq_along(data$row_of), rep(NA, length(bare)))[order(row)]
  row <- sort.int(row)
  lines_of <- function(table, columns) lapply(seq_len(nrow(table)), function(i) table[i, columns])
  rows <- c(list(data$times[row]), lines_of(data$values, record), lines_of(data$covariates, row))
  names(rows) <- c("time", unlist(lapply(model$observations, observed_names)), model$covariates)
  list(rows = rows)
}

# A record with a model that this build can run, and its data as the validator gives them.
reopen <- function(record) {
  record$model <- check_model(record$model)
  record$data <- validate_data(new_frame(record$data$rows), record$model, "time", "replicates")
  record
}

# Format 1 held the validator's own layout, and a Kalman filter's covariance apart from any state.
run_from_format_1 <- function(run) {
  run$nobs <- sum(!is.na(run$data$values))
  if (length(run$last_covariance) > 0) {
    size <- length(run$model$dynamics)
    covariance <- matrix(run$last_covariance, size)
    sd <- sqrt(pmax(diag(covariance), .Machine$double.xmin))
    axes <- eigen(covariance / sd / rep(sd, each = size), symmetric = TRUE)
    run$state <- list(
      rows_done = length(run$data$clock),
      mean = utils::tail(run$columns$mean, size),
      root = sd * axes$vectors * rep(sqrt(pmax(axes$values, 0)), each = size)
    )
  }
  run$last_covariance <- NULL
  run$data <- store_data(run$data, run$model)
  run
}

forecast_from_format_1 <- function(forecast) {
  forecast$past$data <- store_data(forecast$past$data, forecast$past$model)
  forecast
}

# Element n takes each kind of record from format n to the next. A kind that it omits is unchanged.
migrations <- list(
  list(run = run_from_format_1, forecast = forecast_from_format_1)
)

# `kind` is "model", or the attribute in which a result keeps its record.
migrate <- function(record, kind) {
  if (record$format_version > format_version) {
    fail("version", c(
      "This {if (kind == 'model') 'model' else 'result'} was saved by a newer version of
       implicitpf.",
      i = "Update the package to use it."
    ))
  }
  while (record$format_version < format_version) {
    record <- (migrations[[record$format_version]][[kind]] %||% identity)(record)
    record$format_version <- record$format_version + 1L
  }
  record
}
