# Models chosen because the defaults found them hard. Source battery.R first, for case() and its edits.
# inst/benchmarks/breakers-answers.R computes the exact answers.

keep_z <- function(rows) function(data) within(data, z[-rows] <- NA)

breakers <- list(
  # The model that made the data -------------------------------------------------------------------
  # Navigation by altimeter over hills that nearly repeat, with one landmark near the end.
  terrain = case(101, 1:80, dx ~ 0.25 * dt + 0.03 * dw,
                 y ~ normal(sin(x) + 0.4 * sin(1.07 * x) + 3 * exp(-(x - 60)^2), 0.1), x ~ uniform(0, 100),
                 start = c(x = 43)),
  # An interferometer cannot tell its fringes apart until a coarse sensor reads the last five rows.
  fringes = case(102, 1:40, dx ~ 0.02 * dw, list(y ~ wrapped_normal(20 * x, 0.2), z ~ normal(x, 0.1)),
                 x ~ normal(0, 1.5), edit = keep_z(36:40)),
  # A frequency from four observing seasons, whose gaps make a comb of aliases.
  sparse_seasons = case(103, c(1:10, 201:210, 1001:1010, 1500 + 1:10 * 37), dx ~ 0 * dt, y ~ normal(sin(x * t), 0.5),
                        x ~ uniform(0.1, 3), step = 1000),
  # A periodic dip in a star's light, whose period has multiples and fractions that fit for a while.
  transit = case(144, 1:150, dx ~ 0 * dt, y ~ normal(-exp(-(sin(pi * t / x) * x / 2)^2), 0.35), x ~ lognormal(3, 0.8)),
  # The tent map, read precisely, with gaps that are long enough to fold the forecast.
  tent_gaps = case(110, 1:80, dx ~ (1.9 * pmin(x, 1 - x) - x) * dt + 5e-4 * dw, y ~ normal(x, 0.002),
                   x ~ uniform(0.1, 0.9), edit = drop_y(c(11:19, 31:39, 51:59))),
  # A chaotic map with little noise, of which only the sign is seen.
  chaotic_signs = case(140, 1:100, dx ~ (1 - 1.8 * x^2 - x) * dt + 0.001 * dw, y ~ normal(ifelse(x > 0, 1, 0), 0.2),
                       x ~ uniform(-0.7, 0.9)),
  # A level rises at an unknown time, which may well lie beyond the data.
  change_point = case(104, 1:60, list(dx ~ -0.1 * x * dt + 0.1 * dw, dtau ~ 0 * dt),
                      y ~ normal(x + 1.5 * plogis(2 * (t - tau)), 0.3), list(x ~ normal(0, 0.25), tau ~ uniform(0, 500)),
                      start = c(tau = 40.5)),
  # Ranges from a station that rests, moves and then turns: a ring, two points and then one.
  range_only = case(109, 1:60, list(da ~ 0.1 * dw1, db ~ 0.1 * dw2),
                    y ~ normal(sqrt((a - pmax(t - 40, 0) / 4)^2 + (b - pmax(t - 52, 0) / 2)^2), 0.1),
                    list(a ~ normal(0, 3), b ~ normal(0, 3)), start = c(a = -3, b = 4)),
  # A hidden bistable switch drives the level that is seen.
  hidden_switch = case(112, 1:100, list(dx ~ (tanh(5 * u) - 0.3 * x) * dt + 0.2 * dw1,
                                        du ~ 0.3 * u * (1 - u^2) * dt + 0.3 * dw2),
                       y ~ normal(x, 0.2), list(x ~ normal(0, 1), u ~ normal(0, 0.4))),
  # Two unknown frequencies of unequal strength.
  two_tones = case(115, 1:60, list(da ~ 0 * dt, db ~ 0 * dt), y ~ normal(sin(a * t) + 0.7 * sin(b * t), 0.7),
                   list(a ~ uniform(0.2, 2), b ~ uniform(0.2, 2))),

  # A model or data that are wrong -----------------------------------------------------------------
  # A start 3.3 sd from its prior falls into the other well, which only a late, weak sensor can tell.
  rare_branch = case(114, 1:60, dx ~ 0.15 * x * (1 - x^2) * dt + 0.03 * dw, list(y ~ normal(x^2, 0.1), z ~ normal(x, 1)),
                     x ~ normal(0.3, 0.12), start = c(x = -0.1), edit = keep_z(40:60)),
  # The model starts in the wrong well, and the data are so noisy that no one row objects.
  wrong_well = case(124, 1:120, dx ~ 0.3 * x * (1 - x^2) * dt + 0.1 * dw, y ~ normal(x, 2.5), x ~ normal(1, 0.1),
                    start = c(x = -1)),
  # A phase turns the other way from the model's, behind a waveform that is nearly symmetric.
  wrong_direction = case(135, 1:120, dx ~ f * dt + 0.08 * dw, y ~ normal(cos(x) + 0.3 * cos(2 * x + 1), 0.3),
                         x ~ uniform(-pi, pi), params = c(f = 0.1), truth = c(f = -0.15)),
  # A steady trend that the model lacks, and that Cauchy errors excuse for a while.
  cauchy_ramp = case(150, 1:120, dx ~ f * dt + 0.03 * dw, y ~ student_t(1, x, 0.5), x ~ normal(0, 1),
                     params = c(f = 0), truth = c(f = 0.05)),
  # An offset lifts the data above a sensor's local peak, so that only a far branch can match them.
  cubic_offset = case(153, 1:100, dx ~ -0.02 * x * dt + 0.05 * dw, y ~ normal(x^3 - 3 * x, 1), x ~ normal(0, 0.3),
                      edit = set_y(41:100, function(y) y + 3.5)),
  # The logistic map with a rate that is a little too low.
  chaotic_wrong_rate = case(128, 1:80, dx ~ (r * x * (1 - x) - x) * dt + 0.002 * dw, y ~ normal(x, 0.15),
                            x ~ uniform(0.1, 0.9), params = c(r = 3.8), truth = c(r = 3.9)),
  # Five shifts of a slow level with heavy-tailed errors, some worth following and some not.
  five_shifts = case(127, 1:120, dx ~ 0.05 * dw, y ~ student_t(2, x, 0.1), x ~ normal(0, 1),
                     edit = set_y(1:120, function(y) y + rep(c(0, 3, 0, -2, 1, 5), c(20, 12, 18, 25, 30, 15)))),
  # A frequency that is taken as constant changes a third of the way through.
  frequency_step = case(130, 1:150, dx ~ 0 * dt, y ~ normal(sin(x * t + k * pmax(t - 50, 0)), 0.5), x ~ uniform(0.5, 1.5),
                        start = c(x = 0.8), params = c(k = 0), truth = c(k = 0.3)),
  # Errors that grow with the state are ten times the model's, so either sign can explain them.
  relative_error_tenth = case(132, 1:80, dx ~ -0.05 * x * dt + 0.1 * dw, y ~ normal(x, e * sqrt(0.05 + x^2)),
                              x ~ normal(0, 0.3), params = c(e = 0.3), truth = c(e = 3)),
  # A hidden current heats by its square, so a heater that the model lacks can be put down to either sign.
  hidden_current = case(136, 1:80, list(dx ~ (u^2 - 0.3 * x) * dt + 0.15 * dw1, du ~ -0.05 * u * dt + 0.06 * dw2),
                        y ~ normal(x, 0.2), list(x ~ normal(0, 0.3), u ~ normal(0.1, 0.2)),
                        edit = set_y(41:80, function(y) y + 3 * (1 - 0.8^(1:40))))
)
