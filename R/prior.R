# Priors, from formulas and from a function of the user's.
#
# A `prior` has the `parts` that formulas give, each with its parameter's `name`, its `support`, its
# `family` and their `arguments`, and may have the user's `log_prior`.

positive_family <- function(arguments, density) {
  list(arguments = arguments, support = function(...) c(0, Inf), density = density)
}

# `arguments` names a range of R/families.R for each.
prior_families <- list(
  normal = list(
    arguments = c(mean = "real", sd = "positive"), support = function(...) c(-Inf, Inf),
    density = stats::dnorm
  ),
  student_t = list(
    arguments = c(df = "unbounded", location = "real", scale = "positive"),
    support = function(...) c(-Inf, Inf),
    density = function(x, df, location, scale, log) {
      stats::dt((x - location) / scale, df, log = TRUE) - base::log(scale)
    }
  ),
  lognormal = positive_family(c(meanlog = "real", sdlog = "positive"), stats::dlnorm),
  exponential = positive_family(c(rate = "positive"), stats::dexp),
  gamma = positive_family(c(shape = "positive", rate = "positive"), stats::dgamma),
  inverse_gamma = positive_family(
    c(shape = "positive", scale = "positive"),
    function(x, shape, scale, log) stats::dgamma(1 / x, shape, scale, log = TRUE) - 2 * base::log(x)
  ),
  beta = list(
    arguments = c(shape1 = "positive", shape2 = "positive"), support = function(...) c(0, 1),
    density = stats::dbeta
  ),
  uniform = list(
    arguments = c(min = "real", max = "real"), support = function(min, max) c(min, max),
    density = stats::dunif
  )
)

prior_argument <- function(code, name, range, formula, labels) {
  for (label in intersect(all.vars(code), labels)) {
    refuse_formula(formula, c(
      "A prior's arguments cannot use the parameter {.code {label}}.",
      i = "Give a joint prior as {.arg log_prior}."
    ))
  }
  value <- tryCatch(eval(code, environment(formula) %||% baseenv()), error = function(error) {
    refuse_formula(formula, verbatim(conditionMessage(error)))
  })
  if (!is_number(value) || !ranges[[range]]$holds(value)) {
    refuse_formula(formula, "{.arg {name}} must be one number, {ranges[[range]]$says}.")
  }
  as.double(value)
}

prior_part <- function(formula, name, labels) {
  if (!name %in% labels) {
    refuse_formula(formula, c("{.code {name}} is not in {.arg start}.", suggest(name, labels)))
  }
  family <- find_family(formula[[3]], prior_families, formula)
  expected <- names(family$arguments)
  arguments <- Map(
    prior_argument, match_arguments(formula[[3]], expected, formula), expected, family$arguments,
    MoreArgs = list(formula = formula, labels = labels)
  )
  names(arguments) <- expected
  support <- do.call(family$support, arguments)
  if (support[1] >= support[2]) refuse_formula(formula, "{.arg min} must be below {.arg max}.")
  list(name = name, support = support, family = show_code(formula[[3]][[1]]), arguments = arguments)
}

