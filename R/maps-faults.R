# Says how a map's assumption failed, and which map would serve.

# What it means when a map's own assumption fails.
map_violations <- c(
  algorithm_a = "The map is not one-to-one, so the draws miss part of the density",
  algorithm_b = "F is not U-shaped, so the draws miss part of the density",
  trace = paste(
    "An eigenvalue of the Hessian is at most half their mean,",
    "so the weights have infinite variance"
  ),
  substitute = "F does not separate into terms of one variable each",
  piecewise = "F does not separate into terms of one variable each",
  auto = "F has more modes than the 100 that are kept"
)

map_faults <- c(
  unsolved = "The solve did not converge",
  out_of_reach = "F has mass where the draws all but never go"
)

fault_bullets <- function(texts) stats::setNames(paste0(texts, "."), rep("x", length(texts)))

# The bullets that name a map that would serve. `faults` says which kinds there were.
suggest_map <- function(map, faults) {
  if (map == "auto") {
    return(c(i = "Try a transformation that makes the density simpler, or its tails lighter."))
  }
  if (map %in% c("substitute", "piecewise")) {
    return(c(i = 'Use {.code map = "auto"}, or {.code map = "algorithm_b"} if F is U-shaped.'))
  }
  c(
    i = if (map == "trace" && identical(faults, "violations")) 'Use {.code map = "laplace"}.',
    i = if (map == "algorithm_a" && identical(faults, "unsolved")) {
      'Try {.code map_options = list(aitken = TRUE)}, or {.code map = "algorithm_b"}.'
    },
    i = '{.code map = "auto"} serves any F, and {.val piecewise} and {.val substitute} serve one
         that is scalar or separates.'
  )
}

# Reports what a map's notes in the diagnostics say went wrong.
warn_of_map <- function(runs, data, settings) {
  map <- settings$method
  if (map %in% c("sir", "auto")) {
    return(invisible())
  }
  counts <- 0
  for (run in runs) {
    columns <- run$columns
    if (sum(columns$violations, columns$unsolved, columns$out_of_reach) == 0) next
    found <- do.call(cbind, columns[c("violations", "unsolved", "out_of_reach")])
    # A run that stopped has fewer rows.
    counts <- counts + rbind(found, matrix(0, length(data$times) - nrow(found), 3))
  }
  if (length(counts) == 1) {
    return(invisible())
  }
  says <- c(violations = unname(map_violations[map]), map_faults)
  totals <- colSums(counts)
  faults <- names(says)[totals > 0]
  times <- data$times[rowSums(counts) > 0]
  shown <- vapply(totals[faults], show_count, "")
  particles <- ifelse(totals[faults] == 1, "particle", "particles")
  fell_back <- map %in% c("substitute", "piecewise")
  caution("map", c(
    "The map {.val {map}} does not suit this model at {cli::qty(length(times))}time{?s}
     {show_some(times)}.",
    fault_bullets(sprintf("%s (%s %s)", says[faults], shown, particles)),
    "!" = if (fell_back) "Those particles followed the dynamics alone, as in {.fn sir_filter}.",
    "!" = if (!fell_back) "The estimates and the likelihood may be biased.",
    suggest_map(map, faults)
  ), times = times)
}
