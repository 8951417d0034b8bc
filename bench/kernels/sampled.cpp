// The kernels of a sampled sweep.
#include <array>
#include <cmath>
#include <unordered_set>

#include "core/hermitian.hpp"
#include "dense/slices.hpp"
#include "index/fibre_list.hpp"
#include "index/gather.hpp"
#include "inputs.hpp"
#include "rates.hpp"
#include "sampling/draw.hpp"
#include "sampling/factored_tree.hpp"

namespace ttals::bench {
namespace {

constexpr Count kDraws = Count{1} << 16;

Matrix<double> unit_histories(int rank) {
  return RandomMatrix<double>(kDraws, rank).in().rowwise().normalized();
}

// A packed Gram matrix at each level, and then a leaf.
template <class Scalar>
double bytes_of_descent(Core<Scalar> core) {
  const double leaves = std::max(1.0, 1.0 * core.size * core.outer / core.inner);
  return 8 * (std::log2(leaves) * triangle_size<Scalar>(core.inner) +
              kParts<Scalar> * core.inner * core.inner);
}

void time_draws(benchmark::State& state, const SliceSampler& tree, double bytes_of_draw) {
  const int rows = tree.parts() * tree.inner();
  const Matrix<double> histories = unit_histories(rows);
  const double bytes = kDraws * bytes_of_draw;
  Key seed = 0;
  measure(state, {kDraws, bytes, bytes / 4, true}, [&] {
    ++seed;  // the same paths again would be in cache
    parallel_blocks(kDraws, 128 * kBatch, [&](Count begin, Count end) {
      Matrix<double> held(std::max(rows, tree.longest_history()), kBatch);
      Batch batch{held.data()};
      Buffer<double> scratch(tree.scratch_size());
      for (Count first = begin; first < end; first += kBatch) {
        for (int draw = 0; draw < kBatch; ++draw) {
          batch.streams[draw] = {seed, first + draw};
          held.col(draw).head(rows) = histories.row(first + draw);
        }
        tree.draw(batch, scratch.data());
      }
    });
  });
}

template <class Scalar>
void time_descents(benchmark::State& state, Core<Scalar> core) {
  time_draws(state, SliceTree<Scalar>(core), bytes_of_descent(core));
}

// The sketch for the middle mode of `skewed_entries`. Its fibres are those of uniformly drawn
// entries, so heavy ones are favoured, as they are by leverage scores.
template <class Scalar>
struct DrawnProblem {
  explicit DrawnProblem(Case shape)
      : entries(skewed_entries<Scalar>(shape.size)),
        end(shape.size, 1, shape.rank),
        indices(2 * kDraws) {
    for (Count draw = 0; draw < kDraws; ++draw) {
      const auto entry = static_cast<Count>(split_mix(0, draw) % entries.count);
      indices[draw] = entries.modes[0].indices[entry];
      indices[kDraws + draw] = entries.modes[2].indices[entry];
    }
  }

  Sketch<Scalar> sketch() const { return {{&end.core, 1}, {&end.core, 1}, indices.data(), kDraws}; }

  Count entries_in_fibres() const {
    const Count size = end.core.size;
    std::unordered_set<Count> fibres;
    for (Count at = 0; at < kDraws; ++at) fibres.insert(indices[at] * size + indices[kDraws + at]);
    Count found = 0;
    for (Count at = 0; at < entries.count; ++at) {
      found += fibres.count(entries.modes[0].indices[at] * size + entries.modes[2].indices[at]);
    }
    return found;
  }

