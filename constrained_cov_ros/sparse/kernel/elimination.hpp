// Eliminates fronts: one thread's share of the factorization.
#pragma once

#include "panel_factor.hpp"
#include "plan.hpp"
#include "reduction.hpp"

namespace ccov {

// Adds columns [from, to) of a child's lower triangle to `target`, whose row 0 is `origin`.
template <class Real>
CCOV_HOT static void extend_add(const Real* __restrict child, int size, const int* place, int from,
                                int to, Real* __restrict target, Size stride, int origin) {
  for (int j = from; j < to; ++j) {
    Real* column = target + (place[j] - origin) * stride;
    const Real* source = child + Size{j} * size;
    if (place[size - 1] - place[j] == size - 1 - j) {
      Real* run = column + (place[j] - origin);
      for (int i = j; i < size; ++i) run[i - j] += source[i];
    } else {
      for (int i = j; i < size; ++i) column[place[i] - origin] += source[i];
    }
  }
}

template <class Real>
class Elimination {
 public:
  Elimination(const Plan& plan, const Reduction<Real>& reduction, PivotRule rule, Pivots pivots,
              Real* values, Real* handover)
      : plan_(plan), slots_(plan.schedule.slots), reduction_(reduction), factor_(rule), pivots_(pivots),
        values_(values), handover_(handover), stack_(plan.schedule.stack_size, false) {}

  void eliminate(int f) {
    const Front& front = plan_.fronts[f];
    const Size height = front.height();
    checkpoint(static_cast<Size>(front.work()));
    Real* panel = values_ + front.panel;
    // A leaf that has all of its collector's rows needs no update of its own.
    const bool direct = slots_[f].handover < 0 && front.parent >= 0 &&
                        plan_.children[f].size() == 0 && plan_.fronts[front.parent].width == 0 &&
                        plan_.fronts[front.parent].below == front.below;
    const int owner = direct ? front.parent : f;
    Real* update = update_of(owner);
    if (direct ? slots_[f].opens_parent : slots_[f].is_leaf) clear_update(owner);
    for (const int link : plan_.front_links[f]) add_link(link, front, panel, update);
    for (const int c : plan_.children[f]) {
      if (slots_[c].handover >= 0) add_to_parent(c);
    }
    for (int j = 0, column = front.first; j < front.width; ++j, ++column) {
      Real& diagonal = panel[j * height + j];
      diagonal += pivots_.boost[column];
      // No A'A bounds the variance of a border row.
      if (column >= plan_.border_start()) pivots_.share[column] = std::max(1.0, -rounded(diagonal));
    }
    const Pivots own{pivots_.sign + front.first, pivots_.boost + front.first, pivots_.share + front.first};
    factor_(panel, front.height(), front.width, own, update, front.below);
    if (direct) return;
    if (slots_[f].opens_parent) clear_update(front.parent);
    if (front.parent >= 0 && slots_[f].handover < 0) add_to_parent(f);
  }

 private:
  const Plan& plan_;
  const std::vector<Slot>& slots_;
  const Reduction<Real>& reduction_;
  PanelFactor<Real> factor_;
  Pivots pivots_;
  Real *values_, *handover_;
  Buffer<Real> stack_;
  Ints link_rows_;

  Real* update_of(int f) const {
    return slots_[f].handover < 0 ? stack_.data() + slots_[f].stack : handover_ + slots_[f].handover;
  }

  void clear_update(int f) {
    const int size = plan_.fronts[f].below;
    in_parts(0, size, size, [&](Size from, Size to) { std::fill_n(update_of(f) + from * size, (to - from) * size, 0.0); });
  }

  void add_to_parent(int c) {
    const Front &child = plan_.fronts[c], &parent = plan_.fronts[child.parent];
    const int size = child.below;
    const int* place = plan_.row_in_parent.data() + child.rows;
    const int split = static_cast<int>(std::lower_bound(place, place + size, parent.width) - place);
    in_parts(0, split, size, [&](int from, int to) {
      extend_add(update_of(c), size, place, from, to, values_ + parent.panel, parent.height(), 0);
    });
    in_parts(split, size, size, [&](int from, int to) {
      extend_add(update_of(c), size, place, from, to, update_of(child.parent), parent.below, parent.width);
    });
  }

  void add_link(int link, const Front& front, Real* panel, Real* update) {
    const auto at = [&](int i, int j) -> Real& {
      if (j < front.width) return panel[Size{j} * front.height() + i];
      return update[Size{j - front.width} * front.below + i - front.width];
    };
    link_rows_.clear();
    const Lists& variables = plan_.link_variables;
    for (Size p = variables.start[link]; p < variables.start[link + 1]; ++p) {
      for (int j = 0; j < reduction_.free_size(variables.item[p]); ++j) {
        link_rows_.push_back(plan_.link_row[p] + j);
      }
    }
    checkpoint(static_cast<Size>(link_rows_.size() * link_rows_.size()));
    const Real* entry = reduction_.link_value.data() + reduction_.link_start[link];
    for (size_t a = 0; a < link_rows_.size(); ++a) {
      if (rounded(entry[a]) == 0) continue;
      at(plan_.multiplier_row[link], link_rows_[a]) += entry[a];
      for (size_t b = 0; b <= a; ++b) {
        const auto [j, i] = std::minmax(link_rows_[a], link_rows_[b]);
        at(i, j) += entry[a] * entry[b];
      }
    }
  }
};

}  // namespace ccov
