// Removes the constraints that touch one variable by a change of coordinates, x = T z + shift,
// with T block diagonal, and writes the remaining constraints in z.
#pragma once

#include "coordinates.hpp"
#include "gauss_jordan.hpp"
#include "information.hpp"

namespace ccov {

struct RowRule {
  double tolerance = 0;  // a row of which a smaller share is left is redundant
  double stiffness = 1;  // the size of a link's largest entry
};

template <class Real>
struct Reduction : Coordinates {
  // T of each variable: its diagonal if it keeps its size, else size x free, row by row.
  Sizes basis_start{0};
  std::vector<Real> basis;
  Sizes link_start{0};
  std::vector<Real> link_value;  // a link's entries in z, variable after variable

  Reduction(const Information& information, const Csr& jacobian, const double* residual,
            const double* ceilings, RowRule rule, double fill_limit, double work_limit)
      : Coordinates(information.layout, state_scales(information.magnitudes, jacobian, ceilings),
                    jacobian.rows),
        rule_(rule) {
    const Lists local = classify(jacobian, residual);
    double work = 0;
    for (int v = 0; v < layout.variables(); ++v) {
      const double rows = local[v].size(), size = layout.size(v);
      work += rows * size * std::min(rows, size);
    }
    require_work(work * kSlowCost, work_limit, "removing the constraints within variables");
    for (int v = 0; v < layout.variables(); ++v) {
      require_fill(static_cast<double>(local[v].size()) * layout.size(v), fill_limit);
      add_basis(v, local[v], jacobian, residual);
    }
    for (const int row : link_rows) {
      add_link(row, jacobian);
      require_fill(static_cast<double>(link_value.size()), fill_limit);
    }
    equilibrate(information.magnitudes);
  }

  const Real* basis_of(int v) const { return basis.data() + basis_start[v]; }

  // Calls visit(state, free coordinate, entry) on T.
  template <class Visit>
  CCOV_INLINE void for_each_entry(Visit visit) const {
    for (int v = 0; v < layout.variables(); ++v) {
      const Real* entry = basis_of(v);
      const int size = layout.size(v), free = free_size(v);
      for (int i = 0; i < size; ++i) {
        const int from = free == size ? i : 0, to = free == size ? i + 1 : free;
        for (int j = from; j < to; ++j) visit(layout.offset[v] + i, free_offset[v] + j, *entry++);
      }
    }
  }

  // Calls visit(j, entry) on row i of variable v's T.
  template <class Visit>
  CCOV_INLINE void for_each_in_row(int v, int i, Visit visit) const {
    const int free = free_size(v);
    const Real* block = basis_of(v);
    if (free == layout.size(v)) visit(i, block[i]);
    else for (int j = 0; j < free; ++j) visit(j, block[Size{i} * free + j]);
  }

  CCOV_INLINE void add_restricted(int v, int i, double value, Real* entries) const {
    for_each_in_row(v, i, [&](int j, Real entry) { entries[j] += value * entry; });
  }

 private:
  RowRule rule_;
  std::vector<Real> rows_;
  Reals gross_;
  Ints pivot_column_, free_column_;

  void add_basis(int v, Lists::Range local, const Csr& jacobian, const double* residual) {
    constexpr double kSmallRow = 1e-3;  // a larger row of T cannot have lost many digits
    const int size = layout.size(v), offset = layout.offset[v], stride = (size + 4) / 4 * 4;
    const double* sizes = scale.data() + offset;
    const int rank = local.size() ? solve_rows(v, local, jacobian, residual, stride, false) : 0;
    const int free = size - rank;
    if (rank == 0) {
      basis.insert(basis.end(), sizes, sizes + size);
    } else {
      bool has_small_row = false;
      for (int r = 0; r < rank && free > 0; ++r) has_small_row |= free_part(rows_, r, stride) < kSmallRow;
      if (has_small_row) {
        solve_rows(v, local, jacobian, residual, stride, true);
        for (int r = 0; r < rank; ++r) measure_cancellation(r, stride);
      }
      basis.resize(basis.size() + Size{size} * free, 0.0);
      Real* block = basis.data() + basis_start.back();
      for (int j = 0; j < free; ++j) block[Size{free_column_[j]} * free + j] = sizes[free_column_[j]];
      for (int r = 0; r < rank; ++r) {
        const int i = pivot_column_[r];
        const Real* row = rows_.data() + Size{r} * stride;
        shift[offset + i] = sizes[i] * rounded(row[size]);
        for (int j = 0; j < free; ++j) block[Size{i} * free + j] = -sizes[i] * row[free_column_[j]];
      }
    }
    basis_start.push_back(static_cast<Size>(basis.size()));
    free_offset.push_back(free_offset.back() + free);
  }

