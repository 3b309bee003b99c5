# R's default methods read a fit's list elements, so on these classes they would give NULL or
# nonsense. Each such generic has a method, or is refused here.

#' @export
coef.implicitpf_model <- function(object, ...) check_model(object)$params

#' @export
coef.implicitpf_filter <- function(object, ...) run_of(object)$model$params

#' @export
nobs.implicitpf_filter <- function(object, ...) run_of(object)$nobs

model_generics <- c(
  "anova", "coef", "confint", "deviance", "df.residual", "fitted", "formula", "logLik",
  "model.frame", "nobs", "plot", "predict", "profile", "residuals", "sigma", "simulate", "summary",
  "terms", "update", "vcov", "weights"
)

class_phrases <- c(
  implicitpf_model = "a model", implicitpf_data = "a result of `sde_data()`",
  implicitpf_filter = "a filter's result", implicitpf_forecast = "a forecast",
  implicitpf_mle = "a fit", implicitpf_draws = "posterior draws",
  implicitpf_trace = "a result of `identify_params()`", implicitpf_profile = "a profile",
  implicitpf_residuals = "residuals", implicitpf_summary = "a summary",
  implicitpf_radon_nikodym = "a result of `radon_nikodym()`"
)

# The generics that work on a class. The summary of a data frame suits any table.
served_generics <- function(class) {
  has_method <- paste(model_generics, class, sep = ".") %in% names(topenv())
  model_generics[has_method | (model_generics == "summary" & class != "implicitpf_model")]
}

refusal <- function(generic, class) {
  force(generic)
  force(class)
  function(...) {
    served <- served_generics(class)
    fail("fit", c(
      "{.fn {generic}} does not apply to {class_phrases[[class]]}.",
      i = if (length(served) > 0) "What does: {.fn {served}}.",
      i = if (generic %in% served_generics("implicitpf_mle")) {
        "It applies to the result of {.fn fit_sde}."
      }
    ), .call = call(generic))
  }
}

.onLoad <- function(libname, pkgname) {
  for (class in names(class_phrases)) {
    for (generic in setdiff(model_generics, served_generics(class))) {
      registerS3method(generic, class, refusal(generic, class), asNamespace("stats"))
    }
  }
}
