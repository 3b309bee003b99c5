# Each event in a user's table is applied, or the call is refused.

tank <- tank_model()
doses <- data.frame(time = c(1, 2), dose = c(3, 5))
fits <- list(
  in_rows = kalman_filter(tank, cbind(doses, y = NA)),
  in_table = kalman_filter(tank, sde_data(data.frame(time = 1:2, y = NA), events = doses))
)
forms <- list(
  rows = identity, table = function(events) sde_data(data.frame(time = 3), events = events)
)
at_three <- function(fit, data) predict(fit, 3, data = data, variables = "x")$mean

test_that("a forecast applies a new event at its start, and refuses an earlier one", {
  for (fit in fits) {
    for (form in forms) {
      expect_equal(at_three(fit, form(data.frame(time = 2, dose = 10))), 18)
      expect_equal(at_three(fit, form(rbind(doses, c(2.5, 1)))), 9)
      expect_equal(at_three(fit, form(rbind(doses, c(2, 5)))), 13)
      for (early in list(c(1.5, 10), c(1, 4), c(1, 3))) {
        expect_refusal(at_three(fit, form(rbind(doses, early))), "data", c("dose", "time 1"))
      }
    }
  }
})

test_that("update() applies a new event at the last time, and refuses an earlier one", {
  later <- function(time) {
    sde_data(data.frame(time = 3, y = NA), events = data.frame(time, dose = 10))
  }
  for (fit in fits) {
    expect_equal(update(fit, later(2))$mean[3], 18)
    expect_refusal(update(fit, later(1.5)), "data", "time 1.5")
  }
})

test_that("a new table of events says which of those to come it replaces", {
  regimen <- sde_data(data.frame(time = 1, y = NA), events = data.frame(time = 0:2, dose = 1))
  fit <- kalman_filter(tank, regimen)
  expect_message(level <- at_three(fit, forms$table(data.frame(time = 1.5, dose = 7))), "replace 1")
  expect_equal(level, 9)
  expect_equal(expect_silent(at_three(fit, forms$table(data.frame(time = 2:3, dose = 1)))), 3)
})

test_that("amounts under a name that the model lacks are refused", {
  for (fit in fits) {
    for (form in forms) {
      for (name in c("amt", "doses", "tablets")) {
        plan <- stats::setNames(data.frame(2.5, 10), c("time", name))
        expect_refusal(at_three(fit, form(plan)), "data", c("dose", "time 2.5"))
      }
    }
    expect_equal(at_three(fit, data.frame(time = 2.5, dose = 1, amt = 10)), 9)
    expect_equal(at_three(fit, data.frame(time = 2.5, y = 4, x = 3, note = "a")), 8)
  }
  expect_refusal(update(fits$in_table, data.frame(time = 3, y = 0, AMT = 1)), "data", "AMT")
  expect_equal(update(fits$in_table, data.frame(time = 3, y = NA, age = 30))$mean[3], 8)
  rows <- data.frame(time = 3, y = NA, dose = 0, iv = 0)
  expect_refusal(levels_of(sde_data(rows, events = data.frame(time = 1, amt = 5))), "data", "lost")
  expect_refusal(kalman_filter(walk_model(), sde_data(rows, events = doses)), "data", "lost")
  both <- tank_model(events = list(dose = x ~ x + dose, iv = x ~ x + iv))
  mixed <- data.frame(time = 1:2, dose = c(1, 0), vein = c(0, 5))
  expect_refusal(kalman_filter(both, sde_data(rows, events = mixed)), "data", c("vein", "time 2"))
})

test_that("each event of a table has its own covariate", {
  shares <- tank_model(covariates = c(f = "constant"), events = list(dose = x ~ x + f * dose))
  doses <- data.frame(time = 0, dose = c(100, 200, 4), f = c(0.7, 0.1, NA))
  rows <- data.frame(time = 0:1, y = NA)
  expect_equal(levels_of(sde_data(cbind(rows, f = 1), events = doses), model = shares), c(0, 94))
  expect_equal(simulate(shares, times = 1, data = sde_data(rows, events = doses[1:2, ]))$x, 90)
  expect_refusal(kalman_filter(shares, sde_data(rows, events = doses)), "data", c("f", "time 0"))
  drip <- tank_model(dynamics = dx ~ f * dt, covariates = c(f = "constant"))
  expect_refusal(kalman_filter(drip, sde_data(cbind(rows, f = 1), events = doses)), "data", "0.7")
})

test_that("an amount of 0 is an event where it changes the state", {
  rising <- function(formula) {
    walk_model(dx ~ dt, initial = x ~ 0, events = list(a = formula), t0 = 0)
  }
  after <- function(formula, a) simulate(rising(formula), data = data.frame(time = 5:6, a))$x[2]
  for (formula in c(x ~ a, x ~ x * a, x ~ pmin(x, a))) {
    expect_equal(after(formula, c(0, NA)), 1)
    expect_refusal(after(formula, c(0, 3)), "data", c("row 1", "NA"))
    own <- sde_data(data.frame(time = 6), events = data.frame(time = 5, a = 0))
    expect_equal(simulate(rising(formula), data = own)$x, 1)
  }
  idle <- c(x ~ x * (1 - a), x ~ pmax(x - a, 1), x ~ pmin(x + a, 0.01), x ~ 0, x ~ log(a))
  for (formula in idle) {
    expect_equal(after(formula, c(0, 0)), 6)
    expect_equal(after(formula, c(0, NA)), 6)
  }
})

