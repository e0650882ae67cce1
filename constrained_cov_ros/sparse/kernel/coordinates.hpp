// The free coordinates z of x = T z + shift, and the rows that remain in them: all of a reduction
// that does not depend on its number type.
#pragma once

#include "scaling.hpp"

namespace ccov {

struct Coordinates {
  const Layout& layout;
  Reals scale;     // natural size of each state
  Reals row_size;  // largest entry of each constraint row, in those sizes
  Reals shift;     // satisfies the one-variable constraints
  Ints free_offset{0};

  Ints empty_rows, link_rows;
  Lists link_variables;  // of each link: a row that joins variables
  Reals link_weight;     // what its row was multiplied by; 0 if the other rows already imply it

  double weakest_pivot = 1;  // the least share of a row that elimination left
  double weakest_state = 1;  // the same of a state's row of T
  double imbalance = 1;      // how far a link's heaviest state outweighs another by its size alone

  Coordinates(const Layout& states, Reals scales, int rows)
      : layout(states), scale(std::move(scales)), row_size(rows, 0.0), shift(states.states(), 0.0) {}
  virtual ~Coordinates() = default;

  int free_size(int v) const { return free_offset[v + 1] - free_offset[v]; }
  int free_states() const { return free_offset.back(); }
  bool keeps_size(int v) const { return free_size(v) == layout.size(v); }

 protected:
  Reals pinned_;  // the value of each state that rows fix one after another; NaN for the rest

  // Returns each variable's own rows: those in which all else is pinned. Goes by values, so that
  // stored zeros change nothing.
  Lists classify(const Csr& jacobian, const double* residual) {
    Ints home(jacobian.rows, -1);
    pin_states(jacobian, residual, home);
    for (int row = 0; row < jacobian.rows; ++row) {
      int first = -1, last = -1, entries = 0;
      double largest = 0, coefficient = 0, loose_coefficient = 0;
      for (int p = jacobian.start[row]; p < jacobian.start[row + 1]; ++p) {
        const int column = jacobian.index[p];
        const double size = std::abs(jacobian.value[p]);
        largest = std::max(largest, size * scale[column]);
        coefficient = std::max(coefficient, size);
        entries += size != 0;
        if (size == 0 || is_pinned(column)) continue;
        loose_coefficient = std::max(loose_coefficient, size);
        last = column;
        if (first < 0) first = column;
      }
      if (entries > 0 && !(largest > 1e-300 && largest < 1e300)) {
        throw std::invalid_argument(
            format("jacobian row %d is beyond the range of double precision", row));
      }
      row_size[row] = largest;
      if (entries == 0) {
        empty_rows.push_back(row);
      } else if (first >= 0 && layout.owner[first] == layout.owner[last] &&
                 (loose_coefficient > kClearShare * coefficient || stays_within(jacobian, row, first))) {
        home[row] = layout.owner[first];
      } else if (home[row] < 0) {
        link_rows.push_back(row);
        weigh(jacobian, row);
      }
    }
    return group(layout.variables(), [&](auto emit) {
      for (int row = 0; row < jacobian.rows; ++row) {
        if (home[row] >= 0) emit(home[row], row);
      }
    });
  }

 private:
  bool is_pinned(int state) const { return !std::isnan(pinned_[state]); }

  bool stays_within(const Csr& jacobian, int row, int state) const {
    for (int p = jacobian.start[row]; p < jacobian.start[row + 1]; ++p) {
      if (jacobian.value[p] != 0 && layout.owner[jacobian.index[p]] != layout.owner[state]) return false;
    }
    return true;
  }

  // A fixed first pose, and a robot that then stands along an axis, have variances of exactly zero.
  // As a link, such a row would reach that zero by subtraction.
  void pin_states(const Csr& jacobian, const double* residual, Ints& home) {
    pinned_.assign(layout.states(), std::numeric_limits<double>::quiet_NaN());
    const auto pin = [&](int row) {
      const int only = only_loose_entry(jacobian, row, [&](int state) { return is_pinned(state); });
      if (only < 0) return false;
      double sum = residual[row];
      for (int p = jacobian.start[row]; p < jacobian.start[row + 1]; ++p) {
        if (p != only && jacobian.value[p] != 0) sum += jacobian.value[p] * pinned_[jacobian.index[p]];
      }
      const double value = -sum / jacobian.value[only];
      if (!std::isfinite(value)) return false;
      pinned_[jacobian.index[only]] = value;
      home[row] = layout.owner[jacobian.index[only]];
      return true;
    };
    sweep_rows(jacobian.rows, pin);
  }

  // An entry that is light only because its coefficient is small, such as the sine of a small
  // angle, is no imbalance. Nor is one that is as heavy as the rest, in other units.
  void weigh(const Csr& jacobian, int row) {
    const int begin = jacobian.start[row], end = jacobian.start[row + 1];
    double heaviest_scale = 0;
    for (int p = begin; p < end; ++p) {
      const double size = scale[jacobian.index[p]];
      if (std::abs(jacobian.value[p]) * size == row_size[row]) heaviest_scale = size;
    }
    for (int p = begin; p < end; ++p) {
      const double size = scale[jacobian.index[p]], weight = std::abs(jacobian.value[p]) * size;
      if (weight == 0 || is_pinned(jacobian.index[p]) || heaviest_scale <= imbalance * size) continue;
      imbalance = std::max(imbalance, std::min(heaviest_scale / size, row_size[row] / weight));
    }
  }
};

}  // namespace ccov
