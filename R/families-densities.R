# Pieces of the families' log densities, as expressions for parse_template().

# `template` with the expressions in `...` in place of their names.
fill_in <- function(template, ...) do.call(substitute, list(template, list(...)))

normal_log_density <- function(residual, sd) {
  bquote(-0.5 * (.(residual) * (1 / .(sd)))^2 - (log(.(sd)) + 0.5 * log(2 * pi)))
}

# y log(x), which is 0 for y = 0 even where x is.
count_times_log <- function(y, log_x) bquote(ifelse(.(y) == 0, 0, .(y) * .(log_x)))

# lgamma(a + b) - lgamma(a). For a large a the two cancel, so Stirling's series takes over.
log_gamma_ratio <- function(a, b) {
  fill_in(quote(ifelse(
    a < 1e4,
    lgamma(a + b) - lgamma(a),
    (a + b - 0.5) * log1p(b / a) + b * (log(a) - 1 - 1 / (12 * a * (a + b)))
  )), a = a, b = b)
}

# A narrow wrapped normal sums its nearest turns, and a wide one its Fourier series. Either is cut
# where the next term is below 1e-13.
wrapped_log_density <- function(residual) {
  turns <- lapply(2 * pi * c(-2, -1, 1, 2), function(turn) {
    bquote(exp((.(residual) + .(turn / 2)) * (.(-turn) / sd^2)))
  })
  waves <- lapply(1:3, function(k) bquote(2 * exp(.(-k^2 / 2) * sd^2) * cos(.(k) * (y - mean))))
  bquote(ifelse(
    sd <= 2,
    .(normal_log_density(residual, quote(sd))) + log(1 + .(fold_with("+", turns))),
    log((1 + .(fold_with("+", waves))) / (2 * pi))
  ))
}

wrap_angle <- function(angle) fill_in(quote(a - 2 * pi * floor((a + pi) / (2 * pi))), a = angle)

# The densities of counts are in the form of Loader (2000), in which no large terms cancel.

# log(n!) - n log(n) + n
stirling_rest <- function(n) {
  fill_in(quote(ifelse(
    n < 1e4,
    lgamma(n + 1) + ifelse(n == 0, 0, n - n * log(n)),
    log(2 * pi * n) / 2 + 1 / (12 * n)
  )), n = n)
}

# n log(ratio), where ratio - 1 is `near` and log(ratio) is `far`.
count_times_log_ratio <- function(n, near, far) {
  count_times_log(n, fill_in(quote(ifelse(abs(r) < 0.1, log1p(r), far)), r = near, far = far))
}

# n log(mean / n), where mean - n is `excess`.
count_times_log_mean <- function(n, mean, excess = bquote((.(mean) - .(n)))) {
  count_times_log_ratio(n, bquote(.(excess) * (1 / .(n))), bquote(log(.(mean)) - log(.(n))))
}

# Each kernel is the log density less its largest value, and so half the deviance.
poisson_kernel <- function(n, mean) bquote(.(count_times_log_mean(n, mean)) - (.(mean) - .(n)))

binomial_kernel <- function(size) {
  mean <- bquote((.(size) * prob))
  failures <- count_times_log_mean(
    bquote((.(size) - y)), bquote((.(size) * (1 - prob))), bquote((y - .(mean)))
  )
  bquote(.(count_times_log_mean(quote(y), mean)) + ifelse(y >= .(size), 0, .(failures)))
}

neg_binomial_kernel <- local({
  far <- quote(log(size + y) - log(size + mu))
  bquote(
    .(count_times_log_ratio(quote(size), quote((y - mu) / (size + mu)), far)) +
      .(count_times_log_ratio(
        quote(y), quote(size / (size + mu) * (mu - y) / y), bquote(log(mu) - log(y) + .(far))
      ))
  )
})

log_choose_rest <- function(a, b) {
  bquote(.(stirling_rest(bquote((.(a) + .(b))))) - .(stirling_rest(a)) - .(stirling_rest(b)))
}

# A size between the whole numbers k and k + 1, as a state has, is k + 1 with probability size - k.
binomial_log_density <- fill_in(
  quote(ifelse(
    size >= 0 & prob >= 0 & prob <= 1,
    ifelse(
      y <= k,
      whole + ifelse(size == k, 0, log1p((size - k) * (y - (k + 1) * prob) / (k + 1 - y))),
      ifelse(y == k + 1, log(size - k) + y * log(prob), -Inf)
    ),
    undefined
  )),
  k = quote(floor(size)),
  # Where the size is a constant, the graph keeps only one branch.
  whole = bquote(ifelse(
    size == 1, log(ifelse(y == 1, prob, 1 - prob)),
    .(binomial_kernel(quote(floor(size)))) + .(log_choose_rest(quote(y), quote((floor(size) - y))))
  ))
)

# log P(T <= z). Past 1e7 degrees of freedom T is normal to eight digits.
student_log_cdf <- function(z) {
  tail <- fill_in(quote(log_beta_below(df / 2, 0.5, df / (df + z^2)) - log(2)), z = z)
  fill_in(
    quote(ifelse(df > 1e7, log_normal_cdf(z), ifelse(z < 0, tail, log1p(-exp(tail))))),
    z = z, tail = tail
  )
}

# Of beta_binomial().
trials <- quote(floor(size + 0.5))
beta_binomial_variance <- quote(
  (1e-9 + size * prob * (1 - prob) * (concentration + size) / (concentration + 1))
)
