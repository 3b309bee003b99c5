# Whether a run's estimate can be trusted. vignette("default-filter") says what each test measures.

trust_classes <- c("implicitpf_warning_collapse", "implicitpf_warning_track")

trust_limits <- c(
  # The relative standard error of the likelihood, were its logarithm normal. One run then has an sd
  # of 0.83, and is off by over 1 about one time in three.
  likelihood_error = 1,
  # Effective numbers of particles. With the first, a mean is off by half an sd or so. With the
  # second, the estimate of the variance stops growing, so no replicates can make up for it.
  states = 4, saturated = 2,
  # Effective ancestors, which are all the values that a state without noise has left.
  ancestors = 10,
  # The most that a row adds to a run of improbable data, so that one outlier is no run; and the sum
  # that a model which is right passes in about one series of a hundred rows in a thousand.
  surprise_a_row = 8, surprise = 18,
  # The variance in a hundred rows that quasi-random draws are trusted to cancel without a check.
  unchecked_variance = 0.25,
  # The gap between two log-likelihoods of the same data, beyond their noise, at which the lower has
  # missed most of the posterior. An unbiased likelihood is seldom far too high.
  lead = 1,
  # After more rows of tracking with little noise, no exact run can keep up to give an opinion.
  tracked = 100
)

# The smallest of each row's effective sample sizes.
least_ess <- function(columns) {
  pmin.int(columns$ess, columns$predictive_ess, columns$distinct %||% Inf)
}

# Later rows can even out one bottleneck in the ancestors, so the predictive weights need only pass
# `least`. A row whose predictive weights only inherit the last row's collapse is not blamed for it.
rows_below <- function(columns, floor, least) {
  predictive <- columns$predictive_ess
  if (min(Inf, columns$ess, predictive, columns$distinct, na.rm = TRUE) >= floor) {
    return(NULL)
  }
  inherited <- predictive == c(Inf, columns$ess)[seq_along(predictive)]
  own <- pmin.int(columns$ess, columns$distinct %||% Inf)
  which(own < floor | (predictive < least & !inherited))
}

# The more measures there are that could pass it by chance, the higher a limit.
log_hundreds <- function(count) log(max(count / 100, 1))

surprise_limit <- function(count) trust_limits[["surprise"]] + 2 * log_hundreds(count)

# The rows that keep a cumulative sum of surprise (Page 1954) rising past its limit.
improbable_rows <- function(surprise, count = length(surprise)) {
  if (anyNA(surprise)) surprise[is.na(surprise)] <- 0 # in a fit that an earlier version began
  total <- cumsum(pmin.int(surprise, trust_limits[["surprise_a_row"]]))
  running <- total - pmin.int(cummin(total), 0)
  if (max(running, 0) <= trust_limits[["surprise"]]) {
    return(NULL)
  }
  limit <- surprise_limit(count)
  stretch <- cumsum(running == 0)
  which(stretch %in% stretch[running > limit] & surprise > 0)
}

# Each finding has the `class` of its warning, its `rows`, and its `says`, with %s for their times.
# One that `is_of_total` is about the whole log-likelihood, and its rows are only the worst.
finding <- function(class, rows, says, is_of_total = FALSE) {
  if (length(rows) > 0) list(mget(c("class", "rows", "says", "is_of_total")))
}

is_too_noisy <- function(variance, replicates = 1) {
  expm1(variance) / replicates > trust_limits[["likelihood_error"]]^2
}

find_collapse <- function(runs, settings, replicates) {
  estimates_states <- !is.null(settings$level)
  least <- min(trust_limits[["saturated"]], settings$n_particles / 10)
  floor <- if (estimates_states) min(trust_limits[["states"]], settings$n_particles / 10) else least
  rows <- variance <- NULL
  for (run in runs) {
    rows <- c(rows, run$row[rows_below(run$columns, floor, least)])
    if (!is.null(run$variance)) variance <- c(variance, sum(run$variance))
  }
  if (length(rows) > 0) {
    says <- paste("The effective sample size fell below", floor, "at %s.")
    return(finding("collapse", rows, says))
  }
  variance <- sum(variance) / length(variance)
  too_noisy <- is_too_noisy(variance, replicates)
  if (isTRUE(too_noisy) && is.null(settings$smoother) && least == trust_limits[["saturated"]]) {
    ess <- least_ess(runs[[1]]$columns)
    finding("collapse", runs[[1]]$row[utils::head(order(ess), 3)], paste(
      "The log-likelihood of a run has an sd of about", signif(sqrt(variance), 2),
      "or more. The effective sample size is least at %s."
    ), is_of_total = TRUE)
  }
}

