// Products of dense column-major matrices: registers for small ones, BLAS for large ones.
#pragma once

#include "double_double.hpp"
#include "interrupt.hpp"

namespace ccov {

using Dgemm = void (*)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*,
                       double*, double*, int*);
inline Dgemm blas_dgemm = nullptr;
inline void use_dgemm(void* function) { blas_dgemm = reinterpret_cast<Dgemm>(function); }

constexpr Size kSmallestBlasProduct = 4096;

// C = alpha A B (+ C if accumulate), where alpha is 1 or -1 and B(p, j) = b[p * b_row + j * b_column].
template <class Real>
struct Product {
  int m, n, k;
  double alpha;
  const Real* a;
  Size lda;
  const Real* b;
  Size b_row, b_column;
  bool accumulate;
  Real* c;
  Size ldc;
  bool lower_b = false;  // B is zero above its diagonal
  bool lower_c = false;  // C may be left unfinished above its diagonal
  bool upper_a = false;  // A is zero below its diagonal
};

typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

// The last lane is moved back by `overlap` rows, which the lanes before it have done already.
template <class Lane, int Lanes, int Columns>
CCOV_INLINE void tile(const Product<double>& p, int i, int j, int overlap = 0) {
  constexpr int width = sizeof(Lane) / sizeof(double);
  static constexpr double kWeights[] = {0, 0, 0, 1, 1, 1, 1};
  const auto offset = [&](int lane) { return lane * width - (lane == Lanes - 1 ? overlap : 0); };
  Lane sum[Columns][Lanes] = {};
  const int first = p.lower_b ? j : 0;
  const double* a = p.a + first * p.lda + i;
  const double* b = p.b + first * p.b_row + j * p.b_column;
  for (int step = first; step < p.k; ++step, a += p.lda, b += p.b_row) {
    Lane left[Lanes];
#pragma GCC unroll 3
    for (int lane = 0; lane < Lanes; ++lane) std::memcpy(left + lane, a + offset(lane), sizeof(Lane));
#pragma GCC unroll 4
    for (int column = 0; column < Columns; ++column) {
#pragma GCC unroll 3
      for (int lane = 0; lane < Lanes; ++lane) sum[column][lane] += left[lane] * b[column * p.b_column];
    }
  }
  Lane last_weight;
  std::memcpy(&last_weight, kWeights + 3 - (p.accumulate ? overlap : 0), sizeof last_weight);
#pragma GCC unroll 4
  for (int column = 0; column < Columns; ++column) {
    double* target = p.c + (j + column) * p.ldc + i;
    Lane values[Lanes] = {};
#pragma GCC unroll 3
    for (int lane = 0; lane < Lanes; ++lane) {
      if (p.accumulate) std::memcpy(values + lane, target + offset(lane), sizeof(Lane));
    }
    // The last goes first, so that its old values of the overlap are written over.
#pragma GCC unroll 3
    for (int lane = Lanes - 1; lane >= 0; --lane) {
      if (lane == Lanes - 1) values[lane] += sum[column][lane] * (last_weight * p.alpha);
      else values[lane] += sum[column][lane] * p.alpha;
      std::memcpy(target + offset(lane), values + lane, sizeof(Lane));
    }
  }
}

template <class Lane>
CCOV_INLINE Lane fused(Lane a, double b, Lane c) {
  if constexpr (kIsDouble<Lane>) {
    return __builtin_fma(a, b, c);
  } else {
    Lane result;
#pragma omp simd
    for (size_t i = 0; i < sizeof(Lane) / sizeof(double); ++i) result[i] = __builtin_fma(a[i], b, c[i]);
    return result;
  }
}

// The low parts are summed as they come, and folded into the high ones only at the end.
template <class Lane, int width, int Columns>
CCOV_INLINE void tile(const Product<DoubleDouble>& p, int i, int j) {
  const auto load = [](const DoubleDouble* from, Lane& high, Lane& low) __attribute__((always_inline)) {
    if constexpr (width == 1) high = from->high, low = from->low;
    if constexpr (width == 2) high = Lane{from[0].high, from[1].high}, low = Lane{from[0].low, from[1].low};
    if constexpr (width > 2) {
      high = Lane{from[0].high, from[1].high, from[2].high, from[width - 1].high};
      low = Lane{from[0].low, from[1].low, from[2].low, from[width - 1].low};
    }
  };
  const auto add = [](Lane& high, Lane& low, Lane term, Lane rest) __attribute__((always_inline)) {
    const Lane sum = high + term;
    low += sum_error(high, term, sum) + rest;
    high = sum;
  };
  Lane high[Columns] = {}, low[Columns] = {}, a_high = {}, a_low = {};
  const int first = std::max(p.lower_b ? j : 0, p.upper_a ? i : 0);
  const DoubleDouble* a = p.a + first * p.lda + i;
  const DoubleDouble* b = p.b + first * p.b_row + j * p.b_column;
  for (int step = first; step < p.k; ++step, a += p.lda, b += p.b_row) {
    load(a, a_high, a_low);
#pragma GCC unroll 4
    for (int column = 0; column < Columns; ++column) {
      const DoubleDouble& right = b[column * p.b_column];
      const Lane term = a_high * right.high;
      const Lane error = fused<Lane>(a_high, right.high, -term);
      add(high[column], low[column], term, error + a_high * right.low + a_low * right.high);
    }
  }
  for (int column = 0; column < Columns; ++column) {
    DoubleDouble* target = p.c + (j + column) * p.ldc + i;
    Lane sum = {}, rest = {};
    if (p.accumulate) load(target, sum, rest);
    add(sum, rest, high[column] * p.alpha, low[column] * p.alpha);
    const Lane total = sum + rest, left = sum_error(sum, rest, total);
    if constexpr (width == 1) *target = {total, left};
    else for (int lane = 0; lane < width; ++lane) target[lane] = {total[lane], left[lane]};
  }
}

