// Every setting of the default filter, as IPF_SETTING(type, name, value). None of them can bias a
// likelihood: they trade its variance against time. inst/benchmarks/settings.R varies each one.

// ---- Minimising a path's cost ----

// The fall in cost that is not worth another step, while searching and for a guide in use. A guide
// that stops short by d adds about 2 d to the variance of the log weight.
IPF_SETTING(double, search_tolerance, 0.01)
IPF_SETTING(double, guide_tolerance, 1e-3)

// Newton's method takes fewer, unless the minimum lies at a kink.
IPF_SETTING(int, guide_iterations, 8)

// A line search halves its step, down to the shortest, until the cost falls by this part of what
// the quadratic promised (Armijo's rule).
IPF_SETTING(double, fair_fall, 0.1)
IPF_SETTING(double, shortest_reach, 0.02)

// Past this ratio of the data's precision to a noise's, the sweep's difference of curvatures would
// lose half of its digits, and it works with their roots instead.
IPF_SETTING(double, sharp_curvature, 1e8)

// A quadratic cost-to-go is believed to fall by no more than this, plus its slope times the cloud's
// radius. Otherwise a stray particle could look best of all.
IPF_SETTING(double, least_believed_fall, 10)

// ---- Skew ----

// The steps for which a particle's bend is held, as it costs about as much as one of them. With 0,
// skew is not corrected at all.
IPF_SETTING(int, held_steps, 4)

// ---- Sparse guides ----

// They serve from this many states on. A dense guide is exact for a linear model, so it is kept
// for as long as it is affordable.
IPF_SETTING(int, many_states, 100)
IPF_SETTING(int, many_linear_states, 256)

// A sweep's cost is the square of the neighbours that each state keeps.
IPF_SETTING(int, most_neighbours, 160)

// The rows with data on which a pilot compares neighbourhoods. They stop growing once a row's log
// weight has a variance below the second, or once that changes by less than the third share.
IPF_SETTING(int, trial_rows, 16)
IPF_SETTING(double, slight_variance, 0.01)
IPF_SETTING(double, slight_gain, 0.15)

// The rows with data that are solved together while a path is first laid out.
IPF_SETTING(int, receding_rows, 3)

// A row is fixed once the newest data add less than this to the variance of its log weights.
IPF_SETTING(double, settled_variance, 0.15)

// A plan stops at about 1 GB, and the next takes over as for dense guides.
IPF_SETTING(double, most_sparse_numbers, 1.25e8)

// ---- The user's own dynamics ----

// The members that stand-ins are fitted to: a mirrored pair for each direction, and so many more to
// show how well they fit. A large cloud affords a pair for so many particles, up to a block.
IPF_SETTING(int, spare_pairs, 3)
IPF_SETTING(int, particles_per_pair, 32)

// A row takes the true steps if its stand-ins miss by so many Monte Carlo errors of a mean. A
// search along those finds modes that only a large cloud can hold, and costs as much as one.
IPF_SETTING(double, stand_in_bend, 10)

// In sds, the miss that does a guide no harm. Stand-ins are fitted again at most so often, forward
// and then along the routes.
IPF_SETTING(double, stand_in_miss, 0.05)
IPF_SETTING(int, stand_in_rounds, 3)

// About a path the members have this share of its sds. Wider, the chance second moments of so few
// would move the line.
IPF_SETTING(double, recentred_width, 0.5)

// A small cloud multiplies settled_information by this and by the square of the lag, in place of
// the root of the states. Its filter then takes about seven evaluations for each particle and step.
IPF_SETTING(double, dear_lag, 1.7)

// ---- Tracking with little noise ----

// The most of any state's variance that a row's noise may supply, if a collapse is to be put down
// to a lack of noise. Ancestors die out in any long series, so for them it is the square of this.
IPF_SETTING(double, little_noise, 0.01)

// Weights may leave no fewer effective particles than this for each state, for a sound covariance.
IPF_SETTING(double, effective_per_state, 10)

// ---- The Gaussians that stand for the cloud ----

// The sds within which nearly all the particles of a Gaussian lie.
IPF_SETTING(double, cloud_radius, 4)

// The particles that they are fitted to: enough for a variance to about 10%.
IPF_SETTING(int, fitted_particles, 256)

