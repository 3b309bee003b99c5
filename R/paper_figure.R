#' Redraw a figure of the paper
#'
#' Draws one of the paper's three figures:
#'
#' 1. The potential of [double_well_model()].
#' 2. A random path of that model, its observations and the filter's estimate.
#' 3. F for a state whose cube is observed as 1, with its U-shaped substitute.
#'
#' @param number A whole number from 1 to 3, or a vector of them.
#' @param ... Graphical arguments for [plot.default()].
#' @param n_particles A whole number of particles, for figure 2.
#' @param chord_start A negative number, where the substitute's chord leaves F in figure 3.
#' @inheritParams implicit_filter
#' @return The plotted data frame, invisibly, or a list of them. The columns are:
#'   1. `x` and `potential`;
#'   2. `time`, `state`, `observation` and `estimate`;
#'   3. `x`, `objective` (F) and `substitute`.
#' @inherit implicitpf-package references
#' @seealso [paper_table()]
#' @examples
#' paper_figure(1)
#' path <- paper_figure(2, seed = 1)
#' sd(path$estimate - path$state) / sd(path$observation - path$state)
#' paper_figure(3, chord_start = -0.1)
#' @export
paper_figure <- function(number, seed = NULL, ..., n_particles = 50, chord_start = -0.3) {
  check_given(missing(number), "number")
  if (!is.numeric(number) || length(number) == 0 || !all(number %in% 1:3)) {
    refuse_argument("number", "one or more whole numbers from 1 to 3", number)
  }
  given <- c(n_particles = !missing(n_particles), chord_start = !missing(chord_start))
  for (name in names(which(given & !2:3 %in% number))) {
    fail("argument", "{.arg {name}} is for figure {match(name, names(given)) + 1} only.")
  }
  n_particles <- check_count(n_particles, "n_particles")
  chord_start <- check_chord_start(chord_start)
  if (sum(nzchar(...names()), na.rm = TRUE) < ...length()) {
    fail("argument", "The arguments after {.arg seed} need their full names.")
  }
  seeds <- if (2 %in% number || !is.null(seed)) seed_source(seed)
  figures <- lapply(number, function(figure) {
    switch(figure,
      potential_figure(), reconstruction_figure(n_particles, seeds), substitute_figure(chord_start)
    )
  })
  for (figure in figures) draw_panels(list(figure), NULL, ...)
  frames <- lapply(figures, `[[`, "frame")
  invisible(if (length(frames) == 1) frames[[1]] else frames)
}

# A panel with a curve for each of the `columns` after the first, and those as its `frame`.
new_figure <- function(columns, label, styles, keys = list(NULL)) {
  curves <- Map(new_curve, styles, columns[1], columns[-1], key = keys)
  new_panel(label, curves, names(columns)[1], frame = new_frame(columns))
}

potential_figure <- function() {
  x <- -120:120 / 100
  new_figure(list(x = x, potential = 2.5 * (x^2 - 0.5)^2), "potential V(x)", "mean")
}

reconstruction_figure <- function(n_particles, seeds) {
  model <- double_well_model()
  path <- simulate(model, seed = seeds(), times = paper_times, progress = FALSE)
  fit <- paper_filter(model, path, n_particles, seeds())
  columns <- list(time = path$time, state = path$x, observation = path$y, estimate = fit$mean)
  new_figure(columns, "x", c("limit", "data", "mean"), c("hidden path", "data", "filter"))
}

substitute_figure <- function(chord_start) {
  # The chord's ends are among the points, so that its corners are drawn where they are.
  x <- seq(min(-0.6, chord_start - 0.1), 1.2, length.out = 300)
  x <- sort(unique(c(x, chord_start, global_minimum(power = 3, b = 1))))
  columns <- list(
    x = x, objective = value_at(static_objective(power = 3, b = 1), x),
    substitute = value_at(chord_substitute(power = 3, b = 1, chord_start), x)
  )
  new_figure(columns, "F(x)", c("mean", "limit"), c("F", "substitute"))
}
