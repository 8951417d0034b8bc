// Seeded inputs for the microbenchmarks.
#pragma once

#include "core/matrix.hpp"
#include "sparse/entries.hpp"

namespace ttals::bench {

// Flops in a multiplication with an addition.
template <class Scalar>
constexpr double kFlops = 2.0 * kParts<Scalar> * kParts<Scalar>;

// Uniform in [-1, 1).
Buffer<double> random_values(Count count, Key seed);

template <class Scalar>
class RandomMatrix {
 public:
  RandomMatrix(Count rows, Count columns)
      : rows_(rows),
        columns_(columns),
        values_(random_values(kParts<Scalar> * rows * columns, rows)) {}

  MatrixIn<Scalar> in() const {
    return {reinterpret_cast<const Scalar*>(values_.data()), rows_, columns_};
  }
  MatrixOut<Scalar> out() { return {reinterpret_cast<Scalar*>(values_.data()), rows_, columns_}; }
  double bytes() const { return 8.0 * values_.size(); }

 private:
  Count rows_, columns_;
  Buffer<double> values_;
};

// It is not orthonormal, which changes what is drawn but not what a draw costs.
template <class Scalar>
struct RandomCore {
  RandomCore(Count size, int outer, int inner)
      : values(size, Count{outer} * inner), core{values.in().data(), size, outer, inner} {}

  double bytes() const { return values.bytes(); }

  RandomMatrix<Scalar> values;
  Core<Scalar> core;
};

// About four million entries in three modes of this size, with Zipf's law along each and fibres
// along the last. It is made once for each size.
template <class Scalar>
const Entries& skewed_entries(Count size);

}  // namespace ttals::bench
