// Sums over the fibres of a sparse tensor that a sketch has drawn.
#pragma once

#include "index/fibre_index.hpp"
#include "sampling/sketch.hpp"

namespace ttals {

// (mode size, left rank * right rank) out = the sum of outer(fibre, weighted design row) over
// the sketch's rows [begin, end). It touches only the entries of those fibres.
void gather(const FibreIndex& index, const Sketch& sketch, Count begin, Count end, MatrixOut out);

}  // namespace ttals
