// Evaluating a chain of cores at given indices. Any of the cores may be factored.
#pragma once

#include <span>

#include "core/matrix.hpp"
#include "keys/packing.hpp"

namespace ttals {

// The distinct rows that some tuples pick from a chain. Directions and norms are kept apart,
// since the squares of a long chain's entries underflow.
template <class Scalar>
struct ChainRows {
  int rank = 1;
  Buffer<Scalar> directions;  // (distinct, rank), of unit length or zero
  Buffer<double> norms;       // (distinct)
  Buffer<Node> row_of;        // for each tuple

  const Scalar* row(Node distinct) const { return &directions[Count{distinct} * rank]; }
};

template <class Scalar>
ChainRows<Scalar> chain_rows(std::span<const Core<Scalar>> cores, const Columns& columns,
                             Count count);

// A whole train's entries at (count, cores) indices.
template <class Scalar>
Buffer<Scalar> train_entries(std::span<const Core<Scalar>> cores, const Count* indices,
                             Count count);

// The same, at a column of indices for each core.
template <class Scalar>
Buffer<Scalar> train_entries_by_column(std::span<const Core<Scalar>> cores, const Columns& columns,
                                       Count count);

}  // namespace ttals
