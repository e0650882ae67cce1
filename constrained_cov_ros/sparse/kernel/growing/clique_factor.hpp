// Assembles and eliminates one clique.
#pragma once

#include "../panel_factor.hpp"
#include "top.hpp"

namespace ccov {

// Adds a packed lower triangle to that of `front`. The places need not rise.
CCOV_HOT static void add_packed(const double* __restrict packed, int size, const int* place,
                                double* __restrict front, Size stride) {
  for (int j = 0; j < size; ++j) {
    const Size own = place[j];
    for (int i = j; i < size; ++i) {
      const Size other = place[i];
      front[std::min(own, other) * stride + std::max(own, other)] += *packed++;
    }
  }
}

class CliqueFactor {
 public:
  explicit CliqueFactor(const Terms& terms) : terms_(terms), layout_(terms.layout) {}

  void make_room() { row_of_.resize(layout_.variables(), terms_.links.size(), -1); }

  // The clique comes with its items and children. `links` are those that it takes in.
  void operator()(Clique& clique, Lists::Range links) {
    number_rows(clique);
    stride_ = clique.stride();
    front_.assign(stride_ * stride_, 0.0);
    add_information(clique);
    for (const int link : links) add_link(link);
    for (const auto& child : clique.children) add_child(clique, *child);
    for (const Item& item : clique.items) row_of_[item.number] = -1;
    eliminate(clique);
  }

 private:
  // A weaker multiplier may belong to a redundant row, or cost digits that the trace does not show.
  static constexpr double kWeakestMultiplier = 1e-3;

  const Terms& terms_;
  const Layout& layout_;
  ByItem<int> row_of_;  // an item's first row in the clique
  Reals front_, boost_, share_;
  Size stride_ = 0;
  Ints places_;
  PanelFactor<double> factor_{{0, kWeakestMultiplier}};

  double& at(Size i, Size j) { return front_[std::min(i, j) * stride_ + std::max(i, j)]; }
  int row_of_state(int state) { return row_of_[layout_.owner[state]] + state - layout_.offset[layout_.owner[state]]; }

  void number_rows(Clique& clique) {
    int height = 0;
    for (const Item& item : clique.items) row_of_[item.number] = std::exchange(height, height + item.size);
    clique.rows.reserve(height), clique.natural.reserve(height), clique.sign.reserve(clique.width);
    for (const Item& item : clique.items) {
      for (int k = 0; k < item.size; ++k) {
        const bool multiplies = is_multiplier(item.number);
        const int row = multiplies ? item.number : layout_.offset[item.number] + k;
        const bool is_pinned = !multiplies && terms_.is_pinned[row];
        clique.rows.push_back(row);
        clique.natural.push_back(multiplies ? terms_.links[~row].weight : is_pinned ? 0 : 1 / terms_.magnitudes[row]);
        if (clique.height() <= clique.width) clique.sign.push_back(multiplies ? -1 : !is_pinned);
      }
    }
  }

  // A block belongs to the clique of the variable that is eliminated first. Any variable that a
  // block reaches and that is not in the clique has been.
  void add_information(const Clique& clique) {
    for (int k = 0; k < clique.own_items; ++k) {
      const int v = clique.items[k].number;
      if (is_multiplier(v)) continue;
      for (const Terms::Block& block : terms_.blocks[v]) {
        if (row_of_[block.other] < row_of_[v]) continue;
        const auto [early, late] = std::minmax(v, block.other);
        const double* value = terms_.values.data() + block.at;
        for (int i = 0; i < layout_.size(late); ++i) {
          for (int j = 0; j < layout_.size(early); ++j) at(row_of_[late] + i, row_of_[early] + j) += *value++;
        }
      }
    }
    for (int j = 0; j < clique.width; ++j) {
      if (clique.sign[j] <= 0) continue;
      const double size = std::sqrt(terms_.magnitudes[clique.rows[j]]);
      for (int k = 0; k < kProbes; ++k) at(clique.height() + k, j) = size * probe(clique.rows[j], k);
    }
  }

  void add_link(int number) {
    const Link& link = terms_.links[number];
    for (size_t a = 0; a < link.states.size(); ++a) {
      const int row = row_of_state(link.states[a]);
      at(row_of_[~number], row) += link.values[a];
      for (size_t b = 0; b <= a; ++b) {
        at(row, row_of_state(link.states[b])) += link.weight * link.values[a] * link.values[b];
      }
    }
  }

  void add_child(Clique& clique, Clique& child) {
    places_.clear();
    for (size_t k = child.own_items; k < child.items.size(); ++k) {
      for (int i = 0; i < child.items[k].size; ++i) places_.push_back(row_of_[child.items[k].number] + i);
    }
    clique.places.insert(clique.places.end(), places_.begin(), places_.end());
    for (int k = 0; k < kProbes; ++k) places_.push_back(clique.height() + k);
    add_packed(child.update(), child.below() + kProbes, places_.data(), front_.data(), stride_);
    clique.totals.add(child.totals);
    child.parent = &clique;
  }

  void eliminate(Clique& clique) {
    const Size width = clique.width, rest = stride_ - width;
    boost_.assign(width, 0.0);
    share_.assign(width, 1.0);
    for (int j = 0; j < width; ++j) {
      if (is_multiplier(clique.rows[j])) share_[j] = 1 / clique.natural[j];
    }
    double* update = front_.data() + width * (stride_ + 1);
    factor_(front_.data(), stride_, width, {clique.sign.data(), boost_.data(), share_.data()}, update, stride_);

    Totals own{0, 1, width * clique.height(), width * stride_ + rest * (rest + 1) / 2};
    for (int j = 0; j < width; ++j) {
      if (boost_[j] != 0 || (is_multiplier(clique.rows[j]) && clique.sign[j] == 0)) throw Irregular();
      own.weakest_multiplier = std::min(own.weakest_multiplier, share_[j]);
      const double* forces = &at(clique.height(), j);
      own.trace += dot(kProbes, forces, forces) / kProbes;
    }
    clique.totals.add(own);
    clique.values.reserve(own.numbers);
    clique.values.assign(front_.begin(), front_.begin() + width * stride_);
    for (Size j = 0; j < rest; ++j) {
      clique.values.insert(clique.values.end(), update + j * (stride_ + 1), update + j * stride_ + rest);
    }
  }

  // Of a size from 0.5 to 1.5, and either sign.
  static double probe(int state, int number) {
    const std::uint64_t bits = mixed((std::uint64_t{kProbes} * state + number + 1) * kGolden);
    const double uniform = static_cast<double>(bits >> 11) * 0x1p-52 - 1;
    return uniform + std::copysign(0.5, uniform);
  }
};

}  // namespace ccov
