// Solving for each slice of a core on that slice's known entries.
#pragma once

#include <span>

#include "completion/known_entries.hpp"
#include "core/matrix.hpp"

namespace ttals {

// A Gaussian prior on a slice, times the variance of the noise.
template <class Scalar>
struct Penalty {
  MatrixIn<Scalar> matrix;  // (unknowns, unknowns)
  MatrixIn<Scalar> pull;    // (1 or size, unknowns): that matrix times the prior's mean
  MatrixIn<Scalar>
      current;  // (size, unknowns): where neither it nor the entries say anything, they stay
};

// What the rows of the design matrix are made of. An entry's row is
// kron(shared[its group's parent], others[its other node]).
template <class Scalar>
struct Design {
  const SliceGroups* groups;
  MatrixIn<Scalar> shared, others;
  std::span<const double> scales;  // of each entry's row and value, or none
};

// The slices first, first + step, and so on.
struct SliceRange {
  Count first, step;
};

// With A and x a slice's rows and values, and U^H U = A^H A + penalty, this replaces its row z of
// `slices` by
//
//   (U^H U)^-1 (A^H x + pull) + U^-1 z.
//
// That is the regularised solution for z = 0, and a draw from the posterior for Gaussian z.
template <class Scalar>
void solve_slices(const Design<Scalar>& design, const Penalty<Scalar>& penalty, SliceRange range,
                  MatrixOut<Scalar> slices);

}  // namespace ttals
