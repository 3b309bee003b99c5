# Families that a formula builds: those with a vector of arguments, and those around another family.
# A `spec` has the `name`, and any `count` of that vector or `inner` spec. family_from() makes it an
# entry as in families.R.

built_families <- list(
  categorical = list(arguments = "probs", vector = "probs"),
  ordinal = list(arguments = c("location", "cuts"), vector = "cuts"),
  zero_inflated = list(arguments = c("distribution", "prob")),
  rounded = list(arguments = c("distribution", "lower"), defaults = list(lower = -Inf))
)

family_from <- function(spec) {
  inner <- if (!is.null(spec$inner)) family_from(spec$inner)
  switch(spec$name,
    categorical = categorical_family(spec$count),
    ordinal = ordinal_family(spec$count),
    zero_inflated = zero_inflated_family(inner),
    rounded = rounded_family(inner),
    observation_families[[spec$name]]
  )
}

# The `spec` of the call to a family, and the code that is `given` for each of its arguments.
read_family <- function(code, scope, among = c(observation_families, built_families),
                        also = other_families) {
  formula <- scope$formula
  entry <- find_family(code, among, formula, also)
  name <- as.character(code[[1]])
  if (!name %in% names(built_families)) {
    labels <- names(entry$arguments)
    given <- match_arguments(code, labels, formula)
    if (isTRUE(entry$needs_names) && !all(labels %in% names(code))) {
      refuse_formula(formula, c(
        "{.fn {name}} needs the names of its arguments, {.arg {labels}}.",
        i = "R's own functions take them in another order."
      ))
    }
    return(list(spec = list(name = name), given = given))
  }
  given <- match_arguments(code, entry$arguments, formula, entry$defaults)
  if (!is.null(entry$vector)) {
    vector <- vector_elements(given[[length(given)]], scope)
    spec <- list(name = name, count = length(vector))
    return(list(spec = spec, given = c(given[-length(given)], vector)))
  }
  suits <- function(family) {
    is_continuous <- !is.null(family$tails) && family$support != "share"
    if (name == "rounded") is_continuous else family$support %in% c("count", "positive")
  }
  inner <- read_family(given[[1]], scope, Filter(suits, observation_families), NULL)
  list(spec = list(name = name, inner = inner$spec), given = c(inner$given, given[2]))
}

# The code for each element of c(...), or of a parameter or a constant that is a vector.
vector_elements <- function(code, scope) {
  name <- if (is.name(code)) as.character(code) else ""
  count <- length(scope$model$shapes[[name]][[1]] %||% scope$model$constants[[name]])
  if (count > 1) lapply(seq_len(count), function(k) call("[", code, k)) else elements(code)
}

numbered <- function(base, count) lapply(paste0(base, seq_len(count)), as.name)

fold_with <- function(operator, parts) Reduce(function(a, b) call(operator, a, b), parts)

# The one of `choices` whose place is y.
chosen_by_datum <- function(choices) {
  Reduce(
    function(k, rest) bquote(ifelse(y == .(k), .(choices[[k]]), .(rest))),
    seq_along(choices), 0, right = TRUE
  )
}

# For values from 1 on. `below(...)` has a column for the probability of each but the last, or less.
category_family <- function(count, below, ...) {
  cdf <- function(y, arguments, ...) {
    places <- cbind(seq_along(y), pmin(pmax(y, 0), count) + 1)
    share <- cbind(0, do.call(below, arguments), 1)[places]
    if (list(...)$lower.tail) log(share) else log1p(-share)
  }
  list(
    ..., support = "count", categories = count,
    draw = function(u, ...) 1 + rowSums(u > below(...)),
    score = function(datum, ...) count_score(datum, cdf, unname(list(...)))
  )
}

# As in sample(), the probabilities are scaled to add up to 1.
categorical_family <- function(count) {
  probs <- numbered("prob", count)
  total <- fold_with("+", probs)
  own <- bquote(log(.(chosen_by_datum(probs)) / .(total)))
  weighted <- fold_with("+", Map(function(k, prob) call("*", k, prob), seq_len(count), probs))
  category_family(
    count,
    below = function(...) {
      sums <- do.call(cbind, Reduce(`+`, list(...), accumulate = TRUE))
      sums[, -count, drop = FALSE] / sums[, count]
    },
    arguments = stats::setNames(rep("non_negative", count), probs),
    log_density = bquote(ifelse(.(as.call(c(quote(pmin), probs))) >= 0, .(own), undefined)),
    informed = lapply(probs, function(prob) bquote(sqrt(.(prob) / .(total)))),
    information = as.list(rep(4, count)), deviance = bquote(-2 * .(own)),
    centre = bquote(.(weighted) / .(total))
  )
}

