# Forecasts by paths. Each of `starts` is from forecast_start(), and gives an equal share of them.

systematic_picks <- function(weights, size, uniform) {
  cumulative <- cumsum(weights)
  marks <- (seq_len(size) - uniform) / size * max(cumulative)
  findInterval(marks, cumulative, left.open = TRUE) + 1L
}

# Equally weighted draws from a subject's last estimate, as a state for the core.
starting_cloud <- function(last, known, key, compiled, settings) {
  if (known == 0) {
    return(NULL)
  }
  size <- settings$n_particles
  uniforms <- function(count) {
    core_named_uniforms(settings$seed, paste("start", settings$replicate, key), count)
  }
  states <- if (is.null(last$weight)) {
    t(last$mean + last$root %*% matrix(stats::qnorm(uniforms(size * ncol(last$root))), ncol = size))
  } else {
    do.call(cbind, last[-1])[systematic_picks(last$weight, size, uniforms(1)), , drop = FALSE]
  }
  states <- cbind(states, matrix(0, size, compiled$state_count - ncol(states)))
  list(cloud = list(states = states, log_weight = numeric(size), rows_done = known, log_lik = 0))
}

# Calls watch(row, values) for each row that is forecast. `values` has a column for each variable
# and a row for each path of one start, which is NA if that was lost.
draw_paths <- function(model, data, start, settings, report, watch) {
  compiled <- model$compiled
  task <- prepare_run(model, data, start$params)
  check_storage(task, settings, length(data$start))
  keys <- if (is.null(data$ids)) "" else data$keys
  settings$state <- Map(
    starting_cloud, start$last, start$known, keys, MoreArgs = list(compiled, settings)
  )
  series <- match(settings$variables, compiled$series)
  ranks <- rank_in_subject(data$subject)
  undefined <- NULL
  result <- call_core(core_forecast(task, settings, report, function(row, states, weights) {
    if (data$shown_at[row] != row) {
      return(NULL)
    }
    states[weights == 0, ] <- NA
    when <- row_occasions(data, rep(row, nrow(states)))
    values <- matrix(NA_real_, nrow(states), length(series))
    values[, is.na(series)] <- evaluate_nodes(
      task, compiled$reportable[settings$variables[is.na(series)]], states, when
    )
    if (!all(is.na(series))) {
      stream <- paste(settings$replicate, keys[data$subject[row]], ranks[row])
      draws <- draw_observations(task, states, when, settings$seed, stream)
      values[, !is.na(series)] <- draws[, series[!is.na(series)]]
      lacking <- is.na(draws) & weights > 0 & col(draws) %in% series
      if (is.null(undefined) && any(lacking)) undefined <<- list(lacking, row)
    }
    values[weights == 0, ] <- NA
    watch(row, values)
    NULL
  }))
  warn_of_lost_paths(result$reports, settings$n_particles, model, data)
  if (!is.null(undefined)) {
    warn_of_undefined(undefined[[1]], model, data, rep(undefined[[2]], settings$n_particles))
  }
}

# A list with `keep(values)` for each row, over the paths of all the starts. With one start, only
# one row's paths are held at a time. Each kind of warning is given once.
collect_paths <- function(model, data, starts, settings, report, keep = identity) {
  kept <- vector("list", length(data$clock))
  if (length(starts) == 1) {
    store <- function(row, values) kept[[row]] <<- keep(values)
    draw_paths(model, data, starts[[1]], settings, report, store)
    return(kept)
  }
  check_limit(
    "stored",
    as.double(settings$n_particles) * length(settings$variables) * length(
      forecast_rows(data, starts[[1]])
    ),
    "numbers in the paths"
  )
  settings$n_particles <- as.integer(ceiling(settings$n_particles / length(starts)))
  held <- hold_warnings(for (k in seq_along(starts)) {
    settings$replicate <- -k
    add <- function(row, values) kept[[row]] <<- c(kept[[row]], list(values))
    draw_paths(model, data, starts[[k]], settings, part_of(report, k, length(starts)), add)
  })
  pass_on_warnings(list(held))
  lapply(kept, function(parts) if (!is.null(parts)) keep(do.call(rbind, parts)))
}

forecast_summaries <- function(model, data, starts, settings, report) {
  compiled <- model$compiled
  angles <- which(settings$variables %in% compiled$series[compiled$families == "wrapped_normal"])
  collect_paths(model, data, starts, settings, report, function(values) {
    for (j in angles) {
      values[, j] <- unwrap(values[, j], mean_direction(stats::na.omit(values[, j])))
    }
    apply(values, 2, summarise_draws, settings$level)
  })
}

summarise_draws <- function(draws, level) {
  draws <- draws[!is.na(draws)]
  ends <- stats::quantile(draws, (1 + c(-level, level)) / 2, names = FALSE, type = 1)
  c(mean(draws), stats::sd(draws), ends)
}
