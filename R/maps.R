#' The implicit maps
#'
#' Implicit sampling draws from a density \eqn{\exp(-F)} by mapping a standard normal reference
#' draw \eqn{\xi} to a position \eqn{X}, mostly by solving \eqn{F(X) - \phi = |\xi|^2 / 2}. The
#' argument `map` of [implicit_filter()], [log_likelihood()] and [implicit_sample()] says how. With
#' \eqn{m} variables, every map's weight is the target's density over the proposal's:
#' \deqn{\log w = -F(X) + |\xi|^2 / 2 + \log |\det dX / d\xi| + (m / 2) \log 2 \pi.}
#'
#' @section The maps:
#' `"auto"` is the default, and is described with each function. The others are the paper's. F
#' *separates* if it is a sum of terms in one variable each.
#'
#' * `"algorithm_a"` linearises the observation function and the drift about X, maps \eqn{\xi}
#'   through the Gaussian that results, and repeats. It serves the filters only, and needs Gaussian
#'   observations whose sd does not depend on the state. It assumes that the iteration converges
#'   and that the map is one-to-one, which convergence does not prove.
#' * `"algorithm_b"` minimises F, and then solves the equation with \eqn{\phi = \min F} by Newton
#'   steps that cannot cross the minimum: for each variable in turn if F separates, and otherwise
#'   along a ray. It assumes that F is U-shaped, rising along every ray from its minimum.
#' * `"laplace"` draws from the Gaussian at the minimum. It assumes that this covers the mass.
#' * `"trace"` draws from a Gaussian at the minimum whose precision in every direction is
#'   \eqn{\Lambda = \mathrm{trace}(A) / m}, A being the Hessian, so a draw needs no factor of A. Its
#'   weights have finite variance only if every eigenvalue of A is above \eqn{\Lambda / 2}, and they
#'   do not even out as m grows.
#' * `"substitute"` solves the equation for a U-shaped \eqn{F_0} with the same global minimum, and
#'   corrects the weight. \eqn{F_0} is built to give the most even weights that any can, which is an
#'   effective sample size of at least half for each variable. F may have several minima or flat
#'   stretches, but must be scalar or separate.
#' * `"piecewise"` cuts F into monotone pieces, picks each with its probability, and draws within it
#'   from a table. Its weights are nearly equal. F must be scalar or separate.
#'
#' @section In a filter:
#' A named map solves once for each particle. The variables are the noises of all the steps that
#' lead to a row, those of the initial state included, so F is scalar for a model with one noise
#' and data at every step. Time grows in proportion to the steps. Where F is quadratic, as it is
#' with linear Gaussian observations at every step, all the maps but `"trace"` are the optimal
#' proposal. If the noise is also additive, that is computed for all the particles at once. With a
#' `lag`, one Gauss-Newton solve for the whole cloud adds a quadratic for the later data to each F.
#'
#' [diagnostics()] gains four columns: `iterations`, the mean number in a solve by Algorithm A or B,
#' and the numbers of particles that were `unsolved`, that were `violations` of the map's
#' assumption, and whose F had mass `out_of_reach` of the draws.
#'
#' @section Options:
#' Only `"algorithm_a"` has any `map_options`.
#'
#' * `aitken`: `TRUE` to apply Aitken's extrapolation after every second iteration, which helps
#'   where the iteration is slow or oscillates. The default is `FALSE`.
#' * `jacobian`: `"implicit"`, the default, differentiates the fixed point exactly, at a cost that
#'   grows as the fourth power of the number of states. `"perturb"` solves again for perturbed
#'   \eqn{\xi}, twice for each variable, so its cost grows at least as the square of the steps.
#' * `max_iterations`: a whole number, by default 200.
#'
#' @section When an assumption fails:
#' The draws alone cannot show this, since they avoid the places where it happens. So F is examined
#' first. If it is scalar or separates, it is tabulated over the whole range that holds mass. Any
#' other F is probed along random lines through its minimum, **and that can miss a fault**, such as
#' a second mode off those lines.
#'
#' A warning of class `implicitpf_warning_map` names a map that would serve. It comes if a solve
#' fails, if the trace map's variance is infinite, or if more than a slight share of the mass lies
#' where F is not U-shaped, where Algorithm A folds back, or where the draws all but never go.
#'
#' A failed solve is never dropped or drawn again. Algorithm A keeps its last iterate. Algorithm B
#' fails where F jumps past the level asked for, and there the Jacobian and the weight are 0. If a
#' map cannot be built, because F does not separate or no minimum is found, a particle follows the
#' dynamics alone and is counted, and [implicit_sample()] stops with an error of class
#' `implicitpf_error_map`.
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
