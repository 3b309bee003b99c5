# Models with many states or no noise. Each function gives a `model`, its `data`, and the hidden
# path as a matrix `truth` with a row for each time.

simulated <- function(model, times, seed = 1) {
  data <- simulate(model, times = times, seed = seed)
  list(model = model, data = data, truth = as.matrix(data[grep("^x[0-9]", names(data))]))
}

# The mean over time of the root mean square error over states, and the share inside the bands.
score_states <- function(fit, case, burn_in = -Inf) {
  late <- case$data$time > burn_in
  shaped <- function(column) matrix(column, length(late), byrow = TRUE)[late, ]
  truth <- case$truth[late, ]
  c(error = mean(sqrt(rowMeans((shaped(fit$mean) - truth)^2))),
    cover = mean(shaped(fit$lower) <= truth & truth <= shaped(fit$upper)))
}

# The case `lorenz96`, repeated around a longer ring. Correlations die out within a few sites, so
# the log-likelihood is `copies` times the small ring's.
ring <- local({
  small <- read.csv("lorenz96.csv")
  start <- round(read.csv("lorenz96_start.csv")$x0, 4)
  function(copies) {
    seen <- seq(1, 40 * copies, by = 2)
    values <- setNames(small[paste0("y", (seen - 1) %% 40 + 1)], paste0("y", seen))
    list(
      model = sde_model(
        dx[i] ~ ((x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + forcing) * dt + sqrt(q) * dw[i],
        y[j] ~ normal(x[j], sqrt(s)), x[i] ~ x0[i],
        index = list(i = 1:(40 * copies), j = seen), periodic = "i",
        constants = list(x0 = rep(start, copies)),
        params = c(forcing = 8, q = 0.5, s = 0.1), step = 0.005, t0 = 0
      ),
      data = data.frame(time = small$time, values),
      truth = as.matrix(small[paste0("true_x", rep(1:40, copies))]), log_lik = copies * -573.212
    )
  }
})

# The usual twin experiments, which have no model noise.
lorenz63_twin <- function(seed = 1, rows = 1000) {
  model <- sde_model(
    list(dx1 ~ 10 * (x2 - x1) * dt, dx2 ~ (x1 * (28 - x3) - x2) * dt,
         dx3 ~ (x1 * x2 - 8 / 3 * x3) * dt),
    list(y1 ~ normal(x1, sqrt(2)), y2 ~ normal(x2, sqrt(2)), y3 ~ normal(x3, sqrt(2))),
    list(x1 ~ normal(1.509, sqrt(2)), x2 ~ normal(-1.531, sqrt(2)), x3 ~ normal(25.46, sqrt(2))),
    scheme = "rk4", step = 0.01, t0 = 0
  )
  simulated(model, seq_len(rows) / 4, seed)
}

lorenz96_twin <- function(seed = 1, rows = 1000, size = 40) {
  model <- sde_model(
    dx[i] ~ ((x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + 8) * dt, y[i] ~ normal(x[i], 1),
    x[i] ~ normal(ifelse(i == 1, 1, 0), sqrt(0.001)),
    index = list(i = 1:size), periodic = "i", scheme = "rk4", step = 0.05, t0 = 0
  )
  simulated(model, seq_len(rows) / 20, seed)
}

# A tracer on a torus. Each noise reaches three cells, and one cell in sixteen has a sensor.
advection_diffusion <- function(side = 32, rows = 20) {
  model <- sde_model(
    dx[i, j] ~ (0.2 * (x[i + 1, j] + x[i - 1, j] + x[i, j + 1] + x[i, j - 1] - 4 * x[i, j]) -
                  0.4 * (x[i, j] - x[i - 1, j]) - 0.2 * x[i, j]) * dt +
      0.5 * dw[i, j] + 0.25 * dw[i + 1, j] + 0.25 * dw[i, j + 1],
    y[k, l] ~ normal(x[k, l], 0.3), x[i, j] ~ normal(0, 0.5),
    index = list(i = 1:side, j = 1:side, k = seq(2, side, by = 4), l = seq(2, side, by = 4)),
    periodic = c("i", "j"), step = 0.5, t0 = 0
  )
  simulated(model, seq_len(rows))
}

# By differences on a domain of length 32 pi. Euler steps of this length would be unstable.
kuramoto_sivashinsky <- function(rows = 20) {
  model <- sde_model(
    dx[i] ~ (-(x[i + 1] - 2 * x[i] + x[i - 1]) / h^2 -
               (x[i + 2] - 4 * x[i + 1] + 6 * x[i] - 4 * x[i - 1] + x[i - 2]) / h^4 -
               (x[i + 1] + x[i] + x[i - 1]) * (x[i + 1] - x[i - 1]) / (6 * h)) * dt + q * dw[i],
    y[j] ~ normal(x[j], 0.5), x[i] ~ normal(cos(i * h / 16) * (1 + sin(i * h / 16)), 0.3),
    index = list(i = 1:128, j = seq(1, 128, by = 2)), periodic = "i",
    params = c(h = pi / 4, q = 0.05), scheme = "exponential", step = 0.125, t0 = 0
  )
  simulated(model, seq_len(rows))
}
