// Joins runs of nodes of the elimination tree into dense fronts.
#pragma once

#include "collectors.hpp"
#include "graph.hpp"

namespace ccov {

struct FrontTree {
  std::vector<Front> fronts;  // children before parents
  Lists children;
  Ints row, row_in_parent;
  Ints front_of;  // by node of the graph; -1 if it has no freedom
  Size factor_size = 0;
  int tallest = 0;

  int row_in(const Front& front, int column) const {
    if (column < front.first + front.width) return column - front.first;
    const int* rows = row.data() + front.rows;
    return front.width + static_cast<int>(std::lower_bound(rows, rows + front.below, column) - rows);
  }

 protected:
  // `parent` and `first_column` go by position in the order. The border is a front of its own.
  void build_fronts(const OrderedGraph& graph, const Ints& parent, const Ints& first_column,
                    double fill_limit) {
    const Ints& order = graph.order;
    const int count = static_cast<int>(order.size()), border = graph.neighbours.count() - 1;
    const Ints position = positions(order, border + 1);
    front_of.assign(border + 1, -1);
    Lists under;  // the nodes below each front
    Ints seen(count, -1), child_count(count, 0), reach, waiting, last_node;
    for (const int above : parent) {
      if (above >= 0) ++child_count[above];
    }
    double zeros = 0, finished = 0;
    for (int k = 0; k < count; ++k) {
      int below = 0;
      reach.clear();
      const auto add = [&](int node) {
        if (node <= k || seen[node] == k) return;
        seen[node] = k;
        reach.push_back(node);
        below += first_column[node + 1] - first_column[node];
      };
      for (; !waiting.empty() && parent[last_node[waiting.back()]] == k; waiting.pop_back()) {
        for (const int node : under[waiting.back()]) add(node);
      }
      for (const int other : graph.neighbours[order[k]]) add(position[other]);

      const int width = first_column[k + 1] - first_column[k];
      bool merge = false;
      if (k > 0 && parent[k - 1] == k && order[k] != border) {
        const Front& child = fronts.back();
        zeros += static_cast<double>(child.width) * (width + below - child.below);
        merge = joins_parent(child.width + width, below, zeros);
      } else if (k > 0 && parent[k] >= 0 && parent[k - 1] == parent[k] &&
                 has_room(fronts.back().width + width, fronts.back().below)) {
        const Front& sibling = fronts.back();
        const int own_below = below;
        const size_t own_reach = reach.size();
        for (const int node : under[under.count() - 1]) add(node);
        zeros += static_cast<double>(sibling.width) * (width + below - sibling.below) +
                 static_cast<double>(width) * (below - own_below);
        merge = joins_sibling(sibling.width + width, below, zeros, child_count[parent[k]]);
        if (merge) waiting.pop_back();
        else below = own_below, reach.resize(own_reach);
      }
      if (merge) {
        under.start.pop_back();
        under.item.resize(under.start.back());
      } else {
        if (k > 0) finished += static_cast<double>(fronts.back().width) * fronts.back().height();
        fronts.emplace_back().first = first_column[k];
        last_node.push_back(k);
        zeros = 0;
      }
      Front& front = fronts.back();
      front.width += width;
      front.below = below;
      require_fill(finished + static_cast<double>(front.height()) * front.height(), fill_limit);
      last_node.back() = k;
      under.item.insert(under.item.end(), reach.begin(), reach.end());
      under.close();
      front_of[order[k]] = under.count() - 1;
      if (parent[k] >= 0) waiting.push_back(under.count() - 1);
    }

    for (int f = 0; f < under.count(); ++f) {
      if (parent[last_node[f]] >= 0) fronts[f].parent = front_of[order[parent[last_node[f]]]];
    }
    collect_leaves(fronts, under, front_of, first_column);
    for (int f = 0; f < under.count(); ++f) {
      Front& front = fronts[f];
      front.rows = static_cast<Size>(row.size());
      std::sort(under.item.begin() + under.start[f], under.item.begin() + under.start[f + 1]);
      for (const int node : under[f]) {
        for (int c = first_column[node]; c < first_column[node + 1]; ++c) row.push_back(c);
      }
    }
    connect_fronts(first_column.back());
  }

 private:
  static double zero_share(double width, double below, double zeros) {
    return zeros / (width * (width / 2 + below));
  }

  // A few stored zeros are cheaper than one more front.
  static bool joins_parent(double width, double below, double zeros) {
    const double share = zero_share(width, below, zeros);
    return zeros == 0 || (width <= 8 && share < 0.6) || (width <= 24 && share < 0.25) ||
           share < 0.08;
  }

  // Points seen from the same poses share a front, so that one deep product does the work of many
  // thin ones, each of which would pass over the whole update. They are not coupled to each other,
  // so the front stays narrow beside its height.
  static bool has_room(int width, int below) { return width <= std::min(64, below / 4); }

  static bool joins_sibling(double width, double below, double zeros, int siblings) {
    return zero_share(width, below, zeros) < (siblings >= 16 ? 0.6 : 0.2);
  }

  void connect_fronts(int columns) {
    const int count = static_cast<int>(fronts.size());
    children = group(count, [&](auto emit) {
      for (int f = 0; f < count; ++f) {
        if (fronts[f].parent >= 0) emit(fronts[f].parent, f);
      }
    });
    row_in_parent.resize(row.size());
    Ints local(columns);
    for (int f = 0; f < count; ++f) {
      Front& front = fronts[f];
      front.panel = factor_size;
      factor_size += Size{front.width} * front.height();
      tallest = std::max(tallest, front.height());
      std::iota(local.begin() + front.first, local.begin() + front.first + front.width, 0);
      for (int i = 0; i < front.below; ++i) local[row[front.rows + i]] = front.width + i;
      for (const int c : children[f]) {
        const Front& child = fronts[c];
        for (Size p = child.rows; p < child.rows + child.below; ++p) row_in_parent[p] = local[row[p]];
      }
    }
  }
};

}  // namespace ccov
