# Short series that are hard in different ways, with their answers by quadrature.

# `drift` and `noise_sd` are functions of x, and `density` of x and a datum.
with_quadrature <- function(model, data, drift, noise_sd, density, initial,
                            grid = seq(-4, 4, length.out = 801)) {
  answer <- exact$grid_filter(
    grid, data$time, 0, model$step, initial, function(x, t) drift(x), function(x, t) noise_sd(x),
    function(x, n) if (is.na(data$y[n])) 0 else density(x, data$y[n])
  )
  c(list(model = model, data = data), answer)
}

short_series <- list(
  # The sign is seen only through the drift, so there are two modes at each row.
  two_modes = with_quadrature(
    walk_model(dx ~ (0.2 - 0.3 * x) * dt + 0.7 * dw, y ~ normal(x^2, 0.3), t0 = 0),
    data.frame(time = 1:5, y = c(1.2, 0.3, NA, 2, 1.1)),
    function(x) 0.2 - 0.3 * x, function(x) 0.7, function(x, y) dnorm(y, x^2, 0.3, log = TRUE),
    c(0, 1), seq(-6, 6, length.out = 801)
  ),
  # A long gap with a jump between wells, where particles take several bootstrap tries.
  jump = with_quadrature(
    walk_model(
      dx ~ -10 * x * (x^2 - 0.5) * dt + dw, y ~ normal(x, 0.2), x ~ 0.2,
      step = 0.02, t0 = 0
    ),
    data.frame(time = c(0.4, 0.8, 1.2), y = c(0.6, -0.7, -0.4)),
    function(x) -10 * x * (x^2 - 0.5), function(x) 1, function(x, y) dnorm(y, x, 0.2, log = TRUE),
    c(0.2, 0), seq(-2.2, 2.2, length.out = 401)
  ),
  # Smooth, so one guide looks ahead, with noise that depends on the state.
  counts = with_quadrature(
    walk_model(
      dx ~ -0.3 * sin(x) * dt + (0.3 + 0.02 * x) * dw, y ~ poisson(exp(1 + x)), x ~ normal(0, 0.4),
      step = 0.5, t0 = 0
    ),
    data.frame(time = 1:5, y = c(2, 5, NA, 7, 1)),
    function(x) -0.3 * sin(x), function(x) 0.3 + 0.02 * x,
    function(x, y) dpois(y, exp(1 + x), log = TRUE), c(0, 0.4)
  ),
  outlier = with_quadrature(
    walk_model(dx ~ 0.4 * dw, y ~ student_t(3, x, 0.2), x ~ 0, t0 = 0),
    data.frame(time = 1:4, y = c(0.1, 1.9, 0.2, -0.1)),
    function(x) 0, function(x) 0.4, function(x, y) dt((y - x) / 0.2, 3, log = TRUE) - log(0.2),
    c(0, 0)
  )
)

# The mean and second moment at each time, over seeds, against the exact ones.
expect_moments <- function(estimate, mean, sd, seeds = 1:12, label = "moments") {
  draws <- vapply(seeds, function(seed) {
    fit <- without_alarm(estimate(seed))
    c(fit$mean, fit$sd^2 + (fit$mean - mean)^2)
  }, numeric(2 * length(mean)))
  expect_mc_mean(draws, c(mean, sd^2), slack = 1e-4, label = label, scale = c(sd, sd^2))
}

relative_error <- function(fit, mean, sd) sqrt(mean(((fit$mean - mean) / sd)^2))
