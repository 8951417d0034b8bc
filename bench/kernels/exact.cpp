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

template <class Scalar>
const BondMatrix& bond_matrix(Count size) {
  static std::map<Count, BondMatrix> made;
  return made.try_emplace(size, skewed_entries<Scalar>(size), kBond).first->second;
}

// Rows for the leaves on both sides of the bond.
template <class Scalar>
struct BondProblem {
  explicit BondProblem(Case shape)
      : matrix(bond_matrix<Scalar>(shape.size)),
        entries(skewed_entries<Scalar>(shape.size).count),
        prefix_rows(matrix.prefixes().leaves(), shape.rank),
        suffix_rows(matrix.suffixes().leaves(), shape.rank) {}

  Work work(double index_bytes) const {
    return {entries,
            (index_bytes + sizeof(Scalar)) * entries + prefix_rows.bytes() + suffix_rows.bytes(),
            kFlops<Scalar> * entries * prefix_rows.in().cols()};
  }

  const BondMatrix& matrix;
  Count entries;
  RandomMatrix<Scalar> prefix_rows, suffix_rows;
};

// The three operands of the prefixes' last level. Each kernel finds one from the other two.
template <class Scalar>
struct LevelProblem {
  explicit LevelProblem(Case shape)
      : level(bond_matrix<Scalar>(shape.size).prefixes().levels.back()),
        parents(level.parents, shape.rank),
        nodes(level.nodes(), shape.rank),
        slices(shape.size, shape.rank * shape.rank),
        core{slices.in().data(), shape.size, shape.rank, shape.rank} {}

  Work work() const {
    return {level.nodes(), 4.0 * level.nodes() + parents.bytes() + nodes.bytes() + slices.bytes(),
            kFlops<Scalar> * level.nodes() * core.outer * core.inner};
  }

  const Level& level;
  RandomMatrix<Scalar> parents, nodes, slices;
  Core<Scalar> core;
};

template <class Scalar>
void sparse_product(benchmark::State& state) {
  BondProblem<Scalar> it(Case{state});
  measure(state, it.work(4),
          [&] { it.matrix.multiply(it.suffix_rows.in(), it.prefix_rows.out()); });
}

template <class Scalar>
void sparse_product_transposed(benchmark::State& state) {
  BondProblem<Scalar> it(Case{state});
  const TransposedBondMatrix transposed(it.matrix);
  measure(state, it.work(8),
          [&] { transposed.multiply(it.prefix_rows.in(), it.suffix_rows.out()); });
}

template <class Scalar>
void trie_descend(benchmark::State& state) {
  LevelProblem<Scalar> it(Case{state});
  measure(state, it.work(), [&] { descend(it.level, it.parents.in(), it.core, it.nodes.out()); });
}

template <class Scalar>
void trie_ascend(benchmark::State& state) {
  LevelProblem<Scalar> it(Case{state});
  measure(state, it.work(), [&] { ascend(it.level, it.nodes.in(), it.core, it.parents.out()); });
}

template <class Scalar>
void trie_project(benchmark::State& state) {
  LevelProblem<Scalar> it(Case{state});
  measure(state, it.work(),
          [&] { project(it.level, it.parents.in(), it.nodes.in(), false, it.slices.out()); });
}

// The update of the middle core by one pass with no index. Items are entries.
template <class Scalar>
void streamed_update(benchmark::State& state) {
  constexpr Count kSpan = Count{1} << 18;
  const Case shape(state);
  const Entries& entries = skewed_entries<Scalar>(shape.size);
  const RandomCore<Scalar> end(shape.size, 1, shape.rank);
  RandomMatrix<Scalar> slices(shape.size, Count{shape.rank} * shape.rank);
  const StridedCore<Scalar> out{slices.out().data(), slices.out().cols(), shape.rank, 1};
  const double fibres = bond_matrix<Scalar>(shape.size).prefixes().leaves();
  const double flops = kFlops<Scalar> * shape.rank * (entries.count + fibres * shape.rank);
  measure(state, {entries.count, (12.0 + sizeof(Scalar)) * entries.count + slices.bytes(), flops},
          [&] {
            for (Count first = 0; first < entries.count; first += kSpan) {
              Entries span{entries.modes, std::get<const Scalar*>(entries.values) + first,
                           std::min(kSpan, entries.count - first)};
              for (Column& mode : span.modes) mode.indices += first;
              add_contraction<Scalar>(span, {&end.core, 1}, {&end.core, 1}, std::nullopt, out);
            }
          });
}

// A matrix with rows of `size` entries, or its transpose, times a thin one.
template <class Scalar>
void time_dense_product(benchmark::State& state, bool transposed) {
  static const RandomMatrix<Scalar> values(1, kDenseEntries);
  const Case shape(state);
  const auto stored =
      StridedMatrix::of<Scalar>({values.in().data(), kDenseEntries / shape.size, shape.size});
  const StridedMatrix matrix = transposed ? stored.transposed() : stored;
  RandomMatrix<Scalar> thin(matrix.columns.size, shape.rank), product(matrix.rows.size, shape.rank);
  const double bytes = values.bytes() + thin.bytes() + product.bytes();
  measure(state, {kDenseEntries, bytes, kFlops<Scalar> * kDenseEntries * shape.rank},
          [&] { multiply(matrix, thin.in(), product.out()); });
}

template <class Scalar>
void dense_product(benchmark::State& state) {
  time_dense_product<Scalar>(state, false);
}

template <class Scalar>
void dense_product_transposed(benchmark::State& state) {
  time_dense_product<Scalar>(state, true);
}

template <class Scalar>
void bond_matrix_build(benchmark::State& state) {
  const Entries& entries = skewed_entries<Scalar>(Case(state).size);
  measure(state, {entries.count, (12.0 + 4.0) * entries.count},
          [&] { benchmark::DoNotOptimize(BondMatrix(entries, kBond)); });
}

template <class Scalar>
void bond_matrix_transpose(benchmark::State& state) {
  const Case shape(state);
  const BondMatrix& matrix = bond_matrix<Scalar>(shape.size);
  const Count entries = skewed_entries<Scalar>(shape.size).count;
  measure(state, {entries, (12.0 + 2 * sizeof(Scalar)) * entries},
          [&] { benchmark::DoNotOptimize(TransposedBondMatrix(matrix)); });
}

BENCHMARK_BOTH_TYPES(sparse_product, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(sparse_product_transposed, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(trie_descend, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(trie_ascend, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(trie_project, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(streamed_update, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(dense_product, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(dense_product_transposed, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(bond_matrix_build, over_sizes);
BENCHMARK_BOTH_TYPES(bond_matrix_transpose, over_sizes);

}  // namespace
}  // namespace ttals::bench