find_clones <- function(run, model, settings) {
  floor <- min(trust_limits[["ancestors"]], settings$n_particles / 10)
  ancestors <- run$columns$ancestors
  frozen <- if (min(ancestors, Inf, na.rm = TRUE) < floor) frozen_states(model)
  if (length(frozen) == 0) {
    return(NULL)
  }
  finding("collapse", run$row[which(ancestors < floor)], sprintf(
    "No noise reaches %s, and the particles have under %s distinct ancestors at %%s.",
    gsub("%", "%%", show_some(paste0("`", frozen, "`")), fixed = TRUE), floor
  ))
}

# What only the default filter measures.
find_wear <- function(run, settings) {
  floor <- min(trust_limits[["states"]], settings$n_particles / 10)
  is_checked <- floor == trust_limits[["states"]] && settings$n_particles <= second_particles
  noisy <- if (is_checked) which(is_too_noisy(run$second$noise %||% 0))
  finding("collapse", run$latest$row[which(run$latest$inherited_ess < floor)], paste(
    "A state has too little noise to forget its start, and rests on under", floor, "draws at %s."
  )) %||% finding("collapse", run$second$last[noisy], paste(
    "Further runs, with all the data in view, differ in their log-likelihood by about",
    signif(sqrt(max(run$second$noise)), 2), "in a hundred rows, up to %s."
  ))
}

# The rows at which the core's sum of signed residuals, for some series and side, is past the limit.
leaning_rows <- function(run, model) {
  reports <- run$latest %||% run
  if (max(reports$lean, 0, na.rm = TRUE) > trust_limits[["surprise"]]) {
    count <- 2 * length(run$row) * length(model$compiled$seen$residual)
    reports$row[which(reports$lean > surprise_limit(count))]
  }
}

improbable_by_subject <- function(run, data) {
  surprise <- run$columns$surprise
  if (length(improbable_rows(surprise)) == 0) {
    return(NULL)
  }
  unlist(lapply(split(seq_along(surprise), data$subject[run$row]), function(own) {
    run$row[own[improbable_rows(surprise[own], length(surprise))]]
  }), use.names = FALSE)
}

# A method that is exact has not lost the track, however poor the model.
find_misfit <- function(runs, model, data, settings) {
  rows <- NULL
  for (run in runs) rows <- c(rows, improbable_by_subject(run, data))
  says <- "The data stay improbable under the estimate at %s,"
  if (length(rows) == 0) {
    for (run in runs) rows <- c(rows, leaning_rows(run, model))
    says <- "The data keep to one side of the estimate at %s,"
  }
  if (length(rows) > 0 &&
        !(method_of(settings)$exact_if_linear && core_is_linear(core_of(model$compiled)))) {
    finding("track", rows, paste(says, "so the filter may have lost the track."))
  }
}

# The greatest of `count` gaps that chance explains. A log-likelihood is low by half its variance.
lead_limit <- function(variance, count) {
  pmax(trust_limits[["lead"]], variance / 2 + 3 * sqrt(variance)) + log_hundreds(count)
}

# The rows whose report found the earlier data more likely than the one before it had.
revised_rows <- function(reports) {
  if (!any(reports$revision > trust_limits[["lead"]], na.rm = TRUE)) {
    return(NULL)
  }
  variance <- 1 / least_ess(reports$columns)
  variance <- variance + c(0, variance[-length(variance)])
  reports$row[which(reports$revision > lead_limit(variance, length(variance)))]
}

