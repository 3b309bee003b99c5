# Targets for the maps, and their exact answers by quadrature.

named_maps <- c("algorithm_a", "algorithm_b", "laplace", "trace", "substitute", "piecewise")

# The log of the integral of exp(-f), and the mean and variance of that density.
quadrature <- function(f, lower = -Inf, upper = Inf) {
  moment <- function(power) {
    integrand <- function(x) x^power * exp(-f(x))
    stats::integrate(integrand, lower, upper, rel.tol = 1e-10, subdivisions = 1000)$value
  }
  total <- moment(0)
  mean <- moment(1) / total
  list(log_total = log(total), mean = mean, variance = moment(2) / total - mean^2)
}

# F is the sum over i of one skewed term in (Q x)[i]. Q is the identity, or a reflection that makes
# F inseparable. The curvature stays between 1 and 1.6, so every map's weights have finite variance.
skewed_target <- function(size, coupled = FALSE) {
  term <- "(%1$s)^2 / 2 + 0.6 * log1p(exp(2 * (%1$s) + 1))"
  variables <- paste0("x", seq_len(size))
  normal <- seq_len(size)
  q <- diag(size) - coupled * 2 * tcrossprod(normal) / sum(normal^2)
  inputs <- apply(q, 1, function(row) {
    paste(sprintf("%.17g * %s", row, variables)[row != 0], collapse = " + ")
  })
  one <- quadrature(function(x) eval(str2lang(sprintf(term, "x"))), -20, 20)
  list(
    objective = stats::as.formula(paste("~", paste(sprintf(term, inputs), collapse = " + "))),
    start = stats::setNames(rep(1, size), variables),
    log_total = size * one$log_total, mean = colSums(q) * one$mean, variance = one$variance
  )
}

as_function <- function(formula) {
  variables <- all.vars(formula)
  variables <- stats::setNames(nm = setdiff(variables, "pi"))
  lookups <- lapply(variables, function(name) call("[[", quote(point), name))
  as.function(c(alist(point = ), do.call(substitute, list(formula[[2]], lookups))), baseenv())
}

# Each draw gives an unbiased estimate of 1, of each mean, and of each variance.
expect_sample_of <- function(draws, target, slack = 0, label = "the sample") {
  ratio <- exp(draws$log_weight - target$log_total)
  deviations <- t(as.matrix(draws[seq_along(target$mean)])) - target$mean
  weighted <- function(values) values * rep(ratio, each = nrow(values))
  estimates <- rbind(ratio - 1, weighted(deviations), weighted(deviations^2 - target$variance))
  scale <- c(1, rep(c(sqrt(target$variance), target$variance), each = nrow(deviations)))
  expect_mc_mean(estimates, 0, slack, label, scale)
}

ess_share <- function(draws) 1 / sum(draws$weight^2) / nrow(draws)

# The paper's example with h(x) = x^3 and sigma = s = 0.1.
cubic <- ~ x^2 / 0.2 + (x^3 - b)^2 / 0.2
cubic_model <- sde_model(dx ~ sqrt(0.1) * dw, y ~ normal(x^3, sqrt(0.1)), x ~ 0, step = 1, t0 = 0)

cubic_answer <- function(b) quadrature(function(x) x^2 / 0.2 + (x^3 - b)^2 / 0.2, -3, 3)

# A map as a function of a matrix of reference draws, one in each column.
density_map <- function(objective, start, map, params = numeric()) {
  compiled <- compile_objective(objective, start, params)
  function(references) core_map_density(compiled, map, references)
}

# The same for the way from a model's start to the first row of `data`.
path_map <- function(model, data, map, ...) {
  task <- task_of(model, data)
  options <- check_map(map, list(...), check_model(model))$options
  function(references) core_map_path(task, map, options, references)
}

normal_matrix <- function(size, count) withr::with_seed(1, matrix(stats::rnorm(size * count), size))

expect_jacobian <- function(map, size, label, count = 4, step = 1e-4, tolerance = 1e-4) {
  references <- normal_matrix(size, count)
  differenced <- apply(references, 2, function(reference) {
    moved <- map(reference + cbind(diag(step, size), diag(-step, size)))$position
    change <- moved[, seq_len(size), drop = FALSE] - moved[, -seq_len(size), drop = FALSE]
    determinant(change / (2 * step))$modulus
  })
  error <- max(abs(map(references)$log_jacobian - differenced))
  testthat::expect_lt(error, tolerance, label = paste("The error in log |J| of", label))
}

expect_refused <- function(code, says, cause = "argument") expect_refusal(code, cause, says)
