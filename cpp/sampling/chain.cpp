#include "sampling/chain.hpp"

#include <array>
#include <stdexcept>

#include "core/row.hpp"
#include "trie/contract.hpp"

namespace ttals {
namespace {

constexpr Count kBlock = 256;

// A block of index tuples on its way through a train. Neighbours that start alike, as sorted ones
// do, share the products of that prefix.
class Prefixes {
 public:
  Prefixes(Count count, Count stride)
      : count_(count), stride_(stride), rows_(kBlock * stride, 1.0), next_(kBlock * stride) {}

  // Multiplies each distinct prefix's row by its slice of the next core.
  void extend(Core core, const Index* indices) {
    std::array<const double*, kBlock> parents;
    std::array<const double*, kBlock> slices;
    int nodes = 0;
    for (Count at = 0, parent = -1; at < count_; ++at) {
      parents[nodes] = &rows_[node_[at] * stride_];
      slices[nodes] = core.slice(indices[at]);
      nodes += int{std::exchange(parent, node_[at]) != node_[at]} |
               int{indices[at] != indices[std::max<Count>(at - 1, 0)]};
      node_[at] = nodes - 1;
    }
    // Only a core that outgrows the cache is worth the instructions to fetch slices ahead.
    const int slice_size = core.outer * core.inner;
    const int ahead = core.size * slice_size > (1 << 16) ? std::min(slice_size, 128) : 0;
    for_each_panel(core.inner,
                   [&, to = next_.data(), stride = stride_]<class Panel>(Panel, int column) {
                     for (int node = 0; node < nodes; ++node) {
                       const double* coming = slices[std::min(node + 4, nodes - 1)];
                       for (int line = 0; line < ahead; line += 8)
                         __builtin_prefetch(coming + line);
                       times<Panel>(parents[node], core.outer, slices[node] + column, core.inner)
                           .store(to + node * stride + column);
                     }
                   });
    std::swap(rows_, next_);
  }

  // The products with the last core, whose slices are vectors.
  void finish(Core core, const Index* indices, double* entries) const {
    std::fill_n(entries, count_, 0.0);
    for_each_panel(core.outer, [&]<class Panel>(Panel zero, int column) {
      for (Count at = 0; at < count_; ++at) {
        prefetch(zero, core.slice(indices[std::min(at + 16, count_ - 1)]) + column);
        entries[at] += Panel::load(&rows_[node_[at] * stride_ + column])
                           .dot(Panel::load(core.slice(indices[at]) + column));
      }
    });
  }

 private:
  Count count_, stride_;
  Buffer<double> rows_, next_;      // of the distinct prefixes
  std::array<int, kBlock> node_{};  // each tuple's prefix
};

template <class IndexAt>
Buffer<double> entries_at(std::span<const Core> cores, Count count, const IndexAt& index_at) {
  Count stride = 1;
  for (const Core& core : cores) stride = std::max<Count>(stride, core.inner);
  Buffer<double> entries(count);
  parallel_blocks(count, kBlock, [&](Count begin, Count end) {
    Prefixes prefixes(end - begin, stride);
    std::array<Index, kBlock> indices;
    for (Count mode = 0; const Core& core : cores) {
      Key largest = 0;  // a negative index counts as huge
      for (Count at = begin; at < end; ++at) {
        largest = std::max(largest, static_cast<Key>(index_at(at, mode)));
        indices[at - begin] = static_cast<Index>(index_at(at, mode));
      }
      if (largest >= static_cast<Key>(core.size))
        throw std::out_of_range("an index is out of range");
      if (++mode < std::ssize(cores)) prefixes.extend(core, indices.data());
    }
    prefixes.finish(cores.back(), indices.data(), &entries[begin]);
  });
  return entries;
}

}  // namespace

ChainRows chain_rows(std::span<const Core> cores, const Columns& columns, Count count) {
  Trie trie = build_trie(columns, count);
  ChainRows rows{1, Buffer<double>(1, 1.0), Buffer<double>(1, 1.0), std::move(trie.leaf)};
  for (std::size_t depth = 0; depth < cores.size(); ++depth) {
    const Level& level = trie.levels[depth];
    const int rank = cores[depth].inner;
    Buffer<double> directions(level.nodes() * rank);
    Buffer<double> norms(level.nodes());
    MatrixOut next(directions.data(), level.nodes(), rank);
    descend(level, {rows.directions.data(), level.parents, rows.rank}, cores[depth], next);
    parallel_blocks(level.nodes(), 1024, [&](Count begin, Count end) {
      for (Count node = begin; node < end; ++node) {
        const double norm = next.row(node).norm();
        next.row(node) *= norm > 0 ? 1 / norm : 0.0;
        norms[node] = norm * rows.norms[level.parent[node]];
      }
    });
    rows.rank = rank;
    rows.directions = std::move(directions);
    rows.norms = std::move(norms);
  }
  return rows;
}

Buffer<double> train_entries(std::span<const Core> cores, const Count* indices, Count count) {
  return entries_at(cores, count, [indices, order = std::ssize(cores)](Count at, Count mode) {
    return indices[at * order + mode];
  });
}

Buffer<double> train_entries(std::span<const Core> cores, const Columns& columns, Count count) {
  return entries_at(cores, count, [modes = columns.data()](Count at, Count mode) {
    return Count{modes[mode].indices[at]};
  });
}

}  // namespace ttals
