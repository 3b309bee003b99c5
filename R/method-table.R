# What the rest of the package needs to know about each filtering method. A run's `settings$method`
# is a name in this table, and the core knows the same names.
#
#   title, phrase    what it is called in a heading, and within a sentence
#   particles        whether it keeps particles
#   weighted         whether it takes any density of the data, and not only a Gaussian one
#   exact_if_linear  whether it is exact, or its proposal is, for a linear Gaussian model
#   approximate      whether its likelihood is Laplace's approximation to that of the whole path
#   guided           whether it builds guides, which take matrices
#   takes_any        whether it takes a model without derivatives, as one with increments is
#   step_cost        of a particle, in steps of a bootstrap one
#   plan_cost        of its guides for each step, however few the particles, in the same unit
#   chooses_lag      whether it can choose its own lag
#   map              whether it is a value of `map`
#   each_particle    whether it solves for each particle, and counts the faults of its assumption
#   violation        what it means when that assumption fails
#   separable        whether it needs an F that separates, and otherwise follows the dynamics alone
#   linearises       whether it linearises a model, so that it serves only the filters
#   remedies         advice for when a fault of one kind is the only one

new_method <- function(title, phrase, ...) {
  defaults <- list(
    title = title, phrase = phrase, particles = TRUE, weighted = TRUE, guided = FALSE,
    exact_if_linear = FALSE, approximate = FALSE, chooses_lag = FALSE, takes_any = FALSE,
    map = FALSE, each_particle = FALSE, separable = FALSE, linearises = FALSE
  )
  costs <- if (isTRUE(list(...)$guided)) c(10, 1e4) else c(1, 0)
  utils::modifyList(c(defaults, step_cost = costs[1], plan_cost = costs[2]), list(...))
}

named_map <- function(name, ...) {
  new_method(
    sprintf("Implicit particle filter (map \"%s\")", name), "the implicit filter",
    guided = TRUE, map = TRUE, each_particle = TRUE, ...
  )
}

separable_map <- function(name) {
  named_map(
    name,
    separable = TRUE, violation = "F does not separate into terms of one variable each"
  )
}

method_table <- list(
  auto = new_method(
    "Implicit particle filter", "the implicit filter",
    guided = TRUE, exact_if_linear = TRUE, chooses_lag = TRUE, map = TRUE,
    violation = "F has more modes than the 100 that are kept"
  ),
  # What "auto" stands for in a model without derivatives.
  learned = new_method(
    "Implicit particle filter (learned guides)", "the implicit filter",
    guided = TRUE, chooses_lag = TRUE, takes_any = TRUE, step_cost = 64, plan_cost = 3e4
  ),
  # What the default tries when its guides fail their checks.
  wide = new_method("Wide particle filter", "the wide filter", takes_any = TRUE, step_cost = 3),
  algorithm_a = named_map(
    "algorithm_a",
    linearises = TRUE,
    violation = "The map is not one-to-one, so the draws miss part of the density",
    remedies = c(
      unsolved = 'Try {.code map_options = list(aitken = TRUE)}, or {.code map = "algorithm_b"}.'
    )
  ),
  algorithm_b = named_map(
    "algorithm_b",
    violation = "F is not U-shaped, so the draws miss part of the density"
  ),
  laplace = named_map("laplace"),
  trace = named_map(
    "trace",
    violation = paste(
      "An eigenvalue of the Hessian is at most half their mean,",
      "so the weights have infinite variance"
    ),
    remedies = c(violations = 'Use {.code map = "laplace"}.')
  ),
  substitute = separable_map("substitute"),
  piecewise = separable_map("piecewise"),
  sir = new_method("Standard particle filter (SIR)", "the standard filter", takes_any = TRUE),
  ensemble = new_method("Ensemble Kalman filter", "the ensemble Kalman filter", weighted = FALSE),
  kalman = new_method(
    "Kalman filter", "the Kalman filter",
    particles = FALSE, weighted = FALSE, exact_if_linear = TRUE
  ),
  laplace_path = new_method(
    "Laplace's approximation", "Laplace's approximation",
    particles = FALSE, exact_if_linear = TRUE, approximate = TRUE
  )
)

methods_with <- function(fact) names(Filter(function(method) method[[fact]], method_table))

map_names <- methods_with("map")

method_of <- function(settings) method_table[[settings$method]]

refuse_increments <- function(what) {
  fail("model", c(
    "{sub('^t', 'T', what)} cannot serve a model with {.arg increments} or a discrete start.",
    i = "The default filter and smoother do, and so do {.fn sir_filter} and {.fn fit_sde}."
  ))
}

# Refuses what a method cannot serve, by name.
check_method <- function(settings, model) {
  method <- method_of(settings)
  if (!method$takes_any && !model$compiled$is_smooth) {
    refuse_increments(if (method$map) sprintf('The map "%s"', settings$method) else method$phrase)
  }
  serves_all <- method$weighted && !method$each_particle
  for (part in if (!serves_all) model$compiled$observations) {
    family <- if (is.null(part$limits)) part$family else "censored"
    is_gaussian <- family %in% c("mvnormal", if (!method$particles) "exact") ||
      !is.null(observation_families[[family]]$gaussian)
    if (!method$weighted && !is_gaussian) {
      refuse_formula(part$formula, c(
        "{sub('^t', 'T', method$phrase)} needs Gaussian observations, not {.fn {family}}.",
        i = "{.fn implicit_filter} takes every family."
      ))
    }
    if (method$each_particle && family %in% c("exact", "log_density")) {
      fail("map", c(
        "The map {.val {settings$method}} cannot serve an observation of {.fn {family}}.",
        i = 'Use {.code map = "auto"}.'
      ))
    }
  }
}

# A method that has no options, in the form that check_map() gives.
plain_method <- function(name) list(name = name, options = numeric())

# `map` comes from check_map().
likelihood_method <- function(filter, map) {
  check_choice(filter, "filter", c("implicit", "sir", "kalman", "laplace"))
  switch(filter, implicit = map, laplace = plain_method("laplace_path"), plain_method(filter))
}
