#' Simulate from a fit or from posterior draws
#'
#' Draws data sets with the same times, subjects, covariates, events and missing values as the
#' fitted data. Each starts from the model's initial distribution, with new random effects. To
#' continue from the data, use [predict()][predict.implicitpf_mle].
#'
#' For a parametric bootstrap, set `uncertainty = FALSE` and fit each simulation, adding any
#' separate tables again with [sde_data()].
#'
#' @inheritParams simulate.implicitpf_model
#' @param object The result of [fit_sde()] or [sample_posterior()].
#' @param uncertainty `TRUE` to [draw the parameters too][implicitpf_uncertainty]. If `nsim` is
#'   large, several simulations share each draw.
#' @param times A vector of distinct times at which to report, or `NULL` for the data's. A model
#'   without `t0` starts at the fit's start or the first of these, whichever is earlier.
#' @param data A data frame or [sde_data()] with another design, or `NULL` for the fit's.
#' @return A data frame as [for a model][simulate.implicitpf_model]. Its attribute `"params"` is a
#'   data frame with the parameters of each `sim`.
#' @family uses of a fit
#' @examples
#' model <- sde_model(
#'   dx ~ sd_x * dw, flow ~ normal(x, sd_y), x ~ normal(1000, 500),
#'   params = c(sd_x = 50, sd_y = 100)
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
  seed_given <- seed_attribute(seed)
  seed <- resolve_seed(seed)
  width <- 2 + model$compiled$state_count + length(model$compiled$series)
  check_limit("stored", width * nsim * length(design$rows$time), "simulated numbers")
  sets <- if (uncertainty) simulation_sets(record, nsim, seed, progress)
  columns <- simulate_design(model, design, nsim, seed, NULL, replicates, threads, progress, sets)
  if (is.null(data) && !is.null(times)) {
    columns <- take_lines(columns, columns$time %in% times_for(design, times, model))
  }
  for (name in if (is_own) model$compiled$series) {
    is_missing <- is.na(design$rows[[name]][!is.na(record$data$line_rows)])
    columns[[name]][rep(is_missing, nsim)] <- NA
  }
  sets <- sets %||% as.matrix(model$params[estimated_names(record)])
  own <- rep.int(seq_len(ncol(sets)), set_shares(ncol(sets), nsim))[path_order(ncol(sets), nsim)]
  params <- c(list(sim = seq_len(nsim)), set_columns(sets, own))
  simulated <- new_frame(columns)
  attr(simulated, "seed") <- seed_given
  `attr<-`(simulated, "params", new_frame(params))
}

#' @rdname simulate.implicitpf_mle
#' @export
simulate.implicitpf_draws <- simulate.implicitpf_mle

# Each value of the parameters takes a vector of the core, or a call of the user's code, for every
# step. So many simulations share values, which are then spread evenly to keep the error as small.
simulation_sets <- function(record, nsim, seed, progress) {
  kind <- if (calls_user_code(record$model$compiled)) "calls" else "core"
  sharing <- tuning$simulated_sets[[kind]]
  count <- min(nsim, max(sharing[["least"]], ceiling(nsim / sharing[["paths"]])))
  draw_parameters(record, count, seed, even = count < nsim, progress)$values
}

# The fit's design as a plan (see read_design()). With `times`, its rows only drive the model, but
# for each subject's first, which is its start.
own_plan <- function(record, times) {
  design <- record$data$design
  if (is.null(times)) {
    design$rows <- with_role(design$rows, "planned")
    return(design)
  }
  model <- record$model
  wanted <- lines_at(times_for(design, times, model), "wanted", record$data$ids)
  firsts <- !duplicated(record$data$subject[record$data$line_rows]) & is.null(model$t0)
  starts <- take_lines(
    design$rows[intersect(c("time", ".id"), names(design$rows))],
    firsts & !design$rows$time %in% wanted$time
  )
  wanted <- join_tables(wanted, with_role(starts, "wanted"))
  wanted[model$compiled$series] <- list(rep(1, length(wanted$time)))
  design$rows[model$compiled$series] <- NULL
  design$rows <- join_tables(with_role(design$rows, "quiet"), wanted)
  design
}
