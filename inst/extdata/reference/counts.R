# Whole-number states, jumps and regimes. Each entry is a function that gives a model, its data, and
# `exact(params)`: the log-likelihood by a route that shares nothing with the package. Where there is an
# `mle`, it is the exact maximum over the parameters in `start`, with the others at `params`.
# Simulated cases take a seed.

# The forward algorithm. `advance(mass, i)` gives the mass at row i times the chance of that row's data.
forward <- function(mass, rows, advance) {
  total <- 0
  for (i in seq_len(rows)) {
    mass <- advance(mass, i)
    if (sum(mass) == 0) return(-Inf)
    total <- total + log(sum(mass))
    mass <- mass / sum(mass)
  }
  total
}

# The chance of leaving in a step of length `dt`.
leaves <- function(rate, dt) -expm1(-rate * dt)

# One step of a count on 0:top, as a matrix [to, from]. `stay(k, n)` and `gain(k, n)` are the chances that k of
# n remain and that k join them.
count_step <- function(top, stay, gain) {
  lag <- outer(0:top, 0:top, "-")
  sapply(0:top, function(n) matrix(c(0, gain(0:top, n))[pmax(lag, -1) + 2], top + 1) %*% stay(0:top, n))
}

# One chain-binomial step of mass[S + 1, I + 1], as a function. Each susceptible escapes with chance
# exp(-pressure * I). A move with k infections counts `weight(k)` times. Rows and columns that hold less than
# `tiny` of the mass are skipped.
sir_step <- function(size, pressure, recover, tiny = 1e-16) {
  remain <- outer(0:size, 0:size, function(from, to) dbinom(to, from, 1 - recover))
  function(mass, weight = function(k) 1) {
    after <- 0 * mass
    least <- tiny * sum(mass)
    if (least == 0) return(after)
    S <- which(rowSums(mass) > least) - 1
    I <- which(colSums(mass) > least) - 1
    part <- mass[S + 1, I + 1, drop = FALSE] * exp(-pressure * S %o% I)
    odds <- expm1(pressure * I)
    waiting <- sum(mass[S + 1, I + 1])
    for (k in 0:max(S)) {
      a <- which(rowSums(part) > least)
      b <- which(colSums(part) > least)
      if (length(a) && length(b) && weight(k) > 0) {
        left <- qbinom(tiny, min(I[b]), 1 - recover):min(max(I[b]), size - k)
        moved <- part[a, b, drop = FALSE] %*% remain[I[b] + 1, left + 1, drop = FALSE]
        after[S[a] - k + 1, left + k + 1] <- after[S[a] - k + 1, left + k + 1] + weight(k) * moved
      }
      waiting <- waiting - sum(part)
      if (!length(a) && waiting < 1e-9 * least / tiny) break
      part <- part * (pmax(S - k, 0) / (k + 1)) %o% odds
    }
    after
  }
}

counts <- list()

# Counts -------------------------------------------------------------------------------------------

