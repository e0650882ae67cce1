// What is read from the covariance S: variables' blocks, M S M', and factors' leverages.
#pragma once

#include <atomic>

#include "inverse.hpp"
#include "paths.hpp"

namespace ccov {

// Computes B Z B' for a `rows` x `width` matrix B, given as B' by columns, and rounds it.
template <class Real>
class Sandwich {
 public:
  void operator()(const Real* b, int rows, int width, const Real* z, Size stride, double* out) {
    if (width >= kWide && find_few_entries(b, rows, width)) {
      by_entries(entries_, b, width, z, stride, scratch(half_, width), out);
      return checkpoint();
    }
    Real* half = scratch(half_, Size{rows} * width);
    multiply(Product<Real>{width, rows, width, 1, z, stride, b, 1, width, false, half, width});
    finish(b, half, rows, width, out);
    checkpoint();
  }

 private:
  // Many rows that each touch a few of many variables cost far less entry by entry.
  static constexpr int kWide = 64, kZerosPerEntry = 16;
  std::vector<Real> half_;
  Lists entries_;  // by row of B: its columns that are not zero

  bool find_few_entries(const Real* b, int rows, int width) {
    const auto is_entry = [](const Real& value) { return rounded(value) != 0; };
    const Size size = Size{rows} * width;
    if (kZerosPerEntry * std::count_if(b, b + size, is_entry) > size) return false;
    entries_ = group(rows, [&](auto emit) {
      for (int i = 0; i < rows; ++i) {
        for (int k = 0; k < width; ++k) {
          if (is_entry(b[Size{i} * width + k])) emit(i, k);
        }
      }
    });
    return true;
  }

  CCOV_HOT static void by_entries(const Lists& entries, const Real* b, int width, const Real* z, Size stride,
                                  Real* half, double* out) {
    const Size rows = entries.count();
    for (Size j = 0; j < rows && !must_stop(rows + Size{entries[j].size()} * width); ++j) {
      std::fill_n(half, width, 0.0);
      for (const int k : entries[j]) add_scaled(width, b[j * width + k], z + k * stride, half);
      for (Size i = j; i < rows; ++i) {
        Real sum = 0;
        for (const int k : entries[i]) sum += b[i * width + k] * half[k];
        out[j * rows + i] = out[i * rows + j] = rounded(sum);
      }
    }
  }

  CCOV_HOT static void finish(const Real* b, const Real* half, Size rows, int width, double* out) {
    for (Size j = 0; j < rows && !(rows >= kWide && must_stop(rows * width)); ++j) {
      for (Size i = j; i < rows; ++i) {
        out[j * rows + i] = out[i * rows + j] = rounded(dot(width, b + i * width, half + j * width));
      }
    }
  }
};

// Variable v's covariance goes to out + address[v]; -1 skips it. `out` starts as zeros. Unless it
// is null, `state_gross` does too, and gets the gross variance of these variables' states.
template <class Real>
void write_blocks(const Factor<Real>& factor, const Size* address, double* out, double* state_gross,
                  double least_gross) {
  const Plan& plan = factor.plan;
  const Reduction<Real>& reduction = factor.reduction;
  std::vector<char> wanted(plan.fronts.size(), 0);
  for (int v = 0; v < reduction.layout.variables(); ++v) {
    if (address[v] >= 0 && plan.front_of[v] >= 0) wanted[plan.front_of[v]] = 1;
  }
  const auto read = [&, sandwich = Sandwich<Real>()](int f, const Real* inverse, const double* gross) mutable {
    const Size height = plan.fronts[f].height();
    for (const int v : plan.front_variables[f]) {
      if (address[v] < 0) continue;
      const int size = reduction.layout.size(v), free = reduction.free_size(v);
      const int at = plan.column_of[v] - plan.fronts[f].first;
      const Real *z = inverse + at * (height + 1), *basis = reduction.basis_of(v);
      double* block = out + address[v];
      if (free < size) sandwich(basis, size, free, z, height, block);
      for (Size j = 0; free == size && j < size; ++j) {
        for (Size i = j; i < size; ++i) {
          block[j * size + i] = block[i * size + j] =
              rounded(z[j * height + i]) * rounded(basis[i]) * rounded(basis[j]);
        }
      }
      for (int i = 0; state_gross && i < size; ++i) {
        double& sum = state_gross[reduction.layout.offset[v] + i];
        reduction.for_each_in_row(v, i, [&](int j, Real entry) {
          sum += rounded(entry) * std::max(least_gross, gross[at + j]) * rounded(entry);
        });
      }
    }
  };
  invert(factor, std::move(wanted), Needs{state_gross != nullptr, false}, read);
}

// Writes M S M' for any matrix M, and the gross variance of each row, in which no free coordinate
// counts for less than `least_gross`. Only with `everywhere` does that count every multiplier.
template <class Real>
void write_covariance(const Factor<Real>& factor, const Csr& matrix, bool everywhere, double least_gross,
                      double work_limit, double* out, double* gross) {
  constexpr Size kMostAtOnce = 64, kLargestSolution = 1 << 22;  // right-hand sides, and numbers
  const Plan& plan = factor.plan;
  const Reduction<Real>& reduction = factor.reduction;
  const Layout& layout = reduction.layout;
  const auto for_each_term = [&](int row, auto visit) {
    for (int p = matrix.start[row]; p < matrix.start[row + 1]; ++p) {
      const int v = layout.owner[matrix.index[p]], i = matrix.index[p] - layout.offset[v];
      reduction.for_each_in_row(v, i, [&](int j, Real entry) {
        visit(plan.column_of[v] + j, matrix.value[p] * entry);
      });
    }
  };
  const Size rows = matrix.rows;
  std::vector<char> needed(plan.columns(), 0);
  double reading = 0;
  for (int i = 0; i < rows; ++i) {
    gross[i] = 0;
    for_each_term(i, [&](int column, Real term) {
      needed[column] = 1, reading += i + 1;
      gross[i] += least_gross * rounded(term) * rounded(term);
    });
  }
  require_work(reading * kCost<Real>, work_limit, "the joint covariance");
  const Paths<Real> paths(factor, std::move(needed), everywhere, rows, work_limit);
  const Size at_once = std::clamp<Size>(kLargestSolution / (paths.places() + 1), 4, kMostAtOnce) / 4 * 4;
  const int threads = (paths.work() + reading) * kCost<Real> > kWorthAThread ? factor.most_threads : 1;
  std::vector<std::vector<Real>> solutions(threads);
  run_tasks(Ints((rows + at_once - 1) / at_once, -1), Direction::kRootsFirst, threads, [&](Size task, int thread) {
    const Size first = task * at_once, count = std::min(at_once, rows - first);
    std::vector<Real>& x = solutions[thread];
    x.assign(paths.places() * count, 0.0);
    for (Size k = 0; k < count; ++k) {
      for_each_term(first + k, [&](int column, Real term) { x[paths.place_of(column) * count + k] += term; });
    }
    paths.solve(count, x.data(), gross + first);
    for (Size i = first; i < rows; ++i) {
      Real sums[kMostAtOnce] = {};
      for_each_term(i, [&](int column, Real term) { add_scaled(count, term, &x[paths.place_of(column) * count], sums); });
      for (Size k = 0; k < count; ++k) out[i * rows + first + k] = rounded(sums[k]);
      checkpoint(count * (matrix.start[i + 1] - matrix.start[i]));
    }
    double* corner = out + first * (rows + 1);
    mirror(corner, count, rows);
    transpose(corner + count * rows, corner + count, count, rows - first - count, rows, rows);
  });
}

// Runs of rows of a matrix.
struct RowGroups {
  Csr matrix;
  Ints first_row;  // and at the end their total
  Lists variables;

