# Nothing moves between the two rows, so the first shows the members that the second analyses.
still_case <- function(model, members, ...) {
  data <- simulate(model, times = 1:2, seed = 1)
  series <- grep("^y", names(data), value = TRUE)
  data[1, series] <- data[2, series[2]] <- NA
  fit <- without_alarm(ensemble_kalman_filter(
    model, data, members,
    method = "sqrt", ..., keep_particles = TRUE, seed = 1
  ))
  cloud <- particles(fit)
  at <- function(time) t(cloud[cloud$time == time, unique(fit$variable)])
  list(fit = fit, before = unname(at(1)), after = unname(at(2)), y = unlist(data[2, series]))
}

# Hunt, Kostelich and Szunyogh's filter, one state at a time. `taper` has a row for each state.
slow_transform <- function(states, forecasts, y, sd, taper) {
  size <- ncol(states)
  seen <- !is.na(y)
  anomalies <- (forecasts - rowMeans(forecasts))[seen, ]
  t(vapply(seq_len(nrow(states)), function(i) {
    weighted <- t(anomalies * taper[i, seen] / sd^2)
    parts <- eigen(solve((size - 1) * diag(size) + weighted %*% anomalies), symmetric = TRUE)
    power <- function(p) parts$vectors %*% (parts$values^p * t(parts$vectors))
    shift <- power(1) %*% weighted %*% (y - rowMeans(forecasts))[seen]
    centre <- mean(states[i, ])
    centre + c((states[i, ] - centre) %*% (sqrt(size - 1) * power(0.5) + c(shift)))
  }, numeric(size)))
}

gaspari_cohn <- function(r) {
  near <- -r^5 / 4 + r^4 / 2 + 5 * r^3 / 8 - 5 * r^2 / 3 + 1
  far <- r^5 / 12 - r^4 / 2 + 5 * r^3 / 8 + 5 * r^2 / 3 - 5 * r + 4 - 2 / (3 * r)
  ifelse(r <= 1, near, ifelse(r < 2, far, 0))
}

still_ring <- sde_model(
  list(dx[i] ~ 0 * dt, db ~ 0 * dt), y[i] ~ normal(x[i] + b, 0.7),
  list(x[i] ~ normal(0, 1), b ~ normal(0, 1)),
  index = list(i = 1:12), periodic = "i", step = 1
)

test_that("the local transform on a ring is the textbook's, with few members or many", {
  gap <- abs(outer(1:12, 1:12, "-"))
  taper <- rbind(gaspari_cohn(pmin(gap, 12 - gap) / 2.2), 1)
  for (members in c(5, 30)) {
    case <- still_case(still_ring, members, localise = 2.2, inflation = 1.1)
    forecasts <- sweep(case$before[1:12, ], 2, case$before[13, ], "+")
    expected <- slow_transform(case$before, forecasts, case$y, 0.7, taper)
    expect_equal(case$after, rowMeans(expected) + 1.1 * (expected - rowMeans(expected)))
  }
})

test_that("in two dimensions only a periodic index wraps", {
  model <- sde_model(
    dx[i, j] ~ 0 * dt, y[i, j] ~ normal(x[i, j], 0.5), x[i, j] ~ normal(0, 1),
    index = list(i = 0:4, j = 1:6), periodic = "j", step = 1
  )
  cells <- expand.grid(i = 0:4, j = 1:6)
  gaps <- lapply(cells, function(along) abs(outer(along, along, "-")))
  taper <- gaspari_cohn(sqrt(gaps$i^2 + pmin(gaps$j, 6 - gaps$j)^2) / 1.6)
  case <- still_case(model, 8, localise = 1.6)
  expect_equal(case$after, slow_transform(case$before, case$before, case$y, 0.5, taper))
})

test_that("the likelihood is the forecast's density, which a wide taper leaves alone", {
  for (members in c(5, 30)) {
    whole <- still_case(still_ring, members)
    seen <- !is.na(whole$y)
    forecasts <- sweep(whole$before[1:12, ], 2, whole$before[13, ], "+")[seen, ]
    total <- cov(t(forecasts)) + diag(0.49, 11)
    misfit <- mahalanobis(whole$y[seen], rowMeans(forecasts), total)
    expect_equal(log_lik_of(whole$fit), -(misfit + log(det(2 * pi * total))) / 2)
    wide <- still_case(still_ring, members, localise = 1e12)
    expect_equal(wide$after, whole$after)
    expect_equal(logLik(wide$fit), logLik(whole$fit))
  }
})

test_that("ten local members track forty chaotic states, in pieces and on any threads", {
  case <- fields$lorenz96_twin(rows = 500)
  run <- function(data, ...) {
    ensemble_kalman_filter(case$model, data, 10, localise = 4, inflation = 1.04, ..., seed = 1)
  }
  fit <- run(case$data)
  score <- fields$score_states(fit, case, burn_in = 10)
  expect_lt(score[["error"]], 0.3)
  expect_gt(score[["cover"]], 0.85)
  expect_identical(run(case$data, threads = 2), fit)
  expect_equal(update(run(case$data[1:490, ]), case$data[491:500, ])$upper, fit$upper)
  expect_output(print(fit), "Local ensemble transform Kalman filter")
})

test_that("inflation also widens perturbed members", {
  sds <- vapply(c(1, 1.5), function(inflation) {
    ensemble_kalman_filter(walk_model(), walk_data[1, ], inflation = inflation, seed = 1)$sd
  }, 0)
  expect_equal(sds[2], 1.5 * sds[1])
})

test_that("the ensemble's options are checked", {
  refuses <- function(parts, ..., model = still_ring) {
    data <- simulate(model, times = 1:2, seed = 1)
    expect_refusal(ensemble_kalman_filter(model, data, 10, ...), "argument", parts)
  }
  refuses(c("method", "sqrt"), method = "root")
  refuses(c("inflation", "at least 1"), inflation = 0.04)
  refuses(c("localise", "above 0"), localise = 0)
  refuses(c("localise", "sqrt"), method = "perturbed", localise = 2)
  refuses(c("localise", "index"), localise = 2, model = walk_model())
  mixed <- sde_model(
    list(dx[i] ~ dw[i], dz[i, j] ~ 0 * dt), y[i] ~ normal(x[i], 1), list(x[i] ~ 0, z[i, j] ~ 0),
    index = list(i = 1:2, j = 1:2), step = 1
  )
  refuses(c("subscripts", "`x` has one"), localise = 2, model = mixed)
})
