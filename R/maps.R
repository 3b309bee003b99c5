#' The implicit maps
#'
#' A map turns a standard normal reference draw into a position. `"auto"` is the default.
#'
#' @name implicitpf_maps
NULL

# The map's name, and its options as a named numeric vector.
check_map <- function(map, options, model) {
  if (length(options) > 0) refuse_argument("map_options", "empty for this map", options)
  list(name = check_choice(map, "map", "auto"), options = numeric())
}

# Reports what a map's notes in the diagnostics say went wrong.
warn_of_map <- function(runs, data, settings) invisible()
