// Fronts, and the empty ones that let threads share many leaves under one parent.
#pragma once

#include "common.hpp"

namespace ccov {

struct Front {
  int first = 0;   // its first column
  int width = 0;   // columns eliminated here
  int below = 0;   // rows under them
  int parent = -1;
  Size rows = 0;   // where those rows start in FrontTree::row and row_in_parent
  Size panel = 0;  // where its height x width panel starts in the factor
  int height() const { return width + below; }
  // In multiplications. Clearing and adding its update cost as much as 16 more columns.
  double work() const { return (width + 16.0) * height() * height() / 2; }
};

// Only one thread may add to a front. So a heavy run of sibling leaves gets a collector: a parent
// of no width, which sums their updates. It is made only where that sum is smaller than their
// panels. `under` has each front's nodes below, and `first_column` each node's first column.
inline void collect_leaves(std::vector<Front>& fronts, Lists& under, Ints& front_of,
                           const Ints& first_column) {
  constexpr double kLeastWork = 1e7, kLargestShare = 1.0 / 8;
  const int count = static_cast<int>(fronts.size());
  double total = 0;
  std::vector<char> is_leaf(count + 1, 1);
  for (const Front& front : fronts) {
    total += front.work();
    if (front.parent >= 0) is_leaf[front.parent] = 0;
  }
  if (total < 2 * kLeastWork) return;

  std::vector<Front> grown;
  Lists grown_under;
  Ints number(count), collector(count, -1), seen(first_column.size(), -1), reach;
  double work = 0, panels = 0;
  for (int f = 0, start = 0; f < count; ++f) {
    const Front& front = fronts[f];
    number[f] = static_cast<int>(grown.size());
    grown.push_back(front);
    grown_under.item.insert(grown_under.item.end(), under[f].begin(), under[f].end());
    grown_under.close();
    if (is_leaf[f]) work += front.work(), panels += static_cast<double>(front.width) * front.height();
    const bool goes_on = is_leaf[f] && f + 1 < count && is_leaf[f + 1] && fronts[f + 1].parent == front.parent;
    if (goes_on && work < std::max(kLargestShare * total, kLeastWork)) continue;
    if (work >= kLeastWork && front.parent >= 0 && f > start) {
      Front sum{front.first + front.width, 0, 0, front.parent};
      reach.clear();
      for (Size p = under.start[start]; p < under.start[f + 1]; ++p) {
        const int node = under.item[p];
        if (std::exchange(seen[node], f) == f) continue;
        reach.push_back(node);
        sum.below += first_column[node + 1] - first_column[node];
      }
      if (static_cast<double>(sum.below) * sum.below <= panels) {
        std::fill(collector.begin() + start, collector.begin() + f + 1, static_cast<int>(grown.size()));
        grown.push_back(sum);
        grown_under.item.insert(grown_under.item.end(), reach.begin(), reach.end());
        grown_under.close();
      } else if (goes_on) {
        continue;
      }
    }
    start = f + 1;
    work = panels = 0;
  }
  for (Front& front : grown) {
    if (front.parent >= 0) front.parent = number[front.parent];
  }
  for (int f = 0; f < count; ++f) {
    if (collector[f] >= 0) grown[number[f]].parent = collector[f];
  }
  for (int& f : front_of) {
    if (f >= 0) f = number[f];
  }
  fronts = std::move(grown);
  under = std::move(grown_under);
}

}  // namespace ccov
