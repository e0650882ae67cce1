// What is read from a snapshot: marginals, solves, and how the marginals have moved.
#pragma once

#include <optional>

#include "../tasks.hpp"
#include "clique.hpp"

namespace ccov {

// Variables that rise, and where each one's block and its states start in the output.
struct Wanted {
  const std::int64_t *variables, *block, *state;
  Size count;

  Size find(int v) const {
    if (v < count && variables[v] == v) return v;
    const std::int64_t* at = std::lower_bound(variables, variables + count, v);
    return at != variables + count && *at == v ? at - variables : -1;
  }
};

// Calls visit(position among the wanted, first row, size) on a clique's own variables.
template <class Call>
void for_each_wanted(const Clique& clique, const Wanted& wanted, Call visit) {
  for (int k = 0, row = 0; k < clique.own_items; row += clique.items[k++].size) {
    if (is_multiplier(clique.items[k].number)) continue;
    if (const Size at = wanted.find(clique.items[k].number); at >= 0) visit(at, row, clique.items[k].size);
  }
}

// `gross`, unless null, gets the variances as they would be if nothing cancelled.
inline void write_marginals(const Snapshot& snapshot, const Wanted& wanted, double* out, double* gross) {
  Size found = 0;
  std::vector<char> is_needed;
  const std::vector<Visit> visits = walk(snapshot, [&](const Clique& clique) {
    const Size before = found;
    for_each_wanted(clique, wanted, [&](Size, int, int) { ++found; });
    is_needed.push_back(found > before);
    return found == wanted.count;
  });
  Ints waiting(visits.size(), 0);  // children that have yet to take from it
  for (int k = static_cast<int>(visits.size()) - 1; k >= 0; --k) {
    if (is_needed[k] && visits[k].parent >= 0) is_needed[visits[k].parent] = 1, ++waiting[visits[k].parent];
  }
  PanelInverse<double> invert(gross != nullptr);
  std::vector<Reals> stack(1);  // inverses of the cliques that are waited on; the rest are spare
  size_t depth = 0;
  for (size_t k = 0; k < visits.size(); ++k) {
    if (!is_needed[k]) continue;
    const auto& [clique, parent, place] = visits[k];
    const Size height = clique->height();
    if (depth == stack.size()) stack.emplace_back();
    double* z = scratch(stack[depth], height * height);
    if (parent >= 0) {
      gather(stack[depth - 1].data(), visits[parent].clique->height(), place, clique->below(), clique->below(),
             z + clique->width * (height + 1), height);
      if (--waiting[parent] == 0) std::swap(stack[depth], stack[depth - 1]), --depth;
    }
    invert(clique->panel(), z);
    depth += waiting[k] > 0;
    for_each_wanted(*clique, wanted, [&, sign = clique->sign.data()](Size at, int row, int size) {
      for (int j = 0; j < size; ++j) {
        std::copy_n(z + (row + j) * height + row, size, out + wanted.block[at] + Size{j} * size);
        if (gross) gross[wanted.state[at] + j] = sign[row + j] * invert.gross[row + j];
      }
    });
  }
}

// Each row of `x` has `count` right-hand sides. These two take a clique's rows, gathered.
CCOV_HOT static void substitute_down(const Clique& clique, int count, double* x) {
  for (int j = 0; j < clique.width; ++j) {
    const double* column = clique.values.data() + j * clique.stride();
    double* own = x + Size{j} * count;
    for (int k = 0; k < count; ++k) own[k] /= column[j];
    for (int i = j + 1; i < clique.height(); ++i) add_scaled(count, -column[i], own, x + Size{i} * count);
    for (int k = 0; k < count; ++k) own[k] *= clique.sign[j];
  }
}

CCOV_HOT static void substitute_up(const Clique& clique, int from, int to, int count, double* x) {
  for (int j = to - 1; j >= from; --j) {
    const double* column = clique.values.data() + j * clique.stride();
    double* own = x + Size{j} * count;
    for (int i = j + 1; i < to; ++i) add_scaled(count, -column[i], x + Size{i} * count, own);
    const double reciprocal = 1 / column[j];
    for (int k = 0; k < count; ++k) own[k] *= reciprocal;
  }
}

// Solves in place. `x` has a row for each state, and then for each constraint.
inline void solve_in_place(const Snapshot& snapshot, int count, double* x) {
  constexpr int kColumns = 8;
  const std::vector<Visit> visits = walk(snapshot, [](const Clique&) { return false; });
  Reals rows;
  const auto line = [&](const Clique& clique, int i) { return x + snapshot.place_of(clique.rows[i]) * count; };
  const auto take = [&](const Clique& clique) {
    double* work = scratch(rows, Size{clique.height()} * count);
    for (int i = 0; i < clique.height(); ++i) std::copy_n(line(clique, i), count, work + Size{i} * count);
    return work;
  };
  const auto put = [&](const Clique& clique, int height) {
    for (int i = 0; i < height; ++i) std::copy_n(rows.data() + Size{i} * count, count, line(clique, i));
  };
  for (auto visit = visits.rbegin(); visit != visits.rend(); ++visit) {
    const Clique& clique = *visit->clique;
    double largest = 0;
    for (int i = 0; i < clique.width; ++i) largest = std::max(largest, largest_magnitude(count, line(clique, i)));
    if (largest == 0) continue;
    substitute_down(clique, count, take(clique));
    put(clique, clique.height());
  }
  for (const Visit& visit : visits) {
    const Clique& clique = *visit.clique;
    double* work = take(clique);
    for (int to = clique.width; to > 0; to -= kColumns) {
      const int from = std::max(0, to - kColumns);
      multiply_small(Product<double>{count, to - from, clique.height() - to, -1, work + Size{to} * count, count,
                                     clique.values.data() + from * clique.stride() + to, 1, clique.stride(), true,
                                     work + Size{from} * count, count});
      substitute_up(clique, from, to, count, work);
    }
    put(clique, clique.width);
  }
}

CCOV_HOT static void subtract_products(const double* left, const double* right, int count, const int* sizes,
                                       Size variables, double* block) {
  for (Size v = 0; v < variables; ++v) {
    const Size size = sizes[v];
    for (Size j = 0; j < size; ++j) {
      for (Size i = j; i < size; ++i) {
        block[i * size + j] = block[j * size + i] -= dot(count, left + i * count, right + j * count);
      }
    }
    left += size * count, right += size * count, block += size * size;
  }
}

// Turns the marginals of `before` into those that its variables have in the next snapshot. With
// R the change and E its columns' selector, the inverse falls by inv(M') R (inv(M) E)'.
// Returns false, and does nothing, if the change has too many columns for that to pay.
inline bool move_marginals(const Snapshot& before, const Snapshot& after, const int* sizes, Size variables,
                           int threads, double* blocks) {
  constexpr size_t kMostColumns = 48;
  Ints columns;
  for (const Entry& entry : after.change) columns.push_back(entry.column);
  std::sort(columns.begin(), columns.end());
  columns.erase(std::unique(columns.begin(), columns.end()), columns.end());
  if (!after.has_change || columns.size() > kMostColumns) return false;
  const int count = static_cast<int>(columns.size() + 3) / 4 * 4;
  const Snapshot* snapshots[] = {&after, &before};
  std::optional<Buffer<double>> solved[2];
  run_tasks({-1, -1}, Direction::kRootsFirst, threads_for(after.totals.factor_size, threads), [&](int side, int) {
    const Snapshot& snapshot = *snapshots[side];
    double* x = solved[side].emplace(Size{snapshot.states + snapshot.constraints} * count, true).data();
    for (const auto& [row, column, value] : after.change) {
      const Size k = std::lower_bound(columns.begin(), columns.end(), column) - columns.begin();
      if (side == 0) x[after.place_of(row) * count + k] += value;
      else x[Size{column} * count + k] = 1;
    }
    solve_in_place(snapshot, count, x);
  });
  subtract_products(solved[0]->data(), solved[1]->data(), count, sizes, variables, blocks);
  return true;
}

}  // namespace ccov
