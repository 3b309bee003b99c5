#' Estimate the hidden state with the ensemble Kalman filter
#'
#' The members of an ensemble follow the dynamics, and are shifted towards each observation by a
#' Kalman gain computed from their covariance. For a linear Gaussian model the result approaches
#' that of [kalman_filter()] as the ensemble grows. For other models the estimates and the
#' likelihood stay approximate, and the filter cannot choose between modes.
#'
#' The observations must be of a family that [kalman_filter()] takes, other than `exact()`.
#'
#' @section Small ensembles:
#' Without `localise`, the members should outnumber the states. With it, each state is updated only
#' by nearby data, so ten or twenty members can follow thousands of states. This is the local
#' ensemble transform Kalman filter. `vignette("twin-experiments")` shows how to tune it.
#'
#' Distances are measured in subscripts, and wrap around a `periodic` index. An observation is
#' located at the states in its formula. A state with no subscript is updated by all the data.
#'
#' @inheritParams sir_filter
#' @param n_particles A whole number, at least 2: the size of the ensemble.
#' @param method A string: `"perturbed"` for perturbed observations, or `"sqrt"` for a square-root
#'   filter with a random rotation, which reports normal intervals.
#' @param inflation A number, at least 1, that multiplies the ensemble's spread after each update.
#'   Small ensembles understate their spread without it.
#' @param localise A positive number, the half-width of the Gaspari-Cohn taper in grid points. Data
#'   twice as far away have no effect. It needs `method = "sqrt"` and a model with an `index`.
#' @param members A numeric matrix or data frame with a row for each member and a column for each
#'   state, matched by name if it has names. It is the initial ensemble for every subject, and sets
#'   `n_particles`. `NULL` draws from the model's `initial`.
#' @return A data frame like that of [implicit_filter()]. Its [particles()] have equal weights.
#' @references Hunt, Kostelich and Szunyogh (2007), *Physica D* 230. Gaspari and Cohn (1999),
#'   *Quarterly Journal of the Royal Meteorological Society* 125.
#' @family filters
#' @examples
#' model <- sde_model(dx ~ 40 * dw, flow ~ normal(x, 120), x ~ normal(1000, 500))
#' summary(ensemble_kalman_filter(model, Nile, seed = 1))
#' summary(kalman_filter(model, Nile))
#'
#' ring <- sde_model(
#'   dx[i] ~ ((x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + 8) * dt,
#'   y[i] ~ normal(x[i], 1), x[i] ~ normal(2, 1),
#'   index = list(i = 1:100), periodic = "i"
#' )
#' data <- simulate(ring, times = 0:100 / 20, seed = 1)
#' plot(ensemble_kalman_filter(ring, data, 10, localise = 4, inflation = 1.04, seed = 1))
#' @export
ensemble_kalman_filter <- function(model, data, n_particles = 1000, ...,
                                   method = if (is.null(localise)) "perturbed" else "sqrt",
                                   inflation = 1, localise = NULL, members = NULL, params = NULL,
                                   time = "time", id = NULL, repeated = "error", times = NULL,
                                   variables = NULL, level = 0.95, probs = NULL,
                                   keep_particles = FALSE, threads = 1, seed = NULL,
                                   progress = interactive()) {
  check_dots()
  inputs <- open_inputs(model, data, time, id, repeated, times)
  model <- inputs$model
  data <- inputs$data
  rule <- ensemble_rule(method, inflation, localise, members, model)
  if (missing(n_particles) && !is.null(members)) n_particles <- nrow(rule$members)
  size <- check_count(n_particles, "n_particles", lower = 2)
  if (!is.null(members) && size != nrow(rule$members)) {
    fail("argument", "{.arg n_particles} is {size}, but {.arg members} has {nrow(members)} rows.")
  }
  check_ensemble_storage(model$compiled, size, rule)
  settings <- particle_settings(plain_method("ensemble"), size, "systematic", 0, threads, seed)
  settings$ensemble <- rule
  settings <- add_reporting(settings, level, keep_particles, variables, model, probs)
  run_filter(model, data, params, settings, progress)
}

# The core's `EnsembleRule`.
ensemble_rule <- function(method, inflation, localise, members, model) {
  method <- check_choice(method, "method", c("perturbed", "sqrt"))
  if (!is.null(localise)) {
    localise <- check_number(localise, "localise", lower = 0, open = TRUE)
    if (method != "sqrt") fail("argument", '{.arg localise} needs {.code method = "sqrt"}.')
  }
  rule <- list(
    method = method, inflation = check_number(inflation, "inflation", lower = 1),
    localise = localise, grid = if (!is.null(localise)) state_grid(model)
  )
  if (!is.null(members)) rule$members <- check_members(members, model$compiled)
  rule
}

# A matrix with a column for each state, in the model's order.
check_members <- function(members, compiled) {
  states <- compiled$states
  if (length(dim(members)) != 2 || nrow(members) < 2) {
    refuse_argument("members", "a matrix or a data frame with two or more rows", members)
  }
  if (length(compiled$history) > 0) {
    fail("argument", "{.arg members} cannot give the past that {.fn lag} reads.")
  }
  if (is.null(colnames(members)) && ncol(members) == length(states)) colnames(members) <- states
  members <- as.data.frame(members)
  for (name in states[tabulate(match(names(members), states), length(states)) != 1]) {
    fail("argument", c(
      "{.arg members} must have one column for the state {.code {name}}.",
      i = "It needs a row for each member. Without names, it needs {length(states)} column{?s}."
    ))
  }
  for (name in intersect(names(members), compiled$effects)) {
    fail("argument", "{.arg members} cannot give the random effect {.code {name}}.")
  }
  if (!"weight" %in% states && length(unique(members[["weight"]])) > 1) {
    fail("argument", "The rows of {.arg members} have unequal weights. Resample them first.")
  }
  is_sound <- function(x) is.numeric(x) && is.null(dim(x)) && all(is.finite(x))
  for (name in states[!vapply(members[states], is_sound, NA)]) {
    fail("argument", "The column {.code {name}} of {.arg members} must hold finite numbers.")
  }
  matrix(as.double(unlist(members[states])), ncol = length(states))
}

# The core trusts a result's rule when it is continued.
check_stored_rule <- function(rule, model) {
  if (!is.null(rule)) {
    again <- ensemble_rule(rule$method, rule$inflation, rule$localise, rule$members, model)
    stopifnot(identical(rule, again))
  }
}

is_square_root <- function(settings) identical(settings$ensemble$method, "sqrt")

# NULL for perturbed members, whose title is the method's own.
ensemble_title <- function(settings) {
  if (is_square_root(settings)) {
    kind <- if (is.null(settings$ensemble$grid)) "Ensemble" else "Local ensemble"
    paste(kind, "transform Kalman filter")
  }
}
