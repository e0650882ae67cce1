// Keeps a factor up to date by eliminating again only the cliques that a change reaches, as iSAM2
// does (Kaess et al. 2012). Every other subtree gives its old update, so no error accumulates.
#pragma once

#include "clique_factor.hpp"

namespace ccov {

// After an exception, or an irregular problem, it must not be used again. Its snapshots stay valid.
class GrowingTree {
 public:
  // `information` and `jacobian` have the new full width, and `sizes` are of the new variables.
  // Returns whether the problem is still regular.
  bool add(const Csr& information, RoundOff earlier, const Csr& jacobian, const int* sizes, int count,
           double tolerance) try {
    addition_ = terms_.add(information, earlier, jacobian, sizes, count, tolerance);
    const int variables = terms_.layout.variables();
    clique_of_.resize(variables, nullptr);
    node_of_.resize(variables, terms_.links.size(), -1);
    factor_.make_room();
    for (const Entry& entry : addition_.information) reach(terms_.layout.owner[entry.column]);
    for (const Entry& entry : addition_.information) reach(terms_.layout.owner[entry.row]);
    for (const int v : addition_.variables) reach(v);
    for (const int link : addition_.links) enter({~link, 1});
    ++additions_;
    return true;
  } catch (const Irregular&) {
    return false;
  }

  Addition& addition() { return addition_; }  // the latest
  int states() const { return terms_.layout.states(); }

  // Returns null if the problem is irregular.
  std::shared_ptr<const Snapshot> factor(double fill_limit, double work_limit) try {
    auto next = std::make_shared<Snapshot>();
    std::vector<std::shared_ptr<Clique>> orphans;
    for (const auto& root : latest_->roots) {
      if (!root->is_stale) next->roots.push_back(root);
    }
    std::vector<const Clique*>& stale = next->replaced;
    for (const auto& root : latest_->roots) {
      if (root->is_stale) stale.push_back(root.get());
    }
    for (size_t k = 0; k < stale.size(); ++k) {
      for (const auto& child : stale[k]->children) {
        if (child->is_stale) stale.push_back(child.get());
        else orphans.push_back(child), next->orphans.push_back(child.get());
      }
    }
    std::reverse(stale.begin(), stale.end());
    const Top top(terms_, items_, node_of_, orphans, last_variables(), fill_limit);
    double numbers = top.factor_size, work = 0;
    for (const Front& front : top.fronts) numbers += 0.5 * front.below * front.below, work += front.work();
    require_fill(numbers + latest_->totals.numbers, fill_limit);
    require_work(work, work_limit, "the update");
    eliminate(top, orphans, *next);

    for (const auto& root : next->roots) next->totals.add(root->totals);
    next->states = states(), next->constraints = static_cast<int>(terms_.links.size());
    next->pinned_states = terms_.pinned_states, next->pinning_rows = terms_.pinning_rows;
    record_change(*next);
    for (const Item& item : items_) node_of_[item.number] = -1;
    items_.clear(), additions_ = 0;
    return latest_ = next;
  } catch (const Irregular&) {
    return nullptr;
  }

 private:
  static constexpr size_t kMostAtRoot = 32, kLargestChange = 4096;

  Terms terms_;
  CliqueFactor factor_{terms_};
  std::shared_ptr<const Snapshot> latest_ = std::make_shared<Snapshot>();
  std::vector<Clique*> clique_of_;  // by variable

  // What is to be eliminated again.
  std::vector<Item> items_;
  ByItem<int> node_of_;
  Addition addition_;
  int additions_ = 0;

  void enter(Item item) {
    node_of_[item.number] = static_cast<int>(items_.size());
    items_.push_back(item);
  }

  void reach(int v) {
    if (node_of_[v] >= 0) return;
    if (!clique_of_[v]) return enter({v, terms_.layout.size(v)});
    for (Clique* clique = clique_of_[v]; clique && !clique->is_stale; clique = clique->parent) {
      clique->is_stale = true;
      for (int k = 0; k < clique->own_items; ++k) enter(clique->items[k]);
    }
  }

  // The next update is likely to touch what this one did.
  Ints last_variables() const {
    const Ints& touched = addition_.variables;
    return touched.size() <= kMostAtRoot ? touched : Ints{touched.back()};
  }

  void eliminate(const Top& top, const std::vector<std::shared_ptr<Clique>>& orphans, Snapshot& next) {
    std::vector<std::shared_ptr<Clique>> made(top.fronts.size());
    for (size_t f = 0; f < made.size(); ++f) {
      const Front& front = top.fronts[f];
      checkpoint(static_cast<Size>(front.work()));
      Clique& clique = *(made[f] = std::make_shared<Clique>());
      for (const int node : top.front_nodes[f]) {
        clique.items.push_back(items_[node]);
        if (!is_multiplier(items_[node].number)) clique_of_[items_[node].number] = &clique;
      }
      clique.own_items = static_cast<int>(clique.items.size()), clique.width = front.width;
      for (int i = 0; i < front.below; i += clique.items.back().size) {
        clique.items.push_back(items_[top.node_of_column[top.row[front.rows + i]]]);
      }
      for (const int k : top.front_orphans[f]) clique.children.push_back(orphans[k]);
      for (const int child : top.children[f]) clique.children.push_back(std::move(made[child]));
      factor_(clique, top.front_links[f]);
      next.made.push_back(&clique);
      if (front.parent < 0) next.roots.push_back(std::move(made[f]));
    }
  }

  void record_change(Snapshot& next) const {
    next.has_change = additions_ == 1 && !addition_.pins_old_state &&
                      addition_.information.size() + addition_.links.size() <= kLargestChange;
    if (!next.has_change) return;
    const auto record = [&](int row, int column, double value) {
      if (column < latest_->states) next.change.push_back({row, column, value});
    };
    for (const auto& [row, column, value] : addition_.information) {
      record(row, column, value);
      if (row != column) record(column, row, value);
    }
    for (const int number : addition_.links) {
      const Link& link = terms_.links[number];
      for (size_t a = 0; a < link.states.size(); ++a) {
        record(~number, link.states[a], link.values[a]);
        for (size_t b = 0; b < link.states.size(); ++b) {
          record(link.states[b], link.states[a], link.weight * link.values[a] * link.values[b]);
        }
      }
    }
  }
};

}  // namespace ccov
