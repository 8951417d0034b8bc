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
  // (rank * parts, kBatch): the paper's h for each draw, up to a factor. Each part has its own row.
  double* histories;
  Batched<DrawStream> streams{};
  Batched<Index> slices{};  // the last ones drawn

  Batched<double> uniforms() {
    Batched<double> numbers;
    for (int draw = 0; draw < kBatch; ++draw) numbers[draw] = streams[draw].uniform();
    return numbers;
  }
};

// Given h, draws a core's slice t in proportion to |core[t] @ h|^2.
class SliceSampler {
 public:
  virtual ~SliceSampler() = default;

  virtual int outer() const = 0;
  virtual int inner() const = 0;
  virtual int parts() const = 0;  // of each value

  // The rows of the batch's histories that `draw` writes, and the doubles of its working space.
  virtual int longest_history() const { return parts() * outer(); }
  virtual Count scratch_size() const = 0;

  // Sets each draw's slice t, and its history h to core[t] @ h.
  virtual void draw(Batch& batch, double* scratch) const = 0;
};

}  // namespace ttals
