// Samples of a sparse tensor's entries that favour the large ones.
#pragma once

#include <algorithm>
#include <span>

#include "sparse/entries.hpp"

namespace ttals {

constexpr int kMagnitudeBits = 15;

// How many values there are whose magnitude has each pattern of its top kMagnitudeBits bits.
template <class Scalar>
Buffer<Count> count_magnitudes(std::span<const Scalar> values);

// An entry is sampled with the chance min(1, floor + |value / scale|^2).
struct Chances {
  double floor, scale;

  template <class Scalar>
  double of(Scalar value) const {
    return std::min(1.0, floor + squared(value / scale));
  }
};

// value / unit / chance^power, for each sampled value
template <class Scalar>
Buffer<Scalar> divide_by_chances(std::span<const Scalar> values, Chances chances, double unit,
                                 double power);

// Sums over a sample, from which a fit is estimated. An entry has the chance p, the value x after
// division by `unit`, and a train's value t. Here x y is the real part of conj(x) y.
struct ProbeSums {
  double inner = 0;     // of x t / p
  double squares = 0;   // of x x / p
  double variance = 0;  // of (x (t - cosine x) / p)^2 (1 - p)
  double largest = 0;   // the largest (x x / p)^2 (1 - p), and not a sum
};
template <class Scalar>
ProbeSums sum_probes(std::span<const Scalar> values, const Scalar* model, Chances chances,
                     double unit, double cosine);

// Poisson sampling: the entries that are taken, each independently of the others. An entry's fate
// depends on the seed and on itself alone, so the sample of a tensor is the union of those of its
// parts.
OwnedEntries sample_entries(const Entries& entries, Chances chances, Key seed);

// The same with the chance min(1, |value| / scale * (floor + the product of the weights of the
// entry's slices)). Each value is divided by its chance, so the expected result is the tensor.
OwnedEntries thin_entries(const Entries& entries, std::span<const float* const> weights,
                          double floor, double scale, Key seed);

}  // namespace ttals
