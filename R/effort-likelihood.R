# How much the default spends on a likelihood when it is left to choose. Its first run is the answer
# if that is precise enough. Otherwise that run only says how large some fresh ones must be. They
# are averaged, and their spread gives the error, which one run can understate.

# The reports that stand for `first`, with their `findings`. See effort.R for `run_with`.
spend_on_likelihood <- function(first, run_with, task, model, data, settings) {
  doubts_of <- function(run) if (!has_stopped(run)) find_doubts(list(run), model, data, settings)
  findings <- doubts_of(first)
  is_of_total <- function(findings) vapply(findings, `[[`, NA, "is_of_total")
  # Each run learns its guides afresh, so there one run's collapse is only noise too.
  is_learned <- settings$method == "learned"
  is_only_noisy <- !has_stopped(first) && (is_learned || all(is_of_total(findings)))
  may_grow <- is_only_noisy || length(task$subjects) > 1
  pooled <- pool_to_precision(first, may_grow, run_with, task, data, settings)
  if (is.null(pooled)) first$variance <- checked_variance(first, run_with, 1L, data)
  findings <- doubts_of(first <- pooled %||% first)
  scouted <- subjects_to_check(first, has_modes(first, settings), task, data)
  # Guided runs that are still imprecise have heavy tails, and then understate their error too.
  aims <- effort_limits$likelihood_error[["auto"]]^2 * hundreds_by_subject(first, data)
  noisy <- intersect(scouted, which(first$variance > aims))
  checked <- c(noisy, scout_for_modes(first, setdiff(scouted, noisy), task, data, settings))
  # No one subject can mend the noise of them all, and learned guides have had their budget.
  is_shared <- is_of_total(findings) & (is_learned || length(task$subjects) > 1)
  if (!all(is_shared) || has_stopped(first) || length(checked) > 0) {
    # These runs have heavy tails, so twice as many judge their error.
    run_pool <- function(subject, effort) {
      effort$cloud_size <- effort$cloud_size %/% effort_limits$pooled_runs
      runs <- replicate_runs(run_with, subject, effort, 2L * effort_limits$pooled_runs)
      list(reports = pool_replicates(runs, subject, effort$method != "wide", data))
    }
    own <- findings[!is_shared]
    settled <- settle_doubts(list(reports = first), own, checked, run_pool, task, data, settings)
    first <- settled$result$reports
    findings <- c(findings[is_shared], settled$findings)
  }
  c(first, list(findings = as.list(findings)))
}

# Fresh runs in the place of `first`, or NULL if that is precise enough or none can be afforded.
# They `may_grow` only where noise is the sole fault. A run's weights cannot show how much rests on
# any other fault, on the modes that it found, or on quasi-random draws that cancel. So such a run
# is replaced too, if that is cheap.
pool_to_precision <- function(first, may_grow, run_with, task, data, settings) {
  aim <- effort_limits$likelihood_error[[settings$method]]^2
  variance <- sum(first$variance, na.rm = TRUE)
  count <- effort_limits$pooled_runs
  work <- sum(steps_by_row(task$schedule)) * task$compiled$state_count * settings$n_particles
  is_unsure <- !may_grow || any(has_modes(first, settings)) ||
    any(first$plain_variance > trust_limits[["unchecked_variance"]], na.rm = TRUE)
  is_cheap <- work <= effort_limits$cheap_work && !calls_user_code(task$compiled)
  most <- min(effort_limits$most_growth[[settings$method]], effort_limits$likelihood_work / work)
  if (!may_grow) most <- min(most, 2 * count)
  is_wanted <- (may_grow && variance > aim) || (is_unsure && is_cheap && !has_stopped(first))
  if (!is_wanted || most < count) {
    return(NULL)
  }
  subjects <- seq_along(task$subjects)
  method <- better_method(first, run_with, settings)
  replicate <- 1000L
  repeat {
    growth <- min(max(variance / aim, 2 * count), most)
    size <- as.integer(settings$n_particles * growth * method$times / count)
    effort <- list(method = method$name, cloud_size = size, replicate = replicate)
    pooled <- pool_replicates(replicate_runs(run_with, subjects, effort), subjects, TRUE, data)
    replicate <- replicate + count
    variance <- sum(pooled$variance) * growth
    most <- most - growth
    if (!isTRUE(variance / growth > 2 * aim) || most < 2 * growth) {
      return(pooled)
    }
  }
}

