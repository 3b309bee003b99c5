# Builds the core's checks (tools/core) without R, and runs them on other systems too:
#
#   Rscript tools/check-core.R [native] [aarch64] [windows] [--objects=<folder>]
#
# Without a name it takes all three. It needs Linux on x86-64, and names any Debian packages that it
# lacks. Builds are kept in tools/core/build. For the native one, --objects names a src folder in
# which R CMD INSTALL has left the core's objects.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
source(file.path(root, "tools", "setup.R"))

# `programs` are the compiler and then whatever runs its output, named by their Debian packages.
targets <- list(
  native = list(programs = c(`g++` = "g++")),
  aarch64 = list(
    programs = c(`g++-aarch64-linux-gnu` = "aarch64-linux-gnu-g++", `qemu-user` = "qemu-aarch64"),
    settings = "LDFLAGS=-static"
  ),
  windows = list(
    programs = c(
      `g++-mingw-w64-x86-64-posix` = "x86_64-w64-mingw32-g++-posix", `wine wine64` = "wine"
    ),
    settings = "LDFLAGS=-static"
  )
)

arguments <- commandArgs(TRUE)
is_objects <- startsWith(arguments, "--objects=")
chosen <- if (all(is_objects)) names(targets) else arguments[!is_objects]
if (!all(chosen %in% names(targets))) stop("The targets are ", toString(names(targets)), ".")
objects <- normalizePath(sub("^--objects=", "", arguments[is_objects]), mustWork = TRUE)
targets$native$settings <- sprintf("CORE=%s", objects)

needed <- unlist(lapply(unname(targets[chosen]), `[[`, "programs"))
absent <- names(needed)[!nzchar(Sys.which(needed))]
if (length(absent) > 0) stop("First run: apt-get install ", paste(absent, collapse = " "))
install_missing(requirements(root, "LinkingTo"))
if (!nzchar(Sys.getenv("MAKEFLAGS"))) Sys.setenv(MAKEFLAGS = paste0("-j", core_count()))
setwd(file.path(root, "tools", "core"))

# Wine gets a folder of its own, and fetches neither .NET nor a browser.
wine_folder <- tools::R_user_dir("implicitpf-wine", "cache")
if ("windows" %in% chosen) dir.create(wine_folder, recursive = TRUE, showWarnings = FALSE)
Sys.setenv(WINEPREFIX = wine_folder, WINEDEBUG = "-all", WINEDLLOVERRIDES = "mscoree,mshtml=")

succeeds <- function(command) system2(command[1], shQuote(command[-1])) == 0

# Of AVX's instructions only these moves need an aligned address. See src/base/simd/avx2.cpp.
has_only_unaligned_moves <- function(object) {
  code <- system2("x86_64-w64-mingw32-objdump", c("-d", object), stdout = TRUE)
  wide <- grep("\\(.*%ymm|%ymm.*\\(", code, value = TRUE)
  aligned <- grep("\\svmov(ap[sd]|dqa|nt)", wide, value = TRUE)
  cat(sprintf("%d of %d AVX accesses to memory need alignment\n", length(aligned), length(wide)))
  length(wide) > 0 && length(aligned) == 0
}

passes <- function(name) {
  cat("==", name, "==\n")
  programs <- targets[[name]]$programs
  out <- file.path("build", name)
  program <- file.path(out, "check.exe")
  settings <- c(
    paste0("OUT=", out), paste0("CXX=", programs[1]), targets[[name]]$settings,
    paste0("EIGEN=", system.file("include", package = "RcppEigen"))
  )
  succeeds(c("make", "-rs", settings, program)) && succeeds(c(programs[-1], program)) &&
    (name != "windows" || has_only_unaligned_moves(file.path(out, "src/base/simd/avx2.o")))
}

failed <- Filter(Negate(passes), chosen)
if (length(failed) > 0) stop("The checks failed for ", toString(failed), ".")