test_that("NONMEM's dosing columns are refused where they have an effect", {
  plain <- data.frame(time = 0:2, dose = c(100, 0, 50), y = c(NA, 100, NA))
  effects <- list(
    list(
      ADDL = c(4, 0, 0), II = c(12, 0, 0)
    ), list(addl = c("4", ".", ".")), list(II = c(12, 0, 0)),
    list(SS = c(1, 0, 0)), list(RATE = c(-2, 0, 0)), list(rate = c(50, NA, NA)),
    list(EVID = c(1, 0, 4)), list(EVID = c(1, 2, 1)), list(evid = c(1, 0, 0)),
    list(MDV = c(1, 1, 1)), list(CMT = c(1, 2, 2))
  )
  for (columns in effects) {
    data <- cbind(plain, columns)
    expect_refusal(levels_of(data), "data", c("nonmem_data()", names(columns)[1]))
    expect_no_error(kalman_filter(walk_model(observations = y ~ normal(x, 100)), data))
  }
  steady <- data.frame(time = 0, dose = 100, ADDL = 4, II = 12)
  expect_refusal(simulate(tank, times = 50, data = steady), "data", "nonmem_data()")
  expect_refusal(levels_of(sde_data(plain[-2], events = steady)), "data", "nonmem_data()")
  expect_refusal(at_three(fits$in_rows, transform(steady, time = 2.5)), "data", "nonmem_data()")
  idle <- cbind(plain, ADDL = 0, II = 12, SS = 0, EVID = c(1, 0, 1), CMT = c(1, 2, 1), rate = 60)
  expect_equal(levels_of(idle), c(0, 100, 100))
})

drip <- walk_model(dx ~ rate * dt, initial = x ~ 0, covariates = c(rate = "constant"), t0 = 0)

test_that("a held input that changes must be given at the start", {
  late <- data.frame(time = 8:9, rate = c(50, 0), y = NA)
  expect_refusal(simulate(drip, times = 24, data = late), "data", c("rate", "time 8"))
  expect_refusal(kalman_filter(drip, late), "data", c("rate", "time 8"))
  expect_equal(simulate(drip, times = 24, data = rbind(c(0, 0, NA), late))$x, 50)
  steady <- kalman_filter(drip, late[1, ])
  expect_equal(predict(steady, 24, data = late[2, ], variables = "x")$mean, 450)
})

test_that("a forecast takes up an input at its start, and refuses a change before it", {
  rows <- data.frame(time = 0:2, rate = c(1, 0, 0), y = NA)
  for (data in list(rows, sde_data(rows[-2], covariates = rows[1:2, 1:2]))) {
    fit <- kalman_filter(drip, data)
    expect_equal(at_three(fit, data.frame(time = 2, rate = 50)), 51)
    expect_equal(at_three(fit, rbind(rows, c(2.5, 50, NA))), 26)
    pulse <- data.frame(time = c(1.5, 1.75, 3), rate = c(50, 0, 0))
    expect_refusal(at_three(fit, pulse), "data", c("rate", "time 1.5"))
    expect_refusal(at_three(fit, sde_data(rows[3, -2], covariates = pulse)), "data", "time 1.5")
  }
})

test_that("a row with an event and no report is refused where every row empties a sum", {
  sums <- sde_model(
    list(dC ~ 10 * dt, dV ~ 0), cases ~ poisson(C), list(C ~ 0, V ~ 0),
    reset = "C", events = list(shots = V ~ V + shots), step = 1, t0 = 0
  )
  data <- data.frame(time = 1:3, cases = c(10, NA, 10), shots = c(0, 5, 0))
  expect_refusal(log_likelihood(sums, data), "data", c("Row 2", "sde_data()"))
  moved <- sde_data(data[1:2], events = data[2, -2])
  expect_equal(log_likelihood(sums, moved)$log_lik, 2 * dpois(10, 10, log = TRUE))
})

test_that("a name in `reset` or `covariates` is never passed over", {
  expect_refusal(walk_model(reset = c(y = "x")), "model", c("`y`", "not a state"))
  expect_refusal(walk_model(reset = c(x = "z")), "model", c("`z`", "not an observation"))
  expect_refusal(
    update(drip, covariates = c(rate = "constnat")), "argument", c("constnat", "`constant`")
  )
})

test_that("an event that sets a state may stand in the rows, beside a table of other events", {
  model <- sde_model(
    dx ~ 0, y ~ normal(x, 1), x ~ 0, events = list(dose = x ~ x + dose, level = x ~ level), t0 = 0
  )
  data <- sde_data(
    data.frame(id = 1, time = 1:3, level = c(NA, 0, NA), y = 1),
    id = "id", events = data.frame(id = 1, time = 0, dose = 5)
  )
  expect_equal(kalman_filter(model, data)$mean, c(5, 5, 0))
})
