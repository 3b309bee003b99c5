# The distributions that formulas can name. Their expressions are in the arguments and the datum y.
#
#   arguments    the range that each argument must lie in, by name
#   support      the range of the datum, which has any number of `categories` from 1 on
#   log_density  NaN where an argument is out of range; the core differentiates it
#   informed     functions of the arguments about which the datum says nearly independent things,
#                if the arguments themselves are not such
#   information  for each of those, a curvature of -log_density that is never negative
#   deviance     how badly the datum fits, on the scale of a squared normal score
#   centre       a typical value of the datum, and its `expected` value unless that is given
#   tails        for censored(): the log probabilities below and above q
#   gaussian     for a family that is normal on some scale: its residual, spread and log Jacobian
#   draw         an R function of a uniform, or of as many as `uniforms` says, and the arguments
#   score        the datum's normal score; it gets vectors `y`, uniform `u`, `weights` and `series`

ranges <- list(
  real = list(says = "a finite number", holds = function(x) is.finite(x)),
  positive = list(says = "above 0", holds = function(x) is.finite(x) & x > 0),
  unbounded = list(says = "above 0", holds = function(x) !is.na(x) & x > 0),
  dispersion = list(says = "0 or above", holds = function(x) !is.na(x) & x >= 0),
  one = list(says = "1", holds = function(x) !is.na(x) & abs(x - 1) < 1e-6),
  share = list(says = "above 0 and below 1", holds = function(x) !is.na(x) & x > 0 & x < 1),
  non_negative = list(says = "0 or above", holds = function(x) is.finite(x) & x >= 0),
  probability = list(says = "between 0 and 1", holds = function(x) !is.na(x) & x >= 0 & x <= 1),
  floor = list(says = "a whole number", holds = function(x) !is.na(x) & x == round(x) & x < Inf),
  whole = list(
    says = "a whole number",
    holds = function(x) is.finite(x) & abs(x - round(x)) <= 1e-9 * pmax(1, abs(x))
  ),
  count = list(
    says = "a whole number, 0 or above",
    holds = function(x) is.finite(x) & x >= 0 & abs(x - round(x)) <= 1e-9 * pmax(1, abs(x))
  )
)