template <int Columns>
CCOV_INLINE void tile_columns(const Product<DoubleDouble>& p, int j) {
  int i = p.lower_c ? j : 0;
  for (; i + 4 <= p.m; i += 4) tile<Quad, 4, Columns>(p, i, j);
  if (p.m - i == 3) tile<Quad, 3, Columns>(p, i, j);
  if (p.m - i == 2) tile<Pair, 2, Columns>(p, i, j);
  if (p.m - i == 1) tile<double, 1, Columns>(p, i, j);
}

CCOV_HOT static void multiply_small(const Product<DoubleDouble>& product) {
  const Product<DoubleDouble> p = product;
  int j = 0;
  for (; j + 4 <= p.n; j += 4) tile_columns<4>(p, j);
  if (p.n - j == 3) tile_columns<3>(p, j);
  if (p.n - j == 2) tile_columns<2>(p, j);
  if (p.n - j == 1) tile_columns<1>(p, j);
}

// These rows of A stay in the nearest cache while all columns of B pass.
template <class Lane, int Lanes>
CCOV_INLINE void tile_rows(const Product<double>& p, int i, int overlap = 0) {
  const int n = p.lower_c ? std::min<int>(p.n, i + Lanes * sizeof(Lane) / sizeof(double)) : p.n;
  int j = 0;
  for (; j + 4 <= n; j += 4) tile<Lane, Lanes, 4>(p, i, j, overlap);
  if (n - j == 3) tile<Lane, Lanes, 3>(p, i, j, overlap);
  if (n - j == 2) tile<Lane, Lanes, 2>(p, i, j, overlap);
  if (n - j == 1) tile<Lane, Lanes, 1>(p, i, j, overlap);
}

CCOV_HOT static void multiply_small(const Product<double>& product) {
  const Product<double> p = product;
  if (p.m < 4) {
    if (p.m >= 2) tile_rows<Pair, 1>(p, 0);
    if (p.m % 2) tile_rows<double, 1>(p, p.m - 1);
    return;
  }
  for (int i = 0, rows; i < p.m; i += rows) {
    // A single lane would wait on its own sums, so four of them go as two and two.
    rows = p.m - i > 12 && p.m - i <= 16 ? 8 : std::min(12, p.m - i);
    if (rows > 8) tile_rows<Quad, 3>(p, i, 12 - rows);
    else if (rows > 4) tile_rows<Quad, 2>(p, i, 8 - rows);
    else tile_rows<Quad, 1>(p, i, 4 - rows);
  }
}

// With AVX2 alone, OpenBLAS copies both operands first, and the tiles above are faster at any size.
inline bool tiles_beat_blas() {
#ifdef CCOV_HAS_CLONES
  static const bool is_so = __builtin_cpu_supports("x86-64-v3") && !__builtin_cpu_supports("avx512f");
  return is_so;
#else
  return false;
#endif
}

// OpenBLAS starts threads of its own for a product above this size. Tiles below it stay in cache,
// and leave the number of threads to the caller.
constexpr int kLargestBlasProduct = 262144;

// `deepest` columns of A stay in cache together.
template <class Real>
void multiply_in_layers(Product<Real> p, int deepest) {
  const int depth = p.k;
  p.lower_b &= depth <= deepest, p.upper_a &= depth <= deepest;
  for (int step = 0;; p.a += deepest * p.lda, p.b += deepest * p.b_row, p.accumulate = true) {
    p.k = std::min(deepest, depth - step);
    multiply_small(p);
    if (const Size work = Size{p.m} * p.n * p.k; work >= kSmallestBlasProduct) checkpoint(work);
    if ((step += deepest) >= depth) return;
  }
}

inline void multiply(const Product<DoubleDouble>& p) { multiply_in_layers(p, 32); }

inline void multiply(Product<double> p) {
  if (Size{p.m} * p.n * p.k < kSmallestBlasProduct) return multiply_small(p);
  if (tiles_beat_blas()) return multiply_in_layers(p, 96);
  const bool plain = p.b_row == 1 && p.b_column >= p.k;
  char no = 'N', b_form = plain ? 'N' : 'T';
  int lda = static_cast<int>(p.lda), ldc = static_cast<int>(p.ldc);
  int ldb = static_cast<int>(plain ? p.b_column : p.b_row);
  // BLAS copies both operands of each tile, which costs least if the tile is a cube.
  const auto even_part = [](int total) { return (total - 1) / ((total - 1) / 64 + 1) + 1; };
  const int deepest = even_part(p.k), widest = std::min(p.n, 64);
  const int tallest = kLargestBlasProduct / (deepest * widest) / 8 * 8;
  for (int j = 0; j < p.n; j += widest) {
    for (int step = 0; step < p.k; step += deepest) {
      int n = std::min(widest, p.n - j), k = std::min(deepest, p.k - step);
      double beta = p.accumulate || step > 0 ? 1.0 : 0.0;
      auto* b = const_cast<double*>(p.b + step * p.b_row + j * p.b_column);
      for (int i = 0; i < p.m; i += tallest) {
        int m = std::min(tallest, p.m - i);
        blas_dgemm(&no, &b_form, &m, &n, &k, &p.alpha, const_cast<double*>(p.a + step * p.lda + i),
                   &lda, b, &ldb, &beta, p.c + j * p.ldc + i, &ldc);
      }
      checkpoint(Size{p.m} * n * k);
    }
  }
}

}  // namespace ccov
