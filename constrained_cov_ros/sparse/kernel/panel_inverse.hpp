// Takahashi's recurrence on one front: the inverse on its columns from that on its rows below.
#pragma once

#include "panel_solve.hpp"

namespace ccov {

// Columns inverted at a time. Each strip passes over all of the front, so a tall one takes more.
constexpr int kStrip = 24, kWideStrip = 64, kTallFront = 256;

// The inverse of a lower triangle, and its transpose times D.
template <class Real>
CCOV_HOT static void invert_triangle(const Real* triangle, Size stride, int width, const double* sign,
                                     Real* inverse, Real* signed_transpose) {
  std::fill_n(inverse, width * width, 0.0);
  for (int j = width - 1; j >= 0; --j) {
    Real* column = inverse + j * width;
    const Real reciprocal = 1 / triangle[j * stride + j];
    column[j] = reciprocal;
    if constexpr (kIsDouble<Real>) {
      for (int k = j + 1; k < width; ++k) {
        add_scaled(width - k, -reciprocal * triangle[j * stride + k], inverse + k * width + k, column + k);
      }
    } else if (const int rest = width - j - 1) {  // long sums cost less in registers
      tile_columns<1>(Product<Real>{rest, 1, rest, -1, column + width + j + 1, width, triangle + j * stride + j + 1,
                                    1, 0, false, column + j + 1, width}, 0);
      for (int i = j + 1; i < width; ++i) column[i] *= reciprocal;
    }
    for (int i = 0; i < width; ++i) signed_transpose[i * width + j] = column[i] * sign[i];
  }
}

template <class Real>
class PanelInverse {
 public:
  // If asked for, by column of the last front: its variance as it would be if no term cancelled
  // another. Round-off is in proportion to that.
  Reals gross;

  explicit PanelInverse(bool with_gross) : with_gross_(with_gross) {}

  // `z` is height x height, and holds the inverse on the rows below the panel.
  void operator()(const Panel<Real>& panel, Real* z) {
    for (int to = panel.width, strip; to > 0; to -= strip) {
      strip = kIsDouble<Real> && panel.height - to > kTallFront ? kWideStrip : kStrip;
      invert_columns(panel, std::max(0, to - strip), to, z);
    }
  }

  // Gives the panel's own corner alone, from the rows `place` of its parent's inverse.
  // G'ZG is M + M', where M = G'LG and L is the lower half of Z. That halves the work.
  void invert_tall_leaf(const Panel<Real>& panel, const Real* parent, Size parent_height, const int* place,
                        Real* z) {
    const Size height = panel.height;
    const int width = panel.width, below = panel.height - width;
    const Real* gain = start_corner(panel, 0, width, z);
    Real* half = scratch(half_, Size{below} * width);
    Real* strip = scratch(strip_, Size{below} * kWideStrip);
    for (int first = 0; first < below; first += kWideStrip) {
      const int rows = below - first, columns = std::min(kWideStrip, rows);
      gather(parent, parent_height, place + first, rows, columns, strip, rows);
      for (Size j = 0; j < columns; ++j) {
        z[(width + first + j) * (height + 1)] = strip[j * rows + j];
        for (int i = 0; i < columns; ++i) strip[j * rows + i] = strip[j * rows + i] * 0.5;
      }
      multiply(P{rows, width, columns, 1, strip, rows, gain + first, 1, below, first > 0, half + first, below});
    }
    transpose(half, strip, below, width, below, width);
    multiply(P{width, width, below, 1, strip, width, gain, 1, below, false, half, width});
    for (Size j = 0; j < width; ++j) {
      for (Size i = j; i < width; ++i) z[j * height + i] += half[j * width + i] + half[i * width + j];
    }
    mirror(z, width, height);
    measure_gross(panel, 0, width, z);
  }

 private:
  using P = Product<Real>;

  bool with_gross_;
  std::vector<Real> gain_, triangles_, half_, strip_;

  // Fills rows and columns [from, to) of the front's inverse from its part beyond `to`.
  void invert_columns(const Panel<Real>& panel, int from, int to, Real* z) {
    const Size height = panel.height;
    const int width = to - from, rest = panel.height - to;
    const Real* gain = start_corner(panel, from, to, z);
    Real* corner = z + from * (height + 1);
    if (rest > 0) {
      Real* under = corner + width;
      Real* beside = corner + width * height;
      multiply(P{rest, width, rest, 1, beside + width, height, gain, 1, rest, false, under, height});
      transpose(under, beside, rest, width, height, height);
      multiply(P{width, width, rest, 1, beside, height, gain, 1, rest, true, corner, height, false, true});
    }
    mirror(corner, width, height);
    measure_gross(panel, from, to, z);
  }

  // Writes the covariance of these columns given the rest, and returns their gain G on the rest.
  const Real* start_corner(const Panel<Real>& panel, int from, int to, Real* z) {
    const Size height = panel.height;
    const int width = to - from, rest = panel.height - to;
    const Real* diagonal = panel.values + from * (panel.stride + 1);
    Real* inverse = scratch(triangles_, 2 * width * width);
    Real* signed_transpose = inverse + width * width;
    invert_triangle(diagonal, panel.stride, width, panel.sign + from, inverse, signed_transpose);
    multiply(P{width, width, width, 1, signed_transpose, width, inverse, 1, width, false,
               z + from * (height + 1), height, true, true, true});
    Real* gain = scratch(gain_, Size{rest} * width);
    if (rest == 0) return gain;
    multiply(P{rest, width, width, -1, diagonal + width, panel.stride, inverse, 1, width, false, gain, rest, true});
    return gain;
  }

  void measure_gross(const Panel<Real>& panel, int from, int to, const Real* z) {
    if (!with_gross_) return;
    scratch(gross, panel.width);
    const Size height = panel.height;
    const int width = to - from, rest = panel.height - to;
    const Real *inverse = triangles_.data(), *gain = gain_.data();
    // The variances that it starts from count as at least natural, for they may have cancelled too.
    const auto square = [](Real value) { return rounded(value) * rounded(value); };
    for (int j = 0; j < width; ++j) {
      double sum = 0;
      for (int i = j; i < width; ++i) sum += square(inverse[j * width + i]);
      for (int i = 0; i < rest; ++i) {
        const double variance = std::abs(rounded(z[(to + i) * (height + 1)]));
        sum += square(gain[Size{j} * rest + i]) * std::max(panel.natural ? panel.natural[to + i] : 1.0, variance);
      }
      gross[from + j] = sum;
    }
  }
};

}  // namespace ccov