  RowGroups(const Csr& rows, const int* sizes, int count, const Layout& layout)
      : matrix(rows), first_row(count + 1, 0) {
    std::partial_sum(sizes, sizes + count, first_row.begin() + 1);
    variables = variables_of_rows(matrix, layout, count, [&](int run) { return first_row[run]; });
  }
  int size(int run) const { return first_row[run + 1] - first_row[run]; }
};

// Writes G S G' of each group G, one after another, into zeros. Returns false if the variables of
// some group do not share a front.
template <class Real>
bool write_leverages(const Factor<Real>& factor, const RowGroups& groups, double* out) {
  const Plan& plan = factor.plan;
  const Reduction<Real>& reduction = factor.reduction;
  const Layout& layout = reduction.layout;
  const int count = groups.variables.count(), fronts = static_cast<int>(plan.fronts.size());
  Sizes address(count + 1, 0);
  Ints home(count, fronts);
  for (int g = 0; g < count; ++g) {
    address[g + 1] = address[g] + Size{groups.size(g)} * groups.size(g);
    for (const int v : groups.variables[g]) {
      if (plan.front_of[v] >= 0) home[g] = std::min(home[g], plan.front_of[v]);
    }
  }
  const Lists at_front = group(fronts + 1, [&](auto emit) {
    for (int g = 0; g < count; ++g) emit(home[g], g);
  });
  std::vector<char> wanted(fronts);
  for (int f = 0; f < fronts; ++f) wanted[f] = at_front[f].size() > 0;

  std::atomic<bool> complete = true;
  const auto read = [&, sandwich = Sandwich<Real>(), rows = std::vector<Real>(), part = std::vector<Real>(),
                     local = Ints(plan.columns(), 0), start = Ints(layout.variables()),
                     place = Ints()](int f, const Real* inverse, const double*) mutable {
    const Front& front = plan.fronts[f];
    const int* below = plan.row.data() + front.rows;
    for (int i = 0; i < front.below; ++i) local[below[i]] = i;
    for (const int g : at_front[f]) {
      place.clear();
      for (const int v : groups.variables[g]) {
        start[v] = static_cast<int>(place.size());
        const int column = plan.column_of[v];
        if (column < 0) continue;
        const bool own = plan.front_of[v] == f;
        if (!own && (local[column] >= front.below || below[local[column]] != column)) {
          return void(complete = false);
        }
        const int row = own ? column - front.first : front.width + local[column];
        for (int j = 0; j < reduction.free_size(v); ++j) place.push_back(row + j);
      }
      const int width = static_cast<int>(place.size());
      Real* b = scratch(rows, Size{width} * groups.size(g));
      std::fill_n(b, Size{width} * groups.size(g), 0.0);
      const Csr& matrix = groups.matrix;
      for (int r = groups.first_row[g]; r < groups.first_row[g + 1]; ++r) {
        Real* line = b + Size{r - groups.first_row[g]} * width;
        for (int p = matrix.start[r]; p < matrix.start[r + 1]; ++p) {
          const int v = layout.owner[matrix.index[p]];
          reduction.add_restricted(v, matrix.index[p] - layout.offset[v], matrix.value[p], line + start[v]);
        }
      }
      Real* z = scratch(part, Size{width} * width);
      gather(inverse, front.height(), place.data(), width, width, z, width);
      sandwich(b, groups.size(g), width, z, width, out + address[g]);
    }
  };
  invert(factor, std::move(wanted), Needs{false, true}, read);
  return complete;
}

}  // namespace ccov
