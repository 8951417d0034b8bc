// Views of the matrices and cores that the engine works on. All are row-major and own nothing.
#pragma once

#include <Eigen/Core>

#include "core/parallel.hpp"
#include "core/types.hpp"

namespace ttals {

using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using MatrixIn = Eigen::Map<const Matrix>;
using MatrixOut = Eigen::Map<Matrix>;

// A core as (size, outer rank, inner rank), where "outer" faces the end of the train at which its
// chain starts. Left and right chains thus look alike, and each slice is contiguous.
//
// In a factored core, `data` is the reduced core, and slice i is the sum of factor[i, s] times its
// slice s. A function takes such a core only if it says so.
struct Core {
  const double* data;
  Count size;
  int outer;
  int inner;
  const double* factor = nullptr;  // (size, mode rank)
  int mode_rank = 0;

  bool is_factored() const { return factor != nullptr; }
  Core reduced() const { return {data, mode_rank, outer, inner}; }
  const double* slice(Count index) const { return data + index * outer * inner; }
};

inline void fill_zero(MatrixOut out) {
  parallel_blocks(out.size(), Count{1} << 16, [&](Count begin, Count end) {
    std::fill(out.data() + begin, out.data() + end, 0.0);
  });
}

}  // namespace ttals
