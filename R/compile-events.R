# Compiles the events and the resets into one step that takes no time. After the covariates it reads
# a flag for each event, their amounts, and a flag for each kind of reset. The schedule sets those
# of one event, or the resets, at a time.

# The names of a section that each of `names` stands for: itself, or the elements of that base.
named_elements <- function(section, names) {
  lapply(names, function(name) which(section$name == name | section$base == name))
}

# For each state that is reset, its number and that of its `series`, or 0 for every row.
find_resets <- function(reset, sections) {
  labels <- rlang::names2(reset)
  by_series <- nzchar(labels)
  names <- ifelse(by_series, labels, reset)
  states <- named_elements(sections$dynamics, names)
  series <- replace(named_elements(sections$observations, reset), !by_series, 0L)
  refuse <- function(name, role, section) {
    fail("model", c(
      "{.code {name}} in {.arg reset} is not {role}.", suggest(name, unique(section$base)),
      i = if (any(by_series)) 'An entry is a state, or has the form {.code state = "observation"}.'
    ))
  }
  for (name in names[lengths(states) == 0]) refuse(name, "a state", sections$dynamics)
  for (name in reset[lengths(series) == 0]) refuse(name, "an observation", sections$observations)
  for (i in which(lengths(series) != 1 & lengths(series) != lengths(states))) {
    fail("model", "In {.arg reset}, {.code {labels[i]}} and {.code {reset[[i]]}} must have as many
                   elements.")
  }
  list(state = unlist(states), series = unlist(Map(rep_len, series, lengths(states))))
}

compile_events <- function(context) {
  graph <- context$graph
  model <- context$model
  after <- context$state_nodes
  flag <- function(k) graph$leaf("covariate", length(model$covariates) + k - 1)
  events <- c(if (has_doses(model)) list(.reset = NULL), model$events)
  count <- length(events)
  dosing <- vector("list", count)
  parts <- lapply(seq_len(count), function(k) {
    if (is.null(events[[k]])) {
      states <- seq_along(context$restarts)
      after[states] <<- graph$node("select", flag(k), context$restarts, after[states])
      return(list(value = context$restarts))
    }
    section <- expand_section(events[[k]], model$index, "x ~ x + dose")
    target <- match_states(section, context$sections$dynamics$name, "formulas in one event")
    amount <- stats::setNames(flag(count + k), names(events)[k])
    gather(context$each_formula(section, function(scope, places) {
      if (is_dose(scope$formula)) {
        part <- dose_arguments(scope, context)
        dosing[[k]] <<- c(dosing[[k]], list(c(part, list(state = target[places]))))
        return(list(value = unlist(part[names(part) != "is_delayed"], use.names = FALSE)))
      }
      value <- parse_plain(scope$formula[[3]], c(scope, list(own = amount)))
      value <- rep_len(value, length(places))
      after[target[places]] <<- graph$node("select", flag(k), value, after[target[places]])
      reads <- names(amount) %in% all.vars(scope$formula[[3]])
      list(value = value, sized = value[reads], sized_states = target[places][reads])
    }))
  })
  resets <- find_resets(model$reset, context$sections)
  triggers <- unique(resets$series)
  for (k in seq_along(triggers)) {
    emptied <- resets$state[resets$series == triggers[k]]
    after[emptied] <- graph$node("select", flag(2 * count + k), zero_node, after[emptied])
  }
  inputs <- length(model$covariates) + 2 * count + length(triggers)
  doses <- if (has_doses(model)) compile_doses(dosing, flag(seq_len(count)), inputs, graph)
  list(
    events = as.character(names(events)), doses = as.list(doses$doses), dosing = doses$dosing,
    after_events = if (count + length(triggers) > 0) after, event_parts = parts,
    triggers = as.integer(triggers), reset_states = unique(resets$state)
  )
}

# For each event, whether an amount of 0 changes the state, as it does in `x ~ level`. Its formulas
# that read the amount are tried on states of very different sizes, as they may hold a cap or a
# floor. An amount that gives no number cannot be meant.
acts_at_zero <- function(compiled, param_count) {
  if (length(compiled$events) == 0) {
    return(logical())
  }
  generic <- function(count) 0.3 + (seq_len(count) * 0.618) %% 0.5
  states <- outer(10^c(-6, 0, 6), generic(compiled$state_count))
  derived <- vapply(compiled$derived, function(part) part$size^2, 0)
  bound <- new_binding(compiled, generic(param_count + sum(derived)))
  inputs <- c(generic(length(compiled$covariates)), numeric(2 * length(compiled$events)))
  when <- list(clock = 1, covariates = as.matrix(inputs))
  vapply(compiled$event_parts, function(part) {
    if (length(part$sized) == 0) {
      return(FALSE)
    }
    after <- evaluate_nodes(bound, part$sized, states, when)
    moves <- abs(after / states[, part$sized_states, drop = FALSE] - 1) > 1e-9
    all(is.finite(after)) && all(rowSums(moves) > 0)
  }, NA)
}
