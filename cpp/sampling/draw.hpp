// Drawing the rows of a chain of cores: the paper's Algorithm 2.
#pragma once

#include <span>

#include "sampling/slice_table.hpp"

namespace ttals {

using Samplers = std::span<const SliceSampler* const>;

// Makes draws number `first` to `first + count` from a chain of orthonormal cores, each row in
// proportion to its squared norm. `trees` serve all cores but the last, and `table` the last.
// Returns (cores, count) indices.
Buffer<Index> draw_chain(Samplers trees, const SliceTable& table, Key seed, Count first,
                         Count count);

// Draws each row in proportion to |row @ h|^2, where h is the draw's pick among `histories`.
// `trees` serve all the cores.
template <class Scalar>
Buffer<Index> draw_chain_given(Samplers trees, MatrixIn<Scalar> histories,
                               std::span<const Node> picks, Key seed, Count first);

}  // namespace ttals
