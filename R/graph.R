# The expression graph as a table of nodes, which the core simplifies, differentiates and compiles.
# A node is its position in the table, and its operands come before it.

# What a node can depend on, from least to most.
depends <- c(params = 0L, time = 1L, state = 2L)

leaf_depends <- c(
  constant = 0L, param = 0L, time = 1L, covariate = 1L, datum = 1L, precision = 1L, state = 2L,
  noise = 2L
)

new_graph <- function() {
  ops <- character()
  first <- second <- third <- level <- integer()
  values <- numeric()
  size <- 0L

  add <- function(op, operands, value, depends_on) {
    force(operands) # which may add nodes
    size <<- size + 1L
    ops[size] <<- op
    first[size] <<- operands[1]
    second[size] <<- operands[2]
    third[size] <<- operands[3]
    values[size] <<- value
    level[size] <<- depends_on
    size
  }

  list(
    # `value` is a constant's value, or an input's index among its kind, counted from 0.
    leaf = function(op, value) add(op, integer(3), value, leaf_depends[[op]]),
    node = function(op, ...) {
      operands <- c(...)
      add(op, c(operands, 0L, 0L), 0, max(level[operands]))
    },
    # A column of a function_model(). Its operand only shows what it depends on.
    call = function(reads_state, column) {
      input <- if (reads_state) "state" else "time"
      operand <- add(input, integer(3), 0, leaf_depends[[input]])
      add(if (reads_state) "call" else "shared_call", c(operand, 0L, 0L), column, level[operand])
    },
    level = function(nodes) level[nodes],
    is_zero = function(node) ops[node] == "constant" && identical(values[node], 0),
    table = function() list(op = ops, a = first, b = second, c = third, value = values)
  )
}
