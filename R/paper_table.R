#' Recompute a table of the paper
#'
#' Runs the experiment behind one of the paper's six tables, and sets the result beside the printed
#' values. Where the print has a slip, the corrected method is run, as
#' `vignette("reproducing-the-paper")` explains. Every model takes Euler's steps.
#'
#' Printed values stand only in the columns whose names begin with `paper_`, and are for the paper's
#' sizes whatever yours are. A column that ends in `_se` is the Monte Carlo standard error of the
#' one that it is named after. Table 1 is 60,000 runs of the filter, so lower `repeats` for a quick
#' look.
#'
#' @section Table 1, the error of the filter:
#' Each repeat simulates 100 steps of [double_well_model()], and filters them with Algorithm A and
#' multinomial resampling at every step. There is a row for each of `n_particles`, and the rows
#' share their data sets. `mean` and `variance` are those of the last observation minus the filter's
#' mean, which is what the paper tabulates. `variance_state` is that of the hidden state minus the
#' filter's mean.
#'
#' @section Tables 2 and 4, where the draws fall:
#' A state with the prior N(0, 0.1) is observed once, with error variance 0.1: in table 2 the state
#' itself as 2, and in table 4 its cube as 1.5. Row `k` is one of ten bins with equal posterior
#' probability, from `lower` to `upper`; see [radon_nikodym()]. `standard` is the share of draws
#' from the prior that fall in it, `standard_exact` what that share tends to, and `implicit` the
#' share of implicit draws. These come from Algorithm B, which in table 4 works on the substitute
#' that `paper_figure(3)` shows.
#'
#' @section Tables 3 and 5, the posterior mean:
#' The same two problems, with a row for each observed value `b`. `exact` comes from quadrature.
#' `standard` and `implicit` are weighted means of `n_particles` draws, averaged over the repeats.
#' `standard_sd` and `implicit_sd` are the sd of one such mean, which is the scale on which to judge
#' the printed ones. The chord is used wherever F is not U-shaped.
#'
#' @section Table 6, identifying a parameter:
#' Each repeat simulates 100 steps of [random_walk_model()], and takes 13 steps of
#' [identify_params()] from ten times the true `sigma`, with the paper's gains. For each
#' `iteration`, `ratio` is the estimate over the truth for one data set, and `ratio_from_truth` is
#' for the same data, started at the true value. `ratio_10`, `ratio_50` and `ratio_90` are the 10%,
#' 50% and 90% points of `ratio` over the repeats.
#'
#' @section The defaults:
#' | Table | `n_particles` | `repeats` | Other |
#' |---|---|---|---|
#' | 1 | 100, 50, 20, 10, 5, 1 | 10,000 | |
#' | 2 | 10,000 | | |
#' | 3 | 30 | 2,000 | |
#' | 4 | 10,000 | | `chord_start = -0.3` |
#' | 5 | 1,000 | 100 | `chord_start = -0.3` |
#' | 6 | 50 | 300 | `ess_threshold = 0` |
#'
#' Some experiments are meant to collapse or to lose the track, so there is no warning of that.
#'
#' @param number A whole number from 1 to 6.
#' @param n_particles A whole number, or for table 1 a vector of them. `NULL` is the paper's.
#' @param repeats A whole number, at least 2: how many times the experiment is run. `NULL` is the
#'   default below.
#' @param chord_start A negative number, where the chord leaves F. `NULL` is -0.3. The paper does
#'   not give it, and this value matches its table 4.
#' @param ess_threshold A number from 0 to 1, as in [implicit_filter()]. `NULL` is the paper's 0,
#'   which never resamples.
#' @inheritParams implicit_filter
#' @return A data frame, with the columns that the sections below describe.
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
