// The information and the constraints of a problem that grows, variable by variable.
#pragma once

#include "../inspect.hpp"
#include "../scaling.hpp"
#include "clique.hpp"

namespace ccov {

// The problem needs more than the growing tree can do: a diagnosis, more digits, or a border.
struct Irregular : std::exception {};

// The entries of a few rows, on the states that they touch alone.
struct Compressed {
  Ints states, start{0}, index;
  Csr csr;

  // If `is_square`, its rows are those states too.
  Compressed(const Csr& matrix, bool is_square, Ints& local) {
    const auto touch = [&](int state) {
      if (std::exchange(local[state], 0) < 0) states.push_back(state);
    };
    if (is_square && matrix.entries() >= matrix.rows) {  // nothing to gain
      states.resize(matrix.rows);
      std::iota(states.begin(), states.end(), 0);
      csr = matrix;
      return;
    }
    for (int p = 0; p < matrix.entries(); ++p) touch(matrix.index[p]);
    for (int row = 0; is_square && row < matrix.rows; ++row) {
      if (matrix.start[row + 1] > matrix.start[row]) touch(row);
    }
    std::sort(states.begin(), states.end());
    const int count = static_cast<int>(states.size()), rows = is_square ? count : matrix.rows;
    for (int k = 0; k < count; ++k) local[states[k]] = k;
    index.reserve(matrix.entries());
    for (int p = 0; p < matrix.entries(); ++p) index.push_back(local[matrix.index[p]]);
    for (int row = 0; row < rows; ++row) start.push_back(matrix.start[(is_square ? states[row] : row) + 1]);
    for (const int state : states) local[state] = -1;
    csr = {rows, count, start.data(), index.data(), matrix.value};
  }
};

struct Link {
  Ints variables, states;
  Reals values;
  double weight = 0;  // of its square in the matrix
};

// By state, what the sums that made a matrix have lost, as in sums.py. Both are null if nothing.
struct RoundOff {
  const double *gathered = nullptr, *cancelled = nullptr;
};

// What one call of `add` brought.
struct Addition {
  Ints variables, links;
  std::vector<Entry> information;  // its lower triangle, unless it is the first
  bool has_lower = false, has_upper = false;
  bool pins_old_state = false;
  double asymmetry = 0;
};

class Terms {
 public:
  struct Block {
    int other;
    Size at;  // the rows of the later variable, one after another
  };

  Layout layout{nullptr, 0};
  std::vector<std::vector<Block>> blocks;  // by variable, its own included
  Reals values;
  Reals magnitudes;         // by state: the matrix's diagonal, as it would be if nothing cancelled
  std::vector<Link> links;  // by constraint row; empty if it pins a state
  std::vector<char> is_pinned;
  Ints pinned_states, pinning_rows;

  Addition add(const Csr& information, RoundOff earlier, const Csr& jacobian, const int* sizes, int count,
               double tolerance) {
    const int old_states = layout.states();
    Addition addition;
    for (int k = 0; k < count; ++k) {
      addition.variables.push_back(layout.variables());
      layout.owner.insert(layout.owner.end(), sizes[k], layout.variables());
      layout.offset.push_back(layout.states() + sizes[k]);
    }
    blocks.resize(layout.variables());
    address_.resize(layout.variables(), -1);
    local_.resize(layout.states(), -1);
    diagonal_.resize(layout.states());
    gathered_.resize(layout.states());
    magnitudes.resize(layout.states());
    is_pinned.resize(layout.states());
    for (int i = 0; earlier.gathered && i < layout.states(); ++i) {
      gathered_[i] += earlier.gathered[i], magnitudes[i] += earlier.cancelled[i];
    }
    add_information(information, tolerance, old_states == 0, addition);
    add_constraints(jacobian, old_states, addition);
    Ints& variables = addition.variables;
    std::sort(variables.begin(), variables.end());
    variables.erase(std::unique(variables.begin(), variables.end()), variables.end());
    return addition;
  }

 private:
  static constexpr int kWidestLink = 256;  // states; a wider one belongs in a border

  Reals diagonal_, gathered_;
  Ints local_;
  Sizes address_;

