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

# The rows of the data that the plot covers: those of one subject.
field_rows <- function(data, subjects) {
  rows <- shown_rows(data)
  key <- choose_subjects(subjects, data$keys, 1)
  if (length(key) > 1) refuse_argument("subjects", "one id for an indexed variable", subjects)
  if (is.null(key)) rows else rows[data$subject[rows] == match(key, data$keys)]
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
  rows <- field_rows(run$data, subjects)
  times <- run$data$times[rows]
  now <- nearest_time(at, times)
  reported <- unique(run$columns$variable)
  # Each summary has a row for each element, and a column for each time.
  summaries <- lapply(run$columns[summary_names], function(column) {
    whole <- matrix(column, length(reported))
    whole[match(names(elements), reported), match(rows, shown_rows(run$data)), drop = FALSE]
  })
  places <- element_subscripts(elements)
  label <- elements[[1]]
  when <- paste("at time", show_some(times[now]))
  local_panels(2, 1)
  if (anyNA(places)) {
    sliced <- seq_along(elements)
    frame <- list(xlab = "time", ylab = "index")
    draw_map(times[col(summaries$mean)], places[row(summaries$mean), 1], summaries$mean, frame, ...)
    graphics::abline(v = times[now], lty = 2, col = "white")
    draw_scale(summaries$mean, paste("mean of", label))
  } else {
    middle <- stats::quantile(places[, 2], 0.5, type = 1, names = FALSE)
    sliced <- which(places[, 2] == middle)
    frame <- list(xlab = "first index", ylab = "second index")
    draw_map(places[, 1], places[, 2], summaries$mean[, now], frame, ...)
    graphics::abline(h = middle, lty = 2, col = "white")
    draw_scale(summaries$mean[, now], paste("mean of", label, when))
    label <- sprintf("%s[, %d]", label, middle)
  }
  line <- c(list(time = places[sliced, 1]), lapply(summaries, function(values) values[sliced, now]))
  points <- slice_points(run, names(elements)[sliced], line$time, rows[now])
  draw_panel(
    list(label = paste(label, when), line = line, points = points),
    xlab = if (anyNA(places)) "index" else "first index"
  )
  draw_key(band_label(run$settings), list())
}

# The data of one row that measure these elements directly, at their `places`.
slice_points <- function(run, elements, places, row) {
  measured <- match(measured_states(run$model$compiled), elements)
  values <- run$data$values[, run$data$row_of == row, drop = FALSE]
  list(time = rep(places[measured], ncol(values)), value = c(values))
}

field_colours <- function(count = 64) grDevices::hcl.colors(count, "viridis")

# Each cell reaches halfway to the next.
cell_edges <- function(centres) {
  if (length(centres) == 1) {
    return(centres + c(-0.5, 0.5))
  }
  half <- diff(centres) / 2
  c(centres[1] - half[1], centres + c(half, half[length(half)]))
}

draw_map <- function(x, y, values, frame, ...) {
  centres <- lapply(list(x, y), function(along) sort(unique(as.double(along))))
  cells <- matrix(NA_real_, length(centres[[1]]), length(centres[[2]]))
  cells[cbind(match(as.double(x), centres[[1]]), match(y, centres[[2]]))] <- values
  edges <- lapply(centres, cell_edges)
  ends <- list(x = range(x), y = range(y), xlim = range(edges[[1]]), ylim = range(edges[[2]]))
  open_time_panel(c(ends, frame, type = "n", xaxs = "i", yaxs = "i"), ...)
  even <- all(vapply(edges, function(edge) diff(range(diff(edge))) < 1e-9 * min(diff(edge)), NA))
  can_raster <- identical(grDevices::dev.capabilities("rasterImage")$rasterImage, "yes")
  graphics::image(
    edges[[1]], edges[[2]], cells,
    zlim = field_range(values), col = field_colours(), add = TRUE, useRaster = even && can_raster
  )
  graphics::box()
}

field_range <- function(values) if (any(is.finite(values))) range(values, finite = TRUE) else 0:1

draw_scale <- function(values, title, count = 5) {
  ends <- field_range(values)
  levels <- zapsmall(seq(ends[1], ends[2], length.out = count))
  graphics::mtext(title, line = 0.3, adj = 0, cex = 0.85 * graphics::par("cex"))
  draw_legend(legend = signif(levels, 2), col = field_colours(count), pch = 15, pt.cex = 2)
}
