// The product of a large matrix with a thin one, in one pass at the speed of memory.
#pragma once

#include "dense/strided.hpp"

namespace ttals {

// out = matrix @ thin, with the same bits at any thread count. `Scalar` must hold the matrix's
// elements, here and in the other dense products.
template <class Scalar>
void multiply(const StridedMatrix& matrix, MatrixIn<Scalar> thin, MatrixOut<Scalar> out);

}  // namespace ttals
