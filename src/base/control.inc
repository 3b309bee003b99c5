// Every setting of the default filter, as IPF_SETTING(type, name, value). None of them can bias a
// likelihood: they trade its variance against time. inst/benchmarks/settings.R varies each one.

// ---- What counts as large or small ----

// A variance of the log weights that is not worth more work: another step of a search, a wider
// neighbourhood, or the scale of logarithms. A guide in use is held to the second, as one that
// stops short by d adds about 2 d.
IPF_SETTING(double, search_tolerance, 0.01)
IPF_SETTING(double, guide_tolerance, 1e-3)

// An error, as a share of the spread, that one Gaussian bears: of a linear step, or between rows of
// the iterated smoother. Past it come a search and a mixture, whose defensive level is full at 1.
IPF_SETTING(double, slight_nonlinearity, 0.3)

// The excess of the data's log density over its expansion that counts as a nonlinearity of 1. One
// particle can then take the whole cloud's weight.
IPF_SETTING(double, sharp_gap, 10)

// The factor by which a spread, or the number of records, must change to be acted on. A component
// then forks, the scale of logarithms ends, and a filter draws its unknown constants again.
IPF_SETTING(double, notable_ratio, 1.3)

// In log mass below the best mode, what one particle in a thousand would reach.
IPF_SETTING(double, notable_mode, 7)

// A Misfit::surprise(), or a running sum of them, that chance gives about once in 400 rows. A
// better mode may then exist: the search goes on, the beam leaps, and the filter goes back to its
// anchor.
IPF_SETTING(double, notable_surprise, 6)

// The sds within which nearly all the particles of a Gaussian lie.
IPF_SETTING(double, cloud_radius, 4)

// Paths or Gaussians within this squared distance, in their own sds, are one.
IPF_SETTING(double, same_mode, 1)

// The effective particles that a covariance needs for each state, and the wide filter for a cell.
IPF_SETTING(int, points_per_state, 10)

// The records over which a state usually forgets. A filter keeps anchors this far apart, and a pass
// of the iterated smoother reaches as far from a row that has not converged.
IPF_SETTING(int, anchor_gap, 12)

// The steps from which a gap is long, so that a guide is dear.
IPF_SETTING(int, long_gap, 10)

// ---- Limits ----

// On any iteration that ends by itself if all is well: Newton's, the iterated smoother's and the
// power method's.
IPF_SETTING(int, guide_iterations, 8)

// On regressions that are fitted again where the last ones led: stand-ins and learned guides.
IPF_SETTING(int, most_refits, 3)

// On the modes of a row, clusters of a cloud, components of the beam and routes from each. A mode
// that is dropped for want of room is lost in silence, so this is ample.
IPF_SETTING(int, most_modes, 32)

// On the blocks that are drawn for one: a particle's tries, and a pilot's rounds.
IPF_SETTING(int, most_tries, 32)

// On the filter's lag, in rows with data. The cost of a report is in proportion.
IPF_SETTING(int, longest_lag, 40)

// A dense plan stops at about 120 MB and a sparse one at 1 GB. The next takes over with this share
// of the rows left, as the last ones see too little ahead.
IPF_SETTING(double, most_planned_numbers, 1.5e7)
IPF_SETTING(double, most_sparse_numbers, 1.25e8)
IPF_SETTING(double, replanned_share, 0.25)

// ---- Minimising a path's cost ----

// A line search halves its step, down to the shortest, until the actual decrease is this part of
// the predicted one (Armijo's rule).
IPF_SETTING(double, armijo_share, 0.1)
IPF_SETTING(double, shortest_step, 0.02)

// A round of the search starts from a few of the best-fitting share of its paths. One start is too
// few to see a second mode.
IPF_SETTING(int, starts_per_round, 3)
IPF_SETTING(double, fitting_share, 0.25)

// It stops after one fruitless round, times this if the row is sharply nonlinear and again if it is
// surprising. The limit on its rounds is for rows with endless modes.
IPF_SETTING(int, patience, 2)
IPF_SETTING(int, most_rounds, 12)

// ---- Draws ----

// The share that ignores the data, or the look-ahead, which bounds the weights at its inverse times
// that component's own. Twice as many of the guided particles ignore later rows, and a learned
// look-ahead is raised to the power of one less this.
IPF_SETTING(double, defensive_share, 0.15)

