test_that("every reference case has a model, data and an answer", {
  expect_length(cases, 13)
  for (name in names(cases)) {
    expect_s3_class(cases[[name]]$model, "implicitpf_model")
    expect_true(is.finite(reference_answer(name)$log_lik))
  }
})
