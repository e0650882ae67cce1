// Solves with a snapshot, and from them how its marginals differ from those before.
#pragma once

#include "../tasks.hpp"
#include "clique.hpp"

namespace ccov {

// Works on `count` columns of a matrix with a row for each state, and then for each constraint.
class Substitution {
 public:
  Substitution(const Snapshot& rows_of, double* x, Size stride, int count)
      : snapshot_(rows_of), x_(x), stride_(stride), count_(count) {}

  // `cliques` have their children first. No other clique may have a force.
  void solve(const std::vector<const Clique*>& cliques) {
    for (const Clique* clique : cliques) {
      solve_down(clique->panel(), count_, take(*clique, 0));
      put(*clique, clique->height());
    }
    for (auto clique = cliques.rbegin(); clique != cliques.rend(); ++clique) follow(**clique, true);
  }

  // Gives a clique's own rows, once those of its separator are known.
  void follow(const Clique& clique, bool has_force) {
    solve_up(clique.panel(), count_, take(clique, has_force ? 0 : clique.width));
    put(clique, clique.width);
  }

 private:
  const Snapshot& snapshot_;
  double* x_;
  Size stride_;
  int count_;
  Reals rows_;

  double* line(const Clique& clique, int i) const { return x_ + snapshot_.place_of(clique.rows[i]) * stride_; }

  // The first `zeros` rows are not read.
  double* take(const Clique& clique, int zeros) {
    double* work = scratch(rows_, Size{clique.height()} * count_);
    std::fill_n(work, Size{zeros} * count_, 0.0);
    for (int i = zeros; i < clique.height(); ++i) std::copy_n(line(clique, i), count_, work + Size{i} * count_);
    return work;
  }

  void put(const Clique& clique, int height) {
    for (int i = 0; i < height; ++i) std::copy_n(rows_.data() + Size{i} * count_, count_, line(clique, i));
  }
};

inline void solve_in_place(const Snapshot& snapshot, double* x) {
  std::vector<const Clique*> cliques;
  for (const Visit& visit : walk(snapshot, [](const Clique&) { return false; })) cliques.push_back(visit.clique);
  std::reverse(cliques.begin(), cliques.end());
  Substitution(snapshot, x, 1, 1).solve(cliques);
}

// Each row of `x` has `count` columns of one matrix, and then as many of another.
CCOV_HOT static void subtract_products(const double* x, int count, Size size, double* block) {
  for (Size j = 0; j < size; ++j) {
    for (Size i = j; i < size; ++i) {
      block[i * size + j] = block[j * size + i] -= dot(count, x + 2 * i * count, x + (2 * j + 1) * count);
    }
  }
}

// Follows every clique of these subtrees. Large ones are opened, so that threads can share them.
template <class Finish>
void follow_subtrees(std::vector<const Clique*> subtrees, const Substitution& model, Size work, int threads,
                     Finish finish) {
  constexpr int kShares = 16;
  std::vector<Substitution> workers(threads, model);
  const auto step = [&](std::vector<const Clique*>& waiting, int thread) {
    const Clique& clique = *waiting.back();
    waiting.pop_back();
    workers[thread].follow(clique, false);
    finish(clique);
    for (const auto& child : clique.children) waiting.push_back(child.get());
  };
  std::vector<const Clique*> shares;
  while (!subtrees.empty()) {
    if (subtrees.back()->totals.factor_size > work / kShares) step(subtrees, 0);
    else shares.push_back(subtrees.back()), subtrees.pop_back();
  }
  run_tasks(Ints(shares.size(), -1), Direction::kRootsFirst, threads, [&](int share, int thread) {
    for (std::vector<const Clique*> waiting{shares[share]}; !waiting.empty();) step(waiting, thread);
  });
}

// Turns the marginals of the snapshot before this one, which must still be alive, into those that
// its variables have now. With R the change and E its columns' selector, the inverse falls by
// inv(M_after) R (inv(M_before) E)'. Below the cliques that differ, one pass serves both solves.
// Returns false, and does nothing, if the change has too many columns for that to pay.
inline bool move_marginals(const Snapshot& after, const int* sizes, Size variables, int threads, double* blocks) {
  constexpr size_t kMostColumns = 48;
  Ints columns;
  for (const Entry& entry : after.change) columns.push_back(entry.column);
  std::sort(columns.begin(), columns.end());
  columns.erase(std::unique(columns.begin(), columns.end()), columns.end());
  if (!after.has_change || columns.size() > kMostColumns) return false;
  if (columns.empty()) return true;
  const int count = static_cast<int>(columns.size() + 1) / 2 * 2;
  const Size stride = 2 * count, work = after.totals.factor_size;
  const Buffer<double> solved((after.states + after.constraints) * stride, false);
  double* x = solved.data();
  for (const Clique* clique : after.made) {
    for (int i = 0; i < clique->width; ++i) std::fill_n(x + after.place_of(clique->rows[i]) * stride, stride, 0.0);
  }
  for (const auto& [row, column, value] : after.change) {
    const Size k = std::lower_bound(columns.begin(), columns.end(), column) - columns.begin();
    x[after.place_of(row) * stride + k] += value;
    x[column * stride + count + k] = 1;
  }
  Substitution(after, x, stride, count).solve(after.made);
  Substitution(after, x + count, stride, count).solve(after.replaced);

  Sizes address(variables + 1, 0);
  for (Size v = 0; v < variables; ++v) address[v + 1] = address[v] + Size{sizes[v]} * sizes[v];
  const auto finish = [&](const Clique& clique) {
    for (int k = 0, row = 0; k < clique.own_items; row += clique.items[k++].size) {
      const Item& item = clique.items[k];
      if (is_multiplier(item.number)) continue;
      subtract_products(x + clique.rows[row] * stride, count, item.size, blocks + address[item.number]);
    }
  };
  for (const Clique* clique : after.replaced) finish(*clique);
  follow_subtrees(after.orphans, Substitution(after, x, stride, stride), work, threads_for(work, threads), finish);
  return true;
}

}  // namespace ccov
