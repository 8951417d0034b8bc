#include "sparse/streamed.hpp"

#include <array>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "dense/bilinear.hpp"

namespace ttals {
namespace {

constexpr Count kChildrenPerTask = 4096;
constexpr Count kChildrenAhead = 16;  // between a prefetch and its use

// The distinct prefixes that end in one mode, in the entries' order.
struct Children {
  Buffer<Count> starts;  // of each parent's children, and then their count
  Buffer<Index> copied;
  const Index* indices = nullptr;  // of each child, in that mode

  Count parents() const { return starts.size() - 1; }
  Count count() const { return starts[parents()]; }
  Index coming(Count child) const { return indices[std::min(child + kChildrenAhead, count() - 1)]; }
  PairRuns factor_rows(Core core) const { return {starts, core.factor, core.mode_rank, indices}; }
};

// From the last mode up, so that only that one looks at every entry.
std::vector<Children> find_children(const Entries& entries) {
  const int last = entries.order() - 1;
  std::vector<Children> levels(entries.order());
  levels[last] = {find_prefixes(entries, last), {}, entries.modes[last].indices};
  for (int mode = 0; mode < last; ++mode) levels[mode].indices = entries.modes[mode].indices;
  for (int mode = last - 1; mode >= 0; --mode) {
    const Children& below = levels[mode + 1];
    Entries prefixes{{}, nullptr, below.parents()};
    for (Children& level : std::span(levels).first(mode + 1)) {
      Buffer<Index> firsts(prefixes.count);
      parallel_blocks(prefixes.count, 4 * kChildrenPerTask, [&](Count begin, Count end) {
        for (Count at = begin; at < end; ++at) firsts[at] = level.indices[below.starts[at]];
      });
      level.copied = std::move(firsts);
      level.indices = level.copied.data();
      prefixes.modes.push_back({level.indices, 0});
    }
    levels[mode].starts = find_prefixes(prefixes, mode);
  }
  return levels;
}

struct NodeRows {
  Buffer<double> numbers;
  int rank;

