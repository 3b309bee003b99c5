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
    print_fact("R functions", names(model$functions))
    print_fact("Observations", show_some(model$compiled$series, 20))
  }
  print_formulas(model$initial, "initial")
  print_formulas(model$random, "random effects")
  for (name in names(model$events)) print_formulas(model$events[[name]], paste("event", name))
  compiled <- model$compiled
  by_series <- nzchar(rlang::names2(model$reset))
  print_fact("Advanced by", if (is.character(model$advance)) {
    sprintf("the routine %s in %s", model$advance[1], model$advance[2])
  } else if (!is.null(model$advance)) {
    "an R function"
  })
  print_fact("Indices", lapply(names(model$index), show_index, model))
  print_fact("Constants", names(model$constants))
  print_fact("Parameters", param_phrases(model$params))
  print_fact("Covariates", paste0(compiled$covariates, ifelse(compiled$held, " (constant)", "")))
  print_fact("Reset after each row", model$reset[!by_series])
  print_fact("Reset", paste(names(model$reset), "after", model$reset)[by_series])
  form <- step_forms[core_facts(core_of(compiled))$form + 1]
  print_fact("Scheme", if (model$scheme == "auto") sprintf("auto (%s)", form) else model$scheme)
  step <- if (!is.null(model$step)) paste(c(format(model$step), model$time_unit), collapse = " ")
  print_fact("Longest step", step %||% "chosen for each run")
  print_fact("Start", format(model$t0 %||% "the first time in the data"))
  invisible(x)
}

# Lines break only between the `items`.
print_fact <- function(name, items) {
  if (length(items) > 0) {
    cat(paste0(name, ":"), paste0(items, c(rep(",", length(items) - 1), "")), fill = TRUE)
  }
}

show_index <- function(name, model) {
  values <- model$index[[name]]
  if (is.character(values) || diff(range(values)) >= length(values)) {
    return(sprintf("%s in (%s)", name, show_some(values)))
  }
  wraps <- if (name %in% model$periodic) " (periodic)"
  paste0(name, " from ", min(values), " to ", max(values), wraps)
}

print_formulas <- function(formulas, section, most = 20) {
  lines <- vapply(utils::head(formulas, most), show_code, "", width = 500)
  more <- length(formulas) - most
  if (more > 0) lines <- c(lines, sprintf("... and %d more", more))
  heading <- paste0(toupper(substr(section, 1, 1)), substring(section, 2), ":")
  if (length(lines) > 0) writeLines(c(heading, paste0("  ", lines)))
}
