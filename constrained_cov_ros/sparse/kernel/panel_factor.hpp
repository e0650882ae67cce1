// L D L' of one front's columns, with D in {1, -1, 0} and no pivoting.
#pragma once

#include "dense.hpp"

namespace ccov {

struct PivotRule {
  double coordinate = 0;  // a smaller pivot is boosted to about 1, and the boost is recorded
  double multiplier = 0;  // a smaller one marks a redundant link, which gets D = 0
};

// By column. A multiplier's `share` starts as the size that its pivot is measured against. A column
// that starts with the sign 0 is held at zero.
struct Pivots {
  double *sign, *boost, *share;
};

// Unblocked factorization of columns [from, to) of a panel.
template <class Real>
CCOV_HOT static void factor_columns(Real* panel, int height, int from, int to, PivotRule rule,
                                    Pivots pivots) {
  double* sign = pivots.sign;
  for (int j = from; j < to; ++j) {
    Real* column = panel + Size{j} * height;
    Real pivot = sign[j] * column[j];
    if (sign[j] <= 0) {
      pivots.share[j] = rounded(pivot) / pivots.share[j];
      if (!(pivots.share[j] > rule.multiplier)) {
        std::fill(column + j, column + height, 0.0);
        column[j] = pivots.share[j] = 1;
        sign[j] = 0;
        continue;
      }
    } else if (!(rounded(pivot) > rule.coordinate)) {
      const double boost = rounded(pivot) > -0.5 ? 1 : 1 - 2 * rounded(pivot);
      pivots.boost[j] += boost;
      pivot += boost;
    }
    column[j] = square_root(pivot);
    const Real inverse = sign[j] / column[j];
    for (int i = j + 1; i < height; ++i) column[i] *= inverse;
    for (int k = j + 1; k < to; ++k) {
      add_scaled<Real>(height - k, -sign[j] * column[k], column + k, panel + Size{k} * height + k);
    }
  }
}

template <class Real>
class PanelFactor {
 public:
  explicit PanelFactor(PivotRule rule) : rule_(rule) {}

  // Factors a height x width panel, and subtracts its share from the lower triangle of `update`.
  void operator()(Real* panel, int height, int width, Pivots pivots, Real* update, Size stride) {
    panel_ = panel, height_ = height, pivots_ = pivots;
    has_multipliers_ = std::any_of(pivots.sign, pivots.sign + width, [](double d) { return d < 0; });
    factor(0, width);
    subtract_outer(0, width, height - width, update, stride);
  }

 private:
  PivotRule rule_;
  Real* panel_ = nullptr;
  int height_ = 0;
  Pivots pivots_{};
  bool has_multipliers_ = false;
  std::vector<Real> signed_rows_;

  void factor(int from, int to) {
    constexpr int kUnblocked = 6;
    if (to - from <= kUnblocked) return factor_columns(panel_, height_, from, to, rule_, pivots_);
    const int middle = from + ((to - from) / 2 + 3) / 4 * 4;
    factor(from, middle);
    subtract_outer(from, middle, to - middle, panel_ + Size{middle} * height_ + middle, height_);
    factor(middle, to);
  }

  // Subtracts the first `count` columns of L D L' from the lower triangle of `target`, where L is
  // columns [from, to) of the panel, from row `to` down.
  void subtract_outer(int from, int to, int count, Real* target, Size stride) {
    const int rows = height_ - to, depth = to - from;
    const Real* left = panel_ + Size{from} * height_ + to;
    const Real* right = left;
    Size right_stride = height_;
    if (has_multipliers_) {
      Real* copy = scratch(signed_rows_, Size{count} * depth);
      for (Size j = 0; j < depth; ++j) {
        const double d = pivots_.sign[from + j];
        for (int i = 0; i < count; ++i) copy[j * count + i] = d * left[j * height_ + i];
      }
      right = copy;
      right_stride = count;
    }
    const int strip = !kIsDouble<Real> ? count : rows > 256 || tiles_beat_blas() ? 64 : 16;
    for (int j = 0; j < count; j += strip) {
      multiply(Product<Real>{rows - j, std::min(strip, count - j), depth, -1, left + j, height_,
                             right + j, right_stride, 1, true, target + j * stride + j, stride, false, true});
    }
  }
};

}  // namespace ccov
