# A Kalman filter's forecasts, from its mean and covariance.

forecast_moments <- function(model, data, starts, settings, report) {
  compiled <- model$compiled
  kalman <- c(
    list(method = "kalman", threads = 1L, state = starts[[1]]$last),
    list(level = settings$level, probs = settings$probs)
  )
  task <- prepare_run(model, data, starts[[1]]$params, kalman[1:2])
  series <- match(settings$variables, compiled$series)
  drawn <- which(!is.na(series))
  nodes <- replace(
    compiled$reportable[settings$variables], drawn, locations(compiled)[series[drawn]]
  )
  task$variables <- c(nodes, compiled$state_nodes)
  result <- call_core(core_kalman(task, kalman, report))
  reports <- result$reports
  ahead <- which(rank_in_subject(data$subject) > starts[[1]]$known[data$subject])
  # By column of the summary, variable and row.
  table <- array(
    do.call(rbind, result$summaries),
    c(length(result$summaries), length(task$variables), length(ahead))
  )
  means <- t(matrix(table[1, -seq_along(nodes), ], ncol = length(ahead)))
  errors <- error_variances(task, means, row_occasions(data, ahead))
  for (j in drawn) {
    table[, j, ] <- gaussian_observation(
      compiled$families[series[j]], table[1, j, ], table[2, j, ]^2 + errors[, series[j]], settings
    )
  }
  summaries <- vector("list", length(data$clock))
  summaries[ahead] <- asplit(table[, seq_along(nodes), , drop = FALSE], 3)
  rows <- forecast_rows(data, starts[[1]])
  failed <- rows[vapply(summaries[rows], anyNA, NA)]
  if (length(failed) > 0) {
    caution("failures", describe_kalman_stop(show_rows(data, failed[1]), model))
  }
  if (length(failed) == 0) warn_of_instability(reports$unstable, model, data)
  summaries
}

# A column of its summary for each `mean` and `variance` on the family's Gaussian scale.
gaussian_observation <- function(family, mean, variance, settings) {
  if (family == "wrapped_normal") mean <- unwrap(mean, 0)
  quantiles <- t(mean + outer(sqrt(variance), stats::qnorm(summary_probabilities(settings))))
  if (family != "lognormal") {
    return(rbind(mean, sqrt(variance), quantiles))
  }
  scale <- exp(mean + variance / 2)
  rbind(scale, scale * sqrt(expm1(variance)), exp(quantiles))
}

# The nodes of the series' means on their Gaussian scales.
locations <- function(compiled) {
  parts <- gather(lapply(
    compiled$observations, function(part) list(place = part$place, node = part$arguments[, 1])
  ))
  parts$node[order(parts$place)]
}

# A row for each row of `states`, and a column for each series.
error_variances <- function(bound, states, when) {
  nodes <- rep(zero_node, length(bound$compiled$series))
  is_sd <- logical(length(nodes))
  for (part in bound$compiled$observations) {
    if (!is.null(part$cov)) nodes[part$place] <- diag(part$cov)
    if (ncol(part$arguments) == 2) nodes[part$place] <- part$arguments[, 2]
    is_sd[part$place] <- is.null(part$cov)
  }
  spreads <- evaluate_nodes(bound, nodes, states, when)
  ifelse(spreads < 0, NaN, spreads^(1 + is_sd[col(spreads)]))
}
