# Installs the package and filters two examples: Rscript tools/demo.R
# The plots go to demo-output/ in the working directory.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
source(file.path(root, "tools", "setup.R"))

install_missing(package_requirements(root))
install_package(root)
library(implicitpf)

show_fit <- function(fit, title, name, height) {
  cat("\n==", title, "==\n\n")
  print(summary(fit))
  dir.create("demo-output", showWarnings = FALSE)
  # An R without a bitmap device can still write PDF.
  bitmap <- capabilities("png")
  file <- file.path("demo-output", paste0(name, if (bitmap) ".png" else ".pdf"))
  if (bitmap) png(file, 8, height, units = "in", res = 120) else pdf(file, 8, height)
  plot(fit)
  dev.off()
  cat("The plot is in ", file, ".\n", sep = "")
}

nile <- sde_model(
  dynamics = list(dlevel ~ sqrt(q) * dw),
  observations = list(flow ~ normal(level, sqrt(s))),
  initial = list(level ~ normal(1000, 500)),
  params = c(q = 1469.1, s = 15099), step = 1
)
show_fit(implicit_filter(nile, Nile, seed = 1), "The flow of the Nile, 1871-1970", "nile", 4.5)
cat(sprintf("The exact log-likelihood is %.3f.\n", logLik(kalman_filter(nile, Nile))))

lorenz <- sde_model(
  dynamics = list(
    dx1 ~ 10 * (x2 - x1) * dt + sqrt(q) * dw1,
    dx2 ~ (x1 * (28 - x3) - x2) * dt + sqrt(q) * dw2,
    dx3 ~ (x1 * x2 - 8 / 3 * x3) * dt + sqrt(q) * dw3
  ),
  observations = list(y1 ~ normal(x1, 1), y3 ~ normal(x3, 1)),
  initial = list(x1 ~ -5.9, x2 ~ -5.5, x3 ~ 24.6),
  params = c(q = 2), step = 0.01, t0 = 0
)
path <- simulate(lorenz, times = 1:100 / 10, seed = 1)
fit <- implicit_filter(lorenz, path, seed = 1)
show_fit(fit, "A chaotic Lorenz-63 path, with x2 never observed", "lorenz63", 7)
cat(sprintf(
  "The estimate of x2 is %.2f from the hidden path (root mean square), whose sd is %.2f.\n",
  sqrt(mean((fit$mean[fit$variable == "x2"] - path$x2)^2)), sd(path$x2)
))
