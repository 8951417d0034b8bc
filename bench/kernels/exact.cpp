// The kernels of an exact sweep. Items are entries, or a trie's nodes.
#include <map>

#include "dense/multiply.hpp"
#include "inputs.hpp"
#include "rates.hpp"
#include "sparse/bond_matrix.hpp"
#include "sparse/streamed.hpp"
#include "trie/contract.hpp"

namespace ttals::bench {
namespace {

constexpr int kBond = 2;
constexpr Count kDenseEntries = 30'000'000;

const BondMatrix& bond_matrix(Count size) {
  static std::map<Count, BondMatrix> made;
  return made.try_emplace(size, skewed_entries(size), kBond).first->second;
}

// Rows for the leaves on both sides of the bond.
struct BondProblem {
  explicit BondProblem(Case shape)
      : matrix(bond_matrix(shape.size)),
        entries(skewed_entries(shape.size).count),
        prefix_rows(matrix.prefixes().leaves(), shape.rank),
        suffix_rows(matrix.suffixes().leaves(), shape.rank) {}

  Work work(double bytes_per_entry) const {
    return {entries, bytes_per_entry * entries + prefix_rows.bytes() + suffix_rows.bytes(),
            2.0 * entries * prefix_rows.in().cols()};
  }

  const BondMatrix& matrix;
  Count entries;
  RandomMatrix prefix_rows, suffix_rows;
};

// The three operands of the prefixes' last level. Each kernel finds one from the other two.
struct LevelProblem {
  explicit LevelProblem(Case shape)
      : level(bond_matrix(shape.size).prefixes().levels.back()),
        parents(level.parents, shape.rank),
        nodes(level.nodes(), shape.rank),
        slices(shape.size, shape.rank * shape.rank),
        core{slices.in().data(), shape.size, shape.rank, shape.rank} {}

  Work work() const {
    return {level.nodes(), 4.0 * level.nodes() + parents.bytes() + nodes.bytes() + slices.bytes(),
            2.0 * level.nodes() * core.outer * core.inner};
  }

  const Level& level;
  RandomMatrix parents, nodes, slices;
  Core core;
};

void sparse_product(benchmark::State& state) {
  BondProblem it(Case{state});
  measure(state, it.work(12),
          [&] { it.matrix.multiply(it.suffix_rows.in(), it.prefix_rows.out()); });
}

void sparse_product_transposed(benchmark::State& state) {
  BondProblem it(Case{state});
  const TransposedBondMatrix transposed(it.matrix);
  measure(state, it.work(16),
          [&] { transposed.multiply(it.prefix_rows.in(), it.suffix_rows.out()); });
}

void trie_descend(benchmark::State& state) {
  LevelProblem it(Case{state});
  measure(state, it.work(), [&] { descend(it.level, it.parents.in(), it.core, it.nodes.out()); });
}

void trie_ascend(benchmark::State& state) {
  LevelProblem it(Case{state});
  measure(state, it.work(), [&] { ascend(it.level, it.nodes.in(), it.core, it.parents.out()); });
}

void trie_project(benchmark::State& state) {
  LevelProblem it(Case{state});
  measure(state, it.work(),
          [&] { project(it.level, it.parents.in(), it.nodes.in(), false, it.slices.out()); });
}

// The update of the middle core by one pass with no index. Items are entries.
void streamed_update(benchmark::State& state) {
  constexpr Count kSpan = Count{1} << 18;
  const Case shape(state);
  const Entries& entries = skewed_entries(shape.size);
  const RandomCore end(shape.size, 1, shape.rank);
  RandomMatrix slices(shape.size, Count{shape.rank} * shape.rank);
  const StridedCore out{slices.out().data(), slices.out().cols(), shape.rank, 1};
  const double fibres = bond_matrix(shape.size).prefixes().leaves();
  const double flops = 2.0 * shape.rank * (entries.count + fibres * shape.rank);
  measure(state, {entries.count, 20.0 * entries.count + slices.bytes(), flops}, [&] {
    for (Count first = 0; first < entries.count; first += kSpan) {
      Entries span{entries.modes, entries.values + first, std::min(kSpan, entries.count - first)};
      for (Column& mode : span.modes) mode.indices += first;
      add_contraction(span, {&end.core, 1}, {&end.core, 1}, std::nullopt, out);
    }
  });
}

// A float64 matrix with rows of `size` entries, or its transpose, times a thin one.
void time_dense_product(benchmark::State& state, bool transposed) {
  static const Buffer<double> values = random_values(kDenseEntries, 0);
  const Case shape(state);
  const auto stored = StridedMatrix::of({values.data(), kDenseEntries / shape.size, shape.size});
  const StridedMatrix matrix = transposed ? stored.transposed() : stored;
  RandomMatrix thin(matrix.columns.size, shape.rank), product(matrix.rows.size, shape.rank);
  const double bytes = 8.0 * kDenseEntries + thin.bytes() + product.bytes();
  measure(state, {kDenseEntries, bytes, 2.0 * kDenseEntries * shape.rank},
          [&] { multiply(matrix, thin.in(), product.out()); });
}

void dense_product(benchmark::State& state) { time_dense_product(state, false); }

void dense_product_transposed(benchmark::State& state) { time_dense_product(state, true); }

void bond_matrix_build(benchmark::State& state) {
  const Entries& entries = skewed_entries(Case(state).size);
  measure(state, {entries.count, (12.0 + 4.0) * entries.count},
          [&] { benchmark::DoNotOptimize(BondMatrix(entries, kBond)); });
}

void bond_matrix_transpose(benchmark::State& state) {
  const Case shape(state);
  const BondMatrix& matrix = bond_matrix(shape.size);
  const Count entries = skewed_entries(shape.size).count;
  measure(state, {entries, (12.0 + 16.0) * entries},
          [&] { benchmark::DoNotOptimize(TransposedBondMatrix(matrix)); });
}

BENCHMARK(sparse_product)->Apply(over_sizes_and_ranks);
BENCHMARK(sparse_product_transposed)->Apply(over_sizes_and_ranks);
BENCHMARK(trie_descend)->Apply(over_sizes_and_ranks);
BENCHMARK(trie_ascend)->Apply(over_sizes_and_ranks);
BENCHMARK(trie_project)->Apply(over_sizes_and_ranks);
BENCHMARK(streamed_update)->Apply(over_sizes_and_ranks);
BENCHMARK(dense_product)->Apply(over_sizes_and_ranks);
BENCHMARK(dense_product_transposed)->Apply(over_sizes_and_ranks);
BENCHMARK(bond_matrix_build)->Apply(over_sizes);
BENCHMARK(bond_matrix_transpose)->Apply(over_sizes);

}  // namespace
}  // namespace ttals::bench
