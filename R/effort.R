# What the default does when it is left to choose its effort and its first run fails a check. It
# makes ever larger runs of the subjects in doubt, by the wide filter and by its guides, until two
# independent ones agree and no other has found a better path.
#
# `run_with(subjects, effort)` gives the core's result for some subjects, where `effort` holds the
# settings that differ from the first run's.

may_spend <- function(n_particles, settings) {
  is.null(n_particles) && method_of(settings)$chooses_lag && is.null(settings$lag)
}

# The first run's `result` with what was found in its place, the `findings` that still stand, and
# the greatest effort that was `spent` on any of it.
settle_doubts <- function(result, findings, run_with, task, data, settings) {
  reports <- result$reports
  stops <- reports$row[reports$columns$log_lik == -Inf]
  rows_of <- function(class) {
    unlist(lapply(findings, function(found) if (found$class == class) found$rows))
  }
  collapsed <- c(stops, rows_of("collapse"))
  subjects <- sort(unique(data$subject[c(collapsed, rows_of("track"))]))
  ladder <- ladder_of_efforts(task, data, subjects, reports, settings)
  subject_rows <- split(seq_along(data$subject), data$subject)
  verdicts <- lapply(subjects, function(subject) {
    rows <- subject_rows[[subject]]
    try_effort <- function(effort) {
      found <- try_wild(run_with(subject, effort), task)
      if (!is.null(found)) new_trial(found, rows, 1L, length(rows), effort, settings)
    }
    first <- new_trial(result, rows, subject, length(data$subject), settings["method"], settings)
    verdict <- climb_ladder(first, ladder, try_effort, length(subjects))
    verdict$rows <- rows[!rows_to_keep(first, verdict, rows %in% collapsed)]
    c(verdict, list(subject = subject))
  })
  taken <- Filter(function(verdict) length(verdict$rows) > 0, verdicts)
  efforts <- lapply(taken, function(verdict) verdict$best$effort)
  list(
    result = splice_runs(result, taken, data, settings),
    findings = standing_findings(findings, verdicts, data),
    spent = efforts[which.max(vapply(efforts, `[[`, 0, "size"))][1][[1]]
  )
}

# The wide filter goes to states that the user's own code may refuse, or warn of.
try_wild <- function(code, task) {
  if (is.null(task$compiled$functions)) {
    return(code)
  }
  tryCatch(suppressWarnings(code), error = function(error) NULL)
}

# The rungs of `tuning$ladder` that time and memory allow, as settings.
ladder_of_efforts <- function(task, data, subjects, reports, settings) {
  steps <- steps_by_row(task$schedule)
  is_doubted <- data$subject %in% subjects
  states <- as.double(task$compiled$state_count)
  # A smoother stores its rows, so it may have to take its particles in several passes.
  numbers <- states
  if (!is.null(settings$smoother)) {
    each <- states + 3 + core_facts(task$core)$most_noises * steps
    numbers <- max(rowsum(each[is_doubted], data$subject[is_doubted]))
  }
  repeats <- if (isTRUE(settings$may_track)) mean(reports$columns$lag) + 1 else 1
  cost_of <- function(method, size) {
    facts <- method_table[[method]]
    (size * facts$step_cost + facts$plan_cost) * if (facts$guided) repeats else 1
  }
  most <- max(
    tuning$effort_work / (sum(steps[is_doubted]) * states),
    tuning$rung_growth * cost_of(settings$method, settings$n_particles)
  )
  efforts <- Map(function(is_wide, growth, number) {
    method <- if (is_wide) "wide" else settings$method
    size <- growth * settings$n_particles
    passes <- ceiling(size * numbers / tuning$effort_numbers)
    fits <- if (is.null(settings$smoother)) passes == 1 else size / passes > settings$n_particles
    if (fits && cost_of(method, size) <= most) {
      c(
        list(
          method = method, size = size, cloud_size = as.integer(size / passes),
          passes = as.integer(passes), replicate = settings$replicate + 100L * number
        ),
        if (is_wide) list(lag = 0L, may_track = FALSE, resampling = "systematic")
      )
    }
  }, tuning$ladder$is_wide, tuning$ladder$growth, seq_along(tuning$ladder$growth))
  Filter(Negate(is.null), efforts)
}

# What is compared of one subject's `rows`. It is the `place`th of the subjects in `result`, which
# has `total` rows. A filter has a log-likelihood up to each row, and other runs have only the last.
new_trial <- function(result, rows, place, total, effort, settings) {
  reports <- result$reports
  added <- reports$columns$log_lik[match(rows, reports$row)]
  log_lik <- cumsum(replace(added, is.na(added), -Inf))
  trial <- list(
    result = result, effort = effort, is_wide = effort$method == "wide",
    log_lik = if (isTRUE(settings$may_track)) log_lik else log_lik[length(rows)],
    unit = sqrt(max(length(rows) / 100, 1))
  )
  if (is.null(result$summaries)) {
    return(c(trial, se = sqrt(reports$variance[place])))
  }
  count <- length(result$summaries[[1]]) / total
  places <- block_places(if (place == 1) seq_along(rows) else rows, count)
  of <- function(column) matrix(column[places], count)
  c(trial, list(mean = of(result$summaries[[1]]), sd = of(result$summaries[[2]])))
}

