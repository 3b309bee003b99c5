# Methods for the result of profile().

# One parameter's `value`, `log_lik` and `mc_error`, and each value's `point` in its `space`.
profile_curve <- function(record, name) {
  rows <- record$columns$parameter == name
  curve <- take_lines(c(record$columns[c("value", "log_lik")], record["mc_error"]), rows)
  curve$space <- new_space(record$lower[name], record$upper[name])
  curve$point <- vapply(curve$value, to_point, 0, space = curve$space)
  curve
}

# The outermost crossings of the cut-off. The root of the deviance is nearly straight there, so a
# cubic through the nearest points places them.
profile_limits <- function(name, record, level) {
  curve <- profile_curve(record, name)
  excess <- root_deviance(curve$log_lik, record$top) - stats::qnorm((1 + level) / 2)
  inside <- which(excess < 0)
  if (length(inside) == 0) {
    return(c(NA_real_, NA_real_))
  }
  bounds <- ifelse(record$at_bound[[name]], c(curve$space$lower, curve$space$upper), NA_real_)
  peak <- which.max(curve$log_lik)
  vapply(1:2, function(end) {
    side <- c(-1, 1)[end]
    last <- range(inside)[end]
    if (!(last + side) %in% seq_along(excess)) {
      return(bounds[end])
    }
    near <- intersect(last + side * -1:2, peak:c(1, length(excess))[end])
    cubic <- stats::splinefun(curve$point[near], excess[near])
    ends <- curve$point[last + c(0, side)]
    to_values(curve$space, stats::uniroot(cubic, ends, tol = 1e-8 * abs(diff(ends)))$root)[[1]]
  }, 0)
}

#' @rdname profile.implicitpf_mle
#' @export
confint.implicitpf_profile <- function(object, parm = NULL, level = NULL, ...) {
  check_dots()
  record <- estimation_of(object)
  parm <- choose_parameters(parm, unique(record$columns$parameter), "parm")
  level <- check_number(level %||% record$level, "level", 0, 1, open = TRUE)
  limits <- t(vapply(parm, profile_limits, numeric(2), record, level))
  open <- parm[rowSums(is.na(limits)) > 0]
  if (length(open) > 0) {
    caution("flat", c(
      "The profile of {.code {open}} does not cross the cut-off on each side, so an end is NA.",
      i = if (level > record$level) {
        "Give this {.arg level} to {.fn profile}."
      } else {
        "The data may set no limit there. If the model does, give it as {.arg lower} or
         {.arg upper} in the fit."
      }
    ), parameters = open)
  }
  label_limits(limits, parm, level)
}

#' @export
print.implicitpf_profile <- function(x, ..., n = 10) {
  if (is_intact(x, "estimation")) {
    record <- estimation_of(x)
    writeLines(sprintf(
      "Profile log-likelihood, at most %.3f (Monte Carlo error %.3f); its intervals at %s:",
      record$top, stats::median(record$mc_error), show_share(record$level)
    ))
    print(suppressWarnings(confint(x)))
  }
  print_first_rows(as.data.frame(x), n, ...)
  invisible(x)
}

profile_cutoff <- function(record) record$top - stats::qchisq(record$level, 1) / 2

#' @rdname profile.implicitpf_mle
#' @export
plot.implicitpf_profile <- function(x, ...) {
  record <- estimation_of(x)
  cutoff <- profile_cutoff(record)
  labels <- unique(record$columns$parameter)
  draw_by_parameter(labels, function(name) {
    curve <- profile_curve(record, name)
    frame <- list(
      x = range(curve$value), y = range(curve$log_lik, record$top, cutoff), type = "n",
      xlab = name, ylab = "profile log-likelihood"
    )
    draw_with(graphics::plot, frame, list(...))
    graphics::abline(
      h = cutoff, v = profile_limits(name, record, record$level),
      lty = 2, col = plot_colours[["other"]]
    )
    draw_line(curve$value, curve$log_lik, "mean", lwd = 1.5)
    margin <- 2 * curve$mc_error
    graphics::segments(curve$value, curve$log_lik - margin, y1 = curve$log_lik + margin)
    draw_points(curve$value, curve$log_lik)
    if (name == labels[1]) {
      interval <- paste(show_share(record$level), "interval")
      draw_legend(legend = interval, lty = 2, col = plot_colours[["other"]])
    }
  })
  invisible(x)
}
