// Symbolic analysis: all that depends on the sparsity pattern alone.
//
// A node is one variable's free coordinates, followed by the multipliers of the links in which it
// is eliminated last. That order needs no pivoting. The border's multipliers are the last node.
#pragma once

#include "schedule.hpp"

namespace ccov {

struct Plan : FrontTree {
  Lists pattern, cliques, link_variables;
  Ints free_offset;
  bool from_both_ends;  // if it is a long chain. The newest variable is then far from the root

  Schedule schedule;
  Lists front_variables, front_links;
  Ints column_of;       // by variable; -1 if it has no freedom
  Ints link_column;     // by link; -1 likewise
  Ints link_row;        // by entry of link_variables: its row in the link's front
  Ints multiplier_row;  // by link: the same for its multiplier
  Ints border_links;
  Sizes block_address;  // by entry of pattern
  Reals sign;           // by column: 1 for a coordinate, -1 for a multiplier

  Plan(const Lists& blocks, const Lists& sets, const Coordinates& coordinates, bool both_ends, double fill_limit)
      : pattern(blocks),
        cliques(sets),
        link_variables(coordinates.link_variables),
        free_offset(coordinates.free_offset),
        from_both_ends(both_ends) {
    OrderedGraph graph = GraphChoice(pattern, cliques, coordinates, fill_limit).cheapest();
    Ints parent = postorder(graph.neighbours, graph.order);
    const bool has_border = graph.weight.back() > 0;
    if (both_ends && !has_border && start_from_both_ends(graph.neighbours, graph.weight, parent, graph.order)) {
      parent = postorder(graph.neighbours, graph.order);
    }
    build_fronts(graph, parent, number_columns(graph), fill_limit);
    schedule = Schedule(*this);
    require_fill(numbers(), fill_limit);
    front_variables = group(static_cast<int>(fronts.size()), [&](auto emit) {
      for (const int v : graph.order) {
        if (v < pattern.count()) emit(front_of[v], v);
      }
    });
    locate_blocks();
    locate_links();
  }

  bool fits(const Lists& blocks, const Lists& sets, const Coordinates& coordinates, bool both_ends) const {
    return free_offset == coordinates.free_offset && link_variables == coordinates.link_variables &&
           pattern == blocks && cliques == sets && from_both_ends == both_ends;
  }
  int columns() const { return static_cast<int>(sign.size()); }
  int border_start() const { return columns() - static_cast<int>(border_links.size()); }
  double numbers() const {
    return static_cast<double>(factor_size + schedule.stack_size + schedule.handover_size);
  }

 private:
  // Returns each node's first column.
  Ints number_columns(const OrderedGraph& graph) {
    const Ints& order = graph.order;
    const int border = pattern.count();
    const Ints position = positions(order, border + 1);
    const Lists closed_by = group(static_cast<int>(order.size()), [&](auto emit) {
      for (int link = 0; link < link_variables.count(); ++link) {
        int last = link_variables[link].size() > graph.widest_link ? position[border] : -1;
        for (const int v : link_variables[link]) last = std::max(last, position[v]);
        if (last >= 0) emit(last, link);
      }
    });
    column_of.assign(border, -1);
    link_column.assign(link_variables.count(), -1);
    Ints first_column{0};
    for (int k = 0; k < closed_by.count(); ++k) {
      if (order[k] == border) {
        border_links.assign(closed_by[k].begin(), closed_by[k].end());
      } else {
        column_of[order[k]] = columns();
        sign.insert(sign.end(), graph.weight[order[k]], 1.0);
      }
      for (const int link : closed_by[k]) link_column[link] = columns(), sign.push_back(-1.0);
      first_column.push_back(columns());
    }
    return first_column;
  }

  void locate_blocks() {
    block_address.assign(pattern.item.size(), -1);
    for (int v = 0; v < pattern.count(); ++v) {
      for (Size p = pattern.start[v]; p < pattern.start[v + 1]; ++p) {
        int early = v, late = pattern.item[p];
        if (column_of[early] > column_of[late]) std::swap(early, late);
        if (column_of[early] < 0) continue;
        const Front& front = fronts[front_of[early]];
        block_address[p] = front.panel + Size{column_of[early] - front.first} * front.height() +
                           row_in(front, column_of[late]);
      }
    }
  }

  // Outside the border a link's variables are a clique, so the front of the first holds them all.
  void locate_links() {
    link_row.resize(link_variables.item.size());
    multiplier_row.resize(link_variables.count());
    front_links = group(static_cast<int>(fronts.size()), [&](auto emit) {
      for (int link = 0; link < link_variables.count(); ++link) {
        if (link_column[link] < 0 || link_column[link] >= border_start()) continue;
        int home = std::numeric_limits<int>::max();
        for (const int v : link_variables[link]) home = std::min(home, front_of[v]);
        for (Size p = link_variables.start[link]; p < link_variables.start[link + 1]; ++p) {
          link_row[p] = row_in(fronts[home], column_of[link_variables.item[p]]);
        }
        multiplier_row[link] = row_in(fronts[home], link_column[link]);
        emit(home, link);
      }
    });
  }
};

}  // namespace ccov
