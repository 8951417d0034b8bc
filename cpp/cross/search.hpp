// The searches for entries that a train has wrong, and that neither sweeps nor probes would meet.
#pragma once

#include "core/matrix.hpp"
#include "cross/superblock.hpp"

namespace ttals {

// A train, as a scale times cores whose products have a mean square of 1.
template <class Scalar>
struct ScaledTrain {
  std::vector<Core<Scalar>> cores;
  double scale;
};

struct Ascent {
  Point point;
  Count fixed_mode;      // whose index stays, or -1
  double height = 0;     // |function - train| at the point
  double log_width = 0;  // of the norm of the misses around it over the height, as for a product
};

// One pass over the modes, in which each point moves to the largest miss on its line, if that is
// over `least`. If the modes are digits, it may also add or subtract one, with a carry.
template <class Scalar>
void ascend_lines(const ScaledTrain<Scalar>& train, EntryCache& cache,
                  const EntryCache::Function& function, bool are_digits, double least,
                  std::span<Ascent> ascents);

// Two neighbours between which the train changes abruptly.
struct Jump {
  Point low, high;
  Count mode;         // the last in which they may differ
  Count refinements;  // that it has survived
};

// Bisects the train's line through each start, along its mode, down to two neighbours. Then it
// takes each later mode for a finer digit of the same number, and bisects on for as long as the
// step does not shrink. Lists the steps over `least` at each digit, once for each prefix, and
// those at the finest digits first.
template <class Scalar>
std::vector<Jump> find_jumps(const ScaledTrain<Scalar>& train, const Points& starts,
                             std::span<const Count> modes, double least);

}  // namespace ttals