  void add_information(const Csr& matrix, double tolerance, bool is_first, Addition& addition) {
    const Compressed small(matrix, true, local_);
    const Symmetric symmetric(small.csr, false, tolerance, 1);
    addition.asymmetry = symmetric.asymmetry;
    addition.has_upper = symmetric.whole || symmetric.upper;
    if (is_first) values.reserve(matrix.entries());
    for (int k = 0, v = -1; k <= small.csr.rows; ++k) {
      const int owner = k < small.csr.rows ? layout.owner[small.states[k]] : -1;
      if (owner != v) open(std::exchange(v, owner), owner, addition);
      if (v < 0) break;
      const int row = small.states[k];
      const double amount = symmetric.diagonal[k];
      if (amount != 0) gathered_[row] += diagonal_[row];
      diagonal_[row] += amount;
      magnitudes[row] += std::abs(amount);
      if (amount < 0) magnitudes[row] = std::max(magnitudes[row], gathered_[row]);
      for (int p = symmetric.first[k]; p < symmetric.last[k]; ++p) {
        if (matrix.value[p] == 0) continue;
        const int column = matrix.index[p], late = std::max(row, column), early = std::min(row, column);
        addition.has_lower |= column < row;
        if (!is_first) addition.information.push_back({late, early, matrix.value[p]});
        entry(block_with(v, layout.owner[column]), late, early) += matrix.value[p];
      }
    }
    require_semidefinite_minors(addition.variables, 1 + tolerance);
  }

  // Makes `address_` that of the blocks of variable `next`, and no longer of `previous`.
  void open(int previous, int next, Addition& addition) {
    if (previous >= 0) for (const Block& block : blocks[previous]) address_[block.other] = -1;
    if (next < 0) return;
    for (const Block& block : blocks[next]) address_[block.other] = block.at;
    addition.variables.push_back(next);
  }

  Size block_with(int v, int other) {
    if (address_[other] < 0) {
      address_[other] = static_cast<Size>(values.size());
      values.resize(values.size() + Size{layout.size(v)} * layout.size(other));
      blocks[v].push_back({other, address_[other]});
      if (other != v) blocks[other].push_back({v, address_[other]});
    }
    return address_[other];
  }

  double& entry(Size block, int late, int early) {
    const int v = layout.owner[late], other = layout.owner[early];
    return values[block + Size{late - layout.offset[v]} * layout.size(other) + early - layout.offset[other]];
  }

  // The factorization sees only the directions that the constraints leave; this sees them all.
  void require_semidefinite_minors(const Ints& variables, double slack) {
    for (const int v : variables) {
      for (const Block& block : blocks[v]) {
        const auto [early, late] = std::minmax(v, block.other);
        const double* value = values.data() + block.at;
        bool is_sound = true;
        for (int i = layout.offset[late]; i < layout.offset[late + 1]; ++i) {
          for (int j = layout.offset[early]; j < layout.offset[early + 1]; ++j, ++value) {
            is_sound &= diagonal_[i] >= 0 && *value * *value <= slack * diagonal_[i] * diagonal_[j];
          }
        }
        if (!is_sound) throw Irregular();
      }
    }
  }

  void add_constraints(const Csr& jacobian, int old_states, Addition& addition) {
    const int first = static_cast<int>(links.size());
    links.resize(first + jacobian.rows);
    std::vector<char> pins(jacobian.rows, 0);
    sweep_rows(jacobian.rows, [&](int row) {
      const int p = only_loose_entry(jacobian, row, [&](int state) { return is_pinned[state]; });
      if (p < 0) return false;
      const int state = jacobian.index[p];
      pins[row] = is_pinned[state] = 1;
      pinned_states.push_back(state);
      pinning_rows.push_back(first + row);
      addition.variables.push_back(layout.owner[state]);
      addition.pins_old_state |= state < old_states;
      return true;
    });
    const Compressed small(jacobian, false, local_);
    Reals diagonal;
    for (const int state : small.states) diagonal.push_back(magnitudes[state]);
    const Reals scale = state_scales(diagonal, small.csr, nullptr);
    for (int row = 0; row < jacobian.rows; ++row) {
      if (pins[row]) continue;
      Link& link = links[first + row];
      double largest = 0;
      for (int p = jacobian.start[row]; p < jacobian.start[row + 1]; ++p) {
        const int state = jacobian.index[p], v = layout.owner[state];
        if (jacobian.value[p] == 0 || is_pinned[state]) continue;
        largest = std::max(largest, std::abs(jacobian.value[p]) * scale[small.index[p]]);
        link.states.push_back(state);
        link.values.push_back(jacobian.value[p]);
        if (link.variables.empty() || link.variables.back() != v) link.variables.push_back(v);
      }
      link.weight = 1 / (largest * largest);
      if (!std::isnormal(link.weight) || link.states.size() > kWidestLink) throw Irregular();
      for (size_t k = 0; k < link.states.size(); ++k) {
        magnitudes[link.states[k]] += link.weight * link.values[k] * link.values[k];
      }
      addition.variables.insert(addition.variables.end(), link.variables.begin(), link.variables.end());
      addition.links.push_back(first + row);
    }
  }
};

}  // namespace ccov