# P(y <= k) is plogis(cuts[k] - location). A difference of two is a product, which keeps its digits.
ordinal_family <- function(count) {
  cuts <- numbered("cut", count)
  rising <- Map(function(low, high) call("<", low, high), cuts[-count], cuts[-1])
  own <- fill_in(
    quote(log(plogis(high - location)) + log(plogis(location - low)) + log(-expm1(low - high))),
    low = chosen_by_datum(c(-Inf, cuts)), high = chosen_by_datum(c(cuts, Inf))
  )
  above <- lapply(cuts, function(cut) bquote(plogis(location - .(cut))))
  category_family(
    count + 1, below = function(location, ...) stats::plogis(cbind(...) - location),
    arguments = stats::setNames(rep("real", count + 1), c("location", cuts)),
    log_density = bquote(ifelse(.(fold_with("&", c(1, rising))), .(own), undefined)),
    informed = lapply(cuts, function(cut) bquote(location - .(cut))),
    information = Map(
      function(k, share) bquote(ifelse(y == .(k) | y == .(k + 1), .(share) * (1 - .(share)), 0)),
      seq_len(count), above
    ),
    deviance = bquote(-2 * .(own)), centre = fold_with("+", c(1, above))
  )
}

informed_of <- function(family) family$informed %||% lapply(names(family$arguments), as.name)

# For a function of `leading` values and then a family's arguments, of which the last is a
# wrapper's.
inner_call <- function(f, leading, arguments) {
  do.call(f, c(leading, unname(utils::head(arguments, -1))))
}

zero_inflated_family <- function(inner) {
  is_count <- inner$support == "count"
  own <- bquote(log1p(-zero) + .(inner$log_density))
  at_zero <- if (is_count) bquote(log(zero + exp(.(own)))) else quote(log(zero))
  share <- bquote(ifelse(y == 0, .(if (is_count) bquote(exp(.(own) - .(at_zero))) else 0), 1))
  weigh <- function(part) bquote(ifelse(.(share) > 0, .(share) * .(part), 0))
  list(
    arguments = c(inner$arguments, zero = "probability"),
    support = if (is_count) "count" else "non_negative",
    log_density = bquote(
      ifelse(zero >= 0 & zero <= 1, ifelse(y == 0, .(at_zero), .(own)), undefined)
    ),
    informed = c(informed_of(inner), quote(asin(sqrt(zero)))),
    information = c(lapply(inner$information, weigh), 4),
    deviance = bquote(ifelse(y == 0, -2 * .(at_zero), .(inner$deviance))),
    centre = inner$centre, expected = bquote((1 - zero) * .(inner$expected %||% inner$centre)),
    uniforms = 1 + (inner$uniforms %||% 1),
    draw = function(u, ...) inner_call(inner$draw, NULL, list(...)) * (u >= ...elt(...length())),
    score = function(datum, ...) {
      score <- inner_call(inner$score, list(datum), list(...))
      passed <- ifelse(datum$y == 0, datum$u, 1)
      score_from_tails(function(lower) {
        own <- stats::pnorm(score, lower.tail = lower, log.p = TRUE)
        log_blend(own, log(if (lower) passed else 1 - passed), ...elt(...length()))
      })
    }
  )
}

# Each mass comes from the tail that it lies in. An sd of 0 puts it all on one value.
rounded_family <- function(inner) {
  least <- if (inner$support == "real") -Inf else 0
  tail_at <- function(side, shift) {
    fill_in(inner$tails[[side]], q = bquote(pmax(y + .(shift), .(least))))
  }
  mass <- function(side, shift) {
    fill_in(
      quote(ifelse(near == -Inf, -Inf, near + log(-expm1(far - near)))),
      near = tail_at(side, shift), far = tail_at(side, -shift)
    )
  }
  between <- bquote(ifelse(y > .(inner$centre), .(mass("upper", -0.5)), .(mass("lower", 0.5))))
  # A positive family's information is about the logarithm of its centre.
  scale <- if (least == 0) bquote(.(inner$centre)^2) else 1
  own <- inner$information$location %||% inner$information[[1]]
  information <- bquote(1 / (.(scale) / .(own) + 1 / 12))
  gap <- bquote(ifelse(y == lower, pmax(.(inner$centre) - y, 0), .(inner$centre) - y))
  arguments <- replace(inner$arguments, names(inner$arguments) == "sd", "non_negative")
  list(
    arguments = c(arguments, lower = "floor"), support = "whole",
    log_density = bquote(
      ifelse(y < lower, -Inf, ifelse(y == lower, .(tail_at("lower", 0.5)), .(between)))
    ),
    informed = list(inner$centre), information = list(information),
    deviance = bquote(.(gap)^2 * .(information)),
    centre = inner$centre, expected = inner$expected,
    draw = function(u, ...) {
      pmax(round(inner_call(inner$draw, list(u), list(...))), ...elt(...length()))
    },
    score = function(datum, ...) {
      at <- function(y) inner_call(inner$score, list(list(y = pmax(y, least))), list(...))
      ends <- list(at(datum$y - 0.5), at(datum$y + 0.5))
      ends[[1]][datum$y == ...elt(...length())] <- -Inf
      score_from_tails(function(lower) {
        tails <- lapply(ends, stats::pnorm, lower.tail = lower, log.p = TRUE)
        log_blend(tails[[1]], tails[[2]], datum$u)
      })
    }
  )
}
