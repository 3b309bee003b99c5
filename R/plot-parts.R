# What the plots share: the choice of what to show, and the layout of the page.

# The keys of the subjects to show, or NULL if there are no `keys`.
choose_subjects <- function(subjects, keys, most) {
  if (length(keys) > 0) {
    return(choose_some(if (!is.null(subjects)) id_keys(subjects), keys, "subjects", most))
  }
  if (!is.null(subjects)) fail("argument", "This result has no {.arg subjects}.")
}

# `name` is both the argument and the word for what it chooses.
choose_some <- function(chosen, valid, name, most) {
  if (is.null(chosen)) {
    if (length(valid) > most) {
      notify("Showing {most} of {length(valid)} {name}. Choose others with {.arg {name}}.")
    }
    return(utils::head(valid, most))
  }
  if (length(chosen) == 0) refuse_argument(name, paste("the names of one or more", name), chosen)
  vapply(check_names(chosen, name), check_choice, "", name, valid, USE.NAMES = FALSE)
}

# Calls `undo()` when the frame `env` ends.
defer <- function(undo, env) do.call(on.exit, list(as.call(list(undo)), add = TRUE), envir = env)

# Several pages wait for the user.
local_pages <- function(count, env = parent.frame()) {
  if (count > 1 && grDevices::dev.interactive(orNone = TRUE)) {
    asked <- grDevices::devAskNewPage(TRUE)
    defer(function() grDevices::devAskNewPage(asked), env)
  }
}

# One panel leaves the user's own layout alone. Setting `mfrow` resets `cex`, so that is restored
# after it.
local_panels <- function(count, columns, env = parent.frame()) {
  if (count <= 1) {
    return(invisible())
  }
  old <- graphics::par("mfrow", "cex", "mar", "mgp", "tcl")
  defer(function() graphics::par(old), env)
  shape <- c(ceiling(count / columns), columns)
  crowded <- prod(shape) > 12
  graphics::par(
    mfrow = shape, tcl = -0.3,
    mar = if (crowded) c(2, 2.5, 1.5, 0.3) else c(3, 3.5, 1.5, 1),
    mgp = if (crowded) c(1.1, 0.2, 0) else c(2, 0.6, 0)
  )
}

# Calls a plotting function with the arguments in `defaults`, which those in `overrides` replace.
draw_with <- function(draw, defaults, overrides) {
  do.call(draw, utils::modifyList(defaults, overrides), quote = TRUE)
}

# Above the panel, where it hides no data.
draw_legend <- function(...) {
  graphics::legend(
    "bottomright",
    inset = c(0, 1), xpd = NA, horiz = TRUE, bty = "n", cex = 0.85, ...
  )
}

# Calls `draw(name)` in a panel for each parameter.
draw_by_parameter <- function(labels, draw, rows = 4) {
  count <- min(length(labels), 16) # on a page
  local_panels(count, ceiling(count / rows))
  local_pages(ceiling(length(labels) / count))
  for (name in labels) draw(name)
}
