// Small products with each slice of a long core, in place.
#pragma once

#include "core/matrix.hpp"

namespace ttals {

// out[slice] += factor @ core[slice].T, flattened. This is how a QR's triangle enters the next
// core.
void add_absorbed(MatrixIn factor, Core core, MatrixOut out);

// rows = rows @ square, a block of rows at a time.
void transform_rows(MatrixOut rows, MatrixIn square);

}  // namespace ttals
