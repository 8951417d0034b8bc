// Bit mixing, for hashes and for the random generator.
#pragma once

#include <algorithm>
#include <span>

#include "core/types.hpp"

namespace ttals {

constexpr Key kGoldenRatio = 0x9E3779B97F4A7C15;  // 2^64 / phi: its multiples spread evenly

// Output number `step` of the SplitMix64 generator (Steele, Lea and Flood, 2014) from `state`.
constexpr Key split_mix(Key state, Key step) {
  Key bits = state + (step + 1) * kGoldenRatio;
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
  return bits ^ (bits >> 31);
}

// Takes the hashes of some tuples one index further. Sorted tuples mostly share their first index,
// and then one hash serves for all. `are_equal` says whether it has so far, and is updated.
inline void extend_hashes(std::span<Key> hashes, const Index* indices, bool& are_equal) {
  const Count count = std::ssize(hashes);
  are_equal = are_equal && std::equal(indices + 1, indices + count, indices);
  if (are_equal) return std::fill(hashes.begin(), hashes.end(), split_mix(hashes[0], indices[0]));
  for (Count at = 0; at < count; ++at) hashes[at] = split_mix(hashes[at], indices[at]);
}

// In [0, 1).
constexpr double uniform_from(Key bits) {
  return static_cast<double>(static_cast<Count>(bits >> 11)) * 0x1p-53;
}

}  // namespace ttals
