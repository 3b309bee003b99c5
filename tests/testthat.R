library(testthat)
library(implicitpf)

test_check("implicitpf")
