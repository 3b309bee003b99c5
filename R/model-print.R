# Prints a model.

#' @export
print.implicitpf_model <- function(x, ...) {
  model <- check_model(x)
  writeLines(cli::pluralize(
    "A stochastic differential equation with {length(model$compiled$states)} state{?s}"
  ))
  if (is.null(model$functions)) {
    for (section in c("dynamics", "increments", "definitions", "observations")) {
      print_formulas(model[[section]], section)
    }
  } else {
    print_functions(model)
  }
  print_formulas(model$initial, "initial")
  print_formulas(model$random, "random effects")
  for (name in names(model$events)) print_formulas(model$events[[name]], paste("event", name))
  compiled <- model$compiled
  by_series <- nzchar(rlang::names2(model$reset))
  facts <- c(
    "Advanced by" = if (is.character(model$advance)) {
      sprintf("the routine %s in %s", model$advance[1], model$advance[2])
    } else if (!is.null(model$advance)) {
      "an R function"
    },
    Indices = if (length(model$index) > 0) {
      toString(mapply(show_index, names(model$index), model$index, MoreArgs = model["periodic"]))
    },
    Constants = if (length(model$constants) > 0) toString(names(model$constants)),
    Parameters = if (length(model$params) > 0) show_params(model$params),
    Covariates = if (length(model$covariates) > 0) {
      toString(paste0(compiled$covariates, ifelse(compiled$held, " (constant)", "")))
    },
    "Reset after each row" = if (!all(by_series)) toString(model$reset[!by_series]),
    Reset = if (any(by_series)) {
      toString(paste(names(model$reset), "after", model$reset)[by_series])
    },
    Scheme = if (model$scheme == "auto") {
      paste0("auto (", step_forms[core_facts(core_of(compiled))$form + 1], ")")
    } else {
      model$scheme
    },
    "Longest step" = if (is.null(model$step)) {
      "chosen for each run"
    } else {
      paste(c(format(model$step), model$time_unit), collapse = " ")
    },
    Start = if (is.null(model$t0)) "the first time in the data" else format(model$t0)
  )
  writeLines(strwrap(paste0(names(facts), ": ", facts), width = getOption("width"), exdent = 2))
  invisible(x)
}

show_index <- function(name, values, periodic) {
  if (is.character(values) || diff(range(values)) >= length(values)) {
    return(sprintf("%s in (%s)", name, show_some(values)))
  }
  paste0(name, " from ", min(values), " to ", max(values), if (name %in% periodic) " (periodic)")
}

print_formulas <- function(formulas, section, most = 20) {
  if (length(formulas) == 0) {
    return(invisible())
  }
  lines <- vapply(utils::head(formulas, most), show_code, "", width = 500)
  more <- length(formulas) - most
  if (more > 0) lines <- c(lines, sprintf("... and %d more", more))
  heading <- paste0(toupper(substr(section, 1, 1)), substring(section, 2), ":")
  writeLines(c(heading, paste0("  ", lines)))
}

print_functions <- function(model) {
  writeLines(strwrap(c(
    paste("R functions:", toString(names(model$functions))),
    paste("Observations:", show_some(model$compiled$series, 20))
  ), width = getOption("width"), exdent = 2))
}
