// Selected inversion (Takahashi's recurrence), from the roots down to the wanted fronts.
#pragma once

#include "factor.hpp"
#include "panel_inverse.hpp"

namespace ccov {

// One thread's share.
template <class Real>
class SelectedInverse {
 public:
  SelectedInverse(const Factor<Real>& factor, Real* handover, bool with_gross)
      : factor_(factor), plan_(factor.plan), slots_(plan_.schedule.slots), handover_(handover),
        stack_(plan_.schedule.stack_size, false), inverse_(with_gross) {}

  const double* gross() const { return inverse_.gross.data(); }

  // Returns the inverse on the front's rows and columns, or at least on its own columns.
  const Real* invert(int f, bool own_columns_suffice) {
    const Front& front = plan_.fronts[f];
    const Size height = front.height(), below = front.below;
    Real* z = stack_.data() + slots_[f].stack;
    const Panel<Real> panel = factor_.panel(f);
    checkpoint(static_cast<Size>(front.work()));
    if (own_columns_suffice && below > kTallFront && front.width <= kWideStrip &&
        plan_.children[f].size() == 0 && slots_[f].handover < 0) {
      inverse_.invert_tall_leaf(panel, stack_.data() + slots_[front.parent].stack,
                                plan_.fronts[front.parent].height(), plan_.row_in_parent.data() + front.rows, z);
      return z;
    }
    if (slots_[f].handover >= 0) {
      for (Size j = 0; j < below; ++j) {
        std::copy_n(handover_ + slots_[f].handover + j * below, below,
                    z + (front.width + j) * height + front.width);
        checkpoint(below);
      }
    } else if (front.parent >= 0) {
      take_from_parent(front, z + front.width * (height + 1), height);
    }
    inverse_(panel, z);
    for (const int c : plan_.children[f]) {
      const Front& child = plan_.fronts[c];
      if (slots_[c].handover >= 0) take_from_parent(child, handover_ + slots_[c].handover, child.below);
    }
    return z;
  }

 private:
  const Factor<Real>& factor_;
  const Plan& plan_;
  const std::vector<Slot>& slots_;
  Real* handover_;
  Buffer<Real> stack_;
  PanelInverse<Real> inverse_;

  void take_from_parent(const Front& child, Real* target, Size stride) const {
    gather(stack_.data() + slots_[child.parent].stack, plan_.fronts[child.parent].height(),
           plan_.row_in_parent.data() + child.rows, child.below, child.below, target, stride);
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
      if (!wanted[*--f]) continue;
      const Real* inverse = worker->invert(*f, !needs.rows_below);
      readers[thread](*f, inverse, worker->gross());
    }
  });
}

}  // namespace ccov
