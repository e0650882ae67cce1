// The kernel as the binding sees it: the number type is chosen at run time.
#pragma once

#include "marginals.hpp"
#include "small_modes.hpp"

namespace ccov {

inline Coordinates* new_reduction(bool extended, const Information& information, const Csr& jacobian,
                                  const double* residual, const double* ceilings, RowRule rule,
                                  double fill_limit, double work_limit) {
  if (!extended) return new Reduction<double>(information, jacobian, residual, ceilings, rule, fill_limit, work_limit);
  return new Reduction<DoubleDouble>(information, jacobian, residual, ceilings, rule, fill_limit, work_limit);
}

template <template <class> class Typed, class Base, class Call>
auto in_own_type(const Base& object, Call call) {
  if (const auto* plain = dynamic_cast<const Typed<double>*>(&object)) return call(*plain);
  return call(dynamic_cast<const Typed<DoubleDouble>&>(object));
}

// The factor refers to `coordinates` and `plan`, which must outlive it.
inline AnyFactor* new_factor(const Information& information, const Coordinates& coordinates,
                             const Plan& plan, const Ints& anchors, PivotRule rule,
                             double fill_limit, int threads) {
  return in_own_type<Reduction>(coordinates, [&](const auto& reduction) -> AnyFactor* {
    require_fill(plan.numbers() * (sizeof(reduction.basis[0]) / sizeof(double)), fill_limit);
    return new Factor(information, reduction, plan, anchors, rule, fill_limit, threads);
  });
}

inline void blocks_of(const AnyFactor& factor, const Size* address, double* out, double* gross,
                      double least_gross) {
  in_own_type<Factor>(factor, [&](const auto& typed) { write_blocks(typed, address, out, gross, least_gross); });
}

inline bool leverages_of(const AnyFactor& factor, const RowGroups& groups, double* out) {
  return in_own_type<Factor>(factor, [&](const auto& typed) { return write_leverages(typed, groups, out); });
}

inline void covariance_of(const AnyFactor& factor, const Csr& matrix, bool everywhere, double least_gross,
                          double work_limit, double* out, double* gross) {
  in_own_type<Factor>(factor, [&](const auto& typed) {
    write_covariance(typed, matrix, everywhere, least_gross, work_limit, out, gross);
  });
}

}  // namespace ccov
