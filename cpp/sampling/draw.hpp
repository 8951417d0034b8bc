// Drawing the rows of a chain of cores: the paper's Algorithm 2.
#pragma once

#include <span>

#include "sampling/slice_table.hpp"
#include "sampling/slice_tree.hpp"

namespace ttals {

// Makes draws number `first` to `first + count` from a chain of orthonormal cores, each row in
// proportion to its squared norm. `trees` serve all cores but the last, and `table` the last.
// Returns (cores, count) indices.
Buffer<Index> draw_chain(std::span<const SliceTree* const> trees, const SliceTable& table, Key seed,
                         Count first, Count count);

}  // namespace ttals
