// Eigenvalues and eigenvectors of many symmetric matrices of up to 6 x 6, by Jacobi's rotations.
// LAPACK takes them one at a time; here each lane of a vector register has a matrix of its own.
#pragma once

#include "common.hpp"

namespace ccov {

constexpr int kLargestSmall = 6, kLanes = 8, kMostSweeps = 30;
using SmallMatrices = double[kLargestSmall][kLargestSmall][kLanes];

CCOV_INLINE void rotate(double* __restrict x, double* __restrict y, const double* cosine, const double* sine) {
  for (int l = 0; l < kLanes; ++l) {
    const double turned = cosine[l] * x[l] - sine[l] * y[l];
    y[l] = sine[l] * x[l] + cosine[l] * y[l];
    x[l] = turned;
  }
}

// Zeroes entry (p, q). A lane where it is negligible stays as it is, whatever the others do.
CCOV_INLINE bool annihilate(SmallMatrices& a, SmallMatrices& vectors, int size, int p, int q) {
  double off[kLanes], cosine[kLanes], sine[kLanes], any = 0;
#pragma omp simd reduction(+ : any)
  for (int l = 0; l < kLanes; ++l) {
    const double negligible = 1e-17 * (std::abs(a[p][p][l]) + std::abs(a[q][q][l])) + 1e-150;
    off[l] = std::abs(a[p][q][l]) <= negligible ? 0 : a[p][q][l];
    any += std::abs(off[l]);
  }
  if (any == 0) return false;
#pragma omp simd
  for (int l = 0; l < kLanes; ++l) {
    const double gap = (a[q][q][l] - a[p][p][l]) / 2;
    const double reach = std::abs(gap) + std::sqrt(gap * gap + off[l] * off[l]) + 1e-300;
    const double tangent = off[l] / std::copysign(reach, gap);
    cosine[l] = 1 / std::sqrt(1 + tangent * tangent);
    sine[l] = tangent * cosine[l];
    a[p][p][l] -= tangent * off[l];
    a[q][q][l] += tangent * off[l];
    a[q][p][l] = a[p][q][l] -= off[l];
  }
  for (int k = 0; k < size; ++k) {
    rotate(vectors[k][p], vectors[k][q], cosine, sine);
    if (k == p || k == q) continue;
    rotate(a[k][p], a[k][q], cosine, sine);
    std::copy_n(a[k][p], kLanes, a[p][k]);
    std::copy_n(a[k][q], kLanes, a[q][k]);
  }
  return true;
}

// Reads the lower triangles. Vectors are columns, and the values come in no order.
CCOV_HOT static void small_modes(const double* matrices, Size count, int size, double* values,
                                 double* vectors) {
  for (Size first = 0; first < count; first += kLanes) {
    const int lanes = static_cast<int>(std::min<Size>(kLanes, count - first));
    SmallMatrices a = {}, turned = {};
    double scale[kLanes];
    for (int l = 0; l < lanes; ++l) {
      const double* own = matrices + (first + l) * size * size;
      const bool is_huge = std::any_of(own, own + size * size, [](double x) { return std::abs(x) > 0x1p500; });
      scale[l] = is_huge ? 0x1p-530 : 1;  // so that no square overflows
      for (int i = 0; i < size; ++i) {
        turned[i][i][l] = 1;
        for (int j = 0; j <= i; ++j) a[i][j][l] = a[j][i][l] = scale[l] * own[i * size + j];
      }
    }
    bool has_turned = true;
    for (int sweep = 0; has_turned && sweep < kMostSweeps; ++sweep) {
      has_turned = false;
      for (int p = 0; p < size; ++p) {
        for (int q = p + 1; q < size; ++q) has_turned |= annihilate(a, turned, size, p, q);
      }
    }
    for (int l = 0; l < lanes; ++l) {
      for (int i = 0; i < size; ++i) {
        values[(first + l) * size + i] = a[i][i][l] / scale[l];
        for (int j = 0; j < size; ++j) vectors[((first + l) * size + i) * size + j] = turned[i][j][l];
      }
    }
  }
}

}  // namespace ccov
