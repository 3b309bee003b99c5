# Writes <list>_answers.csv and <list>_states.csv in extdata/reference, by a grid filter and
# smoother of the Euler-discretised models. It does not load the package.
# Rscript inst/benchmarks/breakers-answers.R [breakers] [trials] [held_out]
# With no argument it computes all three lists.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
reference <- function(name) file.path(folder, "..", "extdata", "reference", name)

# Here a model is only its formulas.
sde_model <- function(dynamics, observations, initial, ...) {
  list(dynamics = dynamics, observations = observations, initial = initial, ...)
}
source(reference("battery.R"))
source(reference("breakers.R"))
source(reference("trials.R"))

# c(from, to, cells) for each state. Jumps in a sensor or a prior lie on the edges of cells.
grids <- list()
grids$breakers <- list(
  true = list(
    terrain = list(x = c(-5, 125, 6500)),
    fringes = list(x = c(-10, 10, 4000)),
    sparse_seasons = list(x = c(0.1, 3, 1e5)),
    transit = list(x = c(0, 1000, 5e5)),
    tent_gaps = list(x = c(0, 1, 5000)),
    chaotic_signs = list(x = c(-1, 1.1, 8400)),
    change_point = list(x = c(-2, 2.5, 60), tau = c(0, 500, 2500)),
    range_only = list(a = c(-9, 9, 200), b = c(-9, 9, 200)),
    hidden_switch = list(x = c(-5, 5, 60), u = c(-2.4, 2.4, 86)),
    two_tones = list(a = c(0.2, 2, 400), b = c(0.2, 2, 400))
  ),
  wrong = list(
    rare_branch = list(x = c(-2, 2, 400)),
    wrong_well = list(x = c(-2.5, 2.5, 300)),
    wrong_direction = list(x = c(-8 * pi, 8 * pi, 3200)),
    cauchy_ramp = list(x = c(-7, 11, 1000)),
    cubic_offset = list(x = c(-4, 4, 800)),
    chaotic_wrong_rate = list(x = c(0, 1, 3000)),
    five_shifts = list(x = c(-7, 9, 800)),
    frequency_step = list(x = c(0.5, 1.5, 5000)),
    relative_error_tenth = list(x = c(-8, 8, 1000)),
    hidden_current = list(x = c(-1.5, 5.5, 70), u = c(-1.8, 1.8, 80))
  )
)
grids$trials <- list(
  true = list(
    hook_effect = list(x = c(-7, 6, 800)),
    ancient_allele = list(x = c(-14, 10, 1000)),
    three_folds = list(x = c(-7, 7, 280)),
    saturable_clearance = list(x = c(-2.5, 5.5, 200)),
    unseen_predator = list(x = c(-7, 2.8, 94), u = c(-4, 2.6, 62)),
    tipping_lake = list(x = c(-0.3, 2.7, 76), a = c(-0.1, 0.4, 100)),
    hidden_source = list(x = c(-1.4, 1.4, 16), a = c(-5, 5, 44), b = c(-5, 5, 44))
  ),
  wrong = list(
    budworm_outbreak = list(x = c(-2.5, 3.5, 200)),
    fouled_gauge = list(x = c(-5, 5, 600)),
    false_zeros = list(x = c(-2, 9, 300)),
    early_end_point = list(x = c(-5.5, 3.5, 2400)),
    steep_feedback = list(x = c(0, 1.8, 500)),
    lost_turns = list(x = c(-24, 14, 1000)),
    weak_probe = list(x = c(-1, 5, 70), g = c(0.1, 1.7, 100)),
    unmodelled_list = list(x = c(-2, 2, 44), u = c(-1.8, 1.8, 30))
  )
)
grids$held_out <- list(
  true = list(
    storm_cut_out = list(x = c(-30, 55, 2200)),
    wiggle_match = list(x = c(-15, 55, 2400)),
    overturning = list(x = c(-2.6, 2.6, 500)),
    draining_catchment = list(x = c(-3, 4, 300)),
    self_repression = list(x = c(-2.6, 2.6, 40), u = c(-2.4, 2.4, 46)),
    unknown_spillway = list(x = c(-3, 5.5, 170), h = c(-3, 4.5, 150)),
    lensed_star = list(x = c(-1.05, 1.05, 16), m = c(0, 70, 110), g = c(0.5, 2.5, 20))
  ),
  wrong = list(
    missed_endemic = list(x = c(-7, 1, 300)),
    second_echo = list(x = c(1.5, 15, 1000)),
    reported_backlog = list(x = c(-7.5, -2, 300)),
    long_thaw = list(x = c(-3.5, 7.5, 1100)),
    harvested_chaos = list(x = c(-5, 3.5, 1200)),
    phase_slips = list(x = c(-15, 65, 1100)),
    shy_animals = list(x = c(1, 6, 100), q = c(-3, 3, 110)),
    passing_float = list(a = c(-6, 6, 80), b = c(-2, 5, 48))
  )
)
wanted <- commandArgs(trailingOnly = TRUE)
if (length(wanted) == 0) wanted <- names(grids)
wanted <- vapply(wanted, match.arg, "", names(grids))

