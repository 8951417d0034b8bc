// A bound on how much of a sparse tensor a few of its fibres hold, from one pass and no sort.
#pragma once

#include <span>

#include "sparse/entries.hpp"

namespace ttals {

// (order, 2^bits): for each mode, the sums of |value / scale|^2 by the top bits of the fibre's
// hash. That is the sum of index * multiplier over the other modes, so a fibre has one bucket.
Buffer<double> fibre_squares(const Entries& entries, std::span<const Key> multipliers, int bits,
                             double scale);

}  // namespace ttals
