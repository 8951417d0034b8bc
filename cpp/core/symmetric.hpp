// Symmetric matrices stored as their upper triangle, row after row.
#pragma once

#include <algorithm>

#include "core/types.hpp"

namespace ttals {

constexpr Count triangle_size(Count order) { return order * (order + 1) / 2; }

constexpr Count triangle_position(Count order, Count row, Count column) {
  const Count low = std::min(row, column);
  return triangle_size(order) - triangle_size(order - low) + std::max(row, column) - low;
}

// Packs a full square matrix, with its entries off the diagonal times `off_diagonal`.
inline void pack_triangle(const double* full, int order, double off_diagonal, double* packed) {
  for (int row = 0; row < order; ++row, full += order) {
    *packed++ = full[row];
    for (int column = row + 1; column < order; ++column) *packed++ = off_diagonal * full[column];
  }
}

// Packs outer(x, x).
inline void pack_outer(const double* x, int order, double* packed) {
  for (int row = 0; row < order; ++row) {
    for (int column = row; column < order; ++column) *packed++ = x[row] * x[column];
  }
}

}  // namespace ttals
