# The models of estimation.R, and exact posteriors that share no code with the package.

cases$growth$model <- sde_model(
  dx ~ (-x / 2 + 25 * x / (1 + x^2) + 8 * cos(1.2 * t)) * dt + sd_x * dw,
  y ~ normal(x^2 / 20, sd_y), x ~ 0,
  params = c(sd_x = 3, sd_y = 1), step = 1, t0 = 0
)

paper_walk <- random_walk_model()

# The next two take one value of the dynamics' noise, and a vector for that of the observations.
nile_log_liks <- function(q, s) {
  mean <- 1000
  variance <- 500^2
  total <- 0
  for (y in cases$nile$data$flow) {
    total <- total + dnorm(y, mean, sqrt(variance + s), log = TRUE)
    mean <- mean + (y - mean) * variance / (variance + s)
    variance <- variance * s / (variance + s) + q
  }
  total
}

growth_log_liks <- function(sd_x, sd_y, width = 0.15) {
  grid <- seq(-30, 30, by = width)
  data <- cases$growth$data
  from <- 0
  mass <- matrix(1, 1, length(sd_y))
  total <- 0
  for (row in seq_len(nrow(data))) {
    centres <- from / 2 + 25 * from / (1 + from^2) + 8 * cos(1.2 * (data$time[row] - 1))
    kernel <- exp(-outer(grid, centres, "-")^2 / (2 * sd_x^2)) * width / (sd_x * sqrt(2 * pi))
    mass <- (kernel %*% mass) * outer(grid^2 / 20, sd_y, dnorm, x = data$y[row])
    total <- total + log(colSums(mass))
    mass <- proportions(mass, 2)
    from <- grid
  }
  total
}

log_grid <- function(from, to, count) exp(seq(log(from), log(to), length.out = count))

# The posterior mean and sd of two parameters, from a log_grid() for each.
grid_moments <- function(grids, log_liks, log_prior) {
  points <- as.matrix(expand.grid(grids))
  log_lik <- t(vapply(grids[[1]], log_liks, grids[[2]], grids[[2]]))
  log_mass <- c(log_lik) + apply(points, 1, log_prior) + rowSums(log(points))
  mass <- proportions(exp(log_mass - max(log_mass)))
  mean <- colSums(points * mass)
  list(mean = mean, sd = sqrt(colSums(points^2 * mass) - mean^2))
}
