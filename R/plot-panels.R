# The panels of a result's states and series: see plot-draw.R. A subject's has its key as `subject`.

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
result_panels <- function(run, variables, subjects, keys = run$data$keys,
                          offered = unique(run$columns$variable)) {
  compiled <- run$model$compiled
  reported <- unique(run$columns$variable)
  keys <- choose_subjects(subjects, keys, 12)
  if (!is.null(variables)) {
    variables <- choose_some(choose_variables(variables, compiled), offered, "variables")
  } else if (!is.null(keys)) {
    variables <- c(if (all(compiled$states %in% offered)) observed_variables(compiled), offered)[1]
  } else {
    if (all(reported %in% offered)) offered <- reported
    variables <- choose_some(NULL, offered, "variables", 6)
  }
  estimates <- estimates_of(run, variables, if (!is.null(keys)) intersect(keys, run$data$keys))
  if (!is.null(keys)) {
    owners <- id_keys(estimates[[1]])
    return(do.call(c, lapply(keys, function(key) {
      lapply(variables, variable_panel, estimates[owners == key, ], run, key)
    })))
  }
  adds_series <- identical(reported, c(compiled$states, compiled$effects)) &&
    all(variables %in% reported)
  c(lapply(variables, variable_panel, estimates, run), if (adds_series) indirect_panels(run))
}

# Each series, or the state that it measures directly, in whose panel its data are drawn.
observed_variables <- function(compiled) {
  measured <- measured_states(compiled)
  intersect(ifelse(is.na(measured), compiled$series, measured), names(compiled$reportable))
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
  is_exact <- model$scheme %in% c("exponential", "auto")
  if (!is_exact) parts <- pmin(parts, steps)
  each <- rep(seq_along(moving), pmax(parts - 1, 0))
  if (length(each) == 0) {
    return(NULL)
  }
  shares <- sequence(pmax(parts - 1, 0)) / parts[each]
  if (!is_exact) shares <- round(shares * steps[each]) / steps[each]
  clock <- segments$start[moving][each] + shares * lengths[each]
  unit <- diff(as_clock(with_kind(0:1, data$times), model$time_unit))
  times <- with_kind(
    as.double(data$times[row[each]]) - (data$clock[row[each]] - clock) / unit, data$times
  )
  with_role(list(time = times, .id = data$ids[subject[each]])[c(TRUE, !is.null(data$ids))], "extra")
}

estimate_curve <- function(rows, style = "mean") {
  new_curve(style, rows$time, rows$mean, rows$lower %||% NA, rows$upper %||% NA, key = style)
}

variable_panel <- function(variable, estimates, run, key = NULL) {
  compiled <- run$model$compiled
  data <- run$data
  series <- which(measured_states(compiled) == variable | compiled$series == variable)
  records <- which(data$subject[data$row_of] == if (is.null(key)) 1 else match(key, data$keys))
  values <- data$values[series, records, drop = FALSE]
  curves <- list(
    data = new_curve("data", data$times[data$row_of[records[col(values)]]], values, key = "data"),
    mean = estimate_curve(estimates[estimates$variable == variable, ])
  )
  title <- if (!is.null(key)) paste(data$design$names$id, key)
  new_panel(variable, curves, subject = key, title = title)
}

# The first few series that measure no state directly, at the states' medians. The mean of a regime
# is no value that it can take.
indirect_panels <- function(run, most = 3) {
  compiled <- run$model$compiled
  indirect <- utils::head(which(is.na(measured_states(compiled)) & !is.na(compiled$centres)), most)
  rows <- shown_rows(run$data)
  states <- matrix(stored_medians(run), length(rows), byrow = TRUE)
  centres <- evaluate_nodes(
    bind_model(run$model), compiled$centres[indirect], states, row_occasions(run$data, rows)
  )
  lapply(seq_along(indirect), function(i) {
    name <- compiled$series[indirect[i]]
    typical <- data.frame(time = run$data$times[rows], variable = name, mean = centres[, i])
    variable_panel(name, typical, run)
  })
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
  panels <- result_panels(past, variables, subjects, unique(keys), unique(x$variable))
  lapply(panels, function(panel) {
    is_own <- if (is.null(keys)) TRUE else keys == panel$subject
    continue_panel(panel, x[!is.na(x$mean) & is_own, ], held, compiled)
  })
}

# Adds the `rows` of a forecast from the last estimate on, the limits of new data, and any that are
# `held` out.
continue_panel <- function(panel, rows, held, compiled) {
  direct <- compiled$series[which(measured_states(compiled) == panel$label)]
  past <- panel$curves$mean
  ahead <- estimate_curve(rows[rows$variable == panel$label, ], "forecast")
  if (!all(is.na(past$lower))) {
    for (part in c("x", "y", "lower", "upper")) {
      ahead[[part]] <- c(past[[part]][length(past$x)], ahead[[part]])
    }
  }
  limits <- lapply(direct, function(name) {
    own <- rows[rows$variable == name, ]
    lapply(own[c("lower", "upper")], new_curve, style = "limit", x = own$time)
  })
  times <- as.double(held$time)
  shown <- times > max(as.double(past$x), -Inf) & times <= max(as.double(ahead$x), -Inf)
  if (!is.null(held$.id)) shown <- shown & id_keys(held$.id) %in% panel$subject
  seen <- lapply(intersect(c(direct, panel$label), value_columns(held)), function(name) {
    new_curve("held_out", held$time[shown], held[[name]][shown], key = "held out")
  })
  curves <- c(panel$curves, list(forecast = ahead), do.call(c, limits), seen)
  new_panel(panel$label, curves, title = panel$title)
}
