# Methods for the result of identify_params().

#' @export
coef.implicitpf_trace <- function(object, ...) {
  columns <- estimation_of(object)$columns
  last <- columns$iteration == max(columns$iteration)
  stats::setNames(columns$estimate[last], columns$parameter[last])
}

#' @export
print.implicitpf_trace <- function(x, ...) {
  if (is_intact(x, "estimation")) {
    record <- estimation_of(x)
    ending <- switch(record$outcome,
      finished = "with fixed gains",
      settled = sprintf("settled; the last is the mean of the %d before it", record$averaged),
      "did not settle"
    )
    writeLines(c(
      paste("Stochastic approximation with", describe_filter(record$settings)),
      sprintf("Steps: %d, %s", max(x$iteration), ending), paste("Result:", show_params(coef(x)))
    ))
  }
  print(as.data.frame(x), ...)
  invisible(x)
}

#' @export
plot.implicitpf_trace <- function(x, ...) {
  result <- coef(x)
  draw_by_parameter(names(result), function(name) {
    trace <- x[x$parameter == name, ]
    frame <- list(
      x = trace$iteration, y = trace$estimate, type = "o", pch = 16, cex = 0.7,
      col = plot_colours[["mean"]], log = if (all(trace$estimate > 0)) "y" else "",
      xlab = "iteration", ylab = name
    )
    draw_with(graphics::plot, frame, list(...))
    graphics::abline(h = result[[name]], lty = 2, col = plot_colours[["other"]])
    graphics::mtext(
      paste("result:", format(result[[name]], digits = 4)),
      adj = 1, line = 0.2, cex = 0.85 * graphics::par("cex"), col = plot_colours[["other"]]
    )
  })
  invisible(x)
}