  NodeRows(Count nodes, int rank) : numbers(nodes * rank), rank(rank) {}
  MatrixIn in() const { return {numbers.data(), numbers.size() / rank, rank}; }
  MatrixOut out() { return {numbers.data(), numbers.size() / rank, rank}; }
};

// rows[parent] @ core[index], for each child
NodeRows rows_of_children(const Children& level, MatrixIn rows, Core core) {
  NodeRows result(level.count(), core.inner);
  if (core.is_factored()) {
    Bilinear(core.reduced()).multiply(rows, level.factor_rows(core), result.out());
    return result;
  }
  parallel_runs(level.starts, kChildrenPerTask, [&](Count first, Count last) {
    for_each_panel(
        core.inner, [&, to = result.numbers.data()]<class Panel>(Panel zero, int column) {
          for (Count parent = first; parent < last; ++parent) {
            for (Count child = level.starts[parent]; child < level.starts[parent + 1]; ++child) {
              prefetch(zero, core.slice(level.coming(child)) + column);
              times<Panel>(rows.data() + parent * core.outer, core.outer,
                           core.slice(level.indices[child]) + column, core.inner)
                  .store(to + child * core.inner + column);
            }
          }
        });
  });
  return result;
}

// The sum of sums[child] @ core[index], for each parent
NodeRows sums_of_parents(const Children& level, MatrixIn sums, Core core) {
  NodeRows result(level.parents(), core.inner);
  if (core.is_factored()) {
    outer_sums_times(level.factor_rows(core), sums,
                     {core.data, Count{core.mode_rank} * core.outer, core.inner}, result.out());
    return result;
  }
  parallel_runs(level.starts, kChildrenPerTask, [&](Count first, Count last) {
    for_each_panel(core.inner, [=, &level, to = result.numbers.data()]<class Panel>(Panel zero,
                                                                                    int column) {
      for (Count parent = first; parent < last; ++parent) {
        Panel total;
        for (Count child = level.starts[parent]; child < level.starts[parent + 1]; ++child) {
          prefetch(zero, core.slice(level.coming(child)) + column);
          const double* slice = core.slice(level.indices[child]) + column;
          for (int row = 0; row < core.outer; ++row) {
            total.add(sums.data()[child * core.outer + row], Panel::load(slice + row * core.inner));
          }
        }
        total.store(to + parent * core.inner + column);
      }
    });
  });
  return result;
}

struct Visit {
  Node child;
  Node parent;
  Index slice;
};

// Lists those of the children [begin, end) whose slices belong to this one of `owners` threads.
// Runs of 16 slices have the same owner, since they may share a cache line.
Count list_own(const Children& level, Count begin, Count end, Count owner, Count owners,
               Visit* visits) {
  Count parent = std::ranges::upper_bound(level.starts, begin) - level.starts.begin() - 1;
  std::array<Node, kChildrenPerTask> is_first{};
  for (Count next = parent + 1; level.starts[next] < end; ++next)
    is_first[level.starts[next] - begin] = 1;
  Count count = 0;
  for (Count child = begin; child < end; ++child) {
    const Index slice = level.indices[child];
    const Key hash = static_cast<Key>(slice >> 4) * kGoldenRatio >> 32;
    parent += is_first[child - begin];
    visits[count] = {static_cast<Node>(child), static_cast<Node>(parent), slice};
    count += Count{static_cast<Count>(hash * owners >> 32) == owner};
  }
  return count;
}

// out[index] += outer(rows[parent], sums[child]). Each slice has one owner, which takes its
// children in order, so the bits do not depend on the thread count.
void add_to_slices(const Children& level, MatrixIn rows, MatrixIn sums, StridedCore out) {
  const bool transposed = out.left_stride == 1 && (sums.cols() == 1 || out.right_stride != 1);
  const int height = static_cast<int>((transposed ? sums : rows).cols());
  const int width = static_cast<int>((transposed ? rows : sums).cols());
  const Count stride = transposed ? out.right_stride : out.left_stride;
  const Count ahead = ceil_div(2 * kChildrenAhead, height + 1);
  const Count owners = thread_count();
  parallel_for(owners, [&](Count owner) {
    Buffer<Visit> listed(kChildrenPerTask);
    for (Count begin = 0; begin < level.count(); begin += kChildrenPerTask) {
      const Count end = std::min(level.count(), begin + kChildrenPerTask);
      const Count count = list_own(level, begin, end, owner, owners, listed.data());
      for_each_panel(width, [=, visits = listed.data()]<class Panel>(Panel zero, int column) {
        double* to = out.data + column;
        for (Count at = 0; at < count; ++at) {
          const double* coming =
              to + visits[std::min(at + ahead, count - 1)].slice * out.slice_stride;
          for (int row = 0; row < height; ++row) prefetch(zero, coming + row * stride);
          const auto [child, parent, slice] = visits[at];
          const double* x = rows.data() + parent * rows.cols();
          const double* y = sums.data() + child * sums.cols();
          if (transposed) std::swap(x, y);
          add_outer(x, height, Panel::load(y + column), to + slice * out.slice_stride, stride);
        }
      });
    }
  });
}

}  // namespace

void add_contraction(const Entries& entries, std::span<const Core> left,
                     std::span<const Core> right, std::optional<Core> basis, StridedCore out) {
  if (entries.count == 0) return;
  const std::vector<Children> levels = find_children(entries);
  NodeRows rows(1, 1);
  rows.numbers[0] = 1;
  auto down = levels.begin();
  for (const Core& core : left) rows = rows_of_children(*down++, rows.in(), core);

  std::optional<NodeRows> summed;
  const auto sums = [&] {
    return summed ? summed->in() : MatrixIn(entries.values, entries.count, 1);
  };
  auto up = levels.rbegin();
  for (const Core& core : right) summed = sums_of_parents(*up++, sums(), core);

  const Children& level = *down;
  if (!basis) return add_to_slices(level, rows.in(), sums(), out);
  NodeRows reduced(level.count(), basis->inner);
  Bilinear(*basis).multiply(rows.in(), {level.starts, sums().data(), static_cast<int>(basis->size)},
                            reduced.out());
  const Buffer<double> ones(level.parents(), 1.0);
  add_to_slices(level, {ones.data(), level.parents(), 1}, reduced.in(), out);
}

}  // namespace ttals
