#include "trie/contract.hpp"

#include "core/partition.hpp"
#include "dense/multiply.hpp"
#include "dense/small_products.hpp"

namespace ttals {
namespace {

constexpr Count kNodesPerTask = 1024;
constexpr Count kFormedAtOnce = Count{1} << 21;  // numbers, in the slices of a block

// The slices of the runs [first, last) of a level.
template <class Number>
struct RunSlices {
  Count first, last;
  Number* data;
  Count size;                      // of a slice
  const Index* indices = nullptr;  // if `data` is a whole core; else it has these slices alone

  Number* of(Count run) const {
    return data + (indices != nullptr ? indices[run] : run - first) * size;
  }
  MatrixIn<std::remove_const_t<Number>> in() const { return {data, last - first, size}; }
};

// Calls body(slices) for blocks of runs, with room for their slices.
template <class Scalar, class Body>
void for_blocks_of_runs(const Level& level, Count slice_size, const Body& body) {
  const Count runs = level.slice.size();
  const Count block = std::min(runs, ceil_div(kFormedAtOnce, slice_size));
  Buffer<Scalar> room(block * slice_size);
  for (Count first = 0; first < runs; first += block) {
    body(RunSlices<Scalar>{first, std::min(runs, first + block), room.data(), slice_size});
  }
}

template <class Scalar>
OwnedMatrix<Scalar> rows_of_runs(const Level& level, const RunSlices<Scalar>& block,
                                 MatrixIn<Scalar> factor) {
  OwnedMatrix<Scalar> rows(block.last - block.first, factor.cols());
  for (Count run = block.first; run < block.last; ++run) {
    std::copy_n(factor.data() + level.slice[run] * factor.cols(), factor.cols(),
                rows.row(run - block.first));
  }
  return rows;
}

template <class Scalar, class Body>
void for_slices(const Level& level, Core<Scalar> core, const Body& body) {
  using Slices = RunSlices<const Scalar>;
  const Count size = Count{core.outer} * core.inner;
  if (!core.is_factored()) {
    return body(Slices{0, level.slice.size(), core.data, size, level.slice.data()});
  }
  for_blocks_of_runs<Scalar>(level, size, [&](const RunSlices<Scalar>& block) {
    const auto rows = rows_of_runs(level, block, {core.factor, core.size, core.mode_rank});
    multiply<Scalar>(StridedMatrix::of(rows.in()), {core.data, core.mode_rank, size},
                     {block.data, block.last - block.first, size});
    body(Slices{block.first, block.last, block.data, size});
  });
}

template <class Scalar>
void project_runs(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums, bool transposed,
                  RunSlices<Scalar> out) {
  const Count row_rank = rows.cols();
  const Count sum_rank = sums.cols();
  const int height = transposed ? sum_rank : row_rank;
  const int width = transposed ? row_rank : sum_rank;
  const std::span starts(&level.starts[out.first], out.last - out.first + 1);
  parallel_runs(starts, kNodesPerTask, [&](Count begin, Count end) {
    ProductQueue<AddOuter<Scalar>> queue({height, width});
    for (Count run = out.first + begin; run < out.first + end; ++run) {
      Scalar* slice = out.of(run);
      std::fill_n(slice, out.size, 0.0);
      for (Count node = level.starts[run], stop = level.starts[run + 1]; node < stop; ++node) {
        const Scalar* row = rows.data() + level.parent[node] * row_rank;
        const Scalar* sum = sums.data() + node * sum_rank;
        queue.push(transposed ? AddOuter<Scalar>{sum, row, slice}
                              : AddOuter<Scalar>{row, sum, slice});
      }
    }
  });
}

}  // namespace

template <class Scalar>
void descend(const Level& level, MatrixIn<Scalar> rows, Core<Scalar> core, MatrixOut<Scalar> out) {
  const Count* starts = level.starts.data();
  const Node* parent = level.parent.data();
  for_slices(level, core, [&](RunSlices<const Scalar> slices) {
    const Count offset = starts[slices.first];
    parallel_blocks(starts[slices.last] - offset, kNodesPerTask, [&](Count low, Count high) {
      const Count begin = offset + low;
      const Count end = offset + high;
      const Count first_run = std::upper_bound(starts, level.starts.end(), begin) - starts - 1;
      ProductQueue<SetRow<Scalar>> queue({core.outer, core.inner});
      for (Count run = first_run, node = begin; node < end; ++run) {
        const Scalar* slice = slices.of(run);
        for (const Count stop = std::min(end, starts[run + 1]); node < stop; ++node) {
          queue.push({rows.data() + Count{parent[node]} * core.outer, slice,
                      out.data() + node * core.inner});
        }
      }
    });
  });
}

template <class Scalar>
void ascend(const Level& level, MatrixIn<Scalar> sums, Core<Scalar> core, MatrixOut<Scalar> out) {
  const Node* parent = level.parent.data();
  const Count strips = std::min<Count>(thread_count(), ceil_div(level.nodes() + 1, kNodesPerTask));
  const auto bounds = balanced_bounds(level.nodes(), level.parents, strips,
                                      [&](Count node) { return parent[node]; });
  fill_zero(out);
  for_slices(level, core, [&](RunSlices<const Scalar> slices) {
    parallel_for(strips, [&](Count strip) {
      const Count low = bounds[strip];
      const Count high = bounds[strip + 1];
      ProductQueue<AddRow<Scalar>> queue({core.outer, core.inner});
      for (Count run = slices.first; run < slices.last; ++run) {
        const Scalar* slice = slices.of(run);
        const Count stop = level.starts[run + 1];
        Count node = level.starts[run];
        if (parent[node] < low) node = std::lower_bound(parent + node, parent + stop, low) - parent;
        for (; node < stop && parent[node] < high; ++node) {
          queue.push({sums.data() + node * core.outer, slice,
                      out.data() + Count{parent[node]} * core.inner});
        }
      }
    });
  });
}

template <class Scalar>
void project(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums, bool transposed,
             MatrixOut<Scalar> out) {
  if (level.slice.size() < level.size) fill_zero(out);
  project_runs(level, rows, sums, transposed,
               {0, level.slice.size(), out.data(), out.cols(), level.slice.data()});
}

template <class Scalar>
void project_on_basis(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums,
                      bool transposed, MatrixIn<Scalar> basis, MatrixOut<Scalar> out) {
  if (level.slice.size() < level.size) fill_zero(out);
  for_blocks_of_runs<Scalar>(level, basis.rows(), [&](const RunSlices<Scalar>& block) {
    project_runs(level, rows, sums, transposed, block);
    OwnedMatrix<Scalar> part(block.last - block.first, out.cols());
    multiply(StridedMatrix::of(block.in()), basis, part.out());
    for (Count run = block.first; run < block.last; ++run) {
      std::copy_n(part.row(run - block.first), out.cols(), &out(level.slice[run], 0));
    }
  });
}

template <class Scalar>
void project_on_factor(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums,
                       bool transposed, MatrixIn<Scalar> factor, MatrixOut<Scalar> out) {
  fill_zero(out);
  OwnedMatrix<Scalar> part(out.rows(), out.cols());
  for_blocks_of_runs<Scalar>(level, out.rows(), [&](const RunSlices<Scalar>& block) {
    project_runs(level, rows, sums, transposed, block);
    multiply(StridedMatrix::of(block.in()).transposed(), rows_of_runs(level, block, factor).in(),
             part.out());
    parts_of(out) += parts_of(part.in());
  });
}

TTALS_INSTANTIATE(descend);
TTALS_INSTANTIATE(ascend);
TTALS_INSTANTIATE(project);
TTALS_INSTANTIATE(project_on_basis);
TTALS_INSTANTIATE(project_on_factor);

}  // namespace ttals