# Where most rows are easy, learned guides gain too little to repay their cost, and the bootstrap
# takes so many `times` the particles instead. It understates its variance, which the margin covers.
better_method <- function(first, run_with, settings) {
  times <- effort_limits$bootstrap_race[["cheaper"]]
  bootstrap <- if (settings$method == "learned") run_with(NULL, list(method = "sir"))$reports
  variance <- sum(bootstrap$variance)
  is_better <- !is.null(bootstrap) && variance < effort_limits$bootstrap_race[["measurable"]] &&
    effort_limits$bootstrap_race[["margin"]] * variance < times * sum(first$variance) &&
    sum(first$columns$log_lik) - sum(bootstrap$columns$log_lik) < lead_limit(variance, 1)
  if (!isTRUE(is_better)) {
    return(list(name = settings$method, times = 1))
  }
  list(name = "sir", times = times)
}

# Several runs as one. Each subject has the diagnostics of the run that weighs most, with the
# likelihood and the variance of their mean. A few runs can agree by chance, so if they
# `state_error` themselves, that counts as one more.
pool_replicates <- function(runs, subjects, state_error, data) {
  means <- mean_likelihoods(runs, data)
  parts <- lapply(seq_along(runs), function(k) {
    lines <- which(data$subject[runs[[k]]$row] %in% subjects[means$heaviest == k])
    take_lines(c(runs[[k]]$columns, runs[[k]][c("row", "lean")]), lines)
  })
  lines <- join_results(parts)
  lines <- take_lines(lines, order(lines$row))
  lasts <- last_of_each(data$subject[lines$row])
  lines$log_lik[lasts] <- lines$log_lik[lasts] + means$shift
  stated <- Reduce(`+`, lapply(runs, `[[`, "variance")) / length(runs)^2
  pooled <- runs[[means$heaviest[1]]]
  pooled[c("columns", "row", "lean")] <- list(lines[names(pooled$columns)], lines$row, lines$lean)
  # A few runs that collapse show in the error, so only what most of them do is a finding.
  for (name in if (!any(vapply(runs, has_stopped, NA))) c("ess", "predictive_ess")) {
    sizes <- do.call(cbind, lapply(runs, function(run) run$columns[[name]]))
    sorted <- matrix(sizes[order(row(sizes), sizes)], length(runs))
    pooled$columns[[name]] <- sorted[length(runs) %/% 2 + 1, ]
  }
  pooled$first_failure <- Find(Negate(is.null), lapply(runs, `[[`, "first_failure"))
  blended <- means$variance + (stated - means$variance) / length(runs)
  pooled$variance <- ifelse(state_error & !is.na(stated), blended, means$variance)
  pooled
}

# For each subject: the `heaviest` of the runs, its `log_lik`, the `shift` from that to the log of
# the mean likelihood, and the `variance` of the latter, by the delta method.
mean_likelihoods <- function(runs, data) {
  log_liks <- do.call(cbind, lapply(runs, log_lik_by_subject, data))
  heaviest <- max.col(log_liks, "first")
  largest <- log_liks[cbind(seq_along(heaviest), heaviest)]
  ratios <- exp(log_liks - largest)
  means <- rowMeans(ratios)
  list(
    heaviest = heaviest, log_lik = largest, shift = ifelse(largest > -Inf, log(means), 0),
    variance = rowSums((ratios / means - 1)^2) / (length(runs) - 1) / length(runs)
  )
}
