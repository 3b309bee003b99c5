# Two lists of hard models, written without running the filters on them. Work on `trials`, and keep
# `held_out` for measuring the result. Source battery.R first, for case() and its edits.
# inst/benchmarks/breakers-answers.R computes the exact answers.

z_only_in <- function(rows) function(data) within(data, z[-rows] <- NA)

trials <- list(
  # The model that made the data -------------------------------------------------------------------
  # An immunoassay reads low at both ends of its range, and a diluted sample is run only at the end.
  hook_effect = case(201, 1:70, dx ~ 0.04 * dw,
                     list(y ~ lognormal(x - log(1 + exp(2.3 * x)), 0.04),
                          z ~ poisson(0.5 * exp(x))),
                     x ~ normal(-1.5, 1.3), start = c(x = 2), edit = z_only_in(66:70)),
  # An allele under selection, from a few ancient genomes, a long gap and large modern samples.
  ancient_allele = case(202, c(1:36 * 2, 161:168),
                        dx ~ 0.02 * dt + 0.04 * sqrt(2 + exp(pmin(abs(x), 5))) * dw,
                        y ~ binomial(ifelse(t > 100, 5000, 4), plogis(x)), x ~ normal(-3, 1)),
  # A hairpin hops between three folds, of which the outer two give nearly the same photon counts.
  three_folds = case(203, 1:150, dx ~ -0.6 * x * (x^2 - 1) * (x^2 - 4) / (1 + x^4) * dt + 0.4 * dw,
                     y ~ binomial(40, 0.1 + 0.7 * exp(-(x - 0.1)^2)), x ~ normal(0, 1.5),
                     step = 0.25),
  # An infused drug with saturable clearance, and an assay with a floor. Only moderately hard.
  saturable_clearance = case(204, c(1:30, 16:35 * 2),
                             dx ~ (0.6 * exp(-x) - 1.2 / (1 + exp(x))) * dt + 0.15 * dw,
                             y ~ lognormal(log(0.3 + exp(x)), 0.12), x ~ normal(2, 0.6),
                             step = 0.25),
  # Log numbers of prey and predators, of which only the prey are counted. Only moderately hard.
  unseen_predator = case(205, 1:50,
                         list(dx ~ (0.6 - 0.15 * exp(x) - 0.45 * exp(u)) * dt + 0.15 * dw1,
                              du ~ 0.3 * (exp(x) - 1) * dt + 0.15 * dw2),
                         y ~ poisson(15 * exp(x)), list(x ~ normal(0.5, 0.3), u ~ normal(0, 0.4)),
                         step = 0.5),
  # A lake under an unknown load lingers near its tipping point, and is hardly sampled as it turns.
  tipping_lake = case(206, c(1:45, 86:100),
                      list(dx ~ (a - 0.6 * x + x^4 / (1 + x^4)) * dt + 0.04 * dw, da ~ 0 * dt),
                      y ~ normal(x, 0.25), list(x ~ normal(0.3, 0.1), a ~ normal(0.15, 0.05)),
                      start = c(a = 0.238)),
  # A counter is carried along a line and then off it, past a hidden source of varying strength.
  hidden_source = case(207, 1:48, list(dx ~ -0.3 * x * dt + 0.2 * dw, da ~ 0 * dt, db ~ 0 * dt),
                       y ~ poisson(1 + 40 * exp(x) /
                                     (2 + (a - 6 * sin(t / 7))^2 + (b - pmax(t - 40, 0) / 2)^2)),
                       list(x ~ normal(0, 0.3), a ~ uniform(-5, 5), b ~ uniform(-5, 5)),
                       start = c(a = 2, b = -2.5)),

  # A model or data that are wrong -----------------------------------------------------------------
  # Budworm break out although the model holds them down, and the traps catch few.
  budworm_outbreak = case(208, 1:110,
                          dx ~ (r * (1 - exp(x) / 12) - exp(x) / (1 + exp(2 * x))) * dt + 0.07 * dw,
                          y ~ poisson(0.25 * exp(x)), x ~ normal(-0.7, 0.2), step = 0.5,
                          params = c(r = 0.36), truth = c(r = 0.56)),
  # One of two robust gauges fouls and drifts off, and the level can follow either of them.
  fouled_gauge = case(209, 1:120, dx ~ -0.01 * x * dt + 0.04 * dw,
                      list(y ~ student_t(3, x, 0.05), z ~ student_t(4, x, 0.15)), x ~ normal(0, 1),
                      edit = set_y(31:120, function(y) y + pmin(1:90 * 0.04, 2))),
  # A fortnight without reports is entered as zeros among counts in the hundreds.
  false_zeros = case(210, 1:90, dx ~ 0.05 * (5.5 - x) * dt + 0.1 * dw,
                     y ~ neg_binomial(mu = exp(x), size = 8), x ~ normal(5.5, 0.4),
                     edit = set_y(41:54, function(y) 0)),
  # A burette runs fast, which the flat part of the titration curve hides until the end point.
  early_end_point = case(211, 1:80, dx ~ f * dt + 0.03 * dw, y ~ normal(7 + 3 * tanh(8 * x), 0.1),
                         x ~ normal(-4, 0.15), params = c(f = 0.04), truth = c(f = 0.07)),
  # Blood cells under delayed feedback that is steeper than the model's, counted every third cycle.
  steep_feedback = case(212, 1:60 * 3, dx ~ (2 * x / (1 + abs(x)^n) - x) * dt + 0.012 * dw,
                        y ~ poisson(300 * abs(x) + 1), x ~ uniform(0.4, 1.4),
                        params = c(n = 7), truth = c(n = 8)),
  # A pulsar's phase drifts faster than the model's, and turns can be lost between observing runs.
  lost_turns = case(213, c(1:15, 51:65, 111:125, 151:165), dx ~ f * dt + 0.07 * dw,
                    y ~ poisson(2 + 25 * exp(3 * (cos(x) - 1))), x ~ normal(0, 0.3),
                    params = c(f = -0.02), truth = c(f = -0.09)),
  # A probe's gain is far below its prior, which only a reference in the last rows makes plain.
  weak_probe = case(214, 1:70, list(dx ~ 0.05 * (2 - x) * dt + 0.15 * dw, dg ~ 0 * dt),
                    list(y ~ normal(g * x, 0.15), z ~ normal(x, 0.2)),
                    list(x ~ normal(2, 0.5), g ~ normal(1, 0.12)), start = c(g = 0.45),
                    edit = z_only_in(63:70)),
  # A load that the model lacks flips an unstable ship to its other side, in waves that mask it.
  unmodelled_list = case(215, 1:70,
                         list(dx ~ (0.4 * x * (1 - x^2) + 0.3 * u + m) * dt + 0.12 * dw1,
                              du ~ -0.3 * u * dt + 0.2 * dw2),
                         y ~ student_t(4, x + 2 * u, 0.7),
                         list(x ~ normal(1, 0.15), u ~ normal(0, 0.25)),
                         params = c(m = 0), truth = c(m = -0.17))
)

