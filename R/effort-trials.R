# Compares the runs of one subject, each a trial, and says which to believe. See effort.R.

# The subject has these `lines` of the reports in `result`, these `rows` of its summaries, and this
# `place` among its subjects. A filter has a log-likelihood up to each row, and others have one.
new_trial <- function(result, lines, rows, place, effort, settings) {
  columns <- result$reports$columns
  added <- columns$log_lik[lines]
  log_lik <- cumsum(replace(added, is.na(added), -Inf))
  trial <- list(
    result = result, effort = effort, is_wide = effort$method == "wide",
    is_exact = !any(columns$approximate[lines] %in% 1), ess = min(columns$ess[lines]),
    ancestors = if (isTRUE(settings$has_frozen)) min(columns$ancestors[lines], Inf, na.rm = TRUE),
    distinct = min(columns$distinct[lines], Inf),
    log_lik = if (isTRUE(settings$may_track)) log_lik else log_lik[length(lines)],
    unit = sqrt(max(length(lines) / 100, 1))
  )
  if (is.null(result$summaries)) {
    return(c(trial, se = sqrt(result$reports$variance[place])))
  }
  count <- settings$variable_count
  of <- function(column) matrix(column[block_places(rows, count)], count)
  c(trial, list(mean = of(result$summaries[[1]]), sd = of(result$summaries[[2]])))
}

# The most by which a log-likelihood among `trials` is above that of `trial`, for each root hundred
# rows.
deficit <- function(trial, trials) {
  leads <- lapply(trials, function(other) other$log_lik - trial$log_lik)
  max(unlist(leads), 0, na.rm = TRUE) / trial$unit
}

is_hopeless <- function(trial, trials) {
  deficit(trial, trials) > effort_limits$agreement[["hopeless"]]
}

# Renewed particles have a biased likelihood, so only a very large lead of theirs counts.
is_beaten <- function(trial, trials) {
  exact <- Filter(function(other) other$is_exact, trials)
  deficit(trial, exact) > effort_limits$agreement[["lead"]] || is_hopeless(trial, trials)
}

# At each row, or for all at once. Sds are compared over all the rows, as a faint mode that one
# run lacks for a row or two makes no other difference.
agreement <- function(a, b) {
  limits <- effort_limits$agreement
  gap <- abs(a$log_lik - b$log_lik)
  most <- limits[["log_lik"]] * a$unit
  if (is.null(a$mean)) {
    return(isTRUE(gap <= min(3 * sqrt(sum(a$se^2, b$se^2, na.rm = TRUE)), most)))
  }
  sd <- pmax(a$sd, b$sd) + 1e-9 * abs(a$mean)
  is_apart <- abs(a$mean - b$mean) > limits[["mean"]] * sd
  usual <- apply(sd, 1, stats::median, na.rm = TRUE)
  is_unlike <- abs(a$sd - b$sd) > limits[["sd"]] * pmax(sd, usual / 2)
  are_many <- sum(is_unlike, na.rm = TRUE) > limits[["unlike_rows"]] * length(sd)
  is_apart <- is_apart | (is_unlike & are_many)
  (gap <= most) %in% TRUE & colSums(is_apart, na.rm = TRUE) == 0
}

aim_of <- function(trial) effort_limits$likelihood_error[["auto"]] * trial$unit

# Whether a pooled likelihood is above the first run's. Wide runs of a model that fits poorly are
# mostly a little low, and now and then well too high, so it takes many standard errors to be sure.
is_higher <- function(trial, first) {
  se <- sqrt(sum(first$se^2, trial$se^2, na.rm = TRUE))
  isTRUE(trial$log_lik - first$log_lik > effort_limits$agreement[["sure"]] * se)
}

