// Selected inversion (Takahashi's recurrence), from the roots down to the wanted fronts.
#pragma once

#include "factor.hpp"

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
    for (int k = j + 1; k < width; ++k) {
      add_scaled<Real>(width - k, -reciprocal * triangle[j * stride + k], inverse + k * width + k,
                       column + k);
    }
    for (int i = 0; i < width; ++i) signed_transpose[i * width + j] = column[i] * sign[i];
  }
}

// One thread's share.
template <class Real>
class SelectedInverse {
 public:
  // If asked for, by column of the last front: its variance as it would be if no term cancelled
  // another. Round-off is in proportion to that.
  Reals gross;

  SelectedInverse(const Factor<Real>& factor, Real* handover, bool with_gross)
      : gross(with_gross ? factor.plan.tallest : 0), factor_(factor), plan_(factor.plan),
        slots_(plan_.schedule.slots), handover_(handover), stack_(plan_.schedule.stack_size, false) {}

  // Returns the inverse on the front's rows and columns, or at least on its own columns.
  const Real* invert(int f, bool own_columns_suffice) {
    const Front& front = plan_.fronts[f];
    const Size height = front.height(), below = front.below;
    Real* z = stack_.data() + slots_[f].stack;
    if (own_columns_suffice && below > kTallFront && front.width <= kWideStrip &&
        plan_.children[f].size() == 0 && slots_[f].handover < 0) {
      invert_tall_leaf(front, z);
      return z;
    }
    if (slots_[f].handover >= 0) {
      for (Size j = 0; j < below; ++j) {
        std::copy_n(handover_ + slots_[f].handover + j * below, below,
                    z + (front.width + j) * height + front.width);
      }
    } else if (front.parent >= 0) {
      take_from_parent(front, z + front.width * (height + 1), height);
    }
    for (int to = front.width, strip; to > 0; to -= strip) {
      strip = kIsDouble<Real> && height - to > kTallFront ? kWideStrip : kStrip;
      invert_columns(front, std::max(0, to - strip), to, z);
    }
    for (const int c : plan_.children[f]) {
      const Front& child = plan_.fronts[c];
      if (slots_[c].handover >= 0) take_from_parent(child, handover_ + slots_[c].handover, child.below);
    }
    return z;
  }

 private:
  using P = Product<Real>;

  const Factor<Real>& factor_;
  const Plan& plan_;
  const std::vector<Slot>& slots_;
  Real* handover_;
  Buffer<Real> stack_;
  std::vector<Real> gain_, triangles_, half_, strip_;

  void take_from_parent(const Front& child, Real* target, Size stride) const {
    gather(stack_.data() + slots_[child.parent].stack, plan_.fronts[child.parent].height(),
           plan_.row_in_parent.data() + child.rows, child.below, child.below, target, stride);
  }

  // Fills rows and columns [from, to) of the front's inverse from its part beyond `to`.
  void invert_columns(const Front& front, int from, int to, Real* z) {
    const Size height = front.height();
    const int width = to - from, rest = front.height() - to;
    const Real* gain = start_corner(front, from, to, z);
    Real* corner = z + from * (height + 1);
    if (rest > 0) {
      Real* under = corner + width;
      Real* beside = corner + width * height;
      multiply(P{rest, width, rest, 1, beside + width, height, gain, 1, rest, false, under, height});
      transpose(under, beside, rest, width, height, height);
      multiply(P{width, width, rest, 1, beside, height, gain, 1, rest, true, corner, height, false, true});
    }
    mirror(corner, width, height);
    measure_gross(front, from, to, z);
  }

  // G'ZG is M + M', where M = G'LG and L is the lower half of Z. That halves the work.
  void invert_tall_leaf(const Front& front, Real* z) {
    const Size height = front.height(), parent_height = plan_.fronts[front.parent].height();
    const int width = front.width, below = front.below;
    const int* place = plan_.row_in_parent.data() + front.rows;
    const Real* parent = stack_.data() + slots_[front.parent].stack;
    const Real* gain = start_corner(front, 0, width, z);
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
    measure_gross(front, 0, width, z);
  }

  // Writes the covariance of these columns given the rest, and returns their gain G on the rest.
  const Real* start_corner(const Front& front, int from, int to, Real* z) {
    const Size height = front.height();
    const int width = to - from, rest = front.height() - to;
    const Real* diagonal = factor_.values.data() + front.panel + from * (height + 1);
    Real* inverse = scratch(triangles_, 2 * width * width);
    Real* signed_transpose = inverse + width * width;
    invert_triangle(diagonal, height, width, factor_.sign.data() + front.first + from, inverse,
                    signed_transpose);
    multiply(P{width, width, width, 1, signed_transpose, width, inverse, 1, width, false,
               z + from * (height + 1), height, true, true});
    Real* gain = scratch(gain_, Size{rest} * width);
    if (rest == 0) return gain;
    multiply(P{rest, width, width, -1, diagonal + width, height, inverse, 1, width, false, gain, rest, true});
    return gain;
  }

  void measure_gross(const Front& front, int from, int to, const Real* z) {
    const Size height = front.height();
    const int width = to - from, rest = front.height() - to;
    const Real *inverse = triangles_.data(), *gain = gain_.data();
    // The variances that it starts from count as at least 1, for they may have cancelled too.
    const auto square = [](Real value) { return rounded(value) * rounded(value); };
    for (int j = 0; j < width && !gross.empty(); ++j) {
      double sum = 0;
      for (int i = j; i < width; ++i) sum += square(inverse[j * width + i]);
      for (int i = 0; i < rest; ++i) {
        const double variance = std::abs(rounded(z[(to + i) * (height + 1)]));
        sum += square(gain[Size{j} * rest + i]) * std::max(1.0, variance);
      }
      gross[from + j] = sum;
    }
  }
};

struct Needs {
  bool gross, rows_below;
};

// Inverts the `wanted` fronts and those above them. Each thread gives them to its own copy of
// `read`, as read(front, inverse, gross).
template <class Real, class Read>
void invert(const Factor<Real>& factor, std::vector<char> wanted, Needs needs, const Read& read) {
  const Plan& plan = factor.plan;
  const Schedule& schedule = plan.schedule;
  for (size_t f = 0; f < wanted.size(); ++f) {
    if (wanted[f] && plan.fronts[f].parent >= 0) wanted[plan.fronts[f].parent] = 1;
  }
  const Buffer<Real> handover(schedule.handover_size, false);
  std::vector<std::optional<SelectedInverse<Real>>> workers(factor.threads);
  std::vector<Read> readers(factor.threads, read);
  run_tasks(schedule.task_parent, Direction::kRootsFirst, factor.threads, [&](int task, int thread) {
    auto& worker = workers[thread];
    if (!worker) worker.emplace(factor, handover.data(), needs.gross);
    const Lists::Range fronts = schedule.task_fronts[task];
    for (const int* f = fronts.end(); f != fronts.begin();) {
      if (wanted[*--f]) readers[thread](*f, worker->invert(*f, !needs.rows_below), worker->gross.data());
    }
  });
}

}  // namespace ccov
