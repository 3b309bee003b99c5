# What the panels of a filter's plot show. A panel has a `label`, a `line` with the columns of a
# fit, and `points` with a time and a value. A subject's has its key as `subject`, and a `title`.

# For each series, the state that it measures directly, or NA.
measured_states <- function(compiled) {
  centres <- compiled$centres
  graph <- compiled$graph
  # The centre of lognormal(log(x), s) is exp(log(x)).
  undone <- which(graph$op[centres] == "exp" & graph$op[graph$a[centres]] == "log")
  centres[undone] <- graph$a[graph$a[centres[undone]]]
  compiled$states[ifelse(graph$op[centres] == "state", graph$value[centres] + 1, NA_real_)]
}

# The run of a filter's result, made again if that does not report all the `variables`.
run_reporting <- function(result, variables) {
  run <- open_run(result)
  wanted <- if (!is.null(variables)) choose_variables(variables, run$model$compiled)
  if (all(wanted %in% run$columns$variable)) run else open_run(run_again(run, wanted))
}

# `keys` are the subjects to choose from, and `offered` the variables.
result_panels <- function(run, keys, variables, subjects, offered = unique(run$columns$variable)) {
  compiled <- run$model$compiled
  reported <- unique(run$columns$variable)
  keys <- choose_subjects(subjects, keys, 12)
  if (!is.null(variables)) variables <- choose_variables(variables, compiled)
  if (!is.null(keys)) {
    seen <- intersect(
      c(measured_states(compiled)[1], compiled$series[1]), names(compiled$reportable)
    )
    usual <- c(if (all(compiled$states %in% offered)) seen, offered)[1]
    variables <- if (is.null(variables)) usual else choose_panels(variables, offered)
    return(subject_panels(run, keys, variables))
  }
  if (all(reported %in% offered) && is.null(variables)) offered <- reported
  variables <- choose_panels(variables, offered)
  panels <- lapply(variables, variable_panel, estimates_of(run, variables), run)
  adds_series <- identical(reported, c(compiled$states, compiled$effects)) &&
    all(variables %in% reported)
  c(panels, if (adds_series) indirect_panels(run))
}

# What the result does not hold is estimated again, for the subjects with these `keys` alone. A run
# that `draws_curves` is estimated between its rows too.
estimates_of <- function(run, variables, keys = NULL) {
  between <- if (isTRUE(run$draws_curves)) lines_between(run$data, run$model)
  held <- (all(variables %in% run$columns$variable) && is.null(between)) || is.null(run$settings)
  if (held || identical(keys, character())) {
    return(new_frame(run$columns))
  }
  if (!is.null(between)) {
    run$data <- arrange_design(
      replace(run$data$design, "rows", list(join_tables(run$data$design$rows, between))), run$model
    )
  }
  as.data.frame(run_again(run, variables, keys))
}

# Extra lines that give each subject about `points`, or NULL. They fall where steps end, so that the
# steps stay as they are.
lines_between <- function(data, model, points = 120) {
  if (model$scheme == "discrete" || length(model$reset) > 0 || is_calendar_unit(model$time_unit)) {
    return(NULL)
  }
  segments <- data$schedule$segments
  moving <- which(segments$step_length > 0)
  row <- findInterval(moving - 1, data$schedule$first_segment)
  subject <- data$subject[row]
  steps <- segments$count[moving]
  lengths <- steps * segments$step_length[moving]
  parts <- ceiling(points * lengths / stats::ave(lengths, subject, FUN = sum) - 0.5)
  if (!exact_steps(model)) parts <- pmin(parts, steps)
  each <- rep(seq_along(moving), pmax(parts - 1, 0))
  if (length(each) == 0) {
    return(NULL)
  }
  shares <- sequence(pmax(parts - 1, 0)) / parts[each]
  if (!exact_steps(model)) shares <- round(shares * steps[each]) / steps[each]
  clock <- segments$start[moving][each] + shares * lengths[each]
  unit <- diff(as_clock(with_kind(0:1, data$times), model$time_unit))
  times <- with_kind(
    as.double(data$times[row[each]]) - (data$clock[row[each]] - clock) / unit, data$times
  )
  with_role(list(time = times, .id = data$ids[subject[each]])[c(TRUE, !is.null(data$ids))], "extra")
}

