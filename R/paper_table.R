#' Recompute a table of the paper
#'
#' Repeats the experiment behind one of the paper's six tables, with the corrections that
#' `vignette("reproducing-the-paper")` explains. Some experiments are meant to collapse, so they
#' give no warning of it. Table 1 is slow, so lower `repeats` for a quick look.
#'
#' @section The tables:
#' **Table 1** filters 100 Euler steps of [double_well_model()] by Algorithm A, with multinomial
#' resampling at every step. It has a row for each of `n_particles`, all on the same data sets.
#' `mean` and `variance` describe the last observation minus the filter's mean, and `variance_state`
#' the true state minus that mean.
#'
#' **Tables 2 and 4** observe a state with prior N(0, 0.1) once, with error variance 0.1. Table 2
#' observes the state as 2, and table 4 its cube as 1.5. Row `k` is a tenth of the posterior, from
#' `lower` to `upper`. `standard` and `implicit` are the fractions of draws in it from the prior and
#' from Algorithm B, and `standard_exact` is the prior probability. Where F is not U-shaped, the
#' substitute of `paper_figure(3)` is used.
#'
#' **Tables 3 and 5** estimate the posterior mean in the same problems, for each observed value `b`.
#' `exact` comes from quadrature. `standard` and `implicit` are averages over the repeats, and
#' `standard_sd` and `implicit_sd` are the sds of one repeat.
#'
#' **Table 6** runs [identify_params()] on 100 steps of [random_walk_model()], from ten times the
#' true `sigma`. For each `iteration`, `ratio` is the estimate over the truth for one data set, and
#' `ratio_from_truth` is the same when started at the truth. `ratio_10`, `ratio_50` and `ratio_90`
#' are percentiles over the repeats.
#'
#' @param number A whole number from 1 to 6.
#' @param n_particles A whole number, or for table 1 a vector. `NULL` is the paper's:
#'   `c(100, 50, 20, 10, 5, 1)` for table 1, and 10,000, 30, 10,000, 1,000 and 50 for tables 2 to 6.
#' @param repeats A whole number, at least 2. `NULL` is 10,000, 2,000, 100 and 300 for tables 1, 3,
#'   5 and 6.
#' @param chord_start A negative number, where the substitute's chord leaves F in tables 4 and 5.
#'   `NULL` is -0.3.
#' @param ess_threshold A number from 0 to 1, as in [implicit_filter()], for table 6. `NULL` is the
#'   paper's 0.
#' @inheritParams implicit_filter
#' @return A data frame with the columns described below. Columns that begin with `paper_` hold the
#'   printed values, for the paper's sizes. Those that end in `_se` are Monte Carlo standard errors.
#' @inherit implicitpf-package references
#' @seealso [paper_figure()]. The script
#'   `system.file("scripts", "reproduce-paper.R", package = "implicitpf")` writes every table and
#'   figure to a folder.
#' @examples
#' paper_table(1, seed = 1, n_particles = c(20, 1), repeats = 200)
#' paper_table(4, seed = 1)[c("k", "standard", "paper_standard", "implicit", "paper_implicit")]
#'
#' # With 1,000 particles the standard sampler still misses the mean once b is large.
#' paper_table(3, seed = 1, n_particles = 1000, repeats = 20)[c("b", "exact", "standard")]
#' @export
paper_table <- function(number, seed = NULL, ..., n_particles = NULL, repeats = NULL,
                        chord_start = NULL, ess_threshold = NULL, progress = interactive()) {
  check_dots()
  check_given(missing(number), "number")
  if (!is_number(number) || !number %in% 1:6) {
    refuse_argument("number", "a whole number from 1 to 6", number)
  }
  settings <- table_settings(number, list(
    n_particles = n_particles, repeats = repeats, chord_start = chord_start,
    ess_threshold = ess_threshold
  ))
  report <- progress_reporter(progress, paste("Table", number)) %||% function(fraction) NULL
  seeds <- seed_source(seed)
  table <- suppressWarnings(
    classes = trust_classes,
    switch(number,
      discrepancy_table(settings, seeds, report),
      histogram_table(power = 1, b = 2, settings, seeds),
      mean_table(power = 1, printed_tables[[3]]$b, settings, seeds, report),
      histogram_table(power = 3, b = 1.5, settings, seeds),
      mean_table(power = 3, printed_tables[[5]]$b, settings, seeds, report),
      identification_table(settings, seeds, report)
    )
  )
  beside_printed(table, printed_tables[[number]])
}

table_defaults <- list(
  list(n_particles = c(100, 50, 20, 10, 5, 1), repeats = 10000),
  list(n_particles = 10000),
  list(n_particles = 30, repeats = 2000),
  list(n_particles = 10000, chord_start = -0.3),
  list(n_particles = 1000, repeats = 100, chord_start = -0.3),
  list(n_particles = 50, repeats = 300, ess_threshold = 0)
)

table_settings <- function(number, given) {
  settings <- table_defaults[[number]]
  given <- Filter(Negate(is.null), given)
  for (name in setdiff(names(given), names(settings))) {
    fail("argument", c(
      "Table {number} does not use {.arg {name}}.",
      i = "It takes {.arg {names(settings)}}."
    ))
  }
  settings[names(given)] <- given
  Map(function(value, name) {
    switch(name,
      n_particles = check_counts(value, name, several = number == 1),
      repeats = check_count(value, name, lower = 2),
      chord_start = check_chord_start(value),
      ess_threshold = check_number(value, name, 0, 1)
    )
  }, settings, names(settings))
}

check_counts <- function(value, name, several) {
  listed <- several && is.numeric(value) && length(value) > 1
  if (listed) vapply(unname(value), check_count, 0L, name) else check_count(value, name)
}

# A function that gives fresh seeds at each call. Counting up from `seed` would make neighbouring
# seeds share nearly all their runs.
seed_source <- function(seed) {
  seed <- resolve_seed(seed)
  calls <- 0L
  function(count = 1) {
    calls <<- calls + 1L
    derive_seeds(seed, paste("table", calls), count)
  }
}

# The first column of `printed` says which row is which.
beside_printed <- function(table, printed) {
  rows <- match(table[[names(printed)[1]]], printed[[1]])
  columns <- lapply(printed[-1], `[`, rows)
  new_frame(c(table, stats::setNames(columns, paste0("paper_", names(columns)))))
}
