// The elimination tree of an order, and the fill that it predicts.
#pragma once

#include "common.hpp"

namespace ccov {

inline Ints positions(const Ints& order, int variables) {
  Ints position(variables, -1);
  for (size_t k = 0; k < order.size(); ++k) position[order[k]] = static_cast<int>(k);
  return position;
}

// Rearranges the order so that every subtree is one run, and returns the elimination tree.
inline Ints postorder(const Lists& graph, Ints& order) {
  const int count = static_cast<int>(order.size());
  const Ints position = positions(order, graph.count());
  Ints parent(count, -1), shortcut(count, -1), subtree(count, 1);
  for (int k = 0; k < count; ++k) {
    for (const int other : graph[order[k]]) {
      for (int i = position[other]; i >= 0 && i < k;) {
        const int next = std::exchange(shortcut[i], k);
        if (next < 0) parent[i] = k, subtree[k] += subtree[i];
        i = next;
      }
    }
  }
  Ints place(count), free_end(count), new_order(count), new_parent(count);
  for (int k = count - 1, roots_end = count; k >= 0; --k) {
    int& end = parent[k] < 0 ? roots_end : free_end[parent[k]];
    free_end[k] = place[k] = end - 1;
    end -= subtree[k];
    new_order[place[k]] = order[k];
    new_parent[place[k]] = parent[k] < 0 ? -1 : place[parent[k]];
  }
  order = std::move(new_order);
  return new_parent;
}

// If the tree is mostly one long path, turns its upper half round, so that two threads can work
// towards the middle. Returns whether it did. The order must be a postorder, and gains no fill:
// each node of the path is in one run of the path's fronts, and the runs are taken from their other end.
inline bool start_from_both_ends(const Lists& graph, const Ints& weight, const Ints& parent, Ints& order) {
  constexpr int kLongChain = 4096;  // states
  const int count = static_cast<int>(order.size());
  Ints subtree(count, 0), heaviest_child(count, -1);
  for (int k = 0; k < count; ++k) {
    subtree[k] += weight[order[k]];
    if (parent[k] < 0) continue;
    subtree[parent[k]] += subtree[k];
    int& heaviest = heaviest_child[parent[k]];
    if (heaviest < 0 || subtree[k] > subtree[heaviest]) heaviest = k;
  }
  if (count == 0 || subtree.back() < kLongChain) return false;

  Ints upper, joins(count, -1);  // where each node's branch joins the upper half; -1 if below it
  int upper_weight = 0;
  for (int k = count - 1; k >= 0 && subtree[k] > subtree.back() / 2; k = heaviest_child[k]) {
    upper.push_back(joins[k] = k);
    upper_weight += weight[order[k]];
  }
  if (upper_weight < subtree.back() / 4) return false;
  const int lower_half = heaviest_child[upper.back()];
  Ints turned;
  for (int k = count - 1; k >= 0; --k) {
    if (joins[k] < 0 && parent[k] >= 0 && k != lower_half) joins[k] = joins[parent[k]];
  }
  for (int k = 0; k < count; ++k) {
    if (joins[k] != k) turned.push_back(order[k]);
  }
  const Ints position = positions(order, graph.count());
  Ints first_front = joins;
  for (const int k : upper) {
    for (const int other : graph[order[k]]) {
      if (position[other] >= 0) first_front[k] = std::min(first_front[k], joins[position[other]]);
    }
  }
  std::stable_sort(upper.begin(), upper.end(), [&](int a, int b) { return first_front[a] > first_front[b]; });
  for (const int k : upper) turned.push_back(order[k]);
  order = std::move(turned);
  return true;
}

struct Cost {
  double fill = 0;  // entries in the factor
  double work = 0;  // about the multiplications that factor and invert it
};

// Counted in almost linear time (Gilbert, Ng and Peyton 1994). Each row of
// the factor is a subtree: it gains at each of its leaves, and loses where two leaves' paths meet.
inline Cost predicted_cost(const Lists& graph, Ints order, const Ints& weight) {
  const Ints parent = postorder(graph, order), position = positions(order, graph.count());
  const int count = static_cast<int>(order.size());
  Ints previous(count, -1), finished(count);
  std::iota(finished.begin(), finished.end(), 0);
  Reals height(count, 0.0);
  const auto reach = [&](int row, int column) {
    height[column] += weight[order[row]];
    int meeting = std::exchange(previous[row], column);
    if (meeting < 0) return;
    while (finished[meeting] != meeting) meeting = finished[meeting] = finished[finished[meeting]];
    height[meeting] -= weight[order[row]];
  };
  Cost cost;
  for (int k = 0; k < count; ++k) {
    reach(k, k);
    for (const int other : graph[order[k]]) {
      if (position[other] > k) reach(position[other], k);
    }
    cost.fill += weight[order[k]] * height[k];
    cost.work += weight[order[k]] * height[k] * height[k];
    if (parent[k] < 0) continue;
    height[parent[k]] += height[k] - weight[order[k]];
    finished[k] = parent[k];
  }
  return cost;
}

}  // namespace ccov
