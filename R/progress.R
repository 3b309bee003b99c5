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

# Follows a search: `begin(stage)` names its stage, `see(values, log_liks)` is told of each
# evaluation, and `best()` gives the best point of the stage. The line ends with the frame `env`.
new_monitor <- function(progress, label, env = parent.frame()) {
  stage <- ""
  best <- NULL
  is_new <- TRUE
  bar <- if (check_flag(progress, "progress")) {
    format <- paste("{cli::pb_spin}", label, "{cli::pb_status}")
    cli::cli_progress_bar(format = format, auto_terminate = FALSE, .envir = env)
  }
  see <- function(values, log_liks) {
    k <- which.max(log_liks)
    if (log_liks[k] > if (is_new) -Inf else best$value) {
      best <<- list(values = column_of(values, k), value = log_liks[k], stage = stage)
      is_new <<- FALSE
    }
    if (!is.null(bar) && !is_new) {
      status <- sprintf("(%s): log-likelihood %.2f", stage, best$value)
      cli::cli_progress_update(status = status, id = bar)
    }
  }
  begin <- function(name) {
    stage <<- name
    is_new <<- TRUE
  }
  list(begin = begin, see = see, best = function() best)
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
