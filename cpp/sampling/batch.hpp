// A few draws in flight at once. Their cache misses overlap, and their scalar steps share vectors.
#pragma once

#include <array>

#include "core/hash.hpp"
#include "core/vector.hpp"

namespace ttals {

constexpr int kBatch = 8;

template <class T>
using Batched = std::array<T, kBatch>;

// The generator is counter-based: a draw's numbers depend on the seed and on the draw's own
// number alone, whichever thread or process makes it.
class DrawStream {
 public:
  DrawStream() = default;
  DrawStream(Key seed, Count draw) : state_(split_mix(seed, draw)) {}

  // In [0, 1).
  double uniform() {
    const Key bits = split_mix(state_, 0);
    state_ += kGoldenRatio;
    return uniform_from(bits);
  }

 private:
  Key state_ = 0;
};

struct Batch {
  // (rank, kBatch): the paper's h for each draw, up to a factor.
  double* histories;
  Batched<DrawStream> streams{};
  Batched<Index> slices{};  // the last ones drawn

  Batched<double> uniforms() {
    Batched<double> numbers;
    for (int draw = 0; draw < kBatch; ++draw) numbers[draw] = streams[draw].uniform();
    return numbers;
  }
};

}  // namespace ttals
