// A factor as a tree of cliques that never change, so that one update shares most with the next.
//
// The matrix is [[H + A'WA, A'], [A, 0]], as in factor.hpp, but in the user's own units.
#pragma once

#include "../panel_inverse.hpp"

namespace ccov {

// Items and rows have one numbering: a variable or a state from 0, and constraint row r as ~r.
inline bool is_multiplier(int number) { return number < 0; }

// Random forces that are eliminated with the matrix, as its last rows. Their energy measures the
// trace of the equilibrated covariance, and so the condition number, with no solve.
constexpr int kProbes = 4;

struct Item {
  int number, size;
};

// Of a subtree.
struct Totals {
  double trace = 0, weakest_multiplier = 1;
  Size factor_size = 0, numbers = 0;

  void add(const Totals& other) {
    trace += other.trace;
    weakest_multiplier = std::min(weakest_multiplier, other.weakest_multiplier);
    factor_size += other.factor_size;
    numbers += other.numbers;
  }
};

struct Clique {
  std::vector<Item> items;  // its own, and then those of its separator
  int own_items = 0, width = 0;
  Ints rows;
  Reals sign, natural;
  Reals values;  // its panel, and then the lower triangle of its update, both with the probes
  std::vector<std::shared_ptr<Clique>> children;
  Ints places;  // for each child in turn, where its separator's rows are in this clique
  Totals totals;

  // Only the growing tree looks at these, and they hold for its present state alone.
  Clique* parent = nullptr;
  bool is_stale = false;

  int height() const { return static_cast<int>(rows.size()); }
  int below() const { return height() - width; }
  Size stride() const { return height() + kProbes; }
  const double* update() const { return values.data() + stride() * width; }
  Panel<double> panel() const { return {values.data(), stride(), sign.data(), width, height(), natural.data()}; }

  // A chain of poses is a deep tree, which recursion would not survive.
  ~Clique() {
    while (!children.empty()) {
      const std::shared_ptr<Clique> child = std::move(children.back());
      children.pop_back();
      if (child.use_count() > 1) continue;
      std::move(child->children.begin(), child->children.end(), std::back_inserter(children));
      child->children.clear();
    }
  }
};

struct Entry {
  int row, column;
  double value;
};

// The factor after one update.
struct Snapshot {
  std::vector<std::shared_ptr<Clique>> roots;
  int states = 0, constraints = 0;
  Totals totals;
  Ints pinned_states, pinning_rows;

  // How the matrix differs from the one before, in the columns of the states that it had.
  std::vector<Entry> change;
  bool has_change = false;
  // With that: the cliques that were made and those that they replace, both children first, and
  // the subtrees below them.
  std::vector<const Clique*> made, replaced, orphans;

  Size place_of(int row) const { return is_multiplier(row) ? states + ~row : row; }
};

struct Visit {
  const Clique* clique;
  int parent;        // in the same list, or -1
  const int* place;  // of its separator's rows in the parent
};

// Lists the cliques, parents first, and stops once `is_enough(clique)`.
template <class IsEnough>
std::vector<Visit> walk(const Snapshot& snapshot, IsEnough is_enough) {
  std::vector<Visit> visits, waiting;
  for (const auto& root : snapshot.roots) waiting.push_back({root.get(), -1, nullptr});
  while (!waiting.empty()) {
    visits.push_back(waiting.back());
    waiting.pop_back();
    const Clique& clique = *visits.back().clique;
    if (is_enough(clique)) break;
    const int* place = clique.places.data();
    for (const auto& child : clique.children) {
      waiting.push_back({child.get(), static_cast<int>(visits.size()) - 1, place});
      place += child->below();
    }
  }
  return visits;
}

}  // namespace ccov
