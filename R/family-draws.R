# Draws observations given the states, for simulate() and predict().

# A column for each series, NA where the states are or where an argument is out of range. Drawing
# by inversion keeps this off R's random stream.
draw_observations <- function(bound, states, data, rows, seed) {
  compiled <- bound$compiled
  values <- evaluate_arguments(bound, states, data, rows)
  columns <- lapply(seq_along(values), function(index) {
    part <- compiled$observations[[index]]
    arguments <- values[[index]]
    size <- length(part$series)
    uniforms <- core_uniforms(seed, index, length(rows) * size)
    if (part$family == "mvnormal") {
      block <- match(part$series, compiled$series)
      normals <- matrix(stats::qnorm(uniforms), ncol = size, byrow = TRUE)
      draws <- arguments + normals %*% chol(bound$covariance[block, block])
    } else {
      draws <- as.matrix(draw_scalar(observation_families[[part$family]], uniforms, arguments))
    }
    draws[!is.finite(draws) | is.na(states[, 1])] <- NA
    lapply(seq_len(size), function(j) draws[, j])
  })
  stats::setNames(do.call(c, columns), compiled$series)
}

# Whether each row of arguments is one that the family takes. mvnormal() has no `family`.
in_range <- function(family, arguments) {
  allowed <- sub("count", "non_negative", family$arguments %||% rep("real", ncol(arguments)))
  Reduce(`&`, lapply(seq_along(allowed), function(j) ranges[[allowed[j]]]$holds(arguments[, j])))
}

draw_scalar <- function(family, uniforms, arguments) {
  columns <- lapply(seq_len(ncol(arguments)), function(j) arguments[, j])
  valid <- in_range(family, arguments)
  draws <- rep(NA_real_, length(uniforms))
  draws[valid] <- do.call(family$draw, lapply(c(list(uniforms), columns), `[`, valid))
  draws
}

warn_of_undefined <- function(observations, alive, model, times) {
  for (index in seq_along(model$observations)) {
    series <- model$compiled$observations[[index]]$series
    undefined <- alive & !stats::complete.cases(observations[series])
    if (any(undefined)) {
      return(caution("failures", c(
        "{show_share(mean(undefined))} of the draws of {.field {series}} are NA, the first at time
         {show_some(times[undefined][1])}.",
        x = "An argument was out of range in {.code {show_code(model$observations[[index]])}}."
      )))
    }
  }
}
