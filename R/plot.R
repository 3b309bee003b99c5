#' Plot a filter's estimates with the data
#'
#' Draws a panel for each state, with its mean and band. Data that measure a state directly are
#' drawn in its panel. Other data get their own, with a line for their typical value at the
#' states' means.
#'
#' @param x The result of a filter, as it was returned.
#' @param ... Graphical arguments for [plot.default()], such as `xlim`, applied to each panel.
#' @param states A character vector of the states to show. `NULL` shows the first six.
#' @return `x`, invisibly.
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500), step = 1)
#' plot(implicit_filter(model, Nile, seed = 1))
#' @export
plot.implicitpf_filter <- function(x, ..., states = NULL) {
  run <- run_of(x)
  model <- check_model(run$model)
  if (nrow(x) == 0) fail("fit", "This result has no rows to plot.")
  states <- choose_states(states, model$compiled$states)
  draw_panels(fit_panels(run, model, states), run$settings$level, ...)
  invisible(x)
}

choose_states <- function(states, valid, most = 6) {
  if (is.null(states)) {
    if (length(valid) > most) {
      cli::cli_inform(
        "Showing {most} of {length(valid)} states. Choose others with {.arg states}.",
        class = "implicitpf_message"
      )
    }
    return(utils::head(valid, most))
  }
  if (length(states) == 0) refuse_argument("states", "the names of one or more states", states)
  vapply(check_names(states, "states"), check_choice, "", "states", valid, USE.NAMES = FALSE)
}

# For each series, the state that it measures directly, or NA.
measured_states <- function(compiled) {
  centres <- unlist(lapply(compiled$observations, `[[`, "centres"))
  graph <- compiled$graph
  # The centre of lognormal(log(x), s) is exp(log(x)).
  undone <- graph$op[centres] == "exp" & graph$op[pmax(graph$a[centres], 1)] == "log"
  centres[undone] <- graph$a[graph$a[centres[undone]]]
  compiled$states[ifelse(graph$op[centres] == "state", graph$value[centres] + 1, NA_real_)]
}

# A panel has a `label`, a `line` with the columns of a fit, and `points` with a time and a value.
fit_panels <- function(run, model, states, most_series = 3) {
  compiled <- model$compiled
  data <- run$data
  estimates <- new_frame(run$columns)
  measured <- measured_states(compiled)
  points_of <- function(series) {
    values <- data$values[series, , drop = FALSE]
    list(time = data$times[data$row_of[col(values)]], value = c(values))
  }
  panels <- lapply(states, function(state) {
    line <- estimates[estimates$variable == state, ]
    list(label = state, line = line, points = points_of(which(measured == state)))
  })
  indirect <- utils::head(which(is.na(measured)), most_series)
  centres <- evaluate_nodes(
    bind_model(model), unlist(lapply(compiled$observations, `[[`, "centres"))[indirect],
    matrix(estimates$mean, ncol = length(compiled$states), byrow = TRUE),
    data, seq_along(data$clock)
  )
  c(panels, lapply(seq_along(indirect), function(i) {
    line <- list(time = data$times, mean = centres[, i])
    list(label = compiled$series[indirect[i]], line = line, points = points_of(indirect[i]))
  }))
}

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
plot_colours <- c(mean = "#0072B2", band = "#BFDFF2", data = "#333333", other = "#D55E00")

draw_panels <- function(panels, level, ...) {
  count <- length(panels)
  columns <- if (count <= 4) 1 else ceiling(sqrt(count / 2))
  if (count > 1) {
    # Setting `mfrow` resets `cex`, so that is restored after it.
    old <- graphics::par("mfrow", "cex", "mar", "mgp", "tcl")
    on.exit(graphics::par(old))
    crowded <- count > 12
    graphics::par(
      mfrow = c(ceiling(count / columns), columns), tcl = -0.3,
      mar = if (crowded) c(2, 2.5, 1.5, 0.3) else c(3, 3.5, 1.5, 1),
      mgp = if (crowded) c(1.1, 0.2, 0) else c(2, 0.6, 0)
    )
  }
  for (i in seq_along(panels)) {
    draw_panel(panels[[i]], ...)
    if (i == columns) draw_key(level)
  }
}

draw_panel <- function(panel, ...) {
  line <- panel$line
  heights <- c(line$mean, line$lower, line$upper, panel$points$value)
  frame <- list(
    x = range(line$time), y = if (any(is.finite(heights))) range(heights, finite = TRUE) else 0:1,
    type = "n", xlab = "time", ylab = panel$label
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)), quote = TRUE)
  single <- length(line$time) == 1
  if (!is.null(line$lower)) {
    graphics::polygon(
      c(line$time, rev(line$time)), c(line$lower, rev(line$upper)),
      col = plot_colours[["band"]], border = plot_colours[["band"]], lwd = if (single) 8 else 1
    )
  }
  graphics::points(
    panel$points$time, panel$points$value,
    pch = 16, cex = 0.6, col = plot_colours[["data"]]
  )
  graphics::lines(
    line$time, line$mean,
    type = if (single) "p" else "l", col = plot_colours[["mean"]], lwd = 1.5
  )
}

# Above the panel, where it hides no data.
draw_key <- function(level) {
  graphics::legend(
    "bottomright",
    inset = c(0, 1), xpd = NA, horiz = TRUE, bty = "n", cex = 0.85,
    legend = c("data", "mean", paste(show_share(level), "band")),
    col = plot_colours[c("data", "mean", "band")], pch = c(16, NA, 15), pt.cex = c(0.8, 1, 2),
    lty = c(NA, 1, NA), lwd = 1.5, seg.len = 1.2
  )
}
