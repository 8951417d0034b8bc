// The kernels of a sampled sweep.
#include <array>
#include <cmath>
#include <unordered_set>

#include "core/symmetric.hpp"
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

Matrix unit_histories(int rank) { return RandomMatrix(kDraws, rank).in().rowwise().normalized(); }

// A packed Gram matrix at each level, and then a leaf.
double bytes_of_descent(Core core) {
  const double leaves = std::max(1.0, 1.0 * core.size * core.outer / core.inner);
  return 8 * (std::log2(leaves) * triangle_size(core.inner) + core.inner * core.inner);
}

void time_draws(benchmark::State& state, const SliceSampler& tree, double bytes_of_draw) {
  const Matrix histories = unit_histories(tree.inner());
  const double bytes = kDraws * bytes_of_draw;
  Key seed = 0;
  measure(state, {kDraws, bytes, bytes / 4, true}, [&] {
    ++seed;  // the same paths again would be in cache
    parallel_blocks(kDraws, 128 * kBatch, [&](Count begin, Count end) {
      Matrix held(std::max(tree.inner(), tree.longest_history()), kBatch);
      Batch batch{held.data()};
      Buffer<double> scratch(tree.scratch_size());
      for (Count first = begin; first < end; first += kBatch) {
        for (int draw = 0; draw < kBatch; ++draw) {
          batch.streams[draw] = {seed, first + draw};
          held.col(draw).head(tree.inner()) = histories.row(first + draw);
        }
        tree.draw(batch, scratch.data());
      }
    });
  });
}

void time_descents(benchmark::State& state, Core core) {
  time_draws(state, SliceTree(core), bytes_of_descent(core));
}

// The sketch for the middle mode of `skewed_entries`. Its fibres are those of uniformly drawn
// entries, so heavy ones are favoured, as they are by leverage scores.
struct DrawnProblem {
  explicit DrawnProblem(Case shape)
      : entries(skewed_entries(shape.size)), end(shape.size, 1, shape.rank), indices(2 * kDraws) {
    for (Count draw = 0; draw < kDraws; ++draw) {
      const auto entry = static_cast<Count>(split_mix(0, draw) % entries.count);
      indices[draw] = entries.modes[0].indices[entry];
      indices[kDraws + draw] = entries.modes[2].indices[entry];
    }
  }

  Sketch sketch() const { return {{&end.core, 1}, {&end.core, 1}, indices.data(), kDraws}; }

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
  RandomCore end;  // serves as both chains
  Buffer<Index> indices;
};

// Items are slices. It reads the core, and writes the leaves and half a Gram matrix for each.
void tree_build(benchmark::State& state) {
  const Case shape(state);
  const RandomCore input(shape.size, shape.rank, shape.rank);
  measure(state, {shape.size, 2.5 * input.bytes(), input.bytes() / 8 * (shape.rank + 1)},
          [&] { benchmark::DoNotOptimize(SliceTree(input.core)); });
}

void tree_draw(benchmark::State& state) {
  const Case shape(state);
  time_descents(state, RandomCore(shape.size, shape.rank, shape.rank).core);
}

// The mode rank equals the rank. A draw reads the reduced core, and descends the factor's tree.
void factored_draw(benchmark::State& state) {
  const Case shape(state);
  const RandomCore factor(shape.size, 1, shape.rank), reduced(shape.rank, shape.rank, shape.rank);
  const Core core{reduced.core.data, shape.size,       shape.rank,
                  shape.rank,        factor.core.data, shape.rank};
  time_draws(state, FactoredTree(core), reduced.bytes() + bytes_of_descent(factor.core));
}

// Draws from a chain of three cores: one from a table, and two descents.
void chain_draw(benchmark::State& state) {
  const Case shape(state);
  const RandomCore end(shape.size, 1, shape.rank), inner(shape.size, shape.rank, shape.rank);
  const SliceTree first(end.core), second(inner.core);
  const SliceTable table(inner.core);
  const std::array<const SliceSampler*, 2> trees{&first, &second};
  const double bytes = kDraws * (bytes_of_descent(end.core) + bytes_of_descent(inner.core));
  Key seed = 0;
  measure(state, {kDraws, bytes, bytes / 4, true},
          [&] { draw_chain(trees, table, ++seed, 0, kDraws); });
}

// Merging repeated draws, and evaluating both chains at them.
void sketch_build(benchmark::State& state) {
  const Case shape(state);
  const DrawnProblem problem(shape);
  measure(state, {kDraws, kDraws * (8.0 + sizeof(Sketch::DesignRow))}, [&] { problem.sketch(); });
}

