# The experiments on one observation: tables 2 to 5. A state x has the prior N(0, sigma), and
# x^power is observed as b with error variance s.

static_variances <- c(sigma = 0.1, s = 0.1)

# F as a one-sided formula in x alone.
static_objective <- function(power, b) {
  constants <- c(as.list(static_variances), power = power, b = b)
  rlang::new_formula(NULL, substitute(x^2 / (2 * sigma) + (x^power - b)^2 / (2 * s), constants))
}

value_at <- function(objective, x) eval(objective[[2]], list(x = x), baseenv())

# Where F' is 0: the real roots of x / sigma + power x^(power - 1) (x^power - b) / s.
stationary_points <- function(power, b) {
  term <- function(degree) as.double(seq_len(2 * power) == degree + 1)
  slope <- term(1) / static_variances[["sigma"]] +
    power * (term(2 * power - 1) - b * term(power - 1)) / static_variances[["s"]]
  roots <- polyroot(slope)
  Re(roots)[abs(Im(roots)) < 1e-8]
}

global_minimum <- function(power, b) {
  points <- stationary_points(power, b)
  points[which.min(value_at(static_objective(power, b), points))]
}

# The local minimum is at 0, and a chord from there gives weights of infinite variance.
check_chord_start <- function(value) check_number(value, "chord_start", upper = 0, open = TRUE)

# The paper's F0: F, with a straight line from `from` to the global minimum.
chord_substitute <- function(power, b, from) {
  objective <- static_objective(power, b)
  to <- global_minimum(power, b)
  height <- value_at(objective, from)
  slope <- (value_at(objective, to) - height) / (to - from)
  rlang::new_formula(NULL, bquote(
    ifelse(x > .(from) & x < .(to), .(height) + .(slope) * (x - .(from)), .(objective[[2]]))
  ))
}

# Draws from the prior, weighted by the likelihood. They are made in one call, to be split into
# runs, as are the implicit ones.
standard_draws <- function(power, b, n, seed) {
  prior <- random_walk_model(sigma = static_variances[["sigma"]], step = 1)
  x <- simulate(prior, n, seed, times = 1, progress = FALSE)$x
  list(x = x, log_weight = stats::dnorm(b, x^power, sqrt(static_variances[["s"]]), log = TRUE))
}

implicit_draws <- function(power, b, n, chord_start, seed) {
  u_shaped <- length(stationary_points(power, b)) == 1
  implicit_sample(
    static_objective(power, b), c(x = global_minimum(power, b)), n,
    map = if (u_shaped) "algorithm_b" else "substitute",
    substitute = if (!u_shaped) chord_substitute(power, b, chord_start), seed = seed
  )
}

histogram_table <- function(power, b, settings, seeds) {
  n <- settings$n_particles
  bins_of <- function(draws) radon_nikodym(draws$x, static_objective(power, b))
  standard <- bins_of(standard_draws(power, b, n, seeds()))
  implicit <- bins_of(implicit_draws(power, b, n, settings$chord_start, seeds()))
  prior_below <- function(x) stats::pnorm(x, sd = sqrt(static_variances[["sigma"]]))
  exact <- prior_below(implicit$upper) - prior_below(implicit$lower)
  share_error <- function(share) sqrt(share * (1 - share) / n)
  list(
    k = implicit$k, lower = implicit$lower, upper = implicit$upper,
    # The exact share gives the error, because an empty bin would claim to have none.
    standard_exact = exact, standard = standard$frequency, standard_se = share_error(exact),
    implicit = implicit$frequency, implicit_se = share_error(implicit$frequency)
  )
}

# The integrals are split at the global minimum, so that a narrow peak is not stepped over.
exact_mean <- function(power, b) {
  objective <- static_objective(power, b)
  centre <- global_minimum(power, b)
  moment <- function(order) {
    integrand <- function(u) {
      u^order * exp(value_at(objective, centre) - value_at(objective, centre + u))
    }
    side <- function(from, to) stats::integrate(integrand, from, to, rel.tol = 1e-10)$value
    side(-Inf, 0) + side(0, Inf)
  }
  centre + moment(1) / moment(0)
}

# Splits independent draws into runs, and summarises the runs' weighted means.
summarise_runs <- function(draws, n_particles, name) {
  log_weight <- matrix(draws$log_weight, n_particles)
  weight <- exp(sweep(log_weight, 2, apply(log_weight, 2, max)))
  means <- colSums(weight * draws$x) / colSums(weight)
  summary <- c(mean(means), standard_error(means), stats::sd(means))
  stats::setNames(summary, paste0(name, c("", "_se", "_sd")))
}

mean_table <- function(power, observed, settings, seeds, report) {
  size <- settings$n_particles
  n <- as.double(size) * settings$repeats
  check_limit("stored", 4 * n, "numbers in the draws", "Use fewer particles or repeats.")
  rows <- lapply(seq_along(observed), function(row) {
    report((row - 1) / length(observed))
    b <- observed[row]
    c(
      b = b, exact = exact_mean(power, b),
      summarise_runs(standard_draws(power, b, n, seeds()), size, "standard"),
      summarise_runs(implicit_draws(power, b, n, settings$chord_start, seeds()), size, "implicit")
    )
  })
  rows_to_columns(rows)
}
