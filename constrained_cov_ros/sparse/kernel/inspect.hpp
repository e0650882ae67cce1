// Checks on raw CSR input. Everything else in the kernel relies on `scan` having passed.
#pragma once

#include <atomic>

#include "dense.hpp"
#include "tasks.hpp"

namespace ccov {

CCOV_HOT static bool all_finite(const double* values, Size count) {
  double zero = 0;
#pragma omp simd reduction(+ : zero)
  for (Size i = 0; i < count; ++i) zero += values[i] * 0.0;
  return zero == 0;
}

// Counts entries outside the matrix, and neighbours in a row that are not strictly rising.
CCOV_HOT static void count_faults(const Csr& matrix, Size& outside, Size& unsorted) {
  const int entries = matrix.start[matrix.rows];
  const int* index = matrix.index;
  const unsigned columns = matrix.columns;
  int beyond = 0, falling = 0;
  for (int p = 0; p < entries; ++p) beyond += static_cast<unsigned>(index[p]) >= columns;
  for (int p = 1; p < entries; ++p) falling += index[p] <= index[p - 1];
  for (int row = 1; row < matrix.rows && falling > 0; ++row) {
    const int p = matrix.start[row];
    if (p > 0 && p < matrix.start[row + 1]) falling -= index[p] <= index[p - 1];
  }
  outside = beyond;
  unsorted = falling;
}

// Returns whether every row is sorted and free of duplicates.
inline bool scan(const Csr& matrix, Size entries) {
  if (matrix.start[0] != 0 || matrix.start[matrix.rows] != entries ||
      !std::is_sorted(matrix.start, matrix.start + matrix.rows + 1)) {
    throw std::invalid_argument(format(
        "has row offsets (indptr) that do not rise from 0 to its %lld entries",
        static_cast<long long>(entries)));
  }
  Size outside = 0, unsorted = 0;
  count_faults(matrix, outside, unsorted);
  if (outside == 0 && all_finite(matrix.value, entries)) return unsorted == 0;
  for (int row = 0; row < matrix.rows; ++row) {
    for (int p = matrix.start[row]; p < matrix.start[row + 1]; ++p) {
      const int column = matrix.index[p];
      if (column < 0 || column >= matrix.columns) {
        throw std::invalid_argument(format("has column index %d in row %d, outside its %d columns",
                                           column, row, matrix.columns));
      }
      if (!std::isfinite(matrix.value[p])) {
        throw std::invalid_argument(
            format("is not finite: %g at row %d, column %d", matrix.value[p], row, column));
      }
    }
  }
  return unsorted == 0;
}

// Sums a hash of each entry and its place, with a minus above the diagonal. Over a symmetric matrix
// that is zero, and otherwise by a chance of 2^-64. It reads the matrix in order, which comparing
// each entry with its mirror image cannot.
// Each row's entries below the diagonal end at `first`, and those above it start at `last`.
CCOV_HOT static std::uint64_t mirror_digest(const Csr& matrix, const int* first, const int* last, int from,
                                            int to, const double* root, double slack, bool& is_bounded) {
  const auto hash = [&](int p, std::uint64_t lower, std::uint64_t higher) {
    std::uint64_t bits;
    std::memcpy(&bits, matrix.value + p, sizeof bits);
    return mixed(bits + lower * kGolden + higher * (kGolden << 32));
  };
  std::uint64_t sum = 0;
  bool exceeds = false;
  for (int row = from; row < to; ++row) {
    const double bound = slack * root[row];
    for (int p = matrix.start[row], end = first[row]; p < end; ++p) {
      sum += hash(p, matrix.index[p], row);
      exceeds |= std::abs(matrix.value[p]) > bound * root[matrix.index[p]];
    }
    for (int p = last[row], end = matrix.start[row + 1]; p < end; ++p) sum -= hash(p, row, matrix.index[p]);
  }
  is_bounded = !exceeds;
  return sum;
}

// A symmetric matrix given whole or as one triangle, of which one triangle is read.
struct Symmetric {
  Csr matrix;
  Ints first, last;  // each row's entries in the triangle that is read, the diagonal included
  Reals diagonal;
  bool upper = false;
  bool whole = false;
  double asymmetry = 0;  // relative to the diagonal

