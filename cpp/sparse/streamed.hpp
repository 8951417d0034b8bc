// The exact update of one core, from a span of the nonzeros at a time, with no index.
#pragma once

#include <optional>
#include <span>

#include "core/matrix.hpp"
#include "sparse/entries.hpp"

namespace ttals {

// A (size, left rank, right rank) array in which one of the ranks has the stride 1.
template <class Scalar>
struct StridedCore {
  Scalar* data;
  Count slice_stride, left_stride, right_stride;
};

// out += the canonical entries, contracted with the chains on both sides of one mode. Each chain is
// listed from its own end of the train. With a `basis` of (right rank, left rank, s), each slice is
// contracted with that too, and `out` is (size, 1, s).
//
// Sorted entries are a trie of prefixes as they lie. The left chain's rows go down it to the mode,
// and the sums over the right chain come up to meet them, at R^2 for each node.
template <class Scalar>
void add_contraction(const Entries& entries, std::span<const Core<Scalar>> left,
                     std::span<const Core<Scalar>> right, std::optional<Core<Scalar>> basis,
                     StridedCore<Scalar> out);

// The same, with the mode contracted with a factor of (size, s). `out` is (s * right rank, left
// rank).
template <class Scalar>
void add_contraction_on_factor(const Entries& entries, std::span<const Core<Scalar>> left,
                               std::span<const Core<Scalar>> right, MatrixIn<Scalar> factor,
                               MatrixOut<Scalar> out);

}  // namespace ttals
