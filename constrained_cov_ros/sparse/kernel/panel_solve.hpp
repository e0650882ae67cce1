// Substitution with one front's columns, for many right-hand sides at once.
// `x` has a row of `count` numbers for each row of the front.
#pragma once

#include "dense.hpp"

namespace ccov {

// A front's factored columns.
template <class Real>
struct Panel {
  const Real* values;
  Size stride;
  const double* sign;
  int width, height;
  const double* natural = nullptr;  // by row: its variance if all else were known; 1 if null

  const Real* column(int j) const { return values + j * stride; }
};

constexpr int kSolvedColumns = 8;  // at a time; all beside their triangle is one product

template <class Real>
CCOV_HOT static void solve_triangle_down(const Panel<Real>& panel, int from, int to, Size count, Real* x) {
  for (int j = from; j < to; ++j) {
    const Real* column = panel.column(j);
    const Real reciprocal = 1 / column[j];
    Real* own = x + j * count;
    for (int k = 0; k < count; ++k) own[k] *= reciprocal;
    for (int i = j + 1; i < to; ++i) add_scaled(count, -column[i], own, x + i * count);
  }
}

template <class Real>
CCOV_HOT static void solve_triangle_up(const Panel<Real>& panel, int from, int to, Size count, Real* x) {
  for (int j = to - 1; j >= from; --j) {
    const Real* column = panel.column(j);
    Real* own = x + j * count;
    for (int i = j + 1; i < to; ++i) add_scaled(count, -column[i], x + i * count, own);
    const Real reciprocal = 1 / column[j];
    for (int k = 0; k < count; ++k) own[k] *= reciprocal;
  }
}

// Applies D inv(L): the own rows are finished, and the rows below get the force that passes to them.
template <class Real>
void solve_down(const Panel<Real>& panel, int count, Real* x) {
  for (int from = 0; from < panel.width; from += kSolvedColumns) {
    if (panel.width > kSolvedColumns) checkpoint(Size{count} * panel.height * kSolvedColumns);
    const int to = std::min(panel.width, from + kSolvedColumns);
    solve_triangle_down(panel, from, to, count, x);
    multiply_small(Product<Real>{count, panel.height - to, to - from, -1, x + Size{from} * count, count,
                                 panel.column(from) + to, panel.stride, 1, true, x + Size{to} * count, count});
  }
  for (Size j = 0; j < panel.width; ++j) {
    for (int k = 0; panel.sign[j] != 1 && k < count; ++k) x[j * count + k] = x[j * count + k] * panel.sign[j];
  }
}

// Applies inv(L'): it gives the own rows, once those below are known.
template <class Real>
void solve_up(const Panel<Real>& panel, int count, Real* x) {
  for (int to = panel.width; to > 0; to -= kSolvedColumns) {
    if (panel.width > kSolvedColumns) checkpoint(Size{count} * panel.height * kSolvedColumns);
    const int from = std::max(0, to - kSolvedColumns);
    multiply_small(Product<Real>{count, to - from, panel.height - to, -1, x + Size{to} * count, count,
                                 panel.column(from) + to, 1, panel.stride, true, x + Size{from} * count, count});
    solve_triangle_up(panel, from, to, count, x);
  }
}

}  // namespace ccov
