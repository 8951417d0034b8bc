#include "sparse/bond_matrix.hpp"

#include "core/partition.hpp"
#include "core/row.hpp"

namespace ttals {
namespace {

constexpr Count kEntriesPerTask = Count{1} << 14;
constexpr Count kLookAhead = 24;  // entries between a prefetch and its use

Trie trie_of_rows(const Entries& entries, int bond, const Buffer<Count>& row_starts) {
  const Count rows = row_starts.size() - 1;
  Buffer<Index> indices(bond * rows);
  Columns columns;
  for (int mode = 0; mode < bond; ++mode) {
    parallel_blocks(rows, kEntriesPerTask, [&](Count begin, Count end) {
      for (Count row = begin; row < end; ++row) {
        indices[mode * rows + row] = entries.modes[mode].indices[row_starts[row]];
      }
    });
    columns.push_back({indices.data() + mode * rows, entries.modes[mode].size});
  }
  return build_trie(columns, rows);
}

// Narrow strips keep their sums in cache, but each strip reads the prefixes' rows once more.
Count strip_count(Count prefixes, Count suffixes, Count entries) {
  constexpr Count kSuffixesInCache = 4096;
  const Count wanted = std::min(suffixes / kSuffixesInCache, entries / (4 * prefixes + 1));
  return std::clamp<Count>(wanted / thread_count(), 1, 256) * thread_count();
}

}  // namespace

BondMatrix::BondMatrix(const Entries& entries, int bond)
    : values_(entries.values),
      row_starts_(find_prefixes(entries, bond)),
      prefixes_(trie_of_rows(entries, bond, row_starts_)),
      suffixes_(build_trie({entries.modes.rbegin(), entries.modes.rend() - bond}, entries.count)) {}

template <class Scalar>
void BondMatrix::multiply(MatrixIn<Scalar> rows, MatrixOut<Scalar> out) const {
  if (is_complex()) return multiply_by(std::get<const Scalar*>(values_), rows, out);
  multiply_by(std::get<const double*>(values_), parts_of(rows), parts_of(out));
}

template <class Value>
void BondMatrix::multiply_by(const Value* all_values, MatrixIn<Value> rows,
                             MatrixOut<Value> out) const {
  const Count rank = rows.cols();
  parallel_runs(row_starts_, kEntriesPerTask, [&](Count first, Count last) {
    for_each_panel<Value>(rank, [&]<class Panel>(Panel zero, int column) {
      const Count* starts = row_starts_.data();
      const Node* prefix = prefixes_.leaf.data();
      const Node* suffix = suffixes_.leaf.data();
      const Node* coming = suffix + std::min(kLookAhead, suffixes_.leaf.size() - starts[last]);
      const Value* values = all_values;
      const Value* in = rows.data() + column;
      Value* to = out.data() + column;
      for (Count row = first; row < last; ++row) {
        prefetch(zero, to + prefix[std::min(row + 4, last - 1)] * rank);
        Panel sum;
        for (Count at = starts[row]; at < starts[row + 1]; ++at) {
          prefetch(zero, in + coming[at] * rank);
          sum.add(values[at], Panel::load(in + suffix[at] * rank));
        }
        sum.store(to + prefix[row] * rank);
      }
    });
  });
}

TransposedBondMatrix::TransposedBondMatrix(const BondMatrix& matrix)
    : prefixes_(matrix.prefixes_.leaves()) {
  const Buffer<Node>& suffix = matrix.suffixes_.leaf;
  const Buffer<Count>& row_starts = matrix.row_starts_;
  const Count suffixes = matrix.suffixes_.leaves();
  const Count strips = strip_count(prefixes_, suffixes, suffix.size());
  bounds_ = balanced_bounds(suffix.size(), suffixes, strips, [&](Count at) { return suffix[at]; });

  Buffer<int> strip_of(suffixes);
  parallel_for(strips, [&](Count strip) {
    std::fill(strip_of.data() + bounds_[strip], strip_of.data() + bounds_[strip + 1], strip);
  });
  Partition by_strip(suffix.size(), strips, [&](Count begin, Count end, auto emit) {
    Count row = std::upper_bound(row_starts.begin(), row_starts.end(), begin) - row_starts.begin();
    for (Count at = begin; at < end; ++at) {
      row += Count{at == row_starts[row]};
      emit(strip_of[suffix[at]], at, row - 1);
    }
  });
  const auto copy = [&]<class Value>(const Value* values) {
    // Spare entries at the end let the products look ahead without a test.
    auto* entries = entries_.emplace<Buffer<Entry<Value>>>(suffix.size() + kLookAhead).data();
    std::fill_n(entries + suffix.size(), kLookAhead, Entry<Value>{});
    by_strip.place([&](Count to, Count at, Count row) {
      entries[to] = {matrix.prefixes_.leaf[row], suffix[at], values[at]};
    });
  };
  std::visit(copy, matrix.values_);
  starts_ = by_strip.starts();
}

template <class Scalar>
void TransposedBondMatrix::multiply(MatrixIn<Scalar> rows, MatrixOut<Scalar> out) const {
  if (is_complex()) return multiply_by(std::get<Buffer<Entry<Scalar>>>(entries_).data(), rows, out);
  multiply_by(std::get<Buffer<Entry<double>>>(entries_).data(), parts_of(rows), parts_of(out));
}

template <class Value>
void TransposedBondMatrix::multiply_by(const Entry<Value>* all_entries, MatrixIn<Value> rows,
                                       MatrixOut<Value> out) const {
  parallel_for(std::ssize(bounds_) - 1, [&](Count strip) {
    parts_of(out).middleRows(bounds_[strip], bounds_[strip + 1] - bounds_[strip]).setZero();
    for_each_panel<Value>(rows.cols(), [&]<class Panel>(Panel zero, int column) {
      const Count rank = rows.cols();
      const Entry<Value>* entries = all_entries;
      const Value* in = rows.data() + column;
      Value* to = out.data() + column;
      const Entry<Value>* coming = entries + kLookAhead;
      for (Count at = starts_[strip], end = starts_[strip + 1]; at < end; ++at) {
        prefetch(zero, in + coming[at].prefix * rank);
        prefetch(zero, to + coming[at].suffix * rank);
        const Entry<Value> entry = entries[at];
        Panel::load(in + entry.prefix * rank).add_to(to + entry.suffix * rank, entry.value);
      }
    });
  });
}

template void BondMatrix::multiply(MatrixIn<double>, MatrixOut<double>) const;
template void BondMatrix::multiply(MatrixIn<Complex>, MatrixOut<Complex>) const;
template void TransposedBondMatrix::multiply(MatrixIn<double>, MatrixOut<double>) const;
template void TransposedBondMatrix::multiply(MatrixIn<Complex>, MatrixOut<Complex>) const;

}  // namespace ttals