# Log densities of `y`, under the names that the formulas use.
families <- function(y) {
  list(
    normal = function(mean, sd) dnorm(y, mean, sd, log = TRUE),
    lognormal = function(meanlog, sdlog) dlnorm(y, meanlog, sdlog, log = TRUE),
    uniform = function(min, max) dunif(y, min, max, log = TRUE),
    student_t = function(df, centre, scale) dt((y - centre) / scale, df, log = TRUE) - log(scale),
    poisson = function(lambda) dpois(y, lambda, log = TRUE),
    binomial = function(size, prob) dbinom(y, size, prob, log = TRUE),
    neg_binomial = function(mu, size) dnbinom(y, mu = mu, size = size, log = TRUE),
    wrapped_normal = function(mean, sd) {
      miss <- (y - mean + pi) %% (2 * pi) - pi
      Reduce(log_add, lapply(-2:2, function(turn) dnorm(miss + 2 * pi * turn, 0, sd, log = TRUE)))
    }
  )
}

log_add <- function(a, b) pmax(a, b) + log1p(exp(-pmin(abs(a - b), Inf, na.rm = TRUE)))
log_sum <- function(a) max(a) + log(sum(exp(a - max(a))))

moments <- function(logs, x) {
  p <- exp(logs - log_sum(logs))
  c(sum(p * x), sqrt(sum(p * (x - sum(p * x))^2)))
}

# log(product(kernel, exp(logs))), in layers of 300 so that a faint mode does not underflow.
log_product <- function(product, kernel, logs, layers) {
  tops <- max(logs) - 300 * (seq_len(layers) - 1)
  Reduce(log_add, lapply(tops[tops >= min(logs[logs > -Inf])], function(top) {
    layer <- ifelse(logs <= top & logs > top - 300, exp(logs - top), 0)
    top + log(as.vector(product(kernel, layer)))
  }))
}

# One Euler step of length h, from columns to rows, cut off at `reach` sd. Each state has a noise
# of its own or is static.
euler_kernel <- function(dynamics, axes, values, h, reach) {
  factors <- Map(function(formula, axis, x) {
    move <- function(dt, dw) {
      rep_len(eval(formula[[3]], c(values, dt = dt, dw = dw, dw1 = dw, dw2 = dw)), length(x))
    }
    centre <- x + move(h, 0)
    spread <- abs(move(0, sqrt(h)))
    first <- findInterval(centre - reach * spread - axis$width / 2, axis$at) + 1
    count <- findInterval(centre + reach * spread + axis$width / 2, axis$at) + 1 - first
    i <- sequence(count, first)
    j <- rep(seq_along(x), count)
    mass <- if (all(spread == 0)) 1 else dnorm(axis$at[i], centre[j], spread[j]) * axis$width
    Matrix::sparseMatrix(i, j, x = mass, dims = c(length(axis$at), length(x)))
  }, dynamics, axes, values[seq_along(axes)])
  Reduce(function(fast, slow) Matrix::KhatriRao(slow, fast), factors)
}

