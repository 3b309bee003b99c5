# Draws observations given the states, for simulate() and predict().

# A vector for each series, NA where the states are or where an argument is out of range. `states`
# and `when` are as for evaluate_nodes(). Drawing by inversion keeps this off R's random stream. The
# points come in runs of `counts`, each of which draws from a stream of its own name.
draw_observations <- function(bound, states, when, seed, streams, counts = nrow(states)) {
  parts <- bound$compiled$observations
  draws <- vector("list", length(bound$compiled$series))
  count <- sum(counts)
  leading <- if (is.list(states)) states[[1]] else states[, 1]
  lost <- if (anyNA(leading)) is.na(leading)
  # All at once, as the columns of a user's function come from one call.
  nodes <- lapply(parts, function(part) cbind(part$arguments, part$limits))
  owner <- rep(seq_along(parts), vapply(nodes, ncol, 0L))
  sizes <- vapply(nodes, nrow, 0L)[owner]
  evaluated <- evaluate_nodes(bound, unlist(nodes), states, when, sizes = sizes)
  for (index in seq_along(parts)) {
    part <- parts[[index]]
    size <- length(part$place)
    uniforms <- function(k) {
      drawn <- core_named_uniforms(seed, paste(streams, index, k), counts * size)
      if (size == 1) drawn else `dim<-`(matrix(drawn, ncol = size, byrow = TRUE), NULL)
    }
    values <- evaluated[owner == index]
    arguments <- values[seq_len(ncol(part$arguments))]
    drawn <- switch(part$family,
      log_density = rep(NA_real_, count * size),
      exact = arguments[[1]],
      mvnormal = arguments[[1]] + c(correlated_errors(bound, part, uniforms(1), when)),
      draw_scalar(family_from(part$spec), uniforms, arguments)
    )
    if (!is.null(part$limits)) {
      limits <- stats::setNames(values[-seq_along(arguments)], colnames(part$limits))
      drawn <- pmin(pmax(drawn, limits$lower %||% -Inf), limits$upper %||% Inf)
    }
    if (!is.finite(sum(drawn))) drawn[!is.finite(drawn)] <- NA
    if (any(lost)) drawn[lost] <- NA
    if (size > 1) dim(drawn) <- c(count, size)
    draws[part$place] <- if (size > 1) matrix_columns(drawn) else list(drawn)
  }
  draws
}

check_drawable <- function(model, verb) {
  for (part in model$compiled$observations) {
    if (part$family != "log_density") next
    refuse_formula(part$formula, c(
      "{.fn {verb}} cannot serve a {.fn log_density}, as it knows only the density.",
      i = "Use one of the families."
    ))
  }
}

# The covariance of an mvnormal() at one of the occasions in `when`.
covariance_at <- function(bound, part, when, occasion = 1, set = NULL) {
  at <- list(
    clock = when$clock[occasion], covariates = when$covariates[, occasion, drop = FALSE], set = set
  )
  matrix(evaluate_nodes(bound, part$cov, matrix(0, 1, 0), at), nrow(part$cov))
}

root_or_missing <- function(covariance) {
  tryCatch(chol(covariance), error = function(error) covariance * NA)
}

correlated_errors <- function(bound, part, uniforms, when) {
  normals <- matrix(quantile_at(uniforms), ncol = length(part$place))
  read <- when$covariates[bound$compiled$needs$covariances, , drop = FALSE]
  occasion <- rep(column_groups(read), each = nrow(normals) / ncol(read))
  set <- rep(when$set, ncol(read))
  for (points in split(seq_along(occasion), column_groups(rbind(occasion, set)))) {
    root <- root_or_missing(covariance_at(bound, part, when, occasion[points[1]], set[points[1]]))
    normals[points, ] <- normals[points, , drop = FALSE] %*% root
  }
  normals
}

# Whether each set of arguments is one that the family takes, or one TRUE if all are. The least and
# the greatest value tell that of a range without gaps.
in_range <- function(family, arguments) {
  Reduce(`&`, Map(function(name, values) {
    holds <- ranges[[if (name == "count") "non_negative" else name]]$holds
    is_within <- name != "floor" && all(holds(c(min(values, Inf), max(values, -Inf))))
    if (is_within) TRUE else holds(values)
  }, family$arguments, arguments))
}

draw_scalar <- function(family, uniforms, arguments) {
  valid <- in_range(family, arguments)
  given <- c(lapply(seq_len(family$uniforms %||% 1), uniforms), unname(arguments))
  if (all(valid)) {
    return(do.call(family$draw, given))
  }
  replace(rep(NA_real_, length(valid)), valid, do.call(family$draw, take_lines(given, valid)))
}

# One of the core's quantiles (src/base/quantiles.h), or by default the standard normal's.
quantile_at <- function(u, op = "copy", a = 0, b = 0) call_core(core_quantiles(op, u, a, b))

draw_gamma <- function(u, shape, rate) exp(quantile_at(u, "log_gamma_quantile", shape)) / rate

draw_logit_beta <- function(u, ...) quantile_at(u, "logit_beta_quantile", ...)

# `u` is the quantile of the rarer outcome.
draw_binomial <- function(u, size, prob) {
  rarer <- quantile_at(u, "binomial_quantile", size, pmin(prob, 1 - prob))
  ifelse(prob > 0.5, size - rarer, rarer)
}

# `undefined` has a column for each series, and `rows`, recycled, has each line's row of the data.
warn_of_undefined <- function(undefined, model, data, rows) {
  for (part in model$compiled$observations) {
    lines <- rowSums(undefined[, part$place, drop = FALSE]) > 0
    if (any(lines)) {
      return(caution("failures", c(
        "{show_share(mean(lines))} of the draws of {.field {model$compiled$series[part$place]}} are
         NA, the first at {show_rows(data, min(rep_len(rows, length(lines))[lines]))}.",
        x = "An argument was out of range in {.code {show_code(part$formula)}}."
      )))
    }
  }
}
