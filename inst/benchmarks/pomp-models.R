# Three of the reference cases in pomp, with C snippets.

# `drift` is C code for each state's drift. The states in `seen` are observed with normal errors.
pomp_model <- function(case, states, drift, start, noise_variance, seen, series) {
  step <- c(
    sprintf("const double spread = sqrt(%s * dt);", noise_variance),
    sprintf("const double f_%s = %s;", states, drift),
    sprintf("%s += f_%s * dt + spread * norm_rand();", states, states)
  )
  density <- c(
    "const double error_sd = sqrt(s);",
    sprintf("lik = %s;", paste0("dnorm(", series, ", ", seen, ", error_sd, 1)", collapse = " + ")),
    "if (!give_log) lik = exp(lik);"
  )
  snippet <- function(lines) pomp::Csnippet(paste(lines, collapse = "\n"))
  pomp::pomp(
    case$data[c("time", series)],
    times = "time", t0 = 0,
    rprocess = pomp::euler(snippet(step), case$model$step), dmeasure = snippet(density),
    rinit = snippet(sprintf("%s = %.10g;", states, start)),
    statenames = states, paramnames = names(case$model$params), params = case$model$params
  )
}

pomp_models <- list(
  double_well = function(case) {
    pomp_model(case, "x", "-10 * x * (x * x - 0.5)", 0, "sigma", "x", "y")
  },
  lorenz63 = function(case) {
    x <- paste0("x", 1:3)
    drift <- c("10 * (x2 - x1)", "x1 * (r - x3) - x2", "x1 * x2 - 8.0 / 3 * x3")
    pomp_model(case, x, drift, c(-5.91652, -5.52332, 24.5723), "q", x, paste0("y", 1:3))
  },
  lorenz96 = function(case) {
    x <- function(shift = 0) paste0("x", (0:39 + shift) %% 40 + 1)
    drift <- sprintf("(%s - %s) * %s - %s + forcing", x(1), x(-2), x(-1), x())
    start <- vapply(case$model$initial, function(formula) eval(formula[[3]]), 0)
    seen <- seq(1, 39, by = 2)
    pomp_model(case, x(), drift, start, "q", x()[seen], paste0("y", seen))
  }
)
