# The standard filter's likelihood against pomp::pfilter(), on one thread and resampling at every
# row as pomp does. It needs pomp: Rscript inst/benchmarks/sir.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- dirname(gsub("~+~", " ", script, fixed = TRUE))
source(file.path(folder, "harness.R"))
source(file.path(folder, "pomp-models.R"))
describe_setup("pomp")
set.seed(1)

contestants <- function(case, peer, n_particles) {
  list(
    implicitpf = function() {
      suppressWarnings(
        log_likelihood(case$model, case$data, n_particles, filter = "sir", ess_threshold = 1),
        classes = "implicitpf_warning_collapse"
      )$log_lik
    },
    pomp = function() pomp::logLik(pomp::pfilter(peer, Np = n_particles))
  )
}

sizes <- c(double_well = 10000, lorenz63 = 10000, lorenz96 = 1000)
rows <- lapply(names(sizes), function(name) {
  case <- cases[[name]]
  peer <- pomp_models[[name]](case)

  # Over all of lorenz96 both filters collapse, and any two models would seem to agree.
  short <- case
  short$data <- head(case$data, if (name == "lorenz96") 2 else 20)
  short_peer <- pomp_models[[name]](short)
  samples <- lapply(contestants(short, short_peer, 2000), function(run) replicate(20, run()))
  check_agreement(samples$implicitpf, samples$pomp, paste(nrow(short$data), "rows of", name))

  seconds <- time_in_turns(contestants(case, peer, sizes[[name]]))
  data.frame(
    case = name, particles = sizes[[name]], t(signif(seconds, 3)),
    ratio = round(seconds[["pomp"]] / seconds[["implicitpf"]], 1)
  )
})
cat("\nCPU seconds a run:\n")
print(do.call(rbind, rows), row.names = FALSE)
