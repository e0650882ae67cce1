// Dense building blocks on vectors and column-major matrices.
#pragma once

#include "product.hpp"

namespace ccov {

template <class Real>
CCOV_INLINE void add_scaled(int count, Real factor, const Real* __restrict from, Real* __restrict to) {
  for (int i = 0; i < count; ++i) to[i] += factor * from[i];
}

CCOV_INLINE double dot(int count, const double* a, const double* b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (int i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

CCOV_INLINE DoubleDouble dot(int count, const DoubleDouble* a, const DoubleDouble* b) {
  double high = 0, low = 0;
  for (int i = 0; i < count; ++i) {
    const DoubleDouble term = a[i] * b[i];
    const double sum = high + term.high;
    low += sum_error(high, term.high, sum) + term.low;
    high = sum;
  }
  return DoubleDouble(high) + low;
}

template <class Real>
CCOV_INLINE double largest_magnitude(int count, const Real* values) {
  double largest = 0;
#pragma omp simd reduction(max : largest)
  for (int i = 0; i < count; ++i) largest = std::max(largest, std::abs(rounded(values[i])));
  return largest;
}

// Writes the transpose of a rows x columns block, in tiles that suit the cache.
template <class Real>
CCOV_HOT static void transpose(const Real* from, Real* to, Size rows, Size columns, Size from_stride,
                               Size to_stride) {
  for (Size top = 0; top < rows; top += 8) {
    const Size bottom = std::min(top + 8, rows);
    for (Size j = 0; j < columns; ++j) {
      for (Size i = top; i < bottom; ++i) to[i * to_stride + j] = from[j * from_stride + i];
    }
  }
}

// Copies the lower triangle to the upper one.
template <class Real>
void mirror(Real* matrix, Size size, Size stride) {
  for (Size j = 0; j < size; ++j) {
    for (Size i = j + 1; i < size; ++i) matrix[i * stride + j] = matrix[j * stride + i];
  }
}

template <class Real>
CCOV_HOT static void gather_columns(const Real* from, Size from_stride, const int* place, int size, int first,
                                    int last, Real* to, Size to_stride) {
  int run = size - 1;  // from here on the places follow each other, as they mostly do in a tall front
  while (run > 0 && place[run - 1] + 1 == place[run]) --run;
  if (size - run < 16) run = size;
  to += first * to_stride;
  for (int j = first; j < last; ++j, to += to_stride) {
    const Real* column = from + place[j] * from_stride;
    for (int i = 0; i < run; ++i) to[i] = column[place[i]];
    if (run < size) std::copy_n(column + place[run], size - run, to + run);
  }
}

// Copies the rows `place` of a matrix, in the columns that are the first few of `place`.
template <class Real>
void gather(const Real* from, Size from_stride, const int* place, int size, int columns, Real* to, Size to_stride) {
  in_parts(0, columns, size, [&](int first, int last) {
    gather_columns(from, from_stride, place, size, first, last, to, to_stride);
  });
}

}  // namespace ccov
