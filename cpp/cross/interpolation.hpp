// Greedy cross interpolation (Dolgov and Savostyanov, 2020), with pivots that can also be replaced
// or dropped, as by the rank-revealing LU of Nunez Fernandez and others (2025).
#pragma once

#include "cross/superblock.hpp"

namespace ttals {

struct CrossLimits {
  std::vector<Count> ranks;  // the most pivots for each bond
  double threshold;          // a residual up to this needs no pivot
  double harmless;           // an error up to this in every entry would meet the target
  Count evaluations;         // that may go to new pivots
};

struct Interpolation {
  std::vector<Points> pivots;      // for each bond
  std::vector<OwnedValues> cores;  // each (rank behind, size, rank ahead)
  double residual = 0;             // the largest that was seen and left
};

// Half a sweep. At each bond, a partial LU of the block gives the pivots (I, J) and the core
// block(:, J) block(I, J)^-1. It starts from the columns of the old pivots and of `wanted`. The
// train is right at a point whose every suffix is such a column, wherever that point lies.
Interpolation interpolate(const Oracle& oracle, const std::vector<Points>& pivots,
                          const Points& wanted, const CrossLimits& limits);

}  // namespace ttals