# The most by which the log-likelihood of `a` is above that of `b`, for each root hundred rows.
lead_over <- function(a, b) max(a$log_lik - b$log_lik, 0, na.rm = TRUE) / a$unit

# At each row, or for all at once. Sds are compared over all the rows, as a faint mode that one
# run lacks for a row or two makes no other difference.
agreement <- function(a, b) {
  limits <- tuning$agreement
  gap <- abs(a$log_lik - b$log_lik)
  if (is.null(a$mean)) {
    se <- sqrt(sum(a$se^2, b$se^2, na.rm = TRUE))
    return(isTRUE(gap <= min(3 * se, limits[["log_lik"]] * a$unit)))
  }
  sd <- pmax(a$sd, b$sd) + 1e-9 * abs(a$mean)
  is_apart <- abs(a$mean - b$mean) > limits[["mean"]] * sd
  is_unlike <- abs(a$sd - b$sd) > limits[["sd"]] * sd
  if (mean(is_unlike, na.rm = TRUE) > limits[["unlike_rows"]]) is_apart <- is_apart | is_unlike
  (gap <= limits[["log_lik"]] * a$unit) %in% TRUE & colSums(is_apart, na.rm = TRUE) == 0
}

# The `best` trial, whether it `is_sound`, and whether a wide search has `found_no_better`. The
# pooled runs of a likelihood vouch for one another, and go on until all the `count` subjects in
# doubt are precise enough together.
climb_ladder <- function(first, ladder, try_effort, count) {
  trials <- list(first)
  lags_by <- function(trial) max(vapply(trials, lead_over, 0, trial))
  aim <- tuning$likelihood_error[["auto"]]
  verdict <- NULL
  is_hopeless <- FALSE
  for (effort in ladder) {
    is_wide <- effort$method == "wide"
    if (if (is_wide) is_hopeless else isTRUE(verdict$is_precise)) next
    trial <- try_effort(effort)
    if (is_wide) is_hopeless <- is.null(trial) || lags_by(trial) > tuning$agreement[["hopeless"]]
    if (is.null(trial)) next
    seconds <- Filter(function(other) all(agreement(trial, other)), trials)
    trials <- c(trials, list(trial))
    if (!is.null(verdict) && lags_by(verdict$best) > tuning$agreement[["lead"]]) verdict <- NULL
    is_sound <- if (is.null(trial$mean)) isTRUE(trial$se <= aim * trial$unit) else length(seconds) > 0
    if (!is_sound || lags_by(trial) > tuning$agreement[["lead"]]) next
    verdict <- list(
      best = trial, is_sound = TRUE, is_precise = !isTRUE(trial$se^2 * count > (aim * trial$unit)^2),
      found_no_better = any(vapply(c(seconds, list(trial)), `[[`, NA, "is_wide"))
    )
    if (verdict$is_precise && verdict$found_no_better) break
  }
  verdict %||% list(best = least_bad(trials), is_sound = FALSE, found_no_better = FALSE)
}

# Of the largest run of each method, the one that got furthest with the highest likelihood.
least_bad <- function(trials) {
  lasts <- trials[!duplicated(vapply(trials, `[[`, NA, "is_wide"), fromLast = TRUE)]
  is_beaten <- vapply(lasts, function(last) {
    max(vapply(trials, lead_over, 0, last)) > tuning$agreement[["lead"]]
  }, NA)
  if (all(is_beaten)) lasts <- trials
  scores <- vapply(lasts, function(trial) mean(trial$log_lik), 0)
  if (all(scores == -Inf)) trials[[1]] else lasts[[which.max(scores)]]
}

# A filter's first rows stand until its weights collapse or the best run disagrees, so later data
# change only those earlier estimates that were wrong. Other runs stand or fall whole.
rows_to_keep <- function(first, verdict, is_collapsed) {
  best <- verdict$best
  if (is.null(best$effort$size)) {
    return(rep(TRUE, length(is_collapsed)))
  }
  holds <- agreement(first, best) & !is_collapsed & !isTRUE(first$se > best$se)
  if (length(first$log_lik) > 1) cumsum(!holds) == 0 else rep(all(holds), length(holds))
}

# A sound run ends the doubt of a collapse, but only a wide search can end that of a lost track.
standing_findings <- function(findings, verdicts, data) {
  subjects_where <- function(test) vapply(Filter(test, verdicts), `[[`, 0L, "subject")
  is_open <- function(verdict) !verdict$is_sound && length(verdict$rows) > 0
  cleared <- list(
    collapse = subjects_where(function(verdict) verdict$is_sound || is_open(verdict)),
    track = subjects_where(function(verdict) verdict$found_no_better)
  )
  standing <- lapply(findings, function(found) {
    rows <- found$rows[!data$subject[found$rows] %in% cleared[[found$class]]]
    finding(found$class, rows, found$says)
  })
  open <- Filter(is_open, verdicts)
  unsettled <- finding(
    "collapse", vapply(open, function(verdict) verdict$rows[1], 0L),
    "The first run failed its checks, and far larger ones still differ, from %s on."
  )
  c(unlist(standing, recursive = FALSE), unsettled)
}
