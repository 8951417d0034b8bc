// Seeded inputs for the microbenchmarks.
#pragma once

#include "core/matrix.hpp"
#include "sparse/entries.hpp"

namespace ttals::bench {

// Uniform in [-1, 1).
Buffer<double> random_values(Count count, Key seed);

class RandomMatrix {
 public:
  RandomMatrix(Count rows, Count columns)
      : rows_(rows), columns_(columns), values_(random_values(rows * columns, rows)) {}

  MatrixIn in() const { return {values_.data(), rows_, columns_}; }
  MatrixOut out() { return {values_.data(), rows_, columns_}; }
  double bytes() const { return 8.0 * values_.size(); }

 private:
  Count rows_, columns_;
  Buffer<double> values_;
};

// It is not orthonormal, which changes what is drawn but not what a draw costs.
struct RandomCore {
  RandomCore(Count size, int outer, int inner)
      : values(random_values(size * outer * inner, size)),
        core{values.data(), size, outer, inner} {}

  double bytes() const { return 8.0 * values.size(); }

  Buffer<double> values;
  Core core;
};

// About four million entries in three modes of this size, with Zipf's law along each and fibres
// along the last. It is made once for each size.
const Entries& skewed_entries(Count size);

}  // namespace ttals::bench
