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
  MatrixIn in() const { return {data, last - first, size}; }
};

// Calls body(slices) for blocks of runs, with room for their slices.
template <class Body>
void for_blocks_of_runs(const Level& level, Count slice_size, const Body& body) {
  const Count runs = level.slice.size();
  const Count block = std::min(runs, ceil_div(kFormedAtOnce, slice_size));
  Buffer<double> room(block * slice_size);
  for (Count first = 0; first < runs; first += block) {
    body(RunSlices<double>{first, std::min(runs, first + block), room.data(), slice_size});
  }
}

Matrix rows_of_runs(const Level& level, const RunSlices<double>& block, MatrixIn factor) {
  Matrix rows(block.last - block.first, factor.cols());
  for (Count at = 0; at < rows.rows(); ++at)
    rows.row(at) = factor.row(level.slice[block.first + at]);
  return rows;
}

template <class Body>
void for_slices(const Level& level, Core core, const Body& body) {
  using Slices = RunSlices<const double>;
  const Count size = Count{core.outer} * core.inner;
  if (!core.is_factored()) {
    return body(Slices{0, level.slice.size(), core.data, size, level.slice.data()});
  }
  for_blocks_of_runs(level, size, [&](const RunSlices<double>& block) {
    const Matrix rows = rows_of_runs(level, block, {core.factor, core.size, core.mode_rank});
    multiply(StridedMatrix::of({rows.data(), rows.rows(), rows.cols()}),
             {core.data, core.mode_rank, size}, {block.data, rows.rows(), size});
    body(Slices{block.first, block.last, block.data, size});
  });
}

void project_runs(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed,
                  RunSlices<double> out) {
  const Count row_rank = rows.cols();
  const Count sum_rank = sums.cols();
  const int height = transposed ? sum_rank : row_rank;
  const int width = transposed ? row_rank : sum_rank;
  const std::span starts(&level.starts[out.first], out.last - out.first + 1);
  parallel_runs(starts, kNodesPerTask, [&](Count begin, Count end) {
    ProductQueue<AddOuter> queue({height, width});
    for (Count run = out.first + begin; run < out.first + end; ++run) {
      double* slice = out.of(run);
      std::fill_n(slice, out.size, 0.0);
      for (Count node = level.starts[run], stop = level.starts[run + 1]; node < stop; ++node) {
        const double* row = rows.data() + level.parent[node] * row_rank;
        const double* sum = sums.data() + node * sum_rank;
        queue.push(transposed ? AddOuter{sum, row, slice} : AddOuter{row, sum, slice});
      }
    }
  });
}

}  // namespace

void descend(const Level& level, MatrixIn rows, Core core, MatrixOut out) {
  const Count* starts = level.starts.data();
  const Node* parent = level.parent.data();
  for_slices(level, core, [&](RunSlices<const double> slices) {
    const Count offset = starts[slices.first];
    parallel_blocks(starts[slices.last] - offset, kNodesPerTask, [&](Count low, Count high) {
      const Count begin = offset + low;
      const Count end = offset + high;
      const Count first_run = std::upper_bound(starts, level.starts.end(), begin) - starts - 1;
      ProductQueue<SetRow> queue({core.outer, core.inner});
      for (Count run = first_run, node = begin; node < end; ++run) {
        const double* slice = slices.of(run);
        for (const Count stop = std::min(end, starts[run + 1]); node < stop; ++node) {
          queue.push({rows.data() + Count{parent[node]} * core.outer, slice,
                      out.data() + node * core.inner});
        }
      }
    });
  });
}

void ascend(const Level& level, MatrixIn sums, Core core, MatrixOut out) {
  const Node* parent = level.parent.data();
  const Count strips = std::min<Count>(thread_count(), ceil_div(level.nodes() + 1, kNodesPerTask));
  const auto bounds = balanced_bounds(level.nodes(), level.parents, strips,
                                      [&](Count node) { return parent[node]; });
  fill_zero(out);
  for_slices(level, core, [&](RunSlices<const double> slices) {
    parallel_for(strips, [&](Count strip) {
      const Count low = bounds[strip];
      const Count high = bounds[strip + 1];
      ProductQueue<AddRow> queue({core.outer, core.inner});
      for (Count run = slices.first; run < slices.last; ++run) {
        const double* slice = slices.of(run);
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

void project(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed, MatrixOut out) {
  if (level.slice.size() < level.size) fill_zero(out);
  project_runs(level, rows, sums, transposed,
               {0, level.slice.size(), out.data(), out.cols(), level.slice.data()});
}

void project_on_basis(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed,
                      MatrixIn basis, MatrixOut out) {
  if (level.slice.size() < level.size) fill_zero(out);
  for_blocks_of_runs(level, basis.rows(), [&](const RunSlices<double>& block) {
    project_runs(level, rows, sums, transposed, block);
    Matrix part(block.last - block.first, out.cols());
    multiply(StridedMatrix::of(block.in()), basis, {part.data(), part.rows(), part.cols()});
    for (Count at = 0; at < part.rows(); ++at)
      out.row(level.slice[block.first + at]) = part.row(at);
  });
}

void project_on_factor(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed,
                       MatrixIn factor, MatrixOut out) {
  fill_zero(out);
  Matrix part(out.rows(), out.cols());
  for_blocks_of_runs(level, out.rows(), [&](const RunSlices<double>& block) {
    project_runs(level, rows, sums, transposed, block);
    const Matrix picked = rows_of_runs(level, block, factor);
    multiply(StridedMatrix::of(block.in()).transposed(),
             {picked.data(), picked.rows(), picked.cols()},
             {part.data(), part.rows(), part.cols()});
    out += part;
  });
}

}  // namespace ttals
