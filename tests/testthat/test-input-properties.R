# Random designs with subjects, events and tables of covariates. The state is a plain sum, so its
# level is known, and no way of writing the design may change it.

summing <- sde_model(
  dx ~ rate * dt + noise * dw, y ~ normal(x, 20), x ~ 0,
  covariates = c(rate = "constant", share = "constant"), params = c(noise = 1),
  events = list(dose = x ~ x + share * dose, top_up = x ~ x + top_up), step = 0.7, t0 = 0
)

random_design <- function() {
  ids <- sample(30, sample(4, 1))
  each <- function(least, columns) {
    do.call(rbind, lapply(ids, function(id) {
      time <- sort(sample(20, sample(least:5, 1))) / 2
      data.frame(id, time, columns(length(time)))
    }))
  }
  rates <- each(1, function(n) list(rate = round(rnorm(n), 2)))
  list(
    rows = each(2, function(n) list(y = round(rnorm(n, 10, 10), 2))),
    rates = rbind(data.frame(id = ids, time = 0, rate = 1), rates),
    events = each(1, function(n) {
      list(dose = sample(0:3, n, TRUE), top_up = sample(c(NA, 2), n, TRUE), share = runif(n))
    })
  )
}

# The mean of the state at each row, without the data.
exact_levels <- function(design) {
  unlist(Map(design$rows$id, design$rows$time, f = function(id, time) {
    rates <- design$rates[design$rates$id == id & design$rates$time < time, ]
    events <- design$events[design$events$id == id & design$events$time < time, ]
    sum(
      rates$rate * diff(c(rates$time, time)), events$share * events$dose, events$top_up,
      na.rm = TRUE
    )
  }))
}

as_data <- function(design) {
  suppressMessages(
    sde_data(design$rows, id = "id", covariates = design$rates, events = design$events)
  )
}

# Moves some events into the rows, and leaves each subject a row in their table.
move_events <- function(design) {
  moved <- runif(nrow(design$events)) < 0.5 & design$events$dose > 0
  rows <- merge(design$rows, design$events[moved, ], all = TRUE)
  design$events[moved, c("dose", "top_up")] <- NA
  replace(design, "rows", list(rows))
}

spellings <- list(
  identity, function(id) paste0(strrep(" ", id %% 3), id, sample(c("", " "), length(id), TRUE)),
  factor, as.character
)

# The estimates at the rows of the `design`, in their order.
estimates_at <- function(fit, design, label = identity) {
  rows <- match(paste(label(design$rows$id), design$rows$time), paste(fit$id, fit$time))
  c(fit$mean[rows], fit$sd[rows], log_lik_of(fit))
}

test_that("the form of a design, and where a run is split, change nothing", {
  withr::local_seed(27)
  for (trial in 1:40) {
    design <- random_design()
    still <- kalman_filter(summing, as_data(design), params = c(noise = 0))
    expect_equal(estimates_at(still, design)[seq_len(nrow(design$rows))], exact_levels(design))
    expected <- estimates_at(kalman_filter(update(summing, step = 100), as_data(design)), design)
    expect_same <- function(fit, ...) expect_equal(estimates_at(fit, design, ...), expected)

    relabel <- function(label) lapply(design, function(table) transform(table, id = label(id)))
    respelt <- lapply(design, function(table) transform(table, id = sample(spellings, 1)[[1]](id)))
    expect_same(kalman_filter(summing, as_data(respelt)))
    for (label in list(function(id) sprintf("S\u00e9%d", 40 - id), function(id) id * 1e5 + 1)) {
      expect_same(kalman_filter(summing, as_data(relabel(label))), label)
    }
    design$events$share[design$events$dose == 0] <- NA
    moved <- move_events(design)
    expect_same(kalman_filter(summing, as_data(moved)))

    for (form in list(design, moved)) {
      times <- sort(unique(form$rows$time))
      cut <- times[1 + sample(length(times) - 1, 1)]
      whole <- as_data(form)
      first <- kalman_filter(summing, whole[whole$time < cut, ])
      rest <- whole[whole$time >= cut, ]
      expect_same(update(first, rest))
      expect_same(update(first, as.data.frame(rest)))
      # The first part knows only the events up to each subject's last time.
      last <- c(tapply(first$time, first$id, max))[as.character(form$events$id)]
      known <- form
      known$events[!(form$events$time <= last) %in% TRUE, c("dose", "top_up")] <- NA
      first <- kalman_filter(summing, as_data(known)[whole$time < cut, ])
      expect_same(update(first, rest))
    }
  }
})

test_that("a forecast and a simulation of a design apply each of its events once", {
  withr::local_seed(28)
  still <- update(summing, params = c(noise = 0))
  for (trial in 1:25) {
    design <- random_design()
    end <- design
    end$rows <- data.frame(id = sort(unique(design$rows$id)), time = 11)
    expected <- exact_levels(end)
    design$events$share[design$events$dose == 0] <- NA
    for (data in list(as_data(design), as_data(move_events(design)))) {
      expect_equal(simulate(still, times = 11, data = data)$x, expected)
      fit <- kalman_filter(still, data[!duplicated(data$id), ])
      expect_equal(predict(fit, 11, data = data, variables = "x")$mean, expected)
    }
  }
})