  // Returns the rank.
  int solve_rows(int v, Lists::Range local, const Csr& jacobian, const double* residual, int stride,
                 bool with_gross) {
    const int size = layout.size(v), offset = layout.offset[v];
    rows_.assign(Size{local.size()} * stride, 0.0);
    Real* row = rows_.data();
    for (const int r : local) {
      double value = residual[r];
      for (int p = jacobian.start[r]; p < jacobian.start[r + 1]; ++p) {
        const unsigned i = jacobian.index[p] - offset;
        if (i < static_cast<unsigned>(size)) row[i] = product_of<Real>(jacobian.value[p], scale[offset + i]);
        else if (jacobian.value[p] != 0) value += jacobian.value[p] * pinned_[jacobian.index[p]];
      }
      const double weight = 1 / largest_magnitude(size, row);
      row[size] = -value;
      for (int i = 0; i <= size; ++i) row[i] = row[i] * weight;
      row += stride;
    }
    gross_.resize(with_gross ? rows_.size() : 0);
    for (size_t i = 0; i < gross_.size(); ++i) gross_[i] = std::abs(rounded(rows_[i]));
    pivot_column_.resize(size);
    const RowBlock<Real> block{rows_.data(), with_gross ? gross_.data() : nullptr, local.size(), size, stride};
    const int rank = eliminate(block, rule_.tolerance, pivot_column_.data(), weakest_pivot);
    checkpoint(Size{rank} * local.size() * stride);
    free_column_.resize(size);
    std::iota(free_column_.begin(), free_column_.end(), 0);
    for (int r = 0; r < rank; ++r) free_column_[pivot_column_[r]] = -1;
    free_column_.erase(std::remove(free_column_.begin(), free_column_.end(), -1), free_column_.end());
    return rank;
  }

  template <class Rows>
  double free_part(const Rows& rows, Size r, int stride) const {
    double largest = 0;
    for (const int j : free_column_) largest = std::max(largest, std::abs(rounded(rows[r * stride + j])));
    return largest;
  }

  // Only 32 digits tell an entry that cancels from one that is small. Such an entry becomes zero.
  void measure_cancellation(Size r, int stride) {
    constexpr double kCancelled = 1e-29;
    for (const int j : free_column_) {
      Real& entry = rows_[r * stride + j];
      double& gross = gross_[r * stride + j];
      if (!kIsDouble<Real> && std::abs(rounded(entry)) < kCancelled * gross) entry = gross = 0;
    }
    const double gross = free_part(gross_, r, stride);
    if (gross > 0) weakest_state = std::min(weakest_state, free_part(rows_, r, stride) / gross);
  }

  void add_link(int row, const Csr& jacobian) {
    int current = -1;
    double gross = 0, coefficient = 0, free_coefficient = 0;
    for (int p = jacobian.start[row]; p < jacobian.start[row + 1]; ++p) {
      const int v = layout.owner[jacobian.index[p]], free = free_size(v);
      const double size = std::abs(jacobian.value[p]);
      coefficient = std::max(coefficient, size);
      if (size == 0 || free == 0) continue;
      if (v != current) {
        link_variables.item.push_back(current = v);
        link_value.resize(link_value.size() + free, 0.0);
      }
      const int i = jacobian.index[p] - layout.offset[v];
      add_restricted(v, i, jacobian.value[p], link_value.data() + link_value.size() - free);
      const double reach = keeps_size(v) ? 0 : largest_magnitude(free, basis_of(v) + Size{i} * free);
      gross = std::max(gross, size * reach);
      if (keeps_size(v) || reach > 0) free_coefficient = std::max(free_coefficient, size);
    }
    Real* entries = link_value.data() + link_start.back();
    const int count = static_cast<int>(link_value.size() - link_start.back());
    const double largest = largest_magnitude(count, entries), tolerance = rule_.tolerance;
    // Beside fixed states, the rest of a row is round-off only if it is so in the user's units too.
    const bool implied = !(largest > tolerance * gross && largest > 1e-300) ||
                         (largest <= tolerance * row_size[row] && free_coefficient <= tolerance * coefficient);
    const double weight = implied ? 0 : rule_.stiffness / largest;
    if (!implied && largest < gross) weakest_pivot = std::min(weakest_pivot, largest / gross);
    for (int i = 0; i < count; ++i) entries[i] = entries[i] * weight;
    link_weight.push_back(weight);
    link_variables.close();
    link_start.push_back(static_cast<Size>(link_value.size()));
  }

  template <class Visit>
  void for_each_link_entry(Visit visit) {
    Real* entry = link_value.data();
    for (const int v : link_variables.item) {
      for (int j = free_offset[v]; j < free_offset[v + 1]; ++j) visit(j, *entry++);
    }
  }

  // Scales z so that the diagonal would be 1 if nothing cancelled. What does cancel stays small,
  // and is then seen to be unobservable.
  void equilibrate(const Reals& diagonal) {
    Reals factor(free_states(), 0.0);
    for_each_entry([&](int state, int free, Real entry) {
      factor[free] += rounded(entry) * diagonal[state] * rounded(entry);
    });
    for_each_link_entry([&](int free, Real entry) { factor[free] += rounded(entry) * rounded(entry); });
    for (double& value : factor) value = value > 0 ? 1 / std::sqrt(value) : 1;
    Real* entry = basis.data();
    for_each_entry([&](int, int free, Real value) { *entry++ = value * factor[free]; });
    for_each_link_entry([&](int free, Real& value) { value = value * factor[free]; });
  }
};

}  // namespace ccov
