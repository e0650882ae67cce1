// What a matrix has that a smaller or equal one lacked.
#pragma once

#include "../common.hpp"

namespace ccov {

struct Difference {
  Ints start{0}, index;
  Reals value;

  // Both have sorted rows. Returns false as soon as more than `most` entries differ.
  bool find(const Csr& before, const Csr& after, Size most) {
    start.reserve(after.rows + 1);
    for (int row = 0; row < after.rows; ++row) {
      int p = before.start[std::min(row, before.rows)], q = after.start[row];
      const int p_end = before.start[std::min(row + 1, before.rows)], q_end = after.start[row + 1];
      const bool is_same = p_end - p == q_end - q && std::equal(before.index + p, before.index + p_end, after.index + q) &&
                           std::memcmp(before.value + p, after.value + q, (p_end - p) * sizeof(double)) == 0;
      while (!is_same && (p < p_end || q < q_end)) {
        const int column = std::min(p < p_end ? before.index[p] : after.columns, q < q_end ? after.index[q] : after.columns);
        double change = q < q_end && after.index[q] == column ? after.value[q++] : 0;
        if (p < p_end && before.index[p] == column) change -= before.value[p++];
        if (change != 0) index.push_back(column), value.push_back(change);
      }
      start.push_back(static_cast<int>(index.size()));
      if (start.back() > most) return false;
    }
    return true;
  }
};

}  // namespace ccov