// The defensive level fades by this factor a row. Below the second, neither it nor a part of a
// learned mixture repays its cost.
IPF_SETTING(double, level_fading, 0.7)
IPF_SETTING(double, least_share, 0.05)

// Over a long gap the bootstrap proposal serves up to about the greatest relative variance that a
// block of pilots can measure. It also replaces a mixture whose variance is not the second times
// less, as it is cheaper and suits quasi-Monte Carlo. With d states that is the dth root.
IPF_SETTING(double, bootstrap_variance, 16)
IPF_SETTING(double, bootstrap_advantage, 100)

// Over a short gap it serves only where a guide could gain little, as it ends the look-ahead.
IPF_SETTING(double, short_gap_variance, 0.5)

// The weights' relative variance that quasi-Monte Carlo copes with alone. Tries are this factor
// times the root of the rest, which gives a run the least variance for its time.
IPF_SETTING(double, untried_variance, 1.5)
IPF_SETTING(double, tries_per_sd, 2.5)

// With more, one direction says too little about which particles are alike to repay sorting them.
IPF_SETTING(int, most_ranked_states, 3)

// The steps for which a particle's bend is held, as it costs about as much as one of them. With 0,
// skew is not corrected at all.
IPF_SETTING(int, held_steps, 4)

// The scale of logarithms serves a state whose noise grows at least as this power of it, halfway
// from a root to a proportion.
IPF_SETTING(double, proportional_power, 0.75)

// ---- The filter's lag ----

// A state is fixed once the newest row says less about it than this times the root of the states.
// With sparse guides, once that row adds less than the second to the variance of its log weights.
IPF_SETTING(double, settled_information, 0.02)
IPF_SETTING(double, settled_variance, 0.15)

// So the lag falls by at most one a row, and a row that happens to say little does not use it up.
IPF_SETTING(int, most_rows_fixed_at_once, 2)

// Where it cannot be measured: for learned guides, and while a sparse path is first laid out.
IPF_SETTING(int, short_lag, 2)

// ---- Sparse guides ----

// They serve from this many states on. A dense guide is exact for a linear model, so it is kept
// for as long as it is affordable.
IPF_SETTING(int, many_states, 100)
IPF_SETTING(int, many_linear_states, 256)

// A sweep's cost is the square of the neighbours that each state keeps. They stop growing once the
// variance of a pilot's log weights changes by less than this share.
IPF_SETTING(int, most_neighbours, 160)
IPF_SETTING(double, slight_gain, 0.15)

// ---- The user's own dynamics ----

// The members that stand-ins are fitted to: a mirrored pair for each direction, and so many more to
// show how well they fit. A large cloud affords a pair for so many particles, up to a block.
IPF_SETTING(int, spare_pairs, 3)
IPF_SETTING(int, particles_per_pair, 32)

// A row takes the true steps if its stand-ins miss by so many Monte Carlo errors of a mean. A
// search along those finds modes that only a large cloud can hold, and costs as much as one.
IPF_SETTING(double, stand_in_bend, 10)

// In sds, the miss that is not worth another fit along the routes.
IPF_SETTING(double, stand_in_miss, 0.05)

// A small cloud multiplies settled_information by this and by the square of the lag, in place of
// the root of the states. Its filter then takes about seven evaluations for each particle and step.
IPF_SETTING(double, dear_lag, 1.7)

// ---- The learned proposal ----

// The effective draws that fit a row's mixture and look-ahead.
IPF_SETTING(double, pilot_draws, 24)

// A row is learned again while its look-ahead leaves less than this share of its points effective,
// or kicks serve more than this share of its draws.
IPF_SETTING(double, suited_share, 0.35)

// ---- The wide filter ----

// In log mass below the heaviest cell, the faintest that is kept populated. Mass has come back from
// nearly as far down where a model's noise was much too small.
IPF_SETTING(double, wide_depth, 400)

// The share of the particles that go by weight alone, and of those whose noise is pushed.
IPF_SETTING(double, wide_share, 0.4)

// ---- Tracking with little noise ----

// The most of any state's variance that a row's noise may supply, if a collapse is to be put down
// to a lack of noise. Ancestors die out in any long series, so for them it is the square of this.
IPF_SETTING(double, little_noise, 0.01)
