// The spatio-temporal model in TMB: an oracle for the tests, and the peer of the benchmarks.
#include <TMB.hpp>

// Minus the log density of one predictor's lasting and yearly fields. H is parameterized as in TMB's own examples.
template <class Type>
Type prior(R_inla::spde_aniso_t<Type> spde, std::string time, vector<Type> omega, array<Type> epsilon, Type log_range,
           Type log_range_year, Type log_sd_space, Type log_sd_year, Type rho_z, vector<Type> h) {
  using namespace density;
  matrix<Type> H(2, 2);
  H << exp(h(0)), h(1), h(1), (1 + h(1) * h(1)) / exp(h(0));
  auto unit = [&](Type log_distance) {
    Type k = sqrt(Type(8)) / exp(log_distance);
    return Eigen::SparseMatrix<Type>(R_inla::Q_spde(spde, k, H) / (4 * Type(M_PI) * k * k));
  };
  GMRF_t<Type> lasting(unit(log_range)), yearly(unit(log_range_year));
  Type cost = SCALE(lasting, exp(log_sd_space))(omega);
  if (time == "ar1") cost += SCALE(SEPARABLE(AR1(tanh(rho_z)), yearly), exp(log_sd_year))(epsilon);
  for (int t = 0; t < epsilon.cols() && (time == "iid" || time == "rw"); t++) {
    vector<Type> fresh = epsilon.col(t);
    if (time == "rw" && t > 0) fresh -= vector<Type>(epsilon.col(t - 1));
    cost += SCALE(yearly, exp(log_sd_year))(fresh);
  }
  return cost;
}

// The sum of the two fields at each knot in each step.
template <class Type>
vector<Type> summed(vector<Type> omega, array<Type> epsilon) {
  vector<Type> whole(epsilon.size());
  for (int t = 0; t < epsilon.cols(); t++)
    whole.segment(t * omega.size(), omega.size()) = omega + vector<Type>(epsilon.col(t));
  return whole;
}

// Names that end in 2 are of a second predictor: a delta model's logit, or a Poisson-link model's log of the groups.
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y); DATA_VECTOR(offset); DATA_VECTOR(weight); DATA_IVECTOR(step); DATA_IVECTOR(level);
  DATA_IVECTOR(censored); DATA_SPARSE_MATRIX(X); DATA_SPARSE_MATRIX(A); DATA_STRUCT(spde, R_inla::spde_aniso_t);
  DATA_SPARSE_MATRIX(A_grid); DATA_VECTOR(size); DATA_IVECTOR(index_step);
  DATA_STRING(family); DATA_STRING(time); DATA_STRING(time2); DATA_INTEGER(separate);
  PARAMETER_VECTOR(beta); PARAMETER_VECTOR(omega); PARAMETER_ARRAY(epsilon); PARAMETER_VECTOR(u);
  PARAMETER(log_range); PARAMETER(log_range_year); PARAMETER(log_sd_space); PARAMETER(log_sd_year); PARAMETER(rho_z);
  PARAMETER_VECTOR(h); PARAMETER(log_phi); PARAMETER(shape); PARAMETER(log_sd_u);
  PARAMETER_VECTOR(beta2); PARAMETER_VECTOR(omega2); PARAMETER_ARRAY(epsilon2);
  PARAMETER(log_range2); PARAMETER(log_sd_space2); PARAMETER(log_sd_year2); PARAMETER(rho_z2); PARAMETER_VECTOR(h2);

  bool paired = family == "poisson-link-gamma", delta = family == "delta-gamma";
  Type phi = exp(log_phi);
  Type cost = prior(spde, time, omega, epsilon, log_range, separate ? log_range_year : log_range, log_sd_space,
                    log_sd_year, rho_z, h);
  if (paired || delta)
    cost += prior(spde, time2, omega2, epsilon2, log_range2, log_range2, log_sd_space2, log_sd_year2, rho_z2, h2);
  if (u.size() > 0) cost -= dnorm(u, Type(0), exp(log_sd_u), true).sum();

  // A has a column for each knot in each step.
  vector<Type> whole = summed(omega, epsilon), whole2 = summed(omega2, epsilon2);
  vector<Type> eta = offset + X * beta + A * whole, eta2 = eta;
  if (paired || delta) eta2 = X * beta2 + A * whole2;
  for (int i = 0; i < y.size(); i++) {
    if (u.size() > 0) eta(i) += u(level(i));
    Type mu = exp(eta(i)), own = phi / weight(i);
    if (paired || delta) {
      Type p = paired ? 1 - exp(-exp(offset(i) + eta2(i))) : invlogit(eta2(i));
      if (y(i) == 0) cost += paired ? exp(offset(i) + eta2(i)) : -log(1 - p);
      else cost -= log(p) + dgamma(y(i), 1 / own, (paired ? mu * exp(eta2(i)) / p : mu) * own, true);
    }
    if (censored(i)) {
      cost -= log(pnorm((eta(i) - log(y(i))) / sqrt(own)));  // of the lognormal
      continue;
    }
    if (family == "gamma") cost -= dgamma(y(i), 1 / own, mu * own, true);
    if (family == "lognormal") cost -= dnorm(log(y(i)), eta(i), sqrt(own), true);
    if (family == "tweedie") cost -= dtweedie(y(i), mu, own, 1 + invlogit(shape), true);
    if (family == "poisson") cost -= weight(i) * dpois(y(i), mu, true);
    if (family == "negative-binomial") cost -= weight(i) * dnbinom_robust(y(i), eta(i), 2 * eta(i) - shape, true);
    if (family == "encounter") cost -= weight(i) * dbinom_robust(y(i), Type(1), eta(i), true);
  }

  // The first coefficients are the years'.
  vector<Type> total(index_step.size());
  for (int j = 0; j < index_step.size(); j++) {
    vector<Type> cell = beta(j) + A_grid * vector<Type>(whole.segment(index_step(j) * omega.size(), omega.size()));
    vector<Type> cell2 = beta2(j) + A_grid * vector<Type>(whole2.segment(index_step(j) * omega.size(), omega.size()));
    if (family == "encounter") total(j) = (size * invlogit(cell)).sum();
    else if (paired) total(j) = (size * exp(cell + cell2)).sum();
    else if (delta) total(j) = (size * exp(cell) * invlogit(cell2)).sum();
    else total(j) = (size * exp(cell)).sum();
  }
  ADREPORT(total);
  return cost;
}