# Boys in bed in an influenza outbreak at a boarding school of 763 (British Medical Journal, 4 March 1978).
counts$school <- function() {
  params <- c(R0 = 3.8, gamma = 0.5)
  data <- data.frame(time = 1:14, in_bed = c(1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4))
  list(
    params = params, start = c(R0 = 2, gamma = 0.3), lower = c(R0 = 0, gamma = 0), upper = c(R0 = 20, gamma = 5),
    mle = list(
      estimate = c(R0 = 3.7255, gamma = 0.5183),
      std_error = c(R0 = 0.284, gamma = 0.0236), log_lik = -59.7958
    ),
    model = function() sde_model(
      list(dS ~ -infections, dI ~ infections - recoveries), in_bed ~ poisson(I), list(S ~ 762, I ~ 1),
      increments = list(infections ~ binomial(S, 1 - exp(-R0 * gamma * I / 763 * dt)),
                        recoveries ~ binomial(I, 1 - exp(-gamma * dt))),
      params = params, scheme = "discrete", step = 0.25, t0 = 0
    ),
    data = function() data,
    exact = function(p = params, tiny = 1e-16) with(as.list(p), {
      step <- sir_step(763, R0 * gamma / 763 / 4, leaves(gamma, 0.25), tiny)
      first <- matrix(0, 764, 764)
      first[763, 2] <- 1
      forward(first, 14, function(mass, i) step(step(step(step(mass)))) * rep(dpois(data$in_bed[i], 0:763), each = 764))
    }),
    peer = function() pomp::pomp(
      data, times = "time", t0 = 0, params = params, paramnames = names(params), statenames = c("S", "I"),
      rinit = pomp::Csnippet("S = 762; I = 1;"),
      rprocess = pomp::euler(delta.t = 0.25, pomp::Csnippet("
        double caught = rbinom(S, -expm1(-R0 * gamma * I / 763 * dt));
        I += caught - rbinom(I, -expm1(-gamma * dt));
        S -= caught;")),
      dmeasure = pomp::Csnippet("lik = dpois(in_bed, I, give_log);")
    )
  )
}

# An outbreak among 50 people, of whose new cases some are reported each day. Most days have none.
# The data are from the first simulation that reaches 20 people.
counts$household_outbreak <- function(seed = 1) {
  params <- c(R0 = 2, gamma = 0.2, rho = 0.5)
  set.seed(seed)
  repeat {
    S <- 49
    I <- 1
    new <- numeric(120)
    for (j in 1:120) {
      new[j] <- rbinom(1, S, leaves(2 * 0.2 * I / 50, 0.5))
      I <- I + new[j] - rbinom(1, I, leaves(0.2, 0.5))
      S <- S - new[j]
    }
    if (S <= 30) break
  }
  data <- data.frame(time = 1:60, reports = rbinom(60, colSums(matrix(new, 2)), 0.5))
  list(
    params = params, start = c(R0 = 1.2, rho = 0.8), lower = c(R0 = 0, rho = 0), upper = c(R0 = 20, rho = 1),
    mle = if (seed == 1) list(
      estimate = c(R0 = 1.9614, rho = 0.52496),
      std_error = c(R0 = 0.545, rho = 0.117), log_lik = -37.6368
    ),
    model = function() sde_model(
      list(dS ~ -infections, dI ~ infections - recoveries, dC ~ infections),
      reports ~ binomial(C, rho), list(S ~ 49, I ~ 1, C ~ 0),
      increments = list(infections ~ euler_multinomial(S, R0 * gamma * I / 50), recoveries ~ euler_multinomial(I, gamma)),
      reset = "C", params = params, scheme = "discrete", step = 0.5, t0 = 0
    ),
    data = function() data,
    # A day's reports are split in every way between its two steps, so the lattice needs no C.
    exact = function(p = params) with(as.list(p), {
      step <- sir_step(50, R0 * gamma / 50 / 2, leaves(gamma, 0.5))
      seen <- function(mass, y) step(mass, function(k) dbinom(y, k, rho))
      first <- matrix(0, 51, 51)
      first[50, 2] <- 1
      forward(first, 60, function(mass, i) {
        Reduce("+", lapply(0:data$reports[i], function(y) seen(seen(mass, y), data$reports[i] - y)))
      })
    })
  )
}

# Immigration and death near 5,000, counted without error every five steps. The likelihood is a probability.
counts$counted_exactly <- function(seed = 1, rows = 60) {
  params <- c(inflow = 1000, mu = 0.2)
  set.seed(seed)
  n <- Reduce(function(n, j) rbinom(1, n, exp(-0.2 / 5)) + rpois(1, 1000 / 5), 1:(5 * rows), 4000, accumulate = TRUE)
  n <- n[1 + 0:rows * 5]
  list(
    params = params,
    model = function() sde_model(
      dn ~ arrivals - deaths, census ~ exact(n), n ~ 4000,
      increments = list(arrivals ~ poisson(inflow * dt), deaths ~ euler_multinomial(n, mu)),
      params = params, scheme = "discrete", step = 0.2, t0 = 0
    ),
    data = function() data.frame(time = 1:rows, census = n[-1]),
    # Between rows the survivors are binomial, and the arrivals that survive are Poisson.
    exact = function(p = params) with(as.list(p), sum(vapply(1:rows, function(i) {
      old <- 0:min(n[i], n[i + 1])
      terms <- dbinom(old, n[i], exp(-mu), log = TRUE) + dpois(n[i + 1] - old, inflow / 5 * sum(exp(-mu * 0:4 / 5)), log = TRUE)
      max(terms) + log(sum(exp(terms - max(terms))))
    }, 0)))
  )
}

# Lotka and Volterra's model by tau-leaping. Only the prey are seen, to within about 1 in 100 or 200.
# Exits are binomial, so no count goes below 0. The answer is stored, and holds for the default seed only.
counts$predation <- function(seed = 1) {
  params <- c(breed = 0.5, attack = 0.0025, starve = 0.3, s = 1)
  set.seed(seed)
  path <- Reduce(function(x, j) {
    eaten <- rbinom(1, x[1], leaves(0.0025 * x[2], 0.2))
    x + c(rpois(1, 0.5 * x[1] * 0.2) - eaten, eaten - rbinom(1, x[2], leaves(0.3, 0.2)))
  }, 1:150, c(rpois(1, 100), rpois(1, 120)), accumulate = TRUE)
  data <- data.frame(time = 1:30, y = rnorm(30, sapply(path[1 + 1:30 * 5], "[", 1), 1))
  list(
    params = params,
    model = function() sde_model(
      list(dprey ~ born - eaten, dhunters ~ eaten - starved), y ~ normal(prey, s),
      list(prey ~ poisson(100), hunters ~ poisson(120)),
      increments = list(born ~ poisson(breed * prey * dt), eaten ~ euler_multinomial(prey, attack * hunters),
                        starved ~ euler_multinomial(hunters, starve)),
      params = params, scheme = "discrete", step = 0.2, t0 = 0
    ),
    data = function() data,
    # The log of the mean likelihood of 8 bootstrap runs of 100,000 particles, and its standard error.
    exact = function() if (seed == 1) -111.766 else NA_real_, error = if (seed == 1) 0.018
  )
}

# A drought kills the last of a population, and a rare import founds it again. The data are from the first
# simulation in which that happens.
counts$extinction <- function(seed = 1) {
  params <- c(b = 1, crowd = 40, mu = 0.5, harm = 2, iota = 0.0005, rho = 0.6)
  drought <- as.numeric(0:50 %in% 10:15)
  set.seed(seed)
  repeat {
    n <- Reduce(function(n, dry) rbinom(1, n, exp(-(0.5 + 2 * dry) / 4)) + rpois(1, (n * exp(-n / 40) + 0.0005) / 4),
                rep(drought[1:50], each = 4), rpois(1, 25), accumulate = TRUE)[1 + 1:50 * 4]
    if (all(n[18:25] == 0) && n[45] > 10) break
  }
  data <- data.frame(time = 1:50, drought = drought[-1], seen = rbinom(50, n, 0.6))
  list(
    params = params,
    model = function() sde_model(
      dn ~ births + imports - deaths, seen ~ binomial(n, rho), n ~ poisson(25),
      increments = list(births ~ poisson(b * n * exp(-n / crowd) * dt), imports ~ poisson(iota * dt),
                        deaths ~ euler_multinomial(n, mu + harm * drought)),
      covariates = c(drought = "constant"), params = params, scheme = "discrete", step = 0.25, t0 = 0
    ),
    data = function() data,
    exact = function(p = params, top = 120) with(as.list(p), {
      moves <- lapply(0:1, function(dry) count_step(top, function(k, n) dbinom(k, n, exp(-(mu + harm * dry) / 4)),
                                                    function(k, n) dpois(k, (b * n * exp(-n / crowd) + iota) / 4)))
      forward(dpois(0:top, 25), 50, function(mass, i) {
        for (j in 1:4) mass <- moves[[drought[i] + 1]] %*% mass
        mass * dbinom(data$seen[i], 0:top, rho)
      })
    })
  )
}

# Jumps --------------------------------------------------------------------------------------------

# Merton's model of a log price, in percent and days, seen with a small error.
counts$merton <- function(seed = 1, rows = 500) {
  params <- c(mu = 0.1, s = 1, rate = 0.06, mean_jump = -2, sd_jump = 3, e = 0.1)
  set.seed(seed)
  hits <- rpois(4 * rows, 0.06 / 4)
  x <- cumsum(rnorm(4 * rows, 0.1 / 4, 0.5) + rnorm(4 * rows, -2 * hits, 3 * sqrt(hits)))
  y <- rnorm(rows, x[1:rows * 4], 0.1)
  list(
    params = params, start = c(mu = 0, s = 1.5, rate = 0.2, mean_jump = 0, sd_jump = 2),
    lower = c(s = 0, rate = 0, sd_jump = 0), upper = c(rate = 2),
    mle = if (seed == 1 && rows == 500) list(
      estimate = c(mu = 0.10579, s = 1.052, rate = 0.067099, mean_jump = -2.3901, sd_jump = 4.0388),
      std_error = c(mu = 0.0516, s = 0.0423, rate = 0.0206, mean_jump = 0.951, sd_jump = 0.666), log_lik = -841.3723
    ),
    model = function() sde_model(
      dx ~ mu * dt + s * dw + jump, y ~ normal(x, e), x ~ 0,
      increments = list(hits ~ poisson(rate * dt), jump ~ normal(hits * mean_jump, sqrt(hits) * sd_jump)),
      params = params, scheme = "discrete", step = 0.25, t0 = 0
    ),
    data = function() data.frame(time = 1:rows, y),
    # The grid is of x - y. A day's change is a Poisson mixture of normals, whatever the step.
    exact = function(p = params, by = 0.6) with(as.list(p), {
      z <- by * -ceiling(7 / by):ceiling(7 / by)
      lags <- e * by * seq(1 - length(z), length(z) - 1)
      change <- outer(lags, diff(c(0, y)), "+")
      density <- Reduce("+", lapply(0:qpois(1e-16, rate, lower.tail = FALSE), function(k) {
        dpois(k, rate) * dnorm(change, mu + k * mean_jump, sqrt(s^2 + k * sd_jump^2))
      }))
      at <- outer(seq_along(z), seq_along(z), "-") + length(z)
      forward(as.numeric(z == 0), rows, function(mass, i) matrix(density[at + (i - 1) * length(lags)], length(z)) %*% mass * dnorm(z) * by)
    })
  )
}

# A level that reverts to its mean, with rare upward jumps of some 25 times a step's sd, seen every four steps.
counts$spikes <- function(seed = 1, rows = 100) {
  params <- c(k = 0.6, level = 2, s = 0.5, rate = 0.05, log_height = 1.8, spread = 0.35, e = 0.3)
  set.seed(seed)
  shocks <- rnorm(4 * rows, 0, 0.25) + rbinom(4 * rows, 1, 0.05 / 4) * rlnorm(4 * rows, 1.8, 0.35)
  x <- Reduce(function(x, shock) x + 0.6 * (2 - x) / 4 + shock, shocks, rnorm(1, 2, 0.5), accumulate = TRUE)
  y <- rnorm(rows, x[1 + 1:rows * 4], 0.3)
  list(
    params = params,
    model = function() sde_model(
      dx ~ k * (level - x) * dt + s * dw + hit * height, y ~ normal(x, e), x ~ normal(2, 0.5),
      increments = list(hit ~ binomial(1, rate * dt), height ~ lognormal(log_height, spread)),
      params = params, scheme = "discrete", step = 0.25, t0 = 0
    ),
    data = function() data.frame(time = 1:rows, y),
    exact = function(p = params, by = 0.08) with(as.list(p), {
      grid <- seq(min(y) - 5, 2 * max(y) + 8, by = by)
      drift <- outer(grid, grid + k * (level - grid) / 4, dnorm, s / 2) * by
      jump <- dlnorm(outer(grid, grid, "-"), log_height, spread) * by
      move <- (1 - rate / 4) * drift + rate / 4 * jump %*% drift
      forward(dnorm(grid, 2, 0.5) * by, rows, function(mass, i) {
        for (j in 1:4) mass <- move %*% mass
        mass * dnorm(y[i], grid, e)
      })
    })
  )
}

# A local level for the Nile, whose steps have heavy tails.
counts$heavy_steps <- function() {
  params <- c(df = 3, q = 20, s = 125)
  flow <- as.numeric(datasets::Nile)
  list(
    params = params, start = c(q = 50, s = 80), lower = c(q = 0, s = 0), upper = c(q = 1000, s = 1000),
    mle = list(
      estimate = c(q = 18.304, s = 125.58),
      std_error = c(q = 9.78, s = 11.2), log_lik = -638.1894
    ),
    model = function() sde_model(
      dx ~ shift, flow ~ normal(x, s), x ~ normal(1100, 150), increments = list(shift ~ student_t(df, 0, q)),
      params = params, scheme = "discrete", step = 1, t0 = 1870
    ),
    data = function() data.frame(time = 1871:1970, flow),
    exact = function(p = params, by = min(p[["q"]], p[["s"]]) / 3) with(as.list(p), {
      grid <- seq(-100, 2300, by = by)
      move <- toeplitz(dt((grid - grid[1]) / q, df) * by / q)
      forward(dnorm(grid, 1100, 150) * by, 100, function(mass, i) move %*% mass * dnorm(flow[i], grid, s))
    })
  )
}

# Regimes ------------------------------------------------------------------------------------------

# Waits between eruptions of Old Faithful, short (r = 1) or long. `short[r]` is the chance that the next is short.
counts$hamilton <- function() {
  params <- c(mu = c(55, 80), s = c(6.5, 5.5), short = c(0.1, 0.6))
  wait <- datasets::faithful$waiting
  list(
    params = params, start = c(mu1 = 60, mu2 = 75, s1 = 10, short1 = 0.5, short2 = 0.5),
    lower = c(s1 = 0, short1 = 0, short2 = 0), upper = c(short1 = 1, short2 = 1),
    mle = list(
      estimate = c(mu1 = 55.421, mu2 = 80.52, s1 = 6.5956, short1 = 0.069116, short2 = 0.58091),
      std_error = c(mu1 = 0.744, mu2 = 0.451, s1 = 0.597, short1 = 0.0259, short2 = 0.0435), log_lik = -997.6147
    ),
    model = function() sde_model(
      dr ~ to - r, wait ~ normal(mu[r], s[r]), r ~ categorical(c(0.5, 0.5)),
      increments = list(to ~ categorical(c(short[r], 1 - short[r]))), params = params, scheme = "discrete", step = 1, t0 = 0
    ),
    data = function() data.frame(time = seq_along(wait), wait),
    exact = function(p = params) with(as.list(p), {
      move <- rbind(c(short1, short2), 1 - c(short1, short2))
      forward(c(0.5, 0.5), length(wait), function(mass, i) move %*% mass * dnorm(wait[i], c(mu1, mu2), c(s1, s2)))
    })
  )
}

# A level that falls slowly or rises fast. A step's drift is that of the regime at its start, and `stay` is per step.
counts$switching_trend <- function(seed = 1, rows = 150) {
  params <- c(mu = c(-0.3, 1.2), stay = c(0.95, 0.9), s = 0.4, e = 0.5)
  set.seed(seed)
  r <- Reduce(function(r, u) if (u < c(0.95, 0.9)[r]) r else 3 - r, runif(2 * rows - 1), sample(2, 1), accumulate = TRUE)
  x <- rnorm(1) + cumsum(rnorm(2 * rows, c(-0.3, 1.2)[r] / 2, 0.4 * sqrt(0.5)))
  y <- rnorm(rows, x[1:rows * 2], 0.5)
  list(
    params = params, start = c(mu1 = -1, mu2 = 0.6, stay1 = 0.8, stay2 = 0.8, s = 0.8),
    lower = c(stay1 = 0, stay2 = 0, s = 0), upper = c(stay1 = 1, stay2 = 1),
    mle = if (seed == 1 && rows == 150) list(
      estimate = c(mu1 = -0.25054, mu2 = 1.2376, stay1 = 0.96913, stay2 = 0.92558, s = 0.45846),
      std_error = c(mu1 = 0.0569, mu2 = 0.0975, stay1 = 0.0147, stay2 = 0.0355, s = 0.075), log_lik = -204.0320
    ),
    model = function() sde_model(
      list(dx ~ mu[r] * dt + s * dw, dr ~ to - r), y ~ normal(x, e), list(x ~ normal(0, 1), r ~ categorical(c(0.5, 0.5))),
      increments = list(to ~ categorical(c(falling, 1 - falling))),
      definitions = falling ~ ifelse(r == 1, stay[r], 1 - stay[r]), params = params, scheme = "discrete", step = 0.5, t0 = 0
    ),
    data = function() data.frame(time = 1:rows, y),
    # The grid follows the data, with a column for each regime.
    exact = function(p = params, by = min(p[["s"]] / 3, p[["e"]] / 2)) with(as.list(p), {
      grid <- by * -ceiling(7 / by):ceiling(7 / by)
      lags <- by * seq(1 - length(grid), length(grid) - 1)
      at <- outer(seq_along(grid), seq_along(grid), "-") + length(grid)
      turn <- rbind(c(stay1, 1 - stay1), c(1 - stay2, stay2))
      forward(dnorm(grid) %o% c(0.5, 0.5) * by, rows, function(mass, i) {
        moves <- lapply(c(mu1, mu2), function(mu) {
          matrix(dnorm(lags + (y[i] - c(0, y)[i]) / 2, mu / 2, s * sqrt(0.5))[at] * by, length(grid))
        })
        for (j in 1:2) mass <- cbind(moves[[1]] %*% mass[, 1], moves[[2]] %*% mass[, 2]) %*% turn
        mass * dnorm(grid, 0, e)
      })
    })
  )
}
