# Checks that the folders of src depend one way, that only the glue knows R, that each source is in
# a unit, and that make sees a change to any file: Rscript tools/check-layout.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
setwd(file.path(root, "src"))

layers <- c(
  "base", "expr", "model", "path", "smc", "sampling",
  "proposals/guided", "proposals/plan", "proposals/adaptive", "proposals/learned",
  "proposals/wide", "proposals/sparse", "proposals/paper", "methods", "r"
)

# Rcpp reads entry points only from the top of src, so the files there belong to the glue.
layer_of <- function(file) {
  if (dirname(file) == ".") length(layers) else match(TRUE, startsWith(file, paste0(layers, "/")))
}

includes_of <- function(file, open = '"') {
  pattern <- paste0("^#include ", open, '([^">]*).*')
  sub(pattern, "\\1", grep(pattern, readLines(file), value = TRUE))
}

direction_faults <- function(file) {
  layer <- layer_of(file)
  if (is.na(layer)) {
    return(paste(file, "is in no known folder"))
  }
  own <- includes_of(file)
  of_r <- grep("^(Rcpp|R\\.h|Rinternals|Rmath|R_ext)", includes_of(file, "<"), value = TRUE)
  wrong <- c(own[vapply(own, layer_of, 0L) > layer], if (layer < length(layers)) of_r)
  sprintf("%s includes %s, which lies below it", file, wrong)
}

# The files that Makevars says an object depends on.
prerequisites <- function(object) {
  rules <- system2("make", c("-pq", "-f", "Makevars"), stdout = TRUE, stderr = FALSE)
  strsplit(grep(paste0("^", object, ":"), rules, value = TRUE), " +")[[1]][-1]
}

make_faults <- function(source) {
  reached <- character()
  fresh <- includes_of(source)
  while (length(fresh) > 0) {
    reached <- c(reached, fresh)
    fresh <- setdiff(unlist(lapply(fresh, includes_of)), reached)
  }
  object <- sub("cpp$", "o", source)
  missed <- setdiff(reached, suppressWarnings(prerequisites(object)))
  sprintf("make does not rebuild %s after a change to %s", object, missed)
}

files <- setdiff(list.files(pattern = "\\.(h|cpp)$", recursive = TRUE), "RcppExports.cpp")
units <- Sys.glob("units/*.cpp")
compiled <- c(units, Sys.glob("base/simd/*.cpp"))
unlisted <- setdiff(files[endsWith(files, ".cpp")], c(compiled, unlist(lapply(units, includes_of))))
faults <- c(
  unlist(lapply(setdiff(files, units), direction_faults)),
  sprintf("%s is in no list in units/", unlisted),
  unlist(lapply(compiled, make_faults))
)
writeLines(faults)
quit(status = as.integer(length(faults) > 0))
