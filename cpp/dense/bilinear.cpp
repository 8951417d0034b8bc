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
template <class Scalar, class Body>
void for_outer_sums(const PairRuns<Scalar>& pairs, MatrixIn<Scalar> thirds, const Body& body) {
  const int width = static_cast<int>(thirds.cols());
  const Count size = Count{pairs.length} * width;
  const Count batch = std::min(pairs.runs(), ceil_div(kOuterSumsAtOnce, size));
  Buffer<Scalar> sums(batch * size);
  for (Count first = 0; first < pairs.runs(); first += batch) {
    const Count count = std::min(batch, pairs.runs() - first);
    parallel_blocks(count, ceil_div(1 << 14, size), [&](Count begin, Count end) {
      std::fill(&sums[begin * size], &sums[end * size], 0.0);
      ProductQueue<AddOuter<Scalar>> queue({pairs.length, width});
      for (Count at = begin; at < end; ++at) {
        for (Count pair = pairs.starts[first + at]; pair < pairs.starts[first + at + 1]; ++pair) {
          queue.push({pairs.vector(pair), thirds.data() + pair * width, &sums[at * size]});
        }
      }
    });
    body(first, MatrixIn<Scalar>(sums.data(), count, size));
  }
}

}  // namespace

template <class Scalar>
Bilinear<Scalar>::Bilinear(Core<Scalar> array)
    : outer_(array.outer),
      inner_(array.inner),
      width_(static_cast<int>(array.size) * inner_ * kParts<Scalar>),
      packed_(kParts<Scalar> * outer_ * pad_to_lanes(width_), 0.0) {
  const int height = kParts<Scalar> * outer_;
  const int length = kParts<Scalar> * inner_;
  const OwnedMatrix<double> slices = real_form<Scalar>({array.data, array.size * outer_, inner_});
  MatrixOut<double> packed(packed_.data(), height, pad_to_lanes(width_));
  for (Count slice = 0; slice < array.size; ++slice) {
    packed.middleCols(slice * length, length) = slices.in().middleRows(slice * height, height);
  }
}

template <class Scalar>
void Bilinear<Scalar>::multiply(MatrixIn<Scalar> firsts, const PairRuns<Scalar>& pairs,
                                MatrixOut<Scalar> out) const {
  parallel_blocks(out.rows(), kPairsPerTask, [&](Count begin, Count end) {
    multiply_some(firsts.data(), outer_, pairs, begin, end, out.data(), inner_);
  });
}

template <class Scalar>
void Bilinear<Scalar>::multiply_some(const Scalar* firsts, Count line,
                                     const PairRuns<Scalar>& pairs, Count begin, Count end,
                                     Scalar* out, Count stride) const {
  const auto run_of = [&](Count pair) {
    return std::ranges::upper_bound(pairs.starts, pair) - pairs.starts.begin() - 1;
  };
  for (Count run = run_of(begin), last = run_of(end - 1); run <= last; run += kMatricesAtOnce) {
    const Count count = std::min(kMatricesAtOnce, last + 1 - run);
    const Tile rows(parts_of(firsts + run * line), count, kParts<Scalar> * outer_,
                    Eigen::OuterStride<>(kParts<Scalar> * line));
    TileSums sums(count, width_, true);
    sums.add(rows, packed_.data());
    const Buffer<double> matrices = std::move(sums).finish();
    ProductQueue<SetRow<Scalar>> queue({pairs.length, inner_});
    for (Count at = 0; at < count; ++at) {
      const auto* matrix = reinterpret_cast<const Scalar*>(&matrices[at * pad_to_lanes(width_)]);
      const Count stop = std::min(end, pairs.starts[run + at + 1]);
      for (Count pair = std::max(begin, pairs.starts[run + at]); pair < stop; ++pair) {
        queue.push({pairs.vector(pair), matrix, out + pair * stride});
      }
    }
  }
}

template <class Scalar>
void outer_sums_times(const PairRuns<Scalar>& pairs, MatrixIn<Scalar> thirds,
                      MatrixIn<Scalar> matrix, MatrixOut<Scalar> out) {
  for_outer_sums(pairs, thirds, [&](Count first, MatrixIn<Scalar> sums) {
    multiply(StridedMatrix::of(sums), matrix, {&out(first, 0), sums.rows(), out.cols()});
  });
}

template <class Scalar>
OwnedMatrix<Scalar> sum_of_outer_products(MatrixIn<Scalar> firsts, const PairRuns<Scalar>& pairs,
                                          MatrixIn<Scalar> thirds) {
  OwnedMatrix<Scalar> total(pairs.length * thirds.cols(), firsts.cols());
  OwnedMatrix<Scalar> part(pairs.length * thirds.cols(), firsts.cols());
  fill_zero(total.out());
  for_outer_sums(pairs, thirds, [&](Count first, MatrixIn<Scalar> sums) {
    multiply(StridedMatrix::of(sums).transposed(),
             {firsts.data() + first * firsts.cols(), sums.rows(), firsts.cols()}, part.out());
    parts_of(total.out()) += parts_of(part.in());
  });
  return total;
}

template class Bilinear<double>;
template class Bilinear<Complex>;
TTALS_INSTANTIATE(outer_sums_times);
TTALS_INSTANTIATE(sum_of_outer_products);

}  // namespace ttals
