// Hermitian matrices packed into doubles: the upper triangle, row after row. The diagonal is real,
// and each other entry takes a double for each of its parts.
#pragma once

#include <algorithm>

#include "core/scalar.hpp"
#include "core/types.hpp"

namespace ttals {

template <class Scalar>
constexpr Count triangle_size(Count order) {
  return order + kParts<Scalar> * order * (order - 1) / 2;
}

// An entry is packed[real] + i * sign * packed[imaginary].
struct TrianglePlace {
  Count real, imaginary;
  double sign;
};

template <class Scalar>
constexpr TrianglePlace triangle_place(Count order, Count row, Count column) {
  const auto [low, high] = std::minmax(row, column);
  const Count diagonal = triangle_size<Scalar>(order) - triangle_size<Scalar>(order - low);
  if (row == column) return {diagonal, diagonal, 0};
  const Count last_part = diagonal + kParts<Scalar> * (high - low);
  return {last_part + 1 - kParts<Scalar>, last_part, row < column ? 1.0 : -1.0};
}

// An entry of a sum of kron(x, y), from the sum of the outer products of x and y as they are
// packed.
template <class Scalar, class Sums>
Scalar kron_entry(const Sums& sums, TrianglePlace x, TrianglePlace y) {
  if constexpr (kIsComplex<Scalar>) {
    return {sums(x.real, y.real) - x.sign * y.sign * sums(x.imaginary, y.imaginary),
            x.sign * sums(x.imaginary, y.real) + y.sign * sums(x.real, y.imaginary)};
  } else {
    return sums(x.real, y.real);
  }
}

// Packs the matrix of entry(row, column).
template <class Scalar, class Entry>
void pack_entries(int order, const Entry& entry, double off_diagonal, double* packed) {
  for (int row = 0; row < order; ++row) {
    *packed++ = std::real(entry(row, row));
    auto* out = reinterpret_cast<Scalar*>(packed);
    for (int column = row + 1; column < order; ++column) *out++ = off_diagonal * entry(row, column);
    packed = parts_of(out);
  }
}

// Packs a full square matrix, with its entries off the diagonal times `off_diagonal`.
template <class Scalar>
void pack_triangle(const Scalar* full, int order, double off_diagonal, double* packed) {
  const auto entry = [=](int row, int column) { return full[row * order + column]; };
  pack_entries<Scalar>(order, entry, off_diagonal, packed);
}

// Packs outer(conj(x), x).
template <class Scalar>
void pack_outer(const Scalar* x, int order, double* packed) {
  const auto entry = [=](int row, int column) { return times(conjugate(x[row]), x[column]); };
  pack_entries<Scalar>(order, entry, 1, packed);
}

}  // namespace ttals
