// A small 3-way array contracted with pairs of vectors, many of which share their first.
//
// With sides R, the shared vector turns the array into a matrix for R^3, and each pair then costs
// R^2. This is how a factored core is applied without forming its slices.
#pragma once

#include <span>

#include "core/buffer.hpp"
#include "dense/strided.hpp"

namespace ttals {

// The second vectors of the pairs, in runs that share a first vector.
struct PairRuns {
  std::span<const Count> starts;  // of each run, and then the count of pairs
  const double* vectors;
  int length;
  const Index* picks = nullptr;  // each pair's row of `vectors`, if not its own number

  Count runs() const { return std::ssize(starts) - 1; }
  const double* vector(Count pair) const {
    return vectors + (picks != nullptr ? picks[pair] : pair) * length;
  }
};

class Bilinear {
 public:
  explicit Bilinear(Core array);  // a plain one

  // out[pair] = the sum over s of second[s] * (firsts[run] @ array[s])
  void multiply(MatrixIn firsts, const PairRuns& pairs, MatrixOut out) const;

  // The same for the pairs [begin, end), on the calling thread. Rows of `out` lie `stride` apart.
  void multiply_some(const Tile& firsts, const PairRuns& pairs, Count begin, Count end, double* out,
                     Count stride) const;

 private:
  int outer_, inner_, width_;
  Buffer<double> packed_;  // (outer, size * inner), with rows padded to whole vectors
};

// The transposes of that product, given a vector `thirds[pair]` in the place of its result.
// Both start from sums[run] = the sum over the run's pairs of outer(second, third), flattened.

// out[run] = sums[run] @ matrix
void outer_sums_times(const PairRuns& pairs, MatrixIn thirds, MatrixIn matrix, MatrixOut out);

// The sum of outer(sums[run], firsts[run])
Matrix sum_of_outer_products(MatrixIn firsts, const PairRuns& pairs, MatrixIn thirds);

}  // namespace ttals
