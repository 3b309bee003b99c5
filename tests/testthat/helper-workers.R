# Two R processes, which last as long as the frame `env`.
local_cluster <- function(env = parent.frame()) {
  testthat::skip_on_cran()
  testthat::skip_if_not_installed("future.apply")
  workers <- parallel::makePSOCKcluster(2)
  withr::defer(parallel::stopCluster(workers), env)
  parallel::clusterCall(workers, eval, call(".libPaths", .libPaths()))
  workers
}

with_plan <- function(workers, code) {
  previous <- future::plan(future::cluster, workers = workers)
  on.exit(future::plan(previous))
  code
}