# The fine grid has cells two thirds as wide, a margin, a longer kernel and more layers.
quadrature <- function(case, grid, fine) {
  model <- case$model
  data <- case$data
  axes <- lapply(grid, function(g) {
    width <- (g[2] - g[1]) / g[3] / if (fine) 1.5 else 1
    margin <- if (fine) width * ceiling(g[3] / 10) else 0
    list(at = seq(g[1] - margin + width / 2, g[2] + margin, by = width), width = width)
  })
  points <- expand.grid(lapply(axes, `[[`, "at"))
  values <- c(points, as.list(model$params))
  rows <- seq_len(nrow(data))
  log_density <- function(formulas, at, t) {
    Reduce(`+`, lapply(formulas, function(formula) {
      y <- at[[all.vars(formula[[2]])]]
      if (anyNA(y)) 0 else eval(formula[[3]], c(values, families(y), t = t))
    }))
  }
  evidence <- function(n) log_density(model$observations, data[n, ], data$time[n])

  gaps <- diff(c(0, data$time))
  steps <- ceiling(gaps / model$step - 1e-9)
  reach <- if (length(axes) == 1) 18 + 9 * fine else 6 + fine
  layers <- if (length(axes) == 1) 3 + 2 * fine else 1 + fine
  is_static <- all(vapply(model$dynamics, function(f) identical(f[[3]], quote(0 * dt)), NA))
  kernel <- NULL
  kernel_step <- 0
  cross_gap <- function(logs, n, product) {
    if (is_static) {
      return(logs)
    }
    h <- gaps[n] / steps[n]
    if (abs(h - kernel_step) > 1e-9) kernel <<- euler_kernel(model$dynamics, axes, values, h, reach)
    kernel_step <<- h
    for (j in seq_len(steps[n])) logs <- log_product(product, kernel, logs, layers)
    logs
  }

  logs <- log_density(model$initial, points, 0) + sum(log(sapply(axes, `[[`, "width")))
  filtered <- smoothed <- list()
  for (n in rows) filtered[[n]] <- logs <- cross_gap(logs, n, `%*%`) + evidence(n)
  future <- numeric(nrow(points))
  for (n in rev(rows)) {
    smoothed[[n]] <- filtered[[n]] + future
    future <- cross_gap(future + evidence(n), n, Matrix::crossprod)
  }
  # The two passes must give the same likelihood at every row.
  stopifnot(abs(sapply(smoothed, log_sum) - log_sum(logs)) < 1e-6)

  states <- lapply(names(points), function(variable) {
    of <- function(pass) t(sapply(pass, moments, points[[variable]]))
    setNames(data.frame(data$time, variable, of(filtered), of(smoothed)),
             c("time", "variable", "filter_mean", "filter_sd", "smooth_mean", "smooth_sd"))
  })
  list(log_lik = log_sum(logs), states = do.call(rbind, states))
}

# The largest difference between two tables of means and sds, in sds.
state_gap <- function(a, b) max(abs(a[3:6] - b[3:6]) / b[c(4, 4, 6, 6)])

# First, two models whose answers are known.
known <- read.csv(reference("battery_answers.csv"))
known_states <- read.csv(reference("battery_states.csv"))
checks <- list(
  robust_shift = list(x = c(-7, 9, 800)),
  static_rate = list(x = c(-6, 6, 120), k = c(0, 1.5, 150))
)
for (name in names(checks)) {
  found <- quadrature(battery[[name]](), checks[[name]], fine = TRUE)
  miss <- abs(found$log_lik - known$log_lik[known$case == name])
  gap <- state_gap(found$states, known_states[known_states$case == name, -1])
  message(sprintf("%s: off by %.1e, and the states by %.1e sd", name, miss, gap))
  stopifnot(miss < 1e-3, gap < 0.01)
}

write_answers <- function(set, cases, grids) {
  answers <- states <- NULL
  for (model in names(grids)) {
    for (name in names(grids[[model]])) {
      coarse <- quadrature(cases[[name]](), grids[[model]][[name]], fine = FALSE)
      found <- quadrature(cases[[name]](), grids[[model]][[name]], fine = TRUE)
      miss <- abs(found$log_lik - coarse$log_lik)
      gap <- state_gap(coarse$states, found$states)
      message(sprintf("%s: the grids differ by %.1e, and the states by %.1e sd", name, miss, gap))
      stopifnot(miss < 0.01, gap < 0.01)
      answers <- rbind(answers, data.frame(
        case = name, log_lik = round(found$log_lik, 4),
        uncertainty = max(signif(miss, 2), 1e-4), model
      ))
      found$states[3:6] <- signif(found$states[3:6], 6)
      states <- rbind(states, data.frame(case = name, found$states))
    }
  }
  write.csv(answers, reference(paste0(set, "_answers.csv")), quote = FALSE, row.names = FALSE)
  write.csv(states, reference(paste0(set, "_states.csv")), quote = FALSE, row.names = FALSE)
}
for (set in wanted) write_answers(set, get(set), grids[[set]])
