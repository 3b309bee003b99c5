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

// A quadratic cost-to-go is believed to fall by no more than the first, plus its slope times the
// sds within which particles lie. Otherwise a stray particle could look best of all.
IPF_SETTING(double, least_believed_fall, 10)
IPF_SETTING(double, cloud_radius, 6)

// ---- The Gaussian that stands for the cloud ----

// The particles that it is fitted to: enough for a variance to about 10%, and for a full rank.
IPF_SETTING(int, fitted_particles, 256)

// Their weights are tempered until the effective number is enough for a covariance.

// A particle beyond the first, in sds, may mark another mode unless it has next to no weight. It
// gets the weight that brings it within three.

// The plan is made again if the cloud's mean square about it is this many times what it expected.

// ---- Pilots ----

// The sizes of a probe's two twins, in sds: out where particles thin out, and small enough to be
// linear but not lost in rounding.
IPF_SETTING(double, wide_probe, 2)
IPF_SETTING(double, minute_probe, 1e-5)

// A density below its expansion only wastes particles, so it counts this much less than one above.
IPF_SETTING(double, gap_discount, 10)

// Blind draws reach the data only if the best is within this of the best log density possible.

// A round of the search starts from a few of the best-fitting share of its paths.
IPF_SETTING(int, starts_per_round, 3)
IPF_SETTING(double, fitting_share, 0.25)

// ---- The search for modes ----

// Nonlinearity, as a share of the probes' spread. Below the first one Gaussian fits, and above the
// second its error is as large as the spread itself.
IPF_SETTING(double, slight_nonlinearity, 0.3)
IPF_SETTING(double, sharp_nonlinearity, 1)

// How far the data's log density may stray from its expansion, at two sds, without a search.
IPF_SETTING(double, slight_gap, 4)

// A mode that needs a squared noise above the first, plus the second for each datum, is well past
// the mean of a chi-square. A better one may exist.

// In log evidence below the best mode: what no particle would reach, and what one in a thousand
// would.
IPF_SETTING(double, negligible_mode, 14)
IPF_SETTING(double, notable_mode, 7)

// Each guide costs every particle a density.
IPF_SETTING(int, most_modes, 8)

// Paths within this squared distance of a mode, in its own sds, are heading for it.
IPF_SETTING(double, same_mode, 1)

// A descent is compared with the known modes after each of these runs of iterations.
IPF_SETTING(int, first_descent, 4)
IPF_SETTING(int, second_descent, 8)
IPF_SETTING(int, last_descent, 1)

// The rounds of a search, and the factors on the one fruitless round after which it stops.
IPF_SETTING(int, most_rounds, 12)
IPF_SETTING(int, patience_if_sharp, 2)
IPF_SETTING(int, patience_if_surprised, 3)

// ---- Blind draws ----

// From this many steps on a guide is dear, so blind draws serve up to about the greatest variance
// that a block of pilots can measure. Otherwise they serve only where a guide could gain little.
IPF_SETTING(int, long_gap, 10)
IPF_SETTING(double, short_gap_blind_variance, 0.5)

// Tries are this factor times the weights' relative sd, which gives a run the least variance for its
// time, up to a limit for blind draws and one for the dearer guided ones.
IPF_SETTING(double, tries_per_sd, 2.5)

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

// The rows of a plan that follows one that was abandoned.
IPF_SETTING(int, shortest_horizon, 12)

// Passes of the iterated smoother, until each row starts within so many sds of the last one's end.
IPF_SETTING(int, most_passes, 6)
IPF_SETTING(double, joined_sds, 0.3)

// At a fork, how many modes are followed a row further, into how many ways on, and the sds within
// which two of them end alike.

// ---- The defensive level ----

// It rises from 0 to 1 between each pair: the nonlinearity with a guide and without, and the gap.
IPF_SETTING(double, guided_nonlinearity_from, 0.2)
IPF_SETTING(double, guided_nonlinearity_to, 0.8)
IPF_SETTING(double, blind_nonlinearity_to, 3)
IPF_SETTING(double, gap_from, 3)
IPF_SETTING(double, gap_to, 12)

// Its least values where a row has a second mode or no converged one, and where looking ahead failed.
IPF_SETTING(double, unsettled_level, 0.3)

// It fades by this factor a row, and is 0 below the second, where a mixture would not repay its cost.
IPF_SETTING(double, level_fading, 0.7)
IPF_SETTING(double, least_level, 0.05)

// ---- The mixture ----

// At level 1: the share of the guided particles that ignore later rows, and the least share of all
// that ignore the data. A share s bounds the weights at 1 / s times that component's own.
IPF_SETTING(double, near_share, 0.3)
IPF_SETTING(double, least_defensive_share, 0.15)

// Modes go by this power of their mass: a faint one may yet prove right, and needs particles then.
IPF_SETTING(double, mode_mass_power, 0.5)

// A guide with less would get hardly a particle.
IPF_SETTING(double, least_mode_share, 2e-3)

// Two guides steer alike if their landings, pivots and gains differ by less than these.
IPF_SETTING(double, alike_landing, 0.1)
IPF_SETTING(double, alike_pivots, 0.2)
IPF_SETTING(double, alike_gains, 0.05)

// From this level on, a pilot tries defensive shares at even steps. It gives no credit for looking
// ahead, so where guides do that it stops at the first.
IPF_SETTING(double, tuned_level, 0.5)
IPF_SETTING(double, tuned_share_step, 0.15)

// ---- The filter's lag ----

// A state is fixed once the newest row says less about it than this times the root of the states.
IPF_SETTING(double, settled_information, 0.02)

// In rows with data. The cost of a report is in proportion.
IPF_SETTING(int, longest_lag, 40)

// So the lag falls by at most one a row, and a row that happens to say little does not use it up.
IPF_SETTING(int, most_rows_fixed_at_once, 2)
IPF_SETTING(int, points_per_state, 4)
IPF_SETTING(double, cluster_gain, 20)
IPF_SETTING(double, strayed_sds, 4)
IPF_SETTING(double, strayed_share, 0.5)
IPF_SETTING(double, search_surprise, 8)
IPF_SETTING(double, leap_surprise, 6)
IPF_SETTING(double, merged_sds, 1)
IPF_SETTING(int, most_components, 4)
IPF_SETTING(int, most_routes, 3)
IPF_SETTING(double, route_mass_power, 0.5)
IPF_SETTING(int, anchor_gap, 12)
IPF_SETTING(double, untried_variance, 1.5)
IPF_SETTING(int, most_tries, 32)
IPF_SETTING(double, blind_variance, 16)
IPF_SETTING(double, blind_advantage, 100)
IPF_SETTING(double, restart_growth, 1.5)
