# Says how a map's assumption failed, and which map would serve.

map_faults <- c(
  unsolved = "The solve did not converge",
  out_of_reach = "F has mass where the draws all but never go"
)

fault_bullets <- function(texts) stats::setNames(paste0(texts, "."), rep("x", length(texts)))

# The bullets that name a map that would serve. `faults` says which kinds there were.
suggest_map <- function(map, faults) {
  method <- method_table[[map]]
  if (!method$each_particle) {
    return(c(i = "Try a transformation that makes the density simpler, or its tails lighter."))
  }
  if (method$separable) {
    return(c(i = 'Use {.code map = "auto"}, or {.code map = "algorithm_b"} if F is U-shaped.'))
  }
  c(
    i = if (length(faults) == 1) unname(method$remedies[names(method$remedies) == faults]),
    i = '{.code map = "auto"} serves any F, and {.val piecewise} and {.val substitute} serve one
         that is scalar or separates.'
  )
}

# Reports what a map's notes in the diagnostics say went wrong.
warn_of_map <- function(runs, data, settings) {
  map <- settings$method
  method <- method_of(settings)
  if (!method$each_particle) {
    return(invisible())
  }
  counts <- matrix(0, length(data$times), 3)
  for (run in runs) {
    found <- do.call(cbind, run$columns[c("violations", "unsolved", "out_of_reach")])
    counts[run$row, ] <- counts[run$row, ] + found
  }
  if (sum(counts) == 0) {
    return(invisible())
  }
  says <- c(violations = method$violation %||% NA, map_faults)
  totals <- stats::setNames(colSums(counts), names(says))
  faults <- names(says)[totals > 0]
  rows <- which(rowSums(counts) > 0)
  shown <- vapply(totals[faults], show_count, "")
  particles <- ifelse(totals[faults] == 1, "particle", "particles")
  fell_back <- method$separable
  caution("map", c(
    "The map {.val {map}} does not suit this model at {show_rows(data, rows)}.",
    fault_bullets(sprintf("%s (%s %s)", says[faults], shown, particles)),
    "!" = if (fell_back) "Those particles followed the dynamics alone, as in {.fn sir_filter}.",
    "!" = if (!fell_back) "The estimates and the likelihood may be biased.",
    suggest_map(map, faults)
  ), times = data$times[rows])
}
