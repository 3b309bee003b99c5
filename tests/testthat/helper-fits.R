# A fit whose likelihood is exactly normal in its one parameter: a walk with a trend, which is seen
# without error. The estimate is the mean of the 16 steps, and its standard error is 2 / 4.
trend_model <- sde_model(
  dx ~ trend * dt + a * dw, y ~ normal(x, 1e-3), x ~ 0,
  params = c(trend = 0, a = 1), step = 1, t0 = 0
)
trend_data <- data.frame(time = 1:16, y = 1:16 + 2 * sin(1:16 * pi / 2))
trend_fit <- function(data = trend_data, ...) {
  fit_sde(trend_model, data, c(trend = 0.5), params = c(a = 2), filter = "kalman", ...)
}

# Results that several files use, each made when it is first needed.
made <- new.env()
delayedAssign("trend", trend_fit(), assign.env = made)
delayedAssign("draws", assign.env = made, sample_posterior(
  trend_model, trend_data, c(trend = 0.5), function(params) 0,
  params = c(a = 2), filter = "kalman", n_iter = 500, warmup = 100, chains = 2, seed = 1
))
delayedAssign("nile", assign.env = made, fit_sde(
  nile_model(), cases$nile$data, c(q = 1500, s = 15000), lower = 0, filter = "kalman"
))
delayedAssign("old", assign.env = made, {
  readRDS(test_path("fixtures", "classes-format-1.rds"))$results
})

# Each subject has a level of its own, with sd 2, and four values around it with sd 1.
level_data <- data.frame(
  person = rep(letters[1:4], each = 4), time = 1:4, y = rep(c(1, 4, 5, 6), each = 4) + c(-1, 1)
)
delayedAssign("levels", assign.env = made, fit_sde(
  sde_model(
    dx ~ 0, y ~ normal(level, 1), x ~ 0,
    random = level ~ normal(mu, 2), params = c(mu = 0), step = 1
  ),
  level_data, c(mu = 1), id = "person", filter = "kalman"
))
