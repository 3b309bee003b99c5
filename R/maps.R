#' The implicit maps
#'
#' Implicit sampling draws from a density \eqn{\exp(-F)} by mapping a standard normal \eqn{\xi} to a
#' point \eqn{X}, usually by solving \eqn{F(X) - \min F = |\xi|^2 / 2}, and then weighting it. The
#' argument `map` selects how. Use the default, `"auto"`, unless you are studying the paper's *named
#' maps* below. `vignette("implicit-sampling")` illustrates them and gives the weights.
#'
#' @section The maps:
#' F is *separable* if it is scalar, or a sum of terms in one variable each. It is *U-shaped* if it
#' rises along every ray from its minimum.
#'
#' * `"algorithm_a"` repeatedly linearises the observations and the drift. It is for filters only,
#'   and needs Gaussian observations whose sd does not depend on the state. It assumes that the
#'   iteration converges and that the map is one-to-one.
#' * `"algorithm_b"` minimises F and solves the equation by Newton's method, along a ray or for each
#'   variable of a separable F. It assumes that F is U-shaped.
#' * `"laplace"` draws from the Gaussian approximation at the minimum, which must cover the target.
#' * `"trace"` draws from a spherical Gaussian whose precision is the mean eigenvalue of the
#'   Hessian. The weights have finite variance only if every eigenvalue exceeds half that mean.
#' * `"substitute"` solves the equation for a U-shaped \eqn{F_0} with the same global minimum, and
#'   corrects the weights. F must be separable, but may have several minima. For a scalar F, the
#'   effective sample size is at least half the number of draws.
#' * `"piecewise"` draws from the monotone pieces of a separable F, with nearly equal weights.
#'
#' @section In a filter:
#' A named map solves once for each particle. The variables are the noises of all the steps since
#' the previous row, or since the start. Where F is quadratic, every map but `"trace"` is the
#' optimal proposal. With a `lag`, F gains a quadratic approximation for the later data.
#'
#' [diagnostics()] gains the mean number of `iterations` of Algorithm A or B. It also counts the
#' particles that were `unsolved`, were `violations` of the map's assumption, or had mass
#' `out_of_reach` of the draws.
#'
#' @section Options:
#' Only `"algorithm_a"` has `map_options`:
#'
#' * `aitken = TRUE` applies Aitken's extrapolation, which helps a slow or oscillating iteration.
#'   The default is `FALSE`.
#' * `jacobian` is `"implicit"` (the default) for exact differentiation, whose cost grows as the
#'   fourth power of the number of states. `"perturb"` uses finite differences, whose cost grows at
#'   least as the square of the number of steps.
#' * `max_iterations` is a whole number, by default 200.
#'
#' @section When an assumption fails:
#' The draws cannot reveal a region that they miss, so F is examined first. A separable F is
#' tabulated. Any other is probed along random lines through its minimum, **which can miss a second
#' mode**. A failed assumption or solve gives an `implicitpf_warning_map` that suggests another map.
#'
#' After a failed solve, Algorithm A keeps its last iterate and Algorithm B gives weight 0. If a map
#' cannot be built, a filter draws that particle from the dynamics, and [implicit_sample()] stops
#' with an `implicitpf_error_map`.
#'
#' @inherit implicitpf-package references
#' @examples
#' model <- sde_model(dx ~ sqrt(0.1) * dw, y ~ normal(x^3, sqrt(0.1)), x ~ 0, t0 = 0)
#' data <- data.frame(time = 1, y = 0.6)
#'
#' # Algorithm A converges here, but is not one-to-one. The mean should be 0.144.
#' tryCatch(
#'   implicit_filter(model, data, map = "algorithm_a", map_options = list(aitken = TRUE)),
#'   implicitpf_warning_map = function(warning) cat(conditionMessage(warning))
#' )
#' implicit_filter(model, data, 10000, map = "piecewise", seed = 1)$mean
#' @name implicitpf_maps
NULL

# The map's name, and its options as a named numeric vector.
check_map <- function(map, options, model) {
  if (method_table[[check_choice(map, "map", map_names)]]$linearises) {
    check_gaussian_errors(model)
    options <- if (length(options) == 0) algorithm_a_defaults else algorithm_a_options(options)
    return(list(name = map, options = options))
  }
  if (length(options) > 0) refuse_argument("map_options", "empty for this map", options)
  plain_method(if (map == "auto" && isFALSE(model$compiled$is_smooth)) "learned" else map)
}

algorithm_a_options <- function(given) {
  options <- list(aitken = FALSE, jacobian = "implicit", max_iterations = 200)
  labels <- names(given)
  if (length(given) > 0 && !(is.list(given) && has_own_names(given))) {
    refuse_argument("map_options", "a list in which each element has its own name", given)
  }
  for (label in setdiff(labels, names(options))) {
    fail("argument", c(
      "{.val algorithm_a} has no option {.arg {label}}.", suggest(label, names(options))
    ))
  }
  options[labels] <- given
  c(
    aitken = check_flag(options$aitken, "aitken"),
    perturb = check_choice(options$jacobian, "jacobian", c("implicit", "perturb")) == "perturb",
    max_iterations = as.double(check_count(options$max_iterations, "max_iterations"))
  )
}

algorithm_a_defaults <- algorithm_a_options(list())

check_gaussian_errors <- function(model) {
  compiled <- model$compiled
  if (!compiled$is_gaussian || compiled$spread_varies) {
    fail("map", c(
      "{.val algorithm_a} needs Gaussian observations whose sd does not depend on the state.",
      x = if (compiled$is_gaussian) "Here an sd does." else "This model has another family.",
      i = 'Use {.code map = "algorithm_b"} or {.code map = "auto"}.'
    ))
  }
}
