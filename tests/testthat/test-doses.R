# Doses and NONMEM's records, against the closed form for one compartment.

blood <- sde_model(
  dA ~ -k * A * dt, DV ~ normal(A, 1), A ~ 0,
  events = list(vein = A ~ dose(fraction = f, delay = wait, duration = span, rate = 20)),
  params = c(k = 0.2, f = 0.8, wait = 0, span = 3), t0 = 0
)

# Of doses that begin at `starts`, and take `span` each.
closed_form <- function(times, starts, amount = 80, span = 0) {
  since <- outer(times, starts, `-`)
  left <- if (span == 0) {
    (since >= 0) * exp(-0.2 * pmax(since, 0))
  } else {
    (exp(-0.2 * pmax(since - span, 0)) - exp(-0.2 * pmax(since, 0))) / (0.2 * span)
  }
  amount * rowSums(left)
}

times <- c(0.5, 1, 2.5, 7, 13, 20.5, 31)

# The dosing records, each with the other columns at 0, and samples at `times`.
table_of <- function(..., at = times) {
  doses <- lapply(list(...), function(record) {
    usual <- list(TIME = 0, EVID = 1, AMT = 100, RATE = 0, SS = 0, II = 0, ADDL = 0)
    data.frame(utils::modifyList(usual, record))
  })
  samples <- data.frame(TIME = at, EVID = 0, AMT = 0, RATE = 0, SS = 0, II = 0, ADDL = 0)
  table <- do.call(rbind, c(doses, list(samples)))
  data.frame(ID = 7, table[order(table$TIME), ], DV = 1)
}

amounts <- function(..., params = NULL, model = blood) {
  data <- nonmem_data(table_of(...), doses = "vein")
  run <- suppressWarnings(kalman_filter(model, data, params = params))
  run$mean[run$time %in% times]
}

expect_amounts <- function(found, exact) expect_lt(max(abs(found - exact)), 2e-4 * max(exact))

test_that("boluses, infusions and further doses arrive when they should", {
  for (wait in c(0, 1, 4.3, 15)) {
    starts <- wait + 6 * 0:3
    given <- function(rate) amounts(list(II = 6, ADDL = 3, RATE = rate), params = c(wait = wait))
    expect_amounts(given(0), closed_form(times, starts))
    expect_amounts(given(8), closed_form(times, starts, span = 10))
    expect_amounts(given(-1), closed_form(times, starts, span = 4))
    expect_amounts(given(-2), closed_form(times, starts, span = 3))
  }
})

test_that("a steady state is that of a regimen without a beginning", {
  for (wait in c(0, 2, 7)) {
    starts <- wait + 6 * -200:1
    given <- function(rate) {
      amounts(list(SS = 1, II = 6, ADDL = 1, RATE = rate), params = c(wait = wait))
    }
    expect_amounts(given(0), closed_form(times, starts))
    expect_amounts(given(5), closed_form(times, starts, span = 16))
  }
  expect_amounts(amounts(list(SS = 1, AMT = 0, RATE = 3)), 15 * exp(-0.2 * times))
  plain <- update(blood, events = list(vein = A ~ dose()))
  expect_amounts(
    amounts(list(), list(TIME = 0.25, SS = 2, II = 8), model = plain),
    closed_form(times, c(0, 0.25 - 8 * 0:200), 100)
  )
})

test_that("augment() leaves out the columns that only the steps read", {
  model <- sde_model(
    dA ~ -A * dt, DV ~ normal(A, 1), A ~ 0, events = list(vein = A ~ dose())
  )
  data <- nonmem_data(data.frame(TIME = 0:1, AMT = c(5, 0), DV = c(NA, 2)), doses = "vein")
  table <- augment.implicitpf_filter(kalman_filter(model, data))
  expect_named(table, c("time", "DV", "vein", ".fitted", ".resid", ".std.resid"))
})

test_that("a reset empties the states, cancels what is to come, and may start the clock again", {
  found <- amounts(list(II = 6, ADDL = 5, RATE = 8), list(TIME = 9, EVID = 4))
  expect_amounts(
    found, ifelse(times < 9, closed_form(times, c(0, 6), span = 10), closed_form(times, 9))
  )
  twice <- rbind(table_of(list(), at = 5), table_of(list(EVID = 4), at = 2))
  run <- suppressWarnings(kalman_filter(blood, nonmem_data(twice, doses = "vein")))
  expect_equal(run$time, c(0, 5, 7))
  expect_equal(run$mean[-1], 80 * exp(-0.2 * c(5, 2)), tolerance = 1e-6)
})

