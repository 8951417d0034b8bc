#include "sampling/chain.hpp"

#include <array>
#include <optional>
#include <stdexcept>

#include "core/row.hpp"
#include "dense/bilinear.hpp"
#include "dense/small_products.hpp"
#include "trie/contract.hpp"

namespace ttals {
namespace {

constexpr Count kRowsPerBlock = 512;

// A block of index tuples on its way through a train. Neighbours that start alike, as sorted ones
// do, share the products of that prefix.
template <class Scalar>
class Prefixes {
 public:
  explicit Prefixes(Count stride)
      : stride_(stride), rows_(kRowsPerBlock * stride), next_(kRowsPerBlock * stride) {}

  // Begins a block of tuples, which all share the empty prefix.
  void start(Count count) {
    count_ = count;
    rows_[0] = 1;
    is_new_.fill(0);
  }

  // Multiplies each distinct prefix's row by its slice of the next core. A factored one comes with
  // its `reduced` core.
  void extend(Core<Scalar> core, const std::optional<Bilinear<Scalar>>& reduced,
              const Index* indices) {
    const std::array<Index, kRowsPerBlock> was_new = is_new_;
    for (Count at = 1; at < count_; ++at) is_new_[at] |= Index{indices[at] != indices[at - 1]};
    std::array<Index, kRowsPerBlock + 1> firsts{};
    int nodes = 1;
    for (Index at = 1; at < count_; nodes += is_new_[at++]) firsts[nodes] = at;

    if (reduced) {
      std::array<Index, kRowsPerBlock> picks;
      std::array<Count, kRowsPerBlock + 1> starts{};
      Count parents = 1;
      for (int node = 0; node < nodes; parents += was_new[firsts[node++]]) {
        picks[node] = indices[firsts[node]];
        starts[parents] = node;
      }
      starts[parents] = nodes;
      const PairRuns<Scalar> pairs{
          {starts.data(), &starts[parents] + 1}, core.factor, core.mode_rank, picks.data()};
      reduced->multiply_some(rows_.data(), stride_, pairs, 0, nodes, next_.data(), stride_);
      return std::swap(rows_, next_);
    }

    std::array<SetRow<Scalar>, kRowsPerBlock> products;
    const Scalar* parent = rows_.data();
    for (int node = 0; node < nodes; ++node) {
      parent += was_new[firsts[node]] * stride_;
      products[node] = {parent, core.slice(indices[firsts[node]]), &next_[node * stride_]};
    }
    compute<SetRow<Scalar>>(std::span(products).first(nodes), random_slices(core));
    std::swap(rows_, next_);
  }

  // The products with the last core, whose slices are vectors. `extend` has applied a factored one.
  void finish(Core<Scalar> core, const Index* indices, Scalar* entries) const {
    if (core.is_factored()) {
      for (Count at = 0, node = 0; at < count_; ++at) {
        entries[at] = rows_[(node += is_new_[at]) * stride_];
      }
      return;
    }
    std::fill_n(entries, count_, 0.0);
    for_each_panel<Scalar>(
        core.outer, [&, count = count_, stride = stride_]<class Panel>(Panel zero, int column) {
          const Scalar* row = rows_.data() + column;
          const Scalar* slices = core.data + column;
          const Count rank = core.outer;
          for (Count at = 0; at < count; ++at) {
            prefetch(zero, slices + indices[std::min(at + 24, count - 1)] * rank);
            row += is_new_[at] * stride;
            entries[at] +=
                Panel::load(row).template dot<Scalar>(Panel::load(slices + indices[at] * rank));
          }
        });
  }

 private:
  Count stride_;
  Count count_ = 0;
  Buffer<Scalar> rows_, next_;  // of the distinct prefixes
  std::array<Index, kRowsPerBlock>
      is_new_{};  // 1 where a tuple's prefix differs from the one before
};

template <class Scalar, class IndexAt>
Buffer<Scalar> entries_at(std::span<const Core<Scalar>> cores, Count count,
                          const IndexAt& index_at) {
  Count stride = 1;
  std::vector<std::optional<Bilinear<Scalar>>> reduced;
  for (const Core<Scalar>& core : cores) {
    stride = std::max<Count>(stride, core.inner);
    reduced.push_back(core.is_factored() ? std::optional(Bilinear<Scalar>(core.reduced()))
                                         : std::nullopt);
  }
  Buffer<Scalar> entries(count);
  const auto evaluate = [&](Prefixes<Scalar>& prefixes, Count begin, Count end) {
    prefixes.start(end - begin);
    std::array<Index, kRowsPerBlock> indices;
    for (Count mode = 0; const Core<Scalar>& core : cores) {
      Key largest = 0;  // a negative index counts as huge
      for (Count at = begin; at < end; ++at) {
        largest = std::max(largest, static_cast<Key>(index_at(at, mode)));
        indices[at - begin] = static_cast<Index>(index_at(at, mode));
      }
      if (largest >= static_cast<Key>(core.size))
        throw std::out_of_range("an index is out of range");
      if (++mode < std::ssize(cores) || core.is_factored()) {
        prefixes.extend(core, reduced[mode - 1], indices.data());
      }
    }
    prefixes.finish(cores.back(), indices.data(), &entries[begin]);
  };
  parallel_blocks(count, kRowsPerBlock * std::clamp<Count>(count >> 14, 1, 16),
                  [&](Count begin, Count end) {
                    Prefixes<Scalar> prefixes(stride);
                    for (Count at = begin; at < end; at += kRowsPerBlock)
                      evaluate(prefixes, at, std::min(end, at + kRowsPerBlock));
                  });
  return entries;
}

}  // namespace

template <class Scalar>
ChainRows<Scalar> chain_rows(std::span<const Core<Scalar>> cores, const Columns& columns,
                             Count count) {
  Trie trie = build_trie(columns, count);
  ChainRows<Scalar> rows{1, Buffer<Scalar>(1, 1.0), Buffer<double>(1, 1.0), std::move(trie.leaf)};
  for (std::size_t depth = 0; depth < cores.size(); ++depth) {
    const Level& level = trie.levels[depth];
    const int rank = cores[depth].inner;
    Buffer<Scalar> directions(level.nodes() * rank);
    Buffer<double> norms(level.nodes());
    const MatrixOut<Scalar> products(directions.data(), level.nodes(), rank);
    descend(level, {rows.directions.data(), level.parents, rows.rank}, cores[depth], products);
    MatrixOut<double> next = parts_of(products);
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

template <class Scalar>
Buffer<Scalar> train_entries(std::span<const Core<Scalar>> cores, const Count* indices,
                             Count count) {
  return entries_at(cores, count, [indices, order = std::ssize(cores)](Count at, Count mode) {
    return indices[at * order + mode];
  });
}

template <class Scalar>
Buffer<Scalar> train_entries_by_column(std::span<const Core<Scalar>> cores, const Columns& columns,
                                       Count count) {
  return entries_at(cores, count, [modes = columns.data()](Count at, Count mode) {
    return Count{modes[mode].indices[at]};
  });
}

TTALS_INSTANTIATE(chain_rows);
TTALS_INSTANTIATE(train_entries);
TTALS_INSTANTIATE(train_entries_by_column);

}  // namespace ttals
