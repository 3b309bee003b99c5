# The expression graph as a table of nodes, which the core simplifies, differentiates and compiles.
# A node is its position in the table, and its operands come before it. Every builder takes vectors
# of nodes and recycles them, so that an indexed formula is parsed once.

zero_node <- 1L
one_node <- 2L

# What a node can read besides the parameters, as bits. A random effect is a state to the core.
input_kinds <- c(
  constant = 0L, param = 0L, time = 1L, covariate = 2L, datum = 4L, whitening = 4L, effect = 8L,
  state = 16L, noise = 32L, step_length = 64L
)

new_graph <- function() {
  ops <- c("constant", "constant")
  first <- second <- third <- c(zero_node, zero_node)
  kinds <- c(0L, 0L)
  values <- c(0, 1)

  add <- function(op, a, b, c, value, kind) {
    force(kind) # which may add nodes
    nodes <- length(ops) + seq_along(kind)
    ops[nodes] <<- op
    first[nodes] <<- a
    second[nodes] <<- b
    third[nodes] <<- c
    values[nodes] <<- value
    kinds[nodes] <<- kind
    nodes
  }

  # `value` is a constant's value, or an input's index among its kind, counted from 0.
  leaf <- function(op, value, kind = op) {
    add(op, zero_node, zero_node, zero_node, value, rep.int(input_kinds[[kind]], length(value)))
  }

  node <- function(op, a, b = zero_node, c = zero_node) {
    force(list(a, b, c))
    add(op, a, b, c, 0, bitwOr(bitwOr(kinds[a], kinds[b]), kinds[c]))
  }

  list(
    leaf = leaf, node = node,
    # Columns of the user's own code.
    call = function(reads_state, columns) {
      if (reads_state) leaf("call", columns, "state") else leaf("shared_call", columns, "time")
    },
    reads = function(nodes, which = names(input_kinds)) {
      force(nodes)
      bitwAnd(kinds[nodes], sum(unique(input_kinds[which]))) > 0
    },
    is_zero = function(nodes) {
      force(nodes)
      ops[nodes] == "constant" & values[nodes] %in% 0
    },
    table = function() list(op = ops, a = first, b = second, c = third, value = values)
  )
}

# Hands out the inputs of one `kind` that follow the first `count`.
new_inputs <- function(graph, kind, count = 0L) {
  take <- function(more) {
    count <<- count + more
    graph$leaf(kind, count - rev(seq_len(more)))
  }
  list(take = take, count = function() count)
}

moving_kinds <- c("state", "effect")
random_kinds <- c(moving_kinds, "noise")
# What exists only within a step.
stepping_kinds <- c("noise", "step_length")

# The sum of the nodes in each group, from 1 to `count`. Pairs keep the graph shallow.
sum_by <- function(graph, nodes, groups, count) {
  nodes <- nodes[order(groups)]
  groups <- sort.int(groups)
  repeat {
    even <- which((seq_along(groups) - match(groups, groups)) %% 2 == 1)
    if (length(even) == 0) {
      return(replace(rep(zero_node, count), groups, nodes))
    }
    nodes[even - 1] <- graph$node("add", nodes[even - 1], nodes[even])
    nodes <- nodes[-even]
    groups <- groups[-even]
  }
}

# For each node of the table, whether any of `nodes` depends on it.
reached_from <- function(table, nodes) {
  seen <- logical(length(table$op))
  while (length(nodes) > 0) {
    seen[nodes] <- TRUE
    nodes <- unique(c(table$a[nodes], table$b[nodes], table$c[nodes]))
    nodes <- nodes[!seen[nodes]]
  }
  seen
}

# Copies of `nodes` in which the state numbered i is `states[i]`.
substitute_states <- function(graph, nodes, states) {
  substitute_leaves(graph, nodes, moving_kinds, function(op, value) states[value + 1])
}

# Copies of `nodes` in which the leaves of some `kinds` are `replace(op, value)`.
substitute_leaves <- function(graph, nodes, kinds, replace) {
  table <- graph$table()
  copy <- seq_along(table$op)
  waiting <- which(reached_from(table, nodes) & graph$reads(copy, kinds))
  leaves <- waiting[table$op[waiting] %in% c(kinds, "state")]
  copy[waiting] <- NA
  copy[leaves] <- replace(table$op[leaves], table$value[leaves])
  while (anyNA(copy)) {
    waiting <- which(is.na(copy))
    operands <- lapply(table[c("a", "b", "c")], function(operand) copy[operand[waiting]])
    ready <- !is.na(operands$a + operands$b + operands$c)
    copy[waiting[ready]] <- graph$node(
      table$op[waiting[ready]], operands$a[ready], operands$b[ready], operands$c[ready]
    )
  }
  copy[nodes]
}
