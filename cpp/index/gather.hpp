// Sums over the fibres of a sparse tensor that a sketch has drawn. They touch only the entries of
// those fibres.
#pragma once

#include "index/fibre_index.hpp"
#include "sampling/sketch.hpp"
#include "sparse/slices.hpp"

namespace ttals {

// The fibres of an index, as those of a tensor that may have the modes in another order, and may
// then keep only some of each mode's slices.
struct Fibres {
  const FibreIndex& index;
  const KeptSlices* kept = nullptr;
  std::span<const int> order{};  // the index's mode at each place, or none if they are the same

  int indexed_mode(int place) const { return order.empty() ? place : order[place]; }
  int place_of_mode() const {
    return order.empty() ? index.mode
                         : static_cast<int>(std::ranges::find(order, index.mode) - order.begin());
  }

  // Reads a stretch of entries, and returns how many of them are kept.
  template <class Scalar>
  Count read(Range stretch, Node* slices, Scalar* values) const;
};

// (mode size, unknowns) out = the sum of outer(fibre, weighted design row) over the sketch's rows
// [begin, end). `Scalar` must hold the index's values.
template <class Scalar>
void gather(const Fibres& fibres, const Sketch<Scalar>& sketch, Count begin, Count end,
            MatrixOut<Scalar> out);

// (s, unknowns) out = factor.T @ that sum, which is never formed.
template <class Scalar>
void gather_on_factor(const Fibres& fibres, const Sketch<Scalar>& sketch, Count begin, Count end,
                      MatrixIn<Scalar> factor, MatrixOut<Scalar> out);

}  // namespace ttals