// Weights are tempered until this many count for each state, which a covariance of full rank needs.
IPF_SETTING(int, points_per_state, 4)

// The gain in log-likelihood for which a cluster is cut in two. Chance gives a few units.
IPF_SETTING(double, cluster_gain, 20)

// ---- Pilots ----

// The sizes of a probe's two twins, in sds: out where particles thin out, and small enough to be
// linear but not lost in rounding.
IPF_SETTING(double, wide_probe, 2)
IPF_SETTING(double, minute_probe, 1e-5)

// Nonlinearity, as a share of the probes' spread. Below the first one Gaussian fits, so there is no
// search and no mixture. At the second its error is as large as the spread, and the defensive level
// has risen to 1.
IPF_SETTING(double, slight_nonlinearity, 0.3)
IPF_SETTING(double, sharp_nonlinearity, 1)

// The same for the gap between the data's log density and its expansion, at two sds. The first puts
// a rare particle's weight out by a factor of 20, and with the second it can take the whole
// cloud's.
IPF_SETTING(double, slight_gap, 3)
IPF_SETTING(double, sharp_gap, 12)

// A density below its expansion only wastes particles, so it counts this much less than one above.
IPF_SETTING(double, gap_discount, 10)

// ---- Modes ----

// In log mass below the best mode: what no particle would reach, and what one in a thousand would.
IPF_SETTING(double, negligible_mode, 14)
IPF_SETTING(double, notable_mode, 7)

// The most modes of a row, clusters of a cloud and components of the beam. A mode that is dropped
// for want of room is lost in silence, so this is ample. Only those that exist cost time.
IPF_SETTING(int, most_modes, 32)

// The most ways on from one component: enough for three folds. They multiply the solves of the
// backward pass.
IPF_SETTING(int, most_routes, 8)

// Paths or Gaussians within this squared distance, in their own sds, are one.
IPF_SETTING(double, same_mode, 1)

// A component forks where a row's data multiply its variance by this in some direction.
IPF_SETTING(double, forking_variance, 1.3)

// A Misfit::surprise(), or a running sum of them, that chance gives about once in 400 rows. A
// better mode may then exist: the search goes on, the beam leaps, and the filter goes back to its
// anchor.
IPF_SETTING(double, notable_surprise, 6)

// A round of the search starts from a few of the best-fitting share of its paths. One start is too
// few to see a second mode.
IPF_SETTING(int, starts_per_round, 3)
IPF_SETTING(double, fitting_share, 0.25)

// The iterations after which a descent is dropped if it is heading for a known mode.
IPF_SETTING(int, first_descent, 4)

// A search stops after one fruitless round, times this if the row is sharply nonlinear and again if
// it is surprising. The limit on its rounds is for rows with endless modes.
IPF_SETTING(int, patience, 2)
IPF_SETTING(int, most_rounds, 12)

// ---- Blind draws and tries ----

// From this many steps on a guide is dear, so blind draws serve up to about the greatest relative
// variance that a block of pilots can measure. Otherwise only where a guide could gain little.
IPF_SETTING(int, long_gap, 10)
IPF_SETTING(double, blind_variance, 16)
IPF_SETTING(double, short_gap_blind_variance, 0.5)

// Over a long gap they also replace a mixture whose variance is not this many times less. They are
// cheaper, and can be spread more evenly. That is for one state: with d states it is the dth root.
IPF_SETTING(double, blind_advantage, 100)

// Tries are this factor times the weights' relative sd, which gives a run the least variance for
// its time. Even draws cope with the first part of the variance, and the limit bounds a row's cost.
IPF_SETTING(double, tries_per_sd, 2.5)
IPF_SETTING(double, untried_variance, 1.5)
IPF_SETTING(int, most_tries, 32)

// ---- The scale of logarithms ----

// It serves a state whose noise grows at least as this power of it, halfway from a root to a
// proportion, and adds this relative variance over a long gap.
IPF_SETTING(double, proportional_power, 0.75)
IPF_SETTING(double, wide_relative_variance, 0.03)

// It ends where the data narrow a noise by this factor. They are linear in that, but not in its log.
IPF_SETTING(double, sharp_pivot, 1.5)

// ---- Even draws ----

// With more, one direction says too little about which particles are alike to repay ranking them.
IPF_SETTING(int, most_ranked_states, 3)

