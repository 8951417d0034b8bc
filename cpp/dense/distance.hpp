// How far a large matrix is from a low-rank one, found tile by tile.
#pragma once

#include "dense/strided.hpp"

namespace ttals {

// |matrix - left @ right.T| in the Frobenius norm. It subtracts entries, so it resolves errors near
// the rounding of one entry, and it is safe at any scale. Factors of rank 0 give the matrix's norm.
template <class Scalar>
double distance(const StridedMatrix& matrix, MatrixIn<Scalar> left, MatrixIn<Scalar> right);

}  // namespace ttals
