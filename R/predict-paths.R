# Forecasts by paths. Each of `starts` is from forecast_starts(), and gives an equal share of them.

systematic_picks <- function(weights, size, uniform) {
  cumulative <- cumsum(weights)
  marks <- (seq_len(size) - uniform) / size * max(cumulative)
  findInterval(marks, cumulative, left.open = TRUE) + 1L
}

# Equally weighted draws from each start's `last` estimate of a subject, as a state for the core.
starting_cloud <- function(lasts, shares, known, key, compiled, settings) {
  if (known == 0) {
    return(NULL)
  }
  size <- settings$n_particles
  draw <- function(last, share, stream) {
    uniforms <- function(count) core_named_uniforms(settings$seed, stream, count)
    if (is.null(last$weight)) {
      normals <- matrix(stats::qnorm(uniforms(share * NCOL(last$root))), ncol = share)
      return(t(last$mean + last$root %*% normals))
    }
    do.call(cbind, last[-1])[systematic_picks(last$weight, share, uniforms(1)), , drop = FALSE]
  }
  streams <- paste("start", settings$replicate + 1L - seq_along(lasts), key)
  states <- do.call(rbind, Map(draw, lasts, shares, streams))
  states <- cbind(states, matrix(0, size, compiled$state_count - ncol(states)))
  list(cloud = list(states = states, log_weight = numeric(size), rows_done = known, log_lik = 0))
}

# How many of `size` paths take each set of parameters, as the core's `ParameterSets` divides them.
set_shares <- function(count, size) diff(ceiling(seq(0, count) * as.double(size) / count))

# A list with `keep(values)` for each row that is forecast. `values` has a vector for each variable,
# with an element for each path, which is NA if that was lost.
collect_paths <- function(model, data, starts, settings, report, keep = identity) {
  compiled <- model$compiled
  size <- settings$n_particles <- max(settings$n_particles, length(starts))
  shares <- set_shares(length(starts), size)
  own <- if (length(starts) > 1) rep(seq_along(starts), shares)
  task <- prepare_run(model, data, starts[[1]]$params)
  if (!is.null(own)) {
    task$sets <- valid_sets(model, task, do.call(cbind, lapply(starts, `[[`, "params")))
  }
  check_storage(task, settings, length(data$start))
  keys <- if (is.null(data$ids)) "" else data$keys
  settings$state <- lapply(seq_along(keys), function(k) {
    lasts <- lapply(starts, function(start) start$last[[k]])
    starting_cloud(lasts, shares, starts[[1]]$known[k], keys[k], compiled, settings)
  })
  kept <- vector("list", length(data$clock))
  series <- match(settings$variables, compiled$series)
  reported <- t(compiled$reportable[settings$variables[is.na(series)]])
  ranks <- rank_in_subject(data$subject)
  undefined <- NULL
  visit <- function(row, states, weights, horizon) {
    if (data$shown_at[row] != row) {
      return(NULL)
    }
    lost <- if (min(weights) == 0) weights == 0
    if (any(lost)) states[lost, ] <- NA
    when <- c(row_occasions(data, row), list(set = own))
    values <- vector("list", length(series))
    values[is.na(series)] <- evaluate_columns(task, reported, states, when)
    if (!all(is.na(series))) {
      stream <- paste(settings$replicate, keys[data$subject[row]], ranks[row])
      draws <- draw_observations(task, states, when, settings$seed, stream)
      values[!is.na(series)] <- draws[series[!is.na(series)]]
      if (is.null(undefined) && anyNA(draws, recursive = TRUE)) {
        lacking <- is.na(do.call(cbind, draws))
        lacking <- lacking & weights > 0 & col(lacking) %in% series
        if (any(lacking)) undefined <<- list(lacking, row)
      }
    }
    if (any(lost)) values <- lapply(values, replace, lost, NA)
    kept[[row]] <<- keep(values)
    NULL
  }
  result <- call_core(core_forecast(task, settings, report, visit, integer(), lands = FALSE))
  warn_of_lost_paths(result$reports, settings$n_particles, model, data)
  if (!is.null(undefined)) warn_of_undefined(undefined[[1]], model, data, undefined[[2]])
  kept
}

forecast_summaries <- function(model, data, starts, settings, report) {
  compiled <- model$compiled
  angles <- which(settings$variables %in% compiled$series[compiled$families == "wrapped_normal"])
  collect_paths(model, data, starts, settings, report, function(values) {
    values[angles] <- lapply(values[angles], function(x) unwrap(x, mean_direction(x[!is.na(x)])))
    core_summarise(values, settings)
  })
}