test_that("a dose keeps the covariates of its record, and each scheme delivers it", {
  model <- update(
    blood, events = list(vein = A ~ dose(fraction = food, delay = 2.2)), covariates = "food"
  )
  table <- transform(table_of(list(II = 6, ADDL = 1)), food = ifelse(EVID == 1, 0.5, 9))
  exact <- closed_form(times, c(2.2, 8.2), 50)
  for (stepped in list(model, update(model, scheme = "rk4", step = 0.5))) {
    expect_amounts(simulate(stepped, data = nonmem_data(table, doses = "vein"))$A[-1], exact)
  }
})

test_that("a plain table takes the model's duration, and a forecast goes on with a dose", {
  data <- sde_data(data.frame(time = times, DV = NA), events = data.frame(time = 6, vein = 100))
  exact <- closed_form(times, 6, span = 3)
  expect_amounts(kalman_filter(blood, data)$mean, exact)
  early <- kalman_filter(blood, data[1:4, ])
  expect_amounts(predict(early, times[5:7], variables = "A")$mean, exact[5:7])
  expect_amounts(update(early, data.frame(time = times[5:7], DV = NA))$mean, exact)
})

test_that("a random delay has the likelihood that quadrature gives", {
  model <- sde_model(
    list(dgut ~ -1.5 * gut * dt, dA ~ (1.5 * gut - 0.1 * A) * dt), y ~ normal(A / 10, 0.3),
    list(gut ~ 0, A ~ 0),
    random = wait ~ lognormal(-0.2, 0.4), events = list(amount = gut ~ dose(delay = wait)), t0 = 0
  )
  rows <- data.frame(time = c(0.5, 1, 1.5, 3, 8), y = c(0.1, 0.9, 5.5, 8.4, 5.1))
  density <- Vectorize(function(z) {
    since <- pmax(rows$time - exp(-0.2 + 0.4 * z), 0)
    dnorm(z) * prod(dnorm(rows$y, 15 / 1.4 * (exp(-0.1 * since) - exp(-1.5 * since)), 0.3))
  })
  data <- sde_data(rows, events = data.frame(time = 0, amount = 100))
  found <- log_likelihood(model, data, replicates = 4, seed = 1)$log_lik
  expect_lt(abs(found - log(0.001 * sum(density(seq(-5, 5, 0.001))))), 0.02)
})

test_that("a delayed dose acts from its arrival where the drift is not linear in it", {
  steady <- sde_model(
    list(dgut ~ -2 * (gut > 0) * dt, dA ~ (2 * (gut > 0) - 0.2 * A) * dt), y ~ normal(A, 0.1),
    list(gut ~ 0, A ~ 0),
    params = c(wait = 0.3), events = list(amount = gut ~ dose(delay = wait)), t0 = 0
  )
  squared <- update(steady, dynamics = list(dgut ~ -gut^2 * dt, dA ~ gut^2 * dt))
  time <- c(1, 2, 4, 8)
  data <- sde_data(data.frame(time, y = NA), events = data.frame(time = 0, amount = 10))
  for (wait in c(0.05, 0.3, 0.95)) {
    since <- time - wait
    expect_equal(
      simulate(steady, data = data, params = c(wait = wait))$A,
      10 * (1 - exp(-0.2 * pmin(since, 5))) * exp(-0.2 * pmax(since - 5, 0)), tolerance = 1e-3
    )
    expect_equal(
      simulate(squared, data = data, params = c(wait = wait))$A, 10 - 1 / (0.1 + since),
      tolerance = 1e-3
    )
  }
})

test_that("columns are read in any case, with dots, routes and several series", {
  table <- data.frame(
    id = "a", time = c(0, 0, 1, 1, 2), amt = c("10", "20", ".", ".", "."), cmt = c(1, 2, 2, 3, 2),
    dv = c(".", "0", "4", "5", "6"), mdv = c(1, 1, 0, 0, 1), wt = c("70", "70", "70", "70", ".")
  )
  data <- nonmem_data(table, doses = c(oral = 1, vein = 2), observations = c(conc = 2, effect = 3))
  expect_equal(
    as.list(data[c("oral", "vein", "conc", "effect")]), ignore_attr = TRUE,
    list(c(10, NA, NA, NA, NA), c(NA, 20, NA, NA, NA), c(NA, NA, 4, NA, NA), c(NA, NA, NA, 5, NA))
  )
  expect_identical(is.na(data$wt), c(FALSE, FALSE, FALSE, FALSE, TRUE))
  expect_refusal(nonmem_data(table, doses = c(oral = 1)), "data", c("CMT", "row 2"))
})

