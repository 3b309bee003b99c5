# Hard fits with no exact answer. Source fits.R first, from this folder. Each also has `least`:
# a log-likelihood that the maximum is known to reach, or the parameters that made the data, whose own it must reach.

heavy <- list()

# Measles in Consett in 1948 (He, Ionides and King 2010), as a diffusion. Only the product of rho and eta is sharp.
heavy$small_town <- function() c(least = -104.4, fit_case(
  data.frame(time = 1:42, reports = c(0, 0, 2, 0, 3, 0, 1, 0, 2, 4, 2, 4, 7, 34, 35, 22, 18, 75, 43, 47, 44, 63, 49, 17, 19, 16, 1,
                                      2, 0, 1, 1, 1, 1, 1, 4, 1, 0, 1, 0, 0, 0, 0)),
  c(beta = 15, rho = 0.5, eta = 0.06), upper = c(rho = 1, eta = 1),
  list(dS ~ -infection * dt - sqrt(infection) * dw1,
       dI ~ (infection - recovery) * dt + sqrt(infection) * dw1 - sqrt(recovery * exp(-2 / 7)) * dw2,
       dH ~ recovery * dt + sqrt(recovery * exp(-2 / 7)) * dw2),
  reports ~ neg_binomial(mu = rho * pmax(H, 0) + 1e-6, size = 10), list(S ~ eta * 38000, I ~ 1, H ~ 0),
  definitions = list(infection ~ beta * pmax(I, 0) * pmax(S, 0) / 38000, recovery ~ 7 * (1 - exp(-2 / 7)) * pmax(I, 0)),
  reset = "H", step = 1 / 7, t0 = 0, scheme = "discrete"))

# A drug that slows the making of a clotting factor: three equations, five random effects and 14 parameters.
heavy$turnover <- function() {
  truth <- c(lka = 0, lcl = -2, lv = 2, lec = 0.2, lko = -3, base = 96, emax = 0.95, sd_ka = 0.6, sd_cl = 0.3, sd_v = 0.2,
             sd_ec = 0.4, sd_ko = 0.15, spread = 0.15, e = 4)
  set.seed(7401)
  times <- c(1, 2, 4, 8, 24, 36, 48, 72, 96, 120)
  data <- draw_subjects(32, function(id) {
    p <- exp(rnorm(5, truth[1:5], truth[8:12]))
    slope <- function(x) c(-p[1] * x[1], p[1] * x[1] - p[2] / p[3] * x[2], p[5] * (96 * (1 - 0.95 * x[2] / (p[4] * p[3] + x[2])) - x[3]))
    x <- iterate(240, c(100, 0, 96), function(x, i) runge_kutta(x, 0.5, slope))[2 * times, ]
    data.frame(time = times, drug = rlnorm(10, log(x[, 2] / p[3]), 0.15), factor = rnorm(10, x[, 3], 4))
  })
  c(list(least = truth), fit_case(
    data, c(lka = 0, lcl = -2.3, lv = 2.3, lec = 0, lko = -2.7, base = 100, emax = 0.9, sd_ka = 0.3, sd_cl = 0.5, sd_v = 0.5,
            sd_ec = 0.5, sd_ko = 0.3, spread = 0.3, e = 6), free = c("lka", "lcl", "lv", "lec", "lko"), upper = c(emax = 1),
    list(dgut ~ -ka * gut * dt, dA ~ (ka * gut - cl / v * A) * dt, dR ~ ko * (base * (1 - emax * A / (ec * v + A)) - R) * dt),
    list(drug ~ lognormal(log(A / v), spread), factor ~ normal(R, e)), list(gut ~ 100, A ~ 0, R ~ base),
    random = list(ka ~ lognormal(lka, sd_ka), cl ~ lognormal(lcl, sd_cl), v ~ lognormal(lv, sd_v), ec ~ lognormal(lec, sd_ec),
                  ko ~ lognormal(lko, sd_ko)), scheme = "rk4", step = 0.5, t0 = 0))
}

# Two moods that drive each other, each the count of three items, at uneven times in 40 people.
heavy$moods <- function() {
  truth <- c(a11 = -0.5, a12 = -0.15, a21 = 0.2, a22 = -0.8, g11 = 1.6, g21 = 0.4, g22 = 1.4, mu1 = 0.5, mu2 = -0.5, s1 = 1.2, s2 = 1, r = 0.4)
  set.seed(7402)
  data <- draw_subjects(40, function(id) {
    time <- cumsum(c(0, runif(24, 0.5, 1.5)))
    own <- c(0.5, -0.5) + c(1.2, 1) * drop(rnorm(2) %*% chol(rbind(c(1, 0.4), c(0.4, 1))))
    x <- iterate(25, rnorm(2, 0, 1.5), function(x, i) {
      h <- diff(c(0, time))[i] / 20
      for (j in 1:20) x <- x + drop(matrix(truth[c(1, 3, 2, 4)], 2) %*% x * h + rbind(c(1.6, 0), c(0.4, 1.4)) %*% rnorm(2, 0, sqrt(h)))
      x
    })
    data.frame(time, tense = rbinom(25, 3, plogis(x[, 1] + own[1])), low = rbinom(25, 3, plogis(x[, 2] + own[2])))
  })
  c(list(least = truth), fit_case(
    data, c(a11 = -1, a12 = 0, a21 = 0, a22 = -1, g11 = 1, g21 = 0, g22 = 1, mu1 = 0, mu2 = 0, s1 = 0.5, s2 = 0.5, r = 0),
    free = c("a11", "a12", "a21", "a22", "g21", "mu1", "mu2"), lower = c(r = -1), upper = c(r = 1),
    list(dx1 ~ (a11 * x1 + a12 * x2) * dt + g11 * dw1, dx2 ~ (a21 * x1 + a22 * x2) * dt + g21 * dw1 + g22 * dw2),
    list(tense ~ binomial(3, plogis(x1 + m1)), low ~ binomial(3, plogis(x2 + m2))), list(x1 ~ normal(0, 1.5), x2 ~ normal(0, 1.5)),
    random = c(m1, m2) ~ mvnormal(c(mu1, mu2), matrix(c(s1^2, r * s1 * s2, r * s1 * s2, s2^2), 2)), step = 2, scheme = "exponential"))
}

# A house and its radiators. One search ends on a plateau at 731.9. Its data are not ours to ship.
heavy$house <- function(file) c(least = 735.9, fit_case(
  transform(read.csv(file), time = as.POSIXct(time, tz = "UTC")),
  c(r_out = 1, c_air = 10, r_heat = 1, c_heat = 1, s_air = 0.1, s_heat = 0.1, e = 0.1),
  list(dair ~ ((outside - air) / r_out + (heat - air) / r_heat) / c_air * dt + s_air * dw1,
       dheat ~ ((air - heat) / r_heat + heating) / c_heat * dt + s_heat * dw2),
  inside ~ normal(air, e), list(air ~ normal(18, 1), heat ~ normal(18, 5)),
  covariates = c(outside = "linear", heating = "constant"), time_unit = "hour", step = 1, scheme = "exponential"))