exact_steps <- function(model) model$scheme %in% c("exponential", "auto")

variable_panel <- function(variable, estimates, run, subject = 1L) {
  compiled <- run$model$compiled
  series <- which(measured_states(compiled) == variable | compiled$series == variable)
  line <- estimates[estimates$variable == variable, c("time", summary_names)]
  list(label = variable, line = line, points = points_of(run$data, series, subject))
}

points_of <- function(data, series, subject = 1L) {
  records <- which(data$subject[data$row_of] == subject)
  values <- data$values[series, records, drop = FALSE]
  list(time = data$times[data$row_of[records[col(values)]]], value = c(values))
}

# The first few series that measure no state directly, at the states' means.
indirect_panels <- function(run, most = 3) {
  compiled <- run$model$compiled
  indirect <- utils::head(which(is.na(measured_states(compiled)) & !is.na(compiled$centres)), most)
  rows <- shown_rows(run$data)
  centres <- evaluate_nodes(
    bind_model(run$model), compiled$centres[indirect],
    matrix(run$columns$mean, length(rows), byrow = TRUE), row_occasions(run$data, rows)
  )
  lapply(seq_along(indirect), function(i) {
    line <- list(time = run$data$times[rows], mean = centres[, i])
    list(
      label = compiled$series[indirect[i]], line = line, points = points_of(run$data, indirect[i])
    )
  })
}

subject_panels <- function(run, keys, variables) {
  estimates <- estimates_of(run, variables, intersect(keys, run$data$keys))
  owners <- id_keys(estimates[[1]])
  unlist(recursive = FALSE, lapply(keys, function(key) {
    lapply(variables, function(variable) {
      panel <- variable_panel(
        variable, estimates[owners == key, ], run, match(key, run$data$keys, 0L)
      )
      c(panel, list(subject = key, title = paste(run$data$design$names$id, key)))
    })
  }))
}

# A fit's forecast continues its smoothed states.
forecast_panels <- function(x, variables, subjects, data) {
  forecast <- record_of(x, "forecast")
  past <- reopen(forecast$past)
  compiled <- past$model$compiled
  lacking <- setdiff(if (!is.null(variables)) choose_variables(variables, compiled), x$variable)
  if (length(lacking) > 0) x <- forecast_again(forecast, c(unique(x$variable), lacking))
  if (!is.null(past$settings$estimated)) {
    past$draws_curves <- TRUE
    if (is.null(past$settings$smoother)) {
      smoother <- smoother_settings(
        past$model, past$settings$n_particles %||% 1000, 1, past$settings$seed %||% 0
      )
      past$settings <- add_reporting(smoother, forecast$level, FALSE)
      past$columns <- run_of(run_again(past, NULL))$columns
    }
  }
  held <- held_out(past, data) %||% forecast$held_out
  keys <- if (!is.null(past$data$ids)) id_keys(x[[1]])
  rows_of <- function(variable, key) {
    own <- if (is.null(key)) TRUE else keys == key
    x[x$variable == variable & !is.na(x$mean) & own, c("time", summary_names)]
  }
  panels <- result_panels(past, unique(keys), variables, subjects, unique(x$variable))
  lapply(panels, function(panel) {
    panel$ahead <- rows_of(panel$label, panel$subject)
    direct <- compiled$series[which(measured_states(compiled) == panel$label)]
    panel$data_ahead <- lapply(direct, rows_of, panel$subject)
    seen <- intersect(c(direct, panel$label), value_columns(held))
    is_own <- as.double(held$time) > max(as.double(panel$line$time), -Inf) & (
      is.null(held$.id) | id_keys(held$.id %||% "") %in% panel$subject
    )
    if (length(seen) > 0) {
      panel$held_out <- list(
        time = rep(held$time[is_own], length(seen)),
        value = unlist(take_lines(held[seen], is_own), use.names = FALSE)
      )
    }
    panel
  })
}
