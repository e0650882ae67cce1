// The information matrix: a symmetric matrix, J'J of a whitened Jacobian J, or the sum of both.
#pragma once

#include "inspect.hpp"

namespace ccov {

// The variables that each run of rows touches. Run k starts at row first_row(k).
template <class FirstRow>
Lists variables_of_rows(const Csr& matrix, const Layout& layout, int runs, FirstRow first_row) {
  Lists touched;
  touched.start.reserve(runs + 1);
  Ints seen(layout.variables(), -1);
  for (int run = 0; run < runs; ++run) {
    const int stop = matrix.start[first_row(run + 1)];
    for (int p = matrix.start[first_row(run)]; p < stop; ++p) {
      const int v = layout.owner[matrix.index[p]];
      if (std::exchange(seen[v], run) != run) touched.item.push_back(v);
    }
    touched.close();
  }
  return touched;
}

constexpr int kLongRow = 32;  // entries; a shorter row is done sooner than its work is counted

// Adds the products of one variable's entries in these rows with all entries up to them. A
// checkpoint must follow.
template <class Real>
CCOV_HOT static void add_row_products(const Csr& root, Lists::Range rows, int first, int last,
                                      const int* place, Real* strip, Size length) {
  for (const int row : rows) {
    const int begin = root.start[row], end = root.start[row + 1];
    if (end - begin > kLongRow && must_stop(Size{end - begin} * (last - first))) return;
    for (int p = begin; p < end && root.index[p] < last; ++p) {
      if (root.index[p] < first || root.value[p] == 0) continue;
      Real* line = strip + (root.index[p] - first) * length;
      const double entry = root.value[p];
      for (int q = begin; q <= p; ++q) line[place[root.index[q]]] += product_of<Real>(entry, root.value[q]);
    }
  }
}

class Information {
 public:
  Layout layout;
  Reals magnitudes;  // the diagonal, as it would be if no term cancelled another
  Lists pattern;     // for each variable, itself and then the others in its rows of one triangle

  // Either part may be null. Beside a root, the matrix must not be an upper triangle.
  Information(const Symmetric* matrix, const Csr* root, Layout variables, const double* diagonal,
              double fill_limit, int threads)
      : layout(std::move(variables)), magnitudes(layout.states(), 0.0), matrix_(matrix),
        root_(root ? *root : Csr{}) {
    for (int i = 0; matrix && i < layout.states(); ++i) {
      magnitudes[i] = std::abs(diagonal ? diagonal[i] : matrix->diagonal[i]);
    }
    if (root) read_root(fill_limit);
    find_pattern(fill_limit, threads_for(entries(), threads));
  }

  Size entries() const { return Size{root_.entries()} + (matrix_ ? matrix_->matrix.entries() : 0); }

  // Writes variable v's rows of one triangle into zeros; column c goes to place[c].
  template <class Real>
  void write_rows(int v, const int* place, Real* strip, Size length) const {
    const int first = layout.offset[v], last = layout.offset[v + 1];
    for (int row = first; matrix_ && row < last; ++row) {
      Real* line = strip + (row - first) * length;
      const Csr& stored = matrix_->matrix;
      for (int p = matrix_->first[row], stop = matrix_->last[row]; p < stop; ++p) {
        line[place[stored.index[p]]] = stored.value[p];
      }
    }
    if (root_.rows) add_row_products(root_, root_rows_[v], first, last, place, strip, length);
  }

 private:
  const Symmetric* matrix_;
  Csr root_;
  Lists root_variables_, root_rows_;  // by row, and by variable

  void read_root(double fill_limit) {
    constexpr double kSmallestEntry = 1e-150;  // its square must still have all its digits
    Reals largest(layout.states(), 0.0);
    for (int p = 0; p < root_.entries(); ++p) {
      magnitudes[root_.index[p]] += root_.value[p] * root_.value[p];
      largest[root_.index[p]] = std::max(largest[root_.index[p]], std::abs(root_.value[p]));
    }
    for (int i = 0; i < layout.states(); ++i) {
      if (largest[i] == 0 || (largest[i] > kSmallestEntry && largest[i] < 1 / kSmallestEntry)) continue;
      throw std::invalid_argument(format(
          "whitened_jacobian column %d is beyond the range of double precision when squared", i));
    }
    root_variables_ = variables_of_rows(root_, layout, root_.rows, [](int row) { return row; });
    for (int row = 0; row < root_.rows; ++row) {
      require_fill(0.5 * root_variables_[row].size() * root_variables_[row].size(), fill_limit);
    }
    root_rows_ = transposed(root_variables_, layout.variables());
  }

  void find_pattern(double fill_limit, int threads) {
    std::vector<Lists> parts(threads);
    run_tasks(Ints(threads, -1), Direction::kRootsFirst, threads, [&](Size part, int) {
      const Size count = layout.variables();
      parts[part] = pattern_of(count * part / threads, count * (part + 1) / threads, fill_limit);
    });
    pattern = std::move(parts[0]);
    for (int part = 1; part < threads; ++part) {
      const Size base = pattern.start.back();
      pattern.item.insert(pattern.item.end(), parts[part].item.begin(), parts[part].item.end());
      for (int v = 1; v <= parts[part].count(); ++v) pattern.start.push_back(base + parts[part].start[v]);
    }
  }

  Lists pattern_of(int from, int to, double fill_limit) const {
    Lists part;
    Ints seen(layout.variables(), -1);
    for (int v = from; v < to; ++v) {
      const auto add = [&](int other) {
        if (seen[other] == v) return;
        seen[other] = v;
        part.item.push_back(other);
      };
      add(v);
      for (int row = layout.offset[v]; matrix_ && row < layout.offset[v + 1]; ++row) {
        const int* index = matrix_->matrix.index;
        for (int p = matrix_->first[row], stop = matrix_->last[row]; p < stop; ++p) {
          add(layout.owner[index[p]]);
        }
      }
      for (const int row : root_.rows ? root_rows_[v] : Lists::Range{}) {
        if (root_variables_[row].size() > kLongRow) checkpoint(root_variables_[row].size());
        for (const int other : root_variables_[row]) {
          if (other < v) add(other);
        }
      }
      std::sort(part.item.begin() + part.start.back() + 1, part.item.end());
      part.close();
      require_fill(static_cast<double>(part.item.size()), fill_limit);
    }
    return part;
  }
};

}  // namespace ccov
