// The Gram matrix of a few very long rows, in one pass.
#pragma once

#include "dense/strided.hpp"

namespace ttals {

// out = matrix @ conj(matrix).T, with the same bits at any thread count. `Scalar` is complex if the
// matrix is.
template <class Scalar>
void gram(const StridedMatrix& matrix, MatrixOut<Scalar> out);

}  // namespace ttals