held_out <- list(
  # The model that made the data -------------------------------------------------------------------
  # A turbine gives no power in a calm or in a storm, and an anemometer is read only now and then.
  storm_cut_out = case(301, 1:120, dx ~ 0.02 * (14 - x) * dt + 0.25 * sqrt(1 + abs(x)) * dw,
                       list(y ~ normal(plogis(x - 8) * plogis(3 * (22 - x)), 0.02),
                            z ~ normal(x, 3)),
                       x ~ normal(8, 7), start = c(x = 30), edit = z_only_in(1:4 * 30)),
  # Ages down a core, through a radiocarbon curve with reversals, and one ash layer near the base.
  wiggle_match = case(302, 1:60, dx ~ 0.15 * dt + 0.04 * dw,
                      list(y ~ student_t(4, 0.15 * x + 0.5 * sin(2 * x) + 0.2 * sin(0.7 * x), 0.4),
                           z ~ normal(x, 0.1)),
                      x ~ normal(15, 5), edit = z_only_in(57)),
  # The overturning circulation can reverse in a long gap, and a proxy records mostly its strength.
  overturning = case(303, c(1:25, 76:100, 141:160),
                     dx ~ (0.5 * x * (1 - abs(x)) + 0.02) * dt + 0.22 * dw,
                     y ~ normal(abs(x) + 0.05 * x, 0.03), x ~ normal(1, 0.3), step = 0.5),
  # A catchment drains by a power law, and is gauged through a rating curve. Only moderately hard.
  draining_catchment = case(304, 1:80, dx ~ 0.3 * (exp(-x) - exp(0.5 * x)) * dt + 0.35 * dw,
                            y ~ student_t(5, exp(0.6 * x), 0.08), x ~ normal(1, 0.5), step = 0.25,
                            edit = drop_y(35:46)),
  # A gene represses itself through its protein, and transcripts are counted. Only moderately hard.
  self_repression = case(305, 1:50,
                         list(dx ~ (1.5 * plogis(-4 * u) - 0.75 - 0.3 * x) * dt + 0.25 * dw1,
                              du ~ (0.4 * x - 0.2 * u) * dt + 0.15 * dw2),
                         y ~ poisson(12 * exp(x)), list(x ~ normal(0, 0.5), u ~ normal(0, 0.5)),
                         step = 0.5),
  # A level wanders below an unknown spillway, which it reaches only late.
  unknown_spillway = case(306, 1:80, list(dx ~ 0.03 * (3 - x) * dt + 0.12 * dw, dh ~ 0 * dt),
                          list(y ~ poisson(0.05 + 25 * pmax(x - h, 0)^1.5), z ~ normal(x, 0.4)),
                          list(x ~ normal(-1, 0.4), h ~ normal(0.5, 0.8)), start = c(h = 2),
                          edit = z_only_in(1:16 * 5)),
  # A flickering star is lensed at an unknown time for an unknown while, and is seen with outliers.
  lensed_star = case(307, 1:48, list(dx ~ -0.3 * x * dt + 0.15 * dw, dm ~ 0 * dt, dg ~ 0 * dt),
                     y ~ student_t(3, x + 2 / sqrt(1 + ((t - m) / exp(g))^2), 0.3),
                     list(x ~ normal(0, 0.2), m ~ uniform(0, 70), g ~ uniform(0.5, 2.5)),
                     start = c(m = 39, g = 1)),

  # A model or data that are wrong -----------------------------------------------------------------
  # An infection that the model expects to die out becomes endemic, and few people are tested.
  missed_endemic = case(308, 1:130,
                        dx ~ (b * plogis(-x) - 0.2 + 0.0005 * exp(pmin(-x, 7))) * dt + 0.06 * dw,
                        y ~ binomial(6, plogis(x)), x ~ normal(-4.5, 0.3), step = 0.5,
                        params = c(b = 0.15), truth = c(b = 0.27)),
  # A sonar locks on to the second echo for two spells, and reads twice the depth.
  second_echo = case(309, 1:130, dx ~ 0.012 * x * dw, y ~ student_t(3, x, 0.015 * abs(x)),
                     x ~ lognormal(1.5, 0.2), edit = set_y(c(31:44, 81:115), function(y) 2 * y)),
  # A backlog of deaths is reported over three days, in a model with no room for overdispersion.
  reported_backlog = case(310, 1:80, dx ~ 0.04 * (-4.5 - x) * dt + 0.05 * dw,
                          y ~ binomial(2000, plogis(x)), x ~ normal(-4.5, 0.3),
                          edit = set_y(36:50, function(y) {
                            c(rep(0, 12), y[13:15] + sum(y[1:12]) %/% 3)
                          })),
  # Thawing ground stays at the melting point far longer than the model's latent heat allows.
  long_thaw = case(311, 1:110, dx ~ 0.08 * dt + 0.05 * dw,
                   y ~ normal(pmin(x, 0) + pmax(x - l, 0), 0.08), x ~ normal(-1.5, 0.3),
                   params = c(l = 2), truth = c(l = 4.5)),
  # A chaotic insect population loses a share that the model lacks, and is counted every other year.
  harvested_chaos = case(312, 1:70 * 2, dx ~ (4.5 - 6 * log(1 + 0.3 * exp(x)) - m) * dt + 0.03 * dw,
                         y ~ poisson(20 * exp(x)), x ~ normal(0.5, 0.5),
                         params = c(m = 0), truth = c(m = 0.3)),
  # A junction slips its phase again and again under a bias at which the model stays locked.
  phase_slips = case(313, 1:100, dx ~ (f - 0.4 * sin(x)) * dt + 0.21 * dw,
                     y ~ normal(sin(x), 0.2), x ~ normal(0.5, 0.3), step = 0.5,
                     params = c(f = 0.15), truth = c(f = 0.55)),
  # Animals are far harder to see than the prior says, which only a late census makes plain.
  shy_animals = case(314, 1:60, list(dx ~ 0.03 * (4 - x) * dt + 0.07 * dw, dq ~ 0 * dt),
                     list(y ~ poisson(exp(x) * plogis(q)), z ~ lognormal(x, 0.1)),
                     list(x ~ normal(4, 0.5), q ~ normal(0.5, 0.5)), start = c(q = -1.8),
                     edit = z_only_in(56:60)),
  # A current that the model lacks carries a float past a hydrophone, which hears only its bearing.
  passing_float = case(315, 1:60, list(da ~ f * dt + 0.15 * dw1, db ~ 0.15 * dw2),
                       y ~ wrapped_normal(atan2(b, a), 0.25),
                       list(a ~ normal(-3, 0.4), b ~ normal(1.5, 0.4)),
                       params = c(f = 0), truth = c(f = 0.12))
)
