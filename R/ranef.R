#' Each subject's random effects
#'
#' Summarises each random effect given all of its subject's data. The parameters are held fixed
#' unless you set `uncertainty = TRUE`. The generic is nlme's.
#'
#' @param object A fit, or the result of a filter or a smoother, for a model with `random` effects.
#' @param ... For a fit, arguments of [implicit_smoother()]. Otherwise it must be empty.
#' @return A data frame with the id, `variable`, `mean`, `sd`, `lower`, `upper` and `median`.
#' @examples
#' model <- sde_model(
#'   dx ~ growth * dt + dw, height ~ normal(x, 1), x ~ normal(0, 3),
#'   random = growth ~ normal(2.5, 0.5), t0 = 0
#' )
#' head(ranef(implicit_smoother(model, Loblolly, time = "age", id = "Seed", seed = 1)))
#' @importFrom nlme ranef
#' @export ranef
#' @name ranef
NULL

#' @rdname ranef
#' @export
ranef.implicitpf_filter <- function(object, ...) {
  check_dots()
  run <- open_run(object)
  last_effects(run_again(run, effects_of(run$model)))
}

#' @rdname ranef
#' @export
ranef.implicitpf_estimation <- function(object, ...) {
  record <- record_with_model(object)
  options <- list(
    variables = effects_of(check_model(record$model)), keep_particles = FALSE,
    seed = record$settings$seed, uncertainty = FALSE
  )
  last_effects(do.call(implicit_smoother, c(list(object), utils::modifyList(options, list(...)))))
}

last_effects <- function(result) {
  heading <- describe_uncertainty(run_of(result)$settings)
  effects <- last_estimates(result)
  if (is.null(heading)) {
    effects
  } else {
    structure(new_frame(c(effects), "implicitpf_summary"), heading = heading)
  }
}

effects_of <- function(model) {
  if (length(model$compiled$effects) == 0) fail("fit", "The model has no {.arg random} effects.")
  model$compiled$effects
}
