# The distributions that formulas can name. Their expressions are in the arguments and the datum y.
#
#   arguments    the range that each argument must lie in, by name
#   support      the range of the datum
#   log_density  NaN where an argument is out of range; the core differentiates it
#   information  for each argument, a curvature of -log_density that is never negative
#   deviance     how badly the datum fits, on the scale of a squared normal score
#   centre       a typical value of the datum
#   gaussian     for a family that is normal on some scale: its residual, spread and log Jacobian
#   draw         an R function of a uniform and the arguments
#   score        the datum's normal score; it gets `y`, a uniform `u` and the particles' `weights`

ranges <- list(
  real = list(says = "a finite number", holds = function(x) is.finite(x)),
  positive = list(says = "above 0", holds = function(x) is.finite(x) & x > 0),
  non_negative = list(says = "0 or above", holds = function(x) is.finite(x) & x >= 0),
  probability = list(says = "between 0 and 1", holds = function(x) !is.na(x) & x >= 0 & x <= 1),
  count = list(
    says = "a whole number, 0 or above",
    holds = function(x) is.finite(x) & x >= 0 & abs(x - round(x)) <= 1e-9 * pmax(1, abs(x))
  )
)

normal_log_density <- function(residual, sd) {
  bquote(-0.5 * (.(residual) * (1 / .(sd)))^2 - (log(.(sd)) + 0.5 * log(2 * pi)))
}

# y log(x), which is 0 for y = 0 even where x is.
count_times_log <- function(y, log_x) bquote(ifelse(.(y) == 0, 0, .(y) * .(log_x)))

# lgamma(a + b) - lgamma(a). For a large a the two cancel, so Stirling's series takes over.
log_gamma_ratio <- function(a, b) {
  do.call(substitute, list(quote(ifelse(
    a < 1e4,
    lgamma(a + b) - lgamma(a),
    (a + b - 0.5) * log1p(b / a) + b * (log(a) - 1 - 1 / (12 * a * (a + b)))
  )), list(a = a, b = b)))
}

# A narrow wrapped normal sums its nearest turns, and a wide one its Fourier series. Either is cut
# where the next term is below 1e-13.
wrapped_log_density <- function(residual) {
  add_up <- function(terms) Reduce(function(a, b) call("+", a, b), terms)
  turns <- lapply(2 * pi * c(-2, -1, 1, 2), function(turn) {
    bquote(exp((.(residual) + .(turn / 2)) * (.(-turn) / sd^2)))
  })
  waves <- lapply(1:3, function(k) bquote(2 * exp(.(-k^2 / 2) * sd^2) * cos(.(k) * (y - mean))))
  bquote(ifelse(
    sd <= 2,
    .(normal_log_density(residual, quote(sd))) + log(1 + .(add_up(turns))),
    log((1 + .(add_up(waves))) / (2 * pi))
  ))
}

wrapped_residual <- quote((y - mean + pi) %% (2 * pi) - pi)

# A size between the whole numbers k and k + 1, as a state has, is k + 1 with probability size - k.
binomial_log_density <- local({
  k <- quote(floor(size))
  part <- quote((size - floor(size)))
  successes <- count_times_log(quote(y), quote(log(prob)))
  within <- bquote(
    lgamma(.(k) + 2) - lgamma(y + 1) - lgamma(.(k) + 2 - y) +
      .(count_times_log(bquote((.(k) - y)), quote(log1p(-prob)))) +
      log(.(part) * (1 - prob) + (1 - .(part)) * (.(k) + 1 - y) / (.(k) + 1))
  )
  bquote(ifelse(
    size >= 0 & prob >= 0 & prob <= 1,
    .(successes) + ifelse(y <= .(k), .(within), ifelse(y == .(k) + 1, log(.(part)), -Inf)),
    undefined
  ))
})

draw_binomial <- function(u, size, prob) {
  part <- size - floor(size)
  up <- u < part
  stats::qbinom(ifelse(up, u / part, (u - part) / (1 - part)), floor(size) + up, prob)
}

