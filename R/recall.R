# The one cache. Users' loops ask again and again about the same model and data, and checking those
# takes longer than a small filter does.

recalled <- new.env(parent = emptyenv())

# The `answer` to a `question` of some `kind`, which is evaluated only if it is not among the last
# few. One that came with a message is not kept, so that it is said again. A question is kept as a
# copy, since a data.table can be changed in place.
recall <- function(kind, question, answer, keeps = TRUE) {
  for (entry in recalled[[kind]]) {
    if (identical(entry$question, question, num.eq = FALSE)) {
      return(entry$answer)
    }
  }
  is_quiet <- TRUE
  hear <- function(condition) is_quiet <<- is_quiet && inherits(condition, "cliMessage") # a bar
  withCallingHandlers(answer, warning = hear, message = hear)
  if (is_quiet && keeps) {
    entry <- list(question = question, answer = answer)
    if (kind == "data") entry <- rlang::duplicate(entry)
    recalled[[kind]] <- c(list(entry), utils::head(recalled[[kind]], 3))
  }
  answer
}
