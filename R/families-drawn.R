# The distributions that the core draws from: those of `initial`, `random` and `increments`. Each is
# a function of standard normal noise, so that a proposal need only choose that.
#
#   arguments  the range that each must lie in, as in families.R
#   joint      any condition on several arguments: the `range` of a `value`, and its `name`
#   value      the draw at the normal u
#   valid      where the arguments are in range, unless `value` is NaN elsewhere by itself
#   shape      that of a gamma variate with rate 1, whose logarithm `value` reads as g
#   mean, sd   for the Kalman filters, which take no law that is_discrete

drawn_families <- list(
  normal = list(
    arguments = c(mean = "real", sd = "non_negative"), valid = quote(sd >= 0),
    value = quote(mean + sd * u), mean = quote(mean), sd = quote(sd)
  ),
  lognormal = list(
    arguments = c(meanlog = "real", sdlog = "non_negative"), valid = quote(sdlog >= 0),
    value = quote(exp(meanlog + sdlog * u)), mean = quote(exp(meanlog + sdlog^2 / 2)),
    sd = quote(exp(meanlog + sdlog^2 / 2) * sqrt(expm1(sdlog^2)))
  ),
  uniform = list(
    arguments = c(min = "real", max = "real"), valid = quote(max >= min),
    joint = list(name = "max - min", value = quote(max - min), range = "non_negative"),
    value = quote(min + (max - min) * pnorm(u)),
    mean = quote((min + max) / 2), sd = quote((max - min) / sqrt(12))
  ),
  # t is sqrt(df) sinh(y / 2), for the logit y of a symmetric beta variate (Cacoullos 1965).
  student_t = list(
    arguments = c(df = "unbounded", location = "real", scale = "non_negative"),
    valid = quote(scale >= 0),
    value = fill_in(
      quote(location + scale * sqrt(n) * (expm1(y / 2) - expm1(-y / 2)) / 2),
      y = quote(logit_beta_quantile(u, pmin(df, 1e15) / 2, pmin(df, 1e15) / 2)),
      n = quote(pmin(df, 1e15))
    ),
    mean = quote(location), sd = quote(scale / sqrt(ifelse(df > 2, 1 - 2 / df, 1)))
  ),
  gamma = list(
    arguments = c(shape = "non_negative", rate = "positive"), valid = quote(rate > 0),
    shape = quote(shape), value = quote(exp(g) * (1 / rate)),
    mean = quote(shape / rate), sd = quote(sqrt(shape) / rate)
  ),
  beta = list(
    arguments = c(shape1 = "positive", shape2 = "positive"),
    value = quote(plogis(logit_beta_quantile(u, shape1, shape2))),
    mean = quote(shape1 / (shape1 + shape2)),
    sd = quote(sqrt(shape1 * shape2 / (shape1 + shape2 + 1)) / (shape1 + shape2))
  ),
  poisson = list(
    arguments = c(lambda = "non_negative"), value = quote(poisson_quantile(u, lambda)),
    is_discrete = TRUE
  ),
  binomial = list(
    arguments = c(size = "count", prob = "probability"),
    value = quote(binomial_quantile(u, size, prob)), is_discrete = TRUE
  ),
  neg_binomial = list(
    arguments = c(mu = "non_negative", size = "dispersion"), needs_names = TRUE,
    valid = quote(mu >= 0), shape = quote(pmin(size, 1e15)),
    value = quote(poisson_quantile(u, mu * exp(g) / pmin(pmax(size, 1e-300), 1e15))),
    is_discrete = TRUE
  )
)

categorical_draws <- function(count) {
  probs <- numbered("prob", count)
  sums <- Reduce(function(a, b) call("+", a, b), probs, accumulate = TRUE)
  passed <- lapply(sums[-count], function(sum) bquote((pnorm(u) * .(sums[[count]]) > .(sum))))
  list(
    arguments = stats::setNames(rep("probability", count), probs),
    joint = list(name = "sum(probs)", value = sums[[count]], range = "one"),
    valid = bquote(.(as.call(c(quote(pmin), probs))) >= 0 & abs(.(sums[[count]]) - 1) < 1e-6),
    value = fold_with("+", c(1, passed)), is_discrete = TRUE
  )
}

# The logarithm of a gamma variate whose shape differs among particles, for which no table serves.
# One try by the method of Marsaglia and Tsang (2000) is in vector code. The few that it rejects
# take a quantile, which is slow except at NaN.
tried_log_gamma <- local({
  a <- quote((shape + (shape < 1)))
  d <- bquote((.(a) - 1 / 3))
  w <- bquote((u1 / sqrt(9 * .(d))))
  accepts <- fill_in(
    quote(w > -1 & log_normal_cdf(u2) < u1^2 / 2 + d * (3 * log_v - w * (3 + w * (3 + w)))),
    w = w, d = d, log_v = bquote(log1p(pmax(.(w), -0.999999)))
  )
  fill_in(
    quote(ifelse(shape >= 0, copy(
      ifelse(accepts, log(d * (1 + w)^3), log_gamma_quantile(ifelse(accepts, undefined, u3), a)) +
        ifelse(shape < 1, log_normal_cdf(u4) / shape, 0)
    ), undefined)),
    accepts = accepts, a = a, d = d, w = w
  )
})

# The draws of a formula's family at the normals `u`. `take_noises(count)` gives further ones, or is
# NULL. Returns the `family`, the nodes of its `arguments`, the `value`, and `build(template)`.
compile_draws <- function(scope, u, take_noises, context, also) {
  graph <- scope$graph
  formula <- scope$formula
  read <- read_family(formula[[3]], scope, c(drawn_families, built_families["categorical"]), also)
  family <- drawn_families[[read$spec$name]] %||% categorical_draws(read$spec$count)
  arguments <- parse_arguments(read$given, family$arguments, scope, context)
  bindings <- c(arguments, list(u = u))
  build <- function(template) parse_template(template, bindings, graph)
  joint <- family$joint
  if (!is.null(joint)) context$check(build(joint$value), joint$range, joint$name, formula)
  if (!is.null(family$shape)) {
    if (is.null(take_noises) && isTRUE(family$is_discrete)) {
      refuse_formula(formula, "A random effect cannot be {.fn {read$spec$name}}.")
    }
    first <- if (isTRUE(family$is_discrete)) take_noises(length(u)) else u
    own <- list(shape = build(family$shape), u1 = first)
    is_tried <- !is.null(take_noises) && any(graph$reads(own$shape, random_kinds))
    if (is_tried) own[c("u2", "u3", "u4")] <- lapply(rep(length(u), 3), take_noises)
    template <- if (is_tried) tried_log_gamma else quote(log_gamma_quantile(u1, shape))
    bindings$g <- parse_template(template, own, graph)
  }
  list(family = family, arguments = arguments, value = build(family$value), build = build)
}
