# The generics of base R, and those of broom, ggplot2, posterior, bayesplot and coda.

test_that("each base generic works on each class, or refuses", {
  withr::local_pdf(NULL)
  objects <- c(
    made$old[c("formula_model", "kalman", "forecast", "residuals", "summary", "radon_nikodym")],
    made$old[c("mle", "draws", "trace")],
    list(made$trend, made$draws, profile(made$trend), sde_data(trend_data))
  )
  expect_true(all(names(class_phrases) %in% unlist(lapply(objects, class))))
  for (object in objects) {
    for (generic in c(model_generics, "AIC", "BIC")) {
      # From outside the package, as only registered methods are seen there.
      call <- as.call(list(as.name(generic), object))
      value <- tryCatch(eval(call, globalenv()), implicitpf_error = function(error) "refused")
      expect_gt(length(value), 0, label = paste(generic, "of", class(object)[1]))
    }
  }
  expect_refusal(vcov(made$old$kalman), "fit", c("`vcov()`", "a filter's result", "`fit_sde()`"))
  expect_identical(coef(trend_model), c(trend = 0, a = 1))
  expect_identical(c(nobs(kalman_filter(made$trend)), nobs(made$draws)), c(16L, 16L))
  expect_equal(c(vcov(made$draws)), var(made$draws$trend))
  expect_equal(c(confint(made$draws)), unlist(summary(made$draws)[5:6], use.names = FALSE))
})

test_that("a fit or draws of the first release plot, and say what they lack", {
  fit <- made$old$mle
  limits <- drawn(fit)$limits
  expect_true(limits[3] < fit$conf_low && fit$conf_high < limits[4])
  expect_identical(drawn(made$old$draws)$panels, 1)
  for (result in made$old[c("mle", "draws")]) {
    expect_output(print(result), " q")
    expect_gt(derive(result, root = sqrt(q))$std_error, 0)
    for (verb in list(residuals, fitted, simulate, function(x) predict(x, 2000))) {
      expect_refusal(verb(result), "fit", "does not hold its model and data")
    }
  }
  expect_refusal(profile(fit), "fit", "does not hold")
  expect_refusal(plot(fit, which = "states"), "fit", "does not hold")
})

test_that("plot() of a fit draws the data, and checks for subjects", {
  limits <- drawn(made$nile)$limits
  expect_true(limits[3] < min(Nile) && max(Nile) < limits[4])
  expect_identical(drawn(made$nile, which = "estimates")$panels, 2)
  expect_identical(drawn(made$levels)$panels, 4 + 2)
  expect_identical(drawn(made$levels, subjects = c("a", "c"), which = "states")$panels, 2)
  effects <- drawn(made$levels, which = "effects")$limits
  expect_true(effects[3] < 1 && 6 < effects[4] && 4 < effects[2])
  expect_refusal(drawn(made$nile, which = "effects"), "fit", "no `random`")
  expect_refusal(drawn(made$nile, which = "all"), "argument", "`which`")
  expect_refusal(drawn(made$levels, subjects = "z"), "argument", "`subjects`")
})

test_that("broom's verbs follow its conventions", {
  skip_if_not_installed("broom")
  fit <- made$trend
  expect_named(broom::tidy(fit), c("term", "estimate", "std.error"))
  expect_s3_class(broom::tidy(fit), "tbl_df")
  for (method in c("wald", "profile")) {
    table <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.8, conf.method = method)
    expect_equal(table$conf.high, 1 + qnorm(0.9) / 2, tolerance = 1e-3)
  }
  expect_equal(broom::tidy(made$draws, conf.int = TRUE)$conf.low, summary(made$draws)$lower)
  expect_identical(broom::glance(fit)$AIC, AIC(fit))
  for (result in c(made$old[c("mle", "draws", "sir", "kalman")], list(made$draws))) {
    expect_identical(nrow(broom::glance(result)), 1L)
    expect_true(all(c("term", "estimate") %in% names(broom::tidy(result))))
  }

  data <- transform(trend_data, y = replace(y, 16, NA))
  table <- broom::augment(fit, newdata = data)
  expect_named(table, c("time", "y", ".fitted", ".resid", ".std.resid"))
  expect_equal(table$.fitted[1:15], data$y[1:15], tolerance = 1e-3)
  expect_identical(table$.resid, table$y - table$.fitted)
  expect_equal(table$.std.resid, (diff(c(0, data$y)) - 1) / 2, tolerance = 1e-4)
  expect_identical(broom::augment(made$levels)$person, level_data$person)
  errors <- residuals(made$old$kalman)
  scores <- broom::augment(made$old$kalman)$.std.resid_b
  expect_identical(scores[!is.na(scores)], errors$residual[errors$variable == "b"])
})

test_that("autoplot() gives a plot that ggplot2 can draw", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  results <- c(
    made$old[c("kalman", "forecast", "residuals", "mle", "draws", "trace")],
    list(profile(made$trend), predict(made$levels, 5, n_draws = 2), made$levels)
  )
  for (result in results) expect_silent(built <- ggplot2::ggplot_build(ggplot2::autoplot(result)))
  expect_identical(built$data[[length(built$data)]]$y, level_data$y)
})

test_that("draws keep their chains in other packages", {
  draws <- made$draws
  second <- draws$trend[draws$.chain == 2]
  expect_identical(as.array(draws)[, 2, "trend"], second)
  expect_identical(as.matrix(draws), as.matrix(as.data.frame(draws)))
  skip_if_not_installed("posterior")
  expect_identical(as.vector(posterior::as_draws_array(draws)[, 2, "trend"]), second)
  expect_equal(as.double(posterior::summarise_draws(draws)$rhat[1]), summary(draws)$rhat)
  skip_if_not_installed("coda")
  expect_identical(c(coda::as.mcmc.list(draws)[[2]]), second)
  expect_refusal(coda::as.mcmc(draws), "fit", "2 chains")
  skip_if_not_installed("bayesplot")
  shown <- bayesplot::mcmc_trace(as.array(draws))$data
  expect_identical(shown$value[shown$chain == 2], second)
})

test_that("the summary of a fit takes a level, as that of draws does", {
  narrow <- summary(made$trend, level = 0.8)
  expect_equal(narrow$conf_high, 1 + qnorm(0.9) / 2, tolerance = 1e-3)
  expect_output(print(narrow), "intervals are at 80%")
  expect_identical(summary(made$nile)$conf_low, made$nile$conf_low)
  expect_refusal(summary(made$trend, level = 80), "argument", "`level`")
})
