// The spatio-temporal model in TMB: an oracle for the tests, and the peer of the benchmarks.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  using namespace density;
  DATA_VECTOR(y); DATA_VECTOR(offset); DATA_VECTOR(weight); DATA_IVECTOR(step); DATA_IVECTOR(level);
  DATA_SPARSE_MATRIX(X); DATA_SPARSE_MATRIX(A);
  DATA_SPARSE_MATRIX(C); DATA_SPARSE_MATRIX(G); DATA_SPARSE_MATRIX(GCG);
  DATA_SPARSE_MATRIX(A_grid); DATA_VECTOR(size); DATA_IVECTOR(index_step);
  DATA_STRING(family); DATA_STRING(time);
  PARAMETER_VECTOR(beta); PARAMETER_VECTOR(omega); PARAMETER_ARRAY(epsilon); PARAMETER_VECTOR(u);
  PARAMETER(log_range); PARAMETER(log_sd_space); PARAMETER(log_sd_year); PARAMETER(rho_z);
  PARAMETER(log_phi); PARAMETER(shape); PARAMETER(log_sd_u);

  Type k2 = 8 / exp(2 * log_range), phi = exp(log_phi), cost = 0;
  Eigen::SparseMatrix<Type> Q = (k2 * k2 * C + Type(2) * k2 * G + GCG) / (4 * Type(M_PI) * k2);
  GMRF_t<Type> field(Q);
  cost += SCALE(field, exp(log_sd_space))(omega);
  if (time == "ar1") cost += SCALE(SEPARABLE(AR1(tanh(rho_z)), field), exp(log_sd_year))(epsilon);
  for (int t = 0; t < epsilon.cols() && (time == "iid" || time == "rw"); t++) {
    vector<Type> fresh = epsilon.col(t);
    if (time == "rw" && t > 0) fresh -= vector<Type>(epsilon.col(t - 1));
    cost += SCALE(field, exp(log_sd_year))(fresh);
  }
  if (u.size() > 0) cost -= dnorm(u, Type(0), exp(log_sd_u), true).sum();

  // A has a column for each knot in each step.
  vector<Type> whole(epsilon.size());
  for (int t = 0; t < epsilon.cols(); t++)
    whole.segment(t * omega.size(), omega.size()) = omega + vector<Type>(epsilon.col(t));
  vector<Type> eta = offset + X * beta + A * whole;
  for (int i = 0; i < y.size(); i++) {
    if (u.size() > 0) eta(i) += u(level(i));
    Type mu = exp(eta(i)), own = phi / weight(i);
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
    if (family == "encounter") total(j) = (size * invlogit(cell)).sum();
    else total(j) = (size * exp(cell)).sum();
  }
  ADREPORT(total);
  return cost;
}
