// The product of a large matrix with a thin one, in one pass at the speed of memory.
#pragma once

#include "dense/strided.hpp"

namespace ttals {

// out = matrix @ thin, with the same bits at any thread count.
void multiply(const StridedMatrix& matrix, MatrixIn thin, MatrixOut out);

}  // namespace ttals
