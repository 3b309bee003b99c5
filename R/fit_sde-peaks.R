# The route that each search takes, and the best of several.

# The `route` of the result is "exact", "laplace", "corrected" or "filter". Unless it is `thorough`
# it stops at Laplace's approximation where there is one. If it is the `only` search, the bias of
# the step is sure to be wanted, so a spare thread measures it while the filter confirms the peak.
search_from <- function(values, search, max_iterations, thorough = TRUE, only = FALSE) {
  search$values <- values
  laplace <- laplace_for(search$problem, values)
  if (is.null(laplace)) {
    return(search_by_filter(search, max_iterations))
  }
  is_final <- laplace$exact || method_of(search$problem$settings)$approximate
  for (convex in c(FALSE, TRUE)) {
    laplace$convex <- convex
    is_finite <- restart_laplace(laplace, search$values) > -Inf
    if (!is_finite && !is_final) break
    facts <- list(laplace = laplace, is_final = is_final, is_finite = is_finite)
    smooth <- maximise(c(search, facts), max_iterations)
    if (is_final || !thorough) {
      height <- smooth$optimum$height %||% log_lik_at(smooth, smooth$values)
      route <- if (laplace$exact) "exact" else "laplace"
      return(c(smooth, list(route = route, log_lik = c(height, 0))))
    }
    can_correct <- laplace$in_lanes && !is.null(smooth$optimum$root)
    corrected <- if (can_correct) correct_peak(smooth, max_iterations)
    if (!is.null(corrected)) {
      corrected$route <- "corrected"
      if (only) corrected$step_bias <- step_bias_later(corrected, search$space)
      corrected <- confirm_peak(corrected)
    }
    if (!is.null(corrected)) {
      return(c(corrected, list(laplace = smooth$laplace)))
    }
    nearer <- inside_bounds(smooth, values)
    if (log_lik_at(search, nearer) > log_lik_at(search, search$values)) search$values <- nearer
    if (!laplace$in_lanes || smooth$laplace$convex) break
  }
  search_by_filter(search, max_iterations)
}

search_by_filter <- function(search, max_iterations) {
  search <- maximise(search, max_iterations)
  search$runs <- runs_at(search$problem, search$values, 1:5)
  pooled <- pool_runs(search$runs, search$problem$data)
  is_random <- method_of(search$problem$settings)$particles
  c(search, list(route = "filter", log_lik = c(pooled[1], if (is_random) pooled[2] else 0)))
}

# A scale is level near its bound, so a new search takes those parameters from the `start` again.
inside_bounds <- function(search, start) {
  replace(search$values, search$pinned, start[search$pinned])
}

# A Latin hypercube around `start`. A parameter changes by a factor of up to about 5 on the scale
# of its bounds or of its size, and one that is 0 by about 1.
scatter_starts <- function(space, start, count, seed) {
  point <- to_point(space, start)
  normals <- t(vapply(seq_along(start), function(j) {
    stats::qnorm((rank(core_fit_uniforms(seed, 50 + j, count)) - 0.5) / count)
  }, numeric(count)))
  dim(normals) <- c(length(start), count)
  points <- point + normals
  scaled <- !space$bounded & point != 0
  points[scaled, ] <- (point * exp(normals))[scaled, ]
  lapply(seq_len(count), function(k) to_values(space, points[, k]))
}

# NULL for a start at which the model is invalid or hopeless.
try_search <- function(values, search, max_iterations, thorough) {
  found <- tryCatch(
    search_from(values, search, max_iterations, thorough),
    implicitpf_error_params = function(error) NULL, implicitpf_error_stopped = function(error) NULL
  )
  found[!names(found) %in% c("laplace", "tick")]
}

is_same_peak <- function(a, b) {
  errors <- sqrt(diag(value_covariance(a)$covariance))
  slack <- 0.05 + 4 * sqrt(a$log_lik[2]^2 + b$log_lik[2]^2)
  isTRUE(abs(a$log_lik[1] - b$log_lik[1]) < slack) &&
    all(abs(a$values - b$values) < errors / 2, na.rm = TRUE)
}

# By falling likelihood, each with the number of `starts` that led to it.
distinct_peaks <- function(searches) {
  searches <- searches[lengths(searches) > 0]
  peaks <- list()
  for (search in searches[order(-vapply(searches, function(one) one$log_lik[1], 0))]) {
    known <- Position(function(peak) is_same_peak(peak, search), peaks)
    if (is.na(known)) {
      peaks <- c(peaks, list(search))
    } else {
      peaks[[known]]$starts <- peaks[[known]]$starts + search$starts
    }
  }
  peaks
}

# Many starts share a few peaks of the approximation, so only those are taken further.
find_peaks <- function(search, n_starts, max_iterations) {
  start <- search$values
  search$starts <- 1L
  if (n_starts == 1) {
    return(list(search_from(start, search, max_iterations, only = TRUE)))
  }
  others <- scatter_starts(search$space, start, n_starts - 1, search$problem$settings$seed)
  peaks <- distinct_peaks(map_runs(
    c(list(start), others), try_search,
    search = search, max_iterations = max_iterations, thorough = FALSE
  ))
  if (length(peaks) == 0) refuse_hopeless_start(search$problem, start)
  is_rough <- vapply(peaks, function(peak) isFALSE(peak$is_final), NA)
  finished <- map_runs(
    peaks[is_rough], finish_peak,
    search = search, max_iterations = max_iterations
  )
  peaks <- distinct_peaks(c(peaks[!is_rough], finished))
  if (length(peaks) == 0) list(search_from(start, search, max_iterations)) else peaks
}

finish_peak <- function(peak, search, max_iterations) {
  search$starts <- peak$starts
  try_search(inside_bounds(peak, search$values), search, max_iterations, TRUE)
}

peak_table <- function(peaks) {
  each <- function(f, type) vapply(peaks, f, type)
  labels <- names(peaks[[1]]$values)
  c(
    list(
      .peak = seq_along(peaks), .starts = each(function(peak) peak$starts, 0L),
      .converged = each(function(peak) peak$optimum$settled, NA)
    ),
    lapply(stats::setNames(nm = labels), function(name) each(function(p) p$values[[name]], 0)),
    list(log_lik = each(function(peak) peak$log_lik[1], 0))
  )
}

#' @export
diagnostics.implicitpf_mle <- function(fit, ...) { # nolint: object_name_linter. An S3 method.
  check_dots()
  new_frame(estimation_of(fit)$peaks)
}