observation_families <- list(
  normal = list(
    arguments = c(mean = "real", sd = "positive"),
    support = "real",
    log_density = normal_log_density(quote((y - mean)), quote(sd)),
    information = alist(mean = 1 / sd^2, sd = 2 / sd^2),
    deviance = quote(((y - mean) / sd)^2),
    centre = quote(mean),
    tails = alist(lower = log_normal_cdf((q - mean) / sd), upper = log_normal_cdf((mean - q) / sd)),
    gaussian = alist(residual = y - mean, spread = sd, log_jacobian = 0),
    draw = function(u, mean, sd) mean + sd * quantile_at(u),
    score = function(datum, mean, sd) (datum$y - mean) / sd
  ),
  lognormal = list(
    arguments = c(meanlog = "real", sdlog = "positive"),
    support = "positive",
    log_density = bquote(.(normal_log_density(quote((log(y) - meanlog)), quote(sdlog))) - log(y)),
    information = alist(meanlog = 1 / sdlog^2, sdlog = 2 / sdlog^2),
    deviance = quote(((log(y) - meanlog) / sdlog)^2),
    centre = quote(exp(meanlog)),
    expected = quote(exp(meanlog + sdlog^2 / 2)),
    tails = alist(
      lower = log_normal_cdf((log(q) - meanlog) / sdlog),
      upper = log_normal_cdf((meanlog - log(q)) / sdlog)
    ),
    gaussian = alist(residual = log(y) - meanlog, spread = sdlog, log_jacobian = -log(y)),
    draw = function(u, meanlog, sdlog) exp(meanlog + sdlog * quantile_at(u)),
    score = function(datum, meanlog, sdlog) (log(datum$y) - meanlog) / sdlog
  ),
  student_t = list(
    arguments = c(df = "unbounded", location = "real", scale = "positive"),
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
    tails = list(
      lower = student_log_cdf(quote(((q - location) / scale))),
      upper = student_log_cdf(quote(((location - q) / scale)))
    ),
    draw = function(u, df, location, scale) {
      df <- pmin(df, 1e15)
      location + scale * sqrt(df) * sinh(draw_logit_beta(u, df / 2, df / 2) / 2)
    },
    score = function(datum, df, location, scale) {
      continuous_score(list(y = (datum$y - location) / scale), stats::pt, df)
    }
  ),
  wrapped_normal = list(
    arguments = c(mean = "real", sd = "positive"),
    support = "real",
    log_density = wrapped_log_density(wrap_angle(quote((y - mean)))),
    information = alist(mean = ifelse(sd <= 2, 1 / sd^2, exp(-sd^2) * 2), sd = 2 / sd^2),
    deviance = bquote((.(wrap_angle(quote((y - mean)))) / sd)^2),
    centre = wrap_angle(quote(mean)),
    gaussian = list(residual = wrap_angle(quote((y - mean))), spread = quote(sd), log_jacobian = 0),
    draw = function(u, mean, sd) unwrap(mean + sd * quantile_at(u), 0),
    score = function(datum, mean, sd) wrapped_score(datum, mean, sd)
  ),
  gamma = list(
    arguments = c(shape = "positive", rate = "positive"),
    support = "positive",
    log_density = bquote(ifelse(
      shape > 0,
      .(poisson_kernel(quote(shape), quote((rate * y)))) - .(stirling_rest(quote(shape))) +
        log(shape) - log(y),
      undefined
    )),
    informed = alist(log(shape) - log(rate), shape),
    information = alist(shape, trigamma(shape) - 1 / shape),
    deviance = bquote(-2 * .(poisson_kernel(quote(shape), quote((rate * y))))),
    centre = quote(shape / rate),
    tails = alist(
      lower = log_gamma_below(shape, rate * q), upper = log_gamma_above(shape, rate * q)
    ),
    draw = function(u, shape, rate) pmax(draw_gamma(u, shape, rate), .Machine$double.xmin),
    score = function(datum, shape, rate) continuous_score(datum, stats::pgamma, shape, rate)
  ),
  beta = list(
    arguments = c(shape1 = "positive", shape2 = "positive"),
    support = "share",
    log_density = quote(ifelse(
      shape1 > 0 & shape2 > 0,
      (shape1 - 1) * log(y) + (shape2 - 1) * log1p(-y) +
        lgamma(shape1 + shape2) - lgamma(shape1) - lgamma(shape2),
      undefined
    )),
    informed = alist(log(shape1) - log(shape2), log(shape1 + shape2)),
    information = alist(
      (shape1 * shape2 / (shape1 + shape2))^2 * (trigamma(shape1) + trigamma(shape2)), 0.5
    ),
    deviance = fill_in(
      quote(2 * gap / (1 + 0.5 / pmin(shape1, shape2))),
      gap = fill_in(
        quote(shape1 * log(shape1 / total / y) + shape2 * log(shape2 / total / (1 - y))),
        total = quote(shape1 + shape2)
      )
    ),
    centre = quote(shape1 / (shape1 + shape2)),
    tails = alist(
      lower = log_beta_below(shape1, shape2, q), upper = log_beta_below(shape2, shape1, 1 - q)
    ),
    draw = function(u, shape1, shape2) {
      share <- stats::plogis(draw_logit_beta(u, shape1, shape2))
      pmin(pmax(share, .Machine$double.xmin), 1 - .Machine$double.neg.eps)
    },
    score = function(datum, shape1, shape2) continuous_score(datum, stats::pbeta, shape1, shape2)
  ),
  poisson = list(
    arguments = c(lambda = "non_negative"),
    support = "count",
    log_density = bquote(ifelse(
      lambda >= 0, .(poisson_kernel(quote(y), quote(lambda))) - .(stirling_rest(quote(y))),
      undefined
    )),
    information = alist(lambda = 1 / lambda),
    deviance = bquote(-2 * .(poisson_kernel(quote(y), quote(lambda)))),
    centre = quote(lambda),
    draw = function(u, lambda) quantile_at(u, "poisson_quantile", lambda),
    score = function(datum, lambda) count_score(datum, stats::ppois, lambda)
  ),
  binomial = list(
    arguments = c(size = "count", prob = "probability"),
    support = "count",
    log_density = binomial_log_density,
    information = alist(size = prob / (size * (1 - prob)), prob = size / (prob * (1 - prob))),
    deviance = bquote(-2 * .(binomial_kernel(quote(size)))),
    centre = quote(size * prob),
    uniforms = 2,
    draw = function(u, v, size, prob) draw_binomial(u, floor(size + v), prob),
    score = function(datum, size, prob) count_score(datum, binomial_cdf, size, prob)
  ),
  beta_binomial = list(
    arguments = c(size = "count", prob = "share", concentration = "positive"),
    support = "count",
    log_density = fill_in(
      quote(ifelse(
        prob > 0 & prob < 1 & concentration > 0,
        ifelse(
          y > n, -Inf, lgamma(n + 1) - lgamma(y + 1) - lgamma(n - y + 1) + wins + losses - all
        ),
        undefined
      )),
      n = trials, wins = log_gamma_ratio(quote((prob * concentration)), quote(y)),
      losses = log_gamma_ratio(quote(((1 - prob) * concentration)), bquote((.(trials) - y))),
      all = log_gamma_ratio(quote(concentration), trials)
    ),
    informed = alist(size * prob, log(concentration)),
    information = list(bquote(1 / .(beta_binomial_variance)), 0.25),
    deviance = bquote((y - size * prob)^2 / .(beta_binomial_variance)),
    centre = quote(size * prob),
    uniforms = 2,
    draw = function(u, v, size, prob, concentration) {
      share <- stats::plogis(draw_logit_beta(v, prob * concentration, (1 - prob) * concentration))
      draw_binomial(u, floor(size + 0.5), share)
    },
    score = function(datum, ...) count_score(datum, beta_binomial_cdf, ...)
  ),
  neg_binomial = list(
    arguments = c(mu = "non_negative", size = "unbounded"),
    needs_names = TRUE,
    support = "count",
    log_density = bquote(ifelse(
      mu >= 0 & size > 0,
      .(neg_binomial_kernel) + (.(log_choose_rest(quote(size), quote(y))) - log1p(y / size)),
      undefined
    )),
    information = alist(mu = size / (mu * (mu + size)), size = (mu / (size * (mu + size)))^2 / 2),
    deviance = bquote(-2 * .(neg_binomial_kernel)),
    centre = quote(mu),
    uniforms = 2,
    draw = function(u, v, mu, size) {
      quantile_at(u, "poisson_quantile", mu * draw_gamma(v, pmin(size, 1e30), pmin(size, 1e30)))
    },
    score = function(datum, mu, size) count_score(datum, stats::pnbinom, size = size, mu = mu)
  )
)
