// Numbers of about 32 digits, as the unevaluated sum of two doubles (Dekker 1971).
//
// A product of two doubles is exact in them, so J'J loses nothing. The kernel is written for a type
// `Real` that is either this or double. Never build it with -ffast-math, which removes the low parts.
#pragma once

#include "common.hpp"

namespace ccov {

struct DoubleDouble {
  double high, low;

  DoubleDouble() = default;
  constexpr DoubleDouble(double value, double rest = 0) : high(value), low(rest) {}
};

template <class Real>
constexpr bool kIsDouble = std::is_same_v<Real, double>;

// What a multiplication costs, against one of doubles in a product of matrices. One of doubles in
// any other loop costs about as much as one in extended precision.
constexpr int kSlowCost = 8;
template <class Real>
constexpr int kCost = kIsDouble<Real> ? 1 : kSlowCost;

CCOV_INLINE double rounded(double value) { return value; }
CCOV_INLINE double rounded(DoubleDouble value) { return value.high; }
CCOV_INLINE double low_part(double) { return 0; }
CCOV_INLINE double low_part(DoubleDouble value) { return value.low; }

// What rounding took from sum = a + b (Knuth's two-sum). `Lane` is a double or a vector of them.
template <class Lane>
CCOV_INLINE Lane sum_error(Lane a, Lane b, Lane sum) {
  const Lane from_b = sum - a;
  return (a - (sum - from_b)) + (b - from_b);
}

CCOV_INLINE DoubleDouble normalised(double high, double low) {
  const double sum = high + low;
  return {sum, low - (sum - high)};
}

CCOV_INLINE DoubleDouble operator-(DoubleDouble a) { return {-a.high, -a.low}; }

CCOV_INLINE DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
  const double sum = a.high + b.high;
  return normalised(sum, sum_error(a.high, b.high, sum) + (a.low + b.low));
}

CCOV_INLINE DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
  const double product = a.high * b.high;
  const double error = __builtin_fma(a.high, b.high, -product);
  return normalised(product, error + (a.high * b.low + a.low * b.high));
}

CCOV_INLINE DoubleDouble operator*(DoubleDouble a, double b) {
  const double product = a.high * b;
  return normalised(product, __builtin_fma(a.high, b, -product) + a.low * b);
}

CCOV_INLINE DoubleDouble operator*(double a, DoubleDouble b) { return b * a; }
CCOV_INLINE DoubleDouble operator-(DoubleDouble a, DoubleDouble b) { return a + -b; }
CCOV_INLINE DoubleDouble& operator+=(DoubleDouble& a, DoubleDouble b) { return a = a + b; }
CCOV_INLINE DoubleDouble& operator-=(DoubleDouble& a, DoubleDouble b) { return a = a - b; }
CCOV_INLINE DoubleDouble& operator*=(DoubleDouble& a, DoubleDouble b) { return a = a * b; }

CCOV_INLINE DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
  const double quotient = a.high / b.high;
  return normalised(quotient, (a - b * quotient).high / b.high);
}

template <class Real>
CCOV_INLINE Real product_of(double a, double b) {
  const double product = a * b;
  if constexpr (kIsDouble<Real>) return product;
  else return {product, __builtin_fma(a, b, -product)};
}

CCOV_INLINE double square_root(double value) { return std::sqrt(value); }
CCOV_INLINE DoubleDouble square_root(DoubleDouble value) {
  const double root = std::sqrt(value.high);
  return normalised(root, (value - product_of<DoubleDouble>(root, root)).high / (2 * root));
}

}  // namespace ccov
