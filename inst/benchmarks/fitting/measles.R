# Source counts.R first. The data are not ours: `measles_folder` must hold measles_cases.csv,
# measles_people.csv and measles_published.csv.

measles_tables <- lapply(c(cases = "cases", people = "people", published = "published"),
                         function(name) read.csv(file.path(measles_folder, sprintf("measles_%s.csv", name))))

# The log of the mean likelihood of two runs of `peer()` with 20,000 particles. The errors are rough: each is the
# sd at 2,000 particles over sqrt(20), or half the gap between the two runs if that is more. The runs have a
# long upper tail, so these answers are more likely low than high.
measles_answers <- c(London = -3797.3, Hull = -2727.9, Hastings = -1583.4, Halesworth = -318.6)
measles_errors <- c(London = 0.3, Hull = 0.7, Hastings = 1.1, Halesworth = 0.2)

# Weekly measles reports, 1950-1963, at the estimates of He, Ionides and King (2010). The data are from the
# compilation of Korevaar, Metcalf and Grenfell (2020). London's 0 of 26 August 1955 is taken as missing.
# Time is in days from 1 January 1950, and the parameters are per year, as published. The likelihood has no
# floor: a week with no removals has mean 0 and sd 0, and must then report 0.
counts$measles <- function(town = "London", weeks = 730) {
  own <- lapply(measles_tables, function(table) table[table$town == town, -1])
  stopifnot(nrow(own$published) == 1)
  params <- unlist(own$published[c("R0", "amplitude", "alpha", "iota", "cohort", "sigma", "gamma", "mu", "sigmaSE",
                                   "rho", "psi", "S_0", "E_0", "I_0", "R_0")])
  data <- data.frame(own$cases[1:weeks, ], row.names = NULL)
  time <- -2:max(data$time)
  year <- 1950 + time / 365.25
  day <- time %% 365.25
  table <- data.frame(time)
  table$pop <- predict(smooth.spline(own$people$year, own$people$pop), year)$y
  table$recruits <- predict(smooth.spline(own$people$year + 0.5, own$people$births), year - own$published$delay)$y
  table$term <- as.numeric(day >= 7 & day <= 100 | day >= 115 & day <= 199 | day >= 252 & day <= 300 | day >= 308 & day <= 356)
  table$entry <- as.numeric(abs(day - 251 * 365.25 / 365) < 0.5)
  list(
    params = params, published = own$published$log_lik, table = data, covariates = table,
    model = function() sde_model(
      list(dS ~ born - infected - lost_S, dE ~ infected - onsets - lost_E, dI ~ onsets - removed - lost_I, dC ~ removed),
      cases ~ rounded(normal(rho * C, sqrt(rho * C * (1 - rho + psi^2 * rho * C))), lower = 0),
      list(S ~ round(pop * S_0 / whole), E ~ round(pop * E_0 / whole), I ~ round(pop * I_0 / whole), C ~ 0),
      increments = list(
        noise ~ gamma(dt / 365.25 / sigmaSE^2, dt / 365.25 / sigmaSE^2),
        born ~ poisson(recruits * ((1 - cohort) * dt / 365.25 + cohort * entry)),
        c(infected, lost_S) ~ euler_multinomial(S, c(contact * (I + iota)^alpha / pop * noise, mu / 365.25)),
        c(onsets, lost_E) ~ euler_multinomial(E, c(sigma / 365.25, mu / 365.25)),
        c(removed, lost_I) ~ euler_multinomial(I, c(gamma / 365.25, mu / 365.25))
      ),
      definitions = list(
        contact ~ R0 * (1 + amplitude * (term / 0.7589 - 1)) * (1 - exp(-(gamma + mu) / 365.25)),
        whole ~ S_0 + E_0 + I_0 + R_0
      ),
      covariates = c(pop = "constant", recruits = "constant", term = "constant", entry = "constant"), reset = "C",
      params = params, scheme = "discrete", step = 1, t0 = -2
    ),
    data = function() sde_data(data, covariates = table),
    exact = function() if (weeks == 730) measles_answers[[town]] else NA_real_,
    error = if (weeks == 730) measles_errors[[town]],
    peer = function() pomp::pomp(
      data, times = "time", t0 = -2, params = params, paramnames = names(params),
      statenames = c("S", "E", "I", "C"), accumvars = "C", covar = pomp::covariate_table(table, times = "time"),
      rinit = pomp::Csnippet("
        double each = pop / (S_0 + E_0 + I_0 + R_0);
        S = nearbyint(each * S_0); E = nearbyint(each * E_0); I = nearbyint(each * I_0); C = 0;"),
      rprocess = pomp::euler(delta.t = 1, pomp::Csnippet("
        double h = dt / 365.25, shape = h / (sigmaSE * sigmaSE), from_S[2], from_E[2], from_I[2];
        double contact = R0 * (1 + amplitude * (term / 0.7589 - 1)) * -expm1(-(gamma + mu) * h) / h;
        double risk_S[2] = {contact * pow(I + iota, alpha) / pop * rgamma(shape, 1 / shape), mu};
        double risk_E[2] = {sigma, mu}, risk_I[2] = {gamma, mu};
        reulermultinom(2, S, risk_S, h, from_S);
        reulermultinom(2, E, risk_E, h, from_E);
        reulermultinom(2, I, risk_I, h, from_I);
        S += rpois(recruits * ((1 - cohort) * h + cohort * entry)) - from_S[0] - from_S[1];
        E += from_S[0] - from_E[0] - from_E[1];
        I += from_E[0] - from_I[0] - from_I[1];
        C += from_I[0];")),
      dmeasure = pomp::Csnippet("
        double centre = rho * C, spread = sqrt(centre * (1 - rho + psi * psi * centre)), gap = fabs(cases - centre);
        if (ISNAN(cases)) lik = 0;
        else if (C == 0) lik = cases == 0 ? 0 : R_NegInf;
        else if (cases == 0) lik = pnorm(0.5, centre, spread, 1, 1);
        else lik = logspace_sub(pnorm(0.5 - gap, 0, spread, 1, 1), pnorm(-0.5 - gap, 0, spread, 1, 1));
        if (!give_log) lik = exp(lik);")
    )
  )
}
