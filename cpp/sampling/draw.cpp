#include "sampling/draw.hpp"

#include <vector>

namespace ttals {
namespace {

// begin_batch(batch, its first draw, its count of draws) sets histories of `rank` doubles.
template <class BeginBatch>
void draw_through(Samplers trees, int rank, Key seed, Range draws, Index* indices,
                  const BeginBatch& begin_batch) {
  int longest = rank;
  Count scratch_size = 0;
  for (const SliceSampler* tree : trees) {
    longest = std::max(longest, tree->longest_history());
    scratch_size = std::max(scratch_size, tree->scratch_size());
  }
  parallel_blocks(draws.count, 128 * kBatch, [&](Count begin, Count end) {
    Buffer<double> histories(ceil_div(end - begin, kBatch) * kBatch * longest);
    std::vector<Batch> batches;
    batches.reserve(ceil_div(end - begin, kBatch));
    for (Count at = begin; at < end; at += kBatch) {
      Batch& batch = batches.emplace_back(Batch{&histories[(at - begin) * longest]});
      for (int draw = 0; draw < kBatch; ++draw) {
        batch.streams[draw] = {seed, draws.first + at + draw};
      }
      begin_batch(batch, at, std::min<Count>(kBatch, end - at));
    }
    // Core by core, so that one tree at a time is in cache.
    Buffer<double> scratch(scratch_size);
    for (Count core = std::ssize(trees) - 1; core >= 0; --core) {
      for (Count at = begin; at < end; at += kBatch) {
        Batch& batch = batches[(at - begin) / kBatch];
        trees[core]->draw(batch, scratch.data());
        std::copy_n(batch.slices.begin(), std::min<Count>(kBatch, end - at),
                    indices + core * draws.count + at);
      }
    }
  });
}

}  // namespace

Buffer<Index> draw_chain(Samplers trees, const SliceTable& table, Key seed, Count first,
                         Count count) {
  Buffer<Index> indices((std::ssize(trees) + 1) * count);
  draw_through(trees, table.parts() * table.outer(), seed, {first, count}, indices.data(),
               [&](Batch& batch, Count at, Count used) {
                 table.draw_slices(batch);
                 std::copy_n(batch.slices.begin(), used, &indices[std::ssize(trees) * count + at]);
                 if (!trees.empty()) table.draw_histories(batch);
               });
  return indices;
}

template <class Scalar>
Buffer<Index> draw_chain_given(Samplers trees, MatrixIn<Scalar> histories,
                               std::span<const Node> picks, Key seed, Count first) {
  const MatrixIn<double> parts = parts_of(histories);
  const int rank = static_cast<int>(parts.cols());
  Buffer<Index> indices(std::ssize(trees) * std::ssize(picks));
  draw_through(trees, rank, seed, {first, std::ssize(picks)}, indices.data(),
               [&](Batch& batch, Count at, Count used) {
                 for (int draw = 0; draw < kBatch; ++draw) {  // spare lanes repeat the last draw
                   const Node pick = picks[at + std::min<Count>(draw, used - 1)];
                   for (int row = 0; row < rank; ++row) {
                     batch.histories[row * kBatch + draw] = parts(pick, row);
                   }
                 }
               });
  return indices;
}

TTALS_INSTANTIATE(draw_chain_given);

}  // namespace ttals
