// Gauss-Jordan elimination of the constraint rows that touch one variable.
#pragma once

#include "dense.hpp"

namespace ccov {

// `count` rows of `size` entries plus a right-hand side, each `stride` apart, a multiple of 4.
template <class Real>
struct RowBlock {
  Real* rows;
  double* gross;  // null, or laid out alike: each entry as it would be if nothing cancelled
  int count, size, stride;
};

// Leaves the independent rows first, and returns how many there are. A checkpoint must follow.
template <class Real>
CCOV_HOT static int eliminate(RowBlock<Real> block, double tolerance, int* pivot_column,
                              double& weakest) {
  constexpr double kGoodPivot = 0.1;  // taking the first good row saves a search of them all
  const auto [rows, gross, count, size, width] = block;
  const Size stride = width;
  int rank = 0;
  for (; rank < std::min(count, size); ++rank) {
    if (count * stride >= kSmallestBlasProduct && must_stop(count * stride)) break;
    double best = 0;
    int chosen = rank;
    for (int r = rank; r < count && best < kGoodPivot; ++r) {
      const double largest = largest_magnitude(size, rows + r * stride);
      if (largest > best) best = largest, chosen = r;
    }
    if (!(best > tolerance)) break;
    weakest = std::min(weakest, best);
    Real* pivot = rows + rank * stride;
    double* pivot_gross = gross ? gross + rank * stride : nullptr;
    if (chosen != rank) {
      std::swap_ranges(pivot, pivot + stride, rows + chosen * stride);
      if (gross) std::swap_ranges(pivot_gross, pivot_gross + stride, gross + chosen * stride);
    }
    int column = 0;
    while (column < size - 1 && std::abs(rounded(pivot[column])) != best) ++column;
    pivot_column[rank] = column;
    const Real inverse = 1 / pivot[column];
    for (int j = 0; j < stride; ++j) pivot[j] *= inverse;
    for (int j = 0; gross && j < size; ++j) pivot_gross[j] /= best;
    pivot[column] = 1;
    for (int r = 0; r < count; ++r) {
      if (r == rank) continue;
      Real* row = rows + r * stride;
      const Real factor = row[column];
      if (double* sums = gross ? gross + r * stride : nullptr; sums && sums[column] != 0) {
        const double net = std::abs(rounded(factor)), whole = sums[column];
        for (int j = 0; j < size; ++j) {
          sums[j] = std::max(sums[j], std::max(net * pivot_gross[j], whole * std::abs(rounded(pivot[j]))));
        }
      }
      if (rounded(factor) == 0) continue;
      if constexpr (kIsDouble<Real>) {
        for (int j = 0; j < stride; j += 4) {
          *reinterpret_cast<Quad*>(row + j) -= factor * *reinterpret_cast<Quad*>(pivot + j);
        }
      } else {
        add_scaled(width, -factor, pivot, row);
      }
    }
  }
  return rank;
}

}  // namespace ccov