  const Entries& entries;
  RandomCore<Scalar> end;  // serves as both chains
  Buffer<Index> indices;
};

// Items are slices. It reads the core, and writes the leaves and half a Gram matrix for each.
template <class Scalar>
void tree_build(benchmark::State& state) {
  const Case shape(state);
  const RandomCore<Scalar> input(shape.size, shape.rank, shape.rank);
  measure(state,
          {shape.size, 2.5 * input.bytes(), input.bytes() / 8 * kParts<Scalar> * (shape.rank + 1)},
          [&] { benchmark::DoNotOptimize(SliceTree<Scalar>(input.core)); });
}

template <class Scalar>
void tree_draw(benchmark::State& state) {
  const Case shape(state);
  time_descents(state, RandomCore<Scalar>(shape.size, shape.rank, shape.rank).core);
}

// The mode rank equals the rank. A draw reads the reduced core, and descends the factor's tree.
template <class Scalar>
void factored_draw(benchmark::State& state) {
  const Case shape(state);
  const RandomCore<Scalar> factor(shape.size, 1, shape.rank),
      reduced(shape.rank, shape.rank, shape.rank);
  const Core<Scalar> core{reduced.core.data, shape.size,       shape.rank,
                          shape.rank,        factor.core.data, shape.rank};
  time_draws(state, FactoredTree<Scalar>(core), reduced.bytes() + bytes_of_descent(factor.core));
}

// Draws from a chain of three cores: one from a table, and two descents.
template <class Scalar>
void chain_draw(benchmark::State& state) {
  const Case shape(state);
  const RandomCore<Scalar> end(shape.size, 1, shape.rank),
      inner(shape.size, shape.rank, shape.rank);
  const SliceTree<Scalar> first(end.core), second(inner.core);
  const SliceTable table(inner.core);
  const std::array<const SliceSampler*, 2> trees{&first, &second};
  const double bytes = kDraws * (bytes_of_descent(end.core) + bytes_of_descent(inner.core));
  Key seed = 0;
  measure(state, {kDraws, bytes, bytes / 4, true},
          [&] { draw_chain(trees, table, ++seed, 0, kDraws); });
}

// Merging repeated draws, and evaluating both chains at them.
template <class Scalar>
void sketch_build(benchmark::State& state) {
  const Case shape(state);
  const DrawnProblem<Scalar> problem(shape);
  measure(state, {kDraws, kDraws * (8.0 + sizeof(DesignRow))}, [&] { problem.sketch(); });
}

// Items are distinct design rows.
template <class Scalar>
void gram_matrix(benchmark::State& state) {
  const Case shape(state);
  const DrawnProblem<Scalar> problem(shape);
  const Sketch<Scalar> sketch = problem.sketch();
  RandomMatrix<Scalar> gram(sketch.unknowns(), sketch.unknowns());
  const double rows = sketch.size() * (8.0 * kParts<Scalar> * shape.rank + sizeof(DesignRow));
  measure(state, {sketch.size(), rows + gram.bytes()},
          [&] { sketch.gram(0, sketch.size(), gram.out()); });
}

// Items are slices. The square is the identity, so that repeats leave the numbers as they are.
template <class Scalar>
void apply_inverse_gram(benchmark::State& state) {
  const Case shape(state);
  const Count unknowns = Count{shape.rank} * shape.rank;
  RandomMatrix<Scalar> sums(shape.size, unknowns);
  const Matrix<Scalar> inverse = Matrix<Scalar>::Identity(unknowns, unknowns);
  const Work work{shape.size, 2 * sums.bytes() + 8.0 * kParts<Scalar> * inverse.size(),
                  sums.bytes() / 4 * kParts<Scalar> * unknowns};
  measure(state, work, [&] { transform_rows(sums.out(), {inverse.data(), unknowns, unknowns}); });
}

template <class T>
Stored stored(const Buffer<T>& items) {
  return {reinterpret_cast<const std::byte*>(items.data()), items.size(), sizeof(T)};
}

// Items are the entries of the drawn fibres.
template <class Scalar>
void fibre_gather(benchmark::State& state) {
  const Case shape(state);
  const DrawnProblem<Scalar> problem(shape);
  const Sketch<Scalar> sketch = problem.sketch();
  const FibreList list = list_fibres(problem.entries, sketch.mode());
  Buffer<Word> fences(ceil_div(list.starts.size() - 1, kKeysPerFence) * list.words);
  for (Count at = 0; at < fences.size(); ++at) {
    fences[at] = list.keys[at / list.words * kKeysPerFence * list.words + at % list.words];
  }
  const Directory directory{BitTable(stored(list.keys), list.words), stored(fences),
                            BitTable(stored(list.starts))};
  const auto& values = std::get<Buffer<Scalar>>(list.values);
  const Stored parts{stored(values).data, kParts<Scalar> * values.size(), sizeof(double)};
  const FibreIndex index{problem.entries.shape(),
                         sketch.mode(),
                         directory,
                         BitTable(stored(list.slices)),
                         BitTable(parts, kParts<Scalar>),
                         {}};
  RandomMatrix<Scalar> sums(shape.size, sketch.unknowns());
  const Count found = problem.entries_in_fibres();
  measure(state, {found, (4.0 + sizeof(Scalar)) * found + sums.bytes()},
          [&] { gather({index}, sketch, 0, sketch.size(), sums.out()); });
}

template <class Scalar>
void fibre_index_build(benchmark::State& state) {
  const Entries& entries = skewed_entries<Scalar>(Case(state).size);
  measure(state, {entries.count, (16.0 + 2 * sizeof(Scalar)) * entries.count},
          [&] { benchmark::DoNotOptimize(list_fibres(entries, 1)); });
}

// The theorem's scaling: one row of a (size, rank) matrix, in proportion to (row . h)^2.
void row_by_tree(benchmark::State& state) {
  const Case shape(state);
  time_descents(state, RandomCore<double>(shape.size, 1, shape.rank).core);
}

// The rows are stored transposed, so that the scan runs in whole vectors. It is given the total
// mass by a Gram matrix, and so stops half way on average.
void row_by_scan(benchmark::State& state) {
  constexpr Count kScans = 4;
  constexpr Count kBlock = 128;
  const Case shape(state);
  const RandomMatrix<double> input(shape.rank, shape.size);
  const MatrixIn<double> columns = input.in();
  const Matrix<double> gram = columns * columns.transpose();
  const Matrix<double> histories = unit_histories(shape.rank);
  Eigen::RowVectorXd products;
  measure(state, {kScans, kScans * input.bytes() / 2, kScans * input.bytes() / 8, true}, [&] {
    for (Count scan = 0; scan < kScans; ++scan) {  // evenly spread, so that so few are typical
      const auto history = histories.row(scan);
      double target = (scan + 0.5) / kScans * history.dot(history * gram);
      Count first = 0;
      for (; first < shape.size && target >= 0; first += kBlock) {
        const Count count = std::min(kBlock, shape.size - first);
        products.noalias() = history * columns.middleCols(first, count);
        target -= products.squaredNorm();
      }
      Count row = products.size();  // back through the last block, to the row that passed it
      for (; row > 0 && target < 0; --row) target += products[row - 1] * products[row - 1];
      benchmark::DoNotOptimize(first - kBlock + row);
    }
  });
}

BENCHMARK_BOTH_TYPES(tree_build, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(tree_draw, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(factored_draw, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(chain_draw, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(sketch_build, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(gram_matrix, over_ranks_of_plain_updates);
BENCHMARK_BOTH_TYPES(apply_inverse_gram, over_ranks_of_plain_updates);
BENCHMARK_BOTH_TYPES(fibre_gather, over_sizes_and_ranks);
BENCHMARK_BOTH_TYPES(fibre_index_build, over_sizes);
BENCHMARK(row_by_tree)->Apply(over_decades);
BENCHMARK(row_by_scan)->Apply(over_decades);

}  // namespace
}  // namespace ttals::bench
