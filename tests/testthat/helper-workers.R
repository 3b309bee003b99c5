# Two workers that last as long as `frame`. Gives a function that evaluates code under their plan.
local_workers <- function(frame = parent.frame()) {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  workers <- parallel::makePSOCKcluster(2)
  withr::defer(parallel::stopCluster(workers), frame)
  parallel::clusterCall(workers, eval, call(".libPaths", .libPaths()))
  function(code) {
    previous <- future::plan(future::cluster, workers = workers)
    on.exit(future::plan(previous))
    code
  }
}
