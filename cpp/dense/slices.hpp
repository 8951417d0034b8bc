// Small products with each slice of a long core, in place.
#pragma once

#include "core/matrix.hpp"

namespace ttals {

// out[slice] += factor @ core[slice].T, flattened. This is how a QR's triangle enters the next
// core.
template <class Scalar>
void add_absorbed(MatrixIn<Scalar> factor, Core<Scalar> core, MatrixOut<Scalar> out);

// rows = rows @ square, a block of rows at a time.
template <class Scalar>
void transform_rows(MatrixOut<Scalar> rows, MatrixIn<Scalar> square);

}  // namespace ttals