// A gap is cut into about this many legs. Ranking must be repaid, and a leg's draws are stored.
IPF_SETTING(int, legs, 10)
IPF_SETTING(int, shortest_leg, 4)
IPF_SETTING(int, longest_leg, 32)

// Power iterations for the direction of ranking, which need not be exact.
IPF_SETTING(int, direction_iterations, 8)

// ---- Looking ahead ----

// A plan stops at about 120 MB, and the next takes over from it.
IPF_SETTING(double, most_planned_numbers, 1.5e7)

// That happens with this share of its rows left, as the last ones see too little ahead.
IPF_SETTING(double, replanned_share, 0.25)

// A plan is abandoned once this share of the weight lies outside all of its Gaussians, as its
// guides then serve a minority. The next is shorter, but has enough rows to look ahead.
IPF_SETTING(double, strayed_share, 0.5)
IPF_SETTING(int, shortest_horizon, 12)

// Passes of the iterated smoother, until each row starts within so many sds of the last one's end.
IPF_SETTING(int, most_passes, 6)
IPF_SETTING(double, joined_sds, 0.3)

// After the first, a pass takes only the rows within this many of one that does not. A long series
// always has a few of those.
IPF_SETTING(int, rejoined_rows, 5)


// ---- The mixture ----

// The level fades by this factor a row, and is 0 below the second, where a mixture would not repay
// its cost.
IPF_SETTING(double, level_fading, 0.7)
IPF_SETTING(double, least_level, 0.05)

// At level 1: the share of the guided particles that ignore later rows, and the least share of all
// that ignore the data. A share s bounds the weights at 1 / s times that component's own.
IPF_SETTING(double, near_share, 0.3)
IPF_SETTING(double, least_defensive_share, 0.15)

// From this level on, it repays a pilot to try greater defensive shares, in steps of the least.
IPF_SETTING(double, tuned_level, 0.5)

// Guides go by this power of their mass: a faint one may yet prove right, and needs particles then.
IPF_SETTING(double, mode_mass_power, 0.5)

// Each guide costs every particle a density, so of two whose landings, pivots and gains differ by
// less than this, one is enough.
IPF_SETTING(double, alike_guides, 0.1)

// ---- The filter's lag ----

// A state is fixed once the newest row says less about it than this times the root of the states.
IPF_SETTING(double, settled_information, 0.02)

// In rows with data. The cost of a report is in proportion.
IPF_SETTING(int, longest_lag, 40)

// So the lag falls by at most one a row, and a row that happens to say little does not use it up.
IPF_SETTING(int, most_rows_fixed_at_once, 2)

// The records between anchors. A shock revises one or two times as many, and costs as many turns.
IPF_SETTING(int, anchor_gap, 12)

// A filter draws an unknown constant again whenever the records have grown by this factor. That
// costs 1 / (1 - 1 / factor) passes over the data, and between draws the values wear down.
IPF_SETTING(double, restart_growth, 1.25)

// ---- The learned proposal ----

// The effective draws that fit a row's mixture and look-ahead, and the most blocks that may take.
IPF_SETTING(double, pilot_draws, 24)
IPF_SETTING(int, most_pilot_rounds, 32)

// A row is learned again, in up to so many passes, while its look-ahead leaves less than this share
// of its points effective, or kicks serve more than this share of its draws.
IPF_SETTING(double, suited_share, 0.35)
IPF_SETTING(int, pilot_passes, 3)

// The least share for which a part of a mixture is kept.
IPF_SETTING(double, least_part, 0.04)

// The share of the particles that ignore the look-ahead, and that of the draws which follow the
// dynamics alone. Each bounds a weight. As many again get the kicks that other rows have needed.
IPF_SETTING(double, learned_defence, 0.1)

// The rows with data that a filter draws again. A rare event seldom shows much later than that.
IPF_SETTING(int, learned_lag, 2)

// ---- The wide filter ----

// In log mass below the heaviest cell, the faintest that is kept populated. Mass has come back from
// nearly as far down where a model's noise was much too small.
IPF_SETTING(double, wide_depth, 400)

// The least mean number of particles in a cell.
IPF_SETTING(double, cell_particles, 8)

// The share of the particles that go by weight alone, and that of those whose noise is pushed.
IPF_SETTING(double, weighted_share, 0.4)
IPF_SETTING(double, pushed_share, 0.4)
