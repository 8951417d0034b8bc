// A chain of cores: drawing its rows (Algorithm 2), and evaluating them.
#pragma once

#include <span>
#include <vector>

#include "keys/packing.hpp"
#include "sampling/slice_table.hpp"
#include "sampling/slice_tree.hpp"

namespace ttals {

// Makes draws number `first` to `first + count` from a chain of orthonormal cores, each row in
// proportion to its squared norm. `trees` serve all cores but the last, and `table` the last.
// Returns (cores, count) indices.
Buffer<Index> draw_chain(std::span<const SliceTree* const> trees, const SliceTable& table, Key seed,
                         Count first, Count count);

// The distinct rows that some tuples pick from a chain. Directions and norms are kept apart,
// since the squares of a long chain's entries underflow.
struct ChainRows {
  int rank = 1;
  Buffer<double> directions;  // (distinct, rank), of unit length or zero
  Buffer<double> norms;       // (distinct)
  Buffer<Node> row_of;        // for each tuple

  const double* row(Node distinct) const { return &directions[Count{distinct} * rank]; }
};

ChainRows chain_rows(std::span<const Core> cores, const Columns& columns, Count count);

// A whole train's entries at (count, cores) indices.
Buffer<double> train_entries(std::span<const Core> cores, const Count* indices, Count count);

}  // namespace ttals
