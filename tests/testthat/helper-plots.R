# The limits of the last panel, and how many were drawn.
drawn <- function(fit, ...) {
  withr::local_pdf(NULL)
  panels <- 0
  hooks <- getHook("plot.new")
  withr::defer(setHook("plot.new", hooks, "replace"))
  setHook("plot.new", function() panels <<- panels + 1)
  layout <- par("mfrow", "mar", "cex")
  testthat::expect_identical(withVisible(plot(fit, ...)), list(value = fit, visible = FALSE))
  testthat::expect_identical(par("mfrow", "mar", "cex"), layout)
  list(panels = panels, limits = par("usr"))
}
