# The uncertainty of the parameters, as a normal distribution or as values drawn from it.

# A fit's estimates as a `point` on the scale that the bounds set, and their `covariance` there. That
# leaves out the `flat` directions, and the coordinates that are `held` for want of a curvature. Both
# have a column for each.
normal_approximation <- function(record) {
  space <- new_space(record$lower, record$upper)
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

# A list of `count` named vectors.
propose_parameters <- function(record, count, seed, stream, even) {
  if (!is.null(record$chains)) {
    draws <- draws_matrix(record)
    # In order along their longest axis, so that even picks span it.
    ranks <- scale(matrix(apply(draws, 2, rank), nrow(draws)), scale = FALSE)
    sorted <- order(svd(ranks, 1, 0)$u)
    rows <- sorted[ceiling(uniform_design(1, count, seed, stream, even) * nrow(draws))]
    return(lapply(rows, function(row) draws[row, ]))
  }
  normal <- normal_approximation(record)
  normals <- stats::qnorm(uniform_design(length(normal$point), count, seed, stream, even))
  points <- normal$point + covariance_root(normal$covariance) %*% normals
  lapply(seq_len(count), function(k) to_values(normal$space, points[, k]))
}

# `record` is from open_fit(). Values that make the model invalid are drawn again.
draw_parameters <- function(record, count, seed, even = FALSE, most_rounds = 20) {
  if (isFALSE(record$converged) || length(record$flat) > 0) refuse_uncertainty(record)
  # A term in the parameters alone, such as sqrt(q), must stay a number.
  are_numbers <- function(values) {
    task <- suppressWarnings(prepare_run(record$model, record$data, values))
    !is.na(constants_of(task, seq_along(task$compiled$graph$op)))
  }
  needed <- are_numbers(NULL)
  is_valid <- function(values) {
    tryCatch(all(are_numbers(values)[needed]), implicitpf_error_params = function(error) FALSE)
  }
  sets <- list()
  for (round in seq_len(most_rounds)) {
    proposed <- propose_parameters(record, count - length(sets), seed, round, even)
    sets <- c(sets, Filter(is_valid, proposed))
    if (length(sets) == count) {
      return(sets)
    }
  }
  fail("fit", c(
    "Most values within the uncertainty of the estimates make the model invalid.",
    i = "Fit it with {.arg lower} and {.arg upper}, or set {.code uncertainty = FALSE}."
  ))
}

refuse_uncertainty <- function(record) {
  fail("fit", c(
    if (record$converged) {
      "The data do not determine {.code {record$flat}}, so the fit has no uncertainty to draw from."
    } else {
      "The search did not converge, so the fit has no uncertainty to draw from."
    },
    i = "Use {.fn sample_posterior}, or set {.code uncertainty = FALSE}."
  ))
}
