// A natural size for each state, so that no later decision depends on the user's units.
#pragma once

#include "common.hpp"

namespace ccov {

// Visits the rows forwards and backwards in turn, a few times or until no visit changes anything.
template <class Visit>
void sweep_rows(int rows, Visit changes) {
  constexpr int kSweeps = 6;
  bool changed = true;
  for (int sweep = 0; changed && sweep < kSweeps; ++sweep) {
    changed = false;
    for (int r = 0; r < rows; ++r) changed |= changes(sweep % 2 ? rows - 1 - r : r);
  }
}

// Beside pinned states, a smaller coefficient may be the round-off of a zero.
constexpr double kClearShare = 1e-6;

// The entry of the one state that a row fixes, given those that are pinned already; else -1.
template <class IsPinned>
int only_loose_entry(const Csr& jacobian, int row, IsPinned is_pinned) {
  int only = -1;
  double coefficient = 0;
  for (int p = jacobian.start[row]; p < jacobian.start[row + 1]; ++p) {
    if (jacobian.value[p] == 0) continue;
    coefficient = std::max(coefficient, std::abs(jacobian.value[p]));
    if (!is_pinned(jacobian.index[p]) && std::exchange(only, p) >= 0) return -1;
  }
  return only >= 0 && std::abs(jacobian.value[only]) > kClearShare * coefficient ? only : -1;
}

// Starts from 1 / sqrt(diagonal). A state that outweighs the rest of a constraint row is really
// as certain as they are, so it takes their size: otherwise every row through a weakly known
// state would look parallel to every other.
// Where several states outweigh the rest, only solving tells how certain they are: `ceilings`, if
// given, are sizes measured in that way.
inline Reals state_scales(const Reals& diagonal, const Csr& jacobian, const double* ceilings) {
  constexpr double kDominance = 8, kRoundOff = 1e-15, kSmallest = 1e-154, kLargest = 1e154;
  Reals scale(diagonal.size());
  for (size_t i = 0; i < scale.size(); ++i) {
    scale[i] = diagonal[i] == 0 ? kInfinity : 1 / std::sqrt(std::abs(diagonal[i]));
    if (ceilings) scale[i] = std::min(scale[i], std::max(ceilings[i], kSmallest));
  }

  const auto balance = [&](int row) {
    const int begin = jacobian.start[row], end = jacobian.start[row + 1];
    double largest = 0, heaviest = 0, second = 0;
    for (int p = begin; p < end; ++p) largest = std::max(largest, std::abs(jacobian.value[p]));
    int at = -1;
    for (int p = begin; p < end; ++p) {
      const double entry = std::abs(jacobian.value[p]);
      if (entry <= kRoundOff * largest) continue;
      const double weight = entry * scale[jacobian.index[p]];
      second = std::max(second, std::min(weight, heaviest));
      at = weight > heaviest ? p : at;
      heaviest = std::max(heaviest, weight);
    }
    if (second == 0 || !(heaviest > kDominance * second)) return false;
    scale[jacobian.index[at]] =
        std::clamp(second / std::abs(jacobian.value[at]), kSmallest, kLargest);
    return true;
  };
  const auto settle = [&] { sweep_rows(jacobian.rows, balance); };

  settle();
  if (std::find(scale.begin(), scale.end(), kInfinity) == scale.end()) return scale;
  // States with no information that share a row: size them like the row's known states, and
  // start afresh from a row's own entries only where it has none.
  for (const bool seed : {false, true}) {
    for (int row = 0; row < jacobian.rows; ++row) {
      const int begin = jacobian.start[row], end = jacobian.start[row + 1];
      double known = 0, largest = 0;
      for (int p = begin; p < end; ++p) {
        const double entry = std::abs(jacobian.value[p]), size = scale[jacobian.index[p]];
        largest = std::max(largest, entry);
        if (size < kInfinity) known = std::max(known, entry * size);
      }
      if (known == 0 && !seed) continue;
      for (int p = begin; p < end; ++p) {
        const double entry = std::abs(jacobian.value[p]);
        double& size = scale[jacobian.index[p]];
        if (size == kInfinity && entry > kRoundOff * largest) {
          size = std::clamp((known > 0 ? known : largest) / entry, kSmallest, kLargest);
        }
      }
    }
  }
  std::replace(scale.begin(), scale.end(), kInfinity, 1.0);
  settle();
  return scale;
}

}  // namespace ccov