find_better_path <- function(run) {
  second <- run$second
  beaten <- if (!is.null(second)) which(second$lead > lead_limit(second$variance, second$count))
  if (length(beaten) > 0) {
    return(finding("track", second$last[beaten], paste(
      "A second run, with all the data in view, has a log-likelihood that is higher by",
      signif(sum(second$lead[beaten]), 2), "at %s, so the filter has missed a better path."
    )))
  }
  is_sound <- second$is_tracked & second$noise < trust_limits[["unchecked_variance"]]
  inflated <- which(is_sound & second$lead < -trust_limits[["lead"]])
  finding("collapse", second$last[inflated], paste(
    "The renewed particles give a log-likelihood that an exact run does not bear out, up to %s."
  )) %||% finding("track", revised_rows(run$latest), paste(
    "The filter found a better path through the earlier data at %s,",
    "so it had lost the track just before."
  ))
}

trust_advice <- function(classes, model, settings) {
  method <- method_of(settings)
  frozen <- any(frozen_states(model) %in% model$compiled$states)
  collapse <- "collapse" %in% classes
  c(
    if (!method$guided && !frozen) "Try the implicit filter.",
    if (frozen) "Give the states without noise a little, or make a constant one a parameter.",
    if (collapse && identical(settings$smoother, "backward")) "Try a greater `depth`.",
    if (collapse && settings$ess_threshold < 0.1) "Try a higher `ess_threshold`.",
    if (collapse) {
      "Try more particles, and check those rows for outliers and the model for a poor fit."
    },
    if (!collapse) "Check those rows for a shift, and whether the model has too little noise."
  )
}

# The findings of some runs, about the rows that are not `known`. A fit's run also has the core's
# `latest` reports, for what is not stored, and any `second` opinion.
find_doubts <- function(runs, model, data, settings, replicates = 1, known = FALSE) {
  if (length(runs) == 0) {
    return(NULL)
  }
  weighted <- method_of(settings)$weighted
  findings <- c(
    if (weighted) find_collapse(runs, settings, replicates),
    if (weighted && length(runs) == 1) find_clones(runs[[1]], model, settings),
    if (weighted && !is.null(runs[[1]]$latest)) find_wear(runs[[1]], settings),
    find_misfit(runs, model, data, settings) %||%
      if (!is.null(runs[[1]]$latest)) find_better_path(runs[[1]])
  )
  if (!any(known)) {
    return(findings)
  }
  unlist(recursive = FALSE, lapply(findings, function(found) {
    finding(found$class, setdiff(found$rows, which(known)), found$says)
  }))
}

# One warning for them all. It is common inside users' loops, and cli takes longer to format it
# than a filter to run.
warn_of_doubts <- function(findings, model, data, settings) {
  if (length(findings) == 0) {
    return(invisible())
  }
  rows_of <- function(findings) sort(unique(unlist(lapply(findings, `[[`, "rows"))))
  rows <- rows_of(findings)
  classes <- unique(vapply(findings, `[[`, "", "class"))
  says <- vapply(findings, `[[`, "", "says")
  lines <- vapply(utils::head(unique(says), 5), function(one) {
    sprintf(one, show_rows(data, rows_of(findings[says == one])))
  }, "")
  lines <- c(
    lines, "The estimates there, and the likelihood, may be far off.",
    trust_advice(classes, model, settings)
  )
  warning(warningCondition(
    paste(lines, collapse = "\n"),
    times = data$times[rows], subjects = data$ids[unique(data$subject[rows])],
    class = c(paste0("implicitpf_warning_", classes), "implicitpf_warning")
  ))
}

# A Gaussian filter learns about a state only through its covariance with the data's means.
warn_of_unlearnt <- function(model) {
  states <- unlearnt_states(model)
  if (length(states) > 0) {
    caution("track", c(
      paste(
        "A Kalman filter cannot learn {.code {states}},",
        "which reach{?es/} the data only through an sd."
      ),
      "!" = "The estimates and the likelihood may be far off.",
      i = "Use the implicit filter."
    ))
  }
}
