# Checks of the arguments of public functions. Each returns the value in its plain type.

refuse_argument <- function(name, expected, value) {
  fail("argument", "{.arg {name}} must be {expected}, not {describe(value)}.")
}

is_number <- function(value) is.numeric(value) && length(value) == 1 && !is.na(value)

# Whether each element has a name, and no two the same.
has_own_names <- function(value) {
  labels <- names(value)
  length(labels) > 0 && !anyNA(labels) && all(nzchar(labels)) && !anyDuplicated(labels)
}

is_named_point <- function(value) is.numeric(value) && has_own_names(value) && all(is.finite(value))

check_number <- function(value, name, lower = -Inf, upper = Inf, open = FALSE, finite = TRUE) {
  valid <- is_number(value) && (!finite || is.finite(value)) &&
    (if (open) value > lower && value < upper else value >= lower && value <= upper)
  if (!valid) {
    words <- if (open) c("above", "below") else c("at least", "at most")
    bounds <- paste(words, c(lower, upper))[is.finite(c(lower, upper))]
    refuse_argument(name, trimws(paste("a number", paste(bounds, collapse = " and "))), value)
  }
  as.double(value)
}

check_count <- function(value, name, lower = 1) {
  if (!is_number(value) || value < lower || value != floor(value)) {
    refuse_argument(name, sprintf("a whole number, at least %d", lower), value)
  }
  if (value > 2e9) {
    fail("limit", "{.arg {name}} is {show_count(value)}, and the limit is {show_count(2e9)}.")
  }
  as.integer(value)
}

check_flag <- function(value, name) {
  valid <- is.logical(value) && length(value) == 1 && !is.na(value)
  if (!valid) refuse_argument(name, "TRUE or FALSE", value)
  value[[1]]
}

check_string <- function(value, name) {
  if (!is.character(value) || length(value) != 1 || is.na(value)) {
    refuse_argument(name, "one string", value)
  }
  value
}

check_choice <- function(value, name, choices) {
  if (!any(choices == check_string(value, name))) {
    fail("argument", c(
      "{.arg {name}} must be one of {.val {choices}}, not {.val {value}}.",
      suggest(value, choices)
    ))
  }
  value
}

check_names <- function(value, name, keep_names = FALSE) {
  if (!is.null(value) && (!is.character(value) || anyNA(value) || !all(nzchar(value)))) {
    refuse_argument(name, "a character vector of names", value)
  }
  `names<-`(as.character(value), if (keep_names) names(value))
}

# Refuses anything in the caller's `...`.
check_dots <- function(env = parent.frame()) {
  if (eval(quote(...length()), env) == 0) {
    return(invisible())
  }
  given <- eval(quote(...names()), env)
  given <- given[!is.na(given) & nzchar(given)]
  if (length(given) == 0) {
    fail("argument", c(
      "There are too many arguments without a name.",
      i = "Those after {.code ...} need their full names."
    ))
  }
  valid <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  fail("argument", c("There is no argument {.arg {given[1]}}.", suggest(given[1], valid)))
}

check_given <- function(is_missing, name) {
  if (is_missing) fail("argument", "{.arg {name}} is missing, and has no default.")
}

# A value of .Random.seed, as simulate() gives for a seed of NULL.
is_random_state <- function(seed) is.integer(seed) && length(seed) > 2 && isTRUE(seed[1] >= 10000)

# Without a seed, one is drawn from R's stream, so that set.seed() fixes the result.
resolve_seed <- function(seed) {
  if (is.null(seed)) {
    return(sum(floor(stats::runif(2) * 2^26) * c(2^26, 1)))
  }
  if (is_random_state(seed)) {
    return(rlang::with_bindings(resolve_seed(NULL), .Random.seed = seed, .env = globalenv()))
  }
  if (!is_number(seed) || seed != floor(seed) || abs(seed) > 2^53) {
    refuse_argument("seed", "NULL or a whole number", seed)
  }
  as.double(seed)
}

# Seeds that are unrelated to one another, and to those of any other `name`.
derive_seeds <- function(seed, name, count) floor(2^52 * core_named_uniforms(seed, name, count))
