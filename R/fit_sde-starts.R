# Searches from several starts, and the distinct peaks that they reach.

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

# A search without what belongs to this process, or NULL for a start at which the model is invalid
# or hopeless.
try_plan <- function(values, search, leads_only) {
  found <- tryCatch(
    run_plan(search, values, leads_only),
    implicitpf_error_params = function(error) NULL, implicitpf_error_stopped = function(error) NULL
  )
  if (is.null(found)) {
    return(NULL)
  }
  found$likelihood <- found$likelihood[c("name", "effort", "settings", "block")]
  found[!names(found) %in% c("laplace", "monitor")]
}

is_same_peak <- function(a, b) {
  errors <- sqrt(rough_variances(a$optimum))
  slack <- tuning$peak_gap + 4 * sqrt(a$log_lik[2]^2 + b$log_lik[2]^2)
  parameters <- replace(a$optimum$parameters, "values", b$parameters["values"])
  isTRUE(abs(a$log_lik[1] - b$log_lik[1]) < slack) &&
    all(abs(suppressWarnings(pack(parameters)) - a$optimum$point) < errors / 2, na.rm = TRUE)
}

# By falling likelihood, each with the number of `starts` that led to it. Of those that reach one
# peak, the first stands for them.
distinct_peaks <- function(searches) {
  peaks <- list()
  for (search in searches[lengths(searches) > 0]) {
    known <- Position(function(peak) is_same_peak(peak, search), peaks)
    if (is.na(known)) {
      peaks <- c(peaks, list(search))
    } else {
      peaks[[known]]$starts <- peaks[[known]]$starts + search$starts
    }
  }
  peaks[order(-vapply(peaks, function(peak) peak$optimum$value, 0))]
}

# Many starts share a few peaks of the first stage, so only those are taken further.
peaks_from <- function(starts, search) {
  peaks <- distinct_peaks(map_runs(starts, try_plan, search = search, leads_only = TRUE))
  is_done <- vapply(peaks, function(peak) peak$verdict == "accepted", NA)
  c(peaks[is_done], map_runs(peaks[!is_done], finish_peak, search = search))
}

# A scale is level near its bound, so such parameters begin from the user's start again.
finish_peak <- function(peak, search) {
  free <- peak$optimum$parameters$free
  search$starts <- peak$starts
  try_plan(replace(peak$parameters$values, !free, search$start[!free]), search, FALSE)
}

# Whether a search may have ended on a plateau, from which another start would do better.
is_on_plateau <- function(search) {
  optimum <- search$optimum
  !search$likelihood$is_noisy && (ncol(optimum$flat) > 0 || !all(optimum$parameters$free))
}

find_peaks <- function(search, n_starts) {
  scatter <- function(count) {
    scatter_starts(search$parameters$space, search$start, count, search$problem$settings$seed)
  }
  peaks <- if (n_starts > 1) peaks_from(c(list(search$start), scatter(n_starts - 1)), search)
  peaks <- distinct_peaks(peaks)
  if (length(peaks) > 0) {
    return(peaks)
  }
  first <- run_plan(search, search$start) %||% refuse_hopeless_start(search$problem, search$start)
  if (!is_on_plateau(first)) {
    return(list(first))
  }
  others <- distinct_peaks(map_runs(scatter(tuning$further_starts), try_plan, search = search, leads_only = TRUE))
  lead <- first$stages$log_lik[1] + tuning$peak_gap
  best <- if (length(others) > 0 && others[[1]]$stages$log_lik[1] > lead) others[[1]]
  if (!is.null(best) && best$verdict != "accepted") best <- finish_peak(best, search)
  distinct_peaks(list(first, best))
}

peak_table <- function(peaks) {
  each <- function(f, type) vapply(peaks, f, type)
  values <- do.call(rbind, lapply(peaks, function(peak) peak$parameters$values))
  c(
    list(
      .peak = seq_along(peaks), .starts = each(function(peak) peak$starts, 0L),
      .converged = each(function(peak) peak$optimum$status == "converged", NA)
    ),
    matrix_columns(unname(values), colnames(values)),
    list(log_lik = each(function(peak) peak$log_lik[1], 0))
  )
}