# `log_prior` is NULL if it was not given. A fit's `known` prior serves where these say nothing.
# Unless it must be `whole`, it may leave parameters out, and is NULL without any.
check_prior <- function(formulas, log_prior, start, shapes = NULL, known = NULL, whole = TRUE) {
  if (is.null(log_prior) && length(formulas) == 0 && is.null(known)) {
    return(
      if (whole) {
        fail("argument", "Give {.arg prior} as formulas, or {.arg log_prior} as a function.")
      }
    )
  }
  if (!is.null(log_prior) && !is.function(log_prior)) {
    refuse_argument("log_prior", "a function (formulas go in `prior`)", log_prior)
  }
  check_formulas(formulas, "prior", optional = TRUE)
  formulas <- c(list(), formulas)
  names(formulas) <- vapply(formulas, function(formula) toString(as.character(formula[[2]])), "")
  owners <- unlist(
    for_elements(stats::setNames(seq_along(formulas), names(formulas)), shapes, names(start))
  )
  parts <- unname(
    Map(prior_part, formulas[owners], as.character(names(owners)), list(names(start)))
  )
  labels <- vapply(parts, `[[`, "", "name")
  if (anyDuplicated(labels)) {
    fail("argument", "{.code {labels[anyDuplicated(labels)]}} is twice in {.arg prior}.")
  }
  if (is.null(log_prior)) {
    parts <- c(
      parts, Filter(function(part) part$name %in% setdiff(names(start), labels), known$parts)
    )
    log_prior <- known$log_prior
  }
  lacking <- setdiff(names(start), vapply(parts, `[[`, "", "name"))
  if (whole && is.null(log_prior) && length(lacking) > 0) {
    fail("argument", "{.arg prior} has no formula for {.code {lacking}}.")
  }
  if (!is.null(log_prior) && call_log_prior(log_prior, as.matrix(start)) == -Inf) {
    fail("argument", "{.arg log_prior} is -Inf at {.arg start} ({show_params(start)}).")
  }
  list(parts = parts, log_prior = log_prior)
}

# The user's bounds, narrowed to the supports of the formulas.
prior_space <- function(prior, space, start) {
  for (part in prior$parts) {
    name <- part$name
    if (start[[name]] <= part$support[1] || start[[name]] >= part$support[2]) {
      fail("argument", c(
        "{.arg start} must lie strictly inside the support of {.arg prior}.",
        x = "{.code {name}} is {start[[name]]}, and its prior runs from {part$support[1]} to
             {part$support[2]}."
      ))
    }
    space$lower[[name]] <- max(space$lower[[name]], part$support[1])
    space$upper[[name]] <- min(space$upper[[name]], part$support[2])
  }
  new_space(space$lower, space$upper)
}

# A function of a matrix of values, which gives the prior's log density for each column. That is of
# the values themselves, or with `in_search` of their points. NULL if there is nothing to add.
prior_function <- function(prior, space, in_search = FALSE) {
  if (is.null(prior) && !in_search) {
    return(NULL)
  }
  density <- function(values) {
    inside <- colSums(space$lower < values & values < space$upper) %in% nrow(values)
    values <- values[, inside, drop = FALSE]
    slopes <- if (in_search) {
      colSums(matrix(log_slopes(space, to_point(space, values)), nrow(values)))
    } else {
      0
    }
    replace(rep(-Inf, length(inside)), inside, slopes + prior_at(prior, values))
  }
  # A function of the user's may join any two parameters.
  structure(density, separable = is.null(prior$log_prior))
}

# For each column of `values`.
prior_at <- function(prior, values) {
  total <- if (is.null(prior$log_prior)) 0 else call_log_prior(prior$log_prior, values)
  for (part in prior$parts) {
    total <- total + do.call(
      prior_families[[part$family]]$density,
      c(list(values[part$name, ]), part$arguments, log = TRUE)
    )
  }
  unname(total)
}

call_log_prior <- function(log_prior, values) {
  set <- stats::setNames(numeric(nrow(values)), rownames(values))
  results <- vector("list", ncol(values))
  call_argument(function() {
    for (k in seq_along(results)) {
      set[] <<- values[, k]
      results[k] <<- list(log_prior(set))
    }
  }, "log_prior", show_params(set))
  is_sound <- lengths(results) == 1 & vapply(results, is.numeric, NA)
  is_sound[is_sound] <- (unlist(results[is_sound], use.names = FALSE) < Inf) %in% TRUE
  for (k in which(!is_sound)) {
    value <- results[[k]]
    set[] <- values[, k]
    fail("argument", c(
      "{.arg log_prior} must return one number, which may be -Inf.",
      x = "At {show_params(set)} it returned {describe(unname(value))}.",
      i = if (is.numeric(value) && length(value) > 1) "Add the terms up with {.fn sum}.",
      i = if (is.numeric(value) && anyNA(value)) {
        "Check the names that it reads, and give {.arg lower} or {.arg upper} for its domain."
      }
    ))
  }
  as.double(unlist(results, use.names = FALSE))
}
