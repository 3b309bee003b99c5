# Refuses a request that is too large, before anything is allocated. See ?implicitpf_conditions.

default_limits <- c(steps = 1e8, stored = 5e8, states = 1e4, depth = 5000)

limit_options <- vapply(names(default_limits), function(kind) paste0("implicitpf.max_", kind), "")

get_limit <- function(kind) {
  option <- limit_options[[kind]]
  limit <- getOption(option)
  if (is.null(limit)) default_limits[[kind]] else check_number(limit, option, 1, finite = FALSE)
}

# `advice` is a cli template, filled in from the caller's variables.
check_limit <- function(kind, size, what, advice = NULL) {
  if (size > get_limit(kind)) {
    if (!is.null(advice)) advice <- verbatim(cli::format_inline(advice, .envir = parent.frame()))
    fail("limit", c(
      "This asks for {show_count(size)} {what}, and the limit is {show_count(get_limit(kind))}.",
      i = advice,
      i = "To raise the limit, set {.code options(implicitpf.max_{kind} = )}."
    ))
  }
}

# `kept` is the number of times at which the particles are stored.
check_storage <- function(task, settings, kept = 1) {
  compiled <- task$compiled
  method <- method_of(settings)
  states <- as.double(compiled$state_count)
  if (method$approximate && !method$particles && core_is_sparse(task)) {
    # A path, and the feedback for a few dozen neighbours.
    size <- 50 * states * sum(as.double(task$schedule$segments$count))
    return(check_limit("stored", size, "numbers in the path of Laplace's approximation"))
  }
  if (!method$particles) {
    size <- states * (6 * states + length(compiled$series))
    return(check_limit("stored", size, "numbers in the Kalman filter's matrices"))
  }
  check_limit(
    "stored", (states + 1) * settings$n_particles * kept, "numbers in stored particles",
    if (kept > 1) "They are stored for each of {kept} times."
  )
  if (method$guided) {
    noises <- as.double(core_facts(task$core)$most_noises)
    each <- 2 * states + noises * (4 + states + noises)
    squares <- if (calls_user_code(compiled)) 200 else 8
    if (method$each_particle) each <- each + 128 * noises # a block's solutions
    size <- squares * states^2 + each * max(steps_by_row(task$schedule))
    if (size > get_limit("stored") && !only_sparse(task, settings)) {
      check_limit(
        "stored", size, "numbers in the implicit filter's matrices",
        "The default needs far fewer where each state has noise and few neighbours, and
         {.fn sir_filter} needs none."
      )
    }
  }
  if (method$linearises) {
    size <- 3 * states^3
    # Where every F is quadratic no Jacobian is formed. Finding that out takes time.
    if (size > get_limit("stored") && !core_all_quadratic(task)) {
      check_limit("stored", size, "numbers in Algorithm A's Jacobian")
    }
  }
}

# Whether a run forms no matrix of all the states. Backward sampling does, whatever the guides.
only_sparse <- function(task, settings) {
  method_of(settings)$chooses_lag && !isTRUE(settings$depth > 0) && core_is_sparse(task)
}

check_ensemble_storage <- function(compiled, members, rule) {
  series <- as.double(length(compiled$series))
  width <- compiled$state_count + series
  squares <- if (rule$method == "sqrt") 4 * min(series, members)^2 else 2 * width^2
  reached <- if (!is.null(rule$grid)) prod(pmin(4 * rule$localise + 1, rule$grid$extents)) else 0
  check_limit(
    "stored", 4 * width * members + squares + 2 * series * reached,
    "numbers in the ensemble's matrices",
    if (is.null(rule$grid)) "With {.arg localise}, a few members serve many states."
  )
}

# A smoother keeps every particle's states, and its noises if it is to be moved.
check_history <- function(task, settings) {
  compiled <- task$compiled
  schedule <- task$schedule
  noises <- if (only_sparse(task, settings)) 0 else core_facts(task$core)$most_noises
  steps <- sum(as.double(schedule$segments$count))
  each <- (compiled$state_count + 3) * length(schedule$times) + noises * steps
  check_limit("stored", each * settings$n_particles, "numbers in stored paths")
}
