# A model with deep formulas: each step of 1 is several Runge-Kutta steps of Lorenz-96, written out
# as definitions. `advance` is the same map in base R.

deep_lorenz96 <- function(size = 32, steps = 10, h = 0.01) {
  i <- seq_len(size)
  ring <- function(shift) (i + shift - 1) %% size + 1
  formulas <- function(...) lapply(sprintf(...), str2lang)
  definitions <- list()
  define <- function(name, right) {
    definitions <<- c(definitions, formulas("%s_%d ~ %s", name, i, right))
    paste0(name, "_", i)
  }
  slope <- function(name, x) {
    define(name, sprintf("(%s - %s) * %s - %s + forcing", x[ring(1)], x[ring(-2)], x[ring(-1)], x))
  }
  x <- paste0("x", i)
  for (step in seq_len(steps)) {
    k <- list(slope(paste0("k1s", step), x))
    for (stage in 2:4) {
      reach <- if (stage == 4) h else h / 2
      at <- define(paste0("z", stage, "s", step), paste(x, "+", reach, "*", k[[stage - 1]]))
      k[[stage]] <- slope(paste0("k", stage, "s", step), at)
    }
    x <- define(paste0("end", step), sprintf(
      "%s + %s / 6 * (%s + 2 * %s + 2 * %s + %s)", x, h, k[[1]], k[[2]], k[[3]], k[[4]]
    ))
  }
  drift <- function(x) (x[ring(1)] - x[ring(-2)]) * x[ring(-1)] - x + 8
  list(
    model = function() {
      sde_model(
        formulas("dx%d ~ (%s - x%d) * dt + 0.2 * dw%d", i, x, i, i),
        formulas("y%d ~ normal(x%d, 0.5)", i, i), formulas("x%d ~ normal(%d, 0.5)", i, i %% 7),
        definitions = definitions, params = c(forcing = 8), step = 1, t0 = 0
      )
    },
    start = i %% 7,
    advance = function(x) {
      for (step in seq_len(steps)) {
        a <- drift(x)
        b <- drift(x + h / 2 * a)
        c <- drift(x + h / 2 * b)
        x <- x + h / 6 * (a + 2 * b + 2 * c + drift(x + h * c))
      }
      x
    }
  )
}
