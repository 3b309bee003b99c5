# Ids, however they are spelt, and tables that would reach the wrong subjects.

tank <- tank_model()
three <- data.frame(id = 1:3, time = 5, y = NA)

test_that("ids in any script are read as read.csv() gives them", {
  skip_if_not(l10n_info()[["UTF-8"]])
  path <- withr::local_tempfile()
  for (ids in list(c("Z\u00fcrich", "Bern"), c("\u6771\u4eac", "\u5927\u962a"))) {
    writeLines(c("id,time,y,dose", paste0(ids, ",1,", 0:1, ",0")), path)
    for (factors in c(FALSE, TRUE)) {
      fit <- kalman_filter(tank, read.csv(path, stringsAsFactors = factors), id = "id")
      expect_equal(log_lik_of(fit), sum(dnorm(0:1, log = TRUE)))
      expect_setequal(as.character(fit$id), ids)
    }
  }
  undecoded <- data.frame(id = c("Z\xfcrich", "Z\xe4rich"), time = 1, y = 0, dose = 0)
  expect_length(levels_of(undecoded, id = "id"), 2)
})

test_that("outer spaces do not make a subject, and letter case draws a warning", {
  rows <- data.frame(time = 0:1, dose = c(10, 0), y = c(NA, 10))
  clean <- kalman_filter(tank, cbind(rows, id = "A"), id = "id")
  expect_equal(log_lik_of(clean), dnorm(0, log = TRUE))
  for (id in list(c(" A ", "A"), c("A\u00a0", "\tA"))) {
    expect_identical(kalman_filter(tank, cbind(rows, id), id = "id"), clean)
    expect_identical(
      kalman_filter(tank, cbind(rows, id = factor(id)), id = "id")$id, factor(clean$id)
    )
  }
  expect_warning(
    levels_of(cbind(rows, id = c("a1", "A1")), id = "id"), "letter case",
    class = "implicitpf_warning_data"
  )
  expect_warning(update(clean, data.frame(id = "a", time = 2, dose = 0, y = 0)), "letter case")
})

test_that("a number is one subject in every table, however it is stored", {
  forms <- list(
    list(1e5, factor(1e5)), list(100000L, "1e+05"), list("007", 7), list(7, factor("007")),
    list(" 7", "7 ")
  )
  for (ids in forms) {
    rows <- data.frame(id = ids[[1]], time = 1, y = NA)
    doses <- data.frame(id = ids[[2]], time = 0, dose = 1)
    fit <- expect_silent(kalman_filter(tank, sde_data(rows, id = "id", events = doses)))
    expect_equal(fit$mean, 1)
    expect_equal(update(fit, data.frame(id = ids[[2]], time = 2, y = NA))$mean, c(1, 1))
    expect_equal(predict(fit, 2, data = doses[1:2], variables = "x")$mean, 1)
  }
  fit <- kalman_filter(tank, data.frame(id = "1.1", time = 1, y = NA, dose = 5), id = "id")
  expect_equal(update(fit, data.frame(id = "1.10", time = 2, y = NA, dose = 0))$mean, c(0, 0))
})

test_that("a table whose subjects stand under another name is refused", {
  for (name in c("subject", "who", "ID2")) {
    for (ids in list(1:3, 2, c("1", " 2"), 1:9)) {
      doses <- stats::setNames(data.frame(ids, 0, 10), c(name, "time", "dose"))
      expect_refusal(levels_of(sde_data(three, id = "id", events = doses)), "data", name)
    }
  }
  fed <- tank_model(dynamics = dx ~ rate * dt, covariates = c(rate = "constant"), events = NULL)
  rates <- data.frame(pen = 1:3, time = 0:2, rate = 1:3)
  expect_refusal(kalman_filter(fed, sde_data(three, id = "id", covariates = rates)), "data", "pen")
  fit <- kalman_filter(tank, cbind(three, dose = 0), id = "id")
  plan <- data.frame(who = 2, time = 6, dose = 10)
  expect_refusal(predict(fit, 7, data = plan), "data", c("who", "rename"))
  own <- data.frame(id = 1:3, time = 6, dose = 1:3)
  forecast <- predict(fit, data = sde_data(data.frame(time = 7), events = own), variables = "x")
  expect_equal(forecast$mean, 1:3)
  shared <- data.frame(time = 0:1, dose = 10, CMT = 2, given = 1, route = "oral")
  expect_equal(levels_of(sde_data(three, id = "id", events = shared)), rep(20, 3))
})

