#' Change a model
#'
#' Rebuilds a model with some of its arguments replaced.
#'
#' @param object A model from [sde_model()] or [function_model()].
#' @param ... Named arguments of the function that made the model. `NULL` removes one. Parameters
#'   that `params` does not name keep their values. `step = NULL` also makes the scheme automatic,
#'   unless it is `"discrete"`.
#' @return The new model.
#' @examples
#' model <- double_well_model()
#' update(model, step = NULL, params = c(sigma = 0.2))
#' update(model, observations = y ~ student_t(4, x, sqrt(s)))
#' @export
update.implicitpf_model <- function(object, ...) {
  model <- fields_of(object)
  changes <- list(...)
  maker <- if (is.null(model$functions)) sde_model else function_model
  valid <- setdiff(names(formals(maker)), "...")
  if (length(changes) > 0 && !has_own_names(changes)) {
    fail("argument", "Each change to a model needs a name of its own.")
  }
  for (name in setdiff(names(changes), valid)) {
    fail("argument", c("There is no argument {.arg {name}}.", suggest(name, valid)))
  }
  fields <- c(model, model$functions)
  fields[names(changes)] <- changes
  leaves_step <- is.null(fields$step) && !identical(model$scheme, "discrete")
  if (leaves_step && !"scheme" %in% names(changes)) fields$scheme <- NULL
  if (length(changes$params) > 0 || !"params" %in% names(changes)) {
    # A parameter that has become something else, such as a random effect, is dropped.
    named <- c(fields$random, fields$definitions, fields$increments)
    lefts <- lapply(named, function(f) all.vars(as.list(f)[2][[1]]))
    params <- model$params[!names(model$params) %in% c(unlist(lefts), covariate_names(fields))]
    # So are the elements of a whole that is given another size.
    shapes <- shapes_of(changes$params)
    resized <- Filter(
      function(base) !identical(lengths(shapes[[base]]), lengths(model$shapes[[base]])),
      names(shapes)
    )
    gone <- c(resized, intersect(unlist(lefts), names(model$shapes)))
    params <- params[!names(params) %in% unlist(elements_named(gone, model$shapes))]
    kept <- model$shapes[!names(model$shapes) %in% gone]
    given <- check_params(changes$params, finite = FALSE, kept)
    fields$params <- gather_params(replace(params, names(given), given), c(kept, shapes[resized]))
  }
  do.call(maker, Filter(Negate(is.null), fields[intersect(valid, names(fields))]), quote = TRUE)
}
