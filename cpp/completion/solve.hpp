// Solving for each slice of a core on that slice's known entries.
#pragma once

#include <span>

#include "completion/known_entries.hpp"
#include "core/matrix.hpp"

namespace ttals {

// A Gaussian prior on a slice, times the variance of the noise.
struct Penalty {
  MatrixIn matrix;   // (unknowns, unknowns)
  MatrixIn pull;     // (1 or size, unknowns): that matrix times the prior's mean
  MatrixIn current;  // (size, unknowns): where neither it nor the entries say anything, they stay
};

// What the rows of the design matrix are made of. An entry's row is
// kron(shared[its group's parent], others[its other node]).
struct Design {
  const SliceGroups* groups;
  MatrixIn shared, others;
  std::span<const double> scales;  // of each entry's row and value, or none
};

// The slices first, first + step, and so on.
struct SliceRange {
  Count first, step;
};

// With A and x a slice's rows and values, and U^T U = A^T A + penalty, this replaces its row z of
// `slices` by
//
//   (U^T U)^-1 (A^T x + pull) + U^-1 z.
//
// That is the regularised solution for z = 0, and a draw from the posterior for Gaussian z.
void solve_slices(const Design& design, const Penalty& penalty, SliceRange range, MatrixOut slices);

}  // namespace ttals
