// Reading a tensor's entries back from the index of its last mode, which lists them in order.
#pragma once

#include "index/fibre_index.hpp"

namespace ttals {

// Fills (order, span.count) coords and their values' parts, or throws Damage. What it gives is
// canonical, in bounds and finite, so it needs no survey.
void read_entries(const FibreIndex& index, Range span, Index* coords, double* values);

}  // namespace ttals