observation_families <- list(
  normal = list(
    arguments = c(mean = "real", sd = "positive"),
    support = "real",
    log_density = normal_log_density(quote((y - mean)), quote(sd)),
    information = alist(mean = 1 / sd^2, sd = 2 / sd^2),
    deviance = quote(((y - mean) / sd)^2),
    centre = quote(mean),
    gaussian = alist(residual = y - mean, spread = sd, log_jacobian = 0),
    draw = function(u, mean, sd) stats::qnorm(u, mean, sd),
    score = function(datum, mean, sd) (datum$y - mean) / sd
  ),
  lognormal = list(
    arguments = c(meanlog = "real", sdlog = "positive"),
    support = "positive",
    log_density = bquote(.(normal_log_density(quote((log(y) - meanlog)), quote(sdlog))) - log(y)),
    information = alist(meanlog = 1 / sdlog^2, sdlog = 2 / sdlog^2),
    deviance = quote(((log(y) - meanlog) / sdlog)^2),
    centre = quote(exp(meanlog)),
    gaussian = alist(residual = log(y) - meanlog, spread = sdlog, log_jacobian = -log(y)),
    draw = function(u, meanlog, sdlog) stats::qlnorm(u, meanlog, sdlog),
    score = function(datum, meanlog, sdlog) (log(datum$y) - meanlog) / sdlog
  ),
  student_t = list(
    arguments = c(df = "positive", location = "real", scale = "positive"),
    support = "real",
    log_density = bquote(
      .(log_gamma_ratio(quote(df / 2), 0.5)) - log(df * pi) / 2 - log(scale) -
        (df + 1) / 2 * log1p(((y - location) / scale)^2 / df)
    ),
    # An outlier says little about the location, which the expected information would not show.
    information = alist(
      df = 3.5 / (df^2 * (df + 2)^2),
      location = (df + 1) / (df * scale^2 + (y - location)^2),
      scale = 2 * df / ((df + 3) * scale^2)
    ),
    deviance = quote(df * log1p(((y - location) / scale)^2 / df)),
    centre = quote(location),
    draw = function(u, df, location, scale) location + scale * stats::qt(u, df),
    score = function(datum, df, location, scale) {
      standard <- (datum$y - location) / scale
      score_from_tails(function(lower) stats::pt(standard, df, lower.tail = lower, log.p = TRUE))
    }
  ),
  wrapped_normal = list(
    arguments = c(mean = "real", sd = "positive"),
    support = "real",
    log_density = wrapped_log_density(wrapped_residual),
    information = alist(mean = ifelse(sd <= 2, 1 / sd^2, exp(-sd^2) * 2), sd = 2 / sd^2),
    deviance = bquote((.(wrapped_residual) / sd)^2),
    centre = quote((mean + pi) %% (2 * pi) - pi),
    gaussian = list(residual = wrapped_residual, spread = quote(sd), log_jacobian = 0),
    draw = function(u, mean, sd) (stats::qnorm(u, mean, sd) + pi) %% (2 * pi) - pi,
    score = function(datum, mean, sd) wrapped_score(datum, mean, sd)
  ),
  poisson = list(
    arguments = c(lambda = "non_negative"),
    support = "count",
    log_density = quote(ifelse(
      y == 0, ifelse(lambda >= 0, -lambda, undefined), y * log(lambda) - lambda - lgamma(y + 1)
    )),
    information = alist(lambda = 1 / lambda),
    deviance = bquote(2 * (.(count_times_log(quote(y), quote(log(y / lambda)))) - y + lambda)),
    centre = quote(lambda),
    draw = function(u, lambda) stats::qpois(u, lambda),
    score = function(datum, lambda) count_score(datum, stats::ppois, lambda)
  ),
  binomial = list(
    arguments = c(size = "count", prob = "probability"),
    support = "count",
    log_density = binomial_log_density,
    information = alist(size = prob / (size * (1 - prob)), prob = size / (prob * (1 - prob))),
    deviance = bquote(2 * (
      .(count_times_log(quote(y), quote(log(y / (size * prob))))) +
        ifelse(y >= size, 0, (size - y) * log((size - y) / (size * (1 - prob))))
    )),
    centre = quote(size * prob),
    draw = draw_binomial,
    score = function(datum, size, prob) count_score(datum, binomial_cdf, size, prob)
  ),
  neg_binomial = list(
    arguments = c(mu = "non_negative", size = "positive"),
    needs_names = TRUE,
    support = "count",
    log_density = bquote(ifelse(
      mu >= 0 & size > 0,
      .(log_gamma_ratio(quote(size), quote(y))) - lgamma(y + 1) - size * log1p(mu / size) +
        .(count_times_log(quote(y), quote((log(mu) - log(mu + size))))),
      undefined
    )),
    information = alist(mu = size / (mu * (mu + size)), size = (mu / (size * (mu + size)))^2 / 2),
    deviance = bquote(2 * (
      .(count_times_log(quote(y), quote(log(y / mu)))) - (y + size) * log1p((y - mu) / (mu + size))
    )),
    centre = quote(mu),
    draw = function(u, mu, size) stats::qnbinom(u, size = size, mu = mu),
    score = function(datum, mu, size) count_score(datum, stats::pnbinom, size = size, mu = mu)
  )
)

# `value` maps a standard normal u to the distribution. A `spread` must not be negative.
initial_families <- list(
  normal = list(
    arguments = c("mean", "sd"), spread = quote(sd),
    value = quote(mean + sd * u), mean = quote(mean), sd = quote(sd)
  ),
  lognormal = list(
    arguments = c("meanlog", "sdlog"), spread = quote(sdlog),
    value = quote(exp(meanlog + sdlog * u)),
    mean = quote(exp(meanlog + sdlog^2 / 2)),
    sd = quote(exp(meanlog + sdlog^2 / 2) * sqrt(expm1(sdlog^2)))
  ),
  uniform = list(
    arguments = c("min", "max"), spread = quote(max - min),
    value = quote(min + (max - min) * pnorm(u)),
    mean = quote((min + max) / 2), sd = quote((max - min) / sqrt(12))
  )
)
