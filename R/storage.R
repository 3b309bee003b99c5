# How models and results are stored, and how those of earlier formats are brought up to date.
#
# A model is its arguments.
#
# A filter's record has its `model`, `data`, `nobs`, `settings`, `columns` and `diagnostics`, any
# `particles`, and for each subject the `state` that update() goes on from. The data are a design,
# whose tables are as a user could give them (see read_design()), so the way that they are laid out
# for the core can change. Each part is a named list, which a later format can add to.

format_version <- 4L

refuse_damaged <- function(parent = NULL) {
  fail("fit", c(
    "This result is damaged: its parts have been changed since it was made.",
    i = "Use the object as it was returned."
  ), parent = parent)
}

# A record with a model that this build can run, and its data laid out. R code may have changed any
# part of it, so each is checked as a user's input would be.
reopen <- function(record) {
  record$model <- check_model(record$model)
  design <- if (is.list(record$data)) record$data
  for (kind in union("rows", intersect(names(table_arguments), names(design)))) {
    check_stored_table(design[[kind]])
  }
  if (length(design$rows$time) == 0) fail("fit", "This result has no rows.")
  record$data <- recall_arranged(design, record$model)
  if (!is.null(record$settings)) check_stored_settings(record$settings, record$model)
  if (!is.null(record$diagnostics)) check_stored_run(record)
  record
}

check_stored_table <- function(table) {
  is_numbers <- function(column) {
    is.numeric(column) && !is.object(column) && !any(is.infinite(column))
  }
  sound <- is.list(table) && all(lengths(table) == length(table$time)) &&
    (is.numeric(table$time) || is_dated(table$time)) && all(is.finite(table$time)) &&
    is.atomic(table$.id %||% 1) && !anyNA(table$.id) &&
    all(table$.role %in% line_roles) && all(vapply(table[value_columns(table)], is_numbers, NA))
  if (!sound) refuse_damaged()
}

check_stored_settings <- function(settings, model) {
  tryCatch(error = refuse_damaged, {
    method <- method_table[[check_choice(settings$method, "method", names(method_table))]]
    add_reporting(list(), settings$level, FALSE, settings$variables, model, settings$probs)
    stopifnot(is.finite(settings$sets), rownames(settings$sets) %in% names(model$params))
    stopifnot(all(settings$variables %in% names(model$compiled$reportable)))
    if (method$particles) {
      particle_settings(
        plain_method(settings$method), settings$n_particles, settings$resampling,
        settings$ess_threshold, 1, settings$seed %||% NA, settings$lag
      )
      check_flag(settings$keep_particles, "keep_particles")
      check_number(settings$replicate, "replicate", -1, 2e9)
      if (!is.null(settings$smoother)) check_count(settings$depth, "depth", lower = 0)
      stopifnot(is.numeric(settings$map_options), all(settings$map_options >= 0))
      stopifnot(length(names(settings$map_options)) == length(settings$map_options))
      check_stored_rule(settings$ensemble, model)
      spent <- settings$spent
      stopifnot(
        lengths(spent) == length(spent$subject), spent$method %in% names(method_table),
        spent$size >= 1, spent$size <= 1e4 * settings$n_particles, spent$subject >= 1
      )
    }
  })
}

check_stored_run <- function(run) {
  settings <- run$settings
  compiled <- run$model$compiled
  rows <- length(shown_rows(run$data))
  kept <- if (isTRUE(settings$keep_particles)) rows else length(run$data$start)
  sound <- tryCatch(error = refuse_damaged, all(
    !is.null(settings), lengths(run$diagnostics) == rows,
    lengths(run$columns) == rows * length(settings$variables %||% compiled$states),
    lengths(run$particles) == kept * settings$n_particles,
    vapply(run$particles, is.double, NA), run$particles$weight >= 0,
    is.null(run$particles) || identical(names(run$particles), c("weight", carried_names(compiled))),
    is.null(run$state) || identical(vapply(run$state, rows_done, 0), tabulate(run$data$subject) + 0)
  ))
  if (!isTRUE(sound)) refuse_damaged()
}

rows_done <- function(state) {
  as.double(max(state$rows_done, state$cloud$rows_done, state$report$rows_done))
}

# A part that the release which made a result did not store.
lacks <- function(record, part) part %in% record$lacking

check_holds <- function(record, part) {
  if (!lacks(record, part)) {
    return(record)
  }
  fail("fit", switch(part,
    model = c(
      "This result does not hold its model and data, as those of version 0.1.0 do not.",
      i = "Fit it again, or pass the model and the data, with all the parameters in {.arg params}."
    ),
    paths = "This forecast does not hold its paths, as those of version 0.1.0 do not."
  ))
}

# Rows that version 0.2.0 filtered have no medians, so the means stand in for them.
stored_medians <- function(run) {
  if (anyNA(run$columns$median %||% NA)) run$columns$mean else run$columns$median
}

