#include "dense/bilinear.hpp"

#include "core/vector.hpp"
#include "dense/multiply.hpp"
#include "dense/small_products.hpp"
#include "dense/tile_product.hpp"

namespace ttals {
namespace {

constexpr Count kPairsPerTask = 1024;
constexpr Count kMatricesAtOnce = 24;
constexpr Count kOuterSumsAtOnce = Count{1} << 20;  // numbers

// Calls body(first run, sums) for batches of runs.
template <class Body>
void for_outer_sums(const PairRuns& pairs, MatrixIn thirds, const Body& body) {
  const int width = static_cast<int>(thirds.cols());
  const Count size = Count{pairs.length} * width;
  const Count batch = std::min(pairs.runs(), ceil_div(kOuterSumsAtOnce, size));
  Buffer<double> sums(batch * size);
  for (Count first = 0; first < pairs.runs(); first += batch) {
    const Count count = std::min(batch, pairs.runs() - first);
    parallel_blocks(count, ceil_div(1 << 14, size), [&](Count begin, Count end) {
      std::fill(&sums[begin * size], &sums[end * size], 0.0);
      ProductQueue<AddOuter> queue({pairs.length, width});
      for (Count at = begin; at < end; ++at) {
        for (Count pair = pairs.starts[first + at]; pair < pairs.starts[first + at + 1]; ++pair) {
          queue.push({pairs.vector(pair), thirds.data() + pair * width, &sums[at * size]});
        }
      }
    });
    body(first, MatrixIn(sums.data(), count, size));
  }
}

}  // namespace

Bilinear::Bilinear(Core array)
    : outer_(array.outer),
      inner_(array.inner),
      width_(static_cast<int>(array.size) * inner_),
      packed_(outer_ * pad_to_lanes(width_), 0.0) {
  MatrixOut packed(packed_.data(), outer_, pad_to_lanes(width_));
  for (Count slice = 0; slice < array.size; ++slice) {
    packed.middleCols(slice * inner_, inner_) = MatrixIn(array.slice(slice), outer_, inner_);
  }
}

void Bilinear::multiply(MatrixIn firsts, const PairRuns& pairs, MatrixOut out) const {
  const Tile rows(firsts.data(), firsts.rows(), outer_, Eigen::OuterStride<>(outer_));
  parallel_blocks(out.rows(), kPairsPerTask, [&](Count begin, Count end) {
    multiply_some(rows, pairs, begin, end, out.data(), inner_);
  });
}

void Bilinear::multiply_some(const Tile& firsts, const PairRuns& pairs, Count begin, Count end,
                             double* out, Count stride) const {
  const auto run_of = [&](Count pair) {
    return std::ranges::upper_bound(pairs.starts, pair) - pairs.starts.begin() - 1;
  };
  for (Count run = run_of(begin), last = run_of(end - 1); run <= last; run += kMatricesAtOnce) {
    const Count count = std::min(kMatricesAtOnce, last + 1 - run);
    const Eigen::OuterStride<> line(firsts.outerStride());
    TileSums sums(count, width_, true);
    sums.add({firsts.data() + run * line.outer(), count, outer_, line}, packed_.data());
    const Buffer<double> matrices = std::move(sums).finish();
    ProductQueue<SetRow> queue({pairs.length, inner_});
    for (Count at = 0; at < count; ++at) {
      const Count stop = std::min(end, pairs.starts[run + at + 1]);
      for (Count pair = std::max(begin, pairs.starts[run + at]); pair < stop; ++pair) {
        queue.push({pairs.vector(pair), &matrices[at * pad_to_lanes(width_)], out + pair * stride});
      }
    }
  }
}

void outer_sums_times(const PairRuns& pairs, MatrixIn thirds, MatrixIn matrix, MatrixOut out) {
  for_outer_sums(pairs, thirds, [&](Count first, MatrixIn sums) {
    multiply(StridedMatrix::of(sums), matrix, {&out(first, 0), sums.rows(), out.cols()});
  });
}

Matrix sum_of_outer_products(MatrixIn firsts, const PairRuns& pairs, MatrixIn thirds) {
  Matrix total = Matrix::Zero(pairs.length * thirds.cols(), firsts.cols());
  Matrix part(total.rows(), total.cols());
  for_outer_sums(pairs, thirds, [&](Count first, MatrixIn sums) {
    multiply(StridedMatrix::of(sums).transposed(),
             {firsts.data() + first * firsts.cols(), sums.rows(), firsts.cols()},
             {part.data(), part.rows(), part.cols()});
    total += part;
  });
  return total;
}

}  // namespace ttals
