#' Draw a weighted sample from any density
#'
#' Draws independent weighted samples from the density proportional to \eqn{\exp(-F)}, and estimates
#' its normalising constant.
#'
#' With `map = "auto"`, the weights are nearly equal if F is scalar or a sum of terms in one
#' variable each. Otherwise the proposal is a heavy-tailed mixture at the modes that a search finds.
#' **If F is a function, a narrow and remote mode can be missed without a warning.** In a formula,
#' the search also starts from each `exp()` term and `pmin()` branch, so it finds the components of
#' a mixture.
#'
#' F should be `Inf` where the density is 0. There are warnings if F is `NaN` at a draw (which gets
#' weight 0), if modes are discarded, or if the weights collapse or seem to have infinite variance.
#' If the density is infinite at a bound, or many variables are bounded, sample on a log or logit
#' scale.
#'
#' @param objective F, minus the log density up to a constant. Either a one-sided formula, or a
#'   function of a named vector like `start` that returns one number, even far in the tails.
#'   Formulas are much faster. They may use the functions that [sde_model()] allows, subscripts,
#'   [sum()], `%*%`, [t()] and [c()], and any base function of `params` alone.
#' @param start A named numeric vector, or a named list of numbers, vectors and matrices: a point at
#'   which F is finite. The elements of `list(x = c(0, 0))` are named `x1` and `x2`.
#' @param n A whole number of draws.
#' @param map A string: `"auto"`, or any of [implicitpf_maps] but `"algorithm_a"`.
#' @param substitute A formula or function, your own U-shaped \eqn{F_0}. It implies
#'   `map = "substitute"`, and F then need not be separable. It should share F's global minimum, and
#'   may have kinks if it is separable.
#' @param params A named numeric vector or list of constants for the formulas. A function with an
#'   argument `params` gets them as a list.
#' @param gradient A function that returns the gradient of a function `objective`. With many
#'   variables it saves much time.
#' @param vectorised `TRUE` if `objective` takes a matrix, with a row for each point and named
#'   columns, and returns a number for each row.
#' @inheritParams implicit_filter
#' @return A data frame with a row for each draw, a column for each variable, `log_weight` and
#'   `weight`. The mean of `exp(log_weight)` is an unbiased estimate of the integral of
#'   \eqn{\exp(-F)}. `weight` sums to 1, and the effective sample size is `1 / sum(weight^2)`.
#' @inherit implicitpf-package references
#' @seealso [radon_nikodym()]
#' @examples
#' # A state with the prior N(0, 0.1), whose cube is observed as b with error variance 0.1.
#' cubic <- ~ x^2 / 0.2 + (x^3 - b)^2 / 0.2
#' draws <- implicit_sample(cubic, c(x = 0), 10000, params = c(b = 1), seed = 1)
#' sum(draws$weight * draws$x) # the mean is 0.443
#' log(mean(exp(draws$log_weight))) # the log of the integral is -4.568
#'
#' # Two modes in the plane, from an R function.
#' two_modes <- function(x) -log(0.3 * prod(dnorm(x, -3)) + 0.7 * prod(dnorm(x, 3)))
#' draws <- implicit_sample(two_modes, c(a = 0, b = 0), 2000, seed = 1)
#' sum(draws$weight[draws$a > 0])
#'
#' # An inverse problem: 20 unknowns with a normal prior, seen through a blur.
#' blur <- outer(1:10 * 2, 1:20, function(i, j) dnorm(i - j))
#' draws <- implicit_sample(
#'   ~ sum((y - A %*% x)^2) / 0.02 + sum(x^2) / 2, list(x = numeric(20)),
#'   params = list(A = blur, y = sin(1:10)), seed = 1
#' )
#' colSums(draws$weight * draws[1:4])
#' @export
implicit_sample <- function(objective, start, n = 1000, ..., map = "auto", substitute = NULL,
                            params = NULL, gradient = NULL, vectorised = FALSE, seed = NULL,
                            progress = interactive()) {
  check_dots()
  check_given(missing(objective), "objective")
  check_given(missing(start), "start")
  check_objective(objective, "objective")
  check_function_options(objective, gradient, vectorised)
  shapes <- shapes_of(start)
  start <- check_start(start)
  n <- check_count(n, "n")
  check_limit("stored", (length(start) + 2) * as.double(n), "numbers in the sample")
  own <- !is.null(substitute)
  map <- check_sample_map(if (own && missing(map)) "substitute" else map, own)
  params <- check_objective_params(params, list(objective, substitute))
  compile <- function(f, name, ...) {
    check_finite_start(compile_objective(f, start, params, name, shapes, ...), name)
  }
  target <- compile(objective, "objective", gradient, vectorised)
  if (vectorised || !is.null(gradient)) without_nan_warnings(try_objective(target))
  stand_in <- if (own) compile(substitute, "substitute")
  solver <- if (own) "algorithm_b" else map
  report <- progress_reporter(progress, "Sampling")
  seed <- resolve_seed(seed)
  result <- without_nan_warnings(core_sample(target, stand_in, solver, n, seed, report))
  if (!result$verdict$usable) refuse_density(result$verdict, map, own)

  largest <- max(result$log_weight)
  if (largest == -Inf) {
    advice <- 'Try {.code map = "auto"}.'
    if (map == "auto") advice <- "Try more draws, or a scale on which the variables have no bounds."
    fail("stopped", c("Every draw has weight 0.", i = advice))
  }
  weight <- exp(result$log_weight - largest)
  weight <- weight / sum(weight)
  warn_of_sample(result, weight, map, own)
  variables <- stats::setNames(result$variables, names(start))
  new_frame(c(variables, list(log_weight = result$log_weight, weight = weight)))
}

