// The weights of a sparse tensor's slices, and the entries that lie in chosen slices.
#pragma once

#include <span>

#include "sparse/entries.hpp"

namespace ttals {

// squares[mode][index] += (value / scale)^2, for each mode that has an array.
void add_slice_squares(const Entries& entries, double scale, std::span<double* const> squares);

// `places[mode]` gives each slice's new index, or -1 to drop its entries. A mode without such an
// array keeps its indices. The entries keep their order.
OwnedEntries restrict_to(const Entries& entries, std::span<const Index* const> places);

}  // namespace ttals
