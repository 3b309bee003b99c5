# A Kalman filter's forecasts, from its mean and covariance.

forecast_moments <- function(run, data, level, report) {
  bound <- prepare_run(run$model, data)
  families <- series_families(bound$compiled)
  logged <- length(bound$compiled$states) + which(families == "lognormal")
  summaries <- list()
  watch <- function(row, mean, root) {
    seen <- predict_gaussian(bound, mean, root, data, row)
    location <- ifelse(families == "wrapped_normal", unwrap(seen$mean, 0), seen$mean)
    mean <- c(mean, location)
    sd <- sqrt(pmax(c(rowSums(root^2), diag(seen$covariance)), 0))
    margin <- stats::qnorm((1 + level) / 2) * sd
    summary <- rbind(mean, sd, mean - margin, mean + margin)
    scale <- exp(mean[logged] + sd[logged]^2 / 2)
    summary[1:2, logged] <- rbind(scale, scale * sqrt(expm1(sd[logged]^2)))
    summary[3:4, logged] <- exp(summary[3:4, logged])
    summaries[[length(summaries) + 1]] <<- summary
  }
  result <- run_kalman(run$model, bound, report, run$state, watch)
  summaries <- summaries[seq_along(result$log_lik)]
  sound <- vapply(summaries, function(summary) !anyNA(summary), NA)
  done <- length(run$data$clock) + match(FALSE, c(sound, FALSE)) - 1
  if (done < length(data$clock)) caution("failures", describe_kalman_stop(data, done))
  summaries
}

# The mean and covariance of all the series on their Gaussian scales, linearised about `mean`.
# `root` is a root of the state's covariance.
predict_gaussian <- function(bound, mean, root, data, row) {
  compiled <- bound$compiled
  nodes <- unlist(lapply(compiled$observations, function(part) {
    part$arguments[seq_along(part$series)]
  }))
  at_mean <- function(nodes, ...) c(evaluate_nodes(bound, nodes, t(mean), data, row, ...))
  values <- matrix(at_mean(c(nodes, compiled$gaussian$spreads)), ncol = 2)
  slopes <- matrix(at_mean(nodes, by = "state"), length(mean))
  errors <- diag(ifelse(values[, 2] < 0, NaN, values[, 2]^2), length(nodes))
  if (length(bound$covariance) > 0) errors <- errors + bound$covariance
  list(mean = values[, 1], covariance = crossprod(crossprod(root, slopes)) + errors)
}