check_function_options <- function(objective, gradient, vectorised) {
  if (!is.null(gradient) && !is.function(gradient)) {
    refuse_argument("gradient", "a function or `NULL`", gradient)
  }
  if ((check_flag(vectorised, "vectorised") || !is.null(gradient)) && !is.function(objective)) {
    fail("argument", "{.arg gradient} and {.arg vectorised} serve a function. A formula needs
                      neither.")
  }
}

check_sample_map <- function(map, own_substitute) {
  if (isTRUE(map %in% methods_with("linearises"))) {
    fail("map", c(
      "{.val {map}} linearises a model's observations, so it serves the filters only.",
      i = 'Use {.code map = "algorithm_b"} or {.code map = "auto"}.'
    ))
  }
  check_choice(map, "map", setdiff(map_names, methods_with("linearises")))
  if (own_substitute && map != "substitute") {
    fail("argument", '{.arg substitute} needs {.code map = "substitute"}, not {.val {map}}.')
  }
  map
}

check_finite_start <- function(objective, name) {
  value <- objective_at_start(objective)
  if (!is.finite(value)) {
    fail("argument", c(
      "{.arg {name}} must be finite at {.arg start}, but it is {value}.",
      i = "The start is {show_params(objective$start)}."
    ))
  }
  objective
}

refuse_improper <- function(subject = "F") {
  fail("map", c(
    "exp(-{subject}) seems to have no finite integral above 0.",
    i = "{subject} is minus the log density, and must rise in every direction. Check its sign.",
    i = "If the density is infinite at a bound, sample on the log or logit scale."
  ))
}

refuse_density <- function(verdict, map, own) {
  subject <- if (own) "F0" else "F"
  if (verdict$improper) refuse_improper(subject)
  problem <- if (verdict$violated) {
    method_table[[map]]$violation
  } else if (!method_table[[map]]$each_particle) {
    "No mode of F was found"
  } else {
    sprintf("No minimum of %s with a positive definite Hessian was found", subject)
  }
  fail("map", c(
    "The map {.val {map}} cannot be used.",
    fault_bullets(problem),
    i = if (!verdict$violated) "Check the sign of {subject}, or try another {.arg start}.",
    i = if (own) "Leave out {.arg substitute}, to have one built.",
    suggest_map(map, character())
  ))
}

# Hill's estimate of k, where the chance of a weight above w falls as w^(-1 / k). The variance is
# infinite from k = 1/2 on, and from about 0.7 no practical number of draws is enough.
weight_tail_index <- function(log_weight) {
  n <- length(log_weight)
  rest <- n - ceiling(3 * sqrt(n))
  sorted <- sort.int(log_weight, partial = rest)
  if (sorted[rest] == -Inf) 0 else mean(sorted[(rest + 1):n]) - sorted[rest]
}

warn_of_sample <- function(result, weight, map, own) {
  n <- length(weight)
  verdict <- result$verdict
  violation <- if (own) sub("^F ", "F0 ", method_table$algorithm_b$violation)
  faults <- c(
    violations = if (verdict$violated) violation %||% method_table[[map]]$violation,
    unsolved = if (result$unsolved > 0) {
      sprintf("%s for %s of the draws", map_faults[["unsolved"]], show_count(result$unsolved))
    },
    out_of_reach = if (verdict$out_of_reach) map_faults[["out_of_reach"]]
  )
  if (length(faults) == 0 && n >= 1000 && weight_tail_index(result$log_weight) > 0.7) {
    faults <- c(tail = "The largest weights are so uneven that their variance may be infinite")
  }
  if (length(faults) > 0) {
    caution("map", c(
      "The map {.val {map}} does not suit this F, and the estimates may be far off.",
      fault_bullets(faults),
      if (own) c(i = "Leave out {.arg substitute}, to have one built."),
      suggest_map(if (own) "algorithm_b" else map, names(faults))
    ))
  }
  if (result$undefined > 0) {
    caution("failures", c(
      "F was undefined at {show_count(result$undefined)} of the draws, which got weight 0.",
      i = "If the density is 0 there, say so, as in {.code ifelse(x > 0, x - log(x), Inf)}."
    ))
  }
  floor <- min(10, n / 10)
  if (1 / sum(weight^2) < floor) {
    caution("collapse", c(
      "The effective sample size is below {floor}, so the estimates may be far off.",
      i = if (map == "auto") "Try more draws." else 'Try more draws, or {.code map = "auto"}.'
    ))
  }
}
