#' Simulate from a fit or from posterior draws
#'
#' Draws data sets like the one that was fitted, with its times, subjects, covariates, events,
#' replicates and missing values. Each path starts afresh from the model's initial distribution, and
#' each subject has new random effects. To go on from the data, use
#' [predict()][predict.implicitpf_mle].
#'
#' For a predictive check, compare a statistic of the data with that of each simulation. For a
#' parametric bootstrap, set `uncertainty = FALSE` and fit each simulation, giving again any tables
#' of covariates or events by [sde_data()].
#'
#' @inheritSection predict.implicitpf_mle The uncertainty of the parameters
#' @inheritParams simulate.implicitpf_model
#' @param object The result of [fit_sde()] or [sample_posterior()], as it was returned.
#' @param uncertainty `TRUE` or `FALSE`: whether each simulation draws parameters of its own.
#' @param times A vector of distinct times at which to report, or `NULL` for those of the design. A
#'   model without `t0` starts at the first.
#' @param data A data frame or a result of [sde_data()], which is another design as in
#'   [simulate()][simulate.implicitpf_model] for a model. `NULL` is the fit's own.
#' @return A data frame as from [simulate()][simulate.implicitpf_model] for a model. Its attribute
#'   `"params"` is a data frame with `sim` and the estimated parameters of that simulation.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100), step = 1
#' )
#' fit <- fit_sde(model, Nile, start = c(sd_x = 50, sd_y = 100), lower = 0, filter = "kalman")
#'
#' # Is the largest change from one year to the next typical of the model?
#' largest <- function(flow) max(abs(diff(flow)))
#' copies <- simulate(fit, nsim = 100, seed = 1)
#' mean(tapply(copies$flow, copies$sim, largest) > largest(Nile))
#' @export
simulate.implicitpf_mle <- function(object, nsim = 1, seed = NULL, ..., uncertainty = TRUE,
                                    times = NULL, data = NULL, time = "time", id = NULL,
                                    threads = 1, progress = interactive()) {
  check_dots()
  record <- open_fit(object)
  model <- record$model
  nsim <- check_count(nsim, "nsim")
  check_flag(uncertainty, "uncertainty")
  source <- if (!is.null(data)) other_source(data, time, id, "error", record$data$design)
  design <- if (is.null(data)) {
    own_plan(record, times)
  } else {
    read_design(source, model, times, plan = TRUE)
  }
  is_own <- is.null(data) && is.null(times)
  replicates <- is_own || identical(source$repeated, "replicates")
  seed <- resolve_seed(seed)
  if (uncertainty) {
    width <- 2 + model$compiled$state_count + length(model$compiled$series)
    check_limit("stored", width * nsim * length(design$rows$time), "simulated numbers")
    sets <- draw_parameters(record, nsim, seed)
    columns <- simulate_each(model, design, sets, seed, replicates, threads, progress)
  } else {
    sets <- rep(list(model$params[estimated_names(record)]), nsim)
    columns <- c(simulate_design(model, design, nsim, seed, NULL, replicates, threads, progress))
  }
  for (name in if (is_own) model$compiled$series) {
    is_missing <- is.na(design$rows[[name]][!is.na(record$data$line_rows)])
    columns[[name]][rep(is_missing, nsim)] <- NA
  }
  params <- c(list(sim = seq_len(nsim)), matrix_columns(do.call(rbind, sets), names(sets[[1]])))
  structure(new_frame(columns), seed = seed, params = new_frame(lapply(params, unname)))
}

#' @rdname simulate.implicitpf_mle
#' @export
simulate.implicitpf_draws <- simulate.implicitpf_mle

# The fit's design as a plan (see read_design()). With `times`, its rows only drive the model.
own_plan <- function(record, times) {
  design <- record$data$design
  if (is.null(times)) {
    design$rows <- with_role(design$rows, "planned")
    return(design)
  }
  model <- record$model
  wanted <- lines_at(times_for(design, times, model), "wanted", record$data$ids)
  wanted[model$compiled$series] <- list(rep(1, length(wanted$time)))
  design$rows[model$compiled$series] <- NULL
  design$rows <- join_tables(with_role(design$rows, "quiet"), wanted)
  design
}

# The columns of one simulation for each of the `sets` of parameters.
simulate_each <- function(model, design, sets, seed, replicates, threads, progress) {
  seeds <- derive_seeds(seed, "simulations", length(sets))
  report <- progress_reporter(progress, "Simulating")
  runs <- lapply(seq_along(sets), function(k) {
    part_of(report, k, length(sets))
    hold_warnings(
      simulate_design(model, design, 1, seeds[k], sets[[k]], replicates, threads, FALSE)
    )
  })
  pass_on_warnings(runs)
  first <- runs[[1]]$value
  columns <- take_lines(first, rep(seq_len(nrow(first)), length(sets)))
  columns$sim <- rep(seq_along(sets), each = nrow(first))
  for (name in unlist(model$compiled[c("states", "effects", "series")])) {
    columns[[name]] <- unlist(lapply(runs, function(run) run$value[[name]]))
  }
  columns
}
