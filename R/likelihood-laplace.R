# Laplace's approximation at many parameter values at once, and its correction by whole paths.
#
# A `laplace` says whether it is `exact`, and whether it runs `in_lanes`, where many values cost
# little more than one. It remembers a path to start from, and cannot be sent to another process.

# The core takes this many values in under twice the time of one.
lane_group <- 32

new_laplace <- function(problem, values) {
  problem$settings$method <- "laplace_path"
  task <- task_at(problem, values)
  c(call_core(core_laplace(task, problem$settings$threads)), list(problem = problem, task = task))
}

# With its paths found, from those of `coarse` if that has steps twice as long.
started_laplace <- function(problem, values, coarse = NULL) {
  laplace <- new_laplace(problem, values)
  restart_laplace(laplace, values, coarse)
  laplace
}

# The log-likelihood from a fresh search for the paths, of which each subject keeps the better.
restart_laplace <- function(laplace, values, coarse = NULL) {
  bound <- bind_sets(laplace$problem$model, laplace$task, as.matrix(values))
  if (!bound$valid) {
    return(-Inf)
  }
  found <- call_core(core_laplace_restart(laplace$core, bound$sets, coarse$core))
  sum(found[, 1])
}

# The approximation is the first column of `log_liks`. With `pairs` of paths in each batch, the
# second is the importance sampling estimate, and the rest leave out one batch each.
run_lanes <- function(laplace, values, use, convex = FALSE, pairs = 0L, key = 1, block = 0L) {
  bound <- bind_sets(laplace$problem$model, laplace$task, values)
  effort <- switch(use,
    rank = "rough", support = "none", stencil = "full", if (pairs > 0) "near" else "full"
  )
  keeps_best <- use %in% c("stencil", "rank")
  result <- without_nan_warnings(call_core(core_laplace_at(
    laplace$core, bound$sets, effort, convex, keeps_best, pairs, block,
    laplace$problem$settings$seed + key - 1
  )))
  log_liks <- matrix(-Inf, length(bound$valid), ncol(result$log_liks))
  log_liks[bound$valid, ] <- result$log_liks
  list(log_liks = log_liks, ess = result$ess, terms = if (all(bound$valid)) result$by_subject)
}

# A `convex` one takes Gauss and Newton's determinant, which has no spikes.
laplace_likelihood <- function(laplace, convex = FALSE) {
  convex <- convex && !laplace$exact
  at <- function(values, effort, key, use) {
    found <- run_lanes(laplace, values, use, convex)
    list(value = found$log_liks[, 1], terms = found$terms)
  }
  restart <- function(values) {
    found <- without_nan_warnings(restart_laplace(laplace, values))
    if (convex && found > -Inf) at(as.matrix(values), 1, 1, "value")$value else found
  }
  name <- if (laplace$exact) "exact" else if (convex) "convex" else "laplace"
  new_likelihood(
    name, at, laplace$problem$settings$seed, batch = if (laplace$in_lanes) lane_group else 1,
    restart = restart, sharing = laplace$problem$sharing
  )
}

# Whole paths drawn from the approximation, with their weights. All the values share their draws, so
# it is smooth. Its effort is the pairs in each batch, and it also gives their effective `share`.
# The weights of a long path decay, so with a `block` they are taken over about so many rows at a
# time.
paths_likelihood <- function(laplace, block = 0L) {
  at <- function(values, effort, key, use) {
    pairs <- if (use == "support") 0L else 4L * as.integer(ceiling(effort / 4))
    drawn <- run_lanes(
      laplace, values, if (use == "rank") "stencil" else use, FALSE, pairs, key, block
    )
    estimates <- if (pairs > 0) drawn$log_liks[, -1, drop = FALSE] else drawn$log_liks
    list(
      value = estimates[, 1], uncorrected = drawn$log_liks[, 1],
      left_out = estimates[, -1, drop = FALSE],
      share = drawn$ess / (2 * pairs * (ncol(estimates) - 1))
    )
  }
  budget <- tuning$path_work / (16 * run_steps(laplace$problem))
  most <- min(tuning$pairs[["most"]], budget / lane_group)
  first <- tuning$pairs[["first"]]
  likelihood <- new_likelihood(
    "paths", at, laplace$problem$settings$seed,
    batch = lane_group, effort = first, most_effort = max(first, most), budget = budget,
    draws = TRUE
  )
  c(likelihood, list(block = block))
}

# With the longest blocks whose weights are even enough at `values`, or NULL. A constant never
# forgets, so a path that has one stays whole.
even_paths_likelihood <- function(laplace, values) {
  rows <- max(tabulate(laplace$problem$data$subject))
  block <- 0L
  repeat {
    likelihood <- paths_likelihood(laplace, block)
    share <- likelihood$at(as.matrix(values), likelihood$effort, 1, "value")$share
    is_even <- isTRUE(share >= tuning$block_share)
    if (is_even || laplace$has_constants || block == tuning$least_block) {
      break
    }
    # The log of the share is about in proportion to the rows of a pair of blocks.
    ratio <- min(log(tuning$block_share) / log(share), 0.5, na.rm = TRUE)
    block <- as.integer(max(ratio * if (block == 0) rows / 2 else block, tuning$least_block))
  }
  if (isTRUE(share >= tuning$effective_share)) likelihood
}

# In the form of the core's entry points, with each subject's part at its first row.
run_laplace <- function(task, settings, report) {
  core <- core_laplace(task, settings$threads)$core
  found <- without_nan_warnings(core_laplace_restart(core, list(task), NULL))
  none <- rep(NA_real_, nrow(found))
  rows <- task$schedule$first_row[task$subjects] + 1L
  list(reports = list(
    columns = list(log_lik = found[, 1], ess = none, predictive_ess = none),
    row = rows, variance = none, unconverged = rows[found[, 2] == 0]
  ))
}

warn_of_unconverged <- function(runs, data) {
  rows <- unique(unlist(lapply(runs, `[[`, "unconverged")))
  if (length(rows) == 0) {
    return(invisible())
  }
  caution("convergence", c(
    "The search for the most probable path did not converge, so Laplace's approximation is
     unreliable from {show_rows(data, rows)} on.",
    i = 'A kink or a jump in a formula can cause this. The default {.code filter = "implicit"}
         bears both.'
  ))
}
