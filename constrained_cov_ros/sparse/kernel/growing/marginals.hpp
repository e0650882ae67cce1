// The marginals of a snapshot, by Takahashi's recurrence.
#pragma once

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
    checkpoint(height * height);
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

}  // namespace ccov
