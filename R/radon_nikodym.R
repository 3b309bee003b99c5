#' Compare a sample with its target density
#'
#' Cuts the line into bins of equal probability under the density \eqn{\exp(-F)}, and gives the
#' unweighted fraction of the draws in each. This histogram is proportional to the Radon-Nikodym
#' derivative of the proposal with respect to the target, so it is flat for a perfect sampler.
#'
#' @param x The draws of one variable: a result of [implicit_sample()] or a numeric vector. For
#'   `plot()`, a result of `radon_nikodym()`.
#' @param objective F, as a one-sided formula or a function of one number. See [implicit_sample()].
#' @param bins A whole number of bins.
#' @param ... For `plot()`, arguments of [barplot()]. Otherwise it must be empty.
#' @inheritParams implicit_sample
#' @return A data frame of class `implicitpf_radon_nikodym`, with each bin's number `k`, its ends
#'   `lower` (excluded) and `upper`, and its `frequency`. `plot()` returns `x`, invisibly.
#' @inherit implicitpf-package references
#' @examples
#' # A state with the prior N(0, 0.1), observed as 2 with error variance 0.1.
#' linear <- ~ x^2 / 0.2 + (x - 2)^2 / 0.2
#' standard <- radon_nikodym(rnorm(10000, 0, sqrt(0.1)), linear)
#' implicit <- radon_nikodym(implicit_sample(linear, c(x = 0), 10000), linear)
#' cbind(standard = standard$frequency, implicit = implicit$frequency)
#' plot(standard)
#' @export
radon_nikodym <- function(x, objective, bins = 10, ..., params = NULL) {
  check_dots()
  check_given(missing(x), "x")
  check_given(missing(objective), "objective")
  check_objective(objective, "objective")
  bins <- check_count(bins, "bins")
  check_limit("stored", 4 * as.double(bins), "numbers in the result")
  params <- check_objective_params(params, list(objective))
  draws <- scalar_draws(x, objective, params)
  centre <- stats::setNames(stats::median(draws$values), draws$name)
  spread <- stats::mad(draws$values)
  density <- compile_objective(objective, centre, params)
  breaks <- without_nan_warnings(core_breaks(density, if (spread > 0) spread else 1, bins))
  if (length(breaks) == 0) refuse_improper()
  counts <- tabulate(findInterval(draws$values, breaks, left.open = TRUE), bins)
  columns <- list(
    k = seq_len(bins), lower = breaks[-(bins + 1)], upper = breaks[-1],
    frequency = counts / length(draws$values)
  )
  new_frame(columns, "implicitpf_radon_nikodym")
}

# The `values` of the draws, and the `name` that F knows them by.
scalar_draws <- function(x, objective, params) {
  if (is.data.frame(x)) {
    name <- setdiff(names(x), c("weight", "log_weight"))
    if (length(name) != 1) {
      fail("argument", c(
        "{.arg x} must hold one variable beside its weights, not {length(name)}.",
        i = "The bins come from quadrature along a line."
      ))
    }
    x <- x[[name]]
  } else {
    free <- if (!is.function(objective)) setdiff(all.vars(objective), c(names(params), "pi"))
    if (length(free) > 1) {
      refuse_formula(objective, c(
        "F must have one variable, not {.code {free}}.",
        i = "Nothing is read from the workspace: give constants in {.arg params}."
      ))
    }
    name <- c(free, "x")[1]
  }
  if (!is.numeric(x) || length(x) == 0 || NCOL(x) != 1 || !all(is.finite(x))) {
    refuse_argument("x", "one or more draws of one variable, all finite", x)
  }
  list(name = name, values = as.double(x))
}

#' @rdname radon_nikodym
#' @export
plot.implicitpf_radon_nikodym <- function(x, ...) {
  if (!is.numeric(x$frequency) || !identical(x$k, seq_len(nrow(x)))) {
    fail("fit", "This is not a whole result of {.fn radon_nikodym}: it was changed or combined.")
  }
  even <- 1 / nrow(x)
  bars <- list(
    height = x$frequency, names.arg = x$k, ylim = c(0, 1.05 * max(x$frequency, even)),
    col = plot_colours[["band"]], border = plot_colours[["mean"]],
    xlab = "bin of equal probability under the target", ylab = "share of the draws"
  )
  draw_with(graphics::barplot, bars, list(...))
  graphics::abline(h = even, lty = 2, lwd = 1.5, col = plot_colours[["other"]])
  draw_legend(legend = "a perfect sampler", lty = 2, lwd = 1.5, col = plot_colours[["other"]])
  invisible(x)
}
