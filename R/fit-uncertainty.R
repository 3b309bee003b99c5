#' Parameter uncertainty in intervals and forecasts
#'
#' Given a fit or posterior draws, [implicit_smoother()], [fitted()][fitted.implicitpf_mle],
#' [plot()][plot.implicitpf_mle], [predict()][predict.implicitpf_mle] and
#' [simulate()][simulate.implicitpf_mle] average over the uncertainty of the parameters. With
#' `uncertainty = FALSE` they treat the estimates, or the posterior medians, as known. Filters and
#' `residuals()` always do so, and [ranef()] does by default.
#'
#' For [fit_sde()], parameter values are drawn in proportion to the likelihood times any prior. The
#' default prior is flat on the original scale, within the bounds, and is truncated where the data
#' set no limit. A normal approximation is used if it is adequate, or if there are dozens of
#' parameters. Otherwise the first call uses importance sampling, which can take as long as the fit.
#' The fit must have converged.
#'
#' The states are smoothed once, and each path is adjusted to its own parameter values by Laplace's
#' approximation. This is exact only for a linear Gaussian model. A [function_model()], or a model
#' with many noisy or coupled states, is instead smoothed again for a few values.
#'
#' @name implicitpf_uncertainty
#' @family uses of a fit
NULL

# A fit's estimates as a `point` on the scale that the bounds set, and their `covariance` there.
# That leaves out the `flat` directions, and the coordinates that are `held` for want of a
# curvature. Both have a column for each.
normal_approximation <- function(record) {
  space <- new_space(record$scale_lower, record$upper)
  values <- stats::setNames(record$columns$estimate, record$columns$parameter)
  point <- to_point(space, values)
  slopes <- exp(log_slopes(space, point))
  covariance <- unname(record$firm_covariance) / tcrossprod(slopes)
  held <- is.na(diag(covariance))
  covariance[held, ] <- covariance[, held] <- 0
  list(
    space = space, values = values, point = point, covariance = covariance,
    held = diag(length(point))[, held, drop = FALSE], flat = record$flat_directions / slopes
  )
}

# The symmetric root of the correlations, so that each parameter leans on one normal of its own.
covariance_root <- function(covariance) {
  sd <- sqrt(diag(covariance))
  axes <- eigen(covariance / tcrossprod(replace(sd, sd == 0, 1)), symmetric = TRUE)
  sd * axes$vectors %*% (sqrt(pmax(axes$values, 0)) * t(axes$vectors))
}

# A column for each draw. With `even`, each row has one in each of `count` equal parts of (0, 1):
# a Latin hypercube.
uniform_design <- function(size, count, seed, stream, even) {
  uniforms <- function(use) {
    matrix(core_named_uniforms(seed, paste(use, stream), size * count), size)
  }
  if (!even) {
    return(uniforms("parameters"))
  }
  parts <- matrix(apply(uniforms("parts"), 1, order), size, byrow = TRUE)
  (parts - uniforms("parameters")) / count
}

# `count` columns of `values`, in no order, and their `centre`. `record` is from open_fit(). Values
# that make the model invalid are drawn again.
draw_parameters <- function(record, count, seed, even = FALSE, progress = FALSE, most_rounds = 20) {
  if (isFALSE(record$converged)) {
    fail("fit", c(
      "The search did not converge, so the fit has no uncertainty to draw from.",
      i = "Use {.fn sample_posterior}, or set {.code uncertainty = FALSE}."
    ))
  }
  pool <- if (!is.null(record$chains)) {
    list(values = t(draws_matrix(record)), masses = rep(1, length(record$columns$.chain)))
  } else if (!record$is_normal) {
    question <- list(
      record[c("columns", "prior", "settings")], store_model(record$model), record$data$design
    )
    recall("weighted values", question, weigh_parameters(record, progress))
  }
  values <- NULL
  for (round in seq_len(most_rounds)) {
    uniforms <- function(size) {
      uniform_design(size, count - (ncol(values) %||% 0), seed, round, even)
    }
    proposed <- if (is.null(pool)) {
      normal_values(record, uniforms)
    } else {
      pick_values(pool, uniforms(1))
    }
    values <- cbind(values, proposed[, are_valid(record, proposed), drop = FALSE])
    if (ncol(values) == count) {
      centre <- if (is.null(pool)) record$model$params[rownames(values)] else central_value(values)
      return(list(values = values, centre = centre))
    }
  }
  fail("fit", c(
    "Most values within the uncertainty of the estimates make the model invalid.",
    i = "Fit it with {.arg lower} and {.arg upper}, or set {.code uncertainty = FALSE}."
  ))
}

# A prior that is flat in the values shifts the normal on the scale of a bound.
normal_values <- function(record, uniforms) {
  normal <- normal_approximation(record)
  nudge <- 1e-4
  slopes_at <- function(offset) log_slopes(normal$space, normal$point + offset)
  tilt <- (slopes_at(nudge) - slopes_at(-nudge)) / (2 * nudge)
  shift <- drop(normal$covariance %*% tilt)
  shift <- shift / max(1, abs(shift[normal$space$bounded]))
  deviations <- covariance_root(normal$covariance) %*% stats::qnorm(uniforms(length(tilt)))
  to_values(normal$space, normal$point + shift + deviations)
}

centred_ranks <- function(values) scale(matrix(apply(values, 1, rank), ncol(values)), scale = FALSE)

# In order along their longest axis, so that even picks span it.
pick_values <- function(pool, uniforms) {
  sorted <- order(svd(centred_ranks(pool$values) * sqrt(pool$masses), 1, 0)$u / sqrt(pool$masses))
  cumulative <- cumsum(pool$masses[sorted])
  picks <- findInterval(uniforms * max(cumulative), cumulative, left.open = TRUE) + 1
  pool$values[, sorted[picks], drop = FALSE]
}

# One of the values, as the medians can lie off a ridge that bends.
central_value <- function(values) column_of(values, which.min(rowSums(centred_ranks(values)^2)))

# A term in the parameters alone, such as sqrt(q), must stay a number.
are_valid <- function(record, values) {
  model <- record$model
  task <- prepare_run(model, record$data)
  bound <- bind_sets(model, task, values)
  inputs <- if (is.list(bound$sets)) vapply(bound$sets, `[[`, task$inputs, "inputs") else bound$sets
  nodes <- which(!is.na(constants_of(task, seq_along(task$compiled$graph$op))))
  terms <- core_constants_at(task$core, matrix(inputs, length(task$inputs)), nodes)
  replace(bound$valid, bound$valid, colSums(is.na(terms)) == 0)
}
