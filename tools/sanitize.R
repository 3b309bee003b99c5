# Runs the tests under the address and undefined-behaviour sanitisers, with the assertions of Eigen
# and the standard library on: Rscript tools/sanitize.R
# It needs GCC on Linux, and installs into a temporary library.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
source(file.path(root, "tools", "setup.R"))

if ("--run" %in% commandArgs(TRUE)) run_tests(root)

install_missing(test_requirements(root))
scratch <- tempfile()
dir.create(scratch)
.libPaths(c(scratch, .libPaths()))

# R passes -DNDEBUG, and these flags come after it.
writeLines(c(
  "SANITISERS = -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all",
  "CXX17FLAGS = -O1 -g1 $(SANITISERS) -UNDEBUG -D_GLIBCXX_ASSERTIONS -Wno-ignored-attributes",
  "LDFLAGS += $(SANITISERS)"
), file.path(scratch, "Makevars"))
Sys.setenv(R_MAKEVARS_USER = file.path(scratch, "Makevars"))
install_package(root, c("--no-test-load", "--no-docs"))

# R itself is not instrumented, so the runtime is loaded ahead of it, and with it the C++ library
# whose exceptions it intercepts. R frees little at exit, which would be reported as leaks.
# Its stacks have no frame pointers, so a long record of each allocation would swamp the runtime.
runtime <- vapply(c("libasan.so", "libstdc++.so"), function(name) {
  system2("g++", paste0("-print-file-name=", name), stdout = TRUE)
}, "")
Sys.setenv(
  LD_PRELOAD = paste(runtime, collapse = ":"),
  ASAN_OPTIONS = "detect_leaks=0:malloc_context_size=2", UBSAN_OPTIONS = "print_stacktrace=1"
)
arguments <- c(shQuote(file.path(root, "tools", "sanitize.R")), "--run")
quit(status = system2(file.path(R.home("bin"), "Rscript"), arguments))
