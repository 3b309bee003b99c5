# What the default does when it is left to choose its effort and its first run fails a check. It
# makes ever larger runs of the subjects in doubt, by the wide filter and by its guides, until two
# independent ones agree and no other has found a better path.
#
# `run_with(subjects, effort)` gives the core's result for some subjects, where `effort` holds the
# settings that differ from the first run's.

wide_settings <- list(method = "wide", lag = 0L, may_track = FALSE, resampling = "systematic")

may_spend <- function(n_particles, settings) {
  is.null(n_particles) && method_of(settings)$chooses_lag && is.null(settings$lag)
}

# A run that is far from linear can miss a mode and still pass its checks. So the subjects of its
# `suspect` rows get a wide run regardless, those with the most modes first. The user's own code is
# too dear for that.
subjects_to_check <- function(reports, is_suspect, task, data) {
  rows <- which(is_suspect)
  compiled <- task$compiled
  most <- effort_limits$checked
  is_dear <- compiled$state_count > most[["states"]] || calls_user_code(compiled)
  if (length(rows) == 0 || is_dear) {
    return(NULL)
  }
  rows <- reports$row[rows[order(-reports$columns$modes[rows])]]
  sort(utils::head(unique(data$subject[rows]), most[["subjects"]]))
}

# The learned guides count their kicks as modes.
has_modes <- function(reports, settings) settings$method == "auto" & reports$columns$modes > 1

# Those of `subjects` for which one small wide run finds the data more likely.
scout_for_modes <- function(reports, subjects, task, data, settings) {
  size <- effort_limits$scouts[[if (is.null(settings$level)) "likelihood" else "states"]]
  effort <- c(wide_settings, cloud_size = size)
  scout <- runner_of(core_likelihood, task, settings, NULL)
  scouts <- if (length(subjects) > 0) try_wild(scout(subjects, effort), task)$reports
  if (is.null(scouts)) {
    return(NULL)
  }
  lead <- log_lik_by_subject(scouts, data) - log_lik_by_subject(reports, data)[subjects]
  limit <- effort_limits$agreement[["log_lik"]] / 2 * sqrt(hundreds_by_subject(scouts, data))
  subjects[which(lead > limit)]
}

# A judged run of a filter or a smoother, after any further effort. One with several modes can
# misjudge their shares and still have the right likelihood, so it is compared at every row.
spend_on_states <- function(run, run_with, task, model, data, settings) {
  if (!isTRUE(settings$spends)) {
    return(run)
  }
  reports <- run$result$reports
  checked <- subjects_to_check(reports, has_modes(reports, settings), task, data)
  scouted <- setdiff(subjects_to_check(reports, is_defended(reports$columns), task, data), checked)
  checked <- c(checked, scout_for_modes(reports, scouted, task, data, settings))
  if (!has_failed(run) && length(checked) == 0) {
    return(run)
  }
  settings$has_frozen <- length(frozen_states(model)) > 0
  run <- settle_doubts(run$result, run$findings, checked, run_with, task, data, settings)
  run$whole <- join_run(run$result, model, data, settings, NULL, logical(length(data$clock)))
  run
}

# The first run's `result` with what was found in its place, the `findings` that still stand, and
# the effort `spent` on each subject that changed. The `checked` subjects need have no findings.
settle_doubts <- function(result, findings, checked, run_with, task, data, settings) {
  reports <- result$reports
  settings$variable_count <- lengths(result$summaries)[1] / length(data$subject)
  rows_of <- function(class) {
    unlist(lapply(findings, function(found) if (found$class == class) found$rows))
  }
  collapsed <- c(reports$row[reports$columns$log_lik == -Inf], rows_of("collapse"))
  doubted <- unique(data$subject[c(collapsed, rows_of("track"))])
  subjects <- sort(union(doubted, checked))
  ladder <- ladder_of_efforts(task, data, subjects, reports, settings)
  subject_rows <- split(seq_along(data$subject), data$subject)
  lines <- match(seq_along(data$subject), reports$row)
  verdicts <- lapply(subjects, function(subject) {
    rows <- subject_rows[[subject]]
    try_effort <- function(effort) {
      found <- try_wild(run_with(subject, effort), task)
      own <- seq_along(rows)
      if (!is.null(found)) new_trial(found, own, own, 1L, effort, settings)
    }
    first <- new_trial(result, lines[rows], rows, subject, settings["method"], settings)
    verdict <- climb_ladder(first, ladder, try_effort, subject %in% doubted, length(subjects))
    verdict$rows <- rows[!rows_to_keep(first, verdict$best, rows %in% collapsed)]
    c(verdict, list(subject = subject))
  })
  taken <- Filter(function(verdict) length(verdict$rows) > 0, verdicts)
  list(
    result = splice_runs(result, taken, settings),
    findings = standing_findings(findings, verdicts, data),
    spent = if (length(taken) > 0) {
      efforts <- lapply(taken, function(verdict) verdict$best$effort)
      list(
        subject = vapply(taken, `[[`, 0L, "subject"), method = vapply(efforts, `[[`, "", "method"),
        size = vapply(efforts, `[[`, 0, "size")
      )
    }
  )
}

# Filters the data again for the core's forecasts, with what a result had `spent` on any subject.
# Returns the reports of each run that this takes. No worker could call `watch`.
watch_forecasts <- function(task, settings, spent, report, watch, horizons, lands) {
  run_with <- function(subjects, changes) {
    settings[names(changes)] <- changes
    chosen <- only_subjects(task, subjects)
    call_core(core_forecast(chosen, settings, report, watch, horizons, lands))$reports
  }
  plain <- setdiff(seq_along(task$subjects), spent$subject)
  c(
    if (length(plain) > 0) list(run_with(plain, list())),
    Map(function(subject, method, size) {
      if (subject > length(task$subjects)) refuse_damaged()
      run_with(subject, c(if (method == "wide") wide_settings, cloud_size = size))
    }, spent$subject, spent$method, spent$size)
  )
}

# The wide filter goes to states that the user's own code may refuse, or warn of.
try_wild <- function(code, task) {
  if (!calls_user_code(task$compiled)) {
    return(code)
  }
  tryCatch(suppressWarnings(code), error = function(error) NULL)
}

# The rungs of `effort_limits$ladder` that time and memory allow, as settings.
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
    effort_limits$effort_work / (sum(steps[is_doubted]) * states),
    effort_limits$rung_growth * cost_of(settings$method, settings$n_particles)
  )
  ladder <- effort_limits$ladder
  efforts <- Map(function(is_wide, growth, number) {
    method <- if (is_wide) "wide" else settings$method
    size <- growth * settings$n_particles
    passes <- ceiling(size * numbers / effort_limits$effort_numbers)
    fits <- if (is.null(settings$smoother)) passes == 1 else size / passes > settings$n_particles
    joins <- if (is.null(settings$smoother)) 0 else passes * effort_limits$pass_cost
    if (fits && cost_of(method, size) + joins <= most) {
      c(if (is_wide) wide_settings else settings["method"], list(
        size = size, cloud_size = as.integer(size / passes), passes = as.integer(passes),
        replicate = settings$replicate + 100L * number
      ))
    }
  }, ladder$is_wide, ladder$growth, seq_along(ladder$growth))
  Filter(Negate(is.null), efforts)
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
    "The first run failed its checks, and far larger ones have not settled it, from %s on."
  )
  c(unlist(standing, recursive = FALSE), unsettled)
}
