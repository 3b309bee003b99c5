# How the core calls the user's own code: the functions of a function_model(), or an `advance`.

# Whether a function can depend on the values in one of its arguments. The shape of `x` is no value.
reads_argument <- function(f, position) {
  arguments <- formals(f)
  if (length(arguments) < position || "..." %in% names(arguments)[seq_len(position)]) {
    return(TRUE)
  }
  name <- names(arguments)[position]
  indirect <- c(
    "environment", "eval", "get", "get0", "mget", "match.call", "sys.call", "parent.frame",
    "UseMethod", "standardGeneric"
  )
  shapes <- c("nrow", "ncol", "NROW", "NCOL", "dim", "colnames", "dimnames")
  code <- as.call(c(quote(list), body(f), unname(as.list(arguments))))
  words <- all.names(code)
  # all.names() does not look into the defaults of a function within.
  any(words %in% c(indirect, "function")) || sum(words == name) > count_calls(code, shapes, name)
}

# How many times `name` is the only argument of one of `functions`.
count_calls <- function(code, functions, name) {
  parts <- Filter(is.call, as.list(code))
  hit <- length(code) == 2 && identical(code[[2]], as.name(name)) &&
    is.name(code[[1]]) && as.character(code[[1]]) %in% functions
  hit + sum(vapply(parts, count_calls, 0, functions, name))
}

# What the core needs to know of a function.
describe_function <- function(model, name, f, states, columns) {
  covariates <- covariate_names(model)
  is_staged <- identical(model$scheme, "rk4")
  reads <- function(position) !is.function(f) || reads_argument(f, position)
  list(
    name = name, f = f, states = states, columns = columns, width = length(columns),
    covariates = covariates, staged = name == "drift" && is_staged, reads_state = reads(1),
    moves = name %in% c("drift", "diffusion") && reads(1),
    reads_time = reads(2) || length(covariates) > 0 || is_staged
  )
}

