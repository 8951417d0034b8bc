#include "dense/bilinear.hpp"

#include "core/row.hpp"
#include "dense/multiply.hpp"
#include "dense/tile_product.hpp"

namespace ttals {
namespace {

constexpr Count kPairsPerTask = 1024;
constexpr Count kMatricesAtOnce = 24;
constexpr Count kOuterSumsAtOnce = Count{1} << 20;  // numbers
constexpr Count kPairsAhead = 4;                    // between a prefetch and its use

void prefetch_vector(const PairRuns& pairs, Count pair) {
  const double* vector = pairs.vector(std::min(pair, pairs.starts.back() - 1));
  for (int at = 0; at < pairs.length; at += 8) __builtin_prefetch(vector + at);
}

// Calls body(first run, sums) for batches of runs.
template <class Body>
void for_outer_sums(const PairRuns& pairs, MatrixIn thirds, const Body& body) {
  const int width = static_cast<int>(thirds.cols());
  const Count size = Count{pairs.length} * width;
  const Count batch = std::min(pairs.runs(), ceil_div(kOuterSumsAtOnce, size));
  Buffer<double> sums(batch * size);
  for (Count first = 0; first < pairs.runs(); first += batch) {
    const Count count = std::min(batch, pairs.runs() - first);
    parallel_blocks(count, ceil_div(1 << 12, size), [&](Count begin, Count end) {
      std::fill(&sums[begin * size], &sums[end * size], 0.0);
      for_each_panel(width, [&]<class Panel>(Panel, int column) {
        for (Count at = begin; at < end; ++at) {
          for (Count pair = pairs.starts[first + at]; pair < pairs.starts[first + at + 1]; ++pair) {
            prefetch_vector(pairs, pair + kPairsAhead);
            add_outer(pairs.vector(pair), pairs.length,
                      Panel::load(thirds.data() + pair * width + column), &sums[at * size + column],
                      width);
          }
        }
      });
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
    for_each_panel(inner_, [&, inner = inner_]<class Panel>(Panel, int column) {
      for (Count at = 0; at < count; ++at) {
        const double* matrix = &matrices[at * pad_to_lanes(width_) + column];
        const Count stop = std::min(end, pairs.starts[run + at + 1]);
        // Two pairs go together, so that they share the loads and hide each other's latency.
        for (Count pair = std::max(begin, pairs.starts[run + at]); pair < stop; pair += 2) {
          const Count next = std::min(pair + 1, stop - 1);
          prefetch_vector(pairs, pair + kPairsAhead);
          prefetch_vector(pairs, next + kPairsAhead);
          const double* x = pairs.vector(pair);
          const double* y = pairs.vector(next);
          Panel first;
          Panel second;
          for (int row = 0; row < pairs.length; ++row) {
            const Panel line = Panel::load(matrix + row * inner);
            first.add(x[row], line);
            second.add(y[row], line);
          }
          first.store(out + pair * stride + column);
          second.store(out + next * stride + column);
        }
      }
    });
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
