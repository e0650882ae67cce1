// Solves that visit only the fronts on the paths from a few columns to the roots.
//
// Between two places where a force enters or paths meet, little passes through a long run of fronts.
// Such a run is solved once for a unit force on each column that is needed of it. Its response is a
// shortcut for every right-hand side.
#pragma once

#include "factor.hpp"

namespace ccov {

template <class Real>
class Paths {
 public:
  // `needed` marks the columns that have a force or are read. With `everywhere`, all are solved for.
  Paths(const Factor<Real>& factor, std::vector<char> needed, bool everywhere, double right_sides, double work_limit)
      : factor_(factor), plan_(factor.plan), place_(plan_.columns(), -1) {
    if (everywhere) std::fill(needed.begin(), needed.end(), 1);
    const Lists runs = find_runs(needed);
    for (int run = 0; run < runs.count(); ++run) add_steps(runs, run, needed, right_sides);
    require_work(work_ * kCost<Real>, work_limit, "the joint covariance");
    for (Step& step : steps_) {
      if (step.run >= 0) measure(step, runs[step.run]);
    }
  }

  // A solution has a row for each of `places` columns of the factor.
  Size places() const { return static_cast<Size>(column_.size()); }
  Size place_of(int column) const { return place_[column]; }
  double work() const { return work_; }

  // Solves in place for `count` right-hand sides. Adds to `gross` each one's force' x as it would be
  // if nothing cancelled, and the square of its largest multiplier: round-off in the factor acts as
  // if the links gave way, which costs that.
  void solve(int count, Real* x, double* gross) const {
    std::vector<Real> front, own;
    for (const Step& step : steps_) {
      Real* first = x + Size{step.place} * count;
      const Size size = Size{step.width} * count;
      if (std::all_of(first, first + size, [](Real value) { return rounded(value) == 0; })) continue;
      Real* rows = take(step, count, x, front);
      if (step.run < 0) solve_down(factor_.panel(step.front), count, rows);
      else multiply(P{count, below(step), step.width, 1, rows, count, step.transfer.data(), 1, step.width, true,
                      rows + size, count});
      for (Size j = 0; j < step.width; ++j) add_squares(count, step.run < 0 ? 1 : step.gross[j], rows + j * count, gross);
      put(step, count, rows, below(step), x);
    }
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
      Real* rows = take(*step, count, x, front);
      if (step->run < 0) {
        solve_up(factor_.panel(step->front), count, rows);
      } else {
        const int width = step->width;
        Real* solved = scratch(own, Size{width} * count);
        multiply(P{count, width, width, 1, rows, count, step->covariance.data(), 1, width, false, solved, count});
        multiply(P{count, width, below(*step), 1, rows + Size{width} * count, count, step->transfer.data(), width, 1,
                   true, solved, count});
        rows = solved;
      }
      put(*step, count, rows, 0, x);
    }
    Reals largest(count, 0.0);
    for (Size at = 0; at < places(); ++at) {
      for (int k = 0; plan_.sign[column_[at]] < 0 && k < count; ++k) {
        largest[k] = std::max(largest[k], std::abs(rounded(x[at * count + k])));
      }
    }
    for (int k = 0; k < count; ++k) gross[k] += largest[k] * largest[k];
  }

 private:
  using P = Product<Real>;

  // One front, or the shortcut of a run that ends in it. Its own columns have consecutive places.
  struct Step {
    int front, place, width;
    int run = -1;
    // Of a shortcut, for a unit force on each own column: what passes to each row below, the
    // response with those rows held, and that response's own entry as if nothing cancelled.
    std::vector<Real> transfer{}, covariance{};
    Reals gross{};
  };

  const Factor<Real>& factor_;
  const Plan& plan_;
  std::vector<Step> steps_;  // children before parents
  Ints place_, column_;      // by column, and by place
  double work_ = 0;

  int below(const Step& step) const { return plan_.fronts[step.front].below; }

  // A front goes on with its child's run if nothing else enters it.
  Lists find_runs(const std::vector<char>& needed) const {
    const int count = static_cast<int>(plan_.fronts.size());
    Ints entering(count, 0), run_of(count, -1);
    int runs = 0;
    for (int f = 0; f < count; ++f) {
      const Front& front = plan_.fronts[f];
      const bool is_needed = std::count(needed.begin() + front.first, needed.begin() + front.first + front.width, 1);
      if (is_needed || entering[f] > 1) run_of[f] = runs++;
      if (run_of[f] >= 0 && front.parent >= 0) ++entering[front.parent], run_of[front.parent] = run_of[f];
    }
    return group(runs, [&](auto emit) {
      for (int f = 0; f < count; ++f) {
        if (run_of[f] >= 0) emit(run_of[f], f);
      }
    });
  }

