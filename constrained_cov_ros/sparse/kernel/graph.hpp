// The graph of variables and its order, with each link where it is predicted to cost least.
//
// A link makes a clique of its variables. In the border it does not: there its multiplier is
// eliminated after all variables, and each front above those that it touches gains one row.
#pragma once

#include <optional>

#include "coordinates.hpp"
#include "ordering.hpp"
#include "tree.hpp"

namespace ccov {

// Its nodes are the variables, and then one for all the multipliers of the border.
struct OrderedGraph {
  int widest_link = 0;  // links on more variables are in the border
  Lists neighbours;
  Ints weight, order;
  double fill_bound = kInfinity;
};

class GraphChoice {
 public:
  // `cliques` are further sets of variables that must share a front.
  GraphChoice(const Lists& pattern, const Lists& cliques, const Coordinates& coordinates,
              double fill_limit)
      : pattern_(pattern), cliques_(cliques), coordinates_(coordinates),
        links_(coordinates.link_variables), fill_limit_(fill_limit) {}

  OrderedGraph cheapest() const {
    const std::vector<Option> choices = options();
    std::optional<OrderedGraph> best;
    std::exception_ptr refusal;
    double least_work = kInfinity;
    for (const Option& option : choices) {
      if (option.least_work >= least_work) continue;
      try {
        OrderedGraph graph = connect(option);
        if (!find_order(graph, least_work / kWorkPerVisit)) continue;
        const double states = std::accumulate(graph.weight.begin(), graph.weight.end(), 0.0);
        if (choices.size() == 1 && graph.fill_bound <= fill_limit_) return graph;
        const Cost cost = predicted_cost(graph.neighbours, graph.order, graph.weight);
        require_fill(cost.fill, fill_limit_);
        const double work = cost.work + kBorderWork * (option.border > 0);
        if (work < least_work) least_work = work, best = std::move(graph);
        if (least_work < kWorkPerState * states) break;
      } catch (const std::overflow_error&) {
        refusal = std::current_exception();
      }
    }
    if (!best) std::rethrow_exception(refusal);
    return std::move(*best);
  }

 private:
  // In multiplications, as measured: a step of the ordering, the border's extra solves and checks,
  // and what weighing one more option costs for each state.
  static constexpr double kWorkPerVisit = 30, kBorderWork = 1e6, kWorkPerState = 2000;

  struct Option {
    int widest_link, border = 0;
    double pairs = 0, least_work = 0, likely_work = 0;
  };

  const Lists &pattern_, &cliques_;
  const Coordinates& coordinates_;
  const Lists& links_;
  double fill_limit_;

  // The most promising first.
  std::vector<Option> options() const {
    std::vector<Option> found;
    for (Size widest = 2; found.empty() || found.back().border > 0; widest *= 4) {
      Option option{static_cast<int>(std::min<Size>(widest, pattern_.count()))};
      double largest_clique = 0;
      for (int link = 0; link < links_.count(); ++link) {
        if (links_[link].size() > widest) {
          ++option.border;
          continue;
        }
        double states = 0;
        for (const int v : links_[link]) states += coordinates_.free_size(v);
        largest_clique = std::max(largest_clique, states);
        option.pairs += 0.5 * links_[link].size() * links_[link].size();
        option.likely_work += states * states * states / 3;
      }
      const double rows = option.border, fixed = rows * rows * rows / 3 + kBorderWork * (rows > 0);
      option.least_work = fixed + std::pow(largest_clique, 3) / 3 + kWorkPerVisit * option.pairs;
      option.likely_work += fixed + rows * rows * coordinates_.free_states();
      if (found.empty() || option.border != found.back().border) found.push_back(option);
    }
    std::stable_sort(found.begin(), found.end(),
                     [](const Option& a, const Option& b) { return a.likely_work < b.likely_work; });
    return found;
  }

  OrderedGraph connect(const Option& option) const {
    const int count = pattern_.count();
    require_fill(option.pairs, fill_limit_);
    // Each border row may supply a direction that the rest lacks, which takes three dense vectors.
    require_fill(3.0 * option.border * std::max(option.border, coordinates_.layout.states()), fill_limit_);
    OrderedGraph graph{option.widest_link, {}, Ints(count + 1, option.border), {}};
    for (int v = 0; v < count; ++v) graph.weight[v] = coordinates_.free_size(v);
    const Lists mirrored = transposed(pattern_, count), links = transposed(links_, count),
                cliques = transposed(cliques_, count);
    Ints& item = graph.neighbours.item;
    item.reserve(2 * pattern_.item.size());
    Ints seen(count + 1, -1), bordered;
    for (int v = 0; v < count; ++v) {
      seen[v] = v;
      const auto join = [&](Lists::Range others) {
        for (const int other : others) {
          if (graph.weight[v] == 0 || graph.weight[other] == 0 || seen[other] == v) continue;
          seen[other] = v;
          item.push_back(other);
        }
      };
      join(pattern_[v]);
      join(mirrored[v]);
      for (const int clique : cliques[v]) join(cliques_[clique]);
      for (const int link : links[v]) {
        join(links_[link].size() > option.widest_link ? Lists::Range{&count, &count + 1} : links_[link]);
      }
      if (seen[count] == v) bordered.push_back(v);
      graph.neighbours.close();
      require_fill(item.size() / 2.0, fill_limit_);
    }
    item.insert(item.end(), bordered.begin(), bordered.end());
    graph.neighbours.close();
    return graph;
  }

  // Ordering a real graph takes a few dozen passes over it. One that takes far more is a tangle,
  // and is refused without finishing if a rough order shows it to be hopeless.
  bool find_order(OrderedGraph& graph, double most_visits) const {
    constexpr double kRoughOrderExcess = 4;
    Ints weight = graph.weight;
    const int border = std::exchange(weight.back(), 0);
    MinimumDegree ordering(graph.neighbours, weight);
    for (double budget = 10.0 * graph.neighbours.item.size() + 2e6;
         !ordering.advance(static_cast<Size>(std::min(budget, most_visits))); budget *= 2) {
      if (budget >= most_visits) return false;
      const Cost rough = predicted_cost(graph.neighbours, ordering.order(), weight);
      require_fill(rough.fill / kRoughOrderExcess, fill_limit_);
    }
    graph.order = ordering.order();
    if (!border) graph.fill_bound = ordering.fill_bound();
    if (border) graph.order.push_back(pattern_.count());
    return true;
  }
};

}  // namespace ccov
