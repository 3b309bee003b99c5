# Every number by which the default filter chooses its effort, with its reason.

effort_limits <- list(
  # The sd past which the default spends more on a likelihood. Learned guides are cheap to repeat.
  likelihood_error = c(auto = 0.3, learned = 0.07),
  # It then pools so many runs, with up to so many times the particles in all, and their steps times
  # states within some seconds' work. A first run is cheap within a fraction of a second's.
  pooled_runs = 4L, most_growth = c(auto = 30, learned = 200), likelihood_work = 5e8,
  cheap_work = 5e6,
  # Bootstrap particles for the cost of a learned one, and how far they understate their variance.
  # Past what is `measurable`, one run's estimate of that stops growing.
  bootstrap_race = c(cheaper = 3, margin = 1.5, measurable = 2),
  # What the default tries in turn when its first run fails a check, with so many times the
  # particles. Each size halves the error of the last, so agreement bounds the larger's.
  ladder = list(is_wide = c(TRUE, TRUE, FALSE, TRUE, FALSE), growth = c(16, 64, 4, 256, 16)),
  # A rung may take this work, some seconds, or else so many times that of the first run. It may
  # hold so many numbers, about 250 MB. The moves after a smoother's pass add this cost to a step.
  effort_work = 1e9, rung_growth = 10, effort_numbers = 3e7, pass_cost = 6e4,
  # Two runs agree within this log-likelihood for each root hundred rows, and these parts of an sd,
  # though the sds of some rows may be unlike. An unbiased likelihood is seldom too high by the
  # `lead`. A wide run that is `hopeless`ly low has too many states to cover.
  # One with fewer effective particles than are `healthy` cannot overrule a run that seems sound,
  # nor can one with so few distinct paths end a doubt. A pool is `sure` at so many errors.
  agreement = c(
    log_lik = 1, mean = 0.5, sd = 0.35, unlike_rows = 0.05, lead = 2.5, hopeless = 30,
    healthy_ess = 30, sure = 5
  ),
  # A run that is far from linear is checked by the wide filter, if it has no more states than that
  # can cover: up to so many subjects, and by a scout of so many particles.
  checked = c(states = 5, subjects = 20), scouts = c(states = 4096, likelihood = 12288),
  # An approximation is checked by so many particles, on no more rows than these, nor more steps
  # times the square of the states. It is far off by this much for each root hundred rows.
  spot_check = c(particles = 128, rows = 200, work = 1e5, gap = 2)
)