# For those of a function_model(), in the order in which the core numbers their columns.
describe_functions <- function(model, states, series) {
  if (model$scheme %in% c("exponential", "auto") || length(c(model$random, model$advance)) > 0) {
    fail("model", "Only {.fn sde_model} takes {.arg random}, {.arg advance}, and the schemes
                   {.val exponential} and {.val auto}.")
  }
  describe_one <- function(name, columns) {
    describe_function(model, name, model$functions[[name]], states, columns)
  }
  Map(function(role, columns) {
    part <- describe_one(role, columns)
    derivative <- paste0(role, "_jacobian")
    jacobian <- if (!is.null(model$functions[[derivative]]) && !part$staged) {
      c(describe_one(derivative, states), list(rows = length(columns)))
    }
    c(part, list(jacobian = jacobian))
  }, function_roles, list(states, states, series, series))
}

# A node for each column of each function, under the name by which formulas read it.
call_forms <- function(graph, parts) {
  forms <- list()
  for (part in parts) {
    names <- vapply(part$columns, function(name) as.character(column_symbol(part$name, name)), "")
    forms[names] <- graph$call(part$reads_state, length(forms) + seq_along(names) - 1)
  }
  forms
}

# Adds the `functions` to a bound model. The `scales` of finite differences are how far one step's
# noise moves each state, or without any its initial sd.
bind_functions <- function(bound, model) {
  compiled <- bound$compiled
  count <- length(compiled$states)
  probe <- probe_points(bound, model)
  parts <- lapply(compiled$functions, c, list(withheld = !compiled$needs$dynamics))
  bound$functions <- list(parts = parts, scales = numeric(count), probe = probe, step = model$step)
  noise <- compiled$dynamics$diffusion
  sizes <- evaluate_nodes(bound, noise$nodes, t(probe$means), probe$when)
  scales <- sqrt(c(rowsum(c(sizes^2, numeric(count)), c(noise$row, seq_len(count)))) * model$step)
  quiet <- which(!is.finite(scales) | scales == 0)
  scales[quiet] <- constants_of(bound, compiled$initial_sds[quiet])
  bound$functions$scales <- replace(scales, !is.finite(scales), 0)
  unmoved <- if (length(quiet) > 0) intersect(unmoved_states(bound$functions), quiet)
  if (length(unmoved) > 0) {
    bound$compiled$unmoved <- unmoved
    bound$core <- core_of(bound$compiled)
  }
  bound
}

# The states that one step from the probe's points leaves as they are, to single precision. See
# `unmoved` in src/model/equations.h. A fault in the code is left for a run to report.
unmoved_states <- function(functions) {
  part <- functions$parts$advance %||% functions$parts$drift
  x <- functions$probe$x
  if (!part$reads_state) x <- x[1, , drop = FALSE]
  value <- tryCatch(
    suppressWarnings(call_at_probe(part, x, functions)),
    implicitpf_error_function = function(error) NaN
  )
  change <- if (part$name == "advance") value - x else value * functions$step
  unname(which(colSums(abs(change) <= 2^-23 * abs(x)) == nrow(x)))
}

call_at_probe <- function(part, points, functions) {
  when <- c(functions$probe$t, functions$step, rep(1, 3 * length(part$covariates)))
  call_for_core(part, points, when, functions$probe$params)
}

# See `Function` in src/expr/functions.h. Along a short line a polynomial leaves only rounding. The
# line spans dozens of single precision's steps, and uneven points keep out of time with those.
measure_rounding <- function(part, functions) {
  x <- functions$probe$x[1, ]
  scales <- ifelse(functions$scales > 0, functions$scales, ifelse(x == 0, 1, abs(x)))
  along <- sin(1:24)
  reach <- max(1, 1e-5 * abs(x) / scales) / 4
  points <- t(x + outer(reach * scales * (1 + sin(seq_along(x))^2) / 2, along + 1.2))
  values <- matrix(call_at_probe(part, points, functions), length(along))
  values <- values[, is.finite(colSums(values)), drop = FALSE]
  residuals <- qr.resid(qr(outer(along, 0:9, `^`)), values)
  shares <- sqrt(colMeans(residuals^2)) / apply(values, 2, stats::sd)
  # A value that hardly changes along the line says nothing, and double precision needs no help.
  rounding <- reach * max(0, shares[shares < 0.3 & shares > 1e-9], na.rm = TRUE)
  rounding / c(1, max(1, abs(x) / scales))
}

# Such rounding makes a likelihood rough, which its fourth differences over a short line show.
with_rounding_error <- function(likelihood, model, values) {
  if (!calls_user_code(model$compiled) || likelihood$is_noisy || likelihood$error > 0) {
    return(likelihood)
  }
  found <- log_lik_at(likelihood, outer(values, 1 + 1e-4 * (-3:3)))
  error <- sqrt(mean(diff(found, differences = 4)^2) / 70)
  if (is.finite(error)) replace(likelihood, "error", error) else likelihood
}

# The core's way in: see `Occasion` in src/expr/functions.h. Under "rk4" the drift that it gets is
# the mean slope of the stages.
call_for_core <- function(part, points, when, params) {
  at <- function(points, stage) {
    before <- 2 + stage * (length(when) - 2) / 3
    params[part$covariates] <- when[before + seq_along(part$covariates)]
    params[part$covariates[part$withheld]] <- NA
    c(call_model_function(part, points, when[1] + stage * when[2] / 2, params, when[2]))
  }
  first <- at(points, 0)
  if (!part$staged || when[2] == 0) {
    return(first)
  }
  second <- at(points + when[2] / 2 * first, 1)
  third <- at(points + when[2] / 2 * second, 1)
  (first + 2 * (second + third) + at(points + when[2] * third, 2)) / 6
}

call_guarded <- function(f, name, x, t, params) {
  withCallingHandlers(
    f(x, t, params),
    error = function(error) {
      fail("function", c(
        "The function {.arg {name}} failed at {.code t = {show_some(t)}}.",
        x = verbatim(conditionMessage(error)),
        i = "It was given a matrix {.arg x} with {nrow(x)} row{?s} and the column{?s}
             {.field {colnames(x)}}, and {.arg params} as a named vector."
      ), .call = call(name))
    },
    warning = muffle_nan
  )
}

# `points` holds the matrix of states, which is one row of NaN for a function that does not read
# them. Only `advance` gets `dt`.
call_model_function <- function(part, points, t, params, dt = part$step) {
  count <- length(points) %/% length(part$states)
  attributes(points) <- list(
    dim = c(count, length(part$states)), dimnames = list(NULL, part$states)
  )
  f <- function_of(part, dt)
  value <- call_guarded(f, part$name, points, t, params)
  shape <- c(part$rows %||% count, part$width)
  exact <- is.numeric(value) && identical(dim(value), shape)
  if (exact) value else reshape_result(value, shape, part)
}

# The other forms that leave no doubt.
reshape_result <- function(value, shape, part) {
  if (is.data.frame(value)) value <- as.matrix(value)
  fits <- if (length(dim(value)) > 1) {
    identical(unname(dim(value)), shape)
  } else {
    (length(value) == prod(shape) && any(shape == 1)) ||
      (length(value) == 1 && !part$reads_state && is.null(part$rows))
  }
  if (!fits || !(is.numeric(value) || is.logical(value))) {
    fail("function", c(
      "{.arg {part$name}} must return a numeric matrix with {shape[1]} row{?s} and {shape[2]}
       column{?s}, not {describe(value)}.",
      i = if (is.null(part$rows)) "It needs a row for each row of {.arg x}.",
      i = if (length(value) == 1 && is.null(part$rows) && part$reads_state) {
        "One number serves only where it is plain that {.arg x} is not used, which it is not with
         {.code ...} or a function within."
      },
      i = "The columns are for {show_some(part$columns)}."
    ), .call = call(part$name))
  }
  rep_len(as.double(value), prod(shape))
}
