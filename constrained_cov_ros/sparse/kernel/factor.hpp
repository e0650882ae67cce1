// Multifrontal factorization [[H + A'A, A', B'], [A, 0, 0], [B, 0, 0]] = L D L', with D in
// {1, -1, 0}. A holds the links, and B the border.
#pragma once

#include "assembly.hpp"
#include "elimination.hpp"
#include "panel_solve.hpp"

namespace ccov {

// Solves in place, with the multipliers from column `end` on left at zero.
template <class Real>
CCOV_HOT static void substitute(const Plan& plan, const Real* values, const double* sign, int end,
                                Real* x, Real* work) {
  for (const Front& front : plan.fronts) {
    const int height = front.height(), width = front.width;
    Real* own = x + front.first;
    if (front.first >= end) std::fill_n(own, width, 0.0);
    if (std::all_of(own, own + width, [](Real value) { return rounded(value) == 0; })) continue;
    std::copy_n(own, width, work);
    std::fill_n(work + width, front.below, 0.0);
    for (int j = 0; j < width; ++j) {
      const Real* column = values + front.panel + Size{j} * height;
      const Real value = work[j] / column[j];
      add_scaled(height - j - 1, -value, column + j + 1, work + j + 1);
      own[j] = value * sign[front.first + j];
    }
    for (int i = 0; i < front.below; ++i) x[plan.row[front.rows + i]] += work[width + i];
  }
  for (auto front = plan.fronts.rbegin(); front != plan.fronts.rend(); ++front) {
    const int height = front->height(), width = front->width;
    Real* own = x + front->first;
    for (int i = 0; i < front->below; ++i) work[width + i] = x[plan.row[front->rows + i]];
    for (int j = width - 1; j >= 0; --j) {
      const Real* column = values + front->panel + Size{j} * height;
      own[j] = work[j] = (own[j] - dot(height - j - 1, column + j + 1, work + j + 1)) / column[j];
    }
  }
}

// Minimise z'Hz / 2 - force'z, with each link held at its target. Any input may be null.
struct Solve {
  const double* state_force = nullptr;
  const double* free_force = nullptr;
  const double* link_target = nullptr;  // in the user's units
  bool with_border = true;
  double* state = nullptr;  // gets T z
  double* free = nullptr;   // gets z
  double* free_low = nullptr;  // unless null, gets what rounding took from z
};

// All that does not depend on the number type.
struct AnyFactor {
  Reals boost;  // by free coordinate
  double weakest_multiplier = 1, weakest_border_multiplier = 1;
  int independent_links = 0;

  virtual ~AnyFactor() = default;
  // Returns the largest multiplier.
  virtual double solve(const Solve& task) const = 0;
};

template <class Real>
struct Factor : AnyFactor {
  const Reduction<Real>& reduction;
  const Plan& plan;
  int most_threads, threads;  // that are allowed, and that the fronts are worth
  Buffer<Real> values;
  Reals sign;

  // `anchors` are free coordinates that get a boost of 1 whatever their pivot.
  Factor(const Information& information, const Reduction<Real>& coordinates, const Plan& analysis,
         const Ints& anchors, PivotRule rule, double fill_limit, int allowed_threads)
      : reduction(coordinates),
        plan(analysis),
        most_threads(std::max(allowed_threads, 1)),
        threads(plan.schedule.threads_worth(kCost<Real>, most_threads)),
        values(plan.factor_size, true),
        sign(plan.sign),
        column_(reduction.free_states()) {
    for (int v = 0; v < reduction.layout.variables(); ++v) {
      std::iota(column_.begin() + reduction.free_offset[v],
                column_.begin() + reduction.free_offset[v + 1], plan.column_of[v]);
    }
    run_shares(reduction.layout.variables(), threads_for(kCost<Real> * information.entries(), most_threads),
               [&](int from, int to) {
                 assemble(information, reduction, plan, from, to, fill_limit, values.data());
               });
    assemble_border(reduction, plan, values.data());

    Reals column_boost(plan.columns(), 0.0), share(plan.columns(), 1.0);
    for (const int anchor : anchors) column_boost[column_.at(anchor)] = 1;
    const Schedule& schedule = plan.schedule;
    const Buffer<Real> handover(schedule.handover_size, false);
    std::vector<std::optional<Elimination<Real>>> workers(threads);
    run_tasks(schedule.task_parent, Direction::kLeavesFirst, threads, [&](int task, int thread) {
      if (!workers[thread]) {
        workers[thread].emplace(plan, reduction, rule, Pivots{sign.data(), column_boost.data(), share.data()},
                                values.data(), handover.data());
      }
      for (const int f : schedule.task_fronts[task]) workers[thread]->eliminate(f);
    });
    boost.reserve(column_.size());
    for (const int column : column_) boost.push_back(column_boost[column]);
    for (int column = 0; column < plan.columns(); ++column) {
      double& weakest = column < plan.border_start() ? weakest_multiplier : weakest_border_multiplier;
      weakest = std::min(weakest, share[column]);
    }
    independent_links = static_cast<int>(std::count(sign.begin(), sign.end(), -1.0));
  }

  Panel<Real> panel(int f) const {
    const Front& front = plan.fronts[f];
    return {values.data() + front.panel, front.height(), sign.data() + front.first, front.width, front.height()};
  }

  double solve(const Solve& task) const override {
    std::vector<Real> x(plan.columns(), 0.0), work(plan.tallest);
    for (size_t i = 0; task.free_force && i < column_.size(); ++i) x[column_[i]] = task.free_force[i];
    if (task.state_force) {
      reduction.for_each_entry([&](int state, int free, Real entry) {
        x[column_[free]] += entry * task.state_force[state];
      });
    }
    for (size_t link = 0; task.link_target && link < plan.link_column.size(); ++link) {
      const int column = plan.link_column[link];
      if (column >= 0) x[column] = product_of<Real>(task.link_target[link], reduction.link_weight[link]);
    }
    const int end = task.with_border ? plan.columns() : plan.border_start();
    substitute(plan, values.data(), sign.data(), end, x.data(), work.data());

    for (size_t i = 0; i < column_.size(); ++i) task.free[i] = rounded(x[column_[i]]);
    for (size_t i = 0; task.free_low && i < column_.size(); ++i) task.free_low[i] = low_part(x[column_[i]]);
    Real sum = 0;
    int current = -1;
    reduction.for_each_entry([&](int state, int free, Real entry) {
      const Real term = entry * x[column_[free]];
      sum = std::exchange(current, state) == state ? sum + term : term;
      task.state[state] = rounded(sum);
    });
    return largest_multiplier(x.data());
  }

 private:
  Ints column_;  // by free coordinate

  // Round-off in the factor acts as if the links gave way, which costs the square of this.
  double largest_multiplier(const Real* x) const {
    double largest = 0;
    for (const int column : plan.link_column) {
      if (column >= 0) largest = std::max(largest, std::abs(rounded(x[column])));
    }
    return largest;
  }
};

}  // namespace ccov
