# What the scripts in this folder share: installing the package and what it needs.

# Puts a library that this user can write to first on the path.
use_writable_library <- function() {
  if (file.access(.libPaths()[1], 2) != 0) {
    own <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
    dir.create(own, recursive = TRUE, showWarnings = FALSE)
    if (file.access(own, 2) != 0) stop("Set R_LIBS_USER to a folder that you can write to.")
    .libPaths(c(own, .libPaths()))
  }
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
}

repositories <- function() {
  repos <- getOption("repos")
  if (length(repos) == 0) repos <- c(CRAN = "@CRAN@")
  replace(repos, repos == "@CRAN@", utils::getCRANmirrors(local.only = TRUE)$URL[1])
}

core_count <- function() min(8, max(1, parallel::detectCores(), na.rm = TRUE))

# The least version of each package in these fields of DESCRIPTION, by name.
requirements <- function(root, fields) {
  text <- read.dcf(file.path(root, "DESCRIPTION"), fields)
  entries <- gsub("\\s", "", unlist(strsplit(text[!is.na(text)], ",")))
  least <- ifelse(grepl(">=", entries), sub(".*>=(.*)\\)", "\\1", entries), "0.0")
  stats::setNames(least, sub("\\(.*", "", entries))
}

package_requirements <- function(root) requirements(root, c("Imports", "LinkingTo"))

# Packages that the tests only work beside, and skip without. They are slow to build from source.
companions <- function(root) names(requirements(root, "Config/Needs/companions"))

# Those that the package needs, and the other suggested ones that the tests name.
test_requirements <- function(root) {
  files <- list.files(file.path(root, "tests"), "\\.R$", recursive = TRUE, full.names = TRUE)
  words <- unlist(strsplit(unlist(lapply(files, readLines)), "[^[:alnum:].]+"))
  suggested <- requirements(root, "Suggests")
  c(package_requirements(root), suggested[names(suggested) %in% setdiff(words, companions(root))])
}

lacking <- function(wanted) {
  Filter(function(name) {
    !nzchar(system.file(package = name)) || utils::packageVersion(name) < wanted[[name]]
  }, names(wanted))
}

install_missing <- function(wanted) {
  use_writable_library()
  if (length(lacking(wanted)) > 0) {
    utils::install.packages(lacking(wanted), repos = repositories(), Ncpus = core_count())
  }
  if (length(lacking(wanted)) > 0) stop("Could not install ", toString(lacking(wanted)), ".")
}

# Builds a copy, so that the sources may be read-only and no stale object file is linked.
install_package <- function(root, flags = NULL) {
  use_writable_library()
  copy <- file.path(tempfile(), "implicitpf")
  dir.create(copy, recursive = TRUE)
  on.exit(unlink(dirname(copy), recursive = TRUE))
  parts <- file.path(root, c("DESCRIPTION", "NAMESPACE", "R", "src", "man", "inst"))
  stopifnot(file.copy(parts, copy, recursive = TRUE, copy.mode = FALSE))
  unlink(list.files(copy, "\\.(o|so|dll)$", recursive = TRUE, full.names = TRUE))
  if (!nzchar(Sys.getenv("MAKEFLAGS"))) Sys.setenv(MAKEFLAGS = paste0("-j", core_count()))
  library_flag <- shQuote(paste0("--library=", .libPaths()[1]))
  arguments <- c("CMD", "INSTALL", library_flag, flags, shQuote(copy))
  if (system2(file.path(R.home("bin"), "R"), arguments) != 0) stop("Could not install implicitpf.")
}

# Runs every test on the installed package, a file to a core, and ends R with status 1 if any fails.
run_tests <- function(root) {
  Sys.setenv(NOT_CRAN = "true", TESTTHAT_PARALLEL = core_count() > 1, TESTTHAT_CPUS = core_count())
  tests <- testthat::test_dir(
    file.path(root, "tests", "testthat"),
    package = "implicitpf", load_package = "installed", reporter = "summary",
    stop_on_failure = FALSE
  )
  results <- do.call(c, lapply(tests, `[[`, "results"))
  count <- function(kinds) sum(vapply(results, inherits, NA, paste0("expectation_", kinds)))
  passed <- count("success")
  failed <- count(c("failure", "error"))
  cat(sprintf("%d passed, %d failed\n", passed, failed))
  quit(status = as.integer(failed > 0 || passed == 0))
}
