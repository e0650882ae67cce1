// Writes T' information T and the border's rows into the panels of the factor.
#pragma once

#include "plan.hpp"
#include "reduction.hpp"

namespace ccov {

// Applies the parts of T that are diagonal. `row_factors` may be null.
template <class Real>
CCOV_HOT static void scale_strip(Real* __restrict strip, Size rows, Size length, const Real* row_factors,
                                 const Real* __restrict column_factors) {
  for (Size i = 0; i < rows; ++i, strip += length) {
    const Real factor = row_factors ? row_factors[i] : 1;
    for (Size j = 0; j < length; ++j) strip[j] = strip[j] * factor * column_factors[j];
  }
}

template <class Real>
void assemble(const Information& information, const Reduction<Real>& reduction, const Plan& plan,
              int from, int to, double fill_limit, Real* factor) {
  const Layout& layout = reduction.layout;
  Ints place(layout.states());
  std::vector<Real> strip_buffer, reduced_buffer, block_buffer, column_factors;
  for (int v = from; v < to; ++v) {
    const int size = layout.size(v), free = reduction.free_size(v);
    if (free == 0) continue;

    // The variable's rows, packed side by side with its diagonal block first.
    int length = 0;
    column_factors.clear();
    for (const int other : plan.pattern[v]) {
      const Real* diagonal = reduction.keeps_size(other) ? reduction.basis_of(other) : nullptr;
      for (int c = layout.offset[other]; c < layout.offset[other + 1]; ++c) {
        column_factors.push_back(diagonal ? *diagonal++ : 1);
        place[c] = length++;
      }
    }
    require_fill(static_cast<double>(size) * length, fill_limit);
    Real* strip = scratch(strip_buffer, Size{size} * length);
    std::fill_n(strip, Size{size} * length, 0.0);
    information.write_rows(v, place.data(), strip, length);
    checkpoint(Size{size} * length);
    for (Size i = 0; i < size; ++i) {
      for (Size j = 0; j < i; ++j) {
        strip[i * length + j] = strip[j * length + i] = strip[i * length + j] + strip[j * length + i];
      }
    }
    const Real* basis = reduction.basis_of(v);
    if (free < size) {
      Real* reduced = scratch(reduced_buffer, Size{free} * length);
      multiply(Product<Real>{length, free, size, 1, strip, length, basis, free, 1, false, reduced, length});
      strip = reduced;
    }
    scale_strip(strip, free, length, free == size ? basis : nullptr, column_factors.data());

    for (Size p = plan.pattern.start[v]; p < plan.pattern.start[v + 1]; ++p) {
      const int other = plan.pattern.item[p], other_free = reduction.free_size(other);
      if (other_free == 0) continue;
      const bool earlier = plan.column_of[v] <= plan.column_of[other];
      const Size height = plan.fronts[plan.front_of[earlier ? v : other]].height();
      const Size i_step = earlier ? height : 1, j_step = earlier ? 1 : height;
      const Real* source = strip + place[layout.offset[other]];
      const Real* other_basis = reduction.basis_of(other);
      Real* target = factor + plan.block_address[p];
      if (reduction.keeps_size(other)) {
        for (Size i = 0; i < free; ++i) {
          for (int j = 0; j < other_free; ++j) target[i * i_step + j * j_step] = source[i * length + j];
        }
        continue;
      }
      Real* block = scratch(block_buffer, Size{free} * other_free);
      multiply(Product<Real>{other_free, free, layout.size(other), 1, other_basis, other_free, source, 1, length,
                false, block, other_free});
      for (Size i = 0; i < free; ++i) {
        for (int j = 0; j < other_free; ++j) target[i * i_step + j * j_step] = *block++;
      }
    }
  }
}

// The border's rows are the last ones of every front that it touches.
template <class Real>
void assemble_border(const Reduction<Real>& reduction, const Plan& plan, Real* factor) {
  for (const int link : plan.border_links) {
    const Real* entry = reduction.link_value.data() + reduction.link_start[link];
    for (const int v : plan.link_variables[link]) {
      const Front& front = plan.fronts[plan.front_of[v]];
      const Size height = front.height(), row = height - (plan.columns() - plan.link_column[link]);
      Real* target = factor + front.panel + (plan.column_of[v] - front.first) * height + row;
      for (int j = 0; j < reduction.free_size(v); ++j) target[j * height] = *entry++;
    }
  }
}

}  // namespace ccov