test_that("a record that is contradictory or cannot be followed is refused with its row", {
  for (record in list(
    list(EVID = 0), list(EVID = 5), list(ADDL = 2), list(SS = 1), list(RATE = -3), list(AMT = -1),
    list(SS = 1, AMT = 0), list(SS = 3, II = 1), list(ADDL = 0.5, II = 1)
  )) {
    expect_refusal(amounts(record), "data", "row 1")
  }
  expect_refusal(nonmem_data(table_of(list())[c(1, 3, 2), ], doses = "vein"), "data", "row 3")
  refused <- function(record, says, ...) {
    expect_refusal(amounts(record, model = update(blood, ...)), "data", c("ow 1", says))
  }
  refused(list(RATE = -2), "duration", events = list(vein = A ~ dose()))
  refused(list(RATE = 5), "dose()", events = list(vein = A ~ A + vein))
  refused(list(SS = 1, II = 6), "steady state", dynamics = dA ~ -A / (1 + A) * dt)
  refused(list(EVID = 4), "at random", initial = A ~ normal(0, 1))
  crowded <- nonmem_data(table_of(list(II = 1, ADDL = 9)), doses = "vein")
  expect_refusal(sir_filter(blood, crowded, 10, params = c(wait = 8)), "stopped", "6 doses")
})

test_that("a dose whose amount is missing is refused with its row", {
  table <- data.frame(TIME = 0:2, EVID = c(1, 1, 0), AMT = c("10", ".", "."), DV = c(NA, NA, 1))
  expect_refusal(nonmem_data(table, doses = "oral"), "data", c("row 2", "`AMT` is missing"))
})

test_that("subjects with further doses and without them can follow one another", {
  model <- sde_model(
    dA ~ -0.1 * A * dt + 0.1 * dw, DV ~ normal(A, 1), A ~ 0, events = list(vein = A ~ dose())
  )
  records <- data.frame(
    ID = rep(1:2, each = 2), TIME = c(0, 20), AMT = c(100, 0), ADDL = c(1, 0, 0, 0),
    II = c(12, 0, 0, 0), DV = c(NA, 58, NA, 14)
  )
  of <- function(ids) nonmem_data(records[records$ID %in% ids, ], doses = "vein")
  both <- kalman_filter(model, of(1:2))
  for (first in 1:2) {
    fit <- kalman_filter(model, of(first))
    expect_equal(update(fit, of(3 - first))$mean, both$mean)
    forecast <- predict(fit, data = of(3 - first), variables = "A")
    expect_equal(forecast$mean[2], 100 * (exp(-2) + (first == 2) * exp(-0.8)))
  }
})

test_that("a random delay whose median is at a row leaves the default precise and unbiased", {
  times <- c(0.25, 0.5, 1, 2, 4, 8)
  # Each kind has its dynamics, the state that is dosed, and the course of a dose since it came.
  kinds <- list(
    list(dA ~ -0.2 * A * dt, A ~ 0, A ~ dose(delay = wait), function(age) 10 * exp(-0.2 * age)),
    list(
      list(dG ~ -1.5 * G * dt, dA ~ (1.5 * G - 0.2 * A) * dt), list(G ~ 0, A ~ 0),
      G ~ dose(delay = wait), function(age) 15 / 1.3 * (exp(-0.2 * age) - exp(-1.5 * age))
    )
  )
  for (kind in kinds) {
    model <- sde_model(
      kind[[1]], y ~ normal(A, 0.05), kind[[2]], events = list(amt = kind[[3]]),
      random = wait ~ lognormal(log(0.5), 0.4), t0 = 0
    )
    course <- function(wait) (times > wait) * kind[[4]](times - wait)
    y <- course(0.7) + 0.05 * cos(1:6 * 4)
    waits <- seq(0.00025, 2, by = 0.0005)
    densities <- vapply(waits, function(wait) prod(dnorm(y, course(wait), 0.05)), 0)
    exact <- log(0.0005 * sum(densities * dlnorm(waits, log(0.5), 0.4)))
    data <- data.frame(time = c(0, times), amt = c(10, rep(NA, 6)), y = c(NA, y))
    found <- vapply(1:10, function(seed) c(logLik(implicit_filter(model, data, seed = seed))), 0)
    expect_lt(max(abs(found - exact)), 0.03)
  }
})
