# Progress bars.

# A bar cannot follow `count` runs to the workers.
shows_progress <- function(progress, count) check_flag(progress, "progress") && !uses_workers(count)

# A function of the fraction done, or NULL. The bar closes when the frame `env` ends.
progress_reporter <- function(progress, label, env = parent.frame()) {
  if (!check_flag(progress, "progress")) {
    return(NULL)
  }
  bar <- cli::cli_progress_bar(label, total = 1000, auto_terminate = FALSE, .envir = env)
  function(fraction) cli::cli_progress_update(set = floor(1000 * fraction), id = bar)
}

# The reporter for one of several equal runs. It reports the start, as a short run never checks in.
part_of <- function(report, index, count) {
  if (is.null(report)) {
    return(NULL)
  }
  report((index - 1) / count)
  function(fraction) report((index - 1 + fraction) / count)
}

# A function to call after each run, when their number is not known ahead.
run_counter <- function(progress, label, env = parent.frame()) {
  if (!check_flag(progress, "progress")) {
    return(function() NULL)
  }
  format <- paste0("{cli::pb_spin} ", label, ": {cli::pb_current} runs of the filter")
  bar <- cli::cli_progress_bar(format = format, auto_terminate = FALSE, .envir = env)
  function() cli::cli_progress_update(id = bar)
}
