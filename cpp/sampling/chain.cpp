#include "sampling/chain.hpp"

#include <array>
#include <stdexcept>

#include "core/row.hpp"
#include "trie/contract.hpp"

namespace ttals {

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
  constexpr Count kBlock = 256;
  const Count order = std::ssize(cores);
  Count stride = 1;
  for (const Core& core : cores) stride = std::max<Count>(stride, core.inner);

  Buffer<double> entries(count);
  parallel_blocks(count, kBlock, [&](Count begin, Count end) {
    Buffer<double> rows(kBlock * stride, 1.0);
    Buffer<double> next(kBlock * stride);
    std::array<const double*, kBlock> slices;
    for (Count mode = 0; mode < order; ++mode, std::swap(rows, next)) {
      const Core core = cores[mode];
      for (Count at = 0; at < end - begin; ++at) {
        const Count index = indices[(begin + at) * order + mode];
        if (index < 0 || index >= core.size) throw std::out_of_range("an index is out of range");
        slices[at] = core.slice(index);
      }
      // Only a core that outgrows the cache is worth the instructions to fetch slices ahead.
      const int slice_size = core.outer * core.inner;
      const int ahead = core.size * slice_size > (1 << 16) ? std::min(slice_size, 128) : 0;
      const double* in = rows.data();
      double* to = next.data();
      for_each_panel(core.inner, [&]<class Panel>(Panel, int column) {
        for (Count at = 0; at < end - begin; ++at) {
          const double* coming = slices[std::min(at + 3, end - begin - 1)];
          for (int line = 0; line < ahead; line += 8) __builtin_prefetch(coming + line);
          times<Panel>(in + at * stride, core.outer, slices[at] + column, core.inner)
              .store(to + at * stride + column);
        }
      });
    }
    for (Count at = begin; at < end; ++at) entries[at] = rows[(at - begin) * stride];
  });
  return entries;
}

}  // namespace ttals
