// The Gram matrix of a few very long rows, in one pass.
#pragma once

#include "dense/strided.hpp"

namespace ttals {

// out = matrix @ matrix.T, with the same bits at any thread count.
void gram(const StridedMatrix& matrix, MatrixOut out);

}  // namespace ttals