# The verdict if the last of `trials` is to be believed, or NULL. The pooled runs of a likelihood
# vouch for one another. It `is_precise` once the `count` subjects in doubt would be together,
# unless it `is_unsure` whether a precise first run was too low.
vouch_for_last <- function(trials, count) {
  last <- trials[[length(trials)]]
  alike <- Filter(function(other) all(agreement(last, other)), utils::head(trials, -1))
  aim <- aim_of(last)
  is_sound <- if (is.null(last$mean)) isTRUE(last$se <= aim) else length(alike) > 0
  # Smoothers with few distinct paths agree in lacking the rare ones.
  is_whole <- all(last$log_lik > -Inf) && last$distinct > effort_limits$agreement[["healthy_ess"]]
  if (is_sound && is_whole && !is_beaten(last, trials)) {
    first <- trials[[1]]
    is_unsure <- is.null(last$mean) && isTRUE(first$se <= aim) &&
      last$log_lik - first$log_lik > aim && !is_higher(last, first)
    list(
      best = last, is_sound = TRUE, is_precise = !isTRUE(last$se^2 * count > aim^2) && !is_unsure,
      is_unsure = is_unsure,
      found_no_better = last$is_wide || any(vapply(alike, `[[`, NA, "is_wide"))
    )
  }
}

# The `best` trial, whether it `is_sound`, and whether a wide search has `found_no_better`. A first
# run that is not `in_doubt` stands unless it is beaten, or healthy wide runs agree against it.
climb_ladder <- function(first, ladder, try_effort, in_doubt, count) {
  trials <- list(first)
  verdict <- NULL
  tries_wide <- TRUE
  for (effort in ladder) {
    is_wide <- effort$method == "wide"
    if (!if (is_wide) tries_wide else in_doubt && !isTRUE(verdict$is_precise)) next
    trial <- try_effort(effort)
    if (is.null(trial)) next
    trials <- c(trials, list(trial))
    if (!is.null(verdict) && is_beaten(verdict$best, trials)) verdict <- NULL
    verdict <- vouch_for_last(trials, count) %||% verdict
    in_doubt <- in_doubt || is_beaten(first, trials) || isTRUE(verdict$is_unsure)
    if (is_wide) tries_wide <- is_promising(trial, trials, in_doubt)
    if (isTRUE(verdict$is_precise) && verdict$found_no_better) break
  }
  best <- if (in_doubt) least_bad(trials)
  verdict %||% list(best = best %||% first, is_sound = FALSE, found_no_better = FALSE)
}

# Whether a larger wide run could settle anything. It never renews a state that has no noise, and
# its distinct paths grow no faster than its size.
is_promising <- function(trial, trials, in_doubt) {
  if (in_doubt) {
    return(!is_hopeless(trial, trials))
  }
  least <- min(trial$ess, trial$ancestors, 4 * trial$distinct)
  isTRUE(least > effort_limits$agreement[["healthy_ess"]]) && !is_beaten(trial, trials)
}

# Of the largest run of each method, the wide one unless it has collapsed, as it needs no search.
# If both are beaten, the run with the highest likelihood. NULL if all stopped.
least_bad <- function(trials) {
  lasts <- trials[!duplicated(vapply(trials, `[[`, NA, "is_wide"), fromLast = TRUE)]
  standing <- Filter(function(trial) !is_beaten(trial, trials), lasts)
  is_spread <- function(trial) trial$is_wide && isTRUE(trial$ess > trust_limits[["states"]])
  if (length(standing) > 0) trials <- standing
  scores <- vapply(trials, function(trial) mean(trial$log_lik), 0)
  if (any(scores > -Inf)) Find(is_spread, standing) %||% trials[[which.max(scores)]]
}

# A filter's first rows stand until its weights collapse or the best run disagrees, so later data
# change only those earlier estimates that were wrong. Other runs stand or fall whole.
rows_to_keep <- function(first, best, is_collapsed) {
  if (is.null(best$effort$size)) {
    return(rep(TRUE, length(is_collapsed)))
  }
  holds <- if (is.null(first$mean)) {
    enough <- max(best$se, min(2 * best$se, aim_of(first)))
    is_trusted <- !any(is_collapsed) || isTRUE(first$se < best$se)
    rep(is_trusted && !is_higher(best, first) && !isTRUE(first$se > enough), length(is_collapsed))
  } else {
    agreement(first, best) & !is_collapsed
  }
  if (length(first$log_lik) > 1) cumsum(!holds) == 0 else rep(all(holds), length(holds))
}
