# Compiles dose(), for src/model/doses.h.
#
# After the flags of the events and the resets, a step reads a record's `.ss` and `.ii`, and then
# for each dosing event its last few doses. Each has a time, an amount, a `.rate`, and the
# covariates of its record that dose() reads.

dose_slots <- 6L

# The columns that nonmem_data() adds to a table. `.reset` is an event of every model with a dose().
dose_columns <- c(".rate", ".ss", ".ii")

# Besides NONMEM's own codes, those of a table without `.rate`, which takes whatever the model
# gives, and of a constant infusion, whose amount is its rate.
rate_codes <- c(bolus = 0, rate = -1, duration = -2, model = -3, constant = -4)

is_dose <- function(formula) is_call_to(formula[[3]], "dose")

has_doses <- function(model) any(vapply(unlist(model$events), is_dose, NA))

dose_arguments <- function(scope, context) {
  usual <- list(fraction = 1, delay = NULL, duration = NULL, rate = NULL)
  given <- match_arguments(scope$formula[[3]], names(usual), scope$formula, usual)
  given <- given[lengths(given) > 0]
  is_delayed <- !is.null(given$delay)
  given$delay <- given$delay %||% 0
  ranges <- ifelse(stats::setNames(nm = names(given)) == "rate", "positive", "non_negative")
  nodes <- parse_arguments(given, ranges, scope, context)
  if (any(scope$graph$reads(unlist(nodes), "state"))) {
    refuse_formula(scope$formula, "The arguments of {.fn dose} cannot use a state.")
  }
  c(nodes, list(is_delayed = is_delayed))
}

# `parts` has the arguments and the `state` of each dose() of one event, whose inputs begin at
# `first`. Gives the `doses` for the core, and what the schedule needs to know.
compile_dose_event <- function(parts, first, graph) {
  arguments <- c("fraction", "delay", "duration", "rate")
  nodes <- unlist(lapply(parts, `[`, arguments))
  read <- inputs_of(graph$table(), nodes, "covariate")
  inputs <- matrix(
    graph$leaf("covariate", first + seq_len(dose_slots * (3 + length(read))) - 1), ncol = dose_slots
  )
  doses <- lapply(parts, function(part) {
    slots <- lapply(seq_len(dose_slots), function(k) {
      own <- lapply(part[intersect(arguments, names(part))], function(nodes) {
        substitute_leaves(graph, nodes, c("covariate", "time"), function(op, value) {
          inputs[ifelse(op == "time", 1, 3 + match(value + 1, read)), k]
        })
      })
      build <- function(template) {
        given <- list(time = inputs[1, k], amount = inputs[2, k], code = inputs[3, k])
        nodes <- parse_template(bquote(ifelse(amount == 0, 0, .(template))), c(own, given), graph)
        rep_len(nodes, length(part$state))
      }
      by_rate <- if (is.null(own$rate)) 0 else quote(fraction * amount / rate)
      by_duration <- if (is.null(own$duration)) by_rate else quote(duration)
      cbind(
        build(bquote(ifelse(code == .(rate_codes[["constant"]]), 1, fraction) * amount)),
        build(quote(time + pmax(delay, 0))),
        build(bquote(ifelse(
          code > 0, fraction * amount / code,
          ifelse(code == 0, 0, ifelse(code == -1, .(by_rate), .(by_duration)))
        )))
      )
    })
    lapply(seq_along(part$state), function(i) {
      of <- function(j) vapply(slots, `[`, 0L, i, j)
      list(state = part$state[i], amounts = of(1), starts = of(2), durations = of(3))
    })
  })
  all_give <- function(name) all(vapply(parts, function(part) !is.null(part[[name]]), NA))
  list(
    doses = do.call(c, doses), read = read, width = length(inputs),
    gives = c(rate = all_give("rate"), duration = all_give("duration")),
    spreads = any(c("rate", "duration") %in% unlist(lapply(parts, names))),
    is_delayed = any(vapply(parts, `[[`, NA, "is_delayed"))
  )
}

# `by_event` has the parts of each event, and `count` is that of the inputs so far.
compile_doses <- function(by_event, flags, count, graph) {
  shared <- list(
    steady = graph$leaf("covariate", count), interval = graph$leaf("covariate", count + 1)
  )
  count <- count + 2
  doses <- dosing <- NULL
  for (k in which(lengths(by_event) > 0)) {
    event <- compile_dose_event(by_event[[k]], count, graph)
    doses <- c(doses, lapply(event$doses, c, shared, flag = flags[k]))
    dosing <- c(dosing, list(c(event[names(event) != "doses"], event = k)))
    count <- count + event$width
  }
  list(doses = doses, dosing = dosing)
}
