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
template <class Scalar>
struct PairRuns {
  std::span<const Count> starts;  // of each run, and then the count of pairs
  const Scalar* vectors;
  int length;
  const Index* picks = nullptr;  // each pair's row of `vectors`, if not its own number

  Count runs() const { return std::ssize(starts) - 1; }
  const Scalar* vector(Count pair) const {
    return vectors + (picks != nullptr ? picks[pair] : pair) * length;
  }
};

template <class Scalar>
class Bilinear {
 public:
  explicit Bilinear(Core<Scalar> array);  // a plain one

  // out[pair] = the sum over s of second[s] * (firsts[run] @ array[s])
  void multiply(MatrixIn<Scalar> firsts, const PairRuns<Scalar>& pairs,
                MatrixOut<Scalar> out) const;

  // The same for the pairs [begin, end), on the calling thread. The rows of `firsts` lie `line`
  // apart, and those of `out` lie `stride` apart.
  void multiply_some(const Scalar* firsts, Count line, const PairRuns<Scalar>& pairs, Count begin,
                     Count end, Scalar* out, Count stride) const;

 private:
  int outer_, inner_;
  int width_;              // in doubles
  Buffer<double> packed_;  // the real form of (outer, size * inner), with rows padded to vectors
};

// The transposes of that product, given a vector `thirds[pair]` in the place of its result.
// Both start from sums[run] = the sum over the run's pairs of outer(second, third), flattened.

// out[run] = sums[run] @ matrix
template <class Scalar>
void outer_sums_times(const PairRuns<Scalar>& pairs, MatrixIn<Scalar> thirds,
                      MatrixIn<Scalar> matrix, MatrixOut<Scalar> out);

// The sum of outer(sums[run], firsts[run])
template <class Scalar>
OwnedMatrix<Scalar> sum_of_outer_products(MatrixIn<Scalar> firsts, const PairRuns<Scalar>& pairs,
                                          MatrixIn<Scalar> thirds);

}  // namespace ttals
