# Installs the package and what its tests need, and runs them all: Rscript tools/test.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
source(file.path(root, "tools", "setup.R"))

install_missing(test_requirements(root))
install_package(root)
run_tests(root)
