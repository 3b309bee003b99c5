# Compiles the events and the resets into one step that takes no time. It reads their amounts and
# flags after the covariates, and the schedule sets those of one event, or the resets, at a time.

# The names of a section that each of `names` stands for: itself, or the elements of that base.
named_elements <- function(section, names) {
  lapply(names, function(name) which(section$name == name | section$base == name))
}

# For each state that is reset, its number and that of its `series`, or 0 for every row.
find_resets <- function(reset, sections) {
  labels <- rlang::names2(reset)
  series <- named_elements(sections$observations, reset)
  by_series <- nzchar(labels) & lengths(series) > 0
  names <- ifelse(by_series, labels, reset)
  states <- named_elements(sections$dynamics, names)
  series[!by_series] <- 0L
  for (i in which(lengths(states) == 0)) {
    valid <- c(sections$dynamics$base, if (nzchar(labels[i])) sections$observations$base)
    fail("model", c(
      "{.code {names[i]}} in {.arg reset} is not a state.", suggest(names[i], unique(valid))
    ))
  }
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
  values <- lapply(seq_along(model$events), function(k) {
    section <- expand_section(model$events[[k]], model$index, "x ~ x + dose")
    target <- match_states(section, context$sections$dynamics$name, "formulas in one event")
    amount <- stats::setNames(flag(k), names(model$events)[k])
    unlist(context$each_formula(section, function(scope, places) {
      value <- parse_plain(scope$formula[[3]], c(scope, list(own = amount)))
      after[target[places]] <<- graph$node("select", amount, value, after[target[places]])
      value
    }))
  })
  resets <- find_resets(model$reset, context$sections)
  triggers <- unique(resets$series)
  for (k in seq_along(triggers)) {
    emptied <- resets$state[resets$series == triggers[k]]
    after[emptied] <- graph$node("select", flag(length(values) + k), zero_node, after[emptied])
  }
  list(
    after_events = if (length(values) + length(triggers) > 0) after, event_values = values,
    triggers = as.integer(triggers), reset_states = unique(resets$state)
  )
}
