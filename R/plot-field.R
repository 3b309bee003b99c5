# The plot of an indexed variable: a map of its means, and a slice through it at one time.

# The elements of the indexed variable that `variables` names, with their bases, or NULL. By default
# it is the first, unless its elements are few enough for a panel each.
field_elements <- function(run, variables) {
  bases <- element_bases(run$model$compiled, unique(run$columns$variable))
  if (is.null(variables)) {
    first <- bases[bases == bases[1]]
    return(if (length(first) > 6 && is.null(run$data$ids)) first)
  }
  if (!any(variables %in% bases)) {
    return(NULL)
  }
  if (length(variables) > 1) {
    fail("argument", "The indexed variable {.code {intersect(variables, bases)[1]}} fills a plot, so
                      it must be alone in {.arg variables}.")
  }
  bases[bases == variables]
}

nearest_time <- function(at, times) {
  if (is.null(at)) {
    return(length(times))
  }
  alike <- if (is_dated(times)) inherits(at, class(times)[1]) else is.numeric(at)
  if (!alike || length(at) != 1 || !is.finite(at)) {
    refuse_argument("at", "one time, of the same kind as the data's", at)
  }
  which.min(abs(as.double(times) - as.double(at)))
}

draw_field <- function(run, elements, subjects, at, ...) {
  data <- run$data
  key <- choose_subjects(subjects, data$keys, 1)
  if (length(key) > 1) refuse_argument("subjects", "one id for an indexed variable", subjects)
  rows <- shown_rows(data)
  own <- which(data$subject[rows] == if (is.null(key)) 1 else match(key, data$keys))
  times <- data$times[rows[own]]
  now <- nearest_time(at, times)
  reported <- unique(run$columns$variable)
  # Each summary has a row for each element, and a column for each time.
  summaries <- lapply(run$columns[summary_names], function(column) {
    matrix(column, length(reported))[match(names(elements), reported), own, drop = FALSE]
  })
  means <- summaries$mean
  places <- element_subscripts(elements)
  label <- elements[[1]]
  when <- paste("at time", show_some(times[now]))
  local_panels(2, 1)
  if (anyNA(places)) {
    sliced <- seq_along(elements)
    axes <- c("time", "index")
    draw_map(times[col(means)], places[row(means), 1], means, axes, paste("mean of", label), ...)
    graphics::abline(v = times[now], lty = 2, col = "white")
  } else {
    middle <- stats::quantile(places[, 2], 0.5, type = 1, names = FALSE)
    sliced <- which(places[, 2] == middle)
    axes <- c("first index", "second index")
    draw_map(places[, 1], places[, 2], means[, now], axes, paste("mean of", label, when), ...)
    graphics::abline(h = middle, lty = 2, col = "white")
    label <- sprintf("%s[, %d]", label, middle)
  }
  line <- c(list(time = places[sliced, 1]), lapply(summaries, `[`, sliced, now))
  measured <- match(measured_states(run$model$compiled), names(elements)[sliced])
  values <- data$values[, data$row_of == rows[own[now]], drop = FALSE]
  place <- line$time[measured[row(values)]]
  points <- new_curve("data", place[!is.na(place)], values[!is.na(place)], key = "data")
  xlab <- if (anyNA(places)) "index" else "first index"
  panel <- new_panel(paste(label, when), list(points, estimate_curve(line)), xlab)
  draw_panels(list(panel), band_label(run$settings))
}

draw_map <- function(x, y, values, axes, title, ...) {
  centres <- lapply(list(x = x, y = y), function(along) sort(unique(as.double(along))))
  cells <- matrix(NA_real_, length(centres$x), length(centres$y))
  cells[cbind(match(as.double(x), centres$x), match(y, centres$y))] <- values
  ends <- finite_range(values)
  colours <- function(count) grDevices::hcl.colors(count, "viridis")
  rlang::local_options(preferRaster = TRUE)
  frame <- list(z = cells, zlim = ends, col = colours(64), xlab = axes[1], ylab = axes[2])
  draw_frame(graphics::image, c(centres, frame), x, NULL, ...)
  graphics::mtext(title, line = 0.3, adj = 0, cex = 0.85 * graphics::par("cex"))
  levels <- zapsmall(seq(ends[1], ends[2], length.out = 5))
  draw_legend(legend = signif(levels, 2), col = colours(5), pch = 15, pt.cex = 2)
}
