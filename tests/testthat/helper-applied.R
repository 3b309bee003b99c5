# A case of applied.R, with its `model` and `data` made.
applied_case <- function(name, ...) {
  case <- source_reference("applied.R")$applied[[name]](...)
  c(list(make = case$model), replace(case, c("model", "data"), list(case$model(), case$data())))
}

expect_standard_normal <- function(scores) {
  expect_gt(length(scores), 100)
  expect_lt(abs(mean(scores)), 4 / sqrt(length(scores)))
  expect_lt(abs(sd(scores) - 1), 4 / sqrt(2 * length(scores)))
  expect_gt(ks.test(scores, pnorm)$p.value, 1e-4)
}
