#' Ready-made models
#'
#' The paper's two models, and two standard chaotic systems. All start at time 0 and observe states
#' with Gaussian errors. Print one to see its formulas. As in the paper, `sigma`, `q` and `s` are
#' **variances**.
#'
#' * `double_well_model()` has a state `x` in the potential \eqn{2.5 (x^2 - 0.5)^2}, observed as
#'   `y`.
#' * `random_walk_model()` has a Brownian motion `x`, observed as `y`.
#' * `lorenz63_model()` has the states `x1` to `x3`, and the usual constants 10 and 8/3.
#' * `lorenz96_model()` has a ring of states `x1`, `x2` and so on.
#'
#' In the Lorenz models each state has its own noise, and `x1` is observed as `y1`. The model's
#' parameters are those of `sigma`, `q`, `s`, `r` and `forcing` that it takes.
#'
#' @param ... Must be empty.
#' @param sigma,q A number, at least 0: the variance of the noise per unit of time.
#' @param s A positive number, the variance of the observation error.
#' @param r,forcing A number, the strength of the forcing. The defaults are chaotic.
#' @param n_states A whole number, at least 4.
#' @param observed A vector of distinct whole numbers, the states that are observed.
#' @param start A numeric vector, the initial state, or one number for all states. The default is on
#'   the attractor for Lorenz-63, and the unstable equilibrium for Lorenz-96.
#' @param start_sd A number, at least 0: the sd of the initial states around `start`.
#' @param step A positive number, the longest Euler step, or `NULL` for automatic steps.
#' @return A model, as from [sde_model()].
#' @seealso [paper_table()], [paper_figure()]
#' @examples
#' double_well_model()
#'
#' # Only the first of the three states is observed.
#' model <- lorenz63_model(observed = 1)
#' data <- simulate(model, times = 1:50 / 10, seed = 1)
#' plot(implicit_filter(model, data, 200, seed = 1))
#'
#' simulate(lorenz96_model(6), times = 1:3, seed = 1)
#' @name implicitpf_models
NULL

#' @rdname implicitpf_models
#' @export
double_well_model <- function(..., sigma = 0.1, s = 0.025, start = 0, start_sd = 0, step = 0.01) {
  check_dots()
  dynamics <- dx ~ -10 * x * (x^2 - 0.5) * dt + sqrt(sigma) * dw
  one_state_model(dynamics, sigma, s, start, start_sd, step)
}

#' @rdname implicitpf_models
#' @export
random_walk_model <- function(..., sigma = 0.01, s = 1e-4, start = 0, start_sd = 0, step = 0.01) {
  check_dots()
  one_state_model(dx ~ sqrt(sigma) * dw, sigma, s, start, start_sd, step)
}

one_state_model <- function(dynamics, sigma, s, start, start_sd, step) {
  sde_model(
    dynamics = dynamics,
    observations = y ~ normal(x, sqrt(s)),
    initial = initial_formulas("x", start, start_sd),
    params = check_example_params(sigma = sigma, s = s),
    step = step, t0 = 0
  )
}

#' @rdname implicitpf_models
#' @export
lorenz63_model <- function(..., r = 28, q = 2, s = 0.1, observed = 1:3,
                           start = c(-5.91652, -5.52332, 24.5723), start_sd = 0, step = 0.01) {
  check_dots()
  check_observed(observed, 3)
  sde_model(
    dynamics = list(
      dx1 ~ 10 * (x2 - x1) * dt + sqrt(q) * dw1,
      dx2 ~ (x1 * (r - x3) - x2) * dt + sqrt(q) * dw2,
      dx3 ~ (x1 * x2 - 8 / 3 * x3) * dt + sqrt(q) * dw3
    ),
    observations = lapply(sprintf("y%d ~ normal(x%d, sqrt(s))", observed, observed), str2lang),
    initial = initial_formulas(paste0("x", 1:3), start, start_sd),
    params = check_example_params(r = r, q = q, s = s),
    step = step, t0 = 0
  )
}

#' @rdname implicitpf_models
#' @export
lorenz96_model <- function(n_states = 40, ..., forcing = 8, q = 0.5, s = 0.1,
                           observed = seq(1, n_states, by = 2), start = forcing, start_sd = 0,
                           step = 0.005) {
  check_dots()
  n_states <- check_count(n_states, "n_states", lower = 4)
  check_limit("states", n_states, "states")
  params <- check_example_params(forcing = forcing, q = q, s = s)
  check_observed(observed, n_states)
  start_sd <- check_start_values(start, start_sd, n_states)
  sde_model(
    dynamics = dx[i] ~ ((x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + forcing) * dt + sqrt(q) * dw[i],
    observations = y[j] ~ normal(x[j], sqrt(s)),
    initial = initial_formula(quote(x[i]), quote(start[i]), start_sd),
    params = params, index = list(i = seq_len(n_states), j = observed), periodic = "i",
    constants = list(start = rep_len(start, n_states)), step = step, t0 = 0
  )
}

check_example_params <- function(...) {
  lower <- ifelse(...names() %in% c("r", "forcing"), -Inf, 0)
  mapply(check_number, list(...), ...names(), lower, open = ...names() == "s")
}

check_observed <- function(observed, n_states) {
  valid <- is.numeric(observed) && length(observed) > 0 && all(observed %in% seq_len(n_states))
  if (!valid || anyDuplicated(observed)) {
    refuse_argument("observed", sprintf("distinct whole numbers from 1 to %d", n_states), observed)
  }
}

# Returns the sd.
check_start_values <- function(start, start_sd, n_states) {
  if (!is.numeric(start) || !length(start) %in% c(1, n_states) || !all(is.finite(start))) {
    count <- if (n_states > 1) sprintf(", or %d of them", n_states)
    refuse_argument("start", paste0("a finite number", count), start)
  }
  check_number(start_sd, "start_sd", lower = 0)
}

# The numbers go in as they are, since text would round them.
initial_formula <- function(state, centre, sd) {
  call("~", state, if (sd > 0) call("normal", centre, sd) else centre)
}

initial_formulas <- function(states, start, start_sd) {
  start_sd <- check_start_values(start, start_sd, length(states))
  Map(initial_formula, lapply(states, as.name), as.double(start), start_sd)
}
