# Three of the reference cases in bssm, as compiled ssm_nlg() models with exact Jacobians. Each of
# its time points is one Euler step, so rows of NA stand for the steps between observations.

# `known` holds the step, a step's noise sd, the observation sd and the start.
# `drift` and `slopes` are C++ that fills in f and its Jacobian J, both zero before, from x.
bssm_code <- function(drift, slopes) {
  varying <- "const unsigned int, const arma::vec& x, const arma::vec&, const arma::vec& known,
    const arma::mat& design"
  fixed <- "const arma::vec&, const arma::vec& known"
  functions <- c(
    a1 = sprintf(
      "arma::vec a1(%s) { return advance(known.tail(known.n_elem - 3), known[0]); }", fixed
    ),
    P1 = sprintf(
      "arma::mat P1(%s) { return known[1] * known[1] * unit(known.n_elem - 3); }", fixed
    ),
    H = sprintf("arma::mat H(%s) { return known[2] * unit(design.n_rows); }", varying),
    R = sprintf("arma::mat R_fn(%s) { return known[1] * unit(x.n_elem); }", varying),
    Z = sprintf("arma::vec Z(%s) { return design * x; }", varying),
    Z_gn = sprintf("arma::mat Z_gn(%s) { return design; }", varying),
    T = sprintf("arma::vec T(%s) { return advance(x, known[0]); }", varying),
    T_gn = sprintf(
      "arma::mat T_gn(%s) { arma::mat J = 0 * unit(x.n_elem); %s
        return unit(x.n_elem) + known[0] * J; }",
      varying, slopes
    ),
    log_prior_pdf = "double flat(const arma::vec&) { return 0; }"
  )
  symbols <- sub("^[^ ]+ ([^(]+).*", "\\1", functions)
  c(
    "// [[Rcpp::depends(RcppArmadillo)]]", "#include <RcppArmadillo.h>",
    "arma::mat unit(int n) { return arma::eye(n, n); }",
    "arma::vec advance(const arma::vec& x, double h) {",
    "  arma::vec f(x.n_elem, arma::fill::zeros);", drift, "  return x + h * f;", "}",
    functions,
    "template <class F> SEXP point_to(F f) { return Rcpp::XPtr<F>(new F(f)); }",
    "// [[Rcpp::export]]", "Rcpp::List bssm_pointers() {", "  Rcpp::List pointers;",
    sprintf("  pointers[\"%s\"] = point_to(&%s);", names(functions), symbols),
    "  return pointers;", "}"
  )
}

bssm_model <- function(case, drift, slopes, noise_variance, seen, series) {
  compiled <- new.env()
  Rcpp::sourceCpp(code = paste(bssm_code(drift, slopes), collapse = "\n"), env = compiled)
  step <- case$model$step
  params <- case$model$params
  start <- vapply(case$model$initial, function(formula) eval(formula[[3]]), 0)
  rows <- round(case$data$time / step)
  y <- matrix(NA_real_, max(rows), length(series))
  y[rows, ] <- as.matrix(case$data[series])
  do.call(bssm::ssm_nlg, c(compiled$bssm_pointers(), list(
    y = y, theta = c(unused = 0), n_states = length(start), n_etas = length(start),
    known_params = c(step, sqrt(params[[noise_variance]] * step), sqrt(params[["s"]]), start),
    known_tv_params = diag(length(start))[seen, , drop = FALSE]
  )))
}

bssm_models <- list(
  double_well = function(case) {
    drift <- "f[0] = -10 * x[0] * (x[0] * x[0] - 0.5);"
    bssm_model(case, drift, "J[0] = 5 - 30 * x[0] * x[0];", "sigma", 1, "y")
  },
  lorenz63 = function(case) {
    drift <- "f = {10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8.0 / 3 * x[2]};"
    slopes <- "J = {{-10, 10, 0}, {28 - x[2], -1, -x[0]}, {x[1], x[0], -8.0 / 3}};"
    bssm_model(case, drift, slopes, "q", 1:3, paste0("y", 1:3))
  },
  lorenz96 = function(case) {
    each <- "for (int i = 0; i < 40; ++i) {
      const int a = (i + 1) %% 40, b = (i + 38) %% 40, c = (i + 39) %% 40; %s }"
    drift <- sprintf(each, "f[i] = (x[a] - x[b]) * x[c] - x[i] + 8;")
    slopes <- sprintf(each, "J(i, a) = x[c]; J(i, b) = -x[c]; J(i, c) = x[a] - x[b]; J(i, i) = -1;")
    seen <- seq(1, 39, by = 2)
    bssm_model(case, drift, slopes, "q", seen, paste0("y", seen))
  }
)
