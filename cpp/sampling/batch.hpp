// A few draws in flight at once, so that their cache misses and latencies overlap.
#pragma once

#include <array>

#include "core/buffer.hpp"
#include "core/hash.hpp"
#include "core/row.hpp"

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
    return static_cast<double>(static_cast<Count>(split_mix(state_, step_++) >> 11)) * 0x1p-53;
  }

 private:
  Key state_ = 0;
  Key step_ = 0;
};

class Batch {
 public:
  explicit Batch(int largest_rank)
      : stride_(pad_to_lanes(largest_rank) + kLanes), histories_(kBatch * stride_, 0.0) {}

  // The paper's h, of unit length. A vector load from any of its entries stays in bounds.
  double* history(int draw) { return &histories_[draw * stride_]; }

  Batched<DrawStream> streams;
  Batched<Index> slices{};  // the last ones drawn

 private:
  Count stride_;
  Buffer<double> histories_;
};

}  // namespace ttals