test_that("a design with subjects and no `id` is refused", {
  designs <- list(
    data.frame(id = 1:3, time = 0, dose = 10), data.frame(Subject = 1:3, time = 0:2, dose = 10),
    data.frame(cage = rep(c("a", "b"), each = 2), time = c(0, 2, 1, 3), dose = c(10, 0))
  )
  fit <- kalman_filter(tank, data.frame(time = 0, y = NA, dose = 0))
  for (design in designs) {
    name <- names(design)[1]
    expect_refusal(simulate(tank, times = 5, data = design), "data", sprintf('id = "%s"', name))
    expect_equal(unique(simulate(tank, times = 5, data = design, id = name)$x), 10)
    expect_refusal(predict(fit, 5, data = design), "data", name)
    expect_refusal(levels_of(sde_data(three[1, -1], events = design)), "data", name)
  }
  expect_refusal(levels_of(cbind(designs[[3]], y = NA)), "data", "cage")
  one_path <- data.frame(id = 7, time = 0:3, dose = 1, visit = 1:4, nurse = c("a", "b"))
  expect_equal(simulate(tank, times = 5, data = one_path)$x, 4)
  expect_warning(kalman_filter(walk_model(), cbind(walk_data, subject = 1:2)), 'id = "subject"')
  expect_silent(kalman_filter(walk_model(), cbind(walk_data, id = 1:4)))
})

arm <- function(id, dose, ...) {
  events <- if (!is.null(dose)) data.frame(time = 0, dose, ...)
  sde_data(data.frame(id, time = 1, y = NA), id = "id", events = events)
}

test_that("rbind() gives the subjects of each part their own tables", {
  expect_equal(levels_of(rbind(arm(1, 10), arm(2, 50))), c(10, 50))
  expect_equal(levels_of(rbind(arm(4, NULL), arm(1:2, 10), arm(3, 7, note = "a"))), c(10, 10, 7, 0))
  named <- sde_data(arm(5:6, NULL), events = data.frame(id = 6:5, time = 0, dose = 1:2))
  expect_equal(levels_of(do.call(rbind, list(named[1, ], arm(6, 9)))), c(2, 9))
  expect_identical(rbind(named[1, ], named[2, ]), named)
  expect_refusal(rbind(arm(1, 10), arm(1, 50)), "data", "different tables of events")
  expect_refusal(rbind(arm(1, 10), sde_data(three)), "data", "`id`")
})

test_that("other ways to bind or subset keep the tables, or are refused", {
  both <- arm(1:2, 10)
  expect_equal(levels_of(merge(both, data.frame(id = 1:2, age = 30))), c(10, 10))
  expect_equal(levels_of(cbind(both, age = 30)), c(10, 10))
  expect_equal(levels_of(subset(both, id == 2)), 10)
  both[3, ] <- list(3, 1, NA)
  expect_equal(levels_of(both), rep(10, 3))
  expect_refusal(levels_of(rbind.data.frame(arm(1, 10), arm(2, 50))[2, ]), "data", "rbind")
  skip_if_not_installed("dplyr")
  expect_refusal(levels_of(dplyr::bind_rows(arm(1, 10), arm(2, 50))), "data", "rbind")
  expect_equal(levels_of(dplyr::filter(both, id > 1)), c(10, 10))
})

test_that("missing subjects and ids are named", {
  doses <- data.frame(id = c(1, 2, 8), time = 0, dose = 10)
  expect_message(data <- sde_data(three, id = "id", events = doses), "8")
  expect_refusal(levels_of(data), "data", "Subject 3")
  blank <- data.frame(id = c("a", " "), time = 1, y = 0, dose = 0)
  expect_refusal(levels_of(blank, id = "id"), "data", c("id", "row 2"))
})

test_that("a table that many subjects share is refused before it is copied", {
  panel <- walk_model(dx ~ (u - x) * dt + dw, covariates = "u", params = c(s = 1), t0 = 0)
  cohort <- data.frame(id = rep(1:5000, each = 2), time = 1:2, y = 0, u = 1)
  shared <- sde_data(cohort[1:3], id = "id", covariates = data.frame(time = 0:1e5, u = 1))
  expect_refusal(kalman_filter(panel, shared), "limit", "5000 subjects")
  expect_refusal(kalman_filter(panel, cohort, id = "id", times = 1:1e5 / 1e3), "limit", "`times`")
  expect_refusal(simulate(panel, times = 1:1e5, data = cohort, id = "id"), "limit")
  expect_refusal(fit_sde(panel, cohort[1:2, ], c(s = 1), n_starts = 1e9), "limit", "searches")
})
