#' Redraw a figure of the paper
#'
#' 1. The potential of [double_well_model()].
#' 2. A simulated path of that model, its observations, and the paper's filter's reconstruction.
#' 3. F for a state whose cube is observed as 1, and the U-shaped substitute that stands in for it:
#'    F, with a chord from `chord_start` to the global minimum.
#'
#' The path is random, so it differs from the paper's and may fall into the other well.
#'
#' @param number A whole number from 1 to 3, or a vector of them to draw in turn.
#' @param ... Graphical arguments for [plot.default()], such as `main` or `ylim`.
#' @param n_particles A whole number, how many particles the filter of figure 2 uses.
#' @param chord_start A negative number, where the chord of figure 3 leaves F.
#' @inheritParams implicit_filter
#' @return The plotted data frame, invisibly, or a list of them for several figures. The columns
#'   are:
#'   1. `x` and `potential`;
#'   2. `time`, the hidden `state`, the `observation` and the filter's `estimate`;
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
  overrides <- list(...)
  if (!all(nzchar(rlang::names2(overrides)))) {
    fail("argument", "The arguments after {.arg seed} need their full names.")
  }
  seeds <- if (2 %in% number || !is.null(seed)) seed_source(seed)
  frames <- lapply(number, function(figure) {
    switch(figure,
      draw_potential(overrides),
      draw_reconstruction(n_particles, seeds, overrides),
      draw_substitute(chord_start, overrides)
    )
  })
  invisible(if (length(frames) == 1) frames[[1]] else frames)
}

# Draws the first curve with its axes. `overrides` are the user's graphical arguments.
start_figure <- function(overrides, ...) {
  curve <- list(type = "l", lwd = 2, col = plot_colours[["mean"]], ...)
  draw_with(graphics::plot, curve, overrides)
}

draw_figure_key <- function(labels, colours, ...) {
  draw_legend(legend = paste0(labels, "  "), col = plot_colours[colours], lwd = 2, ...)
}

draw_potential <- function(overrides) {
  x <- -120:120 / 100
  frame <- new_frame(list(x = x, potential = 2.5 * (x^2 - 0.5)^2))
  start_figure(overrides, x = x, y = frame$potential, xlab = "x", ylab = "potential V(x)")
  frame
}

draw_reconstruction <- function(n_particles, seeds, overrides) {
  model <- double_well_model()
  path <- simulate(model, seed = seeds(), times = paper_times, progress = FALSE)
  fit <- paper_filter(model, path, n_particles, seeds())
  frame <- new_frame(list(
    time = path$time, state = path$x, observation = path$y, estimate = fit$mean
  ))
  start_figure(
    overrides,
    x = frame$time, y = frame$estimate, ylim = range(frame[-1]), xlab = "time", ylab = "x"
  )
  graphics::points(frame$time, frame$observation, pch = 16, cex = 0.5, col = plot_colours[["data"]])
  graphics::lines(frame$time, frame$state, lty = 2, lwd = 2, col = plot_colours[["other"]])
  draw_figure_key(
    c("data", "hidden path", "filter"), c("data", "other", "mean"),
    lty = c(NA, 2, 1), pch = c(16, NA, NA)
  )
  frame
}

draw_substitute <- function(chord_start, overrides) {
  # The chord's ends are among the points, so that its corners are drawn where they are.
  x <- seq(min(-0.6, chord_start - 0.1), 1.2, length.out = 300)
  x <- sort(unique(c(x, chord_start, global_minimum(power = 3, b = 1))))
  frame <- new_frame(list(
    x = x, objective = value_at(static_objective(power = 3, b = 1), x),
    substitute = value_at(chord_substitute(power = 3, b = 1, chord_start), x)
  ))
  start_figure(overrides, x = x, y = frame$objective, xlab = "x", ylab = "F(x)")
  graphics::lines(x, frame$substitute, lty = 2, lwd = 2, col = plot_colours[["other"]])
  draw_figure_key(c("F", "substitute"), c("mean", "other"), lty = 1:2)
  frame
}