// Items are distinct design rows.
void gram_matrix(benchmark::State& state) {
  const Case shape(state);
  const DrawnProblem problem(shape);
  const Sketch sketch = problem.sketch();
  RandomMatrix gram(sketch.unknowns(), sketch.unknowns());
  const double rows = sketch.size() * (8.0 * shape.rank + sizeof(Sketch::DesignRow));
  measure(state, {sketch.size(), rows + gram.bytes()},
          [&] { sketch.gram(0, sketch.size(), gram.out()); });
}

// Items are slices. The square is the identity, so that repeats leave the numbers as they are.
void apply_inverse_gram(benchmark::State& state) {
  const Case shape(state);
  const Count unknowns = Count{shape.rank} * shape.rank;
  RandomMatrix sums(shape.size, unknowns);
  const Matrix inverse = Matrix::Identity(unknowns, unknowns);
  const Work work{shape.size, 2 * sums.bytes() + 8.0 * inverse.size(), sums.bytes() / 4 * unknowns};
  measure(state, work, [&] { transform_rows(sums.out(), {inverse.data(), unknowns, unknowns}); });
}

template <class T>
Stored stored(const Buffer<T>& items) {
  return {reinterpret_cast<const std::byte*>(items.data()), items.size(), sizeof(T)};
}

// Items are the entries of the drawn fibres.
void fibre_gather(benchmark::State& state) {
  const Case shape(state);
  const DrawnProblem problem(shape);
  const Sketch sketch = problem.sketch();
  const FibreList list = list_fibres(problem.entries, sketch.mode());
  Buffer<Word> fences(ceil_div(list.starts.size() - 1, kKeysPerFence) * list.words);
  for (Count at = 0; at < fences.size(); ++at) {
    fences[at] = list.keys[at / list.words * kKeysPerFence * list.words + at % list.words];
  }
  const Directory directory{BitTable(stored(list.keys), list.words), stored(fences),
                            BitTable(stored(list.starts))};
  const FibreIndex index{problem.entries.shape(),
                         sketch.mode(),
                         directory,
                         BitTable(stored(list.slices)),
                         BitTable(stored(list.values)),
                         {}};
  RandomMatrix sums(shape.size, sketch.unknowns());
  const Count found = problem.entries_in_fibres();
  measure(state, {found, 12.0 * found + sums.bytes()},
          [&] { gather({index}, sketch, 0, sketch.size(), sums.out()); });
}

void fibre_index_build(benchmark::State& state) {
  const Entries& entries = skewed_entries(Case(state).size);
  measure(state, {entries.count, (20.0 + 12.0) * entries.count},
          [&] { benchmark::DoNotOptimize(list_fibres(entries, 1)); });
}

// The theorem's scaling: one row of a (size, rank) matrix, in proportion to (row . h)^2.
void row_by_tree(benchmark::State& state) {
  const Case shape(state);
  time_descents(state, RandomCore(shape.size, 1, shape.rank).core);
}

// The rows are stored transposed, so that the scan runs in whole vectors. It is given the total
// mass by a Gram matrix, and so stops half way on average.
void row_by_scan(benchmark::State& state) {
  constexpr Count kScans = 4;
  constexpr Count kBlock = 128;
  const Case shape(state);
  const RandomMatrix input(shape.rank, shape.size);
  const MatrixIn columns = input.in();
  const Matrix gram = columns * columns.transpose();
  const Matrix histories = unit_histories(shape.rank);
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

BENCHMARK(tree_build)->Apply(over_sizes_and_ranks);
BENCHMARK(tree_draw)->Apply(over_sizes_and_ranks);
BENCHMARK(factored_draw)->Apply(over_sizes_and_ranks);
BENCHMARK(chain_draw)->Apply(over_sizes_and_ranks);
BENCHMARK(sketch_build)->Apply(over_sizes_and_ranks);
BENCHMARK(gram_matrix)->Apply(over_ranks_of_plain_updates);
BENCHMARK(apply_inverse_gram)->Apply(over_ranks_of_plain_updates);
BENCHMARK(fibre_gather)->Apply(over_sizes_and_ranks);
BENCHMARK(fibre_index_build)->Apply(over_sizes);
BENCHMARK(row_by_tree)->Apply(over_decades);
BENCHMARK(row_by_scan)->Apply(over_decades);

}  // namespace
}  // namespace ttals::bench
