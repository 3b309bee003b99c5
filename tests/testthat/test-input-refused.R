with_column <- function(...) as.data.frame(utils::modifyList(as.list(walk_data), list(...)))

for (name in names(data_functions)) {
  refused <- function(data, ..., model = walk_model()) {
    expect_refusal(data_functions[[name]](model, data), "data", c(...))
  }

  test_that(paste(name, "recognises a file that was read with the wrong separators"), {
    refused(with_column(y = c("1", "1,5", "2", "3")), "1,5", "row 2", "decimal comma", "read.csv2")
    for (text in c("time;y\n1;2\n2;3", "time;y\n1;2,5\n2;3,5", "time;y\n1;2\n2;3,5")) {
      refused(read.csv(text = text), "semicolons", "read.csv2")
    }
    refused(data.frame("time;y" = "1;2", check.names = FALSE), "semicolons", "read.csv2")
    refused(read.csv(text = "time\ty\n1\t2"), "tabs", "read.delim")
    refused(read.csv(text = "Flows,\ntime,y\n1,2"), "row 1", "skip")
    refused(read.csv(text = "sep=,\ntime,y,z\n1,2,3"), "row 1", "skip")
  })

  test_that(paste(name, "names the first value that it cannot read"), {
    refused(with_column(time = c("03/04/2020", "04/04/2020", "a", "b")), "03/04/2020", "row 1")
    refused(with_column(time = paste0("2021-02-", 27:30)), "2021-02-29", "row 3")
    refused(with_column(time = c(paste0("2021-02-0", 1:3), "Total")), "row 4", "totals")
    refused(with_column(y = c("1", "1,120.5", "2", "3")), "row 2", "thousands")
    for (text in c("n/a", "<0.1", "0x10", "{1}")) {
      refused(with_column(y = c("1", "2", text, "?")), "y is", text, "row 3")
    }
  })

  test_that(paste(name, "refuses a table of the wrong shape"), {
    refused(walk_data["time"], "no column y")
    refused(walk_data["y"], "no column time", "argument `time`")
    refused(cbind(walk_data, y = 1), "more than one column called y")
    refused(cbind(walk_data[1], Y = 1, " y" = 2), "could each be y")
    refused(walk_data[0, ], "no rows")
    refused(walk_data$y, "data frame")
    refused(data.frame(time = 1:2, y = I(diag(2))), "one value in each row")
  })

  test_that(paste(name, "refuses impossible times and values"), {
    refused(with_column(time = c(1, 2, NA, 4)), "Row 3", "time is NA")
    refused(with_column(y = c(1, -Inf, 0, 0)), "y is infinite in row 2")
    refused(with_column(time = c(1, 2, 3, Inf)), "time is infinite in row 4")
    refused(walk_data[4:1, ], "row 4", "before `t0`", model = walk_model(t0 = 1.5))
    refused(walk_data, "both dates", model = walk_model(t0 = as.Date("2020-01-01")))
    refused(with_column(time = c(2, 1, 3, 2)), "Rows 1, 4", "repeated = \"replicates\"", "subjects")
    refused(with_column(time = c(0.3, 0.1 + 0.2, 1, 2)), "Rows 1, 2")
  })

  test_that(paste(name, "refuses a value outside the family's support"), {
    counts <- list(y ~ poisson(x), y ~ binomial(5, x), y ~ neg_binomial(mu = x, size = 1))
    for (model in lapply(counts, walk_model, dynamics = dx ~ dw)) {
      refused(with_column(y = c(1, 0, 2.5, 1)), "2.5 in row 3", "whole number", model = model)
      refused(walk_data, "-1 in row 2", "0 or above", model = model)
    }
    positive <- walk_model(observations = y ~ lognormal(x, 1))
    refused(with_column(y = c(1, 0, 2, 1)), "0 in row 2", "lognormal", "above 0", model = positive)
  })
}
