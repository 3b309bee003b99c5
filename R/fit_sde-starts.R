# Searches from several starts, and the distinct peaks that they reach.

# A Latin hypercube around the values, with the sd `spread` on the scale of a parameter's bounds or
# of the logarithm of its size.
scatter_starts <- function(parameters, count, seed, spread = 1) {
  space <- parameters$space
  start <- parameters$values
  point <- to_point(space, start)
  normals <- t(vapply(seq_along(start), function(j) {
    spread * stats::qnorm((rank(core_fit_uniforms(seed, 50 + j, count)) - 0.5) / count)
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

# The likeliest first, each with the number of `starts` that led to it. Of those that lead to one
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

# A scale is level near its bound, so such parameters begin from the user's start again.
finish_peak <- function(peak, search) {
  free <- peak$optimum$parameters$free
  search$starts <- peak$starts
  try_plan(replace(peak$parameters$values, !free, search$start[!free]), search, FALSE)
}

# The best lead from further starts, or NULL. A search that ends flat may be on a plateau, whose way
# out is far off. It takes starts until few of their maxima are new (Boender and Rinnooy Kan 1987).
further_lead <- function(search, first) {
  is_flat <- ncol(first$optimum$flat) > 0
  work <- run_steps(search$problem) * length(search$start) *
    if (first$likelihood$name == "exact") 1 else method_table$auto$step_cost
  count <- max(
    tuning$further_starts[1], is_flat * min(tuning$further_starts[2], tuning$restart_work %/% work)
  )
  starts <- scatter_starts(
    search$parameters, count, search$problem$settings$seed, if (is_flat) tuning$wide_spread else 1
  )
  leads <- NULL
  for (batch in in_batches(starts, 4)) {
    leads <- c(leads, map_runs(batch, try_plan, search = search, leads_only = TRUE))
    maxima <- vapply(leads, function(lead) lead$optimum$value %||% -Inf, 0)
    if (max(maxima) > first$lead + tuning$peak_gap) {
      return(leads[[which.max(maxima)]])
    }
    known <- 1 + sum(diff(sort(maxima[maxima > -Inf])) > 1)
    if (length(leads) > 2 * known^2 + 3 * known + 2) break
  }
  NULL
}

find_peaks <- function(search, n_starts) {
  starts <- if (n_starts > 1) {
    c(
      list(search$start),
      scatter_starts(search$parameters, n_starts - 1, search$problem$settings$seed)
    )
  }
  # Many starts share a few peaks of the first stage, so only those are taken further.
  leads <- distinct_peaks(map_runs(starts, try_plan, search = search, leads_only = TRUE))
  peaks <- distinct_peaks(map_runs(leads, finish_peak, search = search))
  if (length(peaks) > 0) {
    return(peaks)
  }
  first <- run_plan(search, search$start) %||% refuse_hopeless_start(search$problem, search$start)
  is_sound <- ncol(first$optimum$flat) == 0 && all(first$optimum$parameters$free)
  lead <- if (!is_sound && !first$likelihood$is_noisy) further_lead(search, first)
  distinct_peaks(list(first, if (!is.null(lead)) finish_peak(lead, search)))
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
