# Independent runs, on the workers of the user's future::plan() if there is one.

# As lapply(). Each run must take its random numbers from a seed of its own, never from R's
# stream. Pass the user's functions (or lists that hold them, like a model) in `...`: then the
# workspace variables that they read travel with them.
map_runs <- function(items, run, ...) {
  if (!uses_workers(length(items))) {
    return(lapply(items, run, ...))
  }
  stream <- globalenv()$.Random.seed
  on.exit(restore_stream(stream))
  arguments <- list(...)
  needs <- workspace_needs(arguments)
  settings <- options()
  outcomes <- future.apply::future_lapply(
    items, run_on_worker,
    run = run, arguments = arguments,
    settings = settings[startsWith(names(settings), "implicitpf.")],
    future.globals = needs$globals, future.packages = needs$packages, future.seed = NULL
  )
  lapply(outcomes, replay_outcome)
}

# Whether map_runs() would send this many runs away.
uses_workers <- function(count) {
  if (count < 2 || !isNamespaceLoaded("future") || inherits(future::plan(), "sequential")) {
    return(FALSE)
  }
  if (!requireNamespace("future.apply", quietly = TRUE)) {
    caution("parallel", "The runs stay in this process, as {.pkg future.apply} is not installed.")
    return(FALSE)
  }
  TRUE
}

# A function carries its own environment, but not the workspace or the attached packages.
workspace_needs <- function(arguments) {
  found <- lapply(functions_in(arguments), function(f) {
    future::getGlobalsAndPackages(f, envir = environment(f) %||% baseenv())
  })
  read <- unlist(lapply(found, function(needs) names(needs$globals)))
  list(
    globals = mget(intersect(as.character(read), names(globalenv())), globalenv()),
    packages = unique(unlist(lapply(found, `[[`, "packages")))
  )
}

functions_in <- function(value) {
  if (is.function(value)) {
    return(list(value))
  }
  if (is.list(value)) unlist(lapply(unname(unclass(value)), functions_in))
}

restore_stream <- function(stream) {
  if (!is.null(stream)) {
    assign(".Random.seed", stream, globalenv()) # nolint: object_name_linter. R's own name.
  } else if (!is.null(globalenv()$.Random.seed)) {
    rm(".Random.seed", envir = globalenv())
  }
}

# Conditions come back as values, to be signalled in the order of a sequential run.
run_on_worker <- function(item, run, arguments, settings) {
  previous <- options(settings)
  on.exit(options(previous))
  held <- hold_warnings(tryCatch(
    list(value = do.call(run, c(list(item), arguments), quote = TRUE)),
    error = function(error) list(error = error)
  ))
  c(held$value, held["warnings"])
}

replay_outcome <- function(outcome) {
  for (condition in outcome$warnings) warning(condition)
  error <- outcome$error
  if (inherits(error, "implicitpf_error")) error[c("call", "trace")] <- list(entry_call(), NULL)
  if (!is.null(error)) stop(error)
  outcome$value
}
