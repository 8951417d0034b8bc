// Solving for each slice of a core on that slice's known entries.
#pragma once

#include "completion/known_entries.hpp"
#include "core/matrix.hpp"

namespace ttals {

// A Gaussian prior on a slice, times the variance of the noise.
struct Penalty {
  MatrixIn matrix;   // (unknowns, unknowns)
  MatrixIn pull;     // (1, unknowns): that matrix times the prior's mean
  MatrixIn current;  // (size, unknowns): where neither it nor the entries say anything, they stay
};

// An entry's design row is kron(shared[its group's parent], others[its other node]). With A and x
// a slice's rows and values, and U^T U = A^T A + penalty, this replaces its row z of `slices` by
//
//   (U^T U)^-1 (A^T x + pull) + U^-1 z.
//
// That is the regularised solution for z = 0, and a draw from the posterior for Gaussian z.
void solve_slices(const SliceGroups& groups, MatrixIn shared, MatrixIn others,
                  const Penalty& penalty, MatrixOut slices);

}  // namespace ttals
