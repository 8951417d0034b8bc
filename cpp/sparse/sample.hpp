// Samples of a sparse tensor's entries that favour the large ones.
#pragma once

#include <span>

#include "sparse/entries.hpp"

namespace ttals {

constexpr int kMagnitudeBits = 15;

// How many values there are with each pattern of the kMagnitudeBits bits below the sign.
Buffer<Count> count_magnitudes(std::span<const double> values);

// Poisson sampling: the entries that are taken, each independently with the
// chance min(1, floor + (value / scale)^2). An entry's fate depends on the seed and on itself
// alone, so the sample of a tensor is the union of those of its parts.
OwnedEntries sample_entries(const Entries& entries, double floor, double scale, Key seed);

// The same with the chance min(1, |value| / scale * (floor + the product of the weights of the
// entry's slices)). Each value is divided by its chance, so the expected result is the tensor.
OwnedEntries thin_entries(const Entries& entries, std::span<const float* const> weights,
                          double floor, double scale, Key seed);

}  // namespace ttals
