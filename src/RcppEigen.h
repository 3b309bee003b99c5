// RcppExports.cpp includes this name because the package links to RcppEigen. Only Eigen's own
// headers are wanted, so this empty file stands in for one that takes seconds to compile.
