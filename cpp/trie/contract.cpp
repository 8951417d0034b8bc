#include "trie/contract.hpp"

#include "core/partition.hpp"
#include "core/row.hpp"

namespace ttals {
namespace {

constexpr Count kNodesPerTask = 1024;

}  // namespace

void descend(const Level& level, MatrixIn rows, Core core, MatrixOut out) {
  const Count* starts = level.starts.data();
  const Node* parent = level.parent.data();
  parallel_blocks(level.nodes(), kNodesPerTask, [&](Count begin, Count end) {
    const Count first_run = std::upper_bound(starts, level.starts.end(), begin) - starts - 1;
    for_each_panel(
        core.inner, [=, &level, in = rows.data(), to = out.data()]<class Panel>(Panel, int column) {
          for (Count run = first_run, node = begin; node < end; ++run) {
            const double* slice = core.slice(level.slice[run]) + column;
            for (const Count stop = std::min(end, starts[run + 1]); node < stop; ++node) {
              times<Panel>(in + Count{parent[node]} * core.outer, core.outer, slice, core.inner)
                  .store(to + node * core.inner + column);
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
  parallel_for(strips, [&](Count strip) {
    for_each_panel(core.inner, [=, &level, &bounds, in = sums.data(), to = out.data()]<class Panel>(
                                   Panel, int column) {
      const Count low = bounds[strip];
      const Count high = bounds[strip + 1];
      for (Count run = 0; run < level.slice.size(); ++run) {
        const double* slice = core.slice(level.slice[run]) + column;
        const Count stop = level.starts[run + 1];
        Count node = level.starts[run];
        if (parent[node] < low) node = std::lower_bound(parent + node, parent + stop, low) - parent;
        for (; node < stop && parent[node] < high; ++node) {
          times<Panel>(in + node * core.outer, core.outer, slice, core.inner)
              .add_to(to + Count{parent[node]} * core.inner + column);
        }
      }
    });
  });
}

void project(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed, MatrixOut out) {
  const Count row_rank = rows.cols();
  const Count sum_rank = sums.cols();
  const int height = transposed ? sum_rank : row_rank;
  const int width = transposed ? row_rank : sum_rank;
  if (level.slice.size() < level.size) fill_zero(out);
  parallel_runs(level.starts, kNodesPerTask, [&](Count first, Count last) {
    for (Count run = first; run < last; ++run) out.row(level.slice[run]).setZero();
    for_each_panel(width, [=, &level, parent = level.parent.data(), to = out.data()]<class Panel>(
                              Panel, int column) {
      for (Count run = first; run < last; ++run) {
        double* slice = to + Count{level.slice[run]} * height * width + column;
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

}  // namespace ttals
