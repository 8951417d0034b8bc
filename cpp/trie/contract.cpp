#include "trie/contract.hpp"

#include "core/partition.hpp"
#include "core/row.hpp"
#include "dense/multiply.hpp"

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
    const Count first = out.first + begin;
    const Count last = out.first + end;
    for (Count run = first; run < last; ++run) std::fill_n(out.of(run), out.size, 0.0);
    for_each_panel(width, [=, &level, parent = level.parent.data()]<class Panel>(Panel,
                                                                                 int column) {
      for (Count run = first; run < last; ++run) {
        double* slice = out.of(run) + column;
        for (Count node = level.starts[run], stop = level.starts[run + 1]; node < stop; ++node) {
          const double* x = rows.data() + parent[node] * row_rank;
          const double* y = sums.data() + node * sum_rank;
          if (transposed) std::swap(x, y);
          add_outer(x, height, Panel::load(y + column), slice, width);
        }
      }
    });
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
      for_each_panel(
          core.inner, [=, in = rows.data(), to = out.data()]<class Panel>(Panel, int column) {
            for (Count run = first_run, node = begin; node < end; ++run) {
              const double* slice = slices.of(run) + column;
              for (const Count stop = std::min(end, starts[run + 1]); node < stop; ++node) {
                times<Panel>(in + Count{parent[node]} * core.outer, core.outer, slice, core.inner)
                    .store(to + node * core.inner + column);
              }
            }
          });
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
      for_each_panel(core.inner, [=, &level, &bounds, in = sums.data(),
                                  to = out.data()]<class Panel>(Panel, int column) {
        const Count low = bounds[strip];
        const Count high = bounds[strip + 1];
        for (Count run = slices.first; run < slices.last; ++run) {
          const double* slice = slices.of(run) + column;
          const Count stop = level.starts[run + 1];
          Count node = level.starts[run];
          if (parent[node] < low)
            node = std::lower_bound(parent + node, parent + stop, low) - parent;
          for (; node < stop && parent[node] < high; ++node) {
            times<Panel>(in + node * core.outer, core.outer, slice, core.inner)
                .add_to(to + Count{parent[node]} * core.inner + column);
          }
        }
      });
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
