# Every number that steers an estimator, with its reason. Lengths are on the scale of the search
# (see parameters.R), and gains in units of log-likelihood, where 0.5 is one standard error.

tuning <- list(
  # ---- Parameters ----
  # A first guess at a coordinate's scale, as a share of its size.
  first_length = 0.1,
  # On the scale of a bound, nothing stays quadratic for much more than one unit.
  bounded_length = 1,
  # An unbounded coordinate is taken to be flat if this many times its size changes nothing.
  unbounded_length = 10,
  # A parameter is tried this share of its size below 0, to see whether it can be negative.
  below_zero = 1e-3,
  # A bounded coordinate whose variance is above this may be on a plateau, or on its bound.
  doubtful_variance = 0.25,
  # How far it is then followed. 12 units are five orders of magnitude, and a start can be further.
  scan_to_bound = c(1, 2, 4, 6, 9, 12), scan_away = c(1:16, 20, 25, 30, 40),
  # The least gain that is worth a move, and that counts as a decrease in a scan.
  least_gain = 1e-3,

  # ---- The smooth maximiser ----
  # The gain for each parameter at which it stops: for an answer, a profile's point, an
  # interval's end, and a lead.
  tolerance = c(answer = 5e-6, profile = 5e-4, interval = 0.02, lead = 0.01),
  # The same where the likelihood has draws, whose own error is about as large.
  drawn_gain = 5e-4,
  # A dear curvature is not measured again for a gain within this factor of the tolerance, or within
  # twice the number of parameters if that is less.
  gain_slack = 40,
  # The second difference that a width aims for, which makes it 0.005 standard errors. Rounding then
  # leaves five digits of the curvature and skewness three. A rough likelihood needs so many errors.
  second_difference = 2.5e-5, errors_in_difference = 250,
  # Widths that are off by less than this factor serve.
  width_slack = 30,
  # The widest difference on the scale of a bound, in a likelihood that is not rough.
  bounded_width = 0.02,
  # Below this gain, and this step on the scale of a bound, Newton's step needs no search.
  newton_gain = 5, newton_length = 0.45,
  # Marquardt's dampings and the multiples of each step, with which a search fills the lanes.
  dampings = c(1e-6, 1e-2, 0.1, 1), step_multiples = c(1, 2, 0.5, 0.2, 4^-(2:9)),
  # The curvature is measured at each step if that takes at most this many times as long as a slope.
  curvature_cost = 3,
  # After a step that gains less, the outer products of scores give way to the BFGS update.
  scoring_gain = 1,
  # Below this eigenvalue of the correlations, in widths, one-sided differences feel the skew.
  least_eigenvalue = 4,
  # A direction is flat if its curvature is below this share of that of the longest axis allowed.
  flat_share = 0.3,
  # On the scale of a bound, a standard error of 10 spans every value that a number can have.
  flat_variance = 100,

  # ---- The noisy maximiser ----
  # A design first drops by the first of these, or by so many sds of a run if that is more. It then
  # seeks the depth at which the higher terms are up to so many times the noise, within these
  # limits, which grow as the root of the dimension.
  first_depth = 2, depth_in_noise = 0.9, skew_in_noise = 3, depth_limits = c(0.01, 4),
  # Before any design, coordinates move one at a time, at first by about what a good start is off.
  first_pace = 0.2,
  # A coordinate's first length must show a drop of so many sds, to within a factor of 3.
  drop_in_noise = 9,
  # Its shells. The inner ones tell slopes and quadratic terms from higher ones.
  shells = c(1, 0.5, 0.7), inner_shell = 0.15,
  # The pairs that a round should have, the most runs that are kept, and how far out in radii they
  # serve.
  least_pairs = 6, most_runs = 900, kept_radius = 1.6,
  # The rounds around the maximum, of which too few cannot judge their own error, and those after
  # which more effort is the better buy.
  least_rounds = 2, most_rounds = 24, patient_rounds = 6,
  # The share of its budget that a search may overspend while its answer would need a warning.
  overdraft = 0.7,
  # The runs that measure the noise, and in units of it, what those with one key may share.
  noise_runs = 5, shared_noise = 5,
  # As shares of the depth: what is expected of the error in the prior curvature and of two kinds of
  # higher term, and a prior sd that leaves the level and the slope free.
  surface_scales = c(0.5, 0.1, 0.15), surface_slope = 10,
  # The steps that those sizes take in each round, from where the last left them, and how many times
  # its expectation one may be, which keeps their matrix definite.
  surface_passes = 3, surface_growth = 50,
  # The variance of the terms of one degree, as a share of that of the degree below.
  surface_decay = 0.2,
  # The curvature of a flat direction, where the design aims for 2. One that may be five times this
  # is in doubt.
  flat_curvature = 0.05,
  # One within so many errors of 0 is flat too. Noise lowers the least of many, so few serve.
  flat_errors = 1.5,
  # As a share of the depth: the roughness that a likelihood without noise is allowed.
  least_noise = 0.01,
  # A run this many sds from what the others predict has lost the track, and counts for less.
  outlier = 3,
  # The terms for each parameter whose outer products suffice for a step, and for standard errors.
  terms_each = c(step = 2, errors = 10),

  # ---- Effort ----
  # Monte Carlo errors that are aimed for: of an estimate in standard errors, and of those relative
  # to their size. Narrow differences are given up past the second, which a search that has spent
  # half its budget settles for. A fit warns past the third.
  target_error = 0.04, accepted_error = 0.07, warning_error = 0.2,
  # Effort rises only by a factor in this range: less does not repay a new start, and a pilot's
  # error is too rough for more.
  effort_growth = c(1.5, 8),
  # The sd of a run at which neither it nor its bias matters to a fit, and that a chain bears well.
  run_noise = c(fit = 0.15, chain = 0.5),
  # Particles to begin with, at the least and at the most.
  particles = c(first = 500, least = 128, most = 20000),
  # In steps of a bootstrap particle: what a fit aims to stay within.
  filter_work = 1.2e10,
  # The bootstrap filter can lead a search from a start at which it has this sd.
  bootstrap_noise = 16,
  # Mirrored pairs of whole paths in each of eight batches, and the steps that a search may take.
  # Fewer than those that judge it can miss a heavy tail.
  pairs = c(first = 4, judge = 16, most = 512), path_work = 1.2e8,
  # The effective share of those draws, below which their weights may hide a heavy tail. It is the
  # subjects' mean, since any one of many has little say in the estimates.
  effective_share = 0.1,
  # In normal densities: what quadrature may take for each step, which is about what the default
  # filter does; for one value, before Laplace's approximation should lead it; and in a search.
  grid_step_work = 4e4, grid_lead_work = 2e7, grid_work = 2e9,
  # Past the first of these errors, quadrature is tried with so many times the effort. Past the
  # second, differences would have to be too wide.
  grid_error = c(smooth = 1e-5, rough = 1e-3), finer_grid = 3,

  # ---- The plan ----
  # Whole paths are weighted by blocks of at least so many rows, which should outlast the states'
  # memory, and which are shortened until their effective share is this.
  least_block = 8, block_share = 0.75,
  # A gap between the filter and whole paths that must not be put down to noise, and the steps that
  # the bootstrap filter may take to find one.
  filter_gap = 0.25, plain_work = 5e6,
  # Newton's determinant can lure a search to a spike. A sound peak is at most this far above the
  # convex one.
  spike_gain = 15,
  # The further starts of a search that ends on a bound, and the most if it ends flat. Those are
  # spread this widely, and may have so many steps times parameters between them.
  further_starts = c(2, 48), wide_spread = 3, restart_work = 5e5,
  # The steps of an ascent that only shows where a start leads.
  lead_iterations = 40,
  # The gain that tells two peaks apart.
  peak_gap = 0.05,
  # A parameter has no standard error if flat directions hold this share of its variance.
  flat_part = 0.1,
  # Half the width, in standard errors, of the differences that find the bias of the step.
  bias_width = 0.5,

  # ---- Steps that the package chooses ----
  # The sd of the error that the pilot allows in a row's log-likelihood. A hundred rows have ten
  # times that.
  row_error = 0.005,
  # What a fit allows: in standard errors, and in the log-likelihood for each hundred rows.
  step_error = 0.1,
  # It chooses again if the maximum needs so many times the steps, and fits at most so often.
  step_slack = 1.5, step_rounds = 5,

  # ---- Profiles ----
  # The distance between points, in the root of the deviance, and how many a side may take.
  profile_spacing = 0.6, profile_points = 30,
  # The error that is aimed for in a point, the runs that it may take, and the error past which the
  # end of an interval moves by a fifth of a standard error.
  node_error = c(profile = 0.05, interval = 0.15), profile_runs = 20, profile_warning = 0.25,
  # One whose root of the deviance is this many times what the points before suggest has jumped.
  profile_jump = 1.5,
  # A profile that is level this far towards a bound, four orders of magnitude, has reached it.
  profile_bound = 10,

  # ---- Intervals ----
  # The root of the deviance at the ends of a normal interval, over what it should be. Within the
  # first of these of 1 the likelihood counts as normal. A skew within the second can be corrected
  # for, unless both ends are off alike by the third, as they are where the ridge bends.
  interval_slack = c(normal = 0.08, skew = 0.2, bend = 0.08),
  # The miss in that root from which an end is inferred.
  interval_miss = 0.2,
  # The values that a fit's profiles may take, times its parameters, with which their cost grows.
  interval_values = 3e5,
  # The share of a search's budget that its intervals may take even if that is spent.
  interval_share = 0.15,
  # Along a profile, only a coordinate with this variance is looked at for a plateau.
  profile_variance = 4,

  # ---- Values for bands and forecasts ----
  # How many, if the likelihood is normal, if it is not, and if each needs a smoother to itself.
  draws = c(normal = 64, other = 250, apart = 16),
  # For simulations: the fewest values, and the most paths that share one. Those fill a vector, or
  # spread the cost of a call of the user's code.
  simulated_sets = list(core = c(least = 125, paths = 8), calls = c(least = 32, paths = 32)),
  # A forecast's paths, and the most for each member of an ensemble. Those add a fifth of the error
  # that the members' mean has, or less.
  forecast_paths = c(most = 10000, each_member = 25),
  # The draws in a round of importance sampling, in all and by parameter, and the effective ones
  # that it aims for, or at the least must have.
  weighted_draws = c(160, 32), weighted_size = c(exact = 2000, dear = 100, least = 20),
  # Its effective share falls geometrically with the parameters, and is too slight past so many.
  most_weighted = 40,
  # Quadrature serves it if a search could afford so many values.
  cheap_budget = 2e4,
  # In standard errors: how far the tilt of an approximation holds.
  tilt_radius = 3,
  # Where an interval has no end: how far values go, in units of the scale of a bound.
  endless_length = 7,

  # ---- Posterior draws ----
  # Few degrees of freedom, so that fresh draws cover the posterior's tails.
  fresh_df = 5,
  # The starts from which its peaks are sought, and how far below the highest one still counts.
  posterior_starts = 8, negligible_peak = 10,
  # The rounds that fit the mixture of fresh draws, and the draws of each, in all and by parameter.
  mixture_rounds = 6, mixture_draws = c(500, 150),
  # The effective draws among the tries of a fresh one.
  effective_tries = 4,
  # The acceptance that a random walk aims for, without noise (Roberts and Rosenthal 2001).
  walk_acceptance = 0.33,
  # Where the warm-up adapts, as shares of its length.
  warmup_windows = c(0.15, 0.4, 0.8, 1),
  # A chain that accepts less has not mixed, and nor have chains with a greater R-hat.
  least_acceptance = 0.02, most_rhat = 1.05
)