  Symmetric(const Csr& input, bool semidefinite, double tolerance, int threads)
      : matrix(input), first(input.rows), last(input.rows), diagonal(input.rows, 0.0) {
    std::atomic<bool> has_lower = false, has_upper = false;
    run_shares(matrix.rows, threads_for(matrix.entries(), threads), [&](int from, int to) {
      for (int row = from; row < to; ++row) {
        find_diagonal(row);
        if (!has_lower && has_entries(matrix.start[row], first[row])) has_lower = true;
        if (!has_upper && has_entries(last[row], matrix.start[row + 1])) has_upper = true;
      }
    });
    for (int row = 0; semidefinite && row < matrix.rows; ++row) {
      if (diagonal[row] < 0) {
        throw std::invalid_argument(format("is indefinite: diagonal entry %d is %g", row, diagonal[row]));
      }
    }
    whole = has_lower && has_upper;
    upper = has_upper && !has_lower;
    Reals root(matrix.rows);
    for (int i = 0; i < matrix.rows; ++i) root[i] = std::sqrt(std::abs(diagonal[i]));
    const double slack = semidefinite ? 1 + tolerance : kInfinity;
    if (whole && !is_exactly_symmetric(root.data(), slack, threads)) {
      Ints next(last);
      std::mutex mutex;
      run_shares(matrix.rows, threads_for(matrix.entries(), threads), [&](int from, int to) {
        const double worst = check_columns(from, to, root.data(), slack, tolerance, next.data());
        const std::lock_guard lock(mutex);
        asymmetry = std::max(asymmetry, worst);
      });
    }
    if (upper) std::copy_n(matrix.start + 1, matrix.rows, last.begin());
    else std::copy_n(matrix.start, matrix.rows, first.begin());
    for (int row = 0; !whole && row < matrix.rows; ++row) {
      for (int p = first[row]; p < last[row]; ++p) {
        const int column = matrix.index[p];
        check_minor(row, column, matrix.value[p], slack * (root[row] * root[column]));
      }
    }
  }

 private:
  void find_diagonal(int row) {
    const int end = matrix.start[row + 1];
    int p = static_cast<int>(std::lower_bound(matrix.index + matrix.start[row], matrix.index + end, row) -
                             matrix.index);
    first[row] = p;
    if (p < end && matrix.index[p] == row) diagonal[row] = matrix.value[p++];
    last[row] = p;
  }

  bool has_entries(int from, int to) const {
    return std::any_of(matrix.value + from, matrix.value + to, [](double x) { return x != 0; });
  }

  // And within the bound of `check_minor`. If not, `check_columns` tells by how much, and where.
  bool is_exactly_symmetric(const double* root, double slack, int threads) const {
    std::atomic<std::uint64_t> difference = 0;
    std::atomic<bool> is_bounded = true;
    run_shares(matrix.rows, threads_for(matrix.entries(), threads), [&](int from, int to) {
      bool own = true;
      difference += mirror_digest(matrix, first.data(), last.data(), from, to, root, slack, own);
      if (!own) is_bounded = false;
    });
    return difference == 0 && is_bounded;
  }

  // Compares the entries below the diagonal in columns [from, to) with their mirror images. Rows
  // are sorted, so `next` meets each column's images in order. Returns the worst asymmetry.
  double check_columns(int from, int to, const double* root, double slack, double tolerance,
                       int* next) const {
    double worst = 0;
    const auto compare = [&](int row, int column, double below, double above) {
      const double unit = root[row] * root[column], gap = std::abs(below - above);
      if (gap > worst * unit) {
        worst = std::max(worst, gap / std::max({unit, std::abs(below), std::abs(above)}));
        if (worst > tolerance) refuse_asymmetry(row, column, below, above);
      }
      check_minor(row, column, below, slack * unit);
    };
    const int *start = matrix.start, *index = matrix.index;
    const double* value = matrix.value;
    for (int row = from; row < matrix.rows; ++row) {
      int p = start[row];
      const int stop = first[row];
      if (p < stop && index[p] < from) p = std::lower_bound(index + p, index + stop, from) - index;
      for (; p < stop && index[p] < to; ++p) {
        const int column = index[p], end = start[column + 1];
        int q = next[column];
        for (; q < end && index[q] < row; ++q) compare(index[q], column, 0, value[q]);
        const bool mirrored = q < end && index[q] == row;
        compare(row, column, value[p], mirrored ? value[q] : 0);
        next[column] = q + mirrored;
      }
    }
    for (int row = from; row < to; ++row) {
      for (int q = next[row]; q < start[row + 1]; ++q) compare(index[q], row, 0, value[q]);
    }
    return worst;
  }

  // The factorization sees only the directions that the constraints leave; this sees them all.
  CCOV_INLINE void check_minor(int row, int column, double entry, double bound) const {
    if (std::abs(entry) > bound) refuse_minor(row, column, entry);
  }

  [[noreturn]] __attribute__((noinline)) void refuse_minor(int row, int column, double entry) const {
    throw std::invalid_argument(format(
        "is indefinite: entry (%d, %d) is %g, too large for its diagonal entries %g and %g", row,
        column, entry, diagonal[row], diagonal[column]));
  }

  [[noreturn]] __attribute__((noinline)) static void refuse_asymmetry(int row, int column,
                                                                      double below, double above) {
    throw std::invalid_argument(format(
        "is not symmetric: entry (%d, %d) is %.9g but (%d, %d) is %.9g; give the whole matrix or "
        "exactly one triangle", row, column, below, column, row, above));
  }
};

}  // namespace ccov
