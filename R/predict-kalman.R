# A Kalman filter's forecasts, from its mean and covariance.

forecast_moments <- function(model, data, starts, settings, report) {
  compiled <- model$compiled
  kalman <- list(method = "kalman", threads = 1L, state = starts[[1]]$last)
  task <- prepare_run(model, data, NULL, kalman)
  series <- match(settings$variables, compiled$series)
  drawn <- which(!is.na(series))
  nodes <- replace(
    compiled$reportable[settings$variables], drawn, locations(compiled)[series[drawn]]
  )
  families <- compiled$families[series]
  logged <- which(families == "lognormal")
  summaries <- vector("list", length(data$clock))
  watch <- function(row, mean, root) {
    when <- row_occasions(data, row)
    moments <- linearise(task, nodes, mean, root, when)
    variance <- colSums(moments$loadings^2)
    variance[drawn] <- variance[drawn] + error_variances(task, mean, when)[series[drawn]]
    mean <- ifelse(families %in% "wrapped_normal", unwrap(moments$mean, 0), moments$mean)
    margin <- stats::qnorm((1 + settings$level) / 2) * sqrt(variance)
    summary <- rbind(mean, sqrt(variance), mean - margin, mean + margin)
    scale <- exp(mean[logged] + variance[logged] / 2)
    summary[1:2, logged] <- rbind(scale, scale * sqrt(expm1(variance[logged])))
    summary[3:4, logged] <- exp(summary[3:4, logged])
    summaries[[row]] <<- summary
    NULL
  }
  reports <- call_core(core_kalman(task, kalman, report, watch))$reports
  summaries[reports$row[reports$columns$log_lik == -Inf]] <- list(NULL)
  rows <- forecast_rows(data, starts[[1]])
  failed <- rows[vapply(summaries[rows], function(summary) is.null(summary) || anyNA(summary), NA)]
  if (length(failed) > 0) caution("failures", describe_kalman_stop(show_rows(data, failed[1])))
  if (length(failed) == 0) warn_of_instability(reports$unstable, model, data)
  summaries
}

# The nodes of the series' means on their Gaussian scales.
locations <- function(compiled) {
  parts <- gather(lapply(
    compiled$observations, function(part) list(place = part$place, node = part$arguments[, 1])
  ))
  parts$node[order(parts$place)]
}

# The `mean` of some nodes, and the `loadings` whose cross product is their covariance, linearised
# about the state's `mean`. `root` is a root of the state's covariance.
linearise <- function(bound, nodes, mean, root, when) {
  slopes <- matrix(evaluate_nodes(bound, nodes, t(mean), when, by = "state"), length(mean))
  list(mean = c(evaluate_nodes(bound, nodes, t(mean), when)), loadings = crossprod(root, slopes))
}

error_variances <- function(bound, mean, when) {
  sds <- numeric(length(bound$compiled$series))
  nodes <- rep(zero_node, length(sds))
  for (part in bound$compiled$observations) {
    if (!is.null(part$cov)) sds[part$place] <- sqrt(diag(covariance_at(bound, part, when)))
    if (ncol(part$arguments) == 2) nodes[part$place] <- part$arguments[, 2]
  }
  sds <- sds + c(evaluate_nodes(bound, nodes, t(mean), when))
  ifelse(sds < 0, NaN, sds^2)
}