  void add_steps(const Lists& runs, int number, std::vector<char>& needed, double right_sides) {
    const Lists::Range run = runs[number];
    double entries = 0, columns = 0, inputs = 0;
    for (const int f : run) {
      const Front& front = plan_.fronts[f];
      entries += static_cast<double>(front.width) * front.height(), columns += front.width;
      inputs += std::count(needed.begin() + front.first, needed.begin() + front.first + front.width, 1);
    }
    const int last = *(run.end() - 1);
    const Front& top = plan_.fronts[last];
    const double direct = 2 * entries * right_sides;
    const double shortened = inputs * (entries + inputs * columns + right_sides * (inputs + 2 * top.below));
    const bool is_shortcut = 2 * shortened < direct;
    work_ += is_shortcut ? shortened : direct;
    const int start = static_cast<int>(places());
    for (const int f : run) {
      const Front& front = plan_.fronts[f];
      if (!is_shortcut) steps_.push_back({f, static_cast<int>(places()), front.width});
      for (int column = front.first; column < front.first + front.width; ++column) {
        if (is_shortcut && !needed[column]) continue;
        place_[column] = static_cast<int>(places());
        column_.push_back(column);
      }
    }
    if (is_shortcut) steps_.push_back({last, start, static_cast<int>(inputs), number});
    for (int i = 0; i < top.below; ++i) needed[plan_.row[top.rows + i]] = 1;
  }

  // Passes the unit forces along the run, from each front to the next.
  void measure(Step& step, Lists::Range run) const {
    const Size count = step.width;
    step.covariance.assign(count * count, 0.0), step.gross.assign(count, 0.0);
    std::vector<Real> rows, unsigned_rows;
    const int* place = nullptr;
    for (const int f : run) {
      const Front& front = plan_.fronts[f];
      const Panel<Real> panel = factor_.panel(f);
      checkpoint(front.height() * count * count);
      rows.assign(front.height() * count, 0.0);
      for (Size i = 0; i * count < static_cast<Size>(step.transfer.size()); ++i) {
        copy_flushed(step.transfer.data() + i * count, count, rows.data() + place[i] * count);
      }
      for (Size j = 0; j < front.width; ++j) {
        if (const int at = place_[front.first + j]; at >= 0) rows[j * count + at - step.place] += 1;
      }
      solve_down(panel, step.width, rows.data());
      unsigned_rows.resize(front.width * count);
      for (Size j = 0; j < front.width; ++j) {
        add_squares(step.width, 1, rows.data() + j * count, step.gross.data());
        for (Size k = j * count; k < (j + 1) * count; ++k) unsigned_rows[k] = rows[k] * panel.sign[j];
      }
      multiply(P{step.width, step.width, front.width, 1, rows.data(), count, unsigned_rows.data(), count, 1, true,
                 step.covariance.data(), count});
      step.transfer.assign(rows.begin() + front.width * count, rows.end());
      place = plan_.row_in_parent.data() + front.rows;
    }
  }

  // Gathers a step's own rows of the solution, and then those below.
  Real* take(const Step& step, Size count, const Real* x, std::vector<Real>& buffer) const {
    const Front& front = plan_.fronts[step.front];
    checkpoint((step.width + front.below) * count);
    Real* rows = scratch(buffer, (step.width + front.below) * count);
    std::copy_n(x + step.place * count, step.width * count, rows);
    for (int i = 0; i < front.below; ++i) {
      std::copy_n(x + place_[plan_.row[front.rows + i]] * count, count, rows + (step.width + i) * count);
    }
    return rows;
  }

  void put(const Step& step, Size count, const Real* rows, int rows_below, Real* x) const {
    const int* row = plan_.row.data() + plan_.fronts[step.front].rows;
    copy_flushed(rows, step.width * count, x + step.place * count);
    for (int i = 0; i < rows_below; ++i) copy_flushed(rows + (step.width + i) * count, count, x + place_[row[i]] * count);
  }

  // A response that fades along a chain would end in denormal numbers, which are slow. What is
  // dropped here has a square far below the range of doubles.
  CCOV_HOT static void copy_flushed(const Real* __restrict from, Size count, Real* __restrict to) {
    constexpr double kFaded = 1e-250;
    for (Size k = 0; k < count; ++k) to[k] = std::abs(rounded(from[k])) < kFaded ? Real(0) : from[k];
  }

  CCOV_HOT static void add_squares(int count, double weight, const Real* __restrict from, double* __restrict sums) {
    for (int k = 0; k < count; ++k) sums[k] += weight * rounded(from[k]) * rounded(from[k]);
  }
};

}  // namespace ccov