# Format 1 had a line for each time, and apart from those the records.
design_from_format_1 <- function(data, model) {
  bare <- which(tabulate(data$row_of, length(data$clock)) == 0)
  row <- c(data$row_of, bare)
  record <- c(seq_along(data$row_of), rep(NA, length(bare)))[order(row)]
  row <- sort.int(row)
  lines_of <- function(table, columns) matrix_columns(t(table[, columns, drop = FALSE]))
  rows <- c(list(data$times[row]), lines_of(data$values, record), lines_of(data$covariates, row))
  names(rows) <- c(
    "time", expand_section(model$observations, NULL, "", TRUE)$name, model$covariates
  )
  list(names = list(time = "time", id = NULL), rows = rows)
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
  if (!is.null(run$state)) run$state <- list(run$state)
  run$data <- design_from_format_1(run$data, run$model)
  run
}

forecast_from_format_1 <- function(forecast) {
  forecast$past$data <- design_from_format_1(forecast$past$data, forecast$past$model)
  forecast
}

# Up to format 2 a model without a scheme was Euler's, and a name in `reset` counted only if its
# value was an observation.
model_from_format_2 <- function(model) {
  model$scheme <- model$scheme %||% "euler"
  if (!is.null(names(model$reset))) {
    series <- expand_section(model$observations, model$index, "", TRUE)
    names(model$reset)[!model$reset %in% c(series$name, series$base)] <- ""
  }
  model
}

# Up to format 2 an amount of 0 was never an event, and beside date-times a date was midnight UTC.
design_from_format_2 <- function(design, model) {
  compiled <- if (length(model$events) > 0) check_model(model)$compiled
  for (kind in intersect(names(table_arguments), names(design))) {
    design[[kind]]$time <- like_in_utc(design[[kind]]$time, design$rows$time)
    for (name in intersect(compiled$events[compiled$acts_at_zero], names(design[[kind]]))) {
      design[[kind]][[name]][design[[kind]][[name]] %in% 0] <- NaN
    }
  }
  design
}

like_in_utc <- function(times, like) {
  if (!is_dated(times) || !is_dated(like) || describe_times(times) == describe_times(like)) {
    return(times)
  }
  seconds <- function(times) if (inherits(times, "Date")) 86400 else 1
  with_kind(as.double(times) * seconds(times) / seconds(like), like)
}

# For any record with a `model` and its `data`.
problem_from_format_2 <- function(record) {
  if (!is.list(record$model) || !is.list(record$data)) {
    return(record)
  }
  record$data <- design_from_format_2(record$data, record$model)
  record$model["t0"] <- list(like_in_utc(record$model$t0, record$data$rows$time))
  record
}

forecast_from_format_2 <- function(forecast) {
  forecast$past <- problem_from_format_2(forecast$past)
  if (is.null(forecast$paths)) {
    forecast$lacking <- "paths"
  } else {
    forecast$paths$data <- design_from_format_2(forecast$paths$data, forecast$past$model)
    forecast$paths$batch <- seq_along(forecast$paths$starts)
  }
  forecast
}

# Fits and draws gained their parts one by one within formats 1 and 2.
estimation_from_format_2 <- function(record) {
  record <- problem_from_format_2(record)
  is_fit <- !is.null(record$converged) && !is.null(record$covariance)
  if ((is_fit || !is.null(record$chains)) && is.null(record$model)) record$lacking <- "model"
  if (!is.null(record$chains)) {
    series <- if (!lacks(record, "model")) check_model(record$model)$compiled$series
    record$likelihood <- list(name = if (anyNA(record$chains$n_particles)) "exact" else "filter")
    record$nobs <- if (is.null(series)) {
      NA_integer_
    } else {
      sum(!is.na(unlist(record$data$rows[series])))
    }
  }
  if (is_fit) {
    estimates <- stats::setNames(as.list(record$columns$estimate), record$columns$parameter)
    names <- c(exact = "exact", laplace = "laplace", corrected = "paths", filter = "filter")
    name <- names[[record$route %||% "filter"]]
    filter <- record$scoring %||% record$settings
    record$likelihood <- list(
      name = name, effort = if (name == "filter") filter$n_particles %||% 1L else 16,
      method = record$scoring$method
    )
    record$stages <- list(stage = name, log_lik = record$log_lik, verdict = "accepted")
    record$firm_covariance <- record$covariance
    record$scale_lower <- record$lower
    record[c("is_normal", "unchecked")] <- list(FALSE, character())
    record$flat_directions <- matrix(0, length(estimates), 0)
    record[c("may_be_discrete", "route", "scoring")] <- NULL
    record$step_bias <- record$step_bias %||% rep(NA_real_, length(estimates))
    record$peaks <- record$peaks %||% c(
      list(.peak = 1L, .starts = 1L, .converged = record$converged), estimates, record["log_lik"]
    )
  }
  record
}

# Element n takes each kind of record from format n to the next. A kind that it omits is unchanged.
migrations <- list(
  list(run = run_from_format_1, forecast = forecast_from_format_1),
  list(
    model = model_from_format_2, run = problem_from_format_2, forecast = forecast_from_format_2,
    estimation = estimation_from_format_2
  ),
  # Models gained `increments` and `advance`, which an earlier version would pass over.
  list()
)

# `kind` is "model", or the attribute in which a result keeps its record.
migrate <- function(record, kind) {
  version <- if (is.list(record)) record[["format_version"]]
  if (!is_number(version) || version < 1 || version != round(version)) {
    if (kind == "model") refuse_argument("format_version", "left as it was", version)
    refuse_damaged()
  }
  if (version > format_version) {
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
