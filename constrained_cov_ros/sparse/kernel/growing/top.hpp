// The part of the tree that an update reaches, ordered afresh and cut into fronts.
#pragma once

#include "../fronts.hpp"
#include "terms.hpp"

namespace ccov {

// A value for each item, be it a variable or a multiplier.
template <class Value>
struct ByItem {
  std::vector<Value> variables, multipliers;

  Value& operator[](int number) { return is_multiplier(number) ? multipliers[~number] : variables[number]; }
  void resize(size_t variable_count, size_t multiplier_count, Value value) {
    variables.resize(variable_count, value);
    multipliers.resize(multiplier_count, value);
  }
};

// Its nodes are `items`, numbered by `node_of`, which is -1 for every other item.
struct Top : FrontTree {
  Lists front_nodes, front_orphans, front_links;
  Ints node_of_column;

  // `orphans` are the subtrees that hang from it. The variables `last` stay at the root.
  Top(const Terms& terms, const std::vector<Item>& items, ByItem<int>& node_of,
      const std::vector<std::shared_ptr<Clique>>& orphans, const Ints& last, double fill_limit) {
    const int count = static_cast<int>(items.size());
    Ints links;
    const Lists cliques = cliques_of(terms, items, node_of, orphans, links);
    OrderedGraph graph{0, connect(terms, items, node_of, cliques), {}, {}};
    graph.order = ordered(terms, items, node_of, graph.neighbours, last);
    const Ints parent = postorder(graph.neighbours, graph.order);
    Ints first_column{0};
    for (const int node : graph.order) {
      node_of_column.insert(node_of_column.end(), items[node].size, node);
      first_column.push_back(static_cast<int>(node_of_column.size()));
    }
    build_fronts(graph, parent, first_column, fill_limit);

    const int front_count = static_cast<int>(fronts.size()), orphan_count = static_cast<int>(orphans.size());
    const auto home = [&](int clique) {
      int first = front_count;
      for (const int node : cliques[clique]) first = std::min(first, front_of[node]);
      return first;
    };
    front_nodes = group(front_count, [&](auto emit) {
      for (int k = 0; k < count; ++k) emit(front_of[graph.order[k]], graph.order[k]);
    });
    front_orphans = group(front_count, [&](auto emit) {
      for (int k = 0; k < orphan_count; ++k) emit(home(k), k);
    });
    front_links = group(front_count, [&](auto emit) {
      for (size_t k = 0; k < links.size(); ++k) emit(home(orphan_count + k), links[k]);
    });
  }

 private:
  // The orphans' separators, and then the `links` that no orphan has taken in.
  static Lists cliques_of(const Terms& terms, const std::vector<Item>& items, ByItem<int>& node_of,
                          const std::vector<std::shared_ptr<Clique>>& orphans, Ints& links) {
    Lists cliques;
    for (const auto& orphan : orphans) {
      for (size_t k = orphan->own_items; k < orphan->items.size(); ++k) {
        cliques.item.push_back(node_of[orphan->items[k].number]);
      }
      cliques.close();
    }
    for (const Item& item : items) {
      if (!is_multiplier(item.number)) continue;
      const Ints& variables = terms.links[~item.number].variables;
      if (std::any_of(variables.begin(), variables.end(), [&](int v) { return node_of[v] < 0; })) continue;
      for (const int v : variables) cliques.item.push_back(node_of[v]);
      cliques.item.push_back(node_of[item.number]);
      cliques.close();
      links.push_back(~item.number);
    }
    return cliques;
  }

  // With one more node at the end, which stands for a border and is not used.
  static Lists connect(const Terms& terms, const std::vector<Item>& items, ByItem<int>& node_of,
                       const Lists& cliques) {
    const int count = static_cast<int>(items.size());
    const Lists cliques_at = transposed(cliques, count);
    Lists graph;
    Ints seen(count, -1);
    for (int node = 0; node < count; ++node) {
      seen[node] = node;
      const auto join = [&](int other) {
        if (other >= 0 && std::exchange(seen[other], node) != node) graph.item.push_back(other);
      };
      if (!is_multiplier(items[node].number)) {
        for (const Terms::Block& block : terms.blocks[items[node].number]) join(node_of[block.other]);
      }
      for (const int clique : cliques_at[node]) {
        for (const int other : cliques[clique]) join(other);
      }
      graph.close();
    }
    graph.close();
    return graph;
  }

  // Each multiplier follows the last of its variables, so that no pivoting is needed.
  static Ints ordered(const Terms& terms, const std::vector<Item>& items, ByItem<int>& node_of,
                      const Lists& graph, const Ints& last) {
    const int count = static_cast<int>(items.size());
    Ints weight(count + 1, 0);
    for (int node = 0; node < count; ++node) weight[node] = is_multiplier(items[node].number) ? 0 : items[node].size;
    for (const int v : last) weight[node_of[v]] = 0;
    MinimumDegree ordering(graph, weight);
    ordering.advance(std::numeric_limits<Size>::max());
    Ints variables = ordering.order();
    for (const int v : last) variables.push_back(node_of[v]);
    const Ints position = positions(variables, count);
    return group(static_cast<int>(variables.size()) + 1, [&](auto emit) {
      for (const int node : variables) emit(position[node] + 1, node);
      for (int node = 0; node < count; ++node) {
        if (!is_multiplier(items[node].number)) continue;
        int after = -1;
        for (const int v : terms.links[~items[node].number].variables) {
          if (node_of[v] >= 0) after = std::max(after, position[node_of[v]]);
        }
        emit(after + 1, node);
      }
    }).item;
  }
};

}  // namespace ccov
